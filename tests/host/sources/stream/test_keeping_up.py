"""Single shots from a stream, however its bytes come and however slow the host is."""

import json
import os
import threading
import time
from contextlib import suppress
from itertools import count, islice
from math import ceil

import echoes
import numpy as np
import pytest
from said import warned
from scipy.interpolate import interp1d
from streams import BACK_WALLS, GAUGE, RATE, SONAR, pings, running, send, ultrasound, written

from tauscope.host.files.selection import Selection
from tauscope.host.load import load_any_design, load_setup
from tauscope.host.sources.live import Live, followed
from tauscope.host.sources.pace import Pace
from tauscope.host.sources.stream.inlet import Inlet, open_inlet
from tauscope.host.sources.stream.raw import raw_blocks

PERIOD = 100.007e-6  # 5000.35 samples
SURFACE = 5e-6


class Script(Inlet):
    """The bytes are all there, or come `speed` times as fast as they are read."""

    def __init__(self, data, most, speed=None):
        self.data, self.most, self.speed, self.done = data, most, speed, 0
        super().__init__("script", Pace(speed and "drop", lambda: 2.0 * self.done))

    def _at_hand(self, most):
        data = self.data[self.done : self.done + min(most, self.most)]
        self.done += len(data)
        self._note(min(int(self.done * (self.speed or 1)), len(self.data)))
        return data

    def _fresh(self, most):
        return self._at_hand(most)


@pytest.fixture
def gauge(tmp_path):
    text = GAUGE.replace('sync = "signal"', "").replace("-1e-6, 12e-6", "4e-6, 17e-6")
    (tmp_path / "gauge.toml").write_text(
        text.replace("100e-6", f"{PERIOD}\nspeed = 5920") + "[thickness]"
    )
    return tmp_path / "gauge.toml"


def shots(number):
    return 0.5 * ultrasound(np.arange(round(number * PERIOD * 50e6)) / 50e6 % PERIOD - SURFACE)


def blocks_of(setup, inlet, format, length=1):
    timed = raw_blocks(inlet, load_any_design(setup), Selection(format=format), length)
    return [block for block, _ in timed]


@pytest.mark.parametrize("length", [1, 3, 40])
def test_the_sums_do_not_depend_on_how_the_bytes_come(gauge, length):
    data = np.rint(2000 * shots(120)).astype("<i2").tobytes()
    whole, *others = (
        blocks_of(gauge, Script(data, most), "s16", length) for most in (1 << 22, 33_333, 1001)
    )
    assert len(whole) == 120 // length
    for blocks in others:
        for ours, theirs in zip(blocks, whole, strict=True):
            assert np.array_equal(ours.sums.total, theirs.sums.total)
            assert ours.level == pytest.approx(theirs.level, rel=1e-3)


def test_a_fault_belongs_to_its_own_shot_and_only_within_the_gate(gauge):
    samples, step = shots(200), PERIOD * 50e6
    for shot, sample, value in (
        (110, 400, np.nan),
        (113, 400, np.inf),
        (120, 400, 1.0),
        (130, 3000, np.nan),
        (131, 3000, 1.0),
    ):
        samples[round(shot * step) + sample] = value
    blocks = blocks_of(gauge, Script(samples.astype("<f4").tobytes(), 1 << 22), "f32")
    assert [shot for shot, block in enumerate(blocks) if block.notices] == [110, 113]
    assert [shot for shot, block in enumerate(blocks) if block.sums.clipped] == [120]
    assert [shot for shot, block in enumerate(blocks) if block.level > 0.6] == [120]


@pytest.mark.parametrize("kind", ["window", "bank", "locked window"])
def test_sums_that_fall_behind_begin_again_with_the_right_time_and_phase(
    gauge, tmp_path, monkeypatch, kind
):
    """Each shot's size tells its time."""
    setup, samples, length = {
        "window": lambda: (gauge, shots(150), 1),
        "bank": lambda: (echoes.setup_file(tmp_path), echoes.adc_codes(9000, snr=50) / 4000, 200),
        "locked window": lambda: (SONAR, pings(60, {0: 1, 1.715: 0.3}, noise=1e-5), 1),
    }[kind]()
    data = (samples * np.linspace(0.3, 0.9, len(samples))).astype("<f4").tobytes()
    most = 3 * length * load_setup(setup).period
    monkeypatch.setattr("tauscope.host.sources.stream.inlet._MOST_BEHIND", most)
    every, some = (
        blocks_of(setup, Script(data, len(data) // 100, speed), "f32", length)
        for speed in (None, 1.4)
    )
    gaps = [block for block in some if block.keys["dropped"]]
    assert len(gaps) >= 2 and all(warned(block) == ["dropped"] for block in gaps)
    assert all(block.keys["dropped"] == ceil(block.skipped / length) for block in gaps)
    expected = interp1d(*timed_means(every), axis=0, fill_value="extrapolate")
    for middle, mean in zip(*timed_means(some), strict=True):
        assert np.linalg.norm(mean - expected(middle)) < 3e-3 * np.linalg.norm(mean)


def timed_means(blocks):
    ends = np.cumsum([block.skipped + block.sums.periods for block in blocks])
    middles = ends - [block.sums.periods / 2 for block in blocks]
    return middles, [block.sums.mean for block in blocks]


def test_a_replay_gives_every_block_to_a_host_that_stalls(tauscope, gauge, tmp_path):
    path, flags = written(tmp_path / "x.s16", 2000 * shots(150)), ("--block", 1, "--json")
    with running(gauge, "--stream", "-", "--format", "s16", *flags) as process:
        send(process, path.read_bytes())
        process.stdout.peek()
        time.sleep(1.5)  # its output is more than a pipe holds
        process.stdin.close()
        lines = process.stdout.read().decode()
    assert lines == tauscope("run", gauge, "--stream", path, "--idle", 1e-3, *flags).out
    walls = [json.loads(line)["thickness"] for line in lines.splitlines()]
    assert walls == pytest.approx([BACK_WALLS[1] * 5920 / 2] * 150, abs=3e-5) and len(lines) > 1e5


@pytest.mark.parametrize("kind", ["FIFO", "FIFO on Windows", "growing file"])
def test_a_writer_in_real_time_is_found_to_be_live(tmp_path, monkeypatch, kind):
    path, is_over, pace = tmp_path / "x.f32", threading.Event(), Pace()
    path.touch() if kind == "growing file" else os.mkfifo(path)
    design, parts = load_any_design(SONAR), pings(1, {0: 1}).astype("<f4").reshape(20, -1)
    if kind.endswith("Windows"):
        monkeypatch.setattr("sys.platform", "win32")
        monkeypatch.setattr("tauscope.host.sources.stream.inlet.select", None)
    start = time.time()

    def write():
        with suppress(BrokenPipeError), path.open("wb", buffering=0) as file:
            for part in count(1):
                if is_over.wait(start + part * parts.shape[1] / RATE - time.time()):
                    return
                file.write(parts[part % len(parts)].tobytes())

    threading.Thread(target=write, daemon=True).start()
    with open_inlet(str(path), 60, pace) as inlet:
        blocks = raw_blocks(inlet, design, Selection(), 1)
        live, periods = Live(design, blocks, pace=pace, abandon=inlet.abandon), 0
        with followed(live, design.setup, None, None) as source:
            # A busy machine may take a while to show the pace, so the drop is waited for.
            for block in islice(source.blocks, 200):
                periods += block.skipped + 1
                if block.keys["dropped"]:
                    break
                time.sleep(0.3)
            is_over.set()
    assert block.keys["dropped"] and start + 0.1 * (periods - 1) < block.taken < time.time()
