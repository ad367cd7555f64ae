"""`tauscope estimate`: delays from a capture, or from the blocks that a run recorded."""

import argparse
from pathlib import Path

from tauscope.host.commands.arguments import input_files
from tauscope.host.files.formats import locate
from tauscope.host.files.writers import Output
from tauscope.host.load import load_front_end, load_setup
from tauscope.host.outputs.gain_file import read_symbols, write_gains
from tauscope.host.report import Reporter, add_report_arguments
from tauscope.host.sources.capture import add_capture_arguments, open_capture
from tauscope.host.sources.recording import is_recording, read_recording
from tauscope.model.datapath import accumulate, block_lengths
from tauscope.model.design import design_bank
from tauscope.model.errors import InputError
from tauscope.model.estimator.drift import survey_drift
from tauscope.model.front_end import FrontEnd

MAX_BLOCKS = 1 << 24


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("setup", metavar="SETUP", help="the setup file")
    parser.add_argument("capture", metavar="CAPTURE", help="low-rate samples, or a recorded run")
    add_report_arguments(parser)
    parser.add_argument("--gains", metavar="FILE", help="write each path's gain in each period")
    parser.add_argument(
        "--symbols", metavar="FILE", help="known symbols, one a period, to take out of the gains"
    )
    add_capture_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if args.symbols and not args.gains:
        raise InputError("--symbols only changes the gains; add --gains FILE")
    if args.gains and args.block:
        raise InputError("--gains needs one set of delays for the whole file; leave --block out")
    front_end = load_front_end(load_setup(args.setup))
    path = locate(args.capture)
    (_from_recording if path.is_file() and is_recording(path) else _from_capture)(
        front_end, path, args
    )


def _from_recording(front_end: FrontEnd, path: Path, args: argparse.Namespace) -> None:
    if args.block or args.gains or args.start is not None:
        raise InputError(
            f"{path}: a recorded run holds finished blocks and no samples; "
            "leave out --block, --gains and --start"
        )
    design, readings = read_recording(path, front_end)
    with Reporter(design, args) as reporter:
        for reading in readings:
            reading.report(reporter)


def _from_capture(front_end: FrontEnd, path: Path, args: argparse.Namespace) -> None:
    setup = front_end.setup
    gain_file = Output(args.gains, input_files(setup, args)) if args.gains else None
    symbols = read_symbols(args.symbols) if args.symbols else None
    capture = open_capture(path, setup, args)
    design = design_bank(front_end)
    outputs, warnings = capture.outputs(design), list(capture.warnings)
    if args.block and outputs // args.block > MAX_BLOCKS:
        raise InputError(f"--block: that makes more than {MAX_BLOCKS} blocks; use longer ones")
    lengths = block_lengths(outputs, args.block)
    with Reporter(design, args, capture.truth, capture.matched_filter) as reporter:
        drift = survey_drift(design, reporter.estimator, capture)
        for block in accumulate(design.bank, capture.chunks(), lengths, rounded=capture.is_codes):
            estimate = reporter.report(block, warnings=warnings, drift=drift)
        if gain_file:
            delays = [path.delay for path in estimate.paths]
            reporter.gains = write_gains(gain_file, front_end, capture, delays, symbols)
