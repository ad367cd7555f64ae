"""The paths that stand out from a diffuse tail. Real tails are lumpy, so each path is judged by
the misfit around it alone."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from tauscope.model.core.manifold import adjoint
from tauscope.model.core.profile import Profile
from tauscope.model.core.response import Stretch
from tauscope.model.estimator.choice import Answer, exact_answer, with_noise
from tauscope.model.estimator.diagnosis import Axis
from tauscope.model.estimator.evidence import Evidence
from tauscope.model.estimator.peaks import closest_pair, distances
from tauscope.model.estimator.plausibility import shadowed
from tauscope.model.estimator.refine import (
    Fit,
    chance_limit,
    delays_with_errors,
    fit_at,
    refine,
    significance,
    usefulness,
)
from tauscope.model.estimator.search import Search, Wanted
from tauscope.model.estimator.tail import Tail, tail_of
from tauscope.model.estimator.trust import Trust
from tauscope.model.estimator.under_tail import Diffuse, under_tail, with_floor

_MOST_PATHS = 16  # given enough of them, exact echoes would describe any tail
_DELAY_COST = 5.0  # nats, for a path's unknown delay
_SILENCE = 4.0  # cells
_STEP = 4  # of a manifold's grid, which leaves two points a cell
_NEAR = 2.0  # cells
_CLEAR = 100  # times the tail's variance that a near path must explain, or the misfit if it is weak
_AROUND = np.linspace(-1.5, 1.5, 5)  # cells, at which an echo's change of shape is measured
_FALSE_MISFIT = 1e-3


class Dense:
    """Decides, stretch by stretch, whether a block has a `tail`. The first stretch that is not a
    few exact echoes with silence between them has the last word."""

    def __init__(self, profile: Profile, is_possible: bool) -> None:
        self._profile, self._is_open = profile, is_possible
        self.tail: Tail | None = None

    @cached_property
    def found(self) -> Tail | None:
        """What the profile alone shows."""
        return tail_of(self._profile) if self._is_open else None

    def answer(
        self, stretch: Stretch, evidence: Evidence, trust: Trust, wanted: Wanted, axis: Axis
    ) -> tuple[bool, Answer | None]:
        """Whether that has settled the stretch, and its paths if so."""
        if not evidence.whole.has_mean:
            return False, None
        if self.tail:
            diffuse = self._diffuse(self.tail, stretch, evidence, axis)
            return True, _choose(evidence, trust, wanted, diffuse, None)
        if not self._is_open:
            return False, None
        # Noise that several shots have measured is no part of a tail, so none need be sought.
        rival = exact_answer(evidence.whole, trust, wanted) if stretch.sums.periods > 1 else None
        if not _are_apart(rival) and (tail := self.found):
            diffuse = self._diffuse(tail, stretch, evidence, axis)
            subspace = with_floor(with_noise(evidence, trust, _MOST_PATHS), diffuse)
            rival = exact_answer(subspace, trust, replace(wanted, most=_MOST_PATHS))
            if not _are_apart(rival) and (tail.is_sure or rival):
                answer = _choose(evidence, trust, wanted, diffuse, rival)
                self._is_open, self.tail = False, None if rival and answer is rival else tail
                return True, answer
        self._is_open = _are_apart(rival)
        return rival is not None, rival

    @staticmethod
    def _diffuse(tail: Tail, stretch: Stretch, evidence: Evidence, axis: Axis) -> Diffuse:
        delays = stretch.manifold.grid[::_STEP]
        powers = tail.at(axis.seconds(delays)) * stretch.length / tail.cell / len(delays)
        return Diffuse(delays, powers / evidence.scale, tail.floor / evidence.scale)


def _are_apart(answer: Answer | None) -> bool:
    if answer is None:
        return False
    return bool(closest_pair(answer.delays)[1] > _SILENCE * answer.fit.subspace.manifold.cell)


def _choose(
    evidence: Evidence, trust: Trust, wanted: Wanted, tail: Diffuse, rival: Answer | None
) -> Answer | None:
    """The `rival` if that is likelier than the tail. None if no path stands out."""
    whole = evidence.whole
    if whole.noise_freedom <= 0 and evidence.floor:
        whole = whole.with_noise(*evidence.floor)
    whitened, volume = under_tail(with_floor(whole, tail), tail)
    search = Search(whitened, trust, replace(wanted, most=_MOST_PATHS))
    fit = fit_at(whitened, np.zeros(0)) if search.is_empty() else search.run()
    if rival and (whole.rank > 1 or _unlikeliness(rival.fit) < _unlikeliness(fit, volume)):
        return rival
    if fit.paths:
        fit = _resolved(fit)
        fit = refine(whitened, fit.delays[usefulness(fit) > search.limit()])
    if not fit.paths:
        return None
    delays, covariance = delays_with_errors(fit)
    misfits, freedom = _misfits(fit)
    # A change of shape also shifts the echo, by about as much as in each way that shows.
    assumed = max(whitened.variance, fit.cost / max(fit.freedom, 1))
    wider = np.sqrt(np.maximum(misfits / freedom / assumed, 1))
    excess = (misfits - whitened.variance * freedom) / fit.energies
    shares = excess * (misfits > chance_limit(whitened, freedom, _FALSE_MISFIT))
    return Answer(fit, delays, covariance * np.outer(wider, wider), fit.gains, misfits=shares)


def _resolved(fit: Fit) -> Fit:
    """An echo that is as rough as its surroundings would pass for several close paths."""
    subspace = fit.subspace
    while True:
        is_near = distances(fit.delays, fit.delays) < _NEAR * subspace.manifold.cell
        needed = _CLEAR * np.where(shadowed(fit), fit.cost, subspace.variance)
        doubtful = np.flatnonzero((is_near.sum(axis=1) > 1) & (significance(fit) < needed))
        if not len(doubtful):
            return fit
        fit = refine(subspace, np.delete(fit.delays, doubtful[fit.energies[doubtful].argmin()]))


def _misfits(fit: Fit) -> tuple[np.ndarray, int]:
    """The residual's energy around each path, and the degrees of freedom in that."""
    manifold = fit.subspace.manifold
    around = (manifold.vectors(delay + _AROUND * manifold.cell)[0] for delay in fit.delays)
    seen = [np.sum(np.abs(adjoint(np.linalg.qr(each)[0]) @ fit.residual) ** 2) for each in around]
    return np.array(seen), manifold.parts * fit.subspace.rank * (len(_AROUND) - 1) - 1


def _unlikeliness(fit: Fit, volume: float = 0.0) -> float:
    """In nats, with the gains and the delays integrated out."""
    manifold = fit.subspace.manifold
    noise = max(fit.subspace.variance * manifold.parts, 1e-12 * fit.subspace.energy)
    gains = np.log1p(usefulness(fit) / noise).sum()
    nats = manifold.size * np.log(noise) + volume + fit.cost / noise + gains
    return float(manifold.parts / 2 * nats + _DELAY_COST * fit.paths)
