"""An ADC at twice the core's clock, as the iCEBreaker has it, from its pins to the host."""

from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
import pytest
from bursts import active_pins, drawn, seen
from link_bench import Bench
from window_bench import assert_are_the_models, design_of, on_the_pins

from tauscope.boards.catalog import BOARDS
from tauscope.boards.plan import each_plan
from tauscope.hdl.acquisition import gate_crossing
from tauscope.hdl.instrument import Instrument
from tauscope.host.sources.board.driver import Driver
from tauscope.host.sources.board.self_test import self_test
from tauscope.model.instrument.sampling import CROSSING_CYCLES, crossing_depth
from tauscope.sim.virtual_board import VirtualBoard

SAMPLER = {"rate": 60e6, "samples": "real"}
TRANSMIT = {"frequency": 5e6, "code": "++-", "dead_time": 15e-9, "damping": 200e-9}


def fast(start=8e-6, **timing):
    """Its gate all but fills the RAM that crosses the clocks."""
    timing["window"] = [start, start + 6.85e-6]
    return design_of(sampler=SAMPLER, timing=timing, transmit=TRANSMIT, bank={"bands": 24})


def board_for(design):
    """With a quicker line than the real one."""
    plan = next(each_plan(design, BOARDS["icebreaker"]))
    assert plan.sampling.doubled and plan.folding.in_quarters
    sampling = replace(plan.sampling, io_cells=False)
    return VirtualBoard(Instrument(design.shape, plan.folding, sampling, baud=plan.clock / 4))


@cache
def built():
    return board_for(fast())


@pytest.mark.parametrize(
    "timing",
    [{}, {"start": 61.37e-6, "offset": 0.35e-6}, {"start": 93e-6, "sync": "external"}],
    ids=["as built", "moved", "over the period's end"],
)
def test_blocks_and_snapshots_are_the_models_wherever_the_window_lies(timing):
    design = fast(**timing)
    assert 2 * crossing_depth(design.shape.samples) - design.shape.samples <= 2 * CROSSING_CYCLES
    driver, gates = on_the_pins(Bench(design, built()), design, 16)
    assert_are_the_models(list(islice(driver.measure(8), 2)), driver.design, gates, 8)
    raw, troubles = driver.snapshot(1)
    assert np.array_equal(raw, gates[:1]) and not troubles


def test_the_transmitter_switches_on_the_adcs_clock():
    bench = Bench(fast(), built())
    driver, _ = on_the_pins(bench, fast(), 2)
    next(driver.measure(2))
    assert np.array_equal(seen(built()), drawn(fast().setup.transmit, 6000, 60e6))
    driver.stop()
    assert not any(active_pins(built()).values())


def test_the_self_test_passes():
    driver = Driver(Bench(fast(), built()).connect(), fast())
    assert [wrong for _, wrong in islice(self_test(driver, 3), 3)] == [0, 0, 0]


def test_a_sync_that_slips_is_counted_and_the_shots_after_it_are_right():
    design = fast(sync="external")
    driver, gates = on_the_pins(Bench(design, built()), design, 1)
    readings = driver.measure(8)
    next(readings)
    built().delay_sync(700)
    later = list(islice(readings, 4))
    assert sum(each.result.slips for each in later) and not later[-1].result.slips
    assert_are_the_models(
        [replace(later[-1], result=replace(later[-1].result, sequence=0))],
        design,
        gates.repeat(8, 0),
        8,
    )


def test_a_reset_in_mid_gate_leaves_the_crossing_in_step():
    for clocks in range(0, 12_000, 1900):
        driver, gates = on_the_pins(Bench(fast(), built()), fast(), 1)
        assert_are_the_models([next(driver.measure(2))], driver.design, gates.repeat(2, 0), 2)
        built().run(clocks)
        built().reset()


@pytest.mark.slow
def test_a_crossing_with_too_little_ram_is_caught(monkeypatch):
    monkeypatch.setattr(gate_crossing, "crossing_depth", lambda size: crossing_depth(size) // 2)
    driver, gates = on_the_pins(Bench(fast(), board_for(fast())), fast(), 1)
    assert not np.array_equal(driver.snapshot(1)[0], gates)
