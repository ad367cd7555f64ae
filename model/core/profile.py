"""The compressed trace of a block, its noise floor and its peaks."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy
from numpy import fft

from tauscope.model.core.sums import Sums

POINTS_A_CELL = 4  # a parabola then places a peak to a thousandth of a cell
FALSE_PEAK = 1e-3  # the chance that noise alone makes a peak anywhere in a profile
FAR_QUIETER = 4  # a floor that is measured on a few dozen cells is seldom so low by chance
_QUIET = 0.3  # echoes are few, so at least this share of the cells is noise alone
_NOISE_CELLS = 96  # among so many, some are quiet
_CELLS_A_FREEDOM = 8  # neighbouring cells share their noise, and a quantile wastes some
_STEEP_KAISER = 8  # sidelobes of -58 dB
_RIPPLE = 0.06  # of the band: finer detail of the spectrum is a code's or a chirp's
_TREND_DEGREE = 4  # so smooth a spectrum is that of a pulse a few cells long
_FLOORS = (1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)  # of the inverse, where the pulse has a dip
_NOISE_GAIN = 4  # the most that evening out may cost


class Compressor:
    """Turns an echo of the `pulse`, which is given in each band, into a short one whose spectrum
    is the real, smooth `shape`. Unlike a matched filter, it leaves a code or a chirp no sidelobes.

    White noise stays about as it was. The bands in `holes` hold an ADC's offset, and are dropped.
    """

    def __init__(self, pulse: np.ndarray, holes: np.ndarray | None = None) -> None:
        power, count = np.abs(pulse) ** 2, len(pulse)
        at = np.linspace(-1, 1, count)
        trend = np.log(smoothed(power, _RIPPLE * count) + _FLOORS[-1] ** 2 * power.max())
        even = np.exp(np.polyval(np.polyfit(at, trend, min(_TREND_DEGREE, count - 1)), at))
        for share in _FLOORS:
            self.filter = np.sqrt(even) * pulse.conj() / (power + share * even)
            if np.mean(np.abs(self.filter) ** 2) < _NOISE_GAIN:
                break
        self.shape = np.sqrt(even)
        self.matching = power / self.shape  # the taper that makes a matched filter of it again
        self.holes = np.zeros(0, int) if holes is None else np.flatnonzero(holes)
        self.filter[self.holes] = 0

    def compressed(self, bands: np.ndarray, taper: np.ndarray) -> np.ndarray:
        """A hole would leave a tone across the trace, so it gets what keeps most cells quiet."""
        compressed, count = bands * self.filter * taper, bands.shape[-1]
        for hole in self.holes:
            level = fft.ifft(np.roll(compressed, -hole, axis=-1)) * count
            compressed[..., hole] = -np.median(level.real, -1) - 1j * np.median(level.imag, -1)
        return compressed


@dataclass(frozen=True, eq=False)
class Profile:
    """Of the `sums` of a block's bands, over the delays from `origin` to `length` later.

    Echoes are sought within the `window`. The `taper` trades resolution for lower sidelobes.
    Noise has one part in a real trace, and two `parts` in a complex one.
    """

    sums: Sums
    compressor: Compressor
    taper: np.ndarray
    origin: float
    length: float
    window: tuple[float, float]
    parts: int

    @cached_property
    def bands(self) -> np.ndarray:
        """The spectrum of the mean trace."""
        return self.compressor.compressed(self.sums.mean, self.taper)

    @cached_property
    def steady(self) -> np.ndarray:
        """The power of the mean trace in each cell."""
        return np.abs(fft.ifft(self.bands)) ** 2

    def power(self, points: int) -> np.ndarray:
        """The shots' mean power at so many even delays. Without R_dd, that of their mean."""
        count = len(self.bands)
        power = np.abs(fft.ifft(self.bands, points) * points / count) ** 2
        if not self.sums.has_covariance:
            return power
        weights = self.compressor.filter * self.taper / count
        scatter = (self.sums.scatter_matrix * np.outer(weights, weights.conj())).ravel()
        lags = np.subtract.outer(np.arange(count), np.arange(count)).ravel() % points
        series = np.bincount(lags, scatter.real, points) + 1j * np.bincount(
            lags, scatter.imag, points
        )
        return power + np.maximum(fft.ifft(series).real * points, 0)

    @cached_property
    def cells(self) -> np.ndarray:
        """Those of the window, and for a short one those around it."""
        count = len(self.bands)
        start, end = (np.array(self.window) - self.origin) * count / self.length
        around = max(min(_NOISE_CELLS, count) - (end - start), 0) / 2
        return np.arange(round(start - around), round(end + around)) % count

    @cached_property
    def floor(self) -> float:
        """The power of the mean trace between the echoes."""
        return noise_floor(self.steady[self.cells], self.parts)

    @cached_property
    def steep(self) -> "Profile":
        """The same behind a taper that keeps each echo to its own cells."""
        return replace(self, taper=_steep_taper(len(self.taper)))

    @cached_property
    def least_noise(self) -> float:
        """The power of noise in a band, also where sidelobes of dense echoes hide the floor."""
        return min(each.floor / each.noise_gain for each in (self, self.steep))

    @property
    def floor_freedom(self) -> float:
        return len(self.cells) / _CELLS_A_FREEDOM

    @cached_property
    def noise_gain(self) -> float:
        """The power in a cell, for noise of unit power in each band."""
        return float(np.mean(np.abs(self.compressor.filter * self.taper) ** 2)) / len(self.taper)

    @property
    def threshold(self) -> float:
        return self.floor * over_floor(len(self.cells), self.parts)

    @cached_property
    def peaks(self) -> np.ndarray:
        """The delays within the window at which the mean stands over the floor, highest first."""
        points = POINTS_A_CELL * len(self.bands)
        power = np.abs(fft.ifft(self.bands, points) * POINTS_A_CELL) ** 2
        places = placed(power, peaks_of(power, self.threshold)) * self.length / points
        start, end = self.window
        delays = start + (self.origin + places - start) % self.length
        return delays[delays <= end]

    def drawn(self, most: int = 2048) -> tuple[np.ndarray, np.ndarray]:
        """`thinned`, in dB below the highest."""
        delays, power = self.thinned(most)
        return delays, 10 * np.log10(power / (power.max() or 1.0) + 1e-12)

    def thinned(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Delays across the window, and the power of a path that would be as high there.

        A long window keeps each stretch's peak.
        """
        points = max(2 * POINTS_A_CELL * len(self.bands), most // 2)
        step, (start, end) = self.length / points, np.subtract(self.window, self.origin)
        within = np.arange(round(start / step), max(round(end / step), round(start / step) + 1))
        starts = np.arange(0, len(within), stride := -(-len(within) // most))
        power = np.maximum.reduceat(self.power(points)[within % points], starts)
        delays = self.origin + (within[starts] + (stride - 1) / 2) * step
        return delays, power / np.mean(self.compressor.shape * self.taper) ** 2


@lru_cache(maxsize=4)
def _steep_taper(bands: int) -> np.ndarray:
    return np.kaiser(bands, _STEEP_KAISER)


def noise_floor(power: np.ndarray, parts: int, quiet: float = _QUIET) -> float:
    """The mean power of noise, if the `quiet` share of these values holds nothing else."""
    return float(noise_floors(power.ravel(), parts, quiet))


def noise_floors(power: np.ndarray, parts: int, quiet: float) -> np.ndarray:
    """That of each row."""
    # As np.quantile, whose checks take ten times as long as a short profile's sorting.
    ranked, last = np.sort(power), power.shape[-1] - 1
    lower, share = divmod(quiet * last, 1)
    low, high = ranked[..., int(lower)], ranked[..., min(int(lower) + 1, last)]
    of_noise = -np.log1p(-quiet) if parts == 2 else scipy.special.chdtri(parts, 1 - quiet) / parts
    return (low + share * (high - low)) / of_noise


def over_floor(cells: float, parts: int, chance: float = FALSE_PEAK) -> float:
    """What the highest of so many cells of noise exceeds with that chance, over their mean."""
    return float(2 / parts * np.log(cells / chance))


def peaks_of(values: np.ndarray, least: float) -> np.ndarray:
    """The indices of the local maxima from `least` up, highest first. The values wrap around."""
    peaks = np.flatnonzero(are_peaks(values, least))
    return peaks[np.argsort(-values[peaks])]


def are_peaks(values: np.ndarray, least: float | np.ndarray) -> np.ndarray:
    """Along the last axis."""
    around = np.concatenate([values[..., -1:], values, values[..., :1]], axis=-1)
    return (values >= least) & (values >= around[..., :-2]) & (values > around[..., 2:])


def placed(power: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Peaks between the points."""
    return peaks + vertex(power[(peaks + np.arange(-1, 2)[:, None]) % len(power)])


def vertex(near: np.ndarray) -> np.ndarray:
    """How far after the middle one of three powers their peak lies: by a parabola in dB, as a main
    lobe is nearly Gaussian."""
    before, top, after = np.log(np.maximum(near, 1e-6 * near[1] + 1e-300))
    return (after - before) / np.maximum(4 * top - 2 * (before + after), 1e-12)


def smoothed(power: np.ndarray, points: float) -> np.ndarray:
    """A moving mean, with the ends mirrored."""
    half = min(int(points / 2), len(power) - 1)
    sums = np.cumsum(np.pad(power, (half + 1, half), mode="symmetric"))
    return np.maximum(sums[2 * half + 1 :] - sums[: len(power)], 0) / (2 * half + 1)
