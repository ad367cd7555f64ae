"""The readers' speed and memory, within this run. Exits with 1 if a target is missed.

Times are processor time. The files take 600 MB in the temporary folder.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

ROWS = 10_000_000
TRACES, TRACE_SAMPLES, TRACE_RATE = 8, 1 << 22, 1e9
DELAYS = np.array([0.13, 0.41, 0.72])  # of a period

Row = tuple[str, float, float]  # what, measured, at most

# A child's peak memory starts at its parent's, so a small process in between launches it.
_LAUNCHER = """
import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:])
_, status, usage = os.wait4(child.pid, 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(os.waitstatus_to_exitcode(status))
"""
_SETUP = """
period = {period}
paths = 3
pulse = {{ shape = "gaussian", width = {width} }}
sampler = {{ channels = 24 }}
filter = {{ kind = "butterworth", order = 8, cutoff = {cutoff} }}
"""


def run(*arguments: object) -> tuple[dict, float, float]:
    """The result, seconds and peak megabytes of a whole command, start-up included."""
    command = [str(Path(sys.executable).with_name("tauscope")), *map(str, arguments), "--json"]
    output = subprocess.check_output([sys.executable, "-c", _LAUNCHER, *command], text=True)
    result, usage = output.splitlines()
    elapsed, peak = map(float, usage.split())
    return json.loads(result), elapsed, peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def write_table(path: Path, before: str, after: str) -> None:
    """The same numbers in each layout. Tektronix's TDS has its header beside the first rows."""
    beside = [f"Record Length,{ROWS:e},,", "Sample Interval,1.000000e-06,,"] if before else []
    values = np.random.default_rng(0).normal(size=1000)
    thousand = "".join(
        f"{before}#{n:03d}000000,{value:10.5f}{after}\n" for n, value in enumerate(values)
    )
    with path.open("w") as file:
        for milliseconds in range(ROWS // 1000):
            text = thousand.replace("#", f"{milliseconds / 1000:7.3f}")
            while beside:
                text = text.replace(f"{before} ", f"{beside.pop(0)} ", 1)
            file.write(text)


def tables(folder: Path) -> Iterator[Row]:
    times = []
    for before, after in (("", ""), (",,,", ",")):
        write_table(folder / "table.csv", before, after)
        facts, elapsed, _ = run("info", folder / "table.csv")
        assert (facts["samples"], facts["channels"], facts["sample_rate"]) == (ROWS, 1, 1e6), facts
        times.append(elapsed)
    (folder / "table.csv").unlink()
    plain, theirs = times
    yield f"TDS table over a plain one ({theirs:.1f} s, {plain:.1f} s)", theirs / plain, 1.5


def traces(folder: Path) -> Iterator[Row]:
    setup, recording, capture = (folder / name for name in ("setup.toml", "r.npy", "c.npy"))
    for what, per_period in (("a whole trace", TRACE_SAMPLES - 0.3), ("its start", 2400.3)):
        period, width = per_period / TRACE_RATE, per_period / 50
        setup.write_text(_SETUP.format(period=period, width=period / 50, cutoff=7.2 / period))
        offsets = np.arange(TRACE_SAMPLES)[:, None] - DELAYS * per_period
        trace = np.exp(-4 * np.log(2) * (offsets / width) ** 2) @ [1.0, -0.6, 0.35]
        np.save(recording, np.tile(trace[:, None], TRACES))
        flags = ("--traces", "--sample-rate", TRACE_RATE, "--repeat", 8, "-o", capture)
        _, elapsed, peak = run("emulate", setup, recording, *flags)
        found = [path["delay"] / period for path in run("estimate", setup, capture)[0]["paths"]]
        np.testing.assert_allclose(found, DELAYS, atol=3e-4)
        yield f"8 traces of 2^22, a period {what}, MB ({elapsed:.1f} s)", peak, 500


def main() -> int:
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        for measure in (tables, traces):
            for what, value, target in measure(Path(folder)):
                missed |= value > target
                verdict = "MISSED" * (value > target)
                print(f"{what:62}{value:8.2f}  ≤ {target:<5}{verdict}", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
