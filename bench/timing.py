"""What the host's benchmarks share: running a command, timing it steadily, and the verdict."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
Row = tuple[str, float, str, float | None]  # what, measured, "≥" or "≤", and any target

# A child's peak memory starts at its parent's, so a small process in between launches it.
_LAUNCHER = """
import os, subprocess, sys, time
if int(sys.argv[1]) and hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-int(sys.argv[1]) :])
start = time.perf_counter()
child = subprocess.Popen(sys.argv[3:], stdout=open(sys.argv[2], "w"))
_, status, usage = os.wait4(child.pid, 0)
print(usage.ru_utime + usage.ru_stime, time.perf_counter() - start, usage.ru_maxrss)
sys.exit(os.waitstatus_to_exitcode(status))
"""
_FOLDER = tempfile.TemporaryDirectory()


@dataclass(frozen=True)
class Run:
    """`seconds` are the processor's. The next run writes over this one's `output`."""

    seconds: float
    wall_seconds: float
    megabytes: float
    output: Path


def tauscope(*arguments: object, cores: int | None = None) -> Run:
    """The whole command, start-up included, on so many cores or on all."""
    output, program = Path(_FOLDER.name) / "output", Path(sys.executable).with_name("tauscope")
    command = [sys.executable, "-c", _LAUNCHER, cores or 0, output, program, *arguments]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"tauscope {arguments[0]} failed: {done.stderr}")
    seconds, wall_seconds, peak = map(float, done.stdout.split())
    return Run(
        seconds, wall_seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6, output
    )


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least processor time. Whatever else a machine does can only add to it."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def beside(
    ours: Callable[[], Run], theirs: Callable[[], object], turns: int = 5
) -> tuple[Run, float]:
    """The quickest run of each. They take turns, so that a slow spell falls on both."""
    runs, times = zip(*((ours(), seconds(theirs, 1)) for _ in range(turns)), strict=True)
    return min(runs, key=lambda run: run.seconds), min(times)


def report(rows: Iterable[Row]) -> int:
    """1 if a target is missed."""
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        sys.exit("set OPENBLAS_NUM_THREADS=1, as `make bench` does")
    # As pip does for a wheel. A checkout may be barred from keeping bytecode.
    for folder in ("model", "host"):
        compileall.compile_dir(ROOT / folder, quiet=1)
    missed = False
    for what, value, relation, target in rows:
        met = target is None or (value >= target if relation == "≥" else value <= target)
        missed |= not met
        goal = "" if target is None else f"{relation} {target:<5}{'' if met else 'MISSED'}"
        print(f"{what:76}{value:8.2f}  {goal}", flush=True)
    return int(missed)
