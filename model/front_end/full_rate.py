"""A full-rate recording, filtered and read between its samples in bounded memory.

A recording is the band-limited signal through its samples, so a period may be any number of
them, whole or not. It is filtered in the frequency domain, one segment at a time, and a chirp-z
transform reads each segment at the wanted instants.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, signal, special

from tauscope.model.errors import InputError

Support = tuple[float, float]  # the seconds between which a filter's impulse response lies

MAX_SEGMENT_SAMPLES = 1 << 25
LONG_SAMPLES = 1 << 19  # transforms of this length take about 100 MB between them
MARGIN_SAMPLES = 512
_SEGMENT_SAMPLES = 1 << 17
_FADE_SAMPLES = MARGIN_SAMPLES // 2  # a segment's ends fade, or they would ring into each other
# The filter before a lower rate, in cycles of that rate: flat to 1e-10 up to 0.35, and as far
# down at 0.5. Its response dies away within 100 samples.
_FLAT, _EDGE, _EDGE_WIDTH, _EDGE_SAMPLES = 0.35, 0.425, 0.016, 100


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
        low, high = int(positions.min()), int(positions.max()) + 1
        if high - low <= 2 * count:
            return self.read(low, high)[positions - low]
        runs = np.split(positions, np.flatnonzero(np.diff(positions) != 1) + 1)
        return np.concatenate([self.read(int(run[0]), int(run[-1]) + 1) for run in runs])


def affordable_per_period(recording: Recording, support: Support) -> float:
    """The samples a period at which one period with a filter's tails is not yet long."""
    tails = max(0.0, support[1]) + max(0.0, -support[0])
    return LONG_SAMPLES / (1 + tails * recording.rate / recording.per_period)


def narrowed(
    recording: Recording, support: Support, harmonic: int, reach: float
) -> Recording | None:
    """The band around a `harmonic` of the period, moved to 0 Hz and at a lower rate. It is as wide
    as is affordable, and `reach` harmonics each way at least. None where little would be saved."""
    wanted = max(affordable_per_period(recording, support), reach / _FLAT)
    if wanted > recording.per_period / 2:
        return None
    per_period = int(np.ceil(wanted))
    step = recording.per_period / per_period
    rate, length = recording.rate / step, max(int(LONG_SAMPLES / 2 / step), 4 * _EDGE_SAMPLES)

    @lru_cache(maxsize=2)
    def gains(size: int) -> np.ndarray:
        cycles = frequencies_of(size, recording.rate) / rate - harmonic / per_period
        edge = special.erfc((np.abs(cycles) - _EDGE) / _EDGE_WIDTH) / 2
        return np.where(np.abs(cycles) < 0.5, edge, 0.0)

    @lru_cache(maxsize=2 * LONG_SAMPLES // length)  # segments overlap, and would compute it again
    def block(number: int) -> np.ndarray:
        tails = (-_EDGE_SAMPLES / rate, _EDGE_SAMPLES / rate)
        points = np.arange(number * length, (number + 1) * length)
        values = filtered(
            recording, gains, tails, recording.origin + points[0] * step, step, length
        )
        return values * np.exp(-2j * np.pi * (harmonic * points % per_period) / per_period)

    def read(first: int, last: int) -> np.ndarray:
        blocks = [block(number) for number in range(first // length, -(-last // length))]
        return np.concatenate(blocks)[first % length :][: last - first]

    return Recording(read, recording.periods * per_period, rate, per_period)


def filtered(
    recording: Recording,
    gains: Callable[[int], np.ndarray],
    support: Support,
    first: float,
    step: float,
    count: int,
) -> np.ndarray:
    """At evenly spaced positions. `gains(size)` is the response at `frequencies_of` that size."""
    return np.concatenate([
        evaluate(spectrum * gains(len(spectrum)), position, step, points)
        for points, position, spectrum in segments(recording, support, first, step, count)
    ])  # fmt: skip


def segments(
    recording: Recording, support: Support, first: float, step: float, count: int, beyond: float = 0
) -> Iterator[tuple[int, float, np.ndarray]]:
    """For `count` evenly spaced positions and the `beyond` samples after each: how many of them a
    segment serves, where in it the first lies, and its spectrum."""
    before = int(max(0.0, support[1]) * recording.rate) + MARGIN_SAMPLES
    after = int(max(0.0, -support[0]) * recording.rate) + MARGIN_SAMPLES
    tails = before + after
    wanted = max(min(2 * tails, max(LONG_SAMPLES - tails, tails // 2)), _SEGMENT_SAMPLES)
    points = min(count, max(1, int(wanted / step)))
    size = before + int((points - 1) * step + beyond) + after
    if size > MAX_SEGMENT_SAMPLES:
        raise InputError(
            f"the filter's or the pulse's response spans {size} samples of the recording, and "
            f"the limit is {MAX_SEGMENT_SAMPLES}; check the sample rate, or record at a lower one"
        )
    size = fft.next_fast_len(size)
    for done in range(0, count, points):
        position = first + done * step
        start = int(position) - before
        values = faded(recording.extended(start, size))
        yield min(points, count - done), position - start, fft.fftshift(fft.fft(values))


def faded(values: np.ndarray, head: bool = True, tail: bool = True) -> np.ndarray:
    """In place, over the outer half of a margin."""
    fade = np.kaiser(_FADE_SAMPLES, 12).cumsum()
    fade /= fade[-1]
    if head:
        values[:_FADE_SAMPLES] *= fade[: len(values)]
    if tail:
        values[::-1][:_FADE_SAMPLES] *= fade[: len(values)]
    return values


def interpolate(values: np.ndarray, first: float, step: float, count: int) -> np.ndarray:
    """The band-limited signal through `values`, 0 beyond them, at evenly spaced positions."""
    if abs(step - 1) < 1e-12 and abs(first - round(first)) < 1e-6 and first > -0.5:
        taken = values[round(first) :][:count]
        return np.pad(taken, (0, count - len(taken)))
    reach = max(len(values), int(first + step * count)) - min(0, int(first))
    spectrum = fft.fftshift(fft.fft(values, fft.next_fast_len(reach + MARGIN_SAMPLES)))
    result = evaluate(spectrum, first, step, count)
    return result if np.iscomplexobj(values) else result.real


def frequencies_of(size: int, rate: float) -> np.ndarray:
    return (np.arange(size) - size // 2) * rate / size


def evaluate(spectrum: np.ndarray, first: float, step: float, count: int) -> np.ndarray:
    """The signal of a centred spectrum at the positions `first`, `first` + `step`, ..."""
    size, used = len(spectrum), np.flatnonzero(spectrum)
    if not len(used):
        return np.zeros(count, complex)
    low, bins = used[0] - size // 2, spectrum[used[0] : used[-1] + 1]
    turned = bins * np.exp(2j * np.pi * first / size * (low + np.arange(len(bins))))
    values = _zoom(len(bins), step / size, count)(turned)
    return values * np.exp(2j * np.pi * low * step / size * np.arange(count)) / size


@lru_cache(maxsize=3)
def _zoom(bins: int, cycles: float, count: int) -> signal.ZoomFFT:
    return signal.ZoomFFT(bins, [0.0, -cycles * count], count, fs=1.0)
