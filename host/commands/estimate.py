"""`tauscope estimate`: delays from a capture, or from the blocks that a run recorded."""

import argparse
from functools import partial

import numpy as np

from tauscope.host.commands.arguments import input_files
from tauscope.host.commands.file_arguments import (
    add_capture_arguments,
    add_traces_argument,
    selection_of,
)
from tauscope.host.commands.report import add_report_arguments, chosen_outputs, report
from tauscope.host.files import writers
from tauscope.host.load import load_setup
from tauscope.host.outputs.gain_file import gain_file, read_symbols
from tauscope.host.sources.file import no_samples, setup_source
from tauscope.model.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("setup", metavar="SETUP", help="the setup file")
    parser.add_argument("capture", metavar="CAPTURE", help="samples, a sweep, or a recorded run")
    add_report_arguments(parser)
    parser.add_argument("--gains", metavar="FILE", help="write each path's gain in each period")
    parser.add_argument(
        "--symbols", metavar="FILE", help="known symbols, one a period, to take out of the gains"
    )
    add_traces_argument(parser)
    add_capture_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if args.symbols and not args.gains:
        raise InputError("--symbols only changes the gains; add --gains FILE")
    if args.gains and args.block:
        raise InputError("--gains needs one set of delays for the whole file; leave --block out")
    setup = load_setup(args.setup)
    if args.gains and (setup.is_windowed or args.traces or setup.sweep):
        raise InputError("--gains needs whole periods; for a window, shots or sweeps use --block 1")
    if args.gains and setup.timing.sync == "signal":
        raise InputError("--gains does not follow the signal's clock; remove `timing.sync`")
    if args.gains and (setup.background or setup.motion):
        raise InputError("--gains takes the paths as they are; remove [background] and [motion]")
    plotted: list[np.ndarray] = []
    outputs = chosen_outputs(setup, args, plotted)
    if args.gains:
        file = writers.Output(args.gains, input_files(setup, args))
        symbols = read_symbols(args.symbols) if args.symbols else None
        outputs.append(partial(gain_file, file, symbols, plotted))
    source = setup_source(args.capture, setup, selection_of(args), args.block, args.relative)
    if args.gains and not source.capture:
        raise no_samples(args.capture)
    report(source, outputs, args, all_cores=True)
