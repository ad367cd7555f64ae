"""The low-rate front end applied to a full-rate recording, or to a measured channel.

A recording is the band-limited signal through its samples, so a period may be any number of
them, whole or not. It is filtered in the frequency domain, one segment at a time, and a chirp-z
transform reads each segment at the ADC's sampling instants.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, signal

from tauscope.model.errors import InputError
from tauscope.model.front_end.chain import FrontEnd
from tauscope.model.front_end.filters import Filter, Ideal, Measured
from tauscope.model.front_end.pulses import Dirac

Gain = Callable[[np.ndarray], np.ndarray]

MAX_SEGMENT_SAMPLES = 1 << 25
_SEGMENT_SAMPLES = 1 << 17
_FADE_SAMPLES = 256  # a segment's ends fade, so that its two ends do not ring into each other
_PROFILE_POINTS = 2048
_PROFILE_PERIODS = 1024


@dataclass(frozen=True)
class Recording:
    """`read(first, last)` gives samples. Period 0 begins at the sample position `origin`."""

    read: Callable[[int, int], np.ndarray]
    samples: int
    rate: float
    per_period: float
    origin: float = 0.0

    @property
    def periods(self) -> int:
        return max(0, int((self.samples - self.origin + 0.01) / self.per_period))

    def extended(self, first: int, count: int) -> np.ndarray:
        """Samples from anywhere. Beyond its ends the recording goes on as its end periods do."""
        turns = np.arange(1, max(1, min(self.periods, 64)) + 1) * self.per_period
        lag = min(round(turns[np.argmin(np.abs(turns - np.rint(turns)).round(6))]), self.samples)
        positions = np.arange(first, first + count)
        positions = np.where(positions < 0, positions % lag, positions)
        beyond = self.samples - lag + (positions - self.samples) % lag
        positions = np.where(positions >= self.samples, beyond, positions)
        low = int(positions.min())
        return self.read(low, int(positions.max()) + 1)[positions - low]


def emulate(front_end: FrontEnd, recording: Recording) -> Iterator[np.ndarray]:
    """Chunks of (periods, channels), in the recording's own units."""
    sampler, period = front_end.setup.sampler, front_end.setup.period
    response = _realisable(front_end.filter)
    support = front_end.filter.support if front_end.filter else (0.0, 0.0)
    mixer = np.exp(-2j * np.pi * front_end.center * front_end.offsets)
    is_even = sampler.kind != "bandpass" and not sampler.offsets

    @lru_cache(maxsize=4)
    def gains(size: int, shift: float) -> np.ndarray:
        return response(_frequencies(size, recording.rate) - front_end.center - shift)

    for periods, position, spectrum in _segments(recording, support, recording.periods):
        if is_even:
            step, count = recording.per_period / sampler.channels, periods * sampler.channels
            samples = _evaluate(spectrum * gains(len(spectrum), 0.0), position, step, count)
            samples = samples.reshape(periods, -1)
        else:
            columns = [
                _evaluate(
                    spectrum * gains(len(spectrum), shift),
                    position + offset / period * recording.per_period,
                    recording.per_period,
                    periods,
                )
                for shift, offset in zip(front_end.shifts, front_end.offsets, strict=True)
            ]
            samples = np.column_stack(columns)
        yield samples * mixer if sampler.is_complex else samples.real


def matched_filter(front_end: FrontEnd, recording: Recording) -> np.ndarray:
    """The full-rate matched filter's mean power, at even steps over one period."""
    pool = int(np.ceil(2 * recording.per_period / _PROFILE_POINTS))
    points = pool * _PROFILE_POINTS if pool > 1 else max(512, int(2 * recording.per_period))
    periods = min(recording.periods, _PROFILE_PERIODS, max(1, (1 << 21) // points))
    start, stop = front_end.pulse.support
    power = np.zeros(points)
    for count, position, spectrum in _segments(recording, (-stop, -start), periods):
        frequencies = _frequencies(len(spectrum), recording.rate)
        spectrum = spectrum * _matched_gain(front_end, frequencies, recording.rate / 2)
        values = _evaluate(spectrum, position, recording.per_period / points, count * points)
        power += np.sum(np.abs(values.reshape(count, points)) ** 2, axis=0)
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


def interpolate(values: np.ndarray, first: float, step: float, count: int) -> np.ndarray:
    """The band-limited signal through `values`, 0 beyond them, at evenly spaced positions."""
    if abs(step - 1) < 1e-12 and abs(first - round(first)) < 1e-6 and first > -0.5:
        taken = values[round(first) :][:count]
        return np.pad(taken, (0, count - len(taken)))
    reach = max(len(values), int(first + step * count)) - min(0, int(first))
    spectrum = fft.fftshift(fft.fft(values, fft.next_fast_len(reach + 2 * _FADE_SAMPLES)))
    result = _evaluate(spectrum, first, step, count)
    return result if np.iscomplexobj(values) else result.real


def _segments(
    recording: Recording, support: tuple[float, float], periods: int
) -> Iterator[tuple[int, float, np.ndarray]]:
    """Whole periods, the position where the first begins, and the spectrum, with margins for a
    filter whose impulse response lies in `support`."""
    before = int(max(0.0, support[1]) * recording.rate) + 2 * _FADE_SAMPLES
    after = int(max(0.0, -support[0]) * recording.rate) + 2 * _FADE_SAMPLES
    wanted = max(min(2 * (before + after), 1 << 22), _SEGMENT_SAMPLES)
    step = min(periods, max(1, int(wanted / recording.per_period)))
    size = before + int(step * recording.per_period) + after
    if size > MAX_SEGMENT_SAMPLES:
        raise InputError(
            f"one period with the tails of its filter spans {size} samples of the recording, and "
            f"the limit is {MAX_SEGMENT_SAMPLES}; check the sample rate, or record at a lower one"
        )
    size = fft.next_fast_len(size)
    fade = np.kaiser(_FADE_SAMPLES, 12).cumsum()
    fade /= fade[-1]
    for first in range(0, periods, step):
        position = recording.origin + first * recording.per_period
        start = int(position) - before
        values = recording.extended(start, size)
        values[:_FADE_SAMPLES] *= fade
        values[-_FADE_SAMPLES:] *= fade[::-1]
        yield min(step, periods - first), position - start, fft.fftshift(fft.fft(values))


def _frequencies(size: int, rate: float) -> np.ndarray:
    return (np.arange(size) - size // 2) * rate / size


def _evaluate(spectrum: np.ndarray, first: float, step: float, count: int) -> np.ndarray:
    """The signal of a centred spectrum at the positions `first`, `first` + `step`, ..."""
    size, used = len(spectrum), np.flatnonzero(spectrum)
    if not len(used):
        return np.zeros(count, complex)
    low, bins = used[0] - size // 2, spectrum[used[0] : used[-1] + 1]
    turned = bins * np.exp(2j * np.pi * first / size * (low + np.arange(len(bins))))
    values = _zoom(len(bins), step / size, count)(turned)
    return values * np.exp(2j * np.pi * low * step / size * np.arange(count)) / size


@lru_cache(maxsize=4)
def _zoom(bins: int, cycles: float, count: int) -> signal.ZoomFFT:
    return signal.ZoomFFT(bins, [0.0, -cycles * count], count, fs=1.0)


def _realisable(analog: Filter | None) -> Gain:
    """A brick wall has no end in time, so it is taken with the taper of its impulse response."""
    if analog is None:
        return lambda frequencies: np.ones(len(frequencies))
    if not isinstance(analog, Ideal):
        return analog.response
    reach = analog.support[1]
    rate = 2.5 * analog.bandwidth + 16 / reach
    times = np.arange(int(reach * rate) + 1) / rate
    size = fft.next_fast_len(128 * len(times), real=True)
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
