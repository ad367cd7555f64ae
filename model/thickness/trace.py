"""A window's bands as a complex trace in which each echo is a short, known pulse.

Times are in cells from the gate's first sample, and frequencies in cycles a cell.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from tauscope.model.core.profile import POINTS_A_CELL, Profile, noise_floor
from tauscope.model.core.response import Response

_TAPERED = 0.15  # of the band at either end, so that an echo rings for a few cells only
_LEAST_CARRIER = 0.45  # cycles a cell: below it the band holds 0 Hz, and the phase tells nothing
_LEAST_NOISE = 1e-7  # of the strongest cell's power
_AROUND = np.arange(-12, 13)  # cells that show the clutter at an echo
_QUIET = 0.25  # the share of the cells, or of the bands, that is taken to hold no echo


class Band:
    """An echo of gain 1 at t has the spectrum `shape` exp(-j2π (`frequencies` + `carrier`) t).

    `tilted` is the shape times a frequency's distance from its `centre`, in RMS `width`s. Both have
    unit energy, and the second is what a small delay or a loss adds to the first.
    """

    def __init__(self, response: Response) -> None:
        count, setup = len(response.pulse), response.front_end.setup
        self.response, self.count = response, count
        self.frequencies = (np.arange(count) - count // 2) / count
        middle = response.frequencies[count // 2] + response.front_end.center
        self.carrier = float(middle * response.resolution)
        edge = np.minimum(np.arange(count) + 0.5, count - 0.5 - np.arange(count)) / count
        self.taper = np.sin(np.pi / 2 * np.minimum(edge / _TAPERED, 1)) ** 2
        shape = response.compressor.shape * self.taper
        self.taper /= np.linalg.norm(shape)
        self.shape = shape / np.linalg.norm(shape)
        self.centre = float(self.shape**2 @ self.frequencies)
        self.width = float(np.sqrt(self.shape**2 @ (self.frequencies - self.centre) ** 2))
        self.tilted = self.shape * (self.frequencies - self.centre) / self.width
        self.noise_gain = float(np.sum((self.shape * self.taper) ** 2))
        self.cell_noise = float(self.taper @ self.taper) / self.noise_gain  # over that of a gain
        self.first, self.last = map(self.cells, setup.window)
        self.heard = np.arange(int(self.first), int(self.last) + 1) % count

    @property
    def turn(self) -> float:
        """Radians of the carrier in a cell, or 0 if there is none to speak of."""
        carrier = self.carrier + self.centre
        return 2 * np.pi * carrier if abs(carrier) > _LEAST_CARRIER else 0.0

    def cells(self, delay: float) -> float:
        return (delay - self.response.origin) / self.response.resolution

    def seconds(self, time: float) -> float:
        return self.response.origin + time * self.response.resolution

    def delays(self, times: np.ndarray) -> np.ndarray:
        """exp(-j2π f t), as (times, frequencies). Products are far quicker than exponentials."""
        turns = np.empty((len(times), self.count), complex)
        turns[:] = np.exp(-2j * np.pi * times / self.count)[:, None]
        turns[:, 0] = np.exp(-2j * np.pi * times * self.frequencies[0])
        return np.cumprod(turns, axis=1, out=turns)

    def fine_power(self, spectrum: np.ndarray) -> np.ndarray:
        """At `POINTS_A_CELL` points in each cell."""
        values = fft.ifft(spectrum, POINTS_A_CELL * self.count, norm="forward")
        return values.real**2 + values.imag**2

    def cell_power(self, spectrum: np.ndarray) -> np.ndarray:
        """Scaled so that noise has the variance that it gives a gain."""
        values = fft.ifft(spectrum, norm="forward")
        return (values.real**2 + values.imag**2) / self.cell_noise

    def clutter(self, spectrum: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The power of the noise and the grain around these times."""
        cells = np.rint(times).astype(int)[:, None] + _AROUND
        around = np.sort(self.cell_power(spectrum)[cells % self.count], axis=1)
        return around[:, int(_QUIET * len(_AROUND))] / -np.log(1 - _QUIET)


@dataclass(frozen=True, eq=False)
class EchoTrace:
    band: Band
    profile: Profile

    @cached_property
    def spectrum(self) -> np.ndarray:
        return self.profile.compressor.compressed(self.profile.sums.mean, self.band.taper)

    @cached_property
    def power(self) -> np.ndarray:
        """The matched filter's, at `POINTS_A_CELL` points in each cell."""
        return self.band.fine_power(self.spectrum * self.band.shape)

    @cached_property
    def noise(self) -> float:
        """A gain's variance. A thick wall leaves quiet cells, and a thin one quiet bands."""
        band, parts = self.band, self.profile.parts
        cells = band.cell_power(self.spectrum)[band.heard]
        bands = np.abs(self.spectrum / band.taper) ** 2 * band.noise_gain
        quiet = min(noise_floor(cells, parts, _QUIET), noise_floor(bands, 2, _QUIET))
        return max(quiet, _LEAST_NOISE * float(self.power.max()), 1e-300)

    @cached_property
    def envelope(self) -> list[float]:
        return np.sqrt(self.power).tolist()

    def height(self, time: float) -> float:
        return self.envelope[round(time * POINTS_A_CELL) % len(self.envelope)]


def half_way(sizes: np.ndarray) -> float:
    """Where an envelope first rises to half its height. An earlier echo's tail does not count."""
    half = sizes.max() / 2
    start = int(np.argmax(sizes[: sizes.argmax() + 1] < half))
    above = start + int(np.argmax(sizes[start:] >= half))
    if above == start:
        return float(above)
    return float(above - (sizes[above] - half) / (sizes[above] - sizes[above - 1]))
