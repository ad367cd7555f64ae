"""The instrument with a window's core, from its ADC's pins to delays, on the virtual board."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from link_bench import EXAMPLES, Bench, example
from released import Release
from window_bench import (
    DELAYS,
    SETUP,
    assert_are_the_models,
    board_of,
    design_of,
    gauge,
    on_the_pins,
)

from tauscope.boards.catalog import BOARDS
from tauscope.boards.plan import plan_builds
from tauscope.host.sources.board.driver import Driver
from tauscope.host.sources.board.self_test import self_test
from tauscope.model.errors import InputError
from tauscope.sim import virtual_board
from tauscope.sim.terminal import open_terminal
from tauscope.sim.virtual_board import VirtualBoard


@pytest.fixture
def setup(tmp_path, monkeypatch):
    """Its virtual board is the one that is compiled already."""
    board = Bench(gauge()).board
    monkeypatch.setattr(virtual_board, "virtual_instrument", lambda *_: board.instrument)
    monkeypatch.setattr(virtual_board, "VirtualBoard", lambda _: board)
    monkeypatch.setattr(VirtualBoard, "close", lambda _: None)
    (tmp_path / "setup.toml").write_text(SETUP)
    return tmp_path / "setup.toml"


def delays_of(lines):
    return np.array([[path["delay"] for path in line["paths"]] for line in lines])


@pytest.mark.parametrize(
    "timing",
    [
        {"window": [8e-6, 16e-6]},
        {"window": [61.37e-6, 69.37e-6], "offset": 0.35e-6},
        {"window": [-3e-6, 5e-6]},
        {"window": [92e-6, 100e-6], "sync": "external"},
    ],
    ids=["as built", "moved", "before the trigger", "over the period's end"],
)
def test_one_bitstream_takes_the_window_wherever_it_lies(timing):
    driver, gates = on_the_pins(Bench(gauge()), design_of(timing=timing), 40)
    assert driver.design.shape == gauge().shape
    assert_are_the_models(list(islice(driver.measure(20), 2)), driver.design, gates, 20)
    raw, troubles = driver.snapshot(3)
    assert np.array_equal(raw, gates[:3]) and not troubles


def test_the_self_test_passes_and_tries_the_top_bits():
    checked = list(islice(self_test(Driver(Bench(gauge()).connect(), gauge()), 9), 3))
    assert [wrong for _, wrong in checked] == [0, 0, 0]
    assert checked[0][0].result.block.powers.max() > 2**38


@pytest.mark.parametrize(
    ("tables", "difference"),
    [
        ({"timing": {"window": [8e-6, 18e-6]}}, "timing.window makes a gate of 2.. samples"),
        ({"pulse": {"shape": "gaussian", "width": 0.4e-6, "carrier": 4e6}}, "the bands are .* MHz"),
        ({"sampler": {"rate": 25e6, "samples": "real"}}, "2500 in the setup and 2000"),
    ],
)
def test_a_window_that_the_board_was_not_built_for_is_refused(tables, difference):
    with pytest.raises(InputError, match=difference):
        Driver(Bench(gauge()).connect(), design_of(**tables))


def test_a_bank_and_a_window_are_told_apart():
    with pytest.raises(InputError, match="needs a bank of taps and the board has a window"):
        Driver(Bench(gauge()).connect(), example("paper"))


def test_a_run_its_recording_and_its_snapshot_give_the_true_delays(tauscope, setup, tmp_path):
    run = ("run", setup, "--virtual", "--json")
    lines = tauscope(*run, "--block", 4, "--blocks", 2, "--record", tmp_path / "run").objects
    assert delays_of(lines) == pytest.approx(np.array([DELAYS] * 2), abs=3e-9)
    assert [abs(path["phase"]) > 1 for path in lines[0]["paths"]] == [False, True]
    again = tauscope("estimate", setup, tmp_path / "run", "--json").objects
    assert np.array_equal(delays_of(again), delays_of(lines))

    (facts,) = tauscope(*run, "--snapshot", tmp_path / "raw.sigmf").objects
    assert (facts["samples"], facts["periods"]) == (gauge().shape.samples, 8)
    raw = tauscope("estimate", setup, tmp_path / "raw.sigmf", "--block", 4, "--json").objects
    assert delays_of(raw) == pytest.approx(delays_of(lines), abs=1e-10)

    for window, found in (("8e-6, 12e-6", 1), ("8e-6, 19e-6", 0)):
        setup.write_text(SETUP.replace("8e-6, 16e-6", window))
        outcome = tauscope("estimate", setup, tmp_path / "run", "--json")
        if found:
            assert delays_of(outcome.objects) == pytest.approx(delays_of(lines)[:, :1], abs=1e-9)
        else:
            assert outcome.status == 2 and "timing.window needs the samples of" in outcome.err


def test_a_scope_file_whose_time_0_lies_between_samples_is_played_on_time(
    tauscope, setup, tmp_path
):
    times = (np.arange(500) - 20.4) / 20e6
    late = times[:, None] - DELAYS
    sigma = 0.4e-6 / np.sqrt(8 * np.log(2))
    volts = np.exp(-((late / sigma) ** 2) / 2) * np.cos(2 * np.pi * 5e6 * late) @ [0.1, -0.04]
    volts += np.random.default_rng(0).normal(0, 1e-4, len(times))
    np.savetxt(tmp_path / "shot.csv", np.c_[times, volts], delimiter=",", header="time,volts")
    run = ("run", setup, "--virtual", "--capture", tmp_path / "shot.csv", "--blocks", 1, "--json")
    assert delays_of(tauscope(*run).objects)[0] == pytest.approx(DELAYS, abs=1e-9)


@pytest.mark.slow
def test_simulate_is_bit_exact(tauscope, setup):
    (line,) = tauscope("simulate", setup, "--json").objects
    assert line["bit_exact"] and delays_of([line])[0] == pytest.approx(DELAYS, abs=3e-9)


@pytest.mark.slow
def test_the_release_refuses_a_windows_board_and_recording(tauscope, setup, tmp_path):
    release, demo = Release(tmp_path / "release"), EXAMPLES / "demo.toml"
    assert not tauscope("run", setup, "--virtual", "--blocks", 1, "--record", tmp_path / "r").status
    with open_terminal(Bench(gauge()).board) as terminal:
        outcomes = [release("run", demo, "--port", terminal.name)]
    for status, _, err in (*outcomes, release("estimate", demo, tmp_path / "r")):
        assert status and "version 2" in err


@pytest.mark.slow
def test_complex_samples_from_two_converters():
    sampler = {"rate": 10e6, "samples": "complex"}
    design = design_of(sampler=sampler, pulse={"shape": "gaussian", "width": 0.4e-6})
    driver, gates = on_the_pins(Bench(design), design, 60)
    assert design.shape.first_band < 0
    assert_are_the_models(list(islice(driver.measure(30), 2)), design, gates, 30)
    assert np.array_equal(driver.snapshot(2)[0], gates[:2])
    assert next(self_test(driver, 5))[1] == 0


@pytest.mark.slow
def test_an_icebreaker_with_no_packer_sends_48_bands_200_times_a_second():
    design = design_of(period=0.99e-3, timing={"window": [8e-6, 28e-6]}, bank={"bands": 48})
    plan = plan_builds(design, BOARDS["icebreaker"])[0]
    bench = Bench(design, board_of(replace(plan, compact=False)))
    driver, gates = on_the_pins(bench, design, 60)
    assert driver.design.setup.sample_rate == pytest.approx(plan.sample_rate) != 20e6
    assert 5 * plan.sampling.period < 1 / 200
    readings = list(islice(driver.measure(5), 12))
    assert_are_the_models(readings, driver.design, gates, 5)
