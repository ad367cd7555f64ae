"""What `tauscope run` does with a board, real or virtual."""

import argparse
import json
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path

from tauscope.host.commands.arguments import input_files
from tauscope.host.commands.file_arguments import selection_of
from tauscope.host.console import warn
from tauscope.host.files.writers import Output
from tauscope.host.sources.board.driver import Driver
from tauscope.host.sources.board.live import board_source, default_block, open_board
from tauscope.host.sources.board.playback import Cue
from tauscope.host.sources.board.self_test import self_test
from tauscope.host.sources.board.snapshot import save_snapshot
from tauscope.host.sources.board.stored import StoredSamples, open_stored
from tauscope.host.sources.live import Live
from tauscope.model.designs import AnyDesign
from tauscope.model.errors import InputError, ToolError
from tauscope.model.instrument.converters import plan_adc
from tauscope.model.notices import notice_keys
from tauscope.model.words import MAX_BLOCK

_TEST_BLOCKS = 4
_TEST_BLOCK = 1000
_TEST_SHOTS = 16  # a window's periods are long, and each tries all of its arithmetic


def add_arguments(parser: argparse.ArgumentParser, add_source: Callable[..., object]) -> None:
    add_source("--port", help="the board's serial port, such as /dev/ttyUSB1 or COM4")
    add_source("--virtual", action="store_true", help="the same gateware in the simulator")
    add = parser.add_argument
    add("--capture", type=Path, metavar="FILE", help="play this file in place of a live signal")
    job = parser.add_mutually_exclusive_group().add_argument
    job("--self-test", action="store_true", help="check the board against the model, bit for bit")
    job("--snapshot", type=Path, metavar="FILE", help="save raw samples as a capture, and stop")


def checked_source(design: AnyDesign, args: argparse.Namespace) -> AbstractContextManager[Live]:
    """Refuses what it can at once. The board is not touched until the result is entered."""
    return _source(design, _checked_capture(design, args), args)


def run_job(design: AnyDesign, args: argparse.Namespace) -> None:
    """The self-test or a snapshot."""
    capture = _checked_capture(design, args)
    snapshot = args.snapshot and Output(args.snapshot, input_files(design.setup, args))
    with open_board(args.port, design) as (driver, cue, _):
        if snapshot:
            _snapshot(driver, snapshot, cue, capture, args)
        else:
            _self_test(driver, args)


@contextmanager
def _source(
    design: AnyDesign, capture: StoredSamples | None, args: argparse.Namespace
) -> Iterator[Live]:
    with open_board(args.port, design) as board:
        yield board_source(board, capture, design, args.block, args.late)


def _checked_capture(design: AnyDesign, args: argparse.Namespace) -> StoredSamples | None:
    _check(args, design)
    return open_stored(args.capture, design, selection_of(args)) if args.capture else None


def _check(args: argparse.Namespace, design: AnyDesign) -> None:
    setup = design.setup
    if args.block and args.block > MAX_BLOCK:
        raise InputError(f"--block: a board sums {MAX_BLOCK} periods at most; give that or fewer")
    has_adc = plan_adc(setup).module != "replay"
    if args.snapshot and not args.virtual and args.capture:
        raise InputError("--snapshot takes a board's samples from its ADC; remove --capture")
    if args.snapshot and not args.virtual and not has_adc:
        raise InputError("--snapshot needs an ADC, and this setup has none; name one in [adc]")
    if not (args.capture or args.self_test or setup.channel) and (args.virtual or not has_adc):
        board = "a virtual board" if args.virtual else "a board with no ADC"
        raise InputError(
            f"{board} needs a signal; give --capture FILE, or add a [channel] table with "
            "`delays = [...]` in seconds to the setup"
        )


def _snapshot(
    driver: Driver,
    output: Output,
    cue: Cue | None,
    capture: StoredSamples | None,
    args: argparse.Namespace,
) -> None:
    facts, sentence = save_snapshot(driver, output, cue, capture, args.block)
    print(json.dumps(facts) if args.json else sentence)
    for text in [] if args.json else facts["warnings"]:
        warn(text)


def _self_test(driver: Driver, args: argparse.Namespace) -> None:
    longest = _TEST_SHOTS if driver.design.setup.is_windowed else _TEST_BLOCK
    block = args.block or min(longest, default_block(driver.design))
    failed, blocks = 0, args.blocks or _TEST_BLOCKS
    for reading, differing in islice(self_test(driver, block), blocks):
        failed += bool(differing)
        # Test blocks are short on purpose, so the link drops some; that is no fault.
        notices = replace(reading, dropped=0).notices
        if args.json:
            line = {"paths": [], **notice_keys(notices), "bit_exact": not differing}
            print(json.dumps(line | {"periods": block} | reading.counts), flush=True)
            continue
        verdict = f"{differing} words differ from the model" if differing else "bit-exact"
        print(f"block {reading.result.sequence}, {block} periods: {verdict}", flush=True)
        for each in notices:
            warn(each)
    if failed:
        raise ToolError(
            f"the self-test failed in {failed} of {blocks} blocks; check the board's power, and "
            "that `tauscope build` met timing"
        )
    if not args.json:
        print("self-test passed: the board's sums equal the model's, bit for bit")
