"""Chooses between two accounts of a block: exact echoes in noise, or echoes with halos."""

from dataclasses import dataclass, replace

import numpy as np

from tauscope.model.estimator.evidence import Evidence
from tauscope.model.estimator.halo import HaloFit, Levels, Problem, Scene
from tauscope.model.estimator.halo_search import UNRESOLVED_CHARGE, HaloSearch, merit
from tauscope.model.estimator.interference import fills_the_delays
from tauscope.model.estimator.peaks import closest_pair, distances
from tauscope.model.estimator.plausibility import CANCELLING, cancellation, has_twins, shadowed
from tauscope.model.estimator.refine import Fit, delays_with_errors, firmness, fit_at, refine
from tauscope.model.estimator.search import Search
from tauscope.model.estimator.subspace import Subspace
from tauscope.model.estimator.trust import Trust

_CANCELLING_AT_MOST = 100  # a twelfth of a cell; only their product with the gap is measured then
_SHARP_GAP = 10  # deviations: a cancelling pair is believed if its gap is known this well
_SUDDEN = 100  # a path that traces an echo's shape lowers the misfit by less
_SUGGESTIVE = 100  # 20 dB at once: an echo that may well be two
_COMPARABLE = 0.05  # a second path that is weaker moves the first by too little to matter
_SUDDEN_TWINS = 3e3  # a broadened echo is that much more like two equal paths than like one
_NEARLY_EXACT = 2.5  # times the least halo: too little to hold a missed path 23 dB down
_ABOVE_THE_REST = 3  # times all that is left: no other place could rival such a path
_GAP_IF_ASKED = 0.25  # cells
_LEAST_ASKED = 2.0  # nats: a path that was asked for must be worth this much
_FINAL_STEPS, _FINAL_CHANGE = 6, 0.05  # the delays are then within a tenth of their deviations
_STEADY_ENOUGH = 0.9  # of a path's power in its mean: the rest adds more jitter than knowledge
_MOVING_ECHO = 0.9  # of its energy stays in the mean of an echo that wanders by a fifth of a cell
_MOSTLY = 0.5
_EVIDENT = 25  # nats: no other start would lose such a path


@dataclass(frozen=True, eq=False)
class Answer:
    """`fit` is the plain one at the delays. The rest is by path, in the same order."""

    fit: Fit
    delays: np.ndarray
    covariance: np.ndarray
    gains: np.ndarray
    strengths: np.ndarray | None = None  # in nats, where the echoes have halos
    halos: np.ndarray | None = None  # each echo's change of shape, as a share of its power
    pair: tuple[float, float] | None = None  # two delays that one of the echoes may stand for


def choose(
    evidence: Evidence, trust: Trust, asked: int | None, start: np.ndarray | None
) -> Answer | None:
    """None if no path stands out. An answer with halos may hold more paths than were asked for."""
    chooser, whole = _Chooser(evidence.whole, trust, asked), evidence.whole
    if whole.noise_freedom <= 0 and whole.rank == 1 and whole.energy:
        chooser = _Chooser(chooser.search.with_own_noise(), trust, asked)
    if chooser.search.is_empty():
        return None
    if answer := chooser.exact(start):
        return answer
    if evidence.scatter and evidence.steady and fills_the_delays(evidence.scatter):
        steady = _Chooser(evidence.steady, trust, asked)
        if steady.search.is_empty():
            return None
        is_sure = _steady_share(evidence.whole) > _MOSTLY
        return steady.exact(start) or steady.with_halos(start, is_sure)
    answer = chooser.with_halos(start, is_sure=evidence.periods > 1)
    is_steady = _steady_share(whole) > _STEADY_ENOUGH
    if answer and answer.halos is not None and is_steady and evidence.steady:
        factor = np.abs(answer.gains @ evidence.whole.amplitudes) ** 2
        if np.all(factor[:, 0] > _STEADY_ENOUGH * factor.sum(axis=1)):
            return _Chooser(evidence.steady, trust, asked).polished(answer)
    return answer


class _Chooser:
    def __init__(self, subspace: Subspace, trust: Trust, asked: int | None) -> None:
        self._subspace, self._trust = subspace, trust
        self._asked = asked and min(asked, subspace.manifold.size - 1)
        self.search = Search(subspace, trust.tolerance(subspace), trust.least(subspace))
        self._tried: Fit | None = None

    def exact(self, start: np.ndarray | None) -> Answer | None:
        """The answer, if exact echoes explain the block beyond doubt."""
        search, asked = self.search, self._asked
        fit = None if start is None else search.resume(start, asked)
        if fit and (answer := self._believed(fit)):
            return answer
        self._tried = fit = search.given(asked) if asked else search.detect()
        return self._believed(fit) if search.explains(fit) else None

    def with_halos(self, start: np.ndarray | None, is_sure: bool) -> Answer | None:
        """`is_sure` says that the block holds a signal, however poorly paths describe it."""
        subspace, trust, tried, asked = self._subspace, self._trust, self._tried, self._asked
        assert tried
        most = max(self.search.most, asked or 0)
        gap = trust.gap * max(subspace.manifold.cell, subspace.manifold.resolution)
        wary = HaloSearch(Problem(subspace, trust.halo, trust.clutter), gap, most)
        free = self._free_search(gap, most)
        plain = refine(subspace, tried.delays) if asked and self._is_nearly_exact(tried) else None
        if plain and _is_resolved(plain):
            return _with_halos(free.around(plain), plain)
        fit = wary.detect(self.search.leads())
        if asked and fit.paths < asked:
            fit = self._filled(free, fit, tried, asked)
        if plain and _are_the_strongest(plain, fit):
            return _with_halos(free.around(plain), plain)
        fit = free.settled(fit.improved(), steps=_FINAL_STEPS, within=_FINAL_CHANGE)
        if not is_sure and merit(self._without_paths(free)) < merit(fit):
            return None
        if asked:
            return _with_halos(fit)
        is_exact = self.search.explains(tried)
        if is_exact and self._is_apart(tried) and cancellation(tried) < CANCELLING:
            exact = HaloFit(free.problem, free.scene_of(tried, halos=False))
            # One more path that leaves only noise is likelier than a pulse that happens to look so.
            doubts = tried.paths - fit.paths - 2 + 2 * has_twins(tried)
            if merit(exact) + UNRESOLVED_CHARGE * doubts < merit(fit):
                return _exact(tried)
        answer = _with_halos(free.with_pairs(fit))
        return replace(answer, pair=_pair(tried, answer.fit)) if is_exact else answer

    def polished(self, answer: Answer) -> Answer:
        """The same paths, fitted to this chooser's mean."""
        fit = refine(self._subspace, answer.delays)
        gap = _GAP_IF_ASKED * self._subspace.manifold.resolution
        if self.search.explains(fit) and closest_pair(fit.delays)[1] > gap:
            return replace(_exact(fit), strengths=answer.strengths)
        free = self._free_search(gap, fit.paths)
        scene = free.scene_of(fit_at(self._subspace, answer.delays))
        steady = free.settled(scene, steps=_FINAL_STEPS, within=_FINAL_CHANGE)
        if steady.paths < fit.paths:
            return answer
        return replace(_with_halos(steady), strengths=answer.strengths)

    def _free_search(self, gap: float, most: int) -> HaloSearch:
        """The halos that are assumed for the count must not widen the error bars."""
        gap = min(gap, _GAP_IF_ASKED * self._subspace.manifold.resolution) if self._asked else gap
        return HaloSearch(
            Problem(self._subspace, self._trust.stated, self._trust.clutter), gap, most
        )

    def _believed(self, fit: Fit) -> Answer | None:
        """For a fit that explains the block."""
        answer = _exact(fit)
        if (cancelling := cancellation(fit)) > CANCELLING:
            (first, second), gap = closest_pair(fit.delays)
            block = answer.covariance[np.ix_([first, second], [first, second])]
            is_sharp = gap**2 > _SHARP_GAP**2 * (np.trace(block) - 2 * block[0, 1])
            if not is_sharp or cancelling > _CANCELLING_AT_MOST:
                return None
        if self._asked or self._fades_apart(fit) or not (weak := shadowed(fit)).any():
            return answer
        least = _SUDDEN * max(fit.cost, self.search.tolerance)
        if has_twins(fit):
            least = max(least, _SUDDEN_TWINS * fit.cost)
        return answer if firmness(fit)[weak].min() > least and self._is_apart(fit) else None

    def _fades_apart(self, fit: Fit) -> bool:
        """Whether each path has a gain of its own. A steady echo that moves raises the rank too."""
        return self._subspace.rank >= fit.paths and _steady_share(self._subspace) < _MOVING_ECHO

    def _is_nearly_exact(self, fit: Fit) -> bool:
        """Whether the paths that were asked for leave too little for halos to change them."""
        misfit = fit.cost - self._subspace.variance * fit.freedom
        return (
            fit.paths == self._asked
            and misfit < _NEARLY_EXACT * self._trust.halo * self._subspace.energy
            and cancellation(fit) < CANCELLING
        )

    def _is_apart(self, fit: Fit) -> bool:
        return closest_pair(fit.delays)[1] >= self._trust.gap * self._subspace.manifold.resolution

    def _filled(self, free: HaloSearch, fit: HaloFit, tried: Fit, asked: int) -> HaloFit:
        fit = free.filled(free.settled(fit.improved()), asked)
        if cancellation(tried) < CANCELLING and tried.paths >= fit.paths:
            plain = free.settled(free.scene_of(tried))
            if plain.paths >= fit.paths and merit(plain) < merit(fit):
                fit = plain
        energies = fit.powers * free.problem.bands.energy
        kept = (energies > self.search.limit() + self.search.least) & (fit.strengths > _LEAST_ASKED)
        kept[np.argmax(energies)] = True
        return fit if kept.all() else free.settled(fit.improved().only(kept))

    def _without_paths(self, free: HaloSearch) -> HaloFit:
        none = np.zeros(0)
        levels = free.problem.bounded(Levels(none, 0.0, 0.5, 0.5))
        return free.settled(Scene(none, none, levels))


def _steady_share(subspace: Subspace) -> float:
    """Of the signal's energy, in its mean."""
    factor = np.abs(subspace.signal @ subspace.amplitudes) ** 2
    return subspace.has_mean * float(factor[:, 0].sum() / factor.sum())


def _exact(fit: Fit) -> Answer:
    return Answer(fit, *delays_with_errors(fit), fit.gains)


def _with_halos(fit: HaloFit, plain: Fit | None = None) -> Answer:
    """A `plain` fit of the same paths keeps its own delays and gains."""
    gains = fit.gains.real if fit.problem.manifold.is_real else fit.gains
    gains = plain.gains if plain else gains
    plain = plain or fit_at(fit.problem.subspace, fit.moved())
    covariance = fit.covariance(plain.cost)
    return Answer(plain, plain.delays, covariance, gains, fit.strengths, fit.scene.levels.core)


def _is_resolved(fit: Fit) -> bool:
    """Whether the paths lie a cell apart, and each is well above all that they leave."""
    is_apart = closest_pair(fit.delays)[1] > fit.subspace.manifold.cell
    return is_apart and fit.energies.min() > _ABOVE_THE_REST * fit.cost


def _are_the_strongest(plain: Fit, fit: HaloFit) -> bool:
    """Whether a plain fit holds the strongest paths of one with halos, each within half a cell."""
    strongest = fit.delays[np.argsort(-fit.powers)[: plain.paths]]
    apart = distances(strongest, plain.delays).min(axis=1)
    return bool(apart.max() < plain.subspace.manifold.cell / 2)


def _pair(split: Fit, merged: Fit) -> tuple[float, float] | None:
    """The two paths of an exact fit that one echo stands for, if they may well be two."""
    if split.paths != merged.paths + 1 or merged.cost < _SUGGESTIVE * split.cost:
        return None
    (first, second), gap = closest_pair(split.delays)
    weaker, stronger = sorted(split.energies[[first, second]])
    is_close = gap < split.subspace.manifold.cell
    if not is_close or weaker < _COMPARABLE * stronger or cancellation(split) > _CANCELLING_AT_MOST:
        return None
    return float(split.delays[first] % 1), float(split.delays[second] % 1)
