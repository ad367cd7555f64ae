"""The flags that choose outputs, which `estimate`, `simulate` and `run` share."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

from tauscope.host.commands.arguments import count, input_files
from tauscope.host.console import warn
from tauscope.host.files import check_output
from tauscope.host.outputs.csv_file import PATHS, READINGS, csv_file
from tauscope.host.outputs.json_lines import json_lines
from tauscope.host.outputs.pictures import picture_format
from tauscope.host.outputs.plot import plot
from tauscope.host.outputs.progress import progress
from tauscope.host.outputs.table import table
from tauscope.host.outputs.wall_plot import wall_plot
from tauscope.host.outputs.wall_summary import wall_summary
from tauscope.host.pipeline import Output, deliver
from tauscope.host.sources.source import Source
from tauscope.model.errors import InputError
from tauscope.model.setup import Setup

MAX_BLOCK = 1 << 40


def add_report_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("results").add_argument
    add("--block", type=_block_length, metavar="N", help="periods in each result")
    add("--json", action="store_true", help="one JSON object a block on standard output")
    add("--relative", action="store_true", help="delays from the first path, not from time 0")
    add("--plot", type=_picture, metavar="FILE", help="a picture of the delays: .png, .svg or .pdf")
    add("--csv", type=Path, metavar="FILE", help="a row for each path of each block")
    add("--readings", type=Path, metavar="FILE", help="a row for each result, with its status")


def _block_length(text: str) -> int:
    if (length := count(text)) > MAX_BLOCK:
        raise argparse.ArgumentTypeError(f"{text} is beyond the limit of {MAX_BLOCK} periods")
    return length


def _picture(text: str) -> Path:
    try:
        picture_format(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return Path(text)


def chosen_outputs(
    setup: Setup, args: argparse.Namespace, gains: list[np.ndarray] | None = None
) -> list[Output]:
    """Refuses a file that cannot be written, or is in use, before any work is done."""
    taken = input_files(setup, args)
    taken += [Path(name) for key in ("record", "gains") if (name := vars(args).get(key))]
    for path in filter(None, (args.plot, args.csv, args.readings)):
        check_output(path, taken)
        taken.append(path)
    outputs: list[Output] = [json_lines if args.json else partial(table, numbered=bool(args.block))]
    if setup.thickness:
        outputs.append(partial(wall_summary, is_aside=args.json))
    if args.plot and setup.thickness:
        outputs.append(partial(wall_plot, args.plot))
    elif args.plot:
        outputs.append(partial(plot, args.plot, [] if gains is None else gains))
    if args.csv:
        outputs.append(partial(csv_file, args.csv, PATHS))
    if args.readings:
        outputs.append(partial(csv_file, args.readings, READINGS))
    return [*outputs, progress]


def report(
    source: Source, outputs: list[Output], args: argparse.Namespace, all_cores: bool = False
) -> None:
    for advice in source.design.notices:
        warn(advice)
    deliver(source, outputs, args.relative, all_cores)
