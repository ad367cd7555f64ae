"""Where one echo lies, in frequency and in time, as the ADC sees it."""

from dataclasses import dataclass

import numpy as np
from numpy import fft

from tauscope.model.core.profile import smoothed
from tauscope.model.errors import InputError
from tauscope.model.front_end import FrontEnd

_POINTS = 1 << 14
_BAND_FLOOR = 10 ** (-15 / 10)  # a Gaussian pulse keeps 92 % of its timing within this
_SMOOTHED = 0.15  # of the band: bridges the dips of a code, but not a burst's first null
_ALIAS_POWERS = (1e-3, 1e-2, 1e-1)  # over a band's own; the first that leaves enough is taken
_ALIAS_ZONES = 8
_LONG_PULSE = 12  # cells, from which a pulse is compressed before it is gated
_LEFT_OUT = 0.005  # the share of an echo's energy before its `start`, and after its `end`


@dataclass(frozen=True)
class Survey:
    """The usable band is `low` to `high` Hz after the mixer; a real low-pass one starts at
    -`high`. A path of no delay is heard from `start` to `end`, and around `middle`."""

    low: float
    high: float
    is_low_pass: bool
    start: float
    middle: float
    end: float

    @property
    def cell(self) -> float:
        return 1 / (self.high - self.low)

    @property
    def is_long(self) -> bool:
        return self.end - self.start > _LONG_PULSE * self.cell


def survey_of(front_end: FrontEnd) -> Survey:
    """Raises InputError if no band holds the pulse without its aliases."""
    is_real = not front_end.setup.sampler.is_complex
    low, high = _reach(front_end)
    for _ in range(2):  # a narrow pulse on a high carrier needs a second, closer look
        frequencies = np.linspace(max(low, 0) if is_real else low, high, _POINTS)
        power = np.abs(front_end.spectrum(frequencies)) ** 2
        if not power.max() > 0:
            raise InputError(
                "the pulse has no energy in the band that the front end passes; "
                "check `sampler.center`, `filter.cutoff` and the pulse's time unit (seconds)"
            )
        strong = _strong_run(frequencies, power)
        first, last = frequencies[[strong.start, strong.stop - 1]]
        margin = last - first + frequencies[1] - frequencies[0]
        low, high = first - margin, last + margin
    frequencies, power = frequencies[strong], power[strong]
    clean = _alias_free(front_end, frequencies, power)
    low, high = map(float, frequencies[[clean.start, clean.stop - 1]])
    is_low_pass = is_real and low == 0
    low = -high if is_low_pass else low
    return Survey(low, high, is_low_pass, *_extent(front_end, low, high))


def _reach(front_end: FrontEnd) -> tuple[float, float]:
    pulse, analog = front_end.pulse, front_end.filter
    reach = pulse.bandwidth * (2 if pulse.has_edges else 1)
    low, high = -reach - front_end.center, reach - front_end.center
    limit = 4 * analog.bandwidth if analog else np.inf
    if front_end.setup.sampler.is_complex:
        limit = min(limit, _ALIAS_ZONES * front_end.setup.sample_rate)
    return max(low, -limit), min(high, limit)


def _strong_run(frequencies: np.ndarray, power: np.ndarray) -> slice:
    # Of a real pulse's two mirror images, the one nearer 0 Hz, or else the positive one.
    span = frequencies[-1] - frequencies[0]
    favour = 1 - 0.1 * np.abs(frequencies - span / 100) / np.abs(frequencies).max()
    level = smoothed(power, _SMOOTHED * np.count_nonzero(power > _BAND_FLOOR * power.max()))
    return _run_around(level > _BAND_FLOOR * level.max(), int(np.argmax(level * favour)))


def _run_around(mask: np.ndarray, index: int) -> slice:
    ends = np.concatenate([[-1], np.flatnonzero(~mask), [len(mask)]])
    after = int(np.searchsorted(ends, index))
    return slice(int(ends[after - 1]) + 1, int(ends[after]))


def alias_power(front_end: FrontEnd, frequencies: np.ndarray) -> np.ndarray:
    """What the ADC folds onto these frequencies of a band."""
    rate = front_end.setup.sample_rate
    zones = np.arange(-_ALIAS_ZONES, _ALIAS_ZONES + 1)
    if not front_end.setup.sampler.is_complex:
        zones = np.union1d(zones, zones - round(2 * frequencies.mean() / rate))
    return np.sum(
        np.abs(front_end.spectrum(frequencies + rate * zones[zones != 0, None])) ** 2, axis=0
    )


def _alias_free(front_end: FrontEnd, frequencies: np.ndarray, power: np.ndarray) -> slice:
    rate, aliases = front_end.setup.sample_rate, alias_power(front_end, frequencies)
    own, other = (smoothed(each, _SMOOTHED * len(power) / 4) for each in (power, aliases))
    best = int(np.argmax(own / (other + _ALIAS_POWERS[0] * own.max())))
    runs = [
        _run_around(other <= limit * own, best)
        for limit in _ALIAS_POWERS
        if other[best] <= limit * own[best]
    ]
    if not runs or runs[-1].stop - runs[-1].start < 2:
        raise InputError(
            f"sampler.rate: at {rate:.6g} S/s the pulse's band, {frequencies[0]:.4g} to "
            f"{frequencies[-1]:.4g} Hz, aliases onto itself; sample faster, or filter before the "
            "ADC and describe that in [filter]"
        )
    widest = runs[-1].stop - runs[-1].start
    return next(run for run in runs if run.stop - run.start >= 0.8 * widest)


def _extent(front_end: FrontEnd, low: float, high: float) -> tuple[float, float, float]:
    """Of the part within the band, tapered so that the band's own edges do not ring."""
    analog, width = front_end.filter, high - low
    first, last = np.add(front_end.pulse.support, analog.support if analog else 0)
    length = 2 * (last - first) + 32 / width
    count = int(min(length * width, 1 << 20))
    spectrum = front_end.spectrum(low + (np.arange(count) + 0.5) * width / count)
    origin = (first + last - count / width) / 2
    turns = np.exp(2j * np.pi * np.arange(count) * width / count * origin)
    edge = np.minimum(np.arange(count) + 0.5, count - 0.5 - np.arange(count)) / count
    taper = np.sin(np.pi / 2 * np.minimum(edge / _SMOOTHED, 1)) ** 2
    energy = np.abs(fft.ifft(spectrum * turns * taper, 4 * count)) ** 2
    shares = (np.cumsum(energy) - energy / 2) / energy.sum()
    at = np.interp([_LEFT_OUT, 0.5, 1 - _LEFT_OUT], shares, np.arange(len(energy)))
    start, middle, end = origin + at / (4 * width)
    return float(start), float(middle), float(end)
