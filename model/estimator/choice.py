"""Chooses between two accounts of a block: exact echoes in noise, or echoes with halos."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tauscope.model.core.profile import FAR_QUIETER
from tauscope.model.estimator import plausibility
from tauscope.model.estimator.esprit import wrap
from tauscope.model.estimator.evidence import Evidence
from tauscope.model.estimator.halo import HaloFit, Problem
from tauscope.model.estimator.halo_search import HaloSearch, merit
from tauscope.model.estimator.interference import fills_the_delays
from tauscope.model.estimator.peaks import closest_pair, distances
from tauscope.model.estimator.plausibility import CANCELLING, cancellation
from tauscope.model.estimator.refine import Fit, delays_with_errors, fit_at, refine
from tauscope.model.estimator.search import Search, Wanted
from tauscope.model.estimator.subspace import Subspace
from tauscope.model.estimator.trust import Trust

_GAP_IF_ASKED = 0.25  # cells: closer, paths with halos begin to cancel
POOR = 0.1  # of the signal in halos and clutter: the fit then knows no more than the peaks do
_SLIGHT = 0.05  # of the least halo: too little for close paths to be tracing an echo's shape
_FAR_LESS = 0.3  # a path that traces an echo's shape leaves more of the misfit
_BANDS_A_HALO, _FEW = 3, 8  # a core covers about three cells; but so few paths are always allowed
_ALL_BUT_STEADY = 0.9  # of the energy in the mean: the rest adds more jitter than knowledge


@dataclass(frozen=True, eq=False)
class Answer:
    """`fit` is the plain one at the delays. The rest is by path, in the same order."""

    fit: Fit
    delays: np.ndarray
    covariance: np.ndarray
    gains: np.ndarray
    strengths: np.ndarray | None = None  # in nats, where the echoes have halos
    halos: np.ndarray | None = None  # each echo's change of shape, as a share of its power
    is_settled: bool = True
    split: Fit | None = None  # with one of the echoes as two paths
    misfits: np.ndarray | None = None  # in a tail: each echo's own, as a share of its energy

    @cached_property
    def energies(self) -> np.ndarray:
        powers = np.sum(np.abs(self.gains @ self.fit.subspace.amplitudes) ** 2, axis=1)
        return powers * np.sum(np.abs(self.fit.vectors) ** 2, axis=0)


def choose(
    evidence: Evidence, trust: Trust, wanted: Wanted, has_peak: Callable[[], bool] = bool
) -> Answer | None:
    """None if no path stands out. An answer may hold more paths than were asked for."""
    whole = with_noise(evidence, trust, wanted.most)
    chooser = _Chooser(whole, trust, wanted)
    if chooser.search.is_empty():
        return None
    if answer := chooser.exact():
        return answer
    if evidence.scatter and evidence.steady and fills_the_delays(evidence.scatter):
        steady = _Chooser(evidence.steady, trust, wanted)
        return None if steady.search.is_empty() else steady.exact() or steady.with_halos(has_peak)
    answer = chooser.with_halos(lambda: evidence.periods > 1 or has_peak())
    if not answer or not evidence.steady or answer.fit.cost <= answer.fit.noise_limit:
        return answer
    # The scatter fits the paths less than exactly. If they are all steady, it only misleads.
    if min(whole.steady_share, _steady_shares(answer).min()) > _ALL_BUT_STEADY:
        steady = _Chooser(evidence.steady, trust, wanted)
        return steady.exact() or steady.with_halos(lambda: True)
    return answer


def exact_answer(subspace: Subspace, trust: Trust, wanted: Wanted) -> Answer | None:
    chooser = _Chooser(subspace, trust, wanted)
    return None if chooser.search.is_empty() else chooser.exact()


def with_noise(evidence: Evidence, trust: Trust, most: int) -> Subspace:
    """One shot's noise is what so many paths at most leave of it."""
    whole = evidence.whole
    if whole.noise_freedom <= 0 and whole.rank == 1 and whole.energy:
        wanted = Wanted(most=most)
        guess = Search(whole.with_noise(*evidence.floor), trust, wanted) if evidence.floor else None
        plain = guess and guess.with_noise_between_peaks()
        whole = plain or Search(whole, trust, wanted).with_own_noise()
        # Dense echoes pass for noise in a fit, but leave the rest of the profile quiet.
        if evidence.floor and evidence.floor[0] < whole.noise / FAR_QUIETER:
            whole = whole.with_noise(*evidence.floor)
    return whole


def _steady_shares(answer: Answer) -> np.ndarray:
    """Of each path together with those within a cell, as a moving echo may pass for two."""
    subspace = answer.fit.subspace
    is_near = distances(answer.delays, answer.delays) < subspace.manifold.cell
    echoes = (is_near[:, None] * answer.fit.vectors) @ (answer.gains @ subspace.amplitudes)
    energies = np.sum(np.abs(echoes) ** 2, axis=1)
    return energies[:, 0] / energies.sum(axis=1)


class _Chooser:
    def __init__(self, subspace: Subspace, trust: Trust, wanted: Wanted) -> None:
        self._subspace, self._trust, self._wanted = subspace, trust, wanted
        self.search = Search(subspace, trust, wanted)

    @cached_property
    def _plain(self) -> Fit:
        """The best account by exact echoes."""
        return self.search.run()

    def exact(self) -> Answer | None:
        """The answer, if exact echoes explain the block beyond doubt."""
        if not self.search.explains(fit := self._plain):
            return None
        if cancellation(fit) > plausibility.CANCELLING_AT_MOST:
            return None
        answer = _exact(fit)
        if self._wanted.spare(fit.delays) <= 0 or plausibility.fade_apart(fit):
            return answer
        stated = self._trust.stated * self._subspace.energy
        is_clear = self._is_apart(fit) and plausibility.stand_clear(
            fit, self.search.tolerance, stated
        )
        return answer if is_clear else None

    def with_halos(self, is_signal: Callable[[], bool]) -> Answer | None:
        """`is_signal` says that the block holds echoes, however poorly paths describe them."""
        subspace, trust, plain, search = self._subspace, self._trust, self._plain, self.search
        manifold, asked = subspace.manifold, self._wanted.paths
        gap = trust.gap * max(manifold.cell, manifold.resolution)
        most = max(asked, min(search.most, max(manifold.size // _BANDS_A_HALO, _FEW)))
        wary = Problem(subspace, trust.halo, trust.clutter)
        fit = HaloSearch(wary, gap, most).detect(search.leads())
        # The halos that are assumed for the count must not widen the error bars.
        gap = min(gap, _GAP_IF_ASKED * manifold.resolution) if asked else gap
        is_poor = fit.misfit > POOR
        gap = manifold.resolution if is_poor else gap
        free = HaloSearch(Problem(subspace, trust.stated, trust.clutter), gap, most)
        given = search.best_of(fit.paths - self._wanted.spare(fit.delays)) if asked else None
        if asked and self._wanted.spare(fit.delays) < 0:
            fit = free.filled(fit, self._wanted, given)
        energies = fit.powers * wary.shapes.energy
        kept = energies > search.limit() + search.least
        fit = free.final(fit.improved.only(kept | (energies == energies.max())))
        if merit(free.without_paths()) < merit(fit) and not is_signal():
            return None
        if search.explains(plain) and self._is_apart(plain) and cancellation(plain) < CANCELLING:
            exact = HaloFit(free.problem, free.scene_of(plain, halos=False))
            if plain.paths <= fit.paths + 1 and merit(exact) < merit(fit):
                return _exact(plain)
        if is_poor and (peaks := search.strongest_peaks(most)).paths:
            return _with_halos(free.around(peaks), peaks)
        answer = _with_halos(fit)
        answer = replace(answer, split=plausibility.best_split(answer.fit))
        # The error bars must reach an account with one more path that may be as true. A lone echo
        # has only its own misfit, so there `is_hidden_pair` can tell.
        is_rival = search.explains(plain) and plain.paths == fit.paths + 1
        if rival := plain if is_rival else answer.split if fit.paths > 1 else None:
            doubts = (plausibility.rival_spreads(answer.delays, rival) / 2) ** 2
            answer = replace(answer, covariance=answer.covariance + np.diag(doubts))
        if given and self._is_better(given, answer):
            given = fit_at(subspace, delays_with_errors(refine(subspace, given.delays))[0])
            return _with_halos(free.around(given), given)
        return answer

    def _is_better(self, given: Fit, answer: Answer) -> bool:
        """Whether exact echoes, as many as were asked for, leave too little for halos to matter,
        or are resolved and leave far less than the strongest with halos, which hid one."""
        if given.unexplained < _SLIGHT * self._trust.halo:
            return True
        strongest = answer.delays[np.argsort(-answer.energies)[: given.paths]]
        is_resolved = closest_pair(given.delays)[1] > self._subspace.manifold.cell
        return is_resolved and given.cost < _FAR_LESS * fit_at(self._subspace, strongest).cost

    def _is_apart(self, fit: Fit) -> bool:
        return closest_pair(fit.delays)[1] >= self._trust.gap * self._subspace.manifold.resolution


def _exact(fit: Fit) -> Answer:
    return Answer(fit, *delays_with_errors(fit), fit.gains, is_settled=fit.is_settled)


def _with_halos(fit: HaloFit, plain: Fit | None = None) -> Answer:
    """A `plain` fit of the same paths keeps its own delays and gains."""
    gains = fit.gains.real if fit.problem.manifold.is_real else fit.gains
    gains = plain.gains if plain else gains
    plain = plain or fit_at(fit.problem.subspace, fit.moved())
    covariance, cores = fit.covariance(plain.cost), fit.scene.levels.core
    return Answer(
        plain, wrap(plain.delays), covariance, gains, fit.strengths, cores, fit.is_settled
    )
