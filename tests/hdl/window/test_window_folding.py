"""What the planner gives a window on each board, and what it refuses."""

from dataclasses import replace
from pathlib import Path

import pytest

from tauscope.boards.catalog import BOARDS
from tauscope.boards.plan import fitting_boards, plan_builds, reading_rate
from tauscope.hdl.core.folding import Budget
from tauscope.hdl.window.folding import choose_window_folding
from tauscope.host.load import load_front_end
from tauscope.model.designs import design_for
from tauscope.model.errors import InputError
from tauscope.model.setup.messages import parse_setup
from tauscope.model.window.shape import WindowShape

SHAPE = WindowShape(1000, 70, 48, complex_input=False)


def gauge(rate, period=1e-3, end=28e-6, **tables):
    keys = {
        "period": period,
        "pulse": {"shape": "gaussian", "width": 0.4e-6, "carrier": 5e6},
        "sampler": {"rate": rate, "samples": "real"},
        "timing": {"window": [8e-6, end]},
    }
    return design_for(load_front_end(parse_setup(keys | tables, Path())))


@pytest.mark.parametrize(
    ("board", "rate", "period"),
    [
        ("ulx3s-25f", 50e6, 1e-3),
        ("ulx3s-25f", 65e6, 1e-3),
        ("icebreaker", 20e6, 1e-3),
        ("icebreaker", 50e6, 1e-3),
        ("icebreaker", 60e6, 1e-3),
        ("ulx3s-25f", 65e6, 2**22 / 65e6),
    ],
)
def test_the_gauge_fits_with_its_adc_on_the_pins(board, rate, period):
    design = gauge(rate, period)
    plan = plan_builds(design, BOARDS[board])[0]
    assert board in fitting_boards(design) and plan.sampling.adc.module == "ad9226"
    assert plan.sample_rate == pytest.approx(rate, rel=0.01) and plan.folding.multipliers == 2
    assert plan.memory_samples >= design.shape.samples
    assert plan.compact and reading_rate(design, plan) >= 1000


def test_the_icebreakers_read_margin_leaves_out_what_its_input_register_needs():
    """An AD9226 settles 11.75 ns after the edge with the default delays, and the UP5K needs 3.2."""
    plans = [plan_builds(gauge(rate), BOARDS["icebreaker"])[0] for rate in (60e6, 63.75e6)]
    margins = [plan.sampling.bus_timing.margin for plan in plans]
    assert margins == pytest.approx([1.72e-9, 0.74e-9], abs=1e-11)
    assert [sum("margin" in text for text in plan.warnings) for plan in plans] == [0, 1]


def test_a_full_icebreaker_folds_in_quarters_for_compact_frames_or_goes_without_them():
    def planned(period, **tables):
        plan = plan_builds(gauge(19.5e6, period, **tables), BOARDS["icebreaker"])[0]
        return plan.folding.lanes, plan.folding.in_quarters, plan.compact

    transmit = {"frequency": 4.875e6, "dead_time": 0}
    assert planned(0.24e-3) == (4, False, True)
    assert planned(0.24e-3, transmit=transmit) == (1, True, True)
    assert planned(0.08e-3, transmit=transmit) == (3, True, False)


def test_a_core_that_has_no_time_to_pack_each_shot_says_so_in_its_reading_rate():
    design = gauge(50e6)
    plan = plan_builds(design, BOARDS["icebreaker"])[0]
    hurried = replace(
        plan, sampling=replace(plan.sampling, adc=replace(plan.sampling.adc, conversions=44_000))
    )
    assert reading_rate(design, hurried) == pytest.approx(0.5 / hurried.sampling.period)
    assert reading_rate(design, replace(plan, compact=False)) == pytest.approx(159, abs=1)


@pytest.mark.parametrize(
    ("share", "cycles", "lanes", "buffers"),
    [(0.01, 100_000, 1, 1), (0.1, 20_000, 3, 1), (1, 50_000, 1, 2), (0.5, 8_100, 6, 2)],
)
def test_less_silence_takes_more_lanes_or_a_second_buffer(share, cycles, lanes, buffers):
    folding = choose_window_folding(SHAPE, share, cycles, Budget())
    assert (folding.lanes, folding.buffers) == (lanes, buffers)


@pytest.mark.parametrize(
    ("board", "keys", "cause"),
    [
        ("icebreaker", (20e6, 1e-3, 300e-6), r"needs \d+ block RAMs.*shorten `timing.window`"),
        ("icebreaker", (20e6, 30e-6), "too fast for its multipliers.*shorter `timing.window`"),
        ("icebreaker", (60e6, 0.3e-3), "too fast for its multipliers.*shorter `timing.window`"),
        ("icebreaker", (60e6, 1e-2, 45e-6), r"needs \d+ block RAMs.*shorten `timing.window`"),
        ("ulx3s-85f", (50e6, 1e-2, 3e-3), "block RAMs.*fits no supported board"),
    ],
)
def test_a_window_that_does_not_fit_is_refused_with_its_cause(board, keys, cause):
    with pytest.raises(InputError, match=cause):
        plan_builds(gauge(*keys), BOARDS[board])


def test_a_gate_of_no_whole_quarters_is_refused():
    with pytest.raises(InputError, match="multiple of 4"):
        choose_window_folding(WindowShape(1002, 70, 48, False), 1, 1e6, Budget())
