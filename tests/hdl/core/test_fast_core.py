"""The polyphase bank, wide beats and several ways, against the model under cocotb."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from core_stimulus import assert_exact, hard_takes, paced_takes, random_bank, random_codes
from mutation import mutated

from tauscope.hdl.core import accumulator, banks, lane_ways, polyphase, rounding, transform
from tauscope.hdl.core.folding import Folding
from tauscope.model.bank.polyphase import PolyphaseShape
from tauscope.model.bank.shape import Bank, BankShape
from tauscope.model.words import encode_result
from tauscope.sim.core import CoreSimulation, Take, expected_results
from tauscope.sim.runner import BenchFailure, installed_simulators

REAL, MIXED, COMPLEX = (False, False), (False, True), (True, True)
REFERENCE = PolyphaseShape(24, 17, 3, *REAL, first_band=-8)
NARROW = PolyphaseShape(8, 5, 2, *REAL, False, 4, 4, 5, first_band=-2)

# Folding(shape, rows, columns, lanes)
SMALL = {
    "narrow": Folding(NARROW, 2, 2, 3, beat=2, ways=2),
    "odd-complex": Folding(PolyphaseShape(5, 4, 1, *COMPLEX, first_band=-1), 3),
    "undersampled": Folding(PolyphaseShape(6, 2, 4, *MIXED, first_band=7), 1, 2, short_lanes=False),
}
LARGE = {
    "icebreaker": Folding(REFERENCE, 1, 1, 2),
    "four-samples-a-cycle": Folding(REFERENCE, 6, 4, 9, beat=4, ways=3),
    "complex": Folding(PolyphaseShape(12, 7, 2, *COMPLEX, first_band=-3), 4, 4, 4, beat=4),
    "one-orbit": Folding(PolyphaseShape(4, 3, 1, *REAL, False, 18, 18, 18, -1), 1, 4, 2, beat=4),
    "full": Folding(BankShape(6, 3, 2, *MIXED), 2, 3, 2, beat=2, ways=2),
    "winograd": Folding(
        BankShape(14, 14, 1, *COMPLEX, True), 1, 1, 5, beat=2, ways=3, winograd=True
    ),
    "diagonal": Folding(BankShape(8, 8, 1, *REAL, True), 1, 1, 2, beat=4, ways=4),
}
FOLDINGS = {name: replace(folding, totals=True) for name, folding in (SMALL | LARGE).items()}
QUICKEST_TO_COMPILE = installed_simulators()[-1]
CASES = [(name, QUICKEST_TO_COMPILE) for name in SMALL]
CASES += [pytest.param(name, "verilator", marks=pytest.mark.slow) for name in LARGE]


@cache
def simulation(name, simulator=QUICKEST_TO_COMPILE):
    return CoreSimulation(FOLDINGS[name], simulator)


@pytest.mark.parametrize(("name", "simulator"), CASES)
def test_every_word_equals_the_model_and_a_live_source_loses_nothing(name, simulator):
    folding, rng = FOLDINGS[name], np.random.default_rng(1)
    paced = paced_takes(folding, rng, 1500 if name in LARGE else 120)
    takes = hard_takes(folding, rng) + paced
    observations = simulation(name, simulator).play(takes)
    assert_exact(takes, observations)
    assert [each.cycles for each in observations[-2:]] == [len(paced[0].codes) * folding.cycles] * 2


@pytest.mark.parametrize("length", [1, 3])
def test_a_break_that_shifts_the_turns_keeps_the_periods_in_order(length):
    rng = np.random.default_rng(2)
    taps = random_bank(NARROW, rng)
    parts = [random_codes(NARROW, rng, NARROW.taps - 1 + 3) for _ in range(3)]
    events = np.zeros(np.shape(parts), int)
    events[1:, 0, 0] = 1
    codes = np.concatenate(parts)
    take = Take(taps, codes, length, events=events.reshape(codes.shape), totals=True)
    (observed,) = simulation("narrow").play([take])
    model = [each for part in parts for each in expected_results(taps, part, length)]
    assert sum(each.overruns for each in observed.results) == 2
    for found, wanted in zip(observed.results, model, strict=True):
        found = replace(found, sequence=wanted.sequence, overruns=0)
        assert encode_result(NARROW, found, True) == encode_result(NARROW, wanted, True)


def test_the_largest_window_on_the_worst_samples_fills_the_output_and_never_wraps():
    taps = Bank(NARROW, np.tile([-NARROW.tap_limit, 0.0], (8, 1, 1)))
    codes = np.where(np.concatenate([NARROW.transform, -NARROW.transform]) < 0, 7.0, -8.0)
    take = Take(taps, np.concatenate([codes[:1], codes]), 10)
    (observed,) = simulation("narrow").play([take])
    assert_exact([take], [observed])
    assert observed.results[0].block.saturated == 0
    assert observed.outputs.max() >= 8


# The module to break, its user, the name that they share, and the fault.
MUTATIONS = {
    "the window's ties round up": (
        rounding, polyphase, "rounded_sum", "total[shift] & total[:shift].any()", "total[shift]"
    ),
    "odd bands take the even sums": (
        transform, polyphase, "Transform", "_ODD_BAND = 1, 2", "_ODD_BAND = 1, 0"
    ),
    "every way starts on each period": (
        polyphase, banks, "PolyphaseBank", "folding.ways * shape.channels", "shape.channels"
    ),
    "a way with no share adds its last one": (
        lane_ways, accumulator, "LaneWays", "kept.eq(begun)", "kept.eq(-1)"
    ),
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("name", MUTATIONS)
def test_the_bench_fails_on_broken_gateware(name, monkeypatch):
    module, user, shared, old, new = MUTATIONS[name]
    monkeypatch.setattr(user, shared, getattr(mutated(module, old, new), shared))
    folding = FOLDINGS["narrow"]
    takes = hard_takes(folding, np.random.default_rng(1))
    with pytest.raises((AssertionError, BenchFailure)):
        assert_exact(takes, CoreSimulation(folding, QUICKEST_TO_COMPILE).play(takes))
