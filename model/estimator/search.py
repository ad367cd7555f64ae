"""Finds the fewest paths that leave only noise, if the echoes are the pulse's own shape."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tauscope.model.core.profile import peaks_of, placed
from tauscope.model.estimator.peaks import closest_pair, separate_peaks
from tauscope.model.estimator.plausibility import CANCELLING, cancellation, shadowed
from tauscope.model.estimator.refine import Fit, chance_limit, fit_at, refine, usefulness
from tauscope.model.estimator.starts import esprit_delays, first_delays
from tauscope.model.estimator.subspace import Subspace
from tauscope.model.estimator.trust import Trust

MOST_DETECTED = 48
_FALSE_PATH = 1e-3  # the chance a block that noise is taken for one more path
_FALSE_SIGNAL = 5e-5  # the same for the first path of a mean, which no rank test has seen
_BATCH = 0.1  # peaks within 10 dB of the highest are added together
_MOST_SHADOWED = 3  # more of them trace an echo's shape, unless ESPRIT finds them all at once
_CLEARLY_NEEDED = 4  # times the limit: moving the other paths cannot make up for such a path
_NO_ROOM = 1e-4  # keeps the scan finite on top of a path
_BANDS_A_PEAK, _ON_ITS_OWN = 6, 2.0  # bands for each, and cells between any two
_PATH_COST = 9  # nats: about what an unknown gain and delay cost


@dataclass(frozen=True)
class Wanted:
    """So many `paths` were asked for, among those that lie inside the window. No more than
    `most` are detected."""

    paths: int = 0
    is_inside: Callable[[np.ndarray], np.ndarray] = np.isfinite
    most: int = MOST_DETECTED

    def spare(self, delays: np.ndarray) -> int:
        """The paths beyond that number. With none asked for, that is all of them."""
        return (
            int(np.count_nonzero(self.is_inside(delays))) - self.paths
            if self.paths
            else len(delays)
        )


class Search:
    """A path must explain more than noise would, and more than the pulse is trusted to."""

    def __init__(self, subspace: Subspace, trust: Trust, wanted: Wanted) -> None:
        self.subspace, self._manifold, self._wanted = subspace, subspace.manifold, wanted
        self.tolerance, self.least = trust.tolerance(subspace), trust.least(subspace)
        self._nothing = fit_at(subspace, np.zeros(0))
        self._tried: list[Fit] = []

    def explains(self, fit: Fit) -> bool:
        return fit.cost <= fit.noise_limit + self.tolerance

    @property
    def most(self) -> int:
        """The paths that still leave a residual to judge the fit by, or those asked for."""
        size, rank = self._manifold.size, self.subspace.rank
        each = self._manifold.parts * rank
        most = min((each * size - 1) // (each + 1), (size + rank - 1) // 2, self._wanted.most)
        return max(1, most, min(self._wanted.paths, size - 1))

    def limit(self, chance: float = _FALSE_PATH) -> float:
        """What one more path, anywhere, may explain of the noise."""
        freedom = self._manifold.parts * self.subspace.rank + 1
        return chance_limit(self.subspace, freedom, chance / self._manifold.size)

    def is_empty(self) -> bool:
        """Whether a mean holds nothing but noise."""
        if not self.subspace.is_steady:
            return self.subspace.rank == 0
        limit, energy = self.limit(_FALSE_SIGNAL), self.subspace.energy
        if energy > self._manifold.size * limit:
            return False
        profile = self._manifold.scan(self.subspace.signal) / self._manifold.energies
        is_spread = energy > self._nothing.noise_limit + limit
        return bool(profile[self._manifold.searched].max() <= limit and not is_spread)

    def run(self) -> Fit:
        """The fewest paths that explain the data, or else a fit that does not."""
        asked = min(self._wanted.paths, self.most)
        for paths in (asked, None) if asked else (None,):
            for delays in first_delays(
                self.subspace, paths, self.most - (not paths), self.tolerance
            ):
                # What a gate drops looks to ESPRIT like paths at its ends.
                delays = delays[self._manifold.is_well_heard(delays)]
                if len(delays) and self.explains(first := self._refine(delays)):
                    fit = self._pruned(first)
                    if paths or fit.paths >= first.paths - 1:
                        return self._grown(fit)
        return self._grown(self._nothing)

    def forced(self) -> Fit:
        """Exactly as many paths as were asked for."""
        paths, grown = self._wanted.paths, self._nothing
        for delays in first_delays(self.subspace, paths, paths, self.tolerance):
            if self.explains(fit := self._refine(delays)) and not self._without_one(fit):
                return fit
        while grown.paths < paths:
            grown = self._with_more(grown, self._peaks(grown, -1.0, 1))
        return grown

    def leads(self) -> list[Fit]:
        """Where a search with halos should start: the likeliest of the fits so far in which no
        path lies in another's shadow, and the likeliest in which none cancel."""
        ranked = sorted(self._tried, key=_unlikeliness)
        rich = next((fit for fit in ranked if cancellation(fit) < CANCELLING), None)
        plain = next((fit for fit in ranked if not shadowed(fit).any()), None)
        plain = plain or self._refine(self._peaks(self._nothing, -1.0, 1))
        return [plain, rich] if rich and rich.paths > plain.paths else [plain]

    def strongest_peaks(self, most: int) -> Fit:
        """What a matched filter reports: its strongest peaks that stand over the noise."""
        manifold, subspace = self._manifold, self.subspace
        power = manifold.scan(subspace.signal @ subspace.amplitudes) / manifold.energies
        is_clear = manifold.scan(subspace.signal) / manifold.energies > self.limit()
        heard = power * (is_clear & manifold.is_well_heard(manifold.grid))
        peaks = separate_peaks(heard, 1e-300, manifold.cell, most)
        peaks = peaks[np.isin(peaks, peaks_of(power, 0.0))]
        fit = fit_at(subspace, self._strongest(placed(power, peaks) / len(power), power[peaks]))
        # A peak that is only the others' sidelobes has no gain of its own.
        gains = np.sum(np.abs(fit.gains @ subspace.amplitudes) ** 2, axis=1)
        return fit_at(subspace, self._strongest(fit.delays, gains))

    def _strongest(self, delays: np.ndarray, powers: np.ndarray) -> np.ndarray:
        """Those within 10 dB of the window's strongest, and as many as were asked for."""
        inside = np.sort(powers[self._wanted.is_inside(delays)])[::-1]
        least = inside[: self._wanted.paths].min(initial=_BATCH * inside.max(initial=0))
        return delays[powers >= least]

    def best_of(self, paths: int) -> Fit | None:
        """Of the fits so far, or of the likeliest one's most useful paths. None may cancel."""
        fits = [fit for fit in self._tried if cancellation(fit) < CANCELLING]
        if richer := [fit for fit in fits if fit.paths > paths]:
            rich = min(richer, key=_unlikeliness)
            fewer = self._refine(rich.delays[np.argsort(-usefulness(rich))[:paths]])
            fits += [fewer] * (cancellation(fewer) < CANCELLING)
        return min((fit for fit in fits if fit.paths == paths), key=_cost, default=None)

    def with_own_noise(self) -> Subspace:
        """For one snapshot and no measure of its noise: what the likeliest paths leave of it."""
        self.run()
        fits = (fit for fit in self._tried if fit.freedom > 0 and cancellation(fit) < CANCELLING)
        return _with_its_noise(min([self._nothing, *fits], key=_unlikeliness))

    def with_noise_between_peaks(self) -> Subspace | None:
        """The same from a guess at the noise, in a small part of the time. None unless a few peaks,
        each on its own, explain the snapshot and leave no other."""
        fit, manifold = self._nothing, self._manifold
        # A path pays for itself if it takes this share off the cost.
        share = 1 - np.exp(-2 * _PATH_COST / (manifold.parts * manifold.size))
        most = min(manifold.size // _BANDS_A_PEAK, self.most)
        while True:
            least = max(share * min(fit.cost, fit.noise_limit), self.tolerance)
            if not len(peaks := self._peaks(fit, least, most + 1, least)):
                break
            delays = np.append(fit.delays, peaks)
            if len(delays) > most or closest_pair(delays)[1] < _ON_ITS_OWN * manifold.cell:
                return None
            fit = refine(self.subspace, delays)
        weakest = usefulness(fit).min(initial=np.inf)
        if not (fit.paths and self.explains(fit)) or weakest < share * (fit.cost + weakest):
            return None
        return replace(_with_its_noise(fit), starts=(fit.delays,))

    def _worth(self, spare: int) -> float:
        """What a path must explain, if it leaves so many beyond those that were asked for."""
        return self.limit() + (self.tolerance if spare > 0 else self.least)

    def _grown(self, fit: Fit) -> Fit:
        """Adds paths while any stands out from the noise."""
        start = fit
        while fit.paths < self.most:
            worth = self._worth(self._wanted.spare(fit.delays) + 1)
            # Noise that is not explained as a whole may still hold a pair that looks like one.
            least = worth if fit.paths and self.explains(fit) else 0.0
            if not len(peaks := self._peaks(fit, least, self.most - fit.paths, worth)):
                break
            before, fit = fit, self._with_more(fit, peaks)
            if self.explains(fit):
                continue
            if fit.paths > fit.subspace.rank and np.count_nonzero(shadowed(fit)) > _MOST_SHADOWED:
                break
            # So many more paths would take this share off a residual with no structure.
            size = self._manifold.size
            if before.paths and fit.cost > before.cost * size ** (-len(peaks) / size):
                break
        return self._pruned(fit) if fit is not start and self.explains(fit) else fit

    def _with_more(self, fit: Fit, peaks: np.ndarray) -> Fit:
        """Close paths can settle in a false minimum, which ESPRIT does not know."""
        more = self._refine(np.append(fit.delays, peaks))
        if not self.explains(more) and (delays := esprit_delays(more)) is not None:
            self._refine(delays)
        return min((each for each in self._tried if each.paths == more.paths), key=_cost)

    def _peaks(self, fit: Fit, least: float, most: int, further: float = 0.0) -> np.ndarray:
        """Where more paths would explain `least` or more; all but the first need `further`."""
        manifold = self._manifold
        if fit.cost <= least:
            return np.zeros(0)
        room = manifold.energies * (1 + _NO_ROOM) - manifold.scan(fit.basis)
        gains = manifold.scan(fit.residual) / room * manifold.searched
        if (best := gains.max()) <= least:
            return np.zeros(0)
        peaks = separate_peaks(gains, min(best, max(further, _BATCH * best)), manifold.cell, most)
        return manifold.grid[peaks if len(peaks) else [gains.argmax()]]

    def _refine(self, delays: np.ndarray) -> Fit:
        self._tried.append(refine(self.subspace, delays))
        return self._tried[-1]

    def _pruned(self, fit: Fit) -> Fit:
        while fewer := self._without_one(fit):
            fit = fewer
        return fit

    def _without_one(self, fit: Fit) -> Fit | None:
        """The better of leaving out the least useful path and merging the closest two, if that
        loses no more than a path must be worth."""
        if fit.paths <= 1:
            return None
        worth, useful = self._worth(self._wanted.spare(fit.delays)), usefulness(fit)
        (first, second), gap = closest_pair(fit.delays)
        is_crowded = gap < self._manifold.resolution
        if useful.min() > _CLEARLY_NEEDED * worth and not is_crowded:
            return None
        starts = [np.delete(fit.delays, np.argmin(useful))]
        if is_crowded:
            starts.append(
                np.append(np.delete(fit.delays, [first, second]), fit.delays[first] + gap / 2)
            )
        fewer = min(map(self._refine, starts), key=_cost)
        return fewer if fewer.cost - fit.cost <= worth else None


def _with_its_noise(fit: Fit) -> Subspace:
    parts = fit.subspace.manifold.parts
    return fit.subspace.with_noise(fit.cost / fit.freedom * parts, fit.freedom)


def _cost(fit: Fit) -> float:
    return fit.cost


def _unlikeliness(fit: Fit) -> float:
    """In nats, if whatever the fit leaves is white noise."""
    manifold = fit.subspace.manifold
    return manifold.parts * manifold.size / 2 * np.log(fit.cost + 1e-300) + _PATH_COST * fit.paths
