"""The readers' speed and memory, within this run. Exits with 1 if a target is missed.

Times are processor time. The files take 700 MB in the temporary folder.
"""

import json
import sys
import tempfile
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from timing import Row, report, tauscope

ROWS = 10_000_000
TRACES, TRACE_SAMPLES, TRACE_RATE = 8, 1 << 22, 1e9
DELAYS = np.array([0.13, 0.41, 0.72])  # of a period

_SETUP = """
period = {period}
paths = 3
pulse = {{ shape = "gaussian", width = {width} }}
sampler = {{ channels = 24 }}
filter = {{ kind = "butterworth", order = 8, cutoff = {cutoff} }}
"""


def run(*arguments: object) -> tuple[dict, float, float]:
    """The result, seconds and peak megabytes of a whole command, start-up included."""
    done = tauscope(*arguments, "--json")
    return json.loads(done.output.read_text()), done.seconds, done.megabytes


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
    files, times = (folder / "plain.csv", folder / "tds.csv"), []
    write_table(files[0], "", "")
    write_table(files[1], ",,,", ",")
    for file in files * 3:  # in turns, so that a slow spell falls on both
        facts, elapsed, _ = run("info", file)
        assert (facts["samples"], facts["channels"], facts["sample_rate"]) == (ROWS, 1, 1e6), facts
        times.append(elapsed)
    for file in files:
        file.unlink()
    plain, theirs = min(times[::2]), min(times[1::2])
    yield f"TDS table over a plain one ({theirs:.1f} s, {plain:.1f} s)", theirs / plain, "≤", 1.5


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
        yield f"8 traces of 2^22, a period {what}, MB ({elapsed:.1f} s)", peak, "≤", 500


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        sys.exit(report(chain(tables(Path(name)), traces(Path(name)))))
