"""The generated Verilog against the model, under cocotb."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from core_stimulus import assert_exact, hard_takes, paced_takes, random_bank, random_codes
from mutation import mutated

from tauscope.hdl.core import accumulator, bank, lane_ways, lanes, rounding, totals, winograd
from tauscope.hdl.core.folding import Folding
from tauscope.model.bank.shape import Bank, BankShape
from tauscope.model.datapath import bank_outputs
from tauscope.model.words import MAX_BLOCK, encode_result
from tauscope.sim.core import CoreSimulation, Take, differences, expected_results
from tauscope.sim.runner import BenchFailure, installed_simulators

REAL, MIXED, COMPLEX = (False, False), (False, True), (True, True)
LONG = {"short_bank": False, "short_lanes": False}

# Folding(BankShape(channels, outputs, taps, kinds), rows, columns, lanes)
SMALL = {
    "1x1": Folding(BankShape(1, 1, 1, *REAL)),
    "1x1-complex": Folding(BankShape(1, 1, 2, *COMPLEX)),
    "paper": Folding(BankShape(4, 4, 11, *COMPLEX, True), 2, 1, 1, short_lanes=False),
    "real-to-complex": Folding(BankShape(5, 3, 2, *MIXED), 2, 3, 2, short_lanes=False),
    "winograd": Folding(BankShape(3, 4, 2, *COMPLEX), 2, 3, 2, winograd=True),
    "narrow-49-taps": Folding(BankShape(2, 2, 49, *REAL, False, 4, 4, 4), 1, 5, 2),
}
LARGE = {
    "real-adc": Folding(BankShape(24, 17, 4, *REAL), 17, 2, 5),
    "18-bit": Folding(BankShape(3, 7, 3, *COMPLEX, False, 18, 18, 18), 5, 1, 3, **LONG),
    "diagonal-clusters": Folding(BankShape(10, 10, 3, *COMPLEX, True), 5, 2, 6),
    "64-channels": Folding(BankShape(64, 64, 3, *COMPLEX, True), 1, 2, 5, winograd=True),
    "64-channels-full": Folding(BankShape(64, 64, 1, *REAL), 3, 2, 17),
}
WITHOUT_TOTALS = ("narrow-49-taps", "64-channels-full")
FOLDINGS = {
    name: replace(folding, totals=name not in WITHOUT_TOTALS)
    for name, folding in (SMALL | LARGE).items()
}
# Icarus is slow, but being four-state it shows anything undefined.
CASES = [(name, "verilator") for name in FOLDINGS]
CASES += [(name, simulator) for simulator in installed_simulators()[1:] for name in SMALL]
QUICKEST_TO_COMPILE = installed_simulators()[-1]


@cache
def simulation(name, simulator="verilator"):
    return CoreSimulation(FOLDINGS[name], simulator)


@pytest.mark.parametrize(("name", "simulator"), CASES)
def test_every_output_and_word_equals_the_model(name, simulator):
    takes = hard_takes(FOLDINGS[name], np.random.default_rng(1))
    assert_exact(takes, simulation(name, simulator).play(takes))


@pytest.mark.parametrize("name", [*SMALL, "real-adc", "18-bit", "diagonal-clusters"])
def test_a_live_source_loses_nothing_at_the_foldings_rate(name):
    folding = FOLDINGS[name]
    takes = paced_takes(folding, np.random.default_rng(2), 1000)
    observations = simulation(name).play(takes)
    assert_exact(takes, observations)
    assert [each.cycles for each in observations] == [len(takes[0].codes) * folding.cycles] * 2


@pytest.mark.parametrize(
    ("kinds", "is_winograd"),
    [
        (COMPLEX, False),
        pytest.param(COMPLEX, True, marks=pytest.mark.slow),  # its sum wraps until it is corrected
        pytest.param(REAL, False, marks=pytest.mark.slow),
    ],
)
def test_the_longest_block_of_most_negative_outputs_does_not_overflow(kinds, is_winograd):
    shape = BankShape(1, 1, 2, *kinds)
    parts, kind = (2, complex) if shape.complex_input else (1, float)
    largest = Bank(shape, np.full(shape.tap_shape, shape.tap_limit, kind))
    codes = np.full((MAX_BLOCK + 1, parts), -2048.0).view(kind)
    take = Take(largest, codes, MAX_BLOCK, totals=True)
    (observed,) = CoreSimulation(Folding(shape, totals=True, winograd=is_winograd)).play([take])
    assert_exact([take], [observed])
    block = observed.results[0].block
    assert block.periods == MAX_BLOCK
    assert block.real[0, 0] == parts * MAX_BLOCK * 32768**2
    assert block.total.view(float).tolist() == [-32768 * MAX_BLOCK] * parts
    assert block.clipped == block.saturated == parts * MAX_BLOCK


def test_a_block_length_of_0_counts_as_1():
    shape, rng = SMALL["1x1"].shape, np.random.default_rng(8)
    take = Take(random_bank(shape, rng), random_codes(shape, rng, 5), 0)
    assert_exact([replace(take, block_length=1)], simulation("1x1").play([take]))


def test_a_core_without_totals_sends_the_plain_result_when_asked_for_them():
    shape, rng = SMALL["narrow-49-taps"].shape, np.random.default_rng(9)
    take = Take(random_bank(shape, rng), random_codes(shape, rng, 60), 4, totals=True)
    (observed,) = simulation("narrow-49-taps").play([take])
    assert_exact([replace(take, totals=False)], [observed])
    assert list(differences(take, observed)) == ["the sums of d[n] are missing"]


def test_ties_round_to_even_and_leave_no_bias():
    shape = SMALL["1x1"].shape
    half = Bank(shape, np.full((1, 1, 1), 2.0 ** (shape.shift - 1)))
    codes = np.arange(-7.0, 8.0, 2)[:, None]
    (observed,) = simulation("1x1").play([Take(half, codes, 8)])
    assert observed.outputs.tolist() == [-4, -2, -2, 0, 0, 2, 2, 4]


def test_saturation_is_counted_and_never_wraps():
    shape = SMALL["paper"].shape
    largest = Bank(shape, np.full(shape.tap_shape, shape.tap_limit + 0j))
    take = Take(largest, np.full((shape.taps + 4, 4), 2047 - 2048j), 5)
    (observed,) = simulation("paper").play([take])
    assert set(observed.outputs) == {32767 - 32768j}
    assert observed.results[0].block.saturated == 5 * 4 * 2


def words(shape, result):
    return encode_result(shape, replace(result, sequence=0, overruns=0, slips=0, faults=0))


def test_a_slow_reader_loses_whole_blocks_and_sees_the_gaps():
    folding, rng = SMALL["paper"], np.random.default_rng(3)
    shape = folding.shape
    taps, codes = random_bank(shape, rng), random_codes(shape, rng, 610)
    idle = np.array([folding.cycles - 4, 0, 0, 0])
    slow, stuck = simulation("paper").play(
        [Take(taps, codes, 10, live=True, idle=idle, stall=stall) for stall in (0.95, 1)]
    )
    model = expected_results(taps, codes, 10)
    numbers = [result.sequence for result in slow.results]
    assert 5 < len(numbers) < 30
    assert numbers == sorted(set(numbers))
    assert [result.sequence for result in stuck.results] == [0]
    for result in slow.results + stuck.results:
        assert encode_result(shape, result) == encode_result(shape, model[result.sequence])


def test_a_stuck_reader_stops_a_source_that_can_wait():
    shape, rng = SMALL["paper"].shape, np.random.default_rng(4)
    take = Take(random_bank(shape, rng), random_codes(shape, rng, 110), 10, stall=1)
    assert_exact([take], simulation("paper").play([take]))


def test_periods_that_find_no_room_are_dropped_whole_and_counted():
    folding, rng = SMALL["paper"], np.random.default_rng(5)
    shape = folding.shape
    taps, codes = random_bank(shape, rng), random_codes(shape, rng, 80)
    idle = np.zeros(codes.shape, int)
    idle[:, 0] = folding.cycles
    idle[30:45] = 0
    (observed,) = simulation("paper").play([Take(taps, codes, 1, live=True, idle=idle)])
    model = {tuple(row): n for n, row in enumerate(bank_outputs(taps, codes)[0])}
    # An output made across a gap would not be among the model's.
    given = np.array([model[tuple(row)] for row in observed.outputs.reshape(-1, shape.outputs)])
    (gap,) = np.flatnonzero(np.diff(given) != 1)
    assert (given[0], given[-1]) == (0, len(model) - 1)
    assert given[gap + 1] - given[gap] > shape.taps

    (observed,) = simulation("paper").play([Take(taps, codes, len(given), live=True, idle=idle)])
    assert [result.overruns for result in observed.results] == [1]


@pytest.mark.parametrize("fault", ["short period", "long period", "strobe"])
def test_a_break_is_counted_and_its_transient_kept_out(fault):
    shape, rng = SMALL["paper"].shape, np.random.default_rng(6)
    taps = random_bank(shape, rng)
    before, after = (random_codes(shape, rng, shape.taps - 1 + 5) for _ in range(2))
    # The stream also starts in the middle of a period, which is no break.
    junk = random_codes(shape, rng, 1)
    codes = np.concatenate([junk, before, junk, after])
    firsts = np.tile(np.arange(4) == 0, (len(codes), 1))
    events = np.zeros(codes.shape, int)
    firsts[0], at = False, 1 + len(before)
    if fault == "strobe":
        codes, firsts, events = (np.delete(each, at, 0) for each in (codes, firsts, events))
        events[at, 0] = 1
    else:
        firsts[at] = [1, 0, 0, 1] if fault == "short period" else 0
    take = Take(taps, codes, 5, firsts=firsts, events=events)
    (observed,) = simulation("paper").play([take])
    model = [expected_results(taps, part, 5)[0] for part in (before, after)]
    assert [words(shape, each) for each in observed.results] == [words(shape, m) for m in model]
    assert [each.overruns for each in observed.results] == [0, 1]


def test_slips_and_faults_are_counted_in_their_own_blocks():
    shape, rng = SMALL["paper"].shape, np.random.default_rng(7)
    codes = random_codes(shape, rng, shape.taps - 1 + 15)
    events = np.zeros(codes.shape, int)
    events[[2, 14, 15], 1] = 0b010
    events[24, 0] = 0b100
    (observed,) = simulation("paper").play([Take(random_bank(shape, rng), codes, 5, events=events)])
    counts = [(each.overruns, each.slips, each.faults) for each in observed.results]
    assert counts == [(0, 2, 0), (0, 1, 0), (0, 0, 1)]


# The module to break, its user, the name that they share, and the fault.
MUTATIONS = {
    "ties round up": (
        rounding, bank, "round_and_saturate", "value[: shift - 1].any() | value[shift]", "1"
    ),
    "outputs wrap": (
        rounding, bank, "round_and_saturate", "excess.any() & ~excess.all()", "excess.any() & 0"
    ),
    "sums keep the last block": (
        lanes, lane_ways, "Lanes", "scan.valid & scan.job.first", "scan.valid & 0"
    ),
    "totals keep the last block": (
        totals, lanes, "Totals", "Delayed(m, step.job.first)", "Delayed(m, step.job.first & 0)"
    ),
    "stale outputs survive a restart": (
        bank, "tauscope.hdl.core.banks", "FirBank", "ResetInserter(self.restart)(flow)", "flow"
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", MUTATIONS)
def test_the_bench_fails_on_broken_gateware(name, monkeypatch):
    module, user, shared, old, new = MUTATIONS[name]
    broken = getattr(mutated(module, old, new), shared)
    monkeypatch.setattr(f"{getattr(user, '__name__', user)}.{shared}", broken)
    folding = Folding(BankShape(2, 2, 3, *REAL, False, 4, 4, 4), totals=True)
    takes = hard_takes(folding, np.random.default_rng(1))
    with pytest.raises((AssertionError, BenchFailure)):
        assert_exact(takes, CoreSimulation(folding, QUICKEST_TO_COMPILE).play(takes))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("place.column, place.row", "place.row, place.row"),
        ("of_row, place.word", "of_row, place.word & 0"),
    ],
)
def test_the_bench_fails_on_a_wrong_correction_of_winograds_sums(old, new, monkeypatch):
    monkeypatch.setattr(accumulator, "Correction", mutated(winograd, old, new).Correction)
    folding = FOLDINGS["winograd"]
    takes = hard_takes(folding, np.random.default_rng(1))[:1]
    (observed,) = CoreSimulation(folding, QUICKEST_TO_COMPILE).play(takes)
    assert "result words differ" in next(differences(takes[0], observed))


def test_the_same_bench_passes_unbroken():
    folding = Folding(BankShape(2, 2, 3, *REAL, False, 4, 4, 4), totals=True)
    takes = hard_takes(folding, np.random.default_rng(1))
    observations = CoreSimulation(folding, QUICKEST_TO_COMPILE).play(takes)
    assert_exact(takes, observations)
    observations[0].results[0].block.real[0, 1] += 1
    assert "1 of 36 result words differ" in next(differences(takes[0], observations[0]))
