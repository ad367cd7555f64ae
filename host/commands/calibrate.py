"""`tauscope calibrate`: the pulse from a reference recording or capture."""

import argparse
import json
import textwrap
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from tauscope.host.commands.arguments import finite, input_files
from tauscope.host.commands.file_arguments import (
    add_capture_arguments,
    add_traces_argument,
    selection_of,
)
from tauscope.host.files import atomic_write, check_output
from tauscope.host.files.formats import locate
from tauscope.host.files.pulse import FILTER_MARK, MAX_ROWS
from tauscope.host.files.setup_writer import setup_text
from tauscope.host.files.signal import ALL, CHUNK_VALUES, spans
from tauscope.host.load import load_front_end, load_setup
from tauscope.host.sources.capture import Capture, RateAboveSetup, open_capture
from tauscope.host.sources.full_rate import FullRate, open_full_rate
from tauscope.host.units import quantity
from tauscope.model.errors import InputError
from tauscope.model.front_end.calibrate import average_echo, pulse_from_path
from tauscope.model.front_end.emulate import interpolate
from tauscope.model.setup import FilterTable, PulseTable, Setup

_AVERAGED_PERIODS = 256
_AVERAGED_SAMPLES = 1 << 22
_LEAST_WINDOW = 8  # samples
_LOUD_EDGE = 0.2
_PIECES = 8
_POOR_FIT = 0.1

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


@dataclass
class _Pulse:
    times: np.ndarray
    values: np.ndarray
    summary: str
    facts: dict[str, Any]
    warnings: list[str]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("setup", metavar="SETUP", help="its pulse file need not exist yet")
    parser.add_argument(
        "reference",
        metavar="REFERENCE",
        help="a low-rate capture of one static path, or with --window a full-rate recording",
    )
    parser.add_argument(
        "-o",
        "--output",
        required=True,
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
    add_traces_argument(parser)
    parser.add_argument("--json", action="store_true", help="one JSON object on standard output")
    add_capture_arguments(parser)


def run(args: argparse.Namespace) -> None:
    setup, output = load_setup(args.setup), args.output
    if output.suffix.lower() not in (".csv", ".toml"):
        raise InputError(f"{output}: end the name in .csv for a pulse, or in .toml for a setup")
    if args.window and args.start is not None:
        raise InputError("--window counts on the file's own time axis; leave --start out")
    if args.traces and not args.window:
        raise InputError("--traces is for a full-rate recording; add --window FROM TO")
    writes_setup = output.suffix.lower() == ".toml"
    pulse_path = output.with_name(f"{output.stem}-pulse.csv") if writes_setup else output
    # A window does not read the setup's pulse, so it may make that very file anew.
    unread = setup.model_copy(update={"pulse": PulseTable(shape="dirac")})
    for path in (output, pulse_path):
        check_output(path, input_files(unread if args.window else setup, args))

    pulse = _from_echo(setup, args) if args.window else _from_path(setup, args)
    has_filter = not args.window and setup.sampler.kind != "bandpass"
    with ExitStack() as stack:
        if writes_setup:
            text = setup_text(_calibrated_keys(setup, pulse_path, has_filter), output.parent)
            stack.enter_context(atomic_write(output)).write(text.encode())
        parts = [pulse.values.real, pulse.values.imag][: 1 + np.iscomplexobj(pulse.values)]
        names = "time (s),value" if len(parts) == 1 else "time (s),real,imaginary"
        np.savetxt(
            stack.enter_context(atomic_write(pulse_path)),
            np.column_stack([pulse.times, *parts]),
            ["%.15g"] + ["%.9g"] * len(parts),
            ",",
            header=f"{FILTER_MARK}\n{names}" if has_filter else names,
        )

    limits = _ECHO_LIMITS if args.window else _PATH_LIMITS
    if args.json:
        files = {"pulse": str(pulse_path), "setup": str(output) if writes_setup else None}
        rest = {"includes_filter": has_filter, "limits": limits, "warnings": pulse.warnings}
        print(json.dumps(files | pulse.facts | rest))
        return
    print(f"wrote {pulse_path}: {pulse.summary}")
    if writes_setup:
        print(f"wrote {output}: the setup with this pulse")
    elif not (setup.pulse.file and setup.pulse.file.resolve() == pulse_path.resolve()):
        print(f'to use it, make `file = "{pulse_path.name}"` the only key of [pulse]')
    if has_filter and setup.filter and not writes_setup:
        print("the pulse includes the analog filter, so remove [filter] from the setup")
    print(textwrap.fill(limits, 96), *(f"warning: {text}" for text in pulse.warnings), sep="\n")


def _calibrated_keys(setup: Setup, pulse_path: Path, has_filter: bool) -> dict[str, Any]:
    keys = setup.model_dump(exclude_unset=True) | {"pulse": {"file": pulse_path}}
    if has_filter:
        keys.pop("filter", None)
        if not setup.sampler.is_complex:
            keys["sampler"].pop("center", None)  # it only placed the filter
    return keys


def _from_echo(setup: Setup, args: argparse.Namespace) -> _Pulse:
    source = open_full_rate(args.reference, setup, selection_of(args))
    signal = source.signal
    low, high = (source.position(time) for time in args.window)
    if not -1 < low < high <= signal.samples:
        raise InputError(
            f"--window: give two rising times in seconds within {signal.path}, which runs from "
            f"{signal.start:.6g} to {source.end:.6g} s"
        )
    first = int(np.ceil(low))
    count = min(int(high) + 1, signal.samples) - first
    if not _LEAST_WINDOW <= count <= MAX_ROWS:
        raise InputError(f"--window: holds {count} samples; give {_LEAST_WINDOW} to {MAX_ROWS}")
    windows = _windows(source, first, count, source.per_period(setup.period))
    anchor = int(np.argmax(np.linalg.norm(windows, axis=1))) if source.are_traces else 0
    echo = average_echo(windows, anchor)
    times = signal.start + (first + np.arange(count)) / source.rate
    peak = times[0] + echo.peak / source.rate
    warnings = list(signal.warnings)
    if echo.edge > _LOUD_EDGE:
        warnings.append(
            f"the window's ends reach {echo.edge:.0%} of its peak, so it cuts the echo short or "
            "holds mostly noise; widen or move it"
        )
    summary = (
        f"the echo that peaks at {quantity(peak, 's')}, averaged over {echo.averaged} period(s)"
    )
    zero = peak if args.delay is None else args.delay
    return _Pulse(
        times - zero, echo.values, summary, {"peak": peak, "periods": echo.averaged}, warnings
    )


def _windows(source: FullRate, first: int, count: int, per_period: float) -> np.ndarray:
    """The window of each trace, or of each period from the named one on, less the baseline."""
    signal, most = source.signal, max(1, _AVERAGED_SAMPLES // count)
    around = slice(max(0, first - 4 * count), first + 5 * count)
    if source.are_traces:
        traces = source.read(around, slice(0, most))
        return (traces[first - around.start :][:count] - _baseline(traces)).T
    baseline = _baseline(source.read(around, ALL))
    windows = []
    for position in first + per_period * np.arange(min(_AVERAGED_PERIODS, most)):
        if position + count > signal.samples:
            break
        start = max(0, int(position) - 128)
        values = source.read(slice(start, int(position) + count + 128), ALL)[:, 0] - baseline
        windows.append(interpolate(values, position - start, 1.0, count))
    return np.array(windows)


def _baseline(values: np.ndarray) -> np.ndarray:
    middle = np.median(values.real, axis=0)
    return middle + 1j * np.median(values.imag, axis=0) if np.iscomplexobj(values) else middle


def _from_path(setup: Setup, args: argparse.Namespace) -> _Pulse:
    try:
        capture = open_capture(args.reference, setup, selection_of(args))
    except RateAboveSetup:
        raise InputError(
            f"{args.reference}: its sample rate is above the setup's; for a full-rate recording, "
            "say where the echo is with --window FROM TO"
        ) from None
    mean, noise = _steady_period(capture)
    warnings = list(capture.warnings)
    if capture.is_codes and capture.peak >= 2 ** (capture.bits - 1) - 1:
        raise capture.signal.error("the ADC clipped, which distorts the pulse; lower the gain")

    has_pulse = setup.pulse.file is None or locate(setup.pulse.file).exists()
    is_nominal = has_pulse or (setup.filter is not None and setup.sampler.kind != "bandpass")
    if not has_pulse:
        flat = {
            "pulse": PulseTable(shape="dirac"),
            "filter": setup.filter or FilterTable(kind="ideal"),
        }
        setup = setup.model_copy(update=flat)
    made = pulse_from_path(
        load_front_end(setup), mean, noise, args.delay or 0.0, is_nominal=is_nominal
    )

    summary, facts = f"the response to one path, from {capture.periods} periods", {}
    if is_nominal:
        facts = {"latency": made.latency, "misfit": made.misfit}
        summary += f"\nagainst the nominal response: latency {quantity(made.latency, 's', 5)}"
        if made.scale and setup.filter and setup.filter.cutoff:
            facts["cutoff"] = made.scale * setup.filter.cutoff
            summary += f", cutoff {quantity(facts['cutoff'], 'Hz', 4)} ({made.scale - 1:+.1%})"
        summary += f", other differences {made.misfit:.2%}"
    else:
        warnings.append(
            "the setup has no nominal pulse or filter, so the response is taken to end at half "
            "the sample rate; aliases from beyond it will bias the delays"
        )
    if has_pulse and made.misfit > _POOR_FIT:
        warnings.append(
            f"the reference differs from the nominal response by {made.misfit:.0%}; "
            "make sure that it holds one path only"
        )
    return _Pulse(made.times, made.values, summary, {"periods": capture.periods, **facts}, warnings)


def _steady_period(capture: Capture) -> tuple[np.ndarray, float]:
    """The mean period and the variance of its samples, if the capture is of a static channel."""
    signal, periods = capture.signal, capture.periods
    if periods < 2 * _PIECES:
        raise signal.error(f"too short: {periods} periods; a reference needs {2 * _PIECES} or more")
    bounds = np.linspace(0, periods, _PIECES + 1).astype(int)
    means, scatter = [], 0.0
    for first, last in pairwise(bounds):
        total, power = np.zeros(signal.channels), 0.0
        for rows in spans(first, last, CHUNK_VALUES // signal.channels):
            chunk = capture.read(rows.start, rows.stop) / (capture.peak or 1.0)
            total, power = total + chunk.sum(axis=0), power + np.sum(np.abs(chunk) ** 2)
        means.append(total / (last - first))
        scatter += power - (last - first) * np.sum(np.abs(means[-1]) ** 2)
    mean = np.average(means, axis=0, weights=np.diff(bounds))
    noise = max(scatter, 0.0) / (periods - _PIECES) / periods  # of the mean, over a whole period
    energy = np.sum(np.abs(mean - mean.mean() * (signal.channels > 4)) ** 2)
    if energy <= 100 * noise + 1e-20:
        raise signal.error(
            "no steady pulse stands out: the reference must be one static, unmodulated path that "
            "repeats every period; check `period`, or record for longer"
        )
    # A change of gain alone does no harm.
    across = means - np.outer(means @ mean.conj(), mean) / np.vdot(mean, mean).real
    wander = np.mean(np.sum(np.abs(across) ** 2, axis=1))
    if wander > 4 * _PIECES * noise + 1e-4 * energy:
        raise signal.error(
            "the pulse moves or changes during the capture, so the reference is not static; "
            "run the transmitter and the ADC from one clock"
        )
    return mean, noise / signal.channels
