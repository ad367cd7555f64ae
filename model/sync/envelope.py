"""The compressed pulse's power along a stretch of samples, and the first path in it."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy import fft

from tauscope.model.window.design import WindowDesign

_POINTS_A_CELL = 4  # a parabola then places a peak to a thousandth of a cell
_WEAKEST = 10 ** (-25 / 10)  # of the strongest peak; a loudspeaker's distortion lies just below
_EVENED = 0.03  # bands above this share of the strongest are made equal, which lowers sidelobes
_MAIN_LOBE = 2.5  # cells on either side
_OVER_SIDELOBES = 4
_FALSE_PEAK = 1e-4  # the chance that noise alone makes a peak in the whole stretch
_RIVAL_SILENCE = 0.7  # of the longest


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
        first = max(round((position - self.start) / self.step) - _POINTS_A_CELL, 0)
        near = self.power[first : first + 2 * _POINTS_A_CELL + 1]
        index = int(near.argmax()) if len(near) else 0
        return self._peak(first + index) if 0 < index < len(near) - 1 else None

    def noise_limit(self) -> float:
        """The power that noise stays below. Echoes are few, so the median is noise."""
        per_median = 2 / 0.455 if self.is_real else 1 / np.log(2)
        middle = float(np.median(self.power[::_POINTS_A_CELL]))
        return middle * per_median * np.log(len(self.power) / _FALSE_PEAK)

    def first_peak(self, *, is_period: bool) -> Peak | None:
        """The earliest, or around a period the one after the longest silence."""
        power = self.power
        least = max(self.noise_limit(), self.floor * power.max())
        before, after = np.roll(power, 1), np.roll(power, -1)
        peaks = np.flatnonzero((power > least) & (power >= before) & (power > after))
        if not len(peaks):
            return None
        if not is_period:
            return self._peak(int(peaks[0]))
        silences = np.diff(peaks, prepend=peaks[-1] - len(power))
        rivals = peaks[silences > _RIVAL_SILENCE * silences.max()]
        return self._peak(int(rivals[power[rivals].argmax()]), is_guess=len(rivals) > 1)

    def _peak(self, index: int, is_guess: bool = False) -> Peak:
        # A main lobe is nearly Gaussian.
        near = np.take(self.power, [index - 1, index, index + 1], mode="wrap")
        low, top, high = np.log(np.maximum(near, 1e-6 * near[1])).tolist()
        offset = (high - low) / (2 * (2 * top - low - high) or 1.0)
        return Peak(self.start + (index + offset) * self.step, float(near[1]), is_guess)


class Compressor:
    """Gives envelopes that span `span` samples or more, from `samples` that begin `lead` before."""

    def __init__(self, design: WindowDesign, span: float) -> None:
        response, rate = design.response, design.setup.sample_rate
        self.cell = response.cell * rate
        around = 4 * _MAIN_LOBE * self.cell + (response.end - response.start) * rate / 4
        self.lead = ceil(around - response.start * rate)
        self._tail = ceil(around + response.end * rate)
        self.samples = fft.next_fast_len(ceil(span + 2 * self.cell) + self.lead + self._tail, True)
        length = self.samples / rate
        bands = np.arange(ceil(response.low * length), int(response.high * length) + 1)
        spectrum = design.front_end.spectrum(bands / length)
        spectrum = spectrum / np.abs(spectrum).max()
        taper = np.hanning(len(bands) + 2)[1:-1]
        self._weights = taper * spectrum.conj() / (np.abs(spectrum) ** 2 + _EVENED)
        self._bins, self._is_real = bands % self.samples, response.is_low_pass
        self._points = fft.next_fast_len(_POINTS_A_CELL * len(bands))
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
