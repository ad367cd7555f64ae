"""`tauscope calibrate`: the pulse from a reference, or the speed from a known thickness."""

import argparse
import json
import re
import textwrap
from contextlib import ExitStack
from itertools import takewhile
from pathlib import Path
from typing import Any

import tomlkit

from tauscope.host.calibration.first_setup import between
from tauscope.host.calibration.pulse import MeasuredPulse, from_echo, from_path, from_shots
from tauscope.host.calibration.setup_writer import check_name, pulse_beside, setup_text
from tauscope.host.calibration.wall_speed import calibrated_text, gauge_setup, measure_speed
from tauscope.host.commands.arguments import finite, input_files, positive
from tauscope.host.commands.file_arguments import (
    add_capture_arguments,
    add_traces_argument,
    selection_of,
)
from tauscope.host.files import atomic_write, check_output
from tauscope.host.files.pulse import write_pulse
from tauscope.host.load import load_setup
from tauscope.host.units import decimals_for
from tauscope.model.calibration.response import band_of
from tauscope.model.errors import InputError
from tauscope.model.notices import notice_keys
from tauscope.model.prefixes import quantity
from tauscope.model.setup import PulseTable, Setup

_NUMBERS = re.compile(r"[-+.\d][-+.,\deE]*")
_ECHO_LIMITS = (
    "It cannot tell the pulse's own start, so all delays share one offset unless --delay gave the "
    "echo's true time; differences between delays are free of it. Anything else inside the window "
    "is taken as part of the pulse."
)
_PATH_LIMITS = (
    "It fixes gain and phase at the multiples of 1/period that the ADC passes: the pulse, the real "
    "analog filter and the fixed latency together, which is all that static paths need. It cannot "
    "separate those three, or the reference's own delay (--delay) from the latency. It cannot see "
    "aliases apart, or the response between those frequencies, which matters for gains that change "
    "fast: both come from the setup's nominal pulse and filter, if it has them. A second path in "
    "the reference becomes part of the pulse."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    setup = parser.add_argument(
        "files", action="append", metavar="SETUP", help="its pulse file need not exist yet"
    )
    references = parser.add_argument(
        "files",
        action="extend",
        nargs="+",
        metavar="REFERENCE",
        help="a low-rate capture of one static path, shots, or with --window a full-rate recording",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="NAME.csv for the pulse; NAME.toml for a calibrated setup too, with NAME-pulse.csv",
    )
    parser.add_argument(
        "--window",
        nargs=2,
        type=finite,
        metavar=("FROM", "TO"),
        help="cut the echo between these seconds of a full-rate recording's time axis",
    )
    parser.add_argument(
        "--delay",
        type=finite,
        metavar="SECONDS",
        help="the reference's true delay (default: 0, or with --window the echo's peak)",
    )
    parser.add_argument(
        "--thickness",
        nargs="+",
        action=_Thicknesses,
        files=[setup, references],
        metavar="METRES",
        help="find `speed` instead, from a wall this thick, and `zero` too from two or more",
    )
    add_traces_argument(parser)
    parser.add_argument("--json", action="store_true", help="one JSON object on standard output")
    add_capture_arguments(parser)


class _Thicknesses(argparse.Action):
    """Takes the numbers, and leaves any names after them to be the files."""

    def __init__(self, *names: Any, files: list[argparse.Action], **options: Any) -> None:
        super().__init__(*names, **options)
        self._files = files

    def __call__(self, parser: Any, namespace: Any, words: Any, flag: str | None = None) -> None:
        numbers = [words[0], *takewhile(_NUMBERS.fullmatch, words[1:])]
        try:
            values = [positive(part) for word in numbers for part in word.split(",")]
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, str(error)) from None
        namespace.thickness = (namespace.thickness or []) + values
        if names := words[len(numbers) :]:
            namespace.files = (namespace.files or []) + names
            for action in self._files:
                action.required = False


def run(args: argparse.Namespace) -> None:
    args.setup, *references = args.files
    if not references or (len(references) > 1 and not args.thickness):
        raise InputError("give SETUP and one REFERENCE, or one for each --thickness")
    args.reference = references[0]
    if args.thickness:
        _find_speed(args, references)
    elif args.output:
        _find_pulse(args)
    else:
        raise InputError("name the output with -o/--output: NAME.csv or NAME.toml")


def _find_speed(args: argparse.Namespace, references: list[str]) -> None:
    if args.window or args.delay is not None:
        raise InputError("--thickness finds the speed alone; measure the pulse first, without it")
    setup, output = gauge_setup(Path(args.setup)), args.output
    if output:
        if output.suffix.lower() != ".toml":
            raise InputError(f"{output}: the speed goes into a setup; end the name in .toml")
        check_output(output, [*input_files(setup, args), *references])
    found = measure_speed(setup, references, selection_of(args), args.thickness)
    places = decimals_for(found.deviation)
    speed = f"{found.speed:.{places}f}"
    zero = None if found.zero is None else float(f"{found.zero:.7g}")
    if output:
        text = calibrated_text(Path(args.setup), setup, float(speed), zero, output.parent)
        with atomic_write(output) as file:
            file.write(text.encode())
    if args.json:
        keys = {"speed": found.speed, "speed_std": found.deviation, "periods": found.periods}
        zeros = {"zero": found.zero, "zero_std": found.zero_deviation}
        print(
            json.dumps(
                {"setup": output and str(output), **keys, **zeros, **notice_keys(found.notices)}
            )
        )
        return
    lines = [f"speed {speed} ± {found.deviation:.{places}f} m/s, if the thickness is exact"]
    advice = f"to use it, put `speed = {speed}` above the setup's first table"
    if zero is not None:
        lines.append(f"zero {quantity(zero, 's')} ± {quantity(found.zero_deviation or 0, 's', 2)}")
        advice += f", and `zero = {zero}` in [thickness]"
    wrote = f"wrote {output}: the setup with this speed{' and zero' * (zero is not None)}"
    print(*lines, wrote if output else advice, *found.notices, sep="\n")


def _find_pulse(args: argparse.Namespace) -> None:
    setup, output = load_setup(args.setup), args.output
    if setup.sweep:
        raise InputError("the setup has [sweep], which has no pulse to calibrate")
    if output.suffix.lower() not in (".csv", ".toml"):
        raise InputError(f"{output}: end the name in .csv for a pulse, or in .toml for a setup")
    if args.window and args.start is not None:
        raise InputError("--window counts on the file's own time axis; leave --start out")
    is_cut = args.window or setup.is_windowed
    if args.traces and not is_cut:
        raise InputError("--traces is for a full-rate recording; add --window FROM TO")
    writes_setup = output.suffix.lower() == ".toml"
    pulse_path = pulse_beside(output) if writes_setup else output
    check_name(pulse_path.name)
    # A cut does not read the setup's pulse, so it may make that very file anew.
    unread = setup.model_copy(update={"pulse": PulseTable(shape="dirac")})
    for path in (output, pulse_path):
        check_output(path, input_files(unread if is_cut else setup, args))

    pulse = _measured(setup, args)
    with ExitStack() as stack:
        if writes_setup:
            text = setup_text(_calibrated_keys(setup, pulse_path, pulse.has_filter), output.parent)
            stack.enter_context(atomic_write(output)).write(text.encode())
        file = stack.enter_context(atomic_write(pulse_path))
        write_pulse(file, pulse.times, pulse.values, pulse.noise, has_filter=pulse.has_filter)

    limits, band = _ECHO_LIMITS if is_cut else _PATH_LIMITS, band_of(pulse.times, pulse.values)
    if args.json:
        files = {"pulse": str(pulse_path), "setup": str(output) if writes_setup else None}
        rest = {"includes_filter": pulse.has_filter, "limits": limits, **notice_keys(pulse.notices)}
        print(json.dumps(files | pulse.facts | {"band": band} | rest))
        return
    print(f"wrote {pulse_path}: {pulse.summary}")
    print(f"its band, to 15 dB below its strongest: {between(band, 'Hz')}")
    if writes_setup:
        print(f"wrote {output}: the setup with this pulse")
    elif not (setup.pulse.file and setup.pulse.file.resolve() == pulse_path.resolve()):
        line = tomlkit.dumps({"file": pulse_path.name}).strip()
        print(f"to use it, make `{line}` the only key of [pulse]")
    if pulse.has_filter and setup.filter and not writes_setup:
        print("the pulse includes the analog filter, so remove [filter] from the setup")
    print(textwrap.fill(limits, 96), *pulse.notices, sep="\n")


def _measured(setup: Setup, args: argparse.Namespace) -> MeasuredPulse:
    reference, selection = args.reference, selection_of(args)
    if args.window:
        return from_echo(setup, reference, selection, args.window, args.delay)
    if setup.is_windowed:
        return from_shots(setup, reference, selection, args.delay)
    return from_path(setup, reference, selection, args.delay or 0.0)


def _calibrated_keys(setup: Setup, pulse_path: Path, has_filter: bool) -> dict[str, Any]:
    keys = setup.model_dump(exclude_unset=True) | {"pulse": {"file": pulse_path}}
    if has_filter:
        keys.pop("filter", None)
        if not setup.sampler.is_complex:
            keys["sampler"].pop("center", None)  # it only placed the filter
    return keys
