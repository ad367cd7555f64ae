"""`tauscope init`: a setup and its pulse, from a recording alone."""

import argparse
import json
import shlex
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path

from tauscope.host.calibration.first_setup import FirstSetup, Times, Wishes, between, first_setup
from tauscope.host.calibration.sample_shots import open_recording
from tauscope.host.calibration.setup_writer import pulse_beside
from tauscope.host.commands import init_sweep
from tauscope.host.commands.arguments import finite, positive
from tauscope.host.commands.file_arguments import (
    add_capture_arguments,
    add_traces_argument,
    selection_of,
)
from tauscope.host.files import atomic_write, check_output
from tauscope.host.files.pulse import write_pulse
from tauscope.host.files.selection import Selection
from tauscope.host.outputs.pictures import picture_format
from tauscope.host.sources.shots import open_shots
from tauscope.model.errors import InputError
from tauscope.model.notices import notice_keys
from tauscope.model.prefixes import quantity

_MADE_BY = b"# Made by `tauscope init`"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording", metavar="RECORDING", help="shots, period after period, or a sweep"
    )
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="SETUP",
        help="NAME.toml; NAME-pulse.csv and NAME.png are written beside it",
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="another name for the picture")
    parser.add_argument("--speed", type=positive, metavar="M/S", help="to have distances too")
    parser.add_argument("--gauge", action="store_true", help="add [thickness]; it needs --speed")
    parser.add_argument(
        "--mode",
        type=int,
        choices=(1, 2, 3),
        help="a gauge's: to the back wall from time 0 (1), the surface (2) or the back wall (3)",
    )
    parser.add_argument(
        "--range",
        nargs=2,
        type=positive,
        metavar=("LEAST", "MOST"),
        help="a gauge's thinnest and thickest wall, in metres",
    )
    parser.add_argument("--json", action="store_true", help="one JSON object on standard output")
    add = parser.add_argument_group(
        "in place of what it finds; times count from time 0"
    ).add_argument
    add("--period", type=finite, metavar="SECONDS", help="from pulse to pulse; 0 for one shot")
    for flag, text in (
        ("--transmit", "the transmit pulse, in seconds; 0 0 if there is none"),
        ("--echo", "the echo to cut the pulse from, in seconds"),
        ("--window", "where echoes are sought, in seconds"),
        ("--band", "the frequencies to use, in Hz"),
    ):
        add(flag, nargs=2, type=finite, metavar=("FROM", "TO"), help=text)
    init_sweep.add_arguments(parser)
    add_traces_argument(parser)
    add_capture_arguments(parser)


def run(args: argparse.Namespace) -> None:
    output, wishes = args.output, _wishes(args)
    if output.suffix.lower() != ".toml":
        raise InputError(f"{output}: end a setup's name in .toml")
    pulse_path, picture = pulse_beside(output), args.plot or output.with_suffix(".png")
    format = picture_format(picture)
    for path in (output, pulse_path, picture):
        check_output(path, [args.recording])
    if output.exists() and output.stat().st_size and not _is_ours(output):
        raise InputError(f"{output}: `init` did not write this setup; remove it, or name another")

    selection = selection_of(args)
    if init_sweep.run(args, picture, _flags(selection)):
        return
    recording = open_recording(args.recording, selection)
    selection = replace(selection, traces=recording.are_traces)
    found = first_setup(recording, wishes, args.start or 0.0)
    design = found.design()
    unfit = open_shots(recording.signal, design, selection).notices
    notices = list(dict.fromkeys(found.notices + design.notices + unfit))
    low, high = (design.bands[[0, -1]] / design.length).tolist()
    band = 0.0 if design.survey.is_low_pass else low, high
    if found.chirp and not wishes.band:
        start, end = sorted((found.chirp.start, found.chirp.end))
        band = float(start * recording.rate), float(end * recording.rate)

    from tauscope.host.outputs.first_figure import first_figure  # matplotlib is slow to import

    with ExitStack() as stack:
        text, pulse, image = map(
            stack.enter_context, map(atomic_write, (output, pulse_path, picture))
        )
        text.write(found.text(pulse_path.name, band).encode())
        write_pulse(pulse, *found.pulse, found.echo.noise)
        first_figure(found, band).savefig(image, format=format, dpi=100)

    words = ["tauscope", "estimate", str(output), args.recording, *_flags(selection)]
    if _is_scan(found):
        words += ["--block", "1"]
    if args.json:
        files = {"setup": str(output), "pulse": str(pulse_path), "plot": str(picture)}
        facts = {"rate": recording.rate, "period": found.period, "shots": found.shots.total}
        spans = {"transmit": found.transmit, "echo": found.cut, "window": found.window}
        rest = {"peak": found.peak, "band": band, "command": words, **notice_keys(notices)}
        print(json.dumps(files | facts | spans | rest))
        return
    print(*_summary(found, band), f"wrote {output}, {pulse_path} and {picture}", sep="\n")
    print(*notices, f"next: {shlex.join(words)}", sep="\n")


def _wishes(args: argparse.Namespace) -> Wishes:
    is_gauge = bool(args.gauge or args.mode or args.range)
    if is_gauge and not args.speed:
        raise InputError("--gauge needs the speed of sound; add --speed, such as 5920 for steel")
    if args.period is not None and args.period < 0:
        raise InputError("--period: give seconds, or 0 for one shot")
    pairs = {}
    for name in ("transmit", "echo", "band", "window", "range"):
        pair = getattr(args, name)
        if pair and (pair[0] > pair[1] or (pair[0] == pair[1] and name != "transmit")):
            raise InputError(f"--{name}: give the lower value first")
        pairs[name] = pair and (pair[0], pair[1])
    return Wishes(args.period, speed=args.speed, is_gauge=is_gauge, mode=args.mode, **pairs)


def _is_scan(found: FirstSetup) -> bool:
    """Whether each shot is of another place, so that their mean is of none."""
    recording = found.recording
    if not recording.are_traces or found.shots.total == 1:
        return False
    has_steps = bool(recording.signal.scan_steps)
    return found.wishes.is_gauge or has_steps or found.shots.layout.do_shots_differ


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_MADE_BY)) == _MADE_BY


def _flags(selection: Selection) -> list[str]:
    """Those that read the recording the same way again."""
    words = []
    for name, value in asdict(selection).items():
        if value is not None and value is not False:
            text = f"{value:.13g}" if isinstance(value, float) else str(value)
            words += [f"--{name.replace('_', '-')}", *([] if value is True else [text])]
    return words


def _summary(found: FirstSetup, band: Times) -> list[str]:
    total, is_folded = found.shots.total, found.period and not found.recording.are_traces
    count = f"{total} {'period' if is_folded else 'shot'}{'s' * (total != 1)}"
    averaged = f", the mean of {found.echo.averaged}" * (total > 1)
    rows = {
        "recording": f"{count} at {quantity(found.shots.rate, 'S/s')}",
        "period": quantity(found.period, "s", 9) if found.period else "none",
        "transmit": between(found.transmit, "s") if found.transmit else "none",
        "chirp"
        if found.chirp
        else "echo": f"{between(found.cut, 's')}, peak at {quantity(found.peak, 's', 4)}{averaged}",
        "band": between(band, "Hz"),
        "window": between(found.window, "s"),
    }
    return [f"{name:<10} {text}" for name, text in rows.items()]
