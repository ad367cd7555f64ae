"""Today's host and gateware, each paired with a release's."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from link_bench import EXAMPLES, example, fresh_board, is_exact, noise
from released import SECOND, THIRD, Release
from said import noted, warned
from window_bench import DELAYS, SETUP, gauge

from tauscope.host.load import load_design
from tauscope.host.sources.board.connection import open_connection
from tauscope.host.sources.board.driver import Driver, settling_periods
from tauscope.host.sources.board.stored import codes_of, synthetic_stored
from tauscope.host.sources.capture import synthetic_capture
from tauscope.host.sources.recording import read_recording
from tauscope.model.datapath import accumulate
from tauscope.model.instrument.protocol import ADDRESS, REGISTERS
from tauscope.model.synthetic import synthesize
from tauscope.model.words import Packet, encode_result, tap_words
from tauscope.sim.runner import compile_verilog, installed_simulators
from tauscope.sim.terminal import open_terminal

DEMO = EXAMPLES / "demo.toml"
RELEASED_BOARD = """
import sys
from tauscope.host.load import load_design
from tauscope.sim.terminal import open_terminal
from tauscope.sim.virtual_board import VirtualBoard, virtual_instrument
design = load_design(sys.argv[1])
board = VirtualBoard(virtual_instrument(design.setup, design.bank.shape))
with open_terminal(board) as terminal:
    print(terminal.name, flush=True)
    sys.stdin.read()
"""
RELEASED_WINDOW = RELEASED_BOARD.replace("load_design", "load_any_design").replace(".bank.", ".")


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return Release(tmp_path_factory.mktemp("release"))


def delays(lines):
    return np.array([[path["delay"] for path in line["paths"]] for line in lines])


def assert_finds_the_demos_paths(outcome, blocks):
    status, out, err = outcome
    assert status == 0, err
    expected = np.tile(example("demo").setup.channel.delays, (blocks, 1))
    assert delays(map(json.loads, out.splitlines())) == pytest.approx(expected, abs=2e-9)


def test_the_released_host_takes_over_todays_board_and_reads_todays_recordings(
    release, tauscope, tmp_path
):
    design = example("demo")
    codes = np.concatenate(list(synthetic_capture(design.front_end).codes()))
    with open_terminal(fresh_board(design)) as terminal:
        # This host leaves the board running, with the sums switched on.
        with open_connection(terminal.name) as connection:
            driver = Driver(connection, design)
            terminal.cue(codes, driver.settle, driver.timing.offset)
            assert is_exact(next(driver.measure(800)), design, codes)
        run = ("run", DEMO, "--port", terminal.name, "--block", 800, "--blocks", 2, "--json")
        assert_finds_the_demos_paths(release(*run, "--record", tmp_path / "old"), 2)
        assert tauscope(*run, "--record", tmp_path / "new").status == 0

    old, new = (
        list(read_recording(tmp_path / name, design.front_end)[1]) for name in ("old", "new")
    )
    assert is_exact(new[0], design, codes) and old[0].result.block.total is None
    assert np.array_equal(old[0].result.block.real, new[0].result.block.real)
    assert_finds_the_demos_paths(release("estimate", DEMO, tmp_path / "new", "--json"), 2)


def test_every_register_lies_where_a_released_board_reads_as_zero_or_has_it():
    assert ADDRESS["mode"] == 25 and len(REGISTERS) <= 32


@pytest.mark.slow
def test_todays_host_runs_the_released_board(release, tauscope):
    design = example("demo")
    with release.start(RELEASED_BOARD, DEMO) as board:
        port = board.stdout.readline().strip()
        assert port, board.stderr.read()
        tested = tauscope("run", DEMO, "--port", port, "--self-test", "--json").objects
        with open_connection(port) as connection:
            codes = noise(design, 50)
            block = next(Driver(connection, design).replay(codes, 30)).result.block
    assert [line["bit_exact"] for line in tested] == [True] * 4
    assert block.total is None
    assert np.array_equal(block.real, next(accumulate(design.bank, [codes], [30])).real)


@pytest.mark.slow
def test_a_released_host_takes_over_a_board_that_sends_compact_frames(tauscope, tmp_path):
    release, setup, design = Release(tmp_path / "release", THIRD), tmp_path / "setup.toml", gauge()
    setup.write_text(SETUP)
    codes = codes_of(synthetic_stored(design.front_end), design, 0, 8)
    with open_terminal(fresh_board(design)) as terminal:
        run = ("run", setup, "--port", terminal.name, "--block", 1, "--blocks", 2, "--json")
        with open_connection(terminal.name) as connection:
            driver = Driver(connection, design)
            terminal.cue(codes, driver.settle, driver.timing.offset)
            assert driver.is_compact and next(driver.measure(1))
        outcomes = [release(*run)]
        assert release(*run, "--self-test")[0] == 0
        lines = tauscope(*run, "--record", tmp_path / "run").objects

    again = tauscope("estimate", setup, tmp_path / "run", "--json").objects
    assert np.array_equal(delays(again), delays(lines))
    for status, out, err in (*outcomes, release("estimate", setup, tmp_path / "run", "--json")):
        assert status == 0, err
        found = delays(map(json.loads, out.splitlines()))
        assert found == pytest.approx(np.array([DELAYS] * 2), abs=6e-9)


@pytest.mark.slow
def test_todays_host_asks_a_released_window_for_no_compact_frames(tauscope, tmp_path):
    release, setup = Release(tmp_path / "release", SECOND), tmp_path / "setup.toml"
    setup.write_text(SETUP)
    with release.start(RELEASED_WINDOW, setup) as board:
        port = board.stdout.readline().strip()
        assert port, board.stderr.read()
        run = ("run", setup, "--port", port, "--block", 1, "--blocks", 2, "--json")
        assert [line["bit_exact"] for line in tauscope(*run, "--self-test").objects] == [True] * 2
        assert [line["periods"] for line in tauscope(*run).objects] == [1, 1]


@pytest.mark.slow
def test_a_transmitter_works_with_a_host_or_a_board_that_has_no_watchdog(tauscope, tmp_path):
    release, setup = Release(tmp_path / "release", SECOND), tmp_path / "setup.toml"
    table = '[transmit]\nfrequency = 2.4e6\ndead_time = 0\nnegative_idle = "high"\n'
    setup.write_text(f"{DEMO.read_text()}\n{table}")
    run = ("run", setup, "--block", 800, "--blocks", 1, "--json", "--port")
    with release.start(RELEASED_BOARD, setup) as board:
        (line,) = tauscope(*run, board.stdout.readline().strip()).objects
    assert "no-watchdog" in noted(line)

    # That host knows of no enable pin either.
    (tmp_path / "built.toml").write_text(f'{setup.read_text()}enable_idle = "low"')
    design = load_design(tmp_path / "built.toml")
    board = fresh_board(design)
    board.cue(synthesize(design.front_end).samples, settling_periods(design), 0)
    with open_terminal(board) as terminal:
        assert_finds_the_demos_paths(release(*run, terminal.name), 1)
        (line,) = tauscope("run", tmp_path / "built.toml", *run[2:], terminal.name).objects
    assert not warned(line)


@pytest.mark.slow
def test_software_and_exported_cores_of_either_age_work_together(release, tauscope, tmp_path):
    setup = tmp_path / "setup.toml"
    setup.write_text(
        'period = 0.25e-6\npulse.shape = "dirac"\nbank.taps = 3\n'
        'sampler = {kind = "bandpass", channels = 4}'
    )
    assert release("export", setup, "-o", tmp_path / "old")[0] == 0
    assert tauscope("export", setup, "-o", tmp_path / "new").status == 0
    bank = load_design(setup).bank
    codes = noise(load_design(setup), 42)
    blocks = accumulate(bank, [codes], [20, 20])
    case = {
        "taps": [tap % 2**32 for tap in tap_words(bank)],
        "block": 20,
        "beats": [int(c.real) % 2**16 | int(c.imag) % 2**16 << 16 for c in codes.flat],
        "results": [encode_result(bank.shape, Packet(b, n)) for n, b in enumerate(blocks)],
    }
    benches = {"old": release.root / "tests" / "hdl", "new": Path(__file__).parents[3] / "hdl"}
    # The stated rate belongs to each core's own folding.
    tests = {"old": "(results_equal|refused|a_stop).*", "new": "(results_equal|a_core_with_no).*"}
    for software, core in (("old", "new"), ("new", "old")):
        header = (tmp_path / software / "tauscope_core.h").read_text()
        defines = re.findall(r"#define TAUSCOPE_(\w+) (\w+?)u?\n", header)
        case["constants"] = {name: int(value, 0) for name, value in defines}
        verilog = [tmp_path / core / "tauscope_core.v"]
        model = compile_verilog(verilog, "tauscope_core", installed_simulators()[-1])
        log = model.run("axi_bench", case, test=tests[software], paths=[benches[software]])
        assert re.search(r"TESTS=([23]) PASS=\1", log)
