"""Finds the fewest paths that leave only noise, if the echoes are the pulse's own shape."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tauscope.model.estimator.peaks import closest_pair, separate_peaks
from tauscope.model.estimator.plausibility import CANCELLING, cancellation, shadowed
from tauscope.model.estimator.refine import Budget, Fit, chance_limit, fit_at, refine, usefulness
from tauscope.model.estimator.starts import esprit_delays, first_delays
from tauscope.model.estimator.subspace import Subspace

MOST_DETECTED = 48
_FALSE_PATH = 1e-3  # the chance a block that noise is taken for one more path
_FALSE_SIGNAL = 5e-5  # the same for the first path of a mean, which no rank test has seen
_ROUNDS = 10  # of adding paths; each reaches about 10 dB further down, or more
_BATCH = 0.1  # peaks within 10 dB of the highest are added together
_MOST_SHADOWED = 3  # more of them trace an echo's shape, unless ESPRIT finds them all at once
_PATIENCE = 0.02  # at this pace a refinement would take a hundred steps to reach the noise
_FITS = 15  # for rounds that gain little; a clean block takes about three in all
_FITS_TO_CHECK = 6  # to see where one start leads
_BREAKTHROUGH = 0.2  # a round that leaves less of the cost is not counted against the budget
_CLEARLY_NEEDED = 4  # times the limit: moving the other paths cannot make up for such a path
_WORTH_MOVING = 0.99  # a move that leaves more of the cost has found the same minimum again
_NO_ROOM = 1e-4  # keeps the scan finite on top of a path
_PATH_COST = 9  # nats: about what an unknown gain and delay cost
_DENSE = 0.4  # of the coordinates, as a rank
_IN_REACH = 2  # cells: a pair this close may have settled in a false minimum


class Search:
    """Energy up to `tolerance` may stay unexplained, and a path must explain `least` or more.

    A search of the same block may hand on what is left of its `budget`.
    """

    def __init__(
        self, subspace: Subspace, tolerance: float, least: float, budget: Budget | None = None
    ) -> None:
        self.subspace, self.tolerance, self.least = subspace, tolerance, least
        self._manifold = subspace.manifold
        self._nothing = fit_at(subspace, np.zeros(0))
        self._tried: list[Fit] = []
        fits = max(budget.fits, _FITS_TO_CHECK) if budget else _FITS
        self.budget = Budget(fits, self._nothing.noise_limit + tolerance, _PATIENCE)

    def explains(self, fit: Fit) -> bool:
        return fit.cost <= fit.noise_limit + self.tolerance

    @property
    def most(self) -> int:
        """The paths that still leave a residual to judge the fit by."""
        size, rank = self._manifold.size, self.subspace.rank
        each = self._manifold.parts * rank
        return max(1, min((each * size - 1) // (each + 1), (size + rank - 1) // 2, MOST_DETECTED))

    def leads(self) -> list[Fit]:
        """Where a search with halos should start: the likeliest of the fits so far, and the
        likeliest in which no path lies in another's shadow."""
        ranked = sorted(self._tried, key=_unlikeliness)
        rich = next((fit for fit in ranked if cancellation(fit) < CANCELLING), None)
        plain = next((fit for fit in ranked if not shadowed(fit).any()), None)
        if rich and len(ranked) == 1:
            return [rich]
        plain = plain or self._grow(self._nothing)
        return [plain, rich] if rich and rich.paths > plain.paths else [plain]

    def with_own_noise(self, start: np.ndarray | None) -> Subspace:
        """For one snapshot and no measure of its noise: what the likeliest paths leave of it."""
        resumed = None if start is None else self.resume(start, None)
        if not resumed or not self._leaves_noise(resumed):
            self.detect()
        fits = (fit for fit in self._tried if fit.freedom > 0 and cancellation(fit) < CANCELLING)
        fit = min([self._nothing, *fits], key=_unlikeliness)
        variance = fit.cost / fit.freedom
        noise = variance * self._manifold.parts
        return replace(self.subspace, variance=variance, noise=noise, noise_freedom=fit.freedom)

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

    def resume(self, delays: np.ndarray, asked: int | None) -> Fit | None:
        """The fit near the last block's delays, if there are as many as a search could find."""
        if len(delays) != (asked or min(len(delays), self.most - 1)):
            return None
        self._tried = [refine(self.subspace, delays, replace(self.budget, fits=_FITS_TO_CHECK))]
        return self._tried[0]

    def is_final(self, fit: Fit, asked: int | None) -> bool:
        """Whether a fit explains the data, needs every path, and lacks none."""
        limit = self.limit() + (self.least if asked else self.tolerance)
        if not self.explains(fit) or usefulness(fit).min() <= _CLEARLY_NEEDED * limit:
            return False
        lacks_one = not asked and len(self._peaks(fit, limit, 1)) > 0
        return not lacks_one and self._without_one(fit, limit) is None

    def given(self, paths: int) -> Fit:
        """The best fit of so many paths, less those that the data does not support."""
        self._tried.clear()
        limit, fits = self.limit() + self.least, []
        for fit in self._first_fits(paths, paths):
            if self.explains(fit) and self._without_one(fit, limit) is None:
                return fit
            fits.append(fit)
        fit = self._grown(self._nothing, paths, limit, fits)
        if fit.paths < paths and self.explains(fit):
            return self._prune(fit, limit)
        fit = self._improve(min([fit, *fits], key=_cost), thorough=True)
        return self._prune(fit, limit) if self.explains(fit) else fit

    def forced(self, paths: int) -> Fit:
        """Exactly so many paths, with no limit on the time."""
        self.budget = Budget(np.inf)
        fits = []
        for fit in self._first_fits(paths, paths):
            if self.explains(fit) and self._without_one(fit, self.limit() + self.least) is None:
                return fit
            fits.append(fit)
        grown = self._nothing
        for _ in range(paths):
            grown = self._grow(grown)
        return self._improve(min([*fits, grown], key=_cost), thorough=True)

    def detect(self) -> Fit:
        """The fewest paths that explain the data, or else a fit that does not."""
        self._tried.clear()
        limit, firsts, fit = self.limit() + self.tolerance, [], self._nothing
        for first in self._first_fits(None, self.most - 1):
            if self.explains(first):
                pruned = self._prune(first, limit)
                if pruned.paths >= first.paths - 1:
                    fit = pruned
                    break
            firsts.append(first)
        if not fit.paths and firsts and self.subspace.rank > _DENSE * self._manifold.size:
            # No search by peaks reaches so many paths in time, so ESPRIT's are all there is.
            fit = min(firsts, key=_cost)
            return self._prune(fit, limit) if self.explains(fit) else fit
        more = self._grown(fit, self.most, limit, firsts)
        return self._prune(more, limit) if more is not fit and self.explains(more) else more

    def _leaves_noise(self, fit: Fit) -> bool:
        """Whether each path stands out from the residual, and no further one would."""
        limit = 2 * _PATH_COST * fit.cost / max(fit.freedom, 1)
        is_needed = usefulness(fit).min() > _CLEARLY_NEEDED * limit
        return bool(is_needed) and not len(self._peaks(fit, limit, 1))

    def _grown(self, fit: Fit, most: int, limit: float, rivals: list[Fit]) -> Fit:
        """Adds paths while any stands out from the noise."""
        for _ in range(_ROUNDS):
            # Noise that is not explained as a whole may still hold a pair that looks like one.
            least = limit if fit.paths and self.explains(fit) else 0.0
            peaks = self._peaks(fit, least, most - fit.paths, limit)
            if not len(peaks) or (fit.paths and self.budget.fits <= 0):
                break
            before, fits = fit, self.budget.fits
            fit = self._refine(np.append(fit.delays, peaks))
            if fit.cost < _BREAKTHROUGH * before.cost and not shadowed(fit).any():
                self.budget.fits = fits
            fit = min([fit, *(rival for rival in rivals if rival.paths == fit.paths)], key=_cost)
            if self.explains(fit):
                continue
            if fit.paths > fit.subspace.rank and np.count_nonzero(shadowed(fit)) > _MOST_SHADOWED:
                break
            if before.paths and fit.cost > before.cost * self._chance_share(fit, len(peaks)):
                break
            if closest_pair(fit.delays)[1] < _IN_REACH * self._manifold.resolution:
                fit = self._improve(fit, thorough=False)
        return fit

    def _chance_share(self, fit: Fit, added: int) -> float:
        """The share that so many more paths would leave of a residual with no structure."""
        return float(np.exp(-added * np.log(self._manifold.size) / self._manifold.size))

    def _peaks(self, fit: Fit, least: float, most: int, further: float = 0.0) -> np.ndarray:
        """Where more paths would explain `least` or more; all but the first need `further`."""
        manifold = self._manifold
        if most < 1 or fit.cost <= least:
            return np.zeros(0)
        room = manifold.energies * (1 + _NO_ROOM) - manifold.scan(fit.basis)
        gains = manifold.scan(fit.residual) / room * manifold.searched
        best = gains.max()
        if best <= least:
            return np.zeros(0)
        least = min(best, max(further, _BATCH * best))
        peaks = separate_peaks(gains, least, manifold.cell, most)
        return manifold.grid[peaks]

    def _refine(self, delays: np.ndarray) -> Fit:
        self._tried.append(refine(self.subspace, delays, self.budget))
        return self._tried[-1]

    def _first_fits(self, paths: int | None, most: int) -> Iterator[Fit]:
        for delays in first_delays(self.subspace, paths, most, self.tolerance):
            yield self._refine(delays)

    def _grow(self, fit: Fit) -> Fit:
        """One more path, where it explains most of the residual."""
        peaks = self._peaks(fit, -1.0, 1)
        return self._refine(np.append(fit.delays, peaks if len(peaks) else 0.5))

    def _improve(self, fit: Fit, thorough: bool) -> Fit:
        """Tries ESPRIT again, then moving the least useful path to the best free place."""
        if self.budget.fits > 0 and (delays := esprit_delays(fit)) is not None:
            fit = min(fit, self._refine(delays), key=_cost)
        for _ in range(fit.paths if thorough and fit.paths > 1 else 0):
            if fit.cost <= self.subspace.variance * fit.freedom or self.budget.fits <= 0:
                break
            moved = self._grow(self._drop(fit))
            if moved.cost > _WORTH_MOVING * fit.cost:
                break
            fit = moved
        return fit

    def _prune(self, fit: Fit, limit: float) -> Fit:
        # Spare paths must go however long the search took.
        while fewer := self._without_one(fit, limit):
            fit = fewer
        return fit

    def _without_one(self, fit: Fit, limit: float) -> Fit | None:
        """A fit of one path less, if it costs no more than `limit` above this one."""
        if fit.paths <= 1:
            return None
        crowded = closest_pair(fit.delays)[1] < self._manifold.resolution
        if usefulness(fit).min() > _CLEARLY_NEEDED * limit and not crowded:
            return None
        self.budget.fits = max(self.budget.fits, _FITS_TO_CHECK)
        fewer = self._drop(fit)
        if crowded and fewer.cost - fit.cost > limit:
            fewer = self._improve(fewer, thorough=False)
        return fewer if fewer.cost - fit.cost <= limit else None

    def _drop(self, fit: Fit) -> Fit:
        """The better of leaving out the least useful path and merging the closest two."""
        fewer = self._refine(np.delete(fit.delays, np.argmin(usefulness(fit))))
        (first, second), gap = closest_pair(fit.delays)
        if gap < self._manifold.resolution:
            merged = np.append(np.delete(fit.delays, [first, second]), fit.delays[first] + gap / 2)
            fewer = min(fewer, self._refine(merged), key=_cost)
        return fewer


def _cost(fit: Fit) -> float:
    return fit.cost


def _unlikeliness(fit: Fit) -> float:
    """In nats, if whatever the fit leaves is white noise."""
    manifold = fit.subspace.manifold
    return manifold.parts * manifold.size / 2 * np.log(fit.cost + 1e-300) + _PATH_COST * fit.paths
