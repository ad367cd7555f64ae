"""The echoes of a batch of traces, fitted at given times, and what can be said of each."""

from functools import cached_property

import numpy as np

from tauscope.model.core.profile import POINTS_A_CELL, noise_floors, over_floor
from tauscope.model.estimator.trust import UNEXPLAINED
from tauscope.model.thickness.echoes import HUMPS, MOVED, Echo, Echoes
from tauscope.model.thickness.pairs import REACH
from tauscope.model.thickness.trace import Band, Traces, around, half_way

_CLEAR = 3.0  # times the clutter's amplitude
_CLIPPED = 0.6  # of the strongest echo: clipping leaves all that it touches about equally high
_STIFFNESS = (1e-5, 1e-2)  # keep the gains and the tilts of close echoes from growing
_RISE = 2.0  # times what came just before: a ripple on another echo's tail rises by less
_FALL = 12.0  # times what comes just after
_IN_TAIL = 0.1  # of an echo, that may ring just after it
_STRAY, _CLIPPED_STRAY = 0.15, 0.45  # cells by which a real echo's peak may lie off its time
_BEFORE = np.arange(-5 * POINTS_A_CELL, -5 * POINTS_A_CELL // 2)
_FLANK = np.arange(-int(HUMPS * POINTS_A_CELL), POINTS_A_CELL)
_OWN = 2 * np.arange(-POINTS_A_CELL, POINTS_A_CELL + 1)


def fitted(
    band: Band, spectra: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For rows with equally many times: the gains of `Band.shape`, those of `Band.tilted`, and the
    `Band.delays`."""
    delays, count = band.delays(times), times.shape[1]
    rows = np.empty((len(times), 2 * count, band.count), complex)
    np.multiply(delays, band.shape, out=rows[:, :count])
    np.multiply(delays, band.tilted, out=rows[:, count:])
    conjugates = rows.conj()
    normal = conjugates @ rows.swapaxes(1, 2) + np.diag(np.repeat(_STIFFNESS, count))
    sizes = np.linalg.solve(normal, conjugates @ spectra[..., None])[..., 0]
    return sizes[:, :count], sizes[:, count:], delays


class EchoTable:
    """Those `rows` of the traces that have equally many echoes, which lie along the second axis.

    `gains` are at the band's own frequencies, without the carrier's turn. `spectra` has each
    echo's fit, and `residuals` the rest.
    """

    def __init__(self, traces: Traces, rows: np.ndarray, times: np.ndarray) -> None:
        band, whole = traces.band, traces.spectra[rows]
        self._band, self._traces, self.rows, self.times = band, traces, rows, times
        self.gains, self._tilts, self.spectra = fitted(band, whole, times)
        self.spectra *= self.gains[..., None] * band.shape + self._tilts[..., None] * band.tilted
        self.residuals = whole - self.spectra.sum(axis=1)
        self.heights = np.abs(self.gains)
        self.is_inside = (band.first <= times) & (times <= band.last)
        self._own_rows = np.arange(len(rows))[:, None]

    def echoes(self) -> list[Echoes]:
        """Of each row."""
        band, times, count = self._band, self.times, self.times.shape[1]
        phases = np.angle(self.gains * np.exp(2j * np.pi * band.carrier * times))
        columns = (
            *(times, self.deviations, self.arrivals, self.slacks, self.heights, self.sizes),
            *(np.angle(self.gains), phases, self.detunings, self.misfits, self.companies),
            *(self.clutter, self.densities, self.may_clip, self.is_inside, self.is_clear),
            *(self.is_reflector, self.is_path),
        )
        indices, spectra = list(range(count)) * len(times), self.spectra.reshape(-1, band.count)
        found = list(map(Echo, indices, *(each.ravel().tolist() for each in columns), spectra))
        rest = zip(self.rows.tolist(), self.residuals, self.noise[:, 0].tolist(), strict=True)
        return [
            Echoes(self._traces, row, found[at * count : (at + 1) * count], residual, noise)
            for at, (row, residual, noise) in enumerate(rest)
        ]

    def _power(self, offsets: np.ndarray) -> np.ndarray:
        """The matched filter's, so many points from each echo."""
        return around(self._traces.power, self.rows[:, None], self.times * POINTS_A_CELL, offsets)

    @cached_property
    def may_clip(self) -> np.ndarray:
        """A board only counts its clipped samples, so the highest echoes must answer for them."""
        top = (self.heights * self.is_inside).max(axis=1, initial=0, keepdims=True)
        return (self.heights > _CLIPPED * top) & self._traces.is_clipped[self.rows, None]

    @cached_property
    def clutter(self) -> np.ndarray:
        """The RMS gain of the noise and the grain around each."""
        traces = self._traces
        power = self._band.clutter(traces.spectra[self.rows], self._own_rows, self.times)
        return np.sqrt(np.maximum(power, traces.noise[self.rows, None]))

    @cached_property
    def is_clear(self) -> np.ndarray:
        """Those within the window that neither noise nor grain would make."""
        noise = np.sqrt(self.noise * 2 * over_floor(len(self._band.heard), self._band.parts))
        return self.is_inside & (self.heights > np.maximum(_CLEAR * self.clutter, noise))

    @property
    def is_reflector(self) -> np.ndarray:
        """The clear ones that are no part of an earlier echo's tail."""
        before, earlier = self._power(_BEFORE), self._power(_BEFORE + _FLANK[0])
        # The last hump of a broad echo may be its highest.
        is_top = before.max(axis=2) < 1.2 * self._power(np.zeros(1, int))[..., 0]
        level = np.minimum(before.mean(axis=2), np.where(is_top, earlier.mean(axis=2), np.inf))
        # And a tail does not fall silent at once.
        after = self._power(POINTS_A_CELL // 2 - _BEFORE).mean(axis=2)
        is_last = (np.diff(self.times, prepend=-np.inf) > HUMPS) & (
            self.heights**2 > _FALL**2 * after
        )
        return self.is_clear & ((self.heights**2 > _RISE**2 * level) | is_last)

    @property
    def is_path(self) -> np.ndarray:
        """Those that a result lists: the clear ones, but for the faintest and for ripples."""
        heights, after = self.heights, self.times[..., None] - self.times[:, None]
        is_ripple = (after > 0) & (after < HUMPS)
        is_ripple &= heights[..., None] < _IN_TAIL * heights[:, None]
        least = UNEXPLAINED * heights.max(axis=1, initial=0, keepdims=True) ** 2
        return self.is_clear & ~is_ripple.any(axis=2) & (heights**2 > least)

    @property
    def sizes(self) -> np.ndarray:
        """RMS levels around them, which do a broad echo more justice than its height."""
        return np.sqrt(self._power(_OWN).mean(axis=2))

    @property
    def detunings(self) -> np.ndarray:
        """Radians a cell by which each one's carrier is faster than the pulse's."""
        return 4 * np.pi * self._band.width * (self._tilts / self.gains).real

    @property
    def companies(self) -> np.ndarray:
        """The height of the highest other that could be of a pair with each, over its own."""
        apart = np.abs(self.times[..., None] - self.times[:, None])
        others = self.heights[:, None] * ((apart > 0) & (apart < REACH))
        return others.max(axis=2, initial=0) / self.heights

    @property
    def densities(self) -> np.ndarray:
        """Peaks as high as each, in a cell: those that are there, and those that clutter makes."""
        band, heights = self._band, self.heights
        as_high = np.sum(heights[:, None] > 0.7 * heights[..., None], axis=2)
        by_chance = 0.5 * np.exp(-((heights / self.clutter) ** 2))
        return as_high / (band.last - band.first + 1) + by_chance

    @cached_property
    def noise(self) -> np.ndarray:
        """A gain's variance in each row, now that the echoes are out of the way."""
        band = self._band
        left = noise_floors(band.heard_power(self.residuals), band.parts, 0.5)
        share = max(1 - 2 * self.times.shape[1] / band.count, 0.3)
        return np.maximum(left / share, 1e-3 * self._traces.noise[self.rows])[:, None]

    @cached_property
    def misfits(self) -> np.ndarray:
        """What the fit leaves of each beyond the noise, over its height."""
        band, power = self._band, self._band.fine_power(self.residuals)
        left = around(power, self._own_rows, self.times * POINTS_A_CELL, _OWN).mean(axis=2)
        excess = np.maximum(left - self.noise * band.cell_noise, 0) * len(_OWN) / 2 / band.count
        return np.sqrt(excess) / self.heights

    @property
    def deviations(self) -> np.ndarray:
        """Of the times."""
        noise = np.sqrt(self.noise / self._band.parts) / self.heights
        return np.hypot(noise / (2 * np.pi * self._band.width), MOVED * self.misfits)

    @property
    def arrivals(self) -> np.ndarray:
        """The times, but that clipping may have put a peak anywhere along its echo."""
        if not (clips := self.may_clip).any():
            return self.times
        times, sizes = self.times.copy(), np.sqrt(self._power(_FLANK)[clips])
        rises = np.rint(times[clips] * POINTS_A_CELL) + _FLANK[0] + half_way(sizes)
        times[clips] = np.minimum(times[clips], rises / POINTS_A_CELL + 0.3 / self._band.width)
        return times

    @property
    def slacks(self) -> np.ndarray:
        """The deviation of the `arrivals` from an even train."""
        stray = np.where(self.may_clip, _CLIPPED_STRAY, _STRAY)
        return np.hypot(stray, self.clutter / self.heights / 2)
