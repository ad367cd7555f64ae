"""Thicknesses."""

from pathlib import Path

import numpy as np
from scipy import io

from score import plain
from score.recordings.commands import Keys, run, verdict_of
from score.verdicts import Row, Verdict


def _wall(result: Keys | None, truth: float, theirs: float, slack: float) -> Verdict:
    """In millimetres."""
    reading = 1e3 * ((result and result["thickness"]) or np.nan)
    return verdict_of(result, reading - truth, 0, theirs - truth, slack)


def _gauged(file: Path, speed: float, walls: list[float], *flags: object) -> list[Keys]:
    """By `init`, and the command that it prints."""
    made = run("init", file, *flags, "-o", "g.toml", "--gauge", "--speed", speed, "--range", *walls)
    return run(*made[0]["command"][1:]) if made else []


def steel(data: Path) -> Row:
    file, verdicts = data / "steel/steps.npz", []
    metres = 5920 / 2 / 60e6
    for column, (shot, truth) in enumerate(
        zip(np.load(file)["shots"].T, (10, 10, 15, 25), strict=True)
    ):
        result, *_ = _gauged(file, 5920, [4e-3, 30e-3], "--channel", column + 1) or [None]
        lag = plain.echo_spacing(shot[None, 300:], 4e-3 / metres, 30e-3 / metres, slice(0.02, 0.2))
        verdicts.append(_wall(result, truth, 1e3 * metres * lag, 0.25))
    return Row("recordings", "steel steps", True, "mm", verdicts)


def _scan(name: str, label: str, truth: float, gate: slice, data: Path) -> Row:
    file = data / f"scans/{name}.mat"
    scan = io.loadmat(file, simplify_cells=True)
    shots, speed, walls = scan["ptx"], float(scan["cc"][1]), [0.7e-3 * truth, 1.3e-3 * truth]
    results = _gauged(file, speed, walls) or [None] * shots.shape[1]
    metres = speed / 2 / scan["fs"]
    theirs = [
        1e3 * metres * plain.two_gates(shot, gate, *np.divide(walls, metres)) for shot in shots.T
    ]
    verdicts = [_wall(each, truth, at, 0.6) for each, at in zip(results, theirs, strict=True)]
    return Row("recordings", label, True, "mm", verdicts)


def copper(data: Path) -> Row:
    return _scan(
        "CopperBlock_2degtTilt", "a tilted copper block under water", 79.4, slice(0, 2500), data
    )


def acrylic(data: Path) -> Row:
    return _scan("LineScan2D_PinsPlexiAluSDH", "acrylic under water", 31.1, slice(450, 560), data)


ROWS = [steel, copper, acrylic]
