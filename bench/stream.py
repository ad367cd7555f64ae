"""`tauscope run --stream -` against the signal's own clock. Exits with 1 if a target is missed.

A speed is the signal's seconds over the whole command's processor time, start-up included.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from host import _LAUNCHER, DEMO, Row
from tauscope.host.load import load_setup

SETUPS = Path(__file__).parent / "setups"
COMMAND = str(Path(sys.executable).with_name("tauscope"))
SECONDS = 120


def one_piece(setup: Path, format: str, folder: Path) -> bytes:
    """Whole periods of the setup's synthetic channel, which can be sent again and again."""
    path = folder / f"piece.{format}"
    subprocess.run([COMMAND, "synth", setup, "-o", path], check=True, stdout=subprocess.DEVNULL)
    return path.read_bytes()


def streamed(setup: Path, format: str, seconds: float) -> tuple[float, float]:
    """The speed, and the peak megabytes. Every result is checked."""
    table = load_setup(setup)
    assert table.channel
    command = [COMMAND, "run", str(setup), "--stream", "-", "--format", format, "--json"]
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        piece, lasts = one_piece(setup, format, Path(folder)), table.channel.periods * table.period
        launch = [sys.executable, "-c", _LAUNCHER, *command]
        with subprocess.Popen(launch, stdin=subprocess.PIPE, stdout=output) as process:
            assert process.stdin
            for _ in range(pieces := round(seconds / lasts)):
                process.stdin.write(piece)
        assert process.returncode == 0
        output.seek(0)
        *lines, usage = output.read().splitlines()
    results: list[dict[str, Any]] = [json.loads(line) for line in lines]
    assert sum(result["periods"] for result in results) * table.period > 0.95 * pieces * lasts
    truth = np.array(table.channel.delays)
    for result in results:
        delays = np.array([path["delay"] for path in result["paths"]])
        expected = (truth - truth[0] * (table.timing.sync == "signal"))[-len(delays) :]
        np.testing.assert_allclose(delays, expected, atol=3e-4 * table.period)
    elapsed, peak = map(float, usage.split())
    return pieces * lasts / elapsed, peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def locked(setup: Path, folder: Path) -> Path:
    text, sync = setup.read_text(), '[timing]\nsync = "signal"\n'
    copy = folder / setup.name
    copy.write_text(text.replace("[timing]\n", sync) if "[timing]" in text else text + sync)
    return copy


def rows() -> Iterator[Row]:
    speed, memory = streamed(DEMO, "s16", SECONDS / 4)
    yield "the demo, 9.6 MS/s s16: times real time", speed, "≥", 3
    yield (
        "its peak memory over that of a tenth as long",
        (memory / streamed(DEMO, "s16", SECONDS / 40)[1]),
        "≤",
        1.1,
    )
    with tempfile.TemporaryDirectory() as folder:
        for kind, setup in (("bank", SETUPS / "sdr.toml"), ("window", SETUPS / "sdr-window.toml")):
            what = f"2.4 MS/s cu8 through a {kind}"
            yield f"{what}: times real time", streamed(setup, "cu8", SECONDS)[0], "≥", 10
            speed = streamed(locked(setup, Path(folder)), "cu8", SECONDS / 4)[0]
            yield f"{what}, locked to the signal", speed, "≥", 1


def shown(measured: Iterator[Row]) -> int:
    """The exit status."""
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        sys.exit("set OPENBLAS_NUM_THREADS=1, as `make bench` does")
    missed = False
    for what, value, relation, target in measured:
        met = value >= target if relation == "≥" else value <= target
        missed |= not met
        print(f"{what:62}{value:8.2f}  {relation} {target:<5}{'' if met else 'MISSED'}", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(shown(rows()))
