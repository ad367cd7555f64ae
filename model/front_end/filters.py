"""Analog filters, each stated as a frequency response and as an impulse response."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy import fft

from tauscope.model.errors import InputError
from tauscope.model.fast_length import fast_length
from tauscope.model.front_end.interpolation import OVERSAMPLING, PeriodicSpline
from tauscope.model.setup import FilterTable

_EARLIEST = 0.125  # of 1 / step


class Filter(ABC):
    """`support` holds the impulse response, and |f| < `bandwidth` the passband."""

    support: tuple[float, float]
    bandwidth: float
    has_skirt = False

    @abstractmethod
    def response(self, frequencies: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def impulse(self, times: np.ndarray) -> np.ndarray: ...


class Ideal(Filter):
    """A brick wall that passes ± `cutoff` around ± `center`, and half at the wall itself."""

    # A sinc never ends. Tapered over this many periods, its walls are 0.03 / T thick.
    _PERIODS = 64

    def __init__(self, cutoff: float, center: float, period: float) -> None:
        self.cutoff = cutoff
        self._centers = (-center, center) if center else (0.0,)
        self.support = (-self._PERIODS * period, self._PERIODS * period)
        self.bandwidth = center + cutoff

    def response(self, frequencies: np.ndarray) -> np.ndarray:
        inside = [1 - np.abs(frequencies - center) / self.cutoff for center in self._centers]
        return np.sum((1 + np.sign(np.round(inside, 10))) / 2, axis=0)

    def impulse(self, times: np.ndarray) -> np.ndarray:
        taper = np.exp(-0.5 * (6.5 * times / self.support[1]) ** 2)
        carrier = sum(np.cos(2 * np.pi * center * times) for center in self._centers)
        return 2 * self.cutoff * np.sinc(2 * self.cutoff * times) * taper * carrier


class Rational(Filter):
    """A classical low-pass, or with a `center` the band-pass of width 2 `cutoff` made from it."""

    has_skirt = True

    def __init__(self, kind: str, order: int, cutoff: float, ripple: float, center: float) -> None:
        # A Butterworth low-pass has its poles evenly on the left half of the unit circle.
        angles = np.pi * np.arange(1 - order, order, 2) / (2 * order)
        zeros, poles, gain = np.zeros(0), -np.exp(1j * angles), 1.0
        if kind != "butterworth" or center:
            from scipy import signal  # importing it takes as long as 100 M samples do

            if kind == "bessel":
                zeros, poles, gain = signal.besselap(order, norm="mag")
            elif kind == "chebyshev":
                zeros, poles, gain = signal.cheb1ap(order, ripple)
            if center:
                zeros, poles, gain = signal.lp2bp_zpk(zeros, poles, gain, center / cutoff, 2.0)
        self._zeros, self._poles, self._gain, self._cutoff = zeros, poles, gain, cutoff
        self.support = (0.0, 21 / (2 * np.pi * cutoff * np.min(-poles.real)))  # down to 1e-9
        self.bandwidth = cutoff * np.max(np.abs(poles))

    def response(self, frequencies: np.ndarray) -> np.ndarray:
        s = 1j * np.asarray(frequencies) / self._cutoff
        result = np.full(s.shape, self._gain, complex)
        for pole in self._poles:
            result /= s - pole
        for zero in self._zeros:
            result *= s - zero
        return result

    def impulse(self, times: np.ndarray) -> np.ndarray:
        corner = 2 * np.pi * self._cutoff
        result = np.zeros(np.shape(times))
        for index, pole in enumerate(self._poles):
            others = np.delete(self._poles, index)
            residue = self._gain * np.prod(pole - self._zeros) / np.prod(pole - others)
            result += (residue * np.exp(pole * corner * np.maximum(times, 0))).real
        return corner * result * (times >= 0)


class Measured(Filter):
    """A table of complex gain against frequency; zero above its last row.

    A table with no negative frequency describes a real filter. One that starts within a
    hundredth of its span from 0 Hz is continued down to there.
    """

    def __init__(self, frequencies: np.ndarray, values: np.ndarray) -> None:
        from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

        if len(frequencies) < 8 or np.any(np.diff(frequencies) <= 0):
            raise InputError("the measured filter needs 8 rows or more, in rising frequency")
        if not np.isfinite(values).all() or not np.any(values):
            raise InputError("the measured filter holds NaN, or only zeros; check its columns")
        self.is_real = frequencies[0] >= 0
        self._low = 0.0 if 0 <= frequencies[0] <= frequencies[-1] / 100 else frequencies[0]
        self._high = frequencies[-1]
        # Taking the bulk delay out leaves a slowly turning curve, which interpolates well.
        turns = values[1:] * values[:-1].conj()
        slopes = np.angle(turns) / (2 * np.pi * np.diff(frequencies))
        self._delay = -float(np.average(slopes, weights=np.abs(turns) + 1e-300))
        # The phase tells a delay only up to 1 / step, and no filter answers long before its input.
        if self._delay * (step := float(np.diff(frequencies).min())) < -_EARLIEST:
            self._delay += 1 / step
        flattened = values * np.exp(2j * np.pi * frequencies * self._delay)
        self._curve = CubicSpline(frequencies, flattened)
        self.bandwidth = float(np.max(np.abs(frequencies)))
        self._step = max(float(np.median(np.diff(frequencies))), self.bandwidth / 4096)
        self.support = (self._delay - 0.5 / self._step, self._delay + 0.5 / self._step)

    def response(self, frequencies: np.ndarray) -> np.ndarray:
        at = np.abs(frequencies) if self.is_real else frequencies
        values = self._within(np.clip(at, self._low, self._high))
        values = np.where((at >= self._low) & (at <= self._high), values, 0)
        if not self.is_real:
            return values
        return values.real + 1j * np.sign(frequencies) * values.imag

    def _within(self, frequencies: np.ndarray) -> np.ndarray:
        return self._curve(frequencies) * np.exp(-2j * np.pi * frequencies * self._delay)

    def impulse(self, times: np.ndarray) -> np.ndarray:
        count, spline = self._impulse_table
        inside = (times >= self.support[0]) & (times <= self.support[1])
        return inside * spline(times * self._step * count)

    @cached_property
    def _impulse_table(self) -> tuple[int, PeriodicSpline]:
        count = fast_length(int(2 * OVERSAMPLING * self.bandwidth / self._step))
        response = self.response(fft.fftfreq(count) * count * self._step)
        return count, PeriodicSpline(fft.ifft(response) * count * self._step)


def make_filter(
    table: FilterTable,
    period: float,
    ideal_cutoff: float,
    center: float,
    samples: tuple[np.ndarray, np.ndarray] | None,
) -> Filter:
    """`samples` are the frequencies and gains in the table's file, if it names one."""
    if samples is not None:
        return Measured(*(np.asarray(column) for column in samples))
    if table.kind == "ideal":
        return Ideal(table.cutoff or ideal_cutoff, center, period)
    if table.order is None or table.cutoff is None:
        raise ValueError("a measured filter needs its samples")
    return Rational(table.kind, table.order, table.cutoff, table.ripple, center)
