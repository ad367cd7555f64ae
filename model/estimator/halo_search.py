"""Finds the paths that stand out from each other's halos, in a bounded number of steps."""

from dataclasses import dataclass, replace

import numpy as np

from tauscope.model.estimator.halo import HaloFit, Levels, Problem, Scene
from tauscope.model.estimator.peaks import closest_pair, distances, gaps, separate_peaks
from tauscope.model.estimator.plausibility import CANCELLING, cancellation, has_twins
from tauscope.model.estimator.refine import Budget, Fit, fit_at, refine

# What is unlikely beforehand, in nats. A path's unknown gain and delay cost 6 to 10 more.
_PATH_CHARGE = 2.0  # with them, noise makes a path in about one block in a thousand
UNRESOLVED_CHARGE = 4.0  # two paths within a cell are rarer than one reshaped echo
_MISFIT_CHARGE = 16  # times the misfit's root: 1.6 at -20 dB, 5 at -10 dB
_HOPELESS_CHARGE = 32  # times its square: a setup that describes nothing is rarer still

_FIRST_HALO = 0.01  # where the levels start: real echoes differ from the pulse by -30 to -10 dB
_STEPS, _SETTLED = 3, 0.5  # to settle a scene for a comparison; and the nats that are near enough
_FINAL_STEPS, _FINAL_CHANGE = 4, 0.05  # the delays are then within a tenth of their deviations
_HURRIED_STEPS = 2  # once the budget is spent, for a poor account, which gains little from more
_ASTRAY = 1.0  # nats lost in a step: echoes that overlap heavily can push each other away
_ROUNDS = 8  # of adding paths; each reaches 10 dB further down, or more
_COLUMNS_A_FIT = 40  # so many paths and columns double the time of a fit
_BREAKTHROUGH = 20  # nats: a trial that gains so much is not counted against the budget

# In nats. Levels that were fitted without a path hide it, the more so if they hold several.
_WORTH_A_TRIAL, _WORTH_A_TRIAL_IF_POOR = 2.5, 1.2
_POOR = 0.05  # a misfit that may be several paths
_SPARSE = 0.25  # with more misfit than this, paths are missing rather than spare
_CANCELLING_IF_POOR = 3  # two opposite paths half a cell apart; a poor fit cannot tell closer ones
_BATCH = 0.3  # peaks within 5 dB of the highest may be hiding each other, and are tried together
_LEAST_STRENGTH = 5.0  # a path with less cannot pay for its gain and its delay
_DOUBTFUL = 25  # halos that grow once a path is gone may take the place of a weaker one
_AS_WEAK = 1.25  # times the weakest: such paths are dropped with it
_CORE_REACH = 2  # cells: further off, a core holds next to nothing
_SATELLITE, _FADED = 1.2, 12  # cells and nats: dispersion alone makes such a path
_CLEARANCE = 1.5  # times the least gap: a new path starts where it will not merge at once

_SPLIT_TRIALS, _SPLIT_FITS = 2, 5
_SPLIT_FROM = 0.005  # two paths half a cell and 6 dB apart reshape an echo by about this much
_SPLIT_GAP = 0.7  # cells: where the halves start, in the middle of what they may be
_SPLIT_LEAVES = 0.3  # of the misfit, at most; tracing a smooth shape seldom gains as much


@dataclass(frozen=True)
class HaloSearch:
    """No two paths come closer than `gap`, and there are `most` at most. Once the `budget` is
    spent, nothing more is tried that the answer can do without."""

    problem: Problem
    gap: float
    most: int
    budget: Budget

    def detect(self, leads: list[Fit]) -> HaloFit:
        """The best scene of one path or more, from some plain fits."""
        scenes = [
            self.scene_of(lead).only(np.argsort(-lead.energies)[: self.most]) for lead in leads
        ]
        fits = [self._settled(scene, prune=True) for scene in scenes]
        # The last lead has the most paths, and may be the best once it has lost a few.
        thinned = self._thinned(fits[-1]) if fits[-1].misfit < _SPARSE else None
        fit = min([*fits[:-1], thinned or fits[-1]], key=merit)
        for _ in range(_ROUNDS):
            if (better := self._with_more(fit)) is None:
                break
            fit = better
        return fit if fit is thinned else self._thinned(fit)

    def final(self, scene: Scene) -> HaloFit:
        """Settled as far as its error bars need, and with no paths that cancel each other."""
        misfit = self.problem.misfit_of(scene)
        if misfit < _SPARSE:
            is_hurried = misfit > _POOR and self.budget.fits <= 0
            steps = _HURRIED_STEPS if is_hurried else _FINAL_STEPS
            fit = self._settled(scene, steps=steps, within=_FINAL_CHANGE)
        else:
            fit = self._fit(self._apart(scene))
        while self._cancels(fit):
            fit = self._settled(self._merged(fit.improved), steps=1)
        return fit

    def without_satellites(self, fit: HaloFit) -> HaloFit:
        """Less the paths beside stronger ones that have faded since the halos were set free."""
        is_satellite = (self._cells_to_stronger(fit) < _SATELLITE) & (fit.strengths < _FADED)
        if not is_satellite.any():
            return fit
        fewer = self.final(fit.improved.only(~is_satellite))
        return fewer if merit(fewer) < merit(fit) + UNRESOLVED_CHARGE else fit

    def around(self, plain: Fit) -> HaloFit:
        """The halos of a plain fit's paths, which stay where they are."""
        fit = HaloFit(self.problem, self.scene_of(plain))
        for _ in range(_FINAL_STEPS):
            fit = HaloFit(self.problem, replace(fit.scene, levels=fit.improved.levels))
        return fit

    def with_pairs(self, fit: HaloFit) -> HaloFit:
        """Splits the most reshaped echoes in two, where two paths make a much better account."""
        subspace, cell = self.problem.subspace, self.problem.shapes.cell
        for _ in range(_SPLIT_TRIALS if fit.misfit < _SPARSE else 0):
            core = fit.scene.levels.core
            misfits = core * fit.powers * (core > _SPLIT_FROM)
            if misfits.max() <= _SPLIT_LEAVES * misfits.sum() or fit.paths >= self.most:
                break
            index = int(np.argmax(misfits))
            halves = fit.delays[index] + np.array([-1, 1]) * _SPLIT_GAP * cell / 2
            delays = np.append(np.delete(fit.delays, index), halves)
            split = refine(subspace, delays, Budget(_SPLIT_FITS))
            if closest_pair(split.delays)[1] < self.gap or has_twins(split):
                break
            if split.cost > _SPLIT_LEAVES * fit_at(subspace, fit.delays).cost:
                break
            more = self.final(self.scene_of(split))
            if more.paths <= fit.paths or merit(more) > merit(fit):
                break
            fit = more
        return fit

    def filled(self, fit: HaloFit, paths: int, plain: Fit | None) -> HaloFit:
        """With the likeliest further paths, up to so many, whether they stand out or not; or the
        paths of a `plain` fit, if those are likelier."""
        fit = self._settled(fit.improved, steps=1)
        for _ in range(_ROUNDS):
            missing = min(paths, self.most) - fit.paths
            delays, powers, _ = self._candidates(fit, 0.0, missing)
            if not len(delays):
                break
            # While there is time the last few get a round each, as one may uncover the next.
            count = max(missing // 2, 1) if self.budget.fits > 0 else missing
            steps = _STEPS if self.budget.fits > 0 else 1
            more = self._settled(self._extended(fit, delays[:count], powers[:count]), steps=steps)
            if more.paths <= fit.paths:
                break
            fit = more
        if plain and plain.paths >= fit.paths and fit.misfit < _SPARSE:
            rival = self._settled(self.scene_of(plain))
            if rival.paths >= fit.paths and merit(rival) < merit(fit):
                return rival
        return fit

    def without_paths(self) -> HaloFit:
        none = np.zeros(0)
        return self._settled(Scene(none, none, self.problem.bounded(Levels(none, 0.0, 0.5, 0.5))))

    def scene_of(self, fit: Fit, halos: bool = True) -> Scene:
        """A plain fit's residual is shared out among the levels, or is all white."""
        share = fit.cost / fit.subspace.energy
        halo = min(_FIRST_HALO, share)
        levels = Levels(np.full(fit.paths, halo), halo, share / 4, share / 4)
        if not halos:
            levels = Levels(np.zeros(fit.paths), 0.0, 0.0, share)
        powers = np.sum(np.abs(fit.gains) ** 2, axis=1)
        return Scene(fit.delays, powers, self.problem.bounded(levels))

    def _settled(
        self,
        scene: Scene,
        prune: bool = False,
        steps: int = _STEPS,
        within: float = _SETTLED,
        beyond: int = -1,
    ) -> HaloFit:
        """The best scene near this one. With `prune`, paths that are too weak fall away.

        It gives up, and returns no better than it has, once no more than `beyond` paths are left.
        """
        fit = self._fit(self._apart(scene))
        for taken in range(1, steps + 2):
            scene = fit.improved
            if prune and taken > 1:
                scene = scene.only(self._strong(fit))
            scene = self._apart(scene)
            if len(scene.delays) <= beyond:
                break
            before, fit = fit, self._fit(scene)
            if taken > 1 and fit.paths == before.paths and fit.score > before.score + _ASTRAY:
                return before
            if fit.paths != before.paths:
                continue
            if taken >= steps or abs(before.score - fit.score) + fit.unrest < within:
                break
        return fit

    def _cancels(self, fit: HaloFit) -> bool:
        """Judged after the step that the answer will take."""
        delays = fit.moved()
        if not self.gap <= (gap := closest_pair(delays)[1]) < self.problem.shapes.cell:
            return gap < self.gap
        plain = replace(fit_at(self.problem.subspace, delays), gains=fit.gains)
        return cancellation(plain) > (_CANCELLING_IF_POOR if fit.misfit > _POOR else CANCELLING)

    def _fit(self, scene: Scene) -> HaloFit:
        self.budget.fits -= 1 + (len(scene.delays) + self.problem.subspace.rank) / _COLUMNS_A_FIT
        return HaloFit(self.problem, scene)

    def _is_better(self, trial: HaloFit, fit: HaloFit) -> bool:
        gain = merit(fit) - merit(trial)
        self.budget.fits += _STEPS * (gain > _BREAKTHROUGH and trial.misfit < _POOR)
        return gain > 0

    def _with_more(self, fit: HaloFit) -> HaloFit | None:
        least = _WORTH_A_TRIAL_IF_POOR if fit.misfit > _POOR else _WORTH_A_TRIAL
        delays, powers, gains = self._candidates(fit, least, self.most - fit.paths)
        if not len(delays):
            return None
        batch = np.count_nonzero(gains >= min(_BATCH * gains[0], _LEAST_STRENGTH + _PATH_CHARGE))
        for count in (batch, 1) if batch > 1 and gains[0] > _WORTH_A_TRIAL else (batch,):
            # A path that stands out by itself is never left out for lack of time.
            if self.budget.fits <= 0 and gains[0] < _DOUBTFUL:
                break
            scene = self._extended(fit, delays[:count], powers[:count])
            more = self._settled(scene, prune=True, beyond=fit.paths)
            if more.paths > fit.paths and self._is_better(more, fit):
                return more
        return None

    def _thinned(self, fit: HaloFit) -> HaloFit:
        """Without the weakest paths, where the halos can take their place."""
        while self.budget.fits > 0:
            # Next to a stronger path, a strength mostly says how low that path's core is set.
            worth = fit.strengths * np.minimum(self._cells_to_stronger(fit) / _CORE_REACH, 1) ** 2
            worth[np.argmax(fit.powers)] = np.inf
            if worth.min() > _DOUBTFUL:
                break
            kept = worth > max(_AS_WEAK * worth.min(), _LEAST_STRENGTH)
            fewer = self._settled(fit.improved.only(kept), prune=True)
            if not self._is_better(fewer, fit):
                break
            fit = fewer
        return fit

    def _cells_to_stronger(self, fit: HaloFit) -> np.ndarray:
        cells = distances(fit.delays, fit.delays) / self.problem.shapes.cell
        return np.where(fit.powers > fit.powers[:, None], cells, np.inf).min(axis=1)

    def _candidates(
        self, fit: HaloFit, least: float, most: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The delays, the powers and the worth in nats of the likeliest further paths."""
        manifold = self.problem.manifold
        gains, powers = fit.scan()
        is_free = distances(manifold.grid, fit.delays).min(axis=1) > _CLEARANCE * self.gap
        gains = gains * (is_free & manifold.searched)
        peaks = separate_peaks(gains, max(least, 1e-9), self.problem.shapes.cell, max(most, 0))
        return manifold.grid[peaks], powers[peaks], gains[peaks]

    def _extended(self, fit: HaloFit, delays: np.ndarray, powers: np.ndarray) -> Scene:
        core = float(fit.scene.levels.core.min(initial=max(_FIRST_HALO, self.problem.halo)))
        return fit.improved.with_paths(delays, np.minimum(powers, fit.powers.max()), core)

    def _strong(self, fit: HaloFit) -> np.ndarray:
        """Of two weak neighbours only the weaker goes, since each weakens the other."""
        strengths = fit.strengths
        is_near = distances(fit.delays, fit.delays) < self.problem.shapes.cell
        has_weaker = np.any(is_near & (strengths < strengths[:, None]), axis=1)
        return (strengths >= min(_LEAST_STRENGTH, _BATCH * strengths.max())) | has_weaker

    def _apart(self, scene: Scene) -> Scene:
        """Each pair that is too close becomes one path."""
        while closest_pair(scene.delays)[1] < self.gap:
            scene = self._merged(scene)
        return scene

    def _merged(self, scene: Scene) -> Scene:
        (first, second), gap = closest_pair(scene.delays)
        delays, powers = scene.delays.copy(), scene.powers.copy()
        delays[first] += gap * powers[second] / (powers[first] + powers[second])
        powers[first] = min(max(powers[[first, second]]), self.problem.per_band)
        return Scene(delays, powers, scene.levels).only(np.arange(len(delays)) != second)


def merit(fit: HaloFit) -> float:
    """The score with what is likely beforehand: few paths, resolved, that leave little misfit."""
    misfit = min(fit.misfit, 1)
    unresolved = sum(gap < fit.problem.shapes.cell for _, gap in gaps(fit.delays))
    charges = _PATH_CHARGE * fit.paths + UNRESOLVED_CHARGE * unresolved
    return float(fit.score + charges + _MISFIT_CHARGE * misfit**0.5 + _HOPELESS_CHARGE * misfit**2)
