import numpy as np
import pytest

from tauscope.host.paper.noise import measure
from tauscope.host.paper.trials import BOUND, EXACT, OURS, PAPER, Trials


@pytest.mark.parametrize(("channels", "esprit_ratio"), [(8, 1.4), (16, 2.4), (32, 5)])
def test_refinement_meets_the_bound_that_esprit_leaves(channels, esprit_ratio):
    (errors,) = measure(Trials(1000, np.random.default_rng(0), lambda: None), channels, [10])
    ratios = {name: np.mean(values) / np.mean(errors[BOUND]) for name, values in errors.items()}
    assert 0.85 < ratios[OURS] < 1.15
    assert ratios[EXACT] < 1.15
    assert ratios[PAPER] > esprit_ratio


def test_every_experiment_runs_and_a_seed_repeats_it(tauscope, tmp_path):
    results = tauscope("reproduce", "--trials", 3, "--json", "-o", tmp_path).objects
    assert [result["experiment"] for result in results] == [
        "example1",
        "A",
        "B",
        "C",
        "D",
        "widths",
    ]
    assert len(list(tmp_path.glob("*.png"))) == 6
    lengths = results[4]["panels"][0]["series"]
    assert lengths[f"{PAPER}, 49 taps"][-1] < lengths[f"{PAPER}, 5 taps"][-1] / 1000
    for seed, same in ((0, True), (1, False)):
        (again,) = tauscope(
            "reproduce", "d", "--trials=3", "--json", "-o", tmp_path, "--seed", seed
        ).objects
        assert (again["panels"] == results[4]["panels"]) == same


@pytest.mark.parametrize("arguments", [["E"], ["--trials", "0"], ["--seed", "-1"]])
def test_bad_arguments_are_refused(tauscope, tmp_path, arguments):
    outcome = tauscope("reproduce", *arguments, "-o", tmp_path / "plots")
    assert outcome.status == 2 and arguments[0] in outcome.err
    assert not (tmp_path / "plots").exists()
