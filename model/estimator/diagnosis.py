"""The warnings that go with an estimate."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tauscope.model.datapath import Block
from tauscope.model.estimator.choice import Answer
from tauscope.model.estimator.evidence import Evidence
from tauscope.model.estimator.interference import fills_the_delays
from tauscope.model.estimator.peaks import closest_pair
from tauscope.model.estimator.refine import Fit, fit_at

# In Rayleigh limits. Below these gaps a pair is no evidence of two paths.
_CLOSE_WHEN_GIVEN = 0.25
_CLOSE_WHEN_DETECTED = 0.5
_BLURRED, _NONLINEAR = 4, 20  # a gap of fewer deviations is in doubt; and its errors are skewed
_CROWDED = 1 / 3  # paths that leave a smaller share of the numbers free could describe anything

_DOUBTFUL_SHARE = 0.025  # unexplained: so much reshaping can hide a shift beyond the error bars
_WRONG_PULSE = 0.004  # a filter whose cutoff is 10 % off leaves twice this, and 10 deviations
_SHAPE_TERMS, _COMMON_SHAPE = 5, 0.8  # a polynomial that takes so much of the misfit is no chance
_SECOND_ECHO = 0.05  # of the strongest's energy: a weaker one has no say in a common shape
_TIGHT = 1.2  # cells: a path this close to another may be a part of its echo
_CONFIRMED = 7.0  # nats, for a path that was asked for
_RIVAL = 0.25  # a path that was left out matters from this share of the weakest one shown
_MOVING = 0.02  # cells, RMS: less does not blur an echo by as much as -30 dB

TOO_SHORT = (
    "the block is too short to tell noise from a wrong pulse or weak paths; use a longer one"
)
_STRONGER_CHANGES = (
    "these are the steady paths, and more energy than theirs changes within the block and fits no "
    "path: interference, dense multipath, or echoes smeared by a wrong period or by drift"
)
_ONLY_COLOURED_NOISE = (
    "the bands differ in power, but no path explains it: this is filtered noise, interference, "
    "dense multipath, or echoes smeared by a wrong period or by drift"
)


@dataclass(frozen=True)
class Clock:
    """A manifold's delays run from `origin` to `period` later, in seconds."""

    period: float
    origin: float = 0.0

    def seconds(self, delays: ArrayLike) -> np.ndarray:
        return self.origin + np.multiply(delays, self.period)


def level_warnings(block: Block, inputs: int) -> list[str]:
    """`inputs` counts the real numbers that the ADC gives in a period."""
    found = []
    if block.clipped:
        share = 100 * block.clipped / (block.periods * inputs)
        found.append(
            f"the ADC clipped {block.clipped} samples ({share:.2g} %), which distorts the echoes; "
            "lower the gain"
        )
    if block.saturated:
        found.append(f"the bank saturated {block.saturated} outputs; lower the gain")
    return found


def missing_paths(asked: int, found: int) -> str:
    if not found:
        return (
            f"no path stands out from the noise ({asked} asked for); check the signal, and the "
            "period, since echoes that drift through it look like noise"
        )
    return (
        f"more paths were asked for ({asked}) than the data shows ({found}); the others are "
        "absent, too weak, or too close to a neighbour to resolve"
    )


def no_paths(evidence: Evidence, asked: int | None) -> list[str]:
    if asked:
        return [missing_paths(asked, 0)]
    return [_ONLY_COLOURED_NOISE] if evidence.whole.is_coloured or evidence.scatter else []


def misfit_warnings(
    answer: Answer,
    shown: np.ndarray,
    energies: np.ndarray,
    unexplained: float,
    asked: int | None,
    clock: Clock,
) -> list[str]:
    """`shown` are the answer's paths that the estimate holds, and `energies` those of all."""
    found = []
    left_out = np.delete(energies, shown) if asked else np.zeros(0)
    fit = answer.fit
    is_tight = closest_pair(answer.delays[shown])[1] < _TIGHT * fit.subspace.manifold.cell
    is_tight |= fit.freedom < _numbers(fit) / 2
    limit = _WRONG_PULSE if is_tight else _DOUBTFUL_SHARE
    if unexplained > limit or np.any(left_out > _RIVAL * energies[shown].min()):
        more = f"more paths than the {asked} asked for, " if asked else ""
        found.append(
            f"{100 * unexplained:.2g} % of the signal's energy is unexplained by the paths, so the "
            f"delays may be off by more than their error bars; possible causes: {more}a wrong "
            "pulse, a wrong period, drift within the block, dense multipath"
        )
    elif unexplained > _WRONG_PULSE and _share_a_shape(answer.fit):
        found.append(
            f"{100 * unexplained:.2g} % of the signal's energy is unexplained, and all echoes "
            "differ from the pulse alike: a wrong pulse or filter shifts every delay by more than "
            "its error bar; `tauscope calibrate` measures the pulse"
        )
    strengths = answer.strengths if asked and len(shown) > 1 else None
    if strengths is not None and (weak := np.count_nonzero(strengths[shown] < _CONFIRMED)):
        found.append(
            f"{weak} of the {len(shown)} paths are no stronger than the unexplained energy and "
            "may not be real"
        )
    if answer.pair:
        first, second = clock.seconds(answer.pair)
        found.append(
            f"one echo may be two paths, at {first:.4g} s and {second:.4g} s, that are too close "
            "to resolve safely: a wrong pulse looks alike; set `paths` or `pulse.error` if there "
            "are two"
        )
    return found


def _numbers(fit: Fit) -> int:
    """The real numbers that a fit was made to."""
    return fit.subspace.manifold.parts * fit.subspace.signal.size


def _share_a_shape(fit: Fit) -> bool:
    """Whether one smooth factor on the spectrum of several echoes accounts for the misfit."""
    manifold, energies = fit.subspace.manifold, np.sort(fit.energies)
    if fit.paths < 2 or energies[-2] < _SECOND_ECHO * energies[-1]:
        return False
    places = np.clip((manifold.harmonics - manifold.bands.mean()) * 2 * manifold.resolution, -1, 1)
    spectra = np.exp(-2j * np.pi * np.outer(manifold.harmonics, fit.delays)) @ fit.gains
    terms = manifold.table @ (
        places[:, None] ** np.arange(1, _SHAPE_TERMS + 1)[:, None, None] * spectra
    )
    terms = (terms - fit.basis @ (fit.basis.conj().T @ terms)).reshape(_SHAPE_TERMS, -1).T
    residual = fit.residual.ravel()
    left = residual - terms @ np.linalg.lstsq(terms, residual)[0]
    noise = fit.subspace.variance * fit.freedom
    return bool(np.vdot(left, left).real - noise < (1 - _COMMON_SHAPE) * (fit.cost - noise))


def scatter_warnings(evidence: Evidence, answer: Answer, period: float) -> list[str]:
    """For what changes within the block, other than the paths' gains."""
    scatter = evidence.scatter
    if scatter is None or evidence.mean is None:
        return []
    if answer.strengths is None and not answer.fit.subspace.is_steady:
        return []
    changes = np.sum(np.abs(scatter.signal @ scatter.amplitudes) ** 2)
    if (
        answer.fit.subspace.is_steady
        and changes > answer.fit.subspace.energy
        and fills_the_delays(scatter)
    ):
        return [_STRONGER_CHANGES]
    # A path that moves by δ adds δ times its slope to the scatter.
    fit = fit_at(scatter, answer.delays)
    steady = np.abs(fit.inverse @ scatter.manifold.whitening @ evidence.mean)[:, 0] ** 2
    index = int(np.argmax(steady))
    changing = np.sum(np.abs(fit.gains[index] @ scatter.amplitudes) ** 2)
    slope = fit.slopes[:, index]
    along = np.sum(np.abs(slope.conj() @ fit.residual @ scatter.amplitudes) ** 2)
    moves = np.sqrt(along / (steady[index] + changing)) / np.vdot(slope, slope).real
    if steady[index] < changing or moves < _MOVING * scatter.manifold.resolution:
        return []
    return [
        f"the strongest path moves by {moves * period:.2g} s RMS within the block, by drift or "
        "jitter, and its delay is the mean; check `period`, or use shorter blocks"
    ]


class Neighbours:
    """Each path of a fit with the next one around the period. `delays` ascend, in periods."""

    def __init__(self, fit: Fit, delays: np.ndarray, covariance: np.ndarray) -> None:
        self._fit, self._delays = fit, delays
        self._resolution = fit.subspace.manifold.resolution
        self._variances = np.abs(np.diagonal(covariance))
        own = np.arange(len(delays))
        self._next = (own + 1) % len(delays)
        self._gaps = (delays[self._next] - delays) % 1 if len(delays) > 1 else np.ones(1)
        self._gap_variances = (
            self._variances + self._variances[self._next] - 2 * covariance[own, self._next]
        )

    def deviations(self) -> np.ndarray:
        """In periods, and at most that of a delay that could be anywhere."""
        deviations = np.sqrt(np.fmin(self._variances, 1 / 12))
        # Errors are far from linear in a blurred pair of coherent paths.
        blurred = self._blurred(_NONLINEAR) & (self._gaps < _CLOSE_WHEN_GIVEN * self._resolution)
        for index in np.flatnonzero(blurred) if self._fit.subspace.rank < self._fit.paths else ():
            pair = [index, self._next[index]]
            deviations[pair] = np.maximum(deviations[pair], self._gaps[index] / 2)
        return deviations

    def warnings(self, clock: Clock, detected: bool) -> list[str]:
        fit, gaps, manifold = self._fit, self._gaps, self._fit.subspace.manifold
        found = []
        if fit.freedom <= 0:
            found.append(
                f"{len(manifold.bands)} bands are too few to check {fit.paths} paths whose gains "
                "move together; other delays may fit as well"
            )
        near = gaps < self._resolution
        limit = (_CLOSE_WHEN_DETECTED if detected else _CLOSE_WHEN_GIVEN) * self._resolution
        if len(close := np.flatnonzero((gaps < limit) | self._blurred(_BLURRED) & near)):
            index = close[np.argmin(gaps[close])]
            first, second = clock.seconds(self._delays[[index, self._next[index]]])
            others = f" (and {len(close) - 1} more pairs)" if len(close) > 1 else ""
            found.append(
                f"the paths at {first:.4g} s and {second:.4g} s{others} are too close to resolve "
                f"safely, as the bands resolve {self._resolution * clock.period:.3g} s; one "
                "drifting path, a wrong pulse or dense multipath looks alike"
            )
        if (
            detected
            and fit.paths > 2
            and (any(near & near[self._next]) or fit.freedom < _CROWDED * _numbers(fit))
        ):
            found.append(
                f"{fit.paths} paths crowd the {len(manifold.bands)} bands: with dense multipath, "
                "drift or a wrong pulse they describe the signal without being its true paths"
            )
        return found

    def _blurred(self, deviations: float) -> np.ndarray:
        """Whether each gap is smaller than so many of its own standard deviations."""
        return self._gaps**2 < deviations**2 * self._gap_variances
