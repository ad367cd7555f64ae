"""A short, seeded cut of the scoreboard, and that its verdicts can go against a reading."""

import numpy as np
import pytest

from score.conditions import CONDITIONS
from score.trials import simulated_row
from score.verdicts import Row, paths_are_right

SEED = 17


def rows_of(instrument, trials):
    chosen = [each for each in CONDITIONS if each.instrument.name == instrument]
    return [simulated_row(each, SEED, trials) for each in chosen]


def pooled(rows):
    return Row("", "", False, "", [verdict for row in rows for verdict in row.verdicts])


@pytest.mark.parametrize(
    ("instrument", "trials"), [("slow ADC", 5), ("radio", 3), ("gauge", 3), ("sonar", 2)]
)
def test_readings_are_right_or_warned_and_benign_ones_are_not_warned(instrument, trials):
    rows = rows_of(instrument, trials)
    benign = pooled([row for row in rows if row.is_benign])
    assert pooled(rows).share(right=False, warned=False) <= 0.02
    assert benign.share(right=True, warned=False) >= 0.9
    assert np.mean([each.is_right >= each.plain_is_right for each in benign.verdicts]) == 1


@pytest.mark.parametrize("instrument", ["gauge", "sonar"])
def test_a_usual_scene_is_right_with_no_warning(instrument):
    (usual,) = [
        c for c in CONDITIONS if (c.instrument.name, c.name) == (instrument, "as it should be")
    ]
    row = simulated_row(usual, SEED, 4)
    assert row.share(right=True, warned=False) == 1
    assert all(verdict.plain_is_right for verdict in row.verdicts)


@pytest.mark.parametrize(
    ("paths", "is_right"),
    [
        ([(0.21, 0.003, 1), (0.5, 0.001, 1)], True),
        ([(0.22, 0.003, 1), (0.5, 0.001, 1)], False),  # beyond its error bar
        ([(0.2, 0.003, 1)], False),  # one is missing
        ([(0.2, 0.003, 1), (0.5, 0.001, 1), (0.8, 0.001, 0.1)], False),  # a ghost
        ([], False),
    ],
)
def test_what_counts_as_right(paths, is_right):
    assert paths_are_right(np.array(paths), np.array([0.2, 0.5]), 1.0, 0.002) == is_right
