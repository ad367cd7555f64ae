"""The compressed pulse's power along a stretch of samples, and the first path in it."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy import fft

from tauscope.model.core.profile import POINTS_A_CELL, noise_floor, over_floor, peaks_of, placed
from tauscope.model.fast_length import fast_length
from tauscope.model.tracking.tracks import after_longest_silence
from tauscope.model.window.design import WindowDesign

_WEAKEST = 10 ** (-25 / 10)  # of the strongest peak; a loudspeaker's distortion lies just below
_EVENED = 0.03  # bands above this share of the strongest are made equal, which lowers sidelobes
_MAIN_LOBE = 2.5  # cells on either side
_OVER_SIDELOBES = 4
_TRAILING = 6  # cells, up to which a peak's own tail is looked for
_SMEARED = 0.01  # of a main lobe's energy in that tail: a loudspeaker has reshaped the pulse
# Such a peak has precursors too. They stay under a quarter of it, and fall with the square of the
# distance from so many cells on, as the sidelobes of a spectrum with a sharp edge do.
_PRECURSORS, _PRECURSOR_CELLS = 0.25, 8
_PATTERN = 16  # cells on either side, by which a peak is known again
_RIVAL = 0.1  # of the strongest peak
_FALSE_PEAK = 1e-4  # the chance that noise alone makes a peak in the whole stretch


@dataclass(frozen=True)
class Peak:
    """`position` is the path's time 0, in samples. A guess has a rival for being the first."""

    position: float
    power: float
    is_guess: bool = False


@dataclass(frozen=True, eq=False)
class Envelope:
    """`power` of a path whose time 0 lies at sample `start`, and then every `step` samples.

    Peaks count from `floor` times the strongest up. A real envelope's noise has longer tails.
    """

    power: np.ndarray
    start: float
    step: float
    floor: float
    is_real: bool

    @property
    def end(self) -> float:
        return self.start + len(self.power) * self.step

    def between(self, low: float, high: float) -> "Envelope":
        first, last = (max(ceil((at - self.start) / self.step), 0) for at in (low, high))
        start = self.start + first * self.step
        return Envelope(self.power[first:last], start, self.step, self.floor, self.is_real)

    def peak_near(self, position: float) -> Peak | None:
        """The one within a cell."""
        first = max(round((position - self.start) / self.step) - POINTS_A_CELL, 0)
        near = self.power[first : first + 2 * POINTS_A_CELL + 1]
        index = int(near.argmax()) if len(near) else 0
        return self._peak(first + index) if 0 < index < len(near) - 1 else None

    def noise_limit(self) -> float:
        """The power that noise stays below. Echoes are few, so the median is noise."""
        parts, cells = 2 - self.is_real, self.power[::POINTS_A_CELL]
        return noise_floor(cells, parts, 0.5) * over_floor(len(self.power), parts, _FALSE_PEAK)

    def peak_like(self, peak: Peak, other: "Envelope", around: float) -> Peak | None:
        """The one near that position whose surroundings look most like `peak`'s in the `other`."""
        reach = _PATTERN * POINTS_A_CELL
        pattern, here = other._sizes(peak.position, reach), self._sizes(around, 2 * reach)
        shift = int(np.correlate(here, pattern).argmax()) - reach
        return self.peak_near(around + shift * self.step)

    def lag_behind(self, other: "Envelope") -> float:
        """The samples after which the `other`'s whole pattern comes again in this one."""
        points = min(len(self.power), len(other.power))
        own, earlier = (fft.rfft(each.power[:points]) for each in (self, other))
        lag = (fft.irfft(own * earlier.conj(), points).argmax() + points // 2) % points
        return self.start - other.start + (lag - points // 2) * self.step

    def highest(self) -> Peak:
        return self._peak(int(self.power.argmax()), is_guess=True)

    def first_peak(self, *, is_period: bool) -> Peak | None:
        """The earliest, or around a period the one after the longest silence."""
        power, points = self.power, len(self.power)
        peaks = self._without_precursors(
            peaks_of(power, max(self.noise_limit(), self.floor * power.max()))
        )
        if not len(peaks):
            return None
        if not is_period:
            return self._peak(int(peaks[0]))
        first, is_guess = after_longest_silence(peaks, power[peaks], points)
        silence, strongest = 1 - np.ptp((peaks - peaks[first]) % points) / points, power.argmax()
        rivals = peaks[power[peaks] > _RIVAL * power[strongest]]
        if silence > 1 / 2 or (silence > 1 / 3 and peaks[first] in rivals):
            return self._peak(int(peaks[first]), is_guess)
        # A hall's echoes of earlier pings fill the period, and leave their gaps by chance.
        return self._peak(int(strongest), bool(np.any((rivals - strongest) % points > points / 2)))

    def _without_precursors(self, peaks: np.ndarray) -> np.ndarray:
        """Takes them highest first, and leaves them in the order of time."""
        power, lobe = self.power, round(_MAIN_LOBE * POINTS_A_CELL)
        high = peaks[: 2 * _PATTERN, None]
        around = np.take(power, high + np.arange(-lobe, _TRAILING * POINTS_A_CELL), mode="wrap")
        high = high[around[:, 2 * lobe :].sum(1) > _SMEARED * around[:, : 2 * lobe].sum(1)]
        cells = ((high - peaks - 1) % len(power) + 1) / POINTS_A_CELL
        shade = _PRECURSORS * power[high] / np.maximum(cells / _PRECURSOR_CELLS, 1) ** 2
        return np.sort(peaks[power[peaks] > shade.max(axis=0, initial=0)])

    def _sizes(self, position: float, reach: int) -> np.ndarray:
        points = round((position - self.start) / self.step) + np.arange(-reach, reach + 1)
        return np.sqrt(np.take(self.power, points, mode="wrap"))

    def _peak(self, index: int, is_guess: bool = False) -> Peak:
        place = float(placed(self.power, np.array([index]))[0])
        return Peak(self.start + place * self.step, float(self.power[index]), is_guess)


class EnvelopeFilter:
    """Gives envelopes that span `span` samples or more, from `samples` that begin `lead` before."""

    def __init__(self, design: WindowDesign, span: float) -> None:
        survey, rate = design.survey, design.setup.sample_rate
        self.cell = survey.cell * rate
        around = 4 * _MAIN_LOBE * self.cell + (survey.end - survey.start) * rate / 4
        self.lead = ceil(around - survey.start * rate)
        self._tail = ceil(around + survey.end * rate)
        self.samples = fast_length(ceil(span + 2 * self.cell) + self.lead + self._tail, True)
        length = self.samples / rate
        bands = np.arange(ceil(survey.low * length), int(survey.high * length) + 1)
        spectrum = design.front_end.spectrum(bands / length)
        spectrum = spectrum / np.abs(spectrum).max()
        taper = np.hanning(len(bands) + 2)[1:-1]
        self._weights = taper * spectrum.conj() / (np.abs(spectrum) ** 2 + _EVENED)
        self._bins, self._is_real = bands % self.samples, survey.is_low_pass
        self._points = fast_length(POINTS_A_CELL * len(bands))
        own = np.abs(fft.ifft(self._weights * spectrum, self._points)) ** 2
        lobe = ceil(_MAIN_LOBE * self._points / len(bands))
        self._floor = max(_WEAKEST, _OVER_SIDELOBES * own[lobe:-lobe].max(initial=0) / own[0])

    def envelope(self, values: np.ndarray, first: int) -> Envelope:
        """`values` are the `samples` from number `first` on."""
        bands = fft.fft(values - values.mean())[self._bins] * self._weights
        # Single precision halves the time; at unit size, any file's values suit it.
        size = float(np.abs(bands).max()) or 1.0
        trace = fft.ifft((bands / size).astype(np.complex64), self._points)
        power = (trace.real**2 + trace.imag**2).astype(float) * size**2
        step = self.samples / self._points
        # A pulse that comes after its time 0 puts that before the first sample.
        points = np.arange(ceil(self.lead / step) - 1, int((self.samples - self._tail) / step))
        power = np.take(power, points, mode="wrap")
        return Envelope(power, first + points[0] * step, step, min(self._floor, 0.5), self._is_real)
