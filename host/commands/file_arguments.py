"""The flags that say how to read a file."""

import argparse
import re
from dataclasses import fields
from typing import Any

from tauscope.host.commands.arguments import finite, positive
from tauscope.host.files.formats import FORMATS
from tauscope.host.files.selection import Selection
from tauscope.host.files.signal import TIME_UNITS


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    # argparse would take a time such as -1e-6 for a flag.
    vars(parser)["_negative_number_matcher"] = re.compile(r"-\.?\d")
    add = parser.add_argument_group("reading the file, if it leaves a doubt").add_argument
    add("--format", type=str.lower, choices=FORMATS, metavar="NAME", help=", ".join(FORMATS))
    add(
        "--variable",
        metavar="NAME",
        help="the array in a MAT, HDF5, TDMS or .npz file, or S11, S21, ...",
    )
    add("--where", metavar="A=B", help="only the array's columns where two variables are equal")
    add("--transpose", action="store_true", help="the file has time along its rows")
    add("--channel", metavar="N[,N]", help="these channels only: names, or numbers from 1")
    add("--iq", action="store_true", help="pairs of real channels are I and Q")
    add("--sample-rate", type=positive, metavar="HZ", help="in place of the file's own timing")
    add("--time-unit", type=_time_unit, choices=TIME_UNITS, help="the unit of the file's times")
    add("--header", type=_lines, metavar="LINES", help="the lines above a text file's samples")
    add("--decimal", choices=("point", "comma"), help="the decimal mark of a text file")
    add("--coding", choices=("offset", "twos"), help="unsigned codes: offset or two's complement")


def _time_unit(text: str) -> str:
    return text.casefold().replace("μ", "u")


def _lines(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text} must be a whole number, 0 or more")
    return int(text)


def add_capture_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags that say how to read a capture. The command adds the file's name itself."""
    add_file_arguments(parser)
    parser.add_argument(
        "--start",
        type=finite,
        metavar="SECONDS",
        help="where the first period begins on the file's time axis (default: its first sample)",
    )


def add_traces_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--traces", action="store_true", help="each column, or each place of a scan, is one shot"
    )
    parser.add_argument(
        "--step",
        nargs="+",
        type=_steps,
        action=_Joined,
        metavar="METRES",
        help="from place to place of a scan: one value, or one for each axis",
    )


def _steps(text: str) -> str:
    return ",".join(str(positive(part)) for part in text.split(","))


class _Joined(argparse.Action):
    """`--step 1e-3 2e-3` is `--step 1e-3,2e-3`."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        setattr(namespace, self.dest, ",".join(values))


def selection_of(args: argparse.Namespace) -> Selection:
    names = [field.name for field in fields(Selection)]
    return Selection(**{name: getattr(args, name) for name in names if hasattr(args, name)})
