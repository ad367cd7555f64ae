"""`run --audio` through a real PulseAudio server, with a room between its two sinks."""

import os
import shutil
import signal
import subprocess
import tempfile
import threading
import time
import uuid
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from echoes import refusal
from said import warned
from scipy.signal import fftconvolve
from streams import PING, RATE, SONAR, SPEED, chirp, column, next_result, running

from tauscope.host.load import load_front_end, load_setup
from tauscope.host.sources.pace import Pace
from tauscope.host.sources.stream.audio import VOLUME, Exchange, one_period

ECHOES = {0.8172: 0.3, 2.4461: -0.12, 5.1033: 0.05}


@pytest.fixture(scope="module")
def server():
    """The one that .ci/run started, or one of its own."""
    if named := os.environ.get("TAUSCOPE_SOUND_SERVER"):
        yield named
        return
    if not (shutil.which("pulseaudio") and shutil.which("pacat") and find_spec("sounddevice")):
        pytest.skip("needs PulseAudio with its tools, and sounddevice")
    script = Path(__file__).parents[3] / "sound_server.sh"
    with tempfile.TemporaryDirectory() as folder, started(["sh", script, folder]) as process:
        while not Path(folder, "socket").exists():
            assert process.poll() is None
            time.sleep(0.05)
        yield f"unix:{folder}/socket"


@contextmanager
def started(command, **options):
    with subprocess.Popen(command, bufsize=0, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


class Room:
    """Takes what the loudspeaker plays, and gives the microphone that with its echoes."""

    def __init__(self):
        times, self.response = np.arange(2048) - 64.0, 0
        for far, gain in ({0: 1} | ECHOES).items():
            since = times - 2 * far / SPEED * RATE
            self.response += gain * np.sinc(since) * np.exp(-((since / 16) ** 2))
        self.loudest = 0.0
        self.to_lose = 0

    def carry(self, speaker, microphone):
        rng, past, rest = np.random.default_rng(0), np.zeros(len(self.response) - 1), b""
        with suppress(OSError, ValueError):
            while data := speaker.read(1 << 16):
                data = rest + data
                played, rest = np.frombuffer(data, "<f4", len(data) // 4), data[len(data) & ~3 :]
                self.loudest = max(self.loudest, np.abs(played).max(initial=0))
                past = np.concatenate([past[1 - len(self.response) :], played])
                heard = fftconvolve(past, self.response, "valid")
                lost = min(self.to_lose, len(heard))
                heard, self.to_lose = heard[lost:], self.to_lose - lost
                heard += 2e-3 * rng.standard_normal(len(heard))
                microphone.write(heard.astype("<f4").tobytes())


@pytest.fixture
def room(server):
    """The room, and the environment that puts a program into it."""
    speaker, air = (f"{name}{uuid.uuid4().hex}" for name in ("speaker", "air"))
    env = os.environ | {"PULSE_SERVER": server, "PULSE_SINK": speaker}
    env["PULSE_SOURCE"] = f"{air}.monitor"
    with ExitStack() as stack:
        for name in (speaker, air):
            sink = f"sink_name={name} rate={RATE} channels=1 format=float32le norewinds=1"
            load = ["pactl", "load-module", "module-null-sink", sink]
            module = subprocess.check_output(load, env=env, text=True).strip()
            stack.callback(subprocess.run, ["pactl", "unload-module", module], env=env)
        raw = ["pacat", "--raw", "--format=float32le", f"--rate={RATE}", "--channels=1"]
        listen = [*raw, "--record", "--latency-msec=50", "-d", f"{speaker}.monitor"]
        play = [*raw, "--latency-msec=500", "-d", air]
        pipe = subprocess.PIPE
        source = stack.enter_context(started(listen, env=env, stdout=pipe))
        sink = stack.enter_context(started(play, env=env, stdin=pipe))
        room = Room()
        threading.Thread(target=room.carry, args=(source.stdout, sink.stdin), daemon=True).start()
        yield room, env


@pytest.mark.slow
def test_the_sonar_example_measures_a_room_and_survives_lost_samples(room):
    room, env = room
    with running(SONAR, "--audio", "--json", env=env) as process:
        # A busy machine loses buffers of its own, so results are waited for, not counted.
        results = (next_result(process) for _ in range(300))
        clean = (result for result in results if not result["warnings"])
        before = list(islice(clean, 4))

        def is_counted():
            room.to_lose = 777
            lost = (each for each in islice(results, 30) if "samples-lost" in warned(each))
            return any("777 sample" in str(each["warnings"]) for each in lost)

        # One of its own losses may fall on ours, and the two are then counted as one.
        assert any(is_counted() for _ in range(5))
        after = list(islice(clean, 4))
        process.send_signal(signal.SIGINT)
        assert process.wait() == 0
    assert len(before + after) == 8
    for result in before + after:
        assert column(result, "distance") == pytest.approx(list(ECHOES), abs=2e-3)
    assert 0.05 < room.loudest <= 1.01 * VOLUME <= 0.25


@pytest.mark.slow
def test_devices_are_listed_and_a_wrong_one_is_refused_with_the_list(room):
    with running("--audio", "list", env=room[1]) as process:
        assert b"pulse: " in process.stdout.read() and process.wait() == 0
    with running(SONAR, "--audio", "no such card", env=room[1]) as process:
        message = process.stderr.read().decode()
        assert process.wait() == 2 and "no such card" in message and "pulse: " in message


def test_the_card_plays_the_pulse_on_one_loudspeaker_and_reports_lost_buffers():
    played = one_period(load_front_end(load_setup(SONAR)), 0.1)
    assert np.abs(played).max() == pytest.approx(0.1)
    assert np.corrcoef(played, chirp(np.arange(PING) / RATE))[0, 1] > 0.99

    exchange, sent = Exchange(played, RATE, Pace()), np.ones((600, 1000, 2), np.float32)
    faults = {3: "input underflow", 40: "input overflow"}  # the first while the card settles
    pieces = exchange.pieces(1)
    for number, buffer in enumerate(sent):
        exchange.callback(np.zeros((1000, 1), np.float32), buffer, 1000, None, faults.get(number))
    assert np.array_equal(sent[..., 0].ravel(), np.tile(played, 125)) and not sent[..., 1].any()
    warnings = [each for piece in islice(pieces, 476) for each in piece.notices]
    assert [(each.code, each.values) for each in warnings] == [
        ("buffer-lost", {"fault": "input overflow"})
    ]
    exchange.callback(np.zeros((1000, 1), np.float32), sent[0], 1000, None, None)
    assert warned(next(pieces)) == ["buffer-lost"]


@pytest.mark.parametrize(
    ("old", "new", "flags", "cause"),
    [
        ('"real"', '"complex"', (), "one real ADC"),
        ("period = 0.1", "period = 0.10001", (), "whole number of samples"),
        ("carrier = 8e3", "carrier = 40e3", (), "cannot play"),
        ("", "", ("--volume", 2), "full scale"),
        ("", "", ("--format", "s16"), "no use for --format"),
        ("", "", ("--channel", "left"), "--channel"),
        ("", "", ("--self-test",), "no use for --self-test"),
    ],
)
def test_what_a_card_cannot_do_is_refused_before_it_is_opened(
    tauscope, tmp_path, monkeypatch, old, new, flags, cause
):
    monkeypatch.delattr("tauscope.host.sources.stream.audio.open_card")
    setup = tmp_path / "setup.toml"
    setup.write_text(SONAR.read_text("utf-8").replace(old, new), "utf-8")
    assert cause in refusal(tauscope("run", setup, "--audio", *flags))
