"""A gauge fired 1000 times a second, piped in real time into `tauscope run --block 1 --json`.
Exits with 1 if a target is missed.

A latency runs from a shot's firing to its printed line. Each figure is the median of three runs.
The baseline is a few lines of NumPy that read the same pipe and autocorrelate each shot.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from stream import one_piece, send
from timing import Row, report, seconds

from tauscope.host.files.selection import Selection
from tauscope.host.load import load_any_design
from tauscope.host.sources.pace import Pace
from tauscope.host.sources.stream.inlet import open_inlet
from tauscope.host.sources.stream.raw import raw_blocks

PERIOD, RATE, GATE, WALL = 1e-3, 60e6, 1600, 12e-3
SHOT_BYTES = 2 * round(PERIOD * RATE)
SHOTS, WARM_UP, RUNS = 8000, 50, 3
GAUGE = f"""period = {PERIOD}
speed = 5920
pulse = {{shape = "gaussian", width = 0.4e-6, carrier = 5e6}}
sampler = {{rate = {RATE}}}
timing = {{window = [8e-6, 33.5e-6]}}
thickness = {{}}
[channel]
delays = {[9.4e-6 + echo * 2 * WALL / 5920 for echo in range(6)]}
amplitudes = [1.0, -0.2, -0.15, -0.11, -0.08, -0.06]
snr = 10
periods = 100
"""
PLAIN = f"""
import sys, numpy as np
shot = 0
while data := sys.stdin.buffer.read({SHOT_BYTES}):
    gate = np.frombuffer(data, "<i2")[440:][:{GATE}]
    lags = np.fft.irfft(np.abs(np.fft.rfft(gate, {2 * GATE})) ** 2)
    wall = (80 + np.abs(lags[80:600]).argmax()) / {RATE} * 5920 / 2
    print('{{"time": %r, "thickness": %f}}' % ((shot + 0.5) * {PERIOD}, wall), flush=True)
    shot += 1
"""
# Each line costs this host 4 ms of Python, so it can give a quarter of the readings at most.
SLOWED = """
import sys, time, tauscope.host.cli as cli
write = sys.stdout.write
def slowly(text):
    until = time.thread_time() + 4e-3 * text.count("\\n")
    while time.thread_time() < until:
        pass
    return write(text)
sys.stdout.write = slowly
sys.exit(cli.main())
"""


@dataclass(frozen=True)
class Run:
    """`uncounted` shots gave no reading, and are in no reading's `dropped`. Times are seconds."""

    rate: float
    median: float
    late: float  # the 99th percentile
    dropped: float
    uncounted: float
    processor: float


def _children_seconds() -> float:
    return os.times().children_user + os.times().children_system


def replayed(command: list[str], shots: bytes) -> float:
    """The processor time for as many shots, sent as fast as they are taken."""
    before, pipe, nowhere = _children_seconds(), subprocess.PIPE, subprocess.DEVNULL
    with tempfile.TemporaryFile() as lines:
        with subprocess.Popen(command, stdin=pipe, stdout=lines, stderr=nowhere) as process:
            assert process.stdin
            process.stdin.writelines([shots] * (SHOTS * SHOT_BYTES // len(shots)))
        lines.seek(0)
        np.testing.assert_equal((process.returncode, len(lines.readlines())), (0, SHOTS))
    return _children_seconds() - before


def fired(command: list[str], shots: bytes, settled: float = 0.0) -> Run:
    """The clock starts when the command has. Latencies count once it has `settled`."""
    lines: list[tuple[float, bytes]] = []
    before, pipe = _children_seconds(), subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe) as process:
        samples, output = process.stdin, process.stdout
        assert samples and output

        def listen() -> None:
            for line in output:
                lines.append((time.perf_counter(), line))

        def fire(shot: int) -> None:
            samples.write(memoryview(shots)[shot * SHOT_BYTES % len(shots) :][:SHOT_BYTES])
            samples.flush()

        (listener := threading.Thread(target=listen)).start()
        for shot in range(WARM_UP):
            fire(shot)
        while len(lines) < WARM_UP and process.poll() is None:
            time.sleep(0.01)
        start = time.perf_counter()
        for shot in range(SHOTS):  # a period is sent when it ends
            time.sleep(max(start + (shot + 1) * PERIOD - time.perf_counter(), 0))
            fire(WARM_UP + shot)
        samples.close()
        listener.join()
        said = process.stderr and process.stderr.read()
    assert process.returncode == 0, said
    processor = _children_seconds() - before
    printed = np.array([at - start for at, _ in lines[WARM_UP:]])
    results = [json.loads(line) for _, line in lines[WARM_UP:]]
    np.testing.assert_allclose([each["thickness"] for each in results], WALL, atol=1e-4)
    taken = np.array([each["time"] for each in results]) - (WARM_UP + 0.5) * PERIOD
    median, late = np.percentile((printed - taken)[printed > settled], [50, 99])
    dropped = sum(each.get("dropped", 0) for each in results)
    uncounted = abs(SHOTS - len(results) - dropped)
    return Run(len(results) / printed[-1], median, late, dropped, uncounted, processor)


def typical(runs: list[Run]) -> Run:
    return Run(*np.median([list(vars(each).values()) for each in runs], axis=0))


def own_path(setup: Path, shots: bytes) -> Iterator[Row]:
    """From a pipe to single shots' sums, beside the autocorrelation of the same gates."""
    design, pipe = load_any_design(setup), setup.with_name("pipe")
    turns = SHOTS * SHOT_BYTES // len(shots)
    os.mkfifo(pipe)
    gates = np.frombuffer(shots, "<i2").reshape(-1, SHOT_BYTES // 2)[:, 440:][:, :GATE]

    def summed() -> float:
        threading.Thread(target=send, args=(pipe, [shots] * turns), daemon=True).start()
        with open_inlet(str(pipe), None, Pace()) as inlet:
            start = time.thread_time()  # another thread reads the bytes
            assert sum(1 for _ in raw_blocks(inlet, design, Selection(format="s16"), 1)) == SHOTS
            return time.thread_time() - start

    def correlated() -> None:
        for _ in range(turns):
            np.fft.irfft(np.abs(np.fft.rfft(gates, 2 * GATE)) ** 2)

    ours, theirs = np.min([(summed(), seconds(correlated, 1)) for _ in range(5)], axis=0) / SHOTS
    what = f"sums over a batched autocorrelation ({1e6 * ours:.0f}, {1e6 * theirs:.0f} µs a shot)"
    yield what, ours / theirs, "≤", 3


def rows(folder: Path) -> Iterator[Row]:
    (setup := folder / "gauge.toml").write_text(GAUGE)
    shots = one_piece(setup, "s16", folder)
    yield from own_path(setup, shots)
    flags = ["run", str(setup), "--stream", "-", "--format", "s16", "--block", "1", "--json"]
    commands = (
        [str(Path(sys.executable).with_name("tauscope")), *flags],
        [sys.executable, "-c", PLAIN],
    )
    runs = [[fired(command, shots) for command in commands] for _ in range(RUNS)]
    ours, plain = (typical(list(each)) for each in zip(*runs, strict=True))
    yield f"readings a second (baseline {plain.rate:.0f})", ours.rate, "≥", 990
    yield f"median latency, ms (baseline {1e3 * plain.median:.1f})", 1e3 * ours.median, "≤", 50
    yield f"its 99th percentile (baseline {1e3 * plain.late:.1f})", 1e3 * ours.late, "≤", 50
    yield "shots with no reading", ours.dropped + ours.uncounted, "≤", 0
    # In real time, batches shrink until they fill a core. What a shot costs shows in a replay.
    yield "cores in use", ours.processor / (SHOTS * PERIOD), "", None
    replays = [[replayed(command, shots) for command in commands] for _ in range(RUNS)]
    cost, theirs = np.min(replays, axis=0)
    what = f"a replay's processor time over the baseline's ({cost:.1f} s, {theirs:.1f} s)"
    yield what, cost / theirs, "≤", 6
    command = [sys.executable, "-c", SLOWED, *flags]
    slowed = typical([fired(command, shots, settled=2) for _ in range(RUNS)])
    what = (
        f"a host slowed to {slowed.rate:.0f} a second: of {slowed.dropped:.0f} dropped, uncounted"
    )
    yield what, slowed.uncounted, "≤", 0
    what = f"its latency's 99th percentile, ms (median {1e3 * slowed.median:.0f})"
    yield what, 1e3 * slowed.late, "≤", 300


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        sys.exit(report(rows(Path(name))))
