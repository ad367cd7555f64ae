"""Network analysers' sweeps."""

from pathlib import Path

import numpy as np

from score import plain
from score.recordings.commands import EXAMPLES, nearest_of, run, verdict_of
from score.verdicts import Row, Verdict

STEPPED = np.array([0.692, 0.960, 1.147, 1.441]) * 1e-9
LINES = {"Thru_200-P2.s2p": 1.3015e-9, "Open_50.s1p": 0.69e-9, "Short_50.s1p": 0.69e-9}


def _swept(data: Path, name: str, truth: np.ndarray, paths: str) -> list[Verdict]:
    """Both methods get the sweep up to 2.75 GHz."""
    file, variable = data / f"tdr/P1-MSL_{name}", "S21" if "Thru" in name else "S11"
    setup = (EXAMPLES / "microstrip/setup.toml").read_text()
    Path("setup.toml").write_text(setup.replace("paths = 4", paths))
    run("emulate", "setup.toml", file, "--variable", variable, "-o", "capture.npy")
    (result,) = run("estimate", "setup.toml", "capture.npy")
    period = np.load("capture.npy")[:23]
    theirs = 4e-9 * plain.periodic_matched_filter(period, np.eye(23)[0], len(truth))
    verdicts = nearest_of(result, truth, theirs, 0.02, 1e-9)
    return verdicts if len(result["paths"]) == len(truth) else [verdict_of(result, np.inf, 0, 0, 1)]


def stepped_line(data: Path) -> Row:
    verdicts = _swept(data, "Stepped_140-P2.s2p", STEPPED, "paths = 4")
    return Row("recordings", "four steps of a microstrip", True, "ns", verdicts)


def plain_lines(data: Path) -> Row:
    verdicts = [v for name, at in LINES.items() for v in _swept(data, name, np.array([at]), "")]
    return Row("recordings", "plain lines, one path each", True, "ns", verdicts)


ROWS = [stepped_line, plain_lines]
