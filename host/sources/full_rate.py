"""A full-rate recording, as `emulate` and `calibrate` take it: continuous, or a set of traces."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tauscope.host.files.selection import Selection, channel_choices, open_selected
from tauscope.host.files.signal import ALL, Signal, describe, spans
from tauscope.host.files.time_axis import likely, round_rate
from tauscope.host.sources.levels import coding_of, measure
from tauscope.model.errors import InputError
from tauscope.model.front_end.full_rate import MARGIN_SAMPLES, Recording, faded, interpolate
from tauscope.model.setup import Setup

MAX_TRACE_SAMPLES = 1 << 22
_PIECE_SAMPLES = 1 << 16


@dataclass(frozen=True)
class FullRate:
    """`read(rows, columns)` gives signed floats. There is one column, or one for each trace."""

    signal: Signal
    rate: float
    read: Callable[[slice, slice], np.ndarray]
    are_traces: bool

    @property
    def end(self) -> float:
        return self.signal.start + self.signal.samples / self.rate

    @property
    def rate_doubt(self) -> float:
        """The relative error that rounded time stamps may leave. A round rate is exact."""
        is_round = float(f"{self.rate:.3e}") == round_rate(self.rate, 1e-14)
        return 0.0 if is_round else likely(self.signal.rate_error, self.signal.samples)

    def position(self, time: float) -> float:
        """Where a time on the file's own axis lies, in samples."""
        position = (time - self.signal.start) * self.rate
        return round(position) if abs(position - round(position)) < 1e-3 else position

    def per_period(self, period: float) -> float:
        """A whole number if rounded time stamps are all that keeps it from being one."""
        exact = period * self.rate
        doubt = self.rate_doubt + 1e-12
        return round(exact) if abs(exact - round(exact)) <= doubt * exact else exact


def open_full_rate(path: str, setup: Setup, selection: Selection) -> FullRate:
    signal = open_selected(path, selection, setup.sampler.is_complex)
    is_pair = signal.channels == 2 and not signal.is_complex and signal.format != "sigmf"
    # With a mixer in the setup, two real channels may as well be two inputs.
    if is_pair and not selection.traces and setup.sampler.is_complex and not setup.sampler.center:
        signal = signal.paired()
    if signal.channels > 1 and not selection.traces:
        raise signal.error(
            f"has {describe(signal)}; choose one with --channel {channel_choices(signal)}, or "
            "give --iq for I and Q, --traces for a period in each column, or --transpose"
        )
    if signal.is_complex and not setup.sampler.is_complex:
        raise signal.error('is complex and the setup has real samples; set `samples = "complex"`')
    signal.refuse_gap()
    if not signal.sample_rate:
        raise signal.error("does not say its sample rate; give --sample-rate in Hz")
    coding = coding_of(signal, measure(signal), setup.sampler.bits, selection.coding)
    return FullRate(
        signal,
        signal.sample_rate,
        lambda rows, columns: coding.decode(signal.read(rows, columns)),
        selection.traces,
    )


def periods_of(source: FullRate, period: float, start: float | None) -> Recording:
    """`start` is time 0 of a period on the file's axis; by default, the axis's own 0."""
    signal, per_period = source.signal, source.per_period(period)
    if start is not None and not signal.start - period < start < source.end:
        raise InputError(
            f"--start: {start:g} s lies outside {signal.path}, which runs from "
            f"{signal.start:.6g} to {source.end:.6g} s"
        )
    origin = source.position(start or 0.0)
    if source.are_traces:
        return _joined_traces(source, per_period, origin)
    if start is None or origin < 0:
        origin = (origin + 1e-3) % per_period - 1e-3
        # A recording of a single period is complete wherever it begins.
        if signal.samples - origin + 0.01 < per_period <= signal.samples + 0.01:
            origin -= per_period
    recording = Recording(
        lambda first, last: source.read(slice(first, last), ALL)[:, 0],
        signal.samples,
        per_period / period,
        per_period,
        origin,
    )
    if not recording.periods:
        raise signal.error(
            f"too short: it lasts {source.end - signal.start:.6g} s and a period is {period:g} s; "
            "check `period` and the sample rate, or give --traces to pad a single trace with zeros"
        )
    return recording


def _joined_traces(source: FullRate, per_period: float, origin: float) -> Recording:
    """One period of each trace, laid end to end. A trace that ends early is padded with zeros."""
    signal, length = source.signal, int(np.ceil(per_period - 1e-9))
    if max(signal.samples, length) > MAX_TRACE_SAMPLES:
        raise signal.error(
            f"a trace and a period have {MAX_TRACE_SAMPLES} samples at most; "
            "check `period` and the sample rate, or leave --traces out"
        )
    if not -per_period < origin < signal.samples:
        raise signal.error(
            f"its traces run from {signal.start:.6g} to {source.end:.6g} s; "
            "say where the period begins with --start"
        )

    step = per_period / length

    def piece(points: slice, traces: slice) -> np.ndarray:
        """Of some traces, end to end. Only the rows near these points are read."""
        first, count = origin + points.start * step, points.stop - points.start
        low = min(max(0, int(first) - MARGIN_SAMPLES), signal.samples)
        high = min(max(low, int(first + count * step) + MARGIN_SAMPLES), signal.samples)
        if high <= low:
            return np.zeros(count * (traces.stop - traces.start))
        return np.concatenate([
            interpolate(faded(trace, low > 0, high < signal.samples), first - low, step, count)
            for trace in source.read(slice(low, high), traces).T
        ])  # fmt: skip

    def read(first: int, last: int) -> np.ndarray:
        traces = slice(first // length, -(-last // length))
        if length <= _PIECE_SAMPLES:
            return piece(slice(0, length), traces)[first % length :][: last - first]
        return np.concatenate([
            piece(points, slice(trace, trace + 1))
            for trace in range(traces.start, traces.stop)
            for points in spans(
                max(0, first - trace * length), min(length, last - trace * length), _PIECE_SAMPLES
            )
        ])  # fmt: skip

    rate = source.rate * length / per_period
    return Recording(read, signal.channels * length, rate, length)
