"""`tauscope emulate`: what the low-rate front end would have sampled."""

import argparse
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tauscope.host.commands.arguments import (
    add_output_arguments,
    count,
    finite,
    input_files,
)
from tauscope.host.commands.file_arguments import (
    add_file_arguments,
    add_traces_argument,
    selection_of,
)
from tauscope.host.files.formats import locate, sweep_in
from tauscope.host.files.sweeps.sweep import Sweep
from tauscope.host.files.writers import Output
from tauscope.host.load import load_front_end, load_setup
from tauscope.host.sources.capture import capture_contents, written
from tauscope.host.sources.full_rate import open_full_rate, periods_of
from tauscope.model.errors import InputError
from tauscope.model.front_end import FrontEnd, emulate
from tauscope.model.notices import Notice, notice, notice_keys
from tauscope.model.prefixes import quantity
from tauscope.model.sweep.channel import Channel

_SWEEP_PERIODS = 256
_MAX_REPEATED_SAMPLES = 1 << 26
_MISSING_ENERGY = 0.01  # a share of the energy that a recording's band may leave out
_SLIP = 1e-3  # periods, over the whole recording
_PROFILE_FLOOR = 1e-8
_CHECK_RATE = (
    "check the sample rate and `sampler.center`, which counts from the centre of an I/Q recording"
)
_MOST_ADVISED_CHANNELS = 63


@dataclass
class _Emulated:
    chunks: Iterator[np.ndarray]
    periods: int
    rate: float
    profile: np.ndarray
    notices: list[Notice]
    notes: dict[str, Any] = field(default_factory=dict)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("setup", metavar="SETUP", help="the setup file")
    parser.add_argument(
        "recording", metavar="RECORDING", help="a full-rate recording, or a sweep over frequency"
    )
    add_output_arguments(parser)
    parser.add_argument(
        "--start",
        type=finite,
        metavar="SECONDS",
        help="where the first period begins on the file's time axis (default: its time 0)",
    )
    add_traces_argument(parser)
    parser.add_argument(
        "--repeat", type=count, metavar="N", help="play a short recording N times over"
    )
    add_file_arguments(parser)


def run(args: argparse.Namespace) -> None:
    setup = load_setup(args.setup)
    output = Output(args.output, input_files(setup, args))
    front_end, path = load_front_end(setup), locate(args.recording)
    sweep = sweep_in(path, selection_of(args))
    is_sweep = sweep is not None
    made = _from_sweep(front_end, sweep, args) if sweep else _from_recording(front_end, args)
    chunks, repeat = made.chunks, args.repeat or (_SWEEP_PERIODS if is_sweep else 1)
    if repeat > 1:
        if made.periods * repeat * setup.sampler.channels > _MAX_REPEATED_SAMPLES:
            raise InputError(f"--repeat: {_MAX_REPEATED_SAMPLES} samples at most; repeat less")
        chunks = iter([np.tile(np.vstack(list(chunks)), (repeat, 1))])
        if not is_sweep:
            made.notices.append(notice("repeated", times=repeat))
    periods = made.periods * repeat
    contents = capture_contents(setup, periods, is_codes=False)
    levels = np.maximum(made.profile / (made.profile.max() or 1.0), _PROFILE_FLOOR)
    notes = made.notes | {
        "period": setup.period,
        "matched_filter": (10 * np.log10(levels)).round(2).tolist(),
        **notice_keys(made.notices),
    }
    output.write(contents, chunks, notes)

    facts, sentence = written(output, contents, periods)
    notices = list(made.notices)
    if periods < 2:
        notices.append(notice("one-period"))
    if args.json:
        print(json.dumps({**facts, "recording_rate": made.rate, **notice_keys(notices)}))
        return
    print(sentence)
    numbers = setup.sample_rate * (2 if setup.sampler.is_complex else 1)
    print(
        f"the {'sweep' if is_sweep else 'recording'} takes {quantity(made.rate, 'S/s', 4)}, "
        f"{made.rate / numbers:.3g} times as many, counting I and Q apart"
    )
    print(*(f"{each}\n" for each in notices), sep="", end="")


def _from_recording(front_end: FrontEnd, args: argparse.Namespace) -> _Emulated:
    setup = front_end.setup
    source = open_full_rate(args.recording, setup, selection_of(args))
    signal = source.signal
    advice = _CHECK_RATE + signal.unit_advice
    notices = [
        *signal.notices,
        *_band_notices(front_end, signal.path, 0, source.rate / 2, advice),
    ]
    recording = periods_of(source, setup.period, args.start)
    slip = source.rate_doubt * recording.periods * (recording.per_period % 1 != 0)
    if signal.times and not source.are_traces and slip > _SLIP:
        notices.append(notice("coarse-stamps", rate=source.rate, ppm=1e6 * source.rate_doubt))
    is_folded = recording.periods > 1 or recording.origin < -1
    if (args.repeat or 1) > 1 and is_folded and not source.are_traces:
        notices.append(
            notice(
                "folded", end=quantity(source.end, "s", 4), period=quantity(setup.period, "s", 4)
            )
        )
    notes = {}
    if signal.notes.get("period") == setup.period and "delays" in signal.notes:
        delays = (np.array(signal.notes["delays"]) - (args.start or 0.0)) % setup.period
        notes["delays"] = sorted(delays.tolist())
    return _Emulated(
        emulate.emulate(front_end, recording),
        recording.periods,
        source.rate * (2 if signal.is_complex else 1),
        emulate.matched_filter(front_end, recording),
        notices,
        notes,
    )


def _from_sweep(front_end: FrontEnd, sweep: Sweep, args: argparse.Namespace) -> _Emulated:
    path = sweep.path
    if args.traces or args.sample_rate or args.where or (args.channel and not sweep.packets):
        raise InputError(f"{path}: a sweep takes only --variable, --start and --repeat")
    sweep = sweep.chosen(args.variable, selection_of(args)) if sweep.packets else sweep
    (frequencies, values), period = sweep.known(args.variable), front_end.setup.period
    channel = Channel(frequencies, values * np.exp(2j * np.pi * frequencies * (args.start or 0.0)))
    reaches_zero = channel.response(np.zeros(1))[0] != 0
    low, high = 0 if reaches_zero else frequencies[0], frequencies[-1]
    advice = _band_that_fits(low, high, period)
    notices = [*sweep.notices, *_band_notices(front_end, path, low, high, advice)]
    if (step := np.diff(frequencies).max()) > 1.001 / period:
        notices.append(
            notice("sweep-steps", step=quantity(step, "Hz", 3), reach=quantity(1 / step, "s", 3))
        )
    elif (latest := channel.latest_echo) > period:
        reach, period_text = quantity(latest, "s", 4), quantity(period, "s", 4)
        notices.append(notice("echo-folded", delay=reach, period=period_text))
    return _Emulated(
        iter([emulate.steady_period(front_end, channel)[None]]),
        1,
        2 * (high - low),
        emulate.swept_matched_filter(front_end, channel),
        notices,
    )


def _band_that_fits(low: float, high: float, period: float) -> str:
    """The keys of a setup whose bands, 1 / period apart, all lie within a sweep."""
    first, last = math.ceil(low * period - 1e-6), math.floor(high * period + 1e-6)
    reach = min((last - first) // 2 if low else last, _MOST_ADVISED_CHANNELS // 2)
    if reach < 2:
        return (
            f"it is too narrow for this period, so raise `period` to {6 / (high - low):.2g} or more"
        )
    keys = f"`channels = {2 * reach + 1}`"
    if low:
        keys = f'`samples = "complex"`, `center = {(first + last) // 2 / period:.10g}` and {keys}'
    return f"with an ideal [filter], the band that fits it is {keys} in [sampler]"


def _band_notices(
    front_end: FrontEnd, path: Path, low: float, high: float, advice: str
) -> list[Notice]:
    share = emulate.share_outside(front_end, low, high)
    ends = {"low": quantity(low, "Hz", 4), "high": quantity(high, "Hz", 4)}
    doubt = notice("band-not-covered", path=path, share=share, advice=advice, **ends)
    if share > 0.5:
        raise InputError(doubt.text)
    return [doubt] if share > _MISSING_ENERGY else []
