"""Touchstone files, through scikit-rf's text parser.

`skrf.Network(path)` would try to unpickle the file first, so it is never used.
"""

import io
import re
import warnings
from dataclasses import replace
from pathlib import Path

from tauscope.host.files.sweeps.sweep import Sweep, ordered_sweep
from tauscope.host.files.text import plain, read_text
from tauscope.model.errors import InputError

MAX_PORTS = 64
# Each part of the option line may be left out, and they may come in any order.
_OPTIONS = (("ghz", "mhz", "khz", "hz"), ("s", "y", "z", "g", "h"), ("ma", "ri", "db"))
_TWO_PORT_NUMBERS, _NOISE_NUMBERS = 9, 5


def read_sweep(path: Path) -> Sweep:
    from skrf.io.touchstone import Touchstone

    lines = [line.strip() for line in plain(read_text(path)).split("\n")]
    # A comma in a row of numbers can only be the decimal mark of the analyser's locale.
    lines = [re.sub(r"(?<=\d),(?=\d)", ".", line.split("!")[0]) for line in lines]
    name = f"sweep{path.suffix.lower()}"
    ports = re.findall(r"(?im)^\[number of ports\]\s*(\d+)|\.s(\d+)p$", "\n".join([*lines, name]))
    if any(int(first or second) > MAX_PORTS for first, second in ports):
        raise InputError(f"{path}: has more than {MAX_PORTS} ports; export the ones you need")
    options = [line for line in lines if line.startswith("#")]
    if not options:
        raise InputError(f"{path}: has no option line; add one, such as `# GHz S RI R 50`")
    option_line = _in_full(path, options[0])
    lines = [option_line if line.startswith("#") else line for line in lines if line.strip()]
    try:
        if name.endswith(".s2p") and not any(line.startswith("[") for line in lines):
            lines = [option_line, *_rising([line for line in lines if line != option_line])]
        text = io.StringIO("\n".join(lines) + "\n")
        text.name = name
        with warnings.catch_warnings(action="ignore"):
            file = Touchstone(text)
            frequencies, parameters = file.get_sparameter_arrays()
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        raise InputError(
            f"{path}: truncated, or not a Touchstone file ({str(error).strip()}); export it again"
        ) from None
    if len(frequencies) < 2 or len(frequencies) != len(parameters):
        raise InputError(f"{path}: empty or truncated; export the sweep again")
    numbers = range(1, parameters.shape[1] + 1)
    joint = "_" if len(numbers) > 9 else ""
    names = [f"S{row}{joint}{column}" for row in numbers for column in numbers]
    sweep = ordered_sweep(path, frequencies, parameters.reshape(len(frequencies), -1), names)
    return replace(sweep, ohms=tuple(file.z0[0].real.tolist()))


def _in_full(path: Path, line: str) -> str:
    words = re.findall(r"[a-z]+|\S+", line[1:].lower().replace(",", " "))
    ohms = [word for word in words if not word.isalpha()]
    chosen = [[word for word in words if word in choices] for choices in _OPTIONS]
    known = len(ohms) + sum(map(len, chosen)) + sum(word in ("r", "ohm", "ohms") for word in words)
    if known < len(words) or any(len(named) > 1 for named in chosen):
        raise InputError(
            f"{path}: {line[:60]!r} is no option line; write it like `# GHz S RI R 50`"
        )
    parts = [(named or choices)[0] for named, choices in zip(chosen, _OPTIONS, strict=True)]
    return " ".join(["#", *parts, "r", *(ohms or ["50"])])


def _rising(lines: list[str]) -> list[str]:
    """The rows of a two-port file in order, since the parser takes a step back for the start of
    noise parameters. Those have five numbers a row, and are left out."""
    rows: list[list[str]] = []
    for at, line in enumerate(lines):
        if rows and len(rows[-1]) < _TWO_PORT_NUMBERS:
            rows[-1] += line.split()
            continue
        steps_back = bool(rows) and float(line.split()[0]) <= float(rows[-1][0])
        if steps_back and all(
            len(lines[n].split()) == _NOISE_NUMBERS for n in range(at, len(lines))
        ):
            break
        rows.append(line.split())
    if any(len(row) != _TWO_PORT_NUMBERS for row in rows):
        raise ValueError(f"a row of two ports has {_TWO_PORT_NUMBERS} numbers")
    return [" ".join(row) for row in sorted(rows, key=lambda row: float(row[0]))]
