"""A trace's echoes: the matched filter's peaks, fitted together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tauscope.model.core.profile import POINTS_A_CELL, noise_floor, over_floor, peaks_of, placed
from tauscope.model.thickness.pairs import Pairs
from tauscope.model.thickness.trace import Band, EchoTrace, half_way

# Shares of an echo's height, from which another is as good, casts doubt on it, and counts at all.
EQUAL, RIVAL, FAINT = 0.75, 0.5, 0.15
_MOST = 40
_OVER_NOISE = (
    6.0  # times the noise's power: a train may count on an echo that would not count alone
)
_CLEAR = 3.0  # times the clutter's amplitude
_CLIPPED = 0.6  # of the strongest echo: clipping leaves all that it touches about equally high
_SKIRT = 2.5  # over the distance in cells cubed: the sidelobes of an echo unlike the pulse
_RESOLVED = 0.36  # over the band's RMS width: closer peaks are the humps of one echo
_BROAD, _MOST_SPLIT = 0.4, 3  # the misfit from which so many peaks are tried as two echoes
_STIFFNESS = (1e-5, 1e-2)  # keep the gains and the tilts of close echoes from growing
_RISE = 2.0  # times what came just before: a ripple on another echo's tail rises by less
_FALL = 12.0  # times what comes just after
_BEFORE = np.arange(-5 * POINTS_A_CELL, -5 * POINTS_A_CELL // 2)
_STRAY, _CLIPPED_STRAY = 0.15, 0.45  # cells by which a real echo's peak may lie off its time
MOVED = 0.4  # cells that an echo's peak moves, for a misfit as large as the echo
HUMPS = 4.0  # cells within which peaks may be the humps of one echo
_FLANK = np.arange(-int(HUMPS * POINTS_A_CELL), POINTS_A_CELL)
_OWN = np.arange(-POINTS_A_CELL, POINTS_A_CELL + 1)


@dataclass(frozen=True, eq=False)
class Echoes:
    """In order of time. `gains` are at the band's own frequencies, without the carrier's turn, and
    `tilts` those of `Band.tilted`. `spectra` has each one's fit, and `residual` the rest."""

    trace: EchoTrace
    times: np.ndarray
    gains: np.ndarray
    tilts: np.ndarray
    spectra: np.ndarray
    residual: np.ndarray

    @cached_property
    def heights(self) -> np.ndarray:
        return np.abs(self.gains)

    @cached_property
    def phases(self) -> np.ndarray:
        return np.angle(self.gains * np.exp(2j * np.pi * self.trace.band.carrier * self.times))

    @cached_property
    def is_inside(self) -> np.ndarray:
        return (self.trace.band.first <= self.times) & (self.times <= self.trace.band.last)

    @cached_property
    def may_clip(self) -> np.ndarray:
        """A board only counts its clipped samples, so the highest echoes must answer for them."""
        top = self.heights[self.is_inside].max(initial=0)
        return (self.heights > _CLIPPED * top) & (self.trace.profile.sums.clipped > 0)

    @cached_property
    def clutter(self) -> np.ndarray:
        """The RMS gain of the noise and the grain around each."""
        trace = self.trace
        return np.sqrt(np.maximum(trace.band.clutter(trace.spectrum, self.times), trace.noise))

    @cached_property
    def is_clear(self) -> np.ndarray:
        """Those within the window that neither noise nor grain would make."""
        trace = self.trace
        noise = np.sqrt(self.noise * 2 * over_floor(len(trace.band.heard), trace.profile.parts))
        return self.is_inside & (self.heights > np.maximum(_CLEAR * self.clutter, noise))

    @cached_property
    def is_reflector(self) -> np.ndarray:
        """The clear ones that are no part of an earlier echo's tail."""
        power, points = self.trace.power, np.rint(self.times * POINTS_A_CELL).astype(int)
        before = power[(points[:, None] + _BEFORE) % len(power)]
        earlier = power[(points[:, None] + _BEFORE + _FLANK[0]) % len(power)]
        # The last hump of a broad echo may be its highest.
        is_top = before.max(axis=1) < 1.2 * power[points % len(power)]
        level = np.minimum(before.mean(axis=1), np.where(is_top, earlier.mean(axis=1), np.inf))
        # And a tail does not fall silent at once.
        after = power[(points[:, None] - _BEFORE + POINTS_A_CELL // 2) % len(power)].mean(axis=1)
        is_last = (np.diff(self.times, prepend=-np.inf) > HUMPS) & (
            self.heights**2 > _FALL**2 * after
        )
        return self.is_clear & ((self.heights**2 > _RISE**2 * level) | is_last)

    @cached_property
    def first_strong(self) -> int:
        """A surface's echo, or else the first back wall's. One must be clear."""
        heights = self.heights * self.is_clear
        return int(np.argmax(heights >= EQUAL * heights.max()))

    def strongest(self, among: np.ndarray, count: int = 1) -> list[int]:
        found = np.flatnonzero(among)
        return found[np.argsort(-self.heights[found])[:count]].tolist()

    def are_opposite(self, one: int, other: int) -> bool:
        return bool(np.cos(self.phases[one] - self.phases[other]) < -0.5)

    @cached_property
    def sizes(self) -> np.ndarray:
        """RMS levels around them, which do a broad echo more justice than its height."""
        points = np.rint(self.times * POINTS_A_CELL).astype(int)[:, None] + 2 * _OWN
        return np.sqrt(np.take(self.trace.power, points, mode="wrap").mean(axis=1))

    @cached_property
    def noise(self) -> float:
        """A gain's variance, now that the echoes are out of the way."""
        band, parts = self.trace.band, self.trace.profile.parts
        left = noise_floor(band.cell_power(self.residual)[band.heard], parts, 0.5)
        return max(left / max(1 - 2 * len(self.times) / band.count, 0.3), 1e-3 * self.trace.noise)

    @cached_property
    def misfits(self) -> np.ndarray:
        """What the fit leaves of each beyond the noise, over its height."""
        band, points = self.trace.band, np.rint(self.times * POINTS_A_CELL).astype(int)
        power = band.fine_power(self.residual)
        left = np.take(power, points[:, None] + 2 * _OWN, mode="wrap").mean(axis=1)
        excess = np.maximum(left - self.noise * band.cell_noise, 0) * len(_OWN) / 2 / band.count
        return np.sqrt(excess) / self.heights

    @cached_property
    def deviations(self) -> np.ndarray:
        """Of the times."""
        noise = np.sqrt(self.noise / self.trace.profile.parts) / self.heights
        return np.hypot(noise / (2 * np.pi * self.trace.band.width), MOVED * self.misfits)

    @cached_property
    def arrivals(self) -> np.ndarray:
        """The times, but that clipping may have put a peak anywhere along its echo."""
        times = self.times.copy()
        for index in np.flatnonzero(self.may_clip):
            points = round(times[index] * POINTS_A_CELL) + _FLANK
            sizes = np.sqrt(np.take(self.trace.power, points, mode="wrap"))
            rise = (points[0] + half_way(sizes)) / POINTS_A_CELL
            times[index] = min(times[index], rise + 0.3 / self.trace.band.width)
        return times

    @cached_property
    def slacks(self) -> np.ndarray:
        """The deviation of the `arrivals` from an even train."""
        stray = np.where(self.may_clip, _CLIPPED_STRAY, _STRAY)
        return np.hypot(stray, self.clutter / self.heights / 2)


def find_echoes(trace: EchoTrace, pairs: Pairs) -> Echoes:
    """Those just outside the window are fitted too, as they reach into it."""
    band, power = trace.band, trace.power
    peaks = peaks_of(power, _OVER_NOISE * trace.noise)[: 2 * _MOST]
    heights, middle = np.sqrt(power[peaks]), (band.first + band.last - band.count) / 2
    times = (placed(power, peaks) / POINTS_A_CELL - middle) % band.count + middle
    apart = np.abs(times[:, None] - times)
    skirts = heights * np.where(apart * band.width < _RESOLVED, 1, _SKIRT / (apart + 1e-9) ** 3)
    times = np.sort(times[heights > np.tril(skirts, -1).max(axis=1, initial=0)][:_MOST])
    gains, tilts, _ = _fitted(band, trace.spectrum, times)
    times += np.clip(-(tilts / gains).imag / (2 * np.pi * band.width), -0.25, 0.25)
    echoes, more = _echoes_at(trace, times), []
    is_broad = echoes.is_clear & ~echoes.may_clip & (echoes.misfits > _BROAD)
    for echo in np.flatnonzero(is_broad)[:_MOST_SPLIT]:
        pair = pairs.near(echoes.spectra[echo] + echoes.residual, times[echo], echoes.noise)
        others = np.abs(np.delete(times, echo)[:, None] - [pair.time, pair.time + pair.apart])
        if pair.ratio > _BROAD and pair.misfit < 0.1 and others.min(initial=abs(pair.apart)) > 1:
            times = times.copy()
            times[echo] = pair.time
            more.append(pair.time + pair.apart)
    return _echoes_at(trace, np.sort([*times, *more])) if more else echoes


def _echoes_at(trace: EchoTrace, times: np.ndarray) -> Echoes:
    gains, tilts, spectra = _fitted(trace.band, trace.spectrum, times)
    return Echoes(trace, times, gains, tilts, spectra, trace.spectrum - spectra.sum(axis=0))


def _fitted(
    band: Band, spectrum: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    delays, count = band.delays(times), len(times)
    rows = np.concatenate([delays * band.shape, delays * band.tilted])
    conjugates = rows.conj()
    normal = conjugates @ rows.T + np.diag(np.repeat(_STIFFNESS, count))
    sizes = np.linalg.solve(normal, conjugates @ spectrum)
    rows *= sizes[:, None]
    return sizes[:count], sizes[count:], rows[:count] + rows[count:]
