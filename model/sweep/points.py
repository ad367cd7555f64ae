"""The frequencies of a sweep, and the even bands that they fill or come near."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import fft

MOST_BANDS = 1 << 18
_ON_GRID = 1e-5  # of a step
_FINE_STEPS = 8  # an uneven sweep reaches as far as so many of its steps do
_UNEVEN_BANDS = 1 << 14
_TERMS = 12  # of a series in up to π/2, which is then good to 1e-6


def step_of(frequencies: np.ndarray) -> float:
    """The step whose inverse is the range of delays that these frequencies tell apart."""
    steps, span = np.sort(np.diff(frequencies)), float(np.ptp(frequencies))
    places = (frequencies - frequencies[0]) / (even := span / round(span / steps[0]))
    if np.abs(places - np.rint(places)).max() < _ON_GRID and span / even < MOST_BANDS / 2:
        return even
    fine = float(steps[min(_FINE_STEPS, len(steps) // 2)])
    return max(fine, span / max(_UNEVEN_BANDS, len(steps)))


@dataclass(frozen=True, eq=False)
class Points:
    """Delays run from `origin` to `length` later. If gains are real, each of the rising
    `frequencies` stands for its negative too, which halves the cell."""

    frequencies: np.ndarray
    origin: float
    length: float
    is_real: bool

    @cached_property
    def bands(self) -> np.ndarray:
        """In Hz."""
        last = self._nearest[-1]
        return self._first + np.arange(-last if self.is_real else 0, last + 1) / self.length

    @property
    def cell(self) -> float:
        return self.length / len(self.bands)

    @cached_property
    def is_on_grid(self) -> bool:
        return bool(np.abs(self._offsets).max() < _ON_GRID)

    def outputs(self, values: np.ndarray) -> np.ndarray:
        """A row for each frequency, or if gains are real, one for each of its parts."""
        return np.sqrt(2) * np.concatenate([values.real, values.imag]) if self.is_real else values

    def values(self, outputs: np.ndarray) -> np.ndarray:
        if not self.is_real:
            return outputs
        real, imaginary = np.split(outputs, 2)
        return (real + 1j * imaginary) / np.sqrt(2)

    def correlation(self, values: np.ndarray, count: int) -> np.ndarray:
        """With a path at each of so many even delays, but for a carrier's phase."""
        places, shared = np.arange(count) / count, (self._offsets.max() + self._offsets.min()) / 2
        offsets = self._offsets - shared
        term = values * np.exp(2j * np.pi * (self.frequencies * self.origin + offsets / 2))
        total, power = np.zeros(count, complex), np.exp(2j * np.pi * shared * places)
        for order in range(1, 1 + (1 if np.abs(offsets).max() < _ON_GRID else _TERMS)):
            bins = np.zeros(count, complex)
            np.add.at(bins, self._nearest % count, term)
            total += power * fft.ifft(bins, norm="forward")
            term, power = term * (2j * np.pi * offsets / order), power * (places - 0.5)
        return 2 * total.real if self.is_real else total

    def gridded(self, values: np.ndarray) -> np.ndarray:
        """The bands that correlate as these values do, with delays counted from the origin."""
        bands = fft.fft(self.correlation(values, len(self.bands)), norm="forward")
        if not self.is_real:
            return bands
        bands[0] /= 1 + (self._nearest[0] == 0)  # 0 Hz is its own negative
        return fft.fftshift(bands)

    @property
    def _first(self) -> float:
        return 0.0 if self.is_real else float(self.frequencies[0])

    @cached_property
    def _nearest(self) -> np.ndarray:
        return np.rint((self.frequencies - self._first) * self.length).astype(int)

    @cached_property
    def _offsets(self) -> np.ndarray:
        return (self.frequencies - self._first) * self.length - self._nearest
