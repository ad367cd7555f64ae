"""Network analysers' sweeps."""

from pathlib import Path

import numpy as np

from score import plain
from score.recordings.commands import nearest_of, run, verdict_of
from score.verdicts import GHOST, Row, Verdict
from tauscope.host.files.sweeps.touchstone import read_sweep

STEPPED = np.array([0.692, 0.960, 1.147, 1.441]) * 1e-9
LINES = {"Thru_200-P2.s2p": 1.3015e-9, "Open_50.s1p": 0.69e-9, "Short_50.s1p": 0.69e-9}


def _swept(data: Path, name: str, truth: np.ndarray) -> list[Verdict]:
    """Both methods get the band that `init` chooses."""
    file, variable = data / f"tdr/P1-MSL_{name}", "S21" if "Thru" in name else "S11"
    (made,) = run("init", file, "--variable", variable, "-o", "setup.toml")
    (result,) = run("estimate", "setup.toml", file)
    frequencies, values = read_sweep(file).known(variable)
    is_in = frequencies <= made["band"][1]
    theirs = plain.swept_peaks(frequencies[is_in], values[is_in], True, 0, 4e-9, len(truth))
    powers = np.array([path["power"] for path in result["paths"]])
    if np.count_nonzero(powers > GHOST * powers.max()) != len(truth):
        return [verdict_of(result, np.inf, 0, 0, 1)]
    return nearest_of(result, truth, theirs, 0.02, 1e-9)


def stepped_line(data: Path) -> Row:
    verdicts = _swept(data, "Stepped_140-P2.s2p", STEPPED)
    return Row("recordings", "four steps of a microstrip", True, "ns", verdicts)


def plain_lines(data: Path) -> Row:
    verdicts = [v for name, at in LINES.items() for v in _swept(data, name, np.array([at]))]
    return Row("recordings", "plain lines, one path each", True, "ns", verdicts)


ROWS = [stepped_line, plain_lines]
