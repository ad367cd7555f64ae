"""`tauscope run --stream` on a pipe, against the signal's own clock.
Exits with 1 if a target is missed.

A speed is the signal's seconds over the whole command's processor time, start-up included.
"""

import json
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from timing import ROOT, Row, report, tauscope

from tauscope.host.load import load_setup

SETUPS = Path(__file__).parent / "setups"
DEMO = ROOT / "examples" / "demo.toml"
SECONDS = 120


def one_piece(setup: Path, format: str, folder: Path) -> bytes:
    """Whole periods of the setup's synthetic channel, which can be sent again and again."""
    path = folder / f"piece.{format}"
    tauscope("synth", setup, "-o", path)
    return path.read_bytes()


def send(pipe: Path, pieces: list[bytes]) -> None:
    with pipe.open("wb") as file:
        file.writelines(pieces)


def streamed(setup: Path, format: str, seconds: float) -> tuple[float, float]:
    """The speed, and the peak megabytes. Every result is checked."""
    table = load_setup(setup)
    assert table.channel
    with tempfile.TemporaryDirectory() as folder:
        piece, lasts = one_piece(setup, format, Path(folder)), table.channel.periods * table.period
        pieces, pipe = round(seconds / lasts), Path(folder) / "pipe"
        os.mkfifo(pipe)
        threading.Thread(target=send, args=(pipe, [piece] * pieces), daemon=True).start()
        run = tauscope("run", setup, "--stream", pipe, "--format", format, "--json")
    results: list[dict[str, Any]] = list(map(json.loads, run.output.read_text().splitlines()))
    assert sum(result["periods"] for result in results) * table.period > 0.95 * pieces * lasts
    truth = np.array(table.channel.delays)
    for result in results:
        delays = np.array([path["delay"] for path in result["paths"]])
        expected = (truth - truth[0] * (table.timing.sync == "signal"))[-len(delays) :]
        np.testing.assert_allclose(delays, expected, atol=3e-4 * table.period)
    return pieces * lasts / run.seconds, run.megabytes


def locked(setup: Path, folder: Path) -> Path:
    text, sync = setup.read_text(), '[timing]\nsync = "signal"\n'
    copy = folder / setup.name
    copy.write_text(text.replace("[timing]\n", sync) if "[timing]" in text else text + sync)
    return copy


def rows() -> Iterator[Row]:
    speed, memory = streamed(DEMO, "s16", SECONDS / 2)
    yield "the demo, 9.6 MS/s s16: times real time", speed, "≥", 3
    yield (
        "its peak memory over that of a tenth as long",
        (memory / streamed(DEMO, "s16", SECONDS / 20)[1]),
        "≤",
        1.1,
    )
    with tempfile.TemporaryDirectory() as folder:
        for kind, setup in (("bank", SETUPS / "sdr.toml"), ("window", SETUPS / "sdr-window.toml")):
            what = f"2.4 MS/s cu8 through a {kind}"
            yield f"{what}: times real time", streamed(setup, "cu8", SECONDS)[0], "≥", 10
            speed = streamed(locked(setup, Path(folder)), "cu8", SECONDS / 4)[0]
            yield f"{what}, locked to the signal", speed, "≥", 1


if __name__ == "__main__":
    sys.exit(report(rows()))
