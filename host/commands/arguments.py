"""Command-line values that several commands share, and the flags that pick samples from a file."""

import argparse
import math
import re
from dataclasses import replace
from pathlib import Path

from tauscope.host.files.formats import FORMATS, format_by_name, open_signal
from tauscope.host.files.signal import ReadOptions, Signal, describe
from tauscope.model.errors import InputError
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


def picture_format(path: str | Path) -> str:
    if (format := Path(path).suffix.lower()[1:]) not in ("png", "svg", "pdf"):
        raise InputError(f"{path}: end a picture's name in .png, .svg or .pdf")
    return format


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="CAPTURE",
        help="SigMF, unless the name ends in .npy, .npz, .wav, .csv, .mat, .h5 or a raw type",
    )
    parser.add_argument("--json", action="store_true", help="one JSON object on standard output")


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    # argparse would take a time such as -1e-6 for a flag.
    vars(parser)["_negative_number_matcher"] = re.compile(r"-\.?\d")
    add = parser.add_argument_group("reading the file, if it leaves a doubt").add_argument
    add("--format", type=str.lower, choices=FORMATS, metavar="NAME", help=", ".join(FORMATS))
    add(
        "--variable", metavar="NAME", help="the array in a MAT, HDF5 or .npz file, or S11, S21, ..."
    )
    add("--where", metavar="A=B", help="only the array's columns where two variables are equal")
    add("--transpose", action="store_true", help="the file has time along its rows")
    add("--channel", metavar="N[,N]", help="these channels only: names, or numbers from 1")
    add("--iq", action="store_true", help="pairs of real channels are I and Q")
    add("--sample-rate", type=positive, metavar="HZ", help="in place of the file's own timing")
    add("--decimal", choices=("point", "comma"), help="the decimal mark of a text file")
    add("--coding", choices=("offset", "twos"), help="unsigned codes: offset or two's complement")


def open_selected(path: str | Path, args: argparse.Namespace | None) -> Signal:
    """The file as the flags of `add_file_arguments` describe it."""
    flag = vars(args or argparse.Namespace()).get
    options = ReadOptions(flag("format"), flag("variable"), flag("where"), flag("decimal"))
    signal = open_signal(path, options)
    if flag("transpose"):
        if signal.times:
            raise signal.error("its time stamps say which way time runs; leave --transpose out")
        signal = signal.transposed()
    if names := flag("channel"):
        signal = signal.pick([_column(signal, name.strip()) for name in names.split(",")])
    if flag("iq") and not signal.is_complex:
        signal = signal.paired()
    if rate := flag("sample_rate"):
        signal = replace(signal, sample_rate=rate, rate_error=0.0, gap=None)
    return signal


def _column(signal: Signal, name: str) -> int:
    named = [index for index, own in enumerate(signal.names) if own.casefold() == name.casefold()]
    if len(named) == 1:
        return named[0]
    if name.isdecimal() and 1 <= int(name) <= signal.channels:
        return int(name) - 1
    raise signal.error(
        f"has {describe(signal)} and none is {name!r}; give --channel {channel_choices(signal)}"
    )


def channel_choices(signal: Signal) -> str:
    names = signal.names
    if all(names) and 0 < len(set(names)) == len(names) <= 8:
        return " or ".join(names)
    return "1" if signal.channels == 1 else f"1 to {signal.channels}"


def input_files(setup: Setup, args: argparse.Namespace) -> list[Path]:
    """Every file that the command reads, or that goes with one that it reads."""
    keys = ("setup", "capture", "recording", "reference", "symbols")
    named = [*map(vars(args).get, keys), setup.pulse.file, setup.filter and setup.filter.file]
    paths = [Path(name) for name in named if isinstance(name, str | Path)]
    for path in list(paths):
        stem = path.with_suffix("") if format_by_name(path) == "sigmf" else path
        if format_by_name(path) == "sigmf" or not path.exists():
            paths += [Path(f"{stem}.sigmf-meta"), Path(f"{stem}.sigmf-data")]
    return [path for path in paths if path.exists()]
