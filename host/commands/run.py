"""`tauscope run`: live delays from a board, real or virtual."""

import argparse
import json
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from tauscope.host.commands.arguments import count, input_files
from tauscope.host.files import check_output
from tauscope.host.files.writers import Output
from tauscope.host.load import load_design
from tauscope.host.report import Reporter, add_report_arguments, warn
from tauscope.host.sources.board.connection import open_connection
from tauscope.host.sources.board.driver import Driver
from tauscope.host.sources.board.playback import Cue, Player, play
from tauscope.host.sources.board.self_test import self_test
from tauscope.host.sources.board.snapshot import save_snapshot
from tauscope.host.sources.capture import Capture, add_capture_arguments, open_capture
from tauscope.host.sources.readings import Reading
from tauscope.host.sources.recording import Recorder
from tauscope.model.design import Design
from tauscope.model.errors import InputError, ToolError
from tauscope.model.instrument.converters import plan_adc
from tauscope.model.instrument.protocol import BAUD, block_bytes
from tauscope.model.words import MAX_BLOCK

_BLOCK_SECONDS = 0.2
_LEAST_BLOCK = 16
_TEST_BLOCKS = 4
_TEST_BLOCK = 1000
_VIRTUAL_SAMPLES = 1 << 24
_STORED_NOTE = (
    "this bitstream has no ADC, so these are the delays of the setup's synthetic channel, "
    "played from the board's memory"
)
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
    design = load_design(args.setup)
    _check(args, design)
    capture = open_capture(args.capture, design.setup, args) if args.capture else None
    if capture:
        capture.outputs(design)
    # Everything that can be refused is refused before the board is touched or compiled.
    Reporter(design, args)
    snapshot = args.snapshot and Output(args.snapshot, input_files(design.setup, args))
    with _stoppable(args), _instrument(args, design) as (driver, cue):
        if args.self_test:
            _self_test(driver, args)
        elif snapshot:
            save_snapshot(driver, snapshot, cue, capture, args)
        else:
            _watch(driver, cue, capture, design, args)


def _check(args: argparse.Namespace, design: Design) -> None:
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
def _instrument(args: argparse.Namespace, design: Design) -> Iterator[tuple[Driver, Cue | None]]:
    with ExitStack() as stack:
        terminal = None
        if args.virtual:
            from tauscope.sim.terminal import open_terminal
            from tauscope.sim.virtual_board import VirtualBoard, virtual_instrument

            if sys.stderr.isatty():
                print("starting the virtual board; its first use compiles it", file=sys.stderr)
            board = VirtualBoard(virtual_instrument(design.setup, design.bank.shape))
            stack.callback(board.close)
            terminal = stack.enter_context(open_terminal(board))
        connection = stack.enter_context(open_connection(terminal.name if terminal else args.port))
        driver = Driver(connection, design)
        cue = None
        if terminal:
            cue = partial(terminal.cue, settle=driver.settle, offset=driver.timing.offset)
        try:
            yield driver, cue
        finally:
            if not (terminal or connection.is_lost):
                with suppress(ToolError):
                    driver.stop()


def _watch(
    driver: Driver,
    cue: Cue | None,
    capture: Capture | None,
    design: Design,
    args: argparse.Namespace,
) -> None:
    setup, notes = design.setup, driver.notes
    truth = capture.truth if capture else None
    if setup.channel and not capture:
        truth = np.array(setup.channel.delays)
    adc = plan_adc(setup)
    if cue:

        def through_pins(codes: np.ndarray, block: int) -> Iterator[Reading]:
            cue(codes)
            return driver.measure(block)

        readings = play(Player(through_pins, _VIRTUAL_SAMPLES), design, capture, args.block)
    elif capture or adc.module == "replay":
        # Stored samples were taken at the setup's period, whatever the board's clock makes.
        driver.use(design)
        notes = [] if capture else [_STORED_NOTE]
        readings = play(Player(driver.replay, driver.memory_samples), design, capture, args.block)
    else:
        truth, notes = None, [*notes, *adc.warnings]
        readings = driver.measure(args.block or _default_block(design))

    with ExitStack() as stack:
        reporter = stack.enter_context(Reporter(driver.design, args, truth))
        recorder = args.record and stack.enter_context(Recorder(args.record, driver.design, setup))
        for reading in islice(readings, args.blocks):
            reading = replace(reading, notes=(*reading.notes, *notes))
            if recorder:
                recorder.write(reading)
            reading.report(reporter)


def _default_block(design: Design) -> int:
    """A few results a second, and time for the link to send each twice over."""
    seconds = max(_BLOCK_SECONDS, 2 * 10 * block_bytes(design.bank.shape) / BAUD)
    return min(max(_LEAST_BLOCK, round(seconds / design.setup.period)), MAX_BLOCK)


def _self_test(driver: Driver, args: argparse.Namespace) -> None:
    block = args.block or min(_TEST_BLOCK, _default_block(driver.design))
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
        print("self-test passed: the board's R_dd equals the model's, bit for bit")
