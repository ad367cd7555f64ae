"""A window's bands as a complex trace in which each echo is a short, known pulse.

Times are in cells from the gate's first sample, and frequencies in cycles a cell.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy import fft

from tauscope.model.core.profile import POINTS_A_CELL, Profile, noise_floors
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
        self.response, self.count, self.parts = response, count, response.parts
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
        self._origin, self._cell = float(response.origin), float(response.resolution)
        self.first, self.last = map(self.cells, setup.window)
        self.heard = np.arange(int(self.first), int(self.last) + 1) % count

    @cached_property
    def turn(self) -> float:
        """Radians of the carrier in a cell, or 0 if there is none to speak of."""
        carrier = self.carrier + self.centre
        return 2 * np.pi * carrier if abs(carrier) > _LEAST_CARRIER else 0.0

    def cells(self, delay: float) -> float:
        return (delay - self._origin) / self._cell

    def seconds(self, time: float) -> float:
        return self._origin + time * self._cell

    def delays(self, times: np.ndarray) -> np.ndarray:
        """exp(-j2π f t), with f along a new last axis. Products are quicker than exponentials."""
        turns = np.empty((*times.shape, self.count), complex)
        turns[:] = np.exp(-2j * np.pi * times / self.count)[..., None]
        turns[..., 0] = np.exp(-2j * np.pi * times * self.frequencies[0])
        return np.cumprod(turns, axis=-1, out=turns)

    def fine_power(self, spectrum: np.ndarray) -> np.ndarray:
        """At `POINTS_A_CELL` points in each cell."""
        values = fft.ifft(spectrum, POINTS_A_CELL * self.count, norm="forward")
        return values.real**2 + values.imag**2

    def cell_power(self, spectrum: np.ndarray) -> np.ndarray:
        """Scaled so that noise has the variance that it gives a gain."""
        values = fft.ifft(spectrum, norm="forward")
        return (values.real**2 + values.imag**2) / self.cell_noise

    def heard_power(self, spectra: np.ndarray) -> np.ndarray:
        """That of the window's cells, row after row: a row's sum then rounds alike in any batch."""
        return np.take(self.cell_power(spectra), self.heard, axis=1)

    def clutter(self, spectra: np.ndarray, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The power of the noise and the grain around these times, in those rows of spectra."""
        cells = np.sort(around(self.cell_power(spectra), rows, times, _AROUND))
        return cells[..., int(_QUIET * len(_AROUND))] / -np.log(1 - _QUIET)


class Traces:
    """A row for each of the `profiles`.

    `power` is the matched filter's, at `POINTS_A_CELL` points in each cell. `noise` is a gain's
    variance: a thick wall leaves quiet cells, and a thin one quiet bands.
    """

    def __init__(self, band: Band, profiles: Sequence[Profile]) -> None:
        self.band, self.profiles = band, profiles
        means = np.array([profile.sums.mean for profile in profiles])
        self.spectra = band.response.compressor.compressed(means, band.taper)
        self.power = band.fine_power(self.spectra * band.shape)
        self.heard_power = band.heard_power(self.spectra)
        bands = np.abs(self.spectra / band.taper) ** 2 * band.noise_gain
        quiet = np.minimum(
            noise_floors(self.heard_power, band.parts, _QUIET), noise_floors(bands, 2, _QUIET)
        )
        self.noise = np.maximum(quiet, np.maximum(_LEAST_NOISE * self.power.max(axis=1), 1e-300))
        self.is_clipped = np.array([profile.sums.clipped > 0 for profile in profiles])


def around(
    values: np.ndarray, rows: np.ndarray, places: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """The values at these offsets from each place in its row, along a new last axis. Rows wrap."""
    length = values.shape[1]
    columns = (np.rint(places).astype(int)[..., None] + offsets) % length
    return values.ravel()[columns + length * rows[..., None]]


def half_way(sizes: np.ndarray) -> np.ndarray:
    """Where each row's envelope first rises to half its height. An earlier echo's tail does not
    count."""
    rows, points = np.arange(len(sizes)), np.arange(sizes.shape[1])
    half = sizes.max(axis=1, keepdims=True) / 2
    start = np.argmax((sizes < half) & (points <= sizes.argmax(axis=1, keepdims=True)), axis=1)
    above = np.argmax((sizes >= half) & (points >= start[:, None]), axis=1)
    rise = np.where(above > start, sizes[rows, above] - sizes[rows, above - 1], np.inf)
    return above - (sizes[rows, above] - half[:, 0]) / rise
