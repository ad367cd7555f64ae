"""`tauscope run`: live delays from a board, real or virtual."""

import argparse
import json
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

from tauscope.host.commands.arguments import count, input_files
from tauscope.host.commands.file_arguments import add_capture_arguments, selection_of
from tauscope.host.commands.report import add_report_arguments, chosen_outputs, report
from tauscope.host.console import warn
from tauscope.host.files import check_output
from tauscope.host.files.writers import Output
from tauscope.host.load import load_any_design
from tauscope.host.sources.board.driver import Driver
from tauscope.host.sources.board.live import board_readings, default_block, open_board
from tauscope.host.sources.board.playback import Cue
from tauscope.host.sources.board.self_test import self_test
from tauscope.host.sources.board.snapshot import save_snapshot
from tauscope.host.sources.board.stored import StoredSamples, open_stored
from tauscope.host.sources.readings import Reading
from tauscope.host.sources.recording import Recorder
from tauscope.host.sources.source import Source, SourceBlock
from tauscope.model.designs import AnyDesign
from tauscope.model.errors import InputError, ToolError
from tauscope.model.instrument.converters import plan_adc
from tauscope.model.setup import Setup
from tauscope.model.words import MAX_BLOCK

_TEST_BLOCKS = 4
_TEST_BLOCK = 1000
# What each of the other jobs has no use for.
_UNUSED = {
    "self_test": ("capture", "record", "plot", "csv", "relative"),
    "snapshot": ("blocks", "record", "plot", "csv", "relative"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("setup", type=Path, metavar="SETUP")
    board = parser.add_mutually_exclusive_group(required=True).add_argument
    board("--port", help="the board's serial port, such as /dev/ttyUSB1 or COM4")
    board("--virtual", action="store_true", help="the same gateware in the simulator")
    add("--capture", type=Path, metavar="FILE", help="play this file in place of a live signal")
    add("--blocks", type=count, metavar="N", help="stop after N results (default: at Ctrl-C)")
    add("--record", type=Path, metavar="FILE", help="keep the blocks, for `tauscope estimate`")
    job = parser.add_mutually_exclusive_group().add_argument
    job("--self-test", action="store_true", help="check the board against the model, bit for bit")
    job("--snapshot", type=Path, metavar="FILE", help="save raw samples as a capture, and stop")
    add_report_arguments(parser)
    add_capture_arguments(parser)


def run(args: argparse.Namespace) -> None:
    design = load_any_design(args.setup)
    _check(args, design)
    capture = open_stored(args.capture, design, selection_of(args)) if args.capture else None
    # Everything that can be refused is refused before the board is touched or compiled.
    outputs = chosen_outputs(design.setup, args)
    snapshot = args.snapshot and Output(args.snapshot, input_files(design.setup, args))
    with _stoppable(args), open_board(args.port, design) as (driver, cue):
        if args.self_test:
            _self_test(driver, args)
        elif snapshot:
            _snapshot(driver, snapshot, cue, capture, args)
        else:
            readings, truth = board_readings(driver, cue, capture, design, args.block)
            with _blocks(readings, driver.design, design.setup, args) as blocks:
                report(Source(driver.design, blocks, truth), outputs, args)


def _check(args: argparse.Namespace, design: AnyDesign) -> None:
    setup = design.setup
    for job, flags in _UNUSED.items():
        for flag in flags if getattr(args, job) else ():
            if getattr(args, flag):
                raise InputError(f"--{job.replace('_', '-')} has no use for --{flag}; remove one")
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
    if args.record:
        check_output(args.record, input_files(setup, args))
        if args.record.exists() and args.record.stat().st_size:
            raise InputError(
                f"--record: {args.record} exists, and a measurement cannot be made again; "
                "name a new file, or delete that one"
            )


@contextmanager
def _stoppable(args: argparse.Namespace) -> Iterator[None]:
    """Ctrl-C or SIGTERM is the ordinary end of a run that has no other."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, earlier)
        if not (args.blocks or args.self_test or args.snapshot):
            stack.enter_context(suppress(KeyboardInterrupt))
        yield


@contextmanager
def _blocks(
    readings: Iterator[Reading], design: AnyDesign, setup: Setup, args: argparse.Namespace
) -> Iterator[Iterator[SourceBlock]]:
    """As many as were asked for, each recorded before it is estimated."""
    with Recorder(args.record, design, setup) if args.record else nullcontext() as recorder:

        def kept(reading: Reading) -> SourceBlock:
            if recorder:
                recorder.write(reading)
            return reading.source_block

        yield map(kept, islice(readings, args.blocks))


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
    block = args.block or min(_TEST_BLOCK, default_block(driver.design))
    failed, blocks = 0, args.blocks or _TEST_BLOCKS
    for reading, differing in islice(self_test(driver, block), blocks):
        failed += bool(differing)
        # Test blocks are short on purpose, so the link drops some; that is no fault.
        warnings = replace(reading, dropped=0).warnings
        if args.json:
            line = {"paths": [], "warnings": warnings, "bit_exact": not differing}
            print(json.dumps(line | {"periods": block} | reading.counts), flush=True)
            continue
        verdict = f"{differing} words differ from the model" if differing else "bit-exact"
        print(f"block {reading.result.sequence}, {block} periods: {verdict}", flush=True)
        for text in warnings:
            warn(text)
    if failed:
        raise ToolError(
            f"the self-test failed in {failed} of {blocks} blocks; check the board's power, and "
            "that `tauscope build` met timing"
        )
    if not args.json:
        print("self-test passed: the board's sums equal the model's, bit for bit")
