"""What `tauscope build` would load, run from the ADC's pins to the UART against the real driver.

Each test then breaks its chip, and must notice.
"""

import json
import re
from itertools import islice
from pathlib import Path

import ecp5_netlist
import ice40_bitstream
import numpy as np
import pytest
from bursts import active_pins, drawn, seen
from chip_bench import chip_bench
from link_bench import EXAMPLES, example, is_exact, noise
from window_bench import assert_are_the_models, on_the_pins

from tauscope.boards import BOARDS, flow
from tauscope.boards.plan import each_plan
from tauscope.boards.sdf import longest_path
from tauscope.boards.top import make_platform
from tauscope.host.load import load_any_design
from tauscope.model.window.fixed_point import window_outputs

pytestmark = pytest.mark.slow
needs_icestorm = pytest.mark.skipif(
    not ice40_bitstream.IS_AT_HAND, reason="IceStorm is not installed (Debian: fpga-icestorm)"
)

GAUGE = (EXAMPLES.parent / "bench" / "setups" / "window-60.toml").read_text()
WINDOW = GAUGE.replace(
    "[transmit]", '[transmit]\ncode = "+++--+-"\nnegative_idle = "high"\nenable_idle = "low"'
)
FAST_BANK = """
period = 0.2e-6
pulse.shape = "dirac"
sampler = {channels = 13}
filter = {kind = "butterworth", order = 6, cutoff = 15e6}
bank = {bands = 5, taps = 2}
transmit = {frequency = 21666667, code = "+-", dead_time = 5e-9, negative_idle = "high"}
"""


def built(setup, board, folder):
    (folder / "setup.toml").write_text(setup)
    design = load_any_design(folder / "setup.toml")
    report = flow.build(design, BOARDS[board], folder)
    assert report.timing_met
    return design, report


def with_pins_swapped(verilog, board, pins):
    connectors = make_platform(board).connectors
    one, other = (f"pin_{connectors[pin.connector].mapping[pin.number]}" for pin in pins)
    return re.sub(rf"\b({one}|{other})\b", lambda at: one if at[0] == other else other, verilog)


def is_the_models(bench, block):
    codes = noise(bench.design, 53)
    readings = list(islice(bench.drive(codes).measure(block), 2))
    assert not any(each.result.overruns or each.result.faults for each in readings)
    return all(is_exact(each, bench.design, codes) for each in readings)


def sends_its_burst(bench):
    sampling = bench.board.instrument.sampling
    expected = drawn(bench.design.setup.transmit, sampling.period_ticks, sampling.timer_rate)
    return np.array_equal(seen(bench.board), expected)


def test_the_gauge_builds_for_the_icebreaker_and_its_bitstream_is_the_model(tauscope, tmp_path):
    arguments = ("build", EXAMPLES / "gauge.toml", "--board", "icebreaker", "--json")
    (report,) = tauscope(*arguments, "-o", tmp_path).objects
    assert report["timing_met"] and report["fmax"] >= report["clock"] and not report["warnings"]
    assert bytes.fromhex("7eaa997e") in Path(report["bitstream"]).read_bytes()[:64]
    plan = next(each_plan(example("gauge"), BOARDS["icebreaker"]))
    assert report["resources"]["rams"]["used"] <= plan.folding.rams(4096) + 1
    # Our reading of the delays agrees with nextpnr's, for the paths that it times rightly.
    (delays,) = tmp_path.glob("*/seed*.sdf")
    (theirs,) = json.loads(delays.with_suffix(".json").read_text())["fmax"].values()
    slowest = 1e-6 / theirs["achieved"]
    assert 0.8 * slowest < longest_path(delays.read_text(), "ICESTORM_LC") < 1.001 * slowest
    assert 1e-9 < longest_path(delays.read_text(), "ICESTORM_DSP") < 1.001 * slowest

    logs = {log: log.stat().st_mtime_ns for log in tmp_path.glob("*/s*.log")}
    assert tauscope(*arguments, "-o", tmp_path).objects == [report]
    assert len(logs) >= 2 and logs == {log: log.stat().st_mtime_ns for log in logs}

    if not ice40_bitstream.IS_AT_HAND:
        pytest.skip(needs_icestorm.kwargs["reason"])
    unpacked = ice40_bitstream.unpack(report["bitstream"], tmp_path)
    verilog, factor = ice40_bitstream.chip_verilog(unpacked)
    assert factor * plan.board.oscillator == report["clock"]
    assert is_the_models(chip_bench(example("gauge"), plan, verilog), 100)

    ice40_bitstream.clear_a_multipliers_bit(unpacked, "A_SIGNED")
    broken, _ = ice40_bitstream.chip_verilog(unpacked)
    assert not is_the_models(chip_bench(example("gauge"), plan, broken), 100)


@needs_icestorm
def test_an_icebreakers_bitstream_at_60_ms_with_a_window_and_a_transmitter(tmp_path):
    design, report = built(WINDOW, "icebreaker", tmp_path)
    plan = report.plan
    verilog, factor = ice40_bitstream.chip_verilog(
        ice40_bitstream.unpack(report.bitstream, tmp_path)
    )
    assert factor * plan.board.oscillator == 2 * report.clock == plan.sample_rate == 60e6

    bench = chip_bench(design, plan, verilog)
    assert not any(active_pins(bench.board).values())
    driver, gates = on_the_pins(bench, design, 6)
    assert_are_the_models(list(islice(driver.measure(3), 1)), driver.design, gates, 3)
    assert sends_its_burst(bench)
    codes = gates // 16  # so quiet that no bit is cut
    bench.board.cue(codes, driver.settle, driver.timing.offset)
    for shot, reading in zip(window_outputs(design.shape, codes), driver.measure(1), strict=False):
        assert np.array_equal(reading.result.block.total, shot) and not reading.notices
    assert np.array_equal(driver.snapshot(1)[0], codes[:1])
    assert not any(active_pins(bench.board).values())

    bench = chip_bench(
        design, plan, with_pins_swapped(verilog, plan.board, plan.board.transmit[:3:2])
    )
    next(on_the_pins(bench, design, 1)[0].measure(1))
    assert not sends_its_burst(bench)


def test_a_routed_ulx3s_at_65_ms_with_a_transmitter(tmp_path, monkeypatch):
    def run_yowasp(package, tool, arguments, log, run=flow.run_yowasp):
        is_routing = "--seed" in arguments
        run(package, tool, [*arguments, *["--write", "routed.json"] * is_routing], log)

    monkeypatch.setattr(flow, "run_yowasp", run_yowasp)
    design, report = built(FAST_BANK, "ulx3s-25f", tmp_path)
    plan, routed = report.plan, report.layout.folder / "routed.json"
    verilog, factor = ecp5_netlist.chip_verilog(routed, make_platform(plan.board))
    assert factor * plan.board.oscillator == pytest.approx(report.clock) == 130e6

    bench = chip_bench(design, plan, verilog)
    assert not any(active_pins(bench.board).values())
    assert is_the_models(bench, 4000) and sends_its_burst(bench)

    bench = chip_bench(design, plan, with_pins_swapped(verilog, plan.board, plan.board.bus[:2]))
    assert not is_the_models(bench, 4000)
