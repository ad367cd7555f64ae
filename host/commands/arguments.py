"""Command-line values that several commands share, and the flags that pick samples from a file."""

import argparse
import math
from pathlib import Path

from tauscope.host.files.formats import format_by_name
from tauscope.model.setup import Setup

_LAST_WHOLE = 1 << 62


def finite(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number like 2.5e-6, with no unit")
    return value


def positive(text: str) -> float:
    if (value := finite(text)) <= 0:
        raise argparse.ArgumentTypeError(f"{text} must be above 0")
    return value


def count(text: str) -> int:
    value = finite(text)
    if not 1 <= value <= _LAST_WHOLE or value != int(value):
        raise argparse.ArgumentTypeError(f"{text} must be a whole number, 1 or more")
    return int(value)


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="CAPTURE",
        help="SigMF, unless the name ends in .npy, .npz, .wav, .csv, .mat, .h5 or a raw type",
    )
    parser.add_argument("--json", action="store_true", help="one JSON object on standard output")


def input_files(setup: Setup, args: argparse.Namespace) -> list[Path]:
    """Every file that the command reads, or that goes with one that it reads."""
    keys = ("setup", "capture", "stream", "recording", "reference", "symbols")
    named = [*map(vars(args).get, keys), setup.pulse.file, setup.filter and setup.filter.file]
    named.append(setup.background and setup.background.file)
    paths = [Path(name) for name in named if isinstance(name, str | Path)]
    for path in list(paths):
        stem = path.with_suffix("") if format_by_name(path) == "sigmf" else path
        if format_by_name(path) == "sigmf" or not path.exists():
            paths += [Path(f"{stem}.sigmf-meta"), Path(f"{stem}.sigmf-data")]
    return [path for path in paths if path.exists()]
