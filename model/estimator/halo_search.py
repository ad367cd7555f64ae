"""Finds the paths that stand out from each other's halos, in a bounded number of steps."""

from dataclasses import dataclass, replace

import numpy as np

from tauscope.model.estimator.halo import HaloFit, Levels, Problem, Scene
from tauscope.model.estimator.peaks import closest_pair, distances, gaps, separate_peaks
from tauscope.model.estimator.plausibility import has_twins
from tauscope.model.estimator.refine import Budget, Fit, fit_at, refine

_CHARGE = 2.0  # nats a path, beyond what its unknown gain and delay cost
_MISFIT_CHARGE = 16
_FIRST_HALO = 0.01  # where the levels start: real echoes differ from the pulse by -30 to -10 dB
_ROUNDS = 8  # each reaches 10 dB further down, or more
_STEPS = 4  # to settle a scene; they at least halve its distance from the best
_SETTLED = 0.3  # nats
_WORTH_A_TRIAL = 1.5  # nats: the levels hide a path that they were fitted without
_BATCH = 0.3  # peaks within 5 dB of the highest may be hiding each other, and are tried together
_LEAST_STRENGTH = 5.0  # nats: a path with less cannot pay for its gain and its delay
_AS_WEAK = 1.25
_DOUBTFUL = 25  # nats: halos that grow once the path is gone may take the place of a weaker one
_DROP_TRIALS = 4
UNRESOLVED_CHARGE = 4.0
_CORE_REACH = 2
_SPLIT_TRIALS, _SPLIT_FITS = 2, 6
_SPLIT_FROM = 0.005
_SPLIT_GAP = 0.7
_SPLIT_LEAVES = 0.3


@dataclass(frozen=True)
class HaloSearch:
    """No two paths come closer than `gap`, and there are `most` at most."""

    problem: Problem
    gap: float
    most: int

    def detect(self, starts: list[Fit]) -> HaloFit:
        """The best scene of one path or more, from the paths of the best of some plain fits."""
        fits = (self.settled(self.scene_of(fit), prune=True) for fit in starts)
        best = min(map(self._thinned, fits), key=merit)
        grown = self._grown(best)
        return best if grown is best else self._thinned(grown)

    def _grown(self, fit: HaloFit) -> HaloFit:
        for _ in range(_ROUNDS):
            if (better := self._with_more(fit)) is None:
                break
            fit = better
        return fit

    def around(self, plain: Fit) -> HaloFit:
        """The halos of a plain fit's paths, which stay where they are."""
        fit = HaloFit(self.problem, self.scene_of(plain))
        for _ in range(_STEPS):
            fit = HaloFit(self.problem, replace(fit.scene, levels=fit.improved().levels))
        return fit

    def with_pairs(self, fit: HaloFit) -> HaloFit:
        """Splits the most reshaped echoes in two, where two paths make a much better account."""
        subspace, cell = self.problem.subspace, self.problem.bands.cell
        for _ in range(_SPLIT_TRIALS):
            misfits = fit.scene.levels.core * fit.powers * (fit.scene.levels.core > _SPLIT_FROM)
            if not misfits.any() or fit.paths >= self.most:
                break
            index, plain = int(np.argmax(misfits)), fit_at(subspace, fit.delays)
            halves = fit.delays[index] + np.array([-1, 1]) * _SPLIT_GAP * cell / 2
            delays = np.append(np.delete(fit.delays, index), halves)
            split = refine(subspace, delays, Budget(_SPLIT_FITS))
            if split.cost > _SPLIT_LEAVES * plain.cost or closest_pair(split.delays)[1] < self.gap:
                break
            if has_twins(split):
                break
            more = self.settled(self.scene_of(split))
            if more.paths <= fit.paths or merit(more) > merit(fit):
                break
            fit = more
        return fit

    def filled(self, fit: HaloFit, paths: int) -> HaloFit:
        """With the likeliest further paths, up to so many, whether they stand out or not."""
        for _ in range(_ROUNDS):
            missing = min(paths, self.most) - fit.paths
            delays, powers, _ = self._candidates(fit, 0.0, missing)
            if not len(delays):
                break
            # The last few are worth a round each, as one may uncover the next.
            count = max(missing // 2, 1)
            more = self.settled(self._extended(fit, delays[:count], powers[:count]))
            if more.paths <= fit.paths:
                break
            fit = more
        return fit

    def scene_of(self, fit: Fit, halos: bool = True) -> Scene:
        """A plain fit's residual is shared out among the levels, or is all white."""
        share = fit.cost / fit.subspace.energy
        halo = min(_FIRST_HALO, share)
        levels = Levels(np.full(fit.paths, halo), halo, share / 4, share / 4)
        if not halos:
            levels = Levels(np.zeros(fit.paths), 0.0, 0.0, share)
        powers = np.sum(np.abs(fit.gains) ** 2, axis=1)
        return Scene(fit.delays, powers, self.problem.bounded(levels))

    def settled(
        self, scene: Scene, prune: bool = False, steps: int = _STEPS, within: float = _SETTLED
    ) -> HaloFit:
        """The best scene near this one. With `prune`, paths that are too weak fall away."""
        fit = HaloFit(self.problem, self._apart(scene))
        for taken in range(1, 2 * steps + 1):
            scene = fit.improved()
            if prune and taken > 1:
                scene = scene.only(self._strong(fit))
            before, fit = fit, HaloFit(self.problem, self._apart(scene))
            if fit.paths == before.paths and (
                taken >= steps or abs(before.score - fit.score) + fit.unrest < within
            ):
                break
        return fit

    def _with_more(self, fit: HaloFit) -> HaloFit | None:
        delays, powers, gains = self._candidates(fit, _WORTH_A_TRIAL, self.most - fit.paths)
        if not len(delays):
            return None
        tried = np.count_nonzero(gains >= min(_BATCH * gains[0], _LEAST_STRENGTH + _CHARGE))
        more = self.settled(self._extended(fit, delays[:tried], powers[:tried]), prune=True)
        if merit(more) < merit(fit) - _SETTLED and more.paths > fit.paths:
            return more
        if tried > 1 and gains[0] > _LEAST_STRENGTH / 2:
            more = self.settled(self._extended(fit, delays[:1], powers[:1]))
            if merit(more) < merit(fit) and more.paths > fit.paths:
                return more
        return None

    def _thinned(self, fit: HaloFit) -> HaloFit:
        """Without the weakest paths, where the halos can take their place."""
        for _ in range(_DROP_TRIALS):
            # Next to a stronger path, a strength mostly says how low that path's core is set.
            cells = distances(fit.delays, fit.delays) / self.problem.bands.cell
            cells[fit.powers <= fit.powers[:, None]] = np.inf
            worth = fit.strengths * np.minimum(cells.min(axis=1) / _CORE_REACH, 1) ** 2
            worth[np.argmax(fit.powers)] = np.inf
            if worth.min() > _DOUBTFUL:
                break
            kept = worth > min(_AS_WEAK * worth.min(), worth.min() + _LEAST_STRENGTH / 2)
            fewer = self.settled(fit.improved().only(kept), prune=True)
            if fewer.paths == fit.paths or merit(fewer) > merit(fit):
                break
            fit = fewer
        return fit

    def _candidates(
        self, fit: HaloFit, least: float, most: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The delays, the powers and the worth in nats of the likeliest further paths."""
        manifold = self.problem.manifold
        gains, powers = fit.scan()
        is_free = distances(manifold.grid, fit.delays).min(axis=1, initial=1) > 1.5 * self.gap
        gains = gains * (is_free & manifold.searched)
        peaks = separate_peaks(gains, max(least, 1e-9), self.problem.bands.cell, max(most, 0))
        return manifold.grid[peaks], powers[peaks], gains[peaks]

    def _extended(self, fit: HaloFit, delays: np.ndarray, powers: np.ndarray) -> Scene:
        core = float(fit.scene.levels.core.min(initial=max(_FIRST_HALO, self.problem.halo)))
        return fit.improved().with_paths(delays, np.minimum(powers, fit.powers.max()), core)

    def _strong(self, fit: HaloFit) -> np.ndarray:
        """Of two weak neighbours only the weaker goes, since each weakens the other."""
        strengths = fit.strengths
        is_near = distances(fit.delays, fit.delays) < self.problem.bands.cell
        has_weaker = np.any(is_near & (strengths < strengths[:, None]), axis=1)
        return (strengths >= min(_LEAST_STRENGTH, _BATCH * strengths.max())) | has_weaker

    def _apart(self, scene: Scene) -> Scene:
        """Each pair that is too close becomes one path."""
        while True:
            (first, second), gap = closest_pair(scene.delays)
            if gap >= self.gap:
                return scene
            delays, powers = scene.delays.copy(), scene.powers.copy()
            delays[first] += gap * powers[second] / (powers[first] + powers[second])
            powers[first] = min(max(powers[[first, second]]), self.problem.per_band)
            scene = Scene(delays, powers, scene.levels).only(np.arange(len(delays)) != second)


def merit(fit: HaloFit) -> float:
    """The score with what is likely beforehand: few paths, resolved, that leave little misfit."""
    misfit = min(fit.misfit, 1)
    unresolved = np.count_nonzero(gaps(fit.delays)[1] < fit.problem.bands.cell)
    charges = _CHARGE * fit.paths + UNRESOLVED_CHARGE * unresolved
    return fit.score + charges + _MISFIT_CHARGE * (misfit**0.5 + 2 * misfit**2)
