"""A pulse from a reference recording: what `calibrate` reads, checks and says of it."""

from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np
from scipy.signal import resample

from tauscope.host.calibration.first_setup import LEAST_ECHO, Times, between, echo_notices
from tauscope.host.calibration.sample_shots import baseline, open_recording, rails_in
from tauscope.host.files.formats import locate
from tauscope.host.files.pulse import MAX_ROWS
from tauscope.host.files.selection import Selection, open_selected
from tauscope.host.files.signal import ALL, CHUNK_VALUES, spans
from tauscope.host.load import load_front_end
from tauscope.host.sources.capture import Capture, RateAboveSetup, open_capture
from tauscope.host.sources.full_rate import FullRate, open_full_rate
from tauscope.model.calibration.response import Echo, average_echo, pulse_from_path
from tauscope.model.errors import InputError
from tauscope.model.front_end.emulate import interpolate
from tauscope.model.notices import Notice, notice
from tauscope.model.prefixes import quantity
from tauscope.model.setup import FilterTable, PulseTable, Setup
from tauscope.model.window.spectra import clipped_parts

_AVERAGED_PERIODS = 256
_AVERAGED_SAMPLES = 1 << 22
_PIECES = 8
_POOR_FIT = 0.1
_SAME_RATE = 1e-4


@dataclass(frozen=True, eq=False)
class MeasuredPulse:
    """`noise` is the RMS left in each value. `facts` are keys of the JSON."""

    times: np.ndarray
    values: np.ndarray
    noise: float
    has_filter: bool
    summary: str
    facts: dict[str, Any]
    notices: list[Notice]


def from_shots(
    setup: Setup, reference: str, selection: Selection, delay: float | None
) -> MeasuredPulse:
    """The cleanest echo within a windowed setup's window."""
    is_pair = setup.sampler.is_complex and not selection.traces
    is_pair = is_pair and open_selected(reference, selection).channels == 2
    selection = replace(selection, iq=selection.iq or is_pair)
    recording = open_recording(reference, selection, setup.sampler.bits, setup.sample_rate)
    if recording.signal.is_complex and not setup.sampler.is_complex:
        raise recording.signal.error(
            'is complex and the setup has real samples; set `samples = "complex"`'
        )
    period = setup.period if setup.is_periodic and not recording.are_traces else None
    if period and recording.signal.samples < period * recording.rate:
        period = None
    shots = recording.shots(period, selection.start or 0.0)
    within = shots.span(setup.window, period) if setup.timing.window else (0, shots.length)
    try:
        cut = shots.layout.cleanest_echo(within)
    except InputError as error:
        raise recording.signal.error(
            f"{error} from {between(setup.window, 's')}; say where one is with --window FROM TO"
        ) from None
    echo, first = shots.layout.echo(cut), shots.time(cut.span[0])
    if period:
        first -= period * round((first - sum(setup.window) / 2) / period)
    doubts = echo_notices(echo, len(shots.layout.shots), shots.layout.is_clipped(cut), "--window")
    notices = [*recording.signal.notices, *doubts]
    return _cut_pulse(setup, echo, first, recording.rate, delay, notices)


def from_echo(
    setup: Setup, reference: str, selection: Selection, window: Times, delay: float | None
) -> MeasuredPulse:
    """The echo within `window`, on the recording's own time axis."""
    if setup.is_windowed and not open_selected(reference, selection).sample_rate:
        selection = replace(selection, sample_rate=setup.sample_rate)
    source = open_full_rate(reference, setup, selection)
    signal = source.signal
    low, high = (source.position(time) for time in window)
    if not -1 < low < high <= signal.samples:
        raise InputError(
            f"--window: give two rising times in seconds within {signal.path}, which runs from "
            f"{signal.start:.6g} to {source.end:.6g} s"
        )
    first = int(np.ceil(low))
    count = min(int(high) + 1, signal.samples) - first
    if not LEAST_ECHO <= count <= MAX_ROWS:
        raise InputError(f"--window: holds {count} samples; give {LEAST_ECHO} to {MAX_ROWS}")
    per_period = source.per_period(setup.period) if setup.is_periodic else signal.samples
    windows = _windows(source, first, count, per_period)
    anchor = int(np.argmax(np.linalg.norm(windows, axis=1))) if source.are_traces else 0
    around = source.read(_around(first, count), slice(anchor, anchor + 1))[:, 0]
    echo = average_echo(windows, anchor, around - baseline(around))
    own = source.read(slice(first, first + count), slice(anchor, anchor + 1))
    is_clipped = bool(clipped_parts(own, rails_in(signal, selection, setup.sampler.bits)).any())
    doubts = echo_notices(echo, len(windows), is_clipped, "--window")
    start = signal.start + first / source.rate
    return _cut_pulse(setup, echo, start, source.rate, delay, [*signal.notices, *doubts])


def _cut_pulse(
    setup: Setup, echo: Echo, start: float, rate: float, delay: float | None, notices: list[Notice]
) -> MeasuredPulse:
    """A windowed setup's own samples have passed its mixer and its filter."""
    peak, values, noise = start + echo.peak / rate, echo.values, echo.noise
    is_own = setup.is_windowed and abs(rate / setup.sample_rate - 1) < _SAME_RATE
    center = setup.sampler.center if is_own and np.iscomplexobj(values) else None
    finer = ceil(2.5 * abs(center) / rate + 1.5) if center else 1
    if finer * len(values) > MAX_ROWS:
        raise InputError(
            f"on its carrier the pulse would have more than {MAX_ROWS} samples; describe it at "
            "baseband and remove `sampler.center`"
        )
    zero = peak if delay is None else delay
    times = start - zero + np.arange(finer * len(values)) / (finer * rate)
    if center:
        values = resample(values, len(times)) * np.exp(2j * np.pi * center * times)
    summary = (
        f"the echo that peaks at {quantity(peak, 's')}, averaged over {echo.averaged} period(s)"
    )
    facts, has_filter = {"peak": peak, "periods": echo.averaged}, is_own and bool(setup.filter)
    return MeasuredPulse(times, values, noise * finer**0.5, has_filter, summary, facts, notices)


def _around(first: int, count: int) -> slice:
    return slice(max(0, first - 4 * count), first + 5 * count)


def _windows(source: FullRate, first: int, count: int, per_period: float) -> np.ndarray:
    """The window of each trace, or of each period from the named one on, less the baseline."""
    signal, most = source.signal, max(1, _AVERAGED_SAMPLES // count)
    around = _around(first, count)
    if source.are_traces:
        traces = source.read(around, slice(0, most))
        return (traces[first - around.start :][:count] - baseline(traces)).T
    offset = baseline(source.read(around, ALL))
    windows = []
    for position in first + per_period * np.arange(min(_AVERAGED_PERIODS, most)):
        if position + count > signal.samples:
            break
        start = max(0, int(position) - 128)
        values = source.read(slice(start, int(position) + count + 128), ALL)[:, 0] - offset
        windows.append(interpolate(values, position - start, 1.0, count))
    return np.array(windows)


def from_path(setup: Setup, reference: str, selection: Selection, delay: float) -> MeasuredPulse:
    """The response to one static path, behind the low-rate front end."""
    try:
        capture = open_capture(reference, setup, selection)
    except RateAboveSetup:
        raise InputError(
            f"{reference}: its sample rate is above the setup's; for a full-rate recording, "
            "say where the echo is with --window FROM TO"
        ) from None
    mean, noise = _steady_period(capture)
    notices = list(capture.notices)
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
    made = pulse_from_path(load_front_end(setup), mean, noise, delay, is_nominal=is_nominal)

    summary, facts = f"the response to one path, from {capture.periods} periods", {}
    if is_nominal:
        facts = {"latency": made.latency, "misfit": made.misfit}
        summary += f"\nagainst the nominal response: latency {quantity(made.latency, 's', 5)}"
        if made.scale and setup.filter and setup.filter.cutoff:
            facts["cutoff"] = made.scale * setup.filter.cutoff
            summary += f", cutoff {quantity(facts['cutoff'], 'Hz', 4)} ({made.scale - 1:+.1%})"
        summary += f", other differences {made.misfit:.2%}"
    else:
        notices.append(notice("no-nominal-response"))
    if has_pulse and made.misfit > _POOR_FIT:
        notices.append(notice("reference-differs", share=made.misfit))
    has_filter, facts = setup.sampler.kind != "bandpass", {"periods": capture.periods, **facts}
    return MeasuredPulse(made.times, made.values, made.noise, has_filter, summary, facts, notices)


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
