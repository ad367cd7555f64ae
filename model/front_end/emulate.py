"""The low-rate front end applied to a full-rate recording, or to a measured channel."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np
from numpy import fft

from tauscope.model.fast_length import fast_length
from tauscope.model.front_end.chain import FrontEnd
from tauscope.model.front_end.filters import Filter, Ideal, Measured
from tauscope.model.front_end.full_rate import (
    LONG_SAMPLES,
    Recording,
    affordable_per_period,
    evaluate,
    filtered,
    frequencies_of,
    interpolate,
    narrowed,
    segments,
)
from tauscope.model.front_end.pulses import Dirac

Gain = Callable[[np.ndarray], np.ndarray]

_PROFILE_POINTS = 2048
_PROFILE_PERIODS = 1024

__all__ = [
    "Recording",
    "emulate",
    "interpolate",
    "matched_filter",
    "share_outside",
    "steady_period",
    "swept_matched_filter",
]


def emulate(front_end: FrontEnd, recording: Recording) -> Iterator[np.ndarray]:
    """Chunks of (periods, channels), in the recording's own units."""
    sampler, period = front_end.setup.sampler, front_end.setup.period
    response = _realisable(front_end.filter)
    support = front_end.filter.support if front_end.filter else (0.0, 0.0)
    recording, lowered = _narrowed_to_filter(front_end, recording)
    mixer = np.exp(-2j * np.pi * (front_end.center - lowered) * front_end.offsets)
    mixer *= 2 if lowered and not sampler.is_complex else 1  # for the band below 0 Hz
    origin, per_period, periods = recording.origin, recording.per_period, recording.periods
    columns = list(zip(front_end.shifts, front_end.offsets / period * per_period, strict=True))

    @lru_cache(maxsize=4)
    def gains(size: int, shift: float) -> np.ndarray:
        return response(frequencies_of(size, recording.rate) + lowered - front_end.center - shift)

    def by_periods() -> Iterator[np.ndarray]:
        for count, at, spectrum in segments(
            recording, support, origin, per_period, periods, per_period
        ):
            if sampler.kind != "bandpass" and not sampler.offsets:
                step, points = per_period / sampler.channels, count * sampler.channels
                samples = evaluate(spectrum * gains(len(spectrum), 0.0), at, step, points)
                yield samples.reshape(count, -1)
            else:
                yield np.column_stack([
                    evaluate(spectrum * gains(len(spectrum), shift), at + offset, per_period, count)
                    for shift, offset in columns
                ])  # fmt: skip

    def by_samples() -> Iterator[np.ndarray]:
        def column(shift: float, offset: float) -> np.ndarray:
            own = partial(gains, shift=shift)
            return filtered(recording, own, support, origin + offset, per_period, periods)

        yield np.column_stack([column(*each) for each in columns])

    for samples in by_samples() if per_period > LONG_SAMPLES else by_periods():
        yield samples * mixer if sampler.is_complex else (samples * mixer).real


def _narrowed_to_filter(front_end: FrontEnd, recording: Recording) -> tuple[Recording, float]:
    """At a rate that the filter allows, if its own is wasteful; and the hertz it was lowered by."""
    analog, sampler, period = front_end.filter, front_end.setup.sampler, front_end.setup.period
    if analog is None:
        return recording, 0.0
    spread = np.ptp(front_end.shifts) / 2
    middle = front_end.center + front_end.shifts[0] + spread
    reach = analog.bandwidth + spread
    if not sampler.is_complex and sampler.center:
        passband = abs(sampler.center)
        if passband * period > affordable_per_period(recording, analog.support):
            middle, reach = passband, reach - passband
    harmonic = round(middle * period)
    narrow = narrowed(recording, analog.support, harmonic, reach * period + 1)
    return (narrow, harmonic / period) if narrow else (recording, 0.0)


def matched_filter(front_end: FrontEnd, recording: Recording) -> np.ndarray:
    """The full-rate matched filter's mean power, at even steps over one period."""
    start, stop = front_end.pulse.support
    support, reach = (-stop, -start), front_end.pulse.bandwidth * front_end.setup.period
    recording = narrowed(recording, support, 0, reach) or recording
    pool = int(np.ceil(2 * recording.per_period / _PROFILE_POINTS))
    points = pool * _PROFILE_POINTS if pool > 1 else max(512, int(2 * recording.per_period))
    periods = min(recording.periods, _PROFILE_PERIODS, max(1, (1 << 21) // points))

    @lru_cache(maxsize=1)
    def gains(size: int) -> np.ndarray:
        return _matched_gain(front_end, frequencies_of(size, recording.rate), recording.rate / 2)

    power, done, step = np.empty(periods * points, np.float64), 0, recording.per_period / points
    for count, at, spectrum in segments(recording, support, recording.origin, step, len(power)):
        values = evaluate(spectrum * gains(len(spectrum)), at, step, count)
        power[done : done + count], done = np.abs(values) ** 2, done + count
    power = power.reshape(periods, points).sum(axis=0) if periods > 1 else power
    return power.reshape(-1, pool).max(axis=1)


def steady_period(front_end: FrontEnd, channel: Measured) -> np.ndarray:
    """The samples of one period behind a channel with the given frequency response."""
    harmonics = front_end.harmonics
    gains = channel.response(harmonics / front_end.setup.period + front_end.center)
    samples = gains @ front_end.matrix(harmonics, 0.0)
    return samples if front_end.setup.sampler.is_complex else samples.real


def swept_matched_filter(front_end: FrontEnd, channel: Measured) -> np.ndarray:
    """As `matched_filter`, over the whole band of a measured channel."""
    period = front_end.setup.period
    last = min(int(channel.bandwidth * period), 1 << 20)
    frequencies = np.arange(-last, last + 1) / period
    spectrum = channel.response(frequencies) * front_end.pulse.spectrum(frequencies)
    spectrum *= _matched_gain(front_end, frequencies, channel.bandwidth)
    pool = len(spectrum) // _PROFILE_POINTS + 1
    return (np.abs(fft.ifft(spectrum, pool * _PROFILE_POINTS)) ** 2).reshape(-1, pool).max(axis=1)


def share_outside(front_end: FrontEnd, low: float, high: float) -> float:
    """The part of the energy at the ADC that comes from beyond `low` <= |f| <= `high`."""
    harmonics = front_end.harmonics
    energy = np.sum(np.abs(front_end.matrix(harmonics, 0.0)) ** 2, axis=1)
    frequencies = np.abs(harmonics / front_end.setup.period + front_end.center)
    outside = (frequencies < low * (1 - 1e-9)) | (frequencies > high * (1 + 1e-9))
    return float(energy[outside].sum() / energy.sum())


def _realisable(analog: Filter | None) -> Gain:
    """A brick wall has no end in time, so it is taken with the taper of its impulse response."""
    if analog is None:
        return lambda frequencies: np.ones(len(frequencies))
    if not isinstance(analog, Ideal):
        return analog.response
    reach = analog.support[1]
    rate = 2.5 * analog.bandwidth + 16 / reach
    times = np.arange(int(reach * rate) + 1) / rate
    size = fast_length(128 * len(times), real=True)
    impulse = analog.impulse(times)
    table = (2 * fft.rfft(impulse, size).real - impulse[0]) / rate  # the response is even
    table[np.abs(table) < 1e-9] = 0
    grid = fft.rfftfreq(size, 1 / rate)
    return lambda frequencies: np.interp(np.abs(frequencies), grid, table, right=0.0)


def _matched_gain(front_end: FrontEnd, frequencies: np.ndarray, edge: float) -> np.ndarray:
    pulse = front_end.pulse
    if isinstance(pulse, Dirac):  # it fills any band, whose edges would ring
        return np.cos(np.pi / 2 * np.clip(frequencies / edge, -1, 1)) ** 2
    gain = np.conj(pulse.spectrum(frequencies))
    on_carrier = abs(pulse.spectrum(np.zeros(1))[0]) < 0.3 * np.abs(gain).max()
    return gain * (frequencies > 0) if on_carrier and not pulse.is_complex else gain
