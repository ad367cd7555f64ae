"""A user's commands, and the verdict on what they print."""

import contextlib
import io as text_io
import json
from pathlib import Path
from typing import Any

import numpy as np

from score.verdicts import Verdict
from tauscope.host.cli import main

EXAMPLES = Path(__file__).parents[3] / "examples"

Keys = dict[str, Any]


def run(*words: object) -> list[Keys]:
    """A command's JSON objects; none if it refuses."""
    out = text_io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(text_io.StringIO()):
        main([*map(str, words), "--json"])
    return [json.loads(line) for line in out.getvalue().splitlines()]


def verdict_of(
    result: Keys | None, error: float, deviation: float, theirs: float, slack: float
) -> Verdict:
    """Here a reading is right within the `slack` alone, since the reference is no better."""
    is_warned = not result or bool(result["warnings"])
    scores = (error / deviation,) if deviation > 0 else ()
    return Verdict(
        abs(error) < slack, is_warned, abs(theirs) < slack, abs(error), abs(theirs), scores
    )


def nearest_of(
    result: Keys, truth: np.ndarray, theirs: np.ndarray, slack: float, unit: float
) -> list[Verdict]:
    delays = np.array([path["delay"] for path in result["paths"]] or [np.nan])
    return [
        verdict_of(
            result, np.abs(delays - at).min() / unit, 0, np.abs(theirs - at).min() / unit, slack
        )
        for at in truth
    ]
