"""A reading for every shot of a file, beside plain methods. Exits with 1 if a target is missed.

Each time is the processor time of a whole command, start-up included, on one core. The plain
method's is that of its arithmetic alone.
"""

import json
import os
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft, io
from timing import Row, Run, beside, report, seconds, tauscope

from score import plain

RATE, SAMPLES, SHOTS, JITTER = 50e6, 1600, 10_000, 3e-9
GATE = slice(400, 1400)
SETUP = f"""speed = 5920
pulse = {{shape = "gaussian", width = 0.4e-6, carrier = 5e6}}
sampler = {{rate = {RATE}}}
timing = {{window = [{GATE.start / RATE}, {GATE.stop / RATE}]}}
thickness = {{}}
"""
WALL = 12e-3
TRIP = 2 * WALL / 5920
PROBES = {
    "a contact probe": [(n * TRIP, 0.7**n) for n in range(1, 8)],
    # With the line's repeat and a mode-converted echo.
    "a delay line": [(9.4e-6, 1), (18.8e-6, 0.15), (15.1e-6, 0.04)]
    + [(9.4e-6 + n * TRIP, -0.27 * 0.73**n) for n in range(1, 6)],
}
SCANS = {  # the wall, and the samples in which the surface lies
    "CopperBlock_2degtTilt": (79.4e-3, slice(0, 2500)),
    "LineScan2D_PinsPlexiAluSDH": (31.1e-3, slice(450, 560)),
}
PLACES = 4440


def shots_of(echoes: list[tuple[float, float]]) -> np.ndarray:
    rng = np.random.default_rng(0)
    times = np.arange(SAMPLES)[:, None] / RATE - JITTER * rng.standard_normal(SHOTS)
    codes = 8 * rng.standard_normal(times.shape)
    for delay, gain in echoes:
        near = slice(round(delay * RATE) - 60, round(delay * RATE) + 60)
        age = times[near] - delay
        codes[near] += 1500 * gain * 0.5 ** (2 * age / 0.4e-6) ** 2 * np.cos(2e6 * np.pi * 5 * age)
    return np.rint(codes).astype(np.int16)


def autocorrelation(shots: np.ndarray) -> np.ndarray:
    """The lag of each gate's highest peak."""
    spectra = fft.rfft(shots[GATE].T.astype(float), 2048)
    return 50 + fft.irfft(np.abs(spectra) ** 2)[:, 50:500].argmax(axis=1)


def _in_pieces(shots: np.ndarray) -> list[np.ndarray]:
    return [autocorrelation(piece) for piece in np.array_split(shots, 100, axis=1)]


def estimate(setup: Path, capture: Path, cores: int | None = 1) -> Run:
    return tauscope("estimate", setup, capture, "--traces", "--block", "1", "--json", cores=cores)


def check(run: Run, wall: float, slack: float, count: int, share: float) -> None:
    results = [json.loads(line) for line in run.output.read_text().splitlines()]
    good = [each["thickness"] for each in results if each["status"] == "good"]
    np.testing.assert_equal(len(results), count)
    np.testing.assert_array_less(share * count, len(good))
    np.testing.assert_allclose(good, wall, atol=slack)


def single_shots(setup: Path, capture: Path) -> Iterator[Row]:
    for name, echoes in PROBES.items():
        np.save(capture, shots := shots_of(echoes))
        run, theirs = beside(partial(estimate, setup, capture), partial(autocorrelation, shots))
        check(run, WALL, 2e-5, SHOTS, 0.99)
        what = f"{name}, {SHOTS / run.seconds:.0f} shots a second, over an autocorrelation"
        yield f"{what} ({theirs / SHOTS * 1e6:.0f} µs)", run.seconds / theirs, "≤", 20
        theirs = seconds(partial(_in_pieces, shots))
        what = f"  the same, in pieces that stay in the cache ({theirs / SHOTS * 1e6:.0f} µs)"
        yield what, run.seconds / theirs, "", None


def long_file(setup: Path, capture: Path) -> Iterator[Row]:
    """The last capture, ten times over."""
    short = estimate(setup, capture)
    np.save(capture, np.tile(np.load(capture), 10))
    one = estimate(setup, capture)
    printed, every = one.output.read_bytes(), estimate(setup, capture, None)
    np.testing.assert_equal(every.output.read_bytes() == printed, True)
    yield (
        f"memory at ten times the shots ({one.megabytes:.0f} MB)",
        one.megabytes / short.megabytes,
        "≤",
        1.1,
    )
    if (os.cpu_count() or 1) > 1:
        what = f"cores kept busy ({one.wall_seconds:.0f} s become {every.wall_seconds:.0f} s)"
        yield what, every.seconds / every.wall_seconds, "≥", 1.5


def scans(data: Path, setup: Path, capture: Path) -> Iterator[Row]:
    """Each line scan is repeated to a plane's worth of places."""
    for name, (wall, surface) in SCANS.items():
        file = data / "scans" / f"{name}.mat"
        scan = io.loadmat(file, simplify_cells=True)
        speed, walls = float(scan["cc"][1]), np.array([0.7, 1.3]) * wall
        setup = setup.with_stem(name)
        tauscope("init", file, "-o", setup, "--gauge", "--speed", speed, "--range", *walls)
        shots = scan["ptx"][:, np.arange(PLACES) % scan["ptx"].shape[1]]
        io.savemat(capture, {key: scan[key] for key in ("fs", "tDelay")} | {"ptx": shots})
        gates = partial(_two_gates, shots, surface, *walls * 2 * scan["fs"] / speed)
        run, theirs = beside(partial(estimate, setup, capture), gates)
        check(run, wall, 0.7e-3, PLACES, 0.95)
        what = f"{name}, {PLACES / run.seconds:.0f} a second, over two gates"
        yield f"{what} ({theirs / PLACES * 1e6:.0f} µs)", run.seconds / theirs, "≤", 100


def _two_gates(shots: np.ndarray, surface: slice, least: float, most: float) -> list[float]:
    return [plain.two_gates(shot, surface, least, most) for shot in shots.T]


def rows(folder: Path) -> Iterator[Row]:
    setup, capture = folder / "gauge.toml", folder / "shots.npy"
    setup.write_text(SETUP)
    yield from single_shots(setup, capture)
    yield from long_file(setup, capture)
    if data := os.environ.get("TAUSCOPE_DATA"):
        yield from scans(Path(data), setup, folder / "scan.mat")
    else:
        print("the scans were left out: TAUSCOPE_DATA does not name their folder")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        sys.exit(report(rows(Path(name))))
