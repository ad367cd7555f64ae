"""Finds the best delays for a number of paths, and the number of paths that the data shows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from tauscope.model.estimator.esprit import (
    Smoothing,
    adjoint,
    factor_delays,
    shift_delays,
    smooth,
    subvector_length,
)
from tauscope.model.estimator.refine import Fit, chance_limit, fit_at, refine
from tauscope.model.estimator.subspace import Subspace

MOST_DETECTED = 48
_BOTH_WAYS: Smoothing = "forward-backward"
_FALSE_PATH = 1e-3  # the chance a block that noise is taken for one more path


@dataclass(frozen=True)
class Search:
    """Energy up to `tolerance` may stay unexplained, and a path must explain `least` or more."""

    subspace: Subspace
    tolerance: float
    least: float

    def explains(self, fit: Fit) -> bool:
        return fit.cost <= fit.noise_limit + self.tolerance

    def given(self, paths: int, prune: bool = True) -> Fit:
        """The best fit of so many paths, less those that the data does not support."""
        fits = []
        for fit in self._first_fits(paths, paths):
            if self.explains(fit) and self._without_one(fit, self.least) is None:
                return fit
            fits.append(fit)
        grown = self._nothing()
        for _ in range(paths):
            grown = self._grow(grown)
        fit = self._improve(min(*fits, grown, key=_cost), thorough=True)
        return self._prune(fit, self.least) if prune else fit

    def detect(self) -> Fit:
        """The fewest paths that explain the data, or else those that stand out from the rest."""
        fit, manifold = self._fewest(), self.subspace.manifold
        if fit.paths <= manifold.size / 3 or np.sum(_gaps(fit)[1] < manifold.resolution) < 3:
            return fit
        # So many unresolved paths only trace echoes of another shape. Keep one for each echo.
        while _closest_pair(fit)[1] < manifold.resolution:
            fit = self._drop(fit)
        return self._prune(fit, self.tolerance, against_misfit=True)

    def _fewest(self) -> Fit:
        manifold, rank = self.subspace.manifold, self.subspace.rank
        # Leave a residual to judge the fit by.
        most = (manifold.parts * rank * manifold.size - 1) // (manifold.parts * rank + 1)
        most = max(1, min(most, (manifold.size + rank - 1) // 2, MOST_DETECTED))
        firsts = []
        for first in self._first_fits(None, most - 1):
            if self.explains(first):
                pruned = self._prune(first, self.tolerance)
                if pruned.paths >= first.paths - 1:
                    return pruned
            firsts.append(first)
        fit = self._nothing()
        while fit.paths < most and not (fit.paths and self.explains(fit)):
            fit = self._grow(fit)
            fit = min([fit, *(first for first in firsts if first.paths == fit.paths)], key=_cost)
            if not self.explains(fit) and _closest_pair(fit)[1] < 2 * manifold.resolution:
                fit = self._improve(fit, thorough=False)
        return self._prune(fit, self.tolerance, against_misfit=True)

    def _nothing(self) -> Fit:
        return fit_at(self.subspace, np.zeros(0))

    def _first_fits(self, paths: int | None, most: int) -> Iterator[Fit]:
        """Fits that start from ESPRIT, of so many paths or else of the rank after smoothing."""
        subspace, manifold = self.subspace, self.subspace.manifold
        bands = manifold.to_bands @ subspace.outputs
        if manifold.size < len(bands) and subspace.rank < (paths or 2):
            # An ADC's offset spoils one band, so first try the sub-vectors that miss it.
            sides = np.split(bands, [manifold.offset_band, manifold.offset_band + 1])[::2]
            length = max(map(len, sides)) * 3 // 4
            clean = [smooth(side, length, _BOTH_WAYS) for side in sides if len(side) >= length > 2]
            if clean:
                smoothed = np.concatenate(clean, axis=1)
                count = paths or self._count(smoothed)
                if count < min(smoothed.shape) - 1 and count <= most:
                    yield refine(subspace, factor_delays(smoothed, count, "none"))
        length = subvector_length(len(bands), 1, _BOTH_WAYS)
        count = paths or self._count(smooth(bands, length, _BOTH_WAYS))
        if count <= most:
            yield refine(subspace, self._esprit(count))

    def _esprit(self, paths: int, near: Fit | None = None) -> np.ndarray:
        """ESPRIT on the bands. An earlier fit supplies the band that an ADC's offset may spoil."""
        subspace, manifold = self.subspace, self.subspace.manifold
        bands = manifold.to_bands @ subspace.outputs
        if near and manifold.size < len(bands):
            spoilt = manifold.offset_band
            turns = np.exp(-2j * np.pi * np.outer(manifold.bands, near.delays))
            others = np.arange(len(bands)) != spoilt
            bands[spoilt] = turns[spoilt] @ np.linalg.lstsq(turns[others], bands[others])[0]
        if subspace.rank >= paths:
            return shift_delays(np.linalg.qr(bands[:, :paths])[0])
        return factor_delays(bands, paths, _BOTH_WAYS)

    def _count(self, smoothed: np.ndarray) -> int:
        """The rank after smoothing. It only says where to look first."""
        subspace, manifold = self.subspace, self.subspace.manifold
        energies = np.linalg.svd(smoothed, compute_uv=False) ** 2
        error = subspace.variance * manifold.parts * manifold.band_noise
        limit = 1.5 * error * np.sum(np.sqrt(smoothed.shape)) ** 2
        limit += energies.sum() * self.tolerance / subspace.energy
        return max(int(np.count_nonzero(energies > limit)), subspace.rank)

    def _grow(self, fit: Fit) -> Fit:
        """One more path, where it explains most of the residual."""
        delays, vectors = self.subspace.manifold.grid
        room = 1 - np.sum(np.abs(adjoint(fit.basis) @ vectors) ** 2, axis=0)
        gains = np.sum(np.abs(adjoint(fit.residual) @ vectors) ** 2, axis=0) / (room + 1e-4)
        return refine(self.subspace, np.append(fit.delays, delays[np.argmax(gains)]))

    def _improve(self, fit: Fit, thorough: bool) -> Fit:
        """Tries ESPRIT again, then moving the least useful path to the best free place."""
        fit = min(fit, refine(self.subspace, self._esprit(fit.paths, fit)), key=_cost)
        for _ in range(fit.paths if thorough and fit.paths > 1 else 0):
            if fit.cost <= self.subspace.variance * fit.freedom:
                break
            moved = self._grow(self._drop(fit))
            if moved.cost > 0.99 * fit.cost:
                break
            fit = moved
        return fit

    def _prune(self, fit: Fit, least: float, against_misfit: bool = False) -> Fit:
        while fewer := self._without_one(fit, least, against_misfit):
            fit = fewer
        return fit

    def _without_one(self, fit: Fit, least: float, against_misfit: bool = False) -> Fit | None:
        """A fit of one path less, if it is not significantly worse."""
        if fit.paths <= 1:
            return None
        manifold = self.subspace.manifold
        chance = _FALSE_PATH / manifold.size
        freedom = manifold.parts * self.subspace.rank + 1
        limit = chance_limit(self.subspace, freedom, chance) + least
        if against_misfit and not self.explains(fit):
            # With few bands the chance limit is so high that one path after another would fall.
            limit = max(limit, min(misfit_limit(fit), fit.cost / 2))
        crowded = _closest_pair(fit)[1] < manifold.resolution
        if usefulness(fit).min() > 4 * limit and not crowded:
            return None
        fewer = self._drop(fit)
        if crowded and fewer.cost - fit.cost > limit:
            fewer = self._improve(fewer, thorough=False)
        return fewer if fewer.cost - fit.cost <= limit else None

    def _drop(self, fit: Fit) -> Fit:
        """The better of leaving out the least useful path and merging the closest two."""
        fewer = refine(self.subspace, np.delete(fit.delays, np.argmin(usefulness(fit))))
        (first, second), gap = _closest_pair(fit)
        if gap < self.subspace.manifold.resolution:
            merged = np.append(np.delete(fit.delays, [first, second]), fit.delays[first] + gap / 2)
            fewer = min(fewer, refine(self.subspace, merged), key=_cost)
        return fewer


def usefulness(fit: Fit) -> np.ndarray:
    """What the cost would gain without each path, the other delays staying as they are."""
    return np.sum(np.abs(fit.gains) ** 2, axis=1) / np.sum(np.abs(fit.inverse) ** 2, axis=1)


def misfit_limit(fit: Fit) -> float:
    """What one more path could explain of a residual like this one by chance."""
    manifold = fit.subspace.manifold
    freedom, each = fit.column_freedom, manifold.parts + 1
    return float(fit.cost / freedom * each * special.fdtri(each, freedom, 1 - 0.1 / manifold.size))


def _closest_pair(fit: Fit) -> tuple[tuple[int, int], float]:
    """The two paths nearest each other around the period, the earlier first, and their gap."""
    if fit.paths < 2:
        return (0, 0), np.inf
    order, gaps = _gaps(fit)
    index = int(np.argmin(gaps))
    return (int(order[index]), int(order[(index + 1) % fit.paths])), float(gaps[index])


def _gaps(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """The paths in their order around the period, and the gap after each."""
    order = np.argsort(fit.delays % 1)
    delays = fit.delays[order] % 1
    return order, np.append(delays[1:], delays[0] + 1) - delays


def _cost(fit: Fit) -> float:
    return fit.cost
