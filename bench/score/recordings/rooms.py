"""Radios and sonars in real rooms."""

import io as text_io
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from score import plain, rooms
from score.instruments import AIR, chirp
from score.recordings.commands import EXAMPLES, run, verdict_of
from score.verdicts import Row

_WINDOW = slice(48, 1680)  # samples from 1 to 35 ms
_PING, _PINGS = rooms.ping(np.arange(480) / rooms.RATE), 20
_WALL = round(8 / AIR * rooms.FINE)


def uwb_ranging(data: Path) -> Row:
    """The first arrival against surveyed positions, with each method's median error taken out."""
    file = np.load(data / "uwb/ranging.npz")
    responses, rate = file["cir"], float(file["fs"])
    np.save("responses.npy", responses)
    Path("setup.toml").write_text(
        '[pulse]\nshape = "raised-cosine"\nbandwidth = 499.2e6\n'
        f'[sampler]\nrate = {rate}\nsamples = "complex"\n[timing]\nwindow = [15e-9, 110e-9]\n'
    )
    results = run("estimate", "setup.toml", "responses.npy", "--traces", "--block", 1)
    firsts = [result.get("first_arrival", np.nan) for result in results]
    peaks = [plain.first_peak(each) / rate for each in responses.T]
    ours, theirs = (
        3e8 * (errors - np.nanmedian(errors))
        for errors in np.array([firsts, peaks]) - file["arrival"]
    )
    verdicts = [
        verdict_of(result, error, 3e8 * result.get("first_arrival_std", 0), other, 0.3)
        for result, error, other in zip(results, ours, theirs, strict=True)
    ]
    return Row("recordings", "UWB ranging in a flat", False, "m", verdicts)


def laptop_sonar(data: Path) -> Row:
    file, setup = data / "sonar/laptop.wav", (EXAMPLES / "sonar.toml").read_text()
    samples, rate = soundfile.read(text_io.BytesIO(file.read_bytes()))
    for old, new in (("0.1", "1.0"), ("10e-3", "0.3"), ("= 8e3", "= 14e3"), ("48000", str(rate))):
        setup = setup.replace(old, new, 1)
    Path("setup.toml").write_text(setup)
    sent = chirp(np.arange(0.3 * rate) / rate, 0.3, 14e3, 8e3)
    theirs = _strongest(plain.after_the_direct_sound(samples, sent, rate, _WINDOW))
    results = run("estimate", "setup.toml", file, "--block", 1)
    return _pings("a laptop's sonar", results, theirs, np.full(len(theirs), 20.580))


def living_room(data: Path) -> Row:
    """The sonar example through a measured response, with a wall added at 4 m."""
    room, direct = _living_room(data)
    room += 0.5 * np.roll(room * (np.arange(len(room)) < (direct + 1e-3) * rooms.FINE), _WALL)
    np.save("room.npy", samples := rooms.heard(_PINGS, room, ppm=30))
    _write_sonar("window = [3e-3, 35e-3]")
    results = run("estimate", "setup.toml", "room.npy", "--block", 1)
    traces = plain.after_the_direct_sound(samples, _PING, 4800, _WINDOW)
    traces[:, : round(2e-3 * rooms.RATE)] = 0
    truth = np.full(_PINGS, 1e3 * _WALL / rooms.FINE)
    return _pings("a wall in a living room", results, _strongest(traces), truth)


def walker(data: Path) -> Row:
    """At 1 m/s and 20 dB under the direct sound. The plain method takes out its mean ping."""
    room, direct = _living_room(data)
    movers = [(0.1, lambda time: 1 + time + direct * AIR / 2)]
    np.save("room.npy", samples := rooms.heard(2 * _PINGS, room, movers, ppm=30))
    _write_sonar("window = [1e-3, 35e-3]\n[background]\nmemory = 1.0")
    results = run("estimate", "setup.toml", "room.npy", "--block", 1)
    traces = plain.after_the_direct_sound(samples, _PING, 4800, _WINDOW)
    sent = rooms.FIRST_PING + rooms.PERIOD * np.arange(len(traces))
    truth = 2e3 * (1 + sent + direct / 2) / (AIR - 1)
    return _pings(
        "a walker in that room", results, _strongest(traces - traces.mean(0)), truth, 0.125
    )


def _living_room(data: Path) -> tuple[np.ndarray, float]:
    file = data / "sonar/living_room_1.wav"
    return rooms.measured(*soundfile.read(text_io.BytesIO(file.read_bytes())))


def _write_sonar(window: str) -> None:
    setup = (EXAMPLES / "sonar.toml").read_text().replace("paths = 3", "paths = 1")
    Path("setup.toml").write_text(setup[: setup.index("window =")] + window)


def _strongest(traces: np.ndarray) -> np.ndarray:
    """In milliseconds."""
    peaks = np.array([plain.strongest_peaks(np.abs(trace), 1)[0] for trace in traces])
    return 1e3 * (_WINDOW.start + peaks) / rooms.RATE


def _pings(
    name: str, results: list[Any], theirs: np.ndarray, truth: np.ndarray, slack: float = 0.06
) -> Row:
    """The strongest echo of each ping, in milliseconds."""
    verdicts = []
    for result, other, true in zip(results + [None] * len(truth), theirs, truth, strict=False):
        path = max(result["paths"] if result else [], key=lambda each: each["power"], default={})
        ours, deviation = 1e3 * path.get("delay", np.nan), 1e3 * path.get("delay_std", 0)
        verdicts.append(verdict_of(result, ours - true, deviation, other - true, slack))
    return Row("recordings", name, False, "ms", verdicts)


ROWS = [uwb_ranging, laptop_sonar, living_room, walker]
