"""Chooses between two accounts of a block: exact echoes in noise, or echoes with halos."""

from dataclasses import dataclass, replace

import numpy as np

from tauscope.model.estimator import plausibility
from tauscope.model.estimator.evidence import Evidence
from tauscope.model.estimator.halo import HaloFit, Problem
from tauscope.model.estimator.halo_search import UNRESOLVED_CHARGE, HaloSearch, merit
from tauscope.model.estimator.interference import fills_the_delays
from tauscope.model.estimator.peaks import closest_pair, distances
from tauscope.model.estimator.plausibility import CANCELLING, cancellation, has_twins
from tauscope.model.estimator.refine import Budget, Fit, delays_with_errors, fit_at, refine
from tauscope.model.estimator.search import Search
from tauscope.model.estimator.subspace import Subspace
from tauscope.model.estimator.trust import Trust

_HALO_FITS = 14  # for trials that gain little; each takes about a quarter of a clean block's time
_GAP_IF_ASKED = 0.25  # cells: closer, paths with halos begin to cancel
_FINE_MISFIT = 0.1  # with more, such a gap is not measured even if it was asked for
_LEAST_ASKED = 2.0  # nats: a path that was asked for must be worth this much
_NEARLY_EXACT = 2.5  # times the least halo: too little to hold a missed path 23 dB down
_SLIGHT = 0.05  # of the least halo: too little for close paths to be tracing an echo's shape
_UNASKED = 4  # paths that are fitted beside those asked for; further ones count as clutter
_BANDS_A_HALO, _FEW = 3, 8  # a core covers about three cells; but so few paths are always allowed
_EVIDENT = 50  # nats: noise makes no such path
_MOSTLY_STEADY = 0.5  # of the energy in the mean: then the mean is certainly signal
_ALL_BUT_STEADY = 0.9  # the rest then adds more jitter than knowledge
_LIKE_BEFORE = 1.5  # the most that the misfit of a block like the last one differs by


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


@dataclass(frozen=True, eq=False)
class Start:
    """The last block's delays, and the share that they left of it if that was beyond doubt."""

    delays: np.ndarray
    unexplained: float | None


def choose(
    evidence: Evidence, trust: Trust, asked: int | None, start: Start | None
) -> Answer | None:
    """None if no path stands out. An answer with halos may hold more paths than were asked for."""
    whole = evidence.whole
    chooser = _Chooser(whole, trust, asked)
    if whole.noise_freedom <= 0 and whole.rank == 1 and whole.energy:
        known = chooser.search.with_own_noise(start.delays if start else None)
        chooser = _Chooser(known, trust, asked)
    if chooser.search.is_empty():
        return None
    answer = chooser.exact(start)
    if not answer and evidence.scatter and evidence.steady and fills_the_delays(evidence.scatter):
        steady = _Chooser(evidence.steady, trust, asked, chooser.search.budget)
        if steady.search.is_empty():
            return None
        return steady.exact(start) or steady.with_halos(whole.steady_share > _MOSTLY_STEADY)
    answer = answer or chooser.with_halos(is_sure=evidence.periods > 1)
    if not answer or not evidence.scatter or answer.fit.cost <= answer.fit.noise_limit:
        return answer
    # The scatter fits the paths less than exactly. If they are all steady, it only misleads.
    factor = np.abs(answer.gains @ whole.amplitudes) ** 2
    shares = [whole.steady_share, *factor[:, 0] / factor.sum(axis=1)]
    if min(shares) > _ALL_BUT_STEADY and evidence.steady:
        return _Chooser(evidence.steady, trust, asked).polished(answer)
    return answer


class _Chooser:
    def __init__(
        self, subspace: Subspace, trust: Trust, asked: int | None, budget: Budget | None = None
    ) -> None:
        self._subspace, self._trust = subspace, trust
        self._asked = asked and min(asked, subspace.manifold.size - 1)
        self.search = Search(subspace, trust.tolerance(subspace), trust.least(subspace), budget)
        self._most = min(self.search.most, max(subspace.manifold.size // _BANDS_A_HALO, _FEW))
        if self._asked:
            self._most = max(self._asked, min(self._most, self._asked + _UNASKED))
        self._budget = Budget(_HALO_FITS)
        self._tried: Fit  # the best account by exact echoes

    def exact(self, start: Start | None) -> Answer | None:
        """The answer, if exact echoes explain the block beyond doubt."""
        search, asked = self.search, self._asked
        if start and (fit := search.resume(start.delays, asked)):
            self._tried = fit
            was_exact = start.unexplained == 0
            if search.is_final(fit, asked) and (answer := self._believed(fit, was_exact)):
                return answer
            if start.unexplained and not search.explains(fit):
                change = fit.unexplained / start.unexplained
                if 1 / _LIKE_BEFORE < change < _LIKE_BEFORE:
                    return None  # exact echoes failed on the last block, and this one is no better
        self._tried = fit = search.given(asked) if asked else search.detect()
        return self._believed(fit) if search.explains(fit) else None

    def with_halos(self, is_sure: bool) -> Answer | None:
        """`is_sure` says that the block holds a signal, however poorly paths describe it."""
        subspace, trust, tried, asked = self._subspace, self._trust, self._tried, self._asked
        gap = trust.gap * max(subspace.manifold.cell, subspace.manifold.resolution)
        free = self._free_search(gap)
        plain = None
        if self._is_nearly_exact(tried):
            plain = fit_at(subspace, delays_with_errors(refine(subspace, tried.delays))[0])
        if plain and (plausibility.is_resolved(plain) or plain.unexplained < _SLIGHT * trust.halo):
            return _with_halos(free.around(plain), plain)
        wary = Problem(subspace, trust.halo, trust.clutter)
        fit = HaloSearch(wary, gap, self._most, self._budget).detect(self.search.leads())
        if fit.misfit > _FINE_MISFIT:
            free = replace(free, gap=gap)
        if asked and fit.paths < asked:
            fit = free.filled(fit, asked, tried if cancellation(tried) < CANCELLING else None)
        if plain and _are_the_strongest(plain, fit):
            return _with_halos(free.around(plain), plain)
        energies = fit.powers * wary.shapes.energy
        kept = (energies > self.search.limit() + self.search.least) & (fit.strengths > _LEAST_ASKED)
        fit = free.final(fit.improved.only(kept | (energies == energies.max())))
        is_sure |= fit.strengths.max() > _EVIDENT
        if not is_sure and merit(free.without_paths()) < merit(fit):
            return None
        return _with_halos(fit) if asked else self._counted(free, free.without_satellites(fit))

    def polished(self, answer: Answer) -> Answer:
        """The same paths, fitted to this chooser's mean."""
        fit = refine(self._subspace, answer.delays, Budget(_HALO_FITS // 2))
        gap = min(closest_pair(answer.delays)[1] / 2, self._subspace.manifold.cell)
        if self.search.explains(fit) and closest_pair(fit.delays)[1] > gap:
            return replace(_exact(fit), strengths=answer.strengths)
        free = self._free_search(gap)
        steady = free.final(free.scene_of(fit_at(self._subspace, answer.delays)))
        if steady.paths < fit.paths:
            return answer
        return replace(_with_halos(steady), strengths=answer.strengths)

    def _counted(self, free: HaloSearch, fit: HaloFit) -> Answer:
        """The paths with halos, unless more paths without them are the likelier account."""
        tried = self._tried
        if not self.search.explains(tried):
            return _with_halos(free.with_pairs(fit))
        if self._is_apart(tried) and cancellation(tried) < CANCELLING:
            exact = HaloFit(free.problem, free.scene_of(tried, halos=False))
            # One more path that leaves only noise is likelier than a pulse that happens to look so.
            doubts = tried.paths - fit.paths - 2 + 2 * has_twins(tried)
            if merit(exact) + UNRESOLVED_CHARGE * doubts < merit(fit):
                return _exact(tried)
        answer = _with_halos(free.with_pairs(fit))
        return replace(answer, pair=plausibility.hidden_pair(tried, answer.fit))

    def _free_search(self, gap: float) -> HaloSearch:
        """The halos that are assumed for the count must not widen the error bars."""
        subspace, trust = self._subspace, self._trust
        gap = min(gap, _GAP_IF_ASKED * subspace.manifold.resolution) if self._asked else gap
        problem = Problem(subspace, trust.stated, trust.clutter)
        return HaloSearch(problem, gap, self._most, self._budget)

    def _believed(self, fit: Fit, is_known: bool = False) -> Answer | None:
        """For a fit that explains the block."""
        answer = _exact(fit)
        if plausibility.cancels(fit, answer.covariance):
            return None
        if self._asked or plausibility.fade_apart(fit):
            return answer
        stated, tolerance = self._trust.stated * self._subspace.energy, self.search.tolerance
        is_clear = self._is_apart(fit) and plausibility.stand_clear(
            fit, tolerance, stated, is_known
        )
        return answer if is_clear else None

    def _is_nearly_exact(self, fit: Fit) -> bool:
        """Whether the paths that were asked for leave too little for halos to change them."""
        is_small = fit.unexplained < _NEARLY_EXACT * self._trust.halo
        return fit.paths == self._asked and is_small and cancellation(fit) < CANCELLING

    def _is_apart(self, fit: Fit) -> bool:
        return closest_pair(fit.delays)[1] >= self._trust.gap * self._subspace.manifold.resolution


def _exact(fit: Fit) -> Answer:
    return Answer(fit, *delays_with_errors(fit), fit.gains)


def _with_halos(fit: HaloFit, plain: Fit | None = None) -> Answer:
    """A `plain` fit of the same paths keeps its own delays and gains."""
    gains = fit.gains.real if fit.problem.manifold.is_real else fit.gains
    gains = plain.gains if plain else gains
    plain = plain or fit_at(fit.problem.subspace, fit.moved())
    covariance = fit.covariance(plain.cost)
    return Answer(plain, plain.delays, covariance, gains, fit.strengths, fit.scene.levels.core)


def _are_the_strongest(plain: Fit, fit: HaloFit) -> bool:
    """Whether a plain fit holds the strongest paths of one with halos, each within half a cell."""
    strongest = fit.delays[np.argsort(-fit.powers)[: plain.paths]]
    apart = distances(strongest, plain.delays).min(axis=1)
    return len(apart) == plain.paths and bool(apart.max() < plain.subspace.manifold.cell / 2)
