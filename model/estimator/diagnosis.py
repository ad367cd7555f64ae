"""What there is to say of a fit's paths."""

from dataclasses import dataclass

import numpy as np

from tauscope.model.estimator.choice import Answer
from tauscope.model.estimator.evidence import Evidence
from tauscope.model.estimator.interference import fills_the_delays
from tauscope.model.estimator.peaks import distances, gaps
from tauscope.model.estimator.plausibility import is_hidden_pair, share_a_shape
from tauscope.model.estimator.refine import fit_at, usefulness
from tauscope.model.notices import Notice, notice

# In cells. Below these gaps a pair is no evidence of two paths.
_CLOSE_WHEN_GIVEN = 0.25
_CLOSE_WHEN_DETECTED = 0.5
_CLOSE_WITH_HALOS = 1.0
_BLURRED = 4  # and within a cell, so is a gap of fewer deviations
_CROWDED = 1 / 3  # paths that leave a smaller share of the numbers free could describe anything

_DOUBTFUL_SHARE = 0.025  # unexplained: so much reshaping can hide a shift beyond the error bars
_WRONG_PULSE = 0.004  # a filter whose cutoff is 10 % off leaves twice this, and 10 deviations
# Nats over the halos, alone and beside another path. Ring-down and tails make paths with less.
_DISTINCT, _DISTINCT_BESIDE = 200, 1000
_OVER_NOISE = 3  # times the noise, from which it is the halos that a path has to stand out from
_MINOR = 0.01  # of the strongest path's energy: a weaker one hardly moves the others
_NEAR = 2.5  # cells: a path that is further off pulls on no other
_CONFIRMED = 7.0  # nats, for a path that was asked for
# The covariance of two gains, each over its mean, is -1 if they take turns, less what a bank's
# taps smooth away. Their correlation is -1, or -1/2 among three. Fading gains vary by more.
_IN_TURN, _OPPOSED, _FADING = 0.25, 0.45, 2.5
_MOVING, _SMEARED = 0.02, 0.2  # cells, RMS: they reshape an echo by -60 and by -22 dB


@dataclass(frozen=True)
class Axis:
    """A manifold's delays run from `origin` to `length` later, in seconds. Around a period they
    wrap into the `circle`. A fit answers for those `owned`, and reports those in the `window`."""

    length: float
    origin: float = 0.0
    circle: tuple[float, float] | None = None
    window: tuple[float, float] = (-np.inf, np.inf)
    owned: tuple[float, float] = (-np.inf, np.inf)

    def seconds(self, delays: np.ndarray) -> np.ndarray:
        first, last = self.circle or (self.origin, self.origin + self.length)
        after = (self.origin - first + delays % 1 * self.length) % (last - first)
        return first + np.minimum(after, (last - first) * (1 - 1e-15))

    def is_inside(self, delays: np.ndarray) -> np.ndarray:
        seconds = self.seconds(delays)
        return (self.window[0] <= seconds) & (seconds <= self.window[1]) & self.is_owned(delays)

    def is_owned(self, delays: np.ndarray) -> np.ndarray:
        seconds = self.origin + delays % 1 * self.length
        return (self.owned[0] <= seconds) & (seconds < self.owned[1])


def notices(
    evidence: Evidence, answer: Answer, axis: Axis, is_shown: np.ndarray, asked: int | None
) -> list[Notice]:
    """`is_shown` marks the answer's paths that the estimate holds."""
    moves = spreads(evidence, answer)
    resolution = answer.fit.subspace.manifold.resolution * axis.length
    found = [] if answer.is_settled else [notice("fit-stopped")]
    found += _of_the_misfit(answer, is_shown, asked) + _of_the_scatter(evidence, answer, axis)
    found += motion_notices(float(moves[is_shown].max()) * axis.length, resolution)
    return found + _of_neighbours(answer, axis, is_shown, asked, moves)


def motion_notices(spread: float, resolution: float) -> list[Notice]:
    code = "smeared" if spread > _SMEARED * resolution else "moving"
    return [notice(code, spread=spread)] if spread > _MOVING * resolution else []


def _of_the_misfit(answer: Answer, is_shown: np.ndarray, asked: int | None) -> list[Notice]:
    if answer.misfits is not None:
        return [notice("diffuse")] * bool(answer.misfits[is_shown].max() > _DOUBTFUL_SHARE)
    share, found = answer.fit.unexplained, []
    if share > _DOUBTFUL_SHARE:
        found.append(notice("unexplained", percent=100 * share))
    elif share > _WRONG_PULSE and share_a_shape(answer.fit):
        found.append(notice("wrong-pulse", percent=100 * share))
    elif share and answer.halos is not None:
        found.append(notice("misfit", percent=100 * share))
    if answer.strengths is None or answer.halos is None:
        return found
    fit, strengths = answer.fit, answer.strengths
    is_minor = answer.energies < _MINOR * answer.energies[is_shown].max()
    in_noise = usefulness(fit) / (2 * fit.subspace.variance + 1e-300)
    is_near = distances(answer.delays, answer.delays) < _NEAR * fit.subspace.manifold.cell
    distinct = np.where(is_near.sum(axis=1) > 1, _DISTINCT_BESIDE, _DISTINCT)
    is_diffuse = strengths < np.minimum(distinct, in_noise / _OVER_NOISE)
    is_weak = is_shown & ((strengths < _CONFIRMED) | is_diffuse & is_minor)
    if asked and is_shown.sum() > 1 and is_weak.any():
        found.append(notice("weak-paths", count=is_weak.sum(), paths=is_shown.sum()))
    # Those that were asked for are vouched for, unless there are more.
    is_diffuse = is_diffuse & (fit.paths > (asked or 1)) | (answer.halos > _DOUBTFUL_SHARE)
    if fit.paths > 1 and np.any(is_diffuse & ~is_minor & is_near[:, is_shown].any(axis=1)):
        found.append(notice("diffuse"))
    return found


def _of_the_scatter(evidence: Evidence, answer: Answer, axis: Axis) -> list[Notice]:
    scatter, whole = evidence.scatter, evidence.whole
    if scatter is None:
        return []
    changes = np.sum(np.abs(scatter.signal @ scatter.amplitudes) ** 2)
    steady = answer.fit.subspace
    if steady.is_steady and changes > steady.energy and fills_the_delays(scatter):
        return [notice("interference")]
    # Echoes of two trigger times take turns: one is strong in just the shots that lack the other.
    factor = fit_at(whole, answer.delays).gains @ whole.amplitudes
    means = np.abs(factor[:, 0])
    relative = factor[:, 1:] / (factor[:, :1] + 1e-300)
    together = (relative @ relative.conj().T).real
    sizes = np.sqrt(together.diagonal())
    is_apart = together < -np.maximum(_IN_TURN, _OPPOSED * np.outer(sizes, sizes))
    is_apart &= np.outer(sizes, sizes) < _FADING
    if not is_apart.any():
        return []
    pair = np.argmax(is_apart * np.outer(means, means))
    apart = distances(answer.delays, answer.delays).ravel()[pair] * axis.length
    return [notice("shots-disagree", apart=apart)]


def spreads(evidence: Evidence, answer: Answer) -> np.ndarray:
    """How far each steady path moves within the block, in periods RMS: a move by δ adds δ times
    its slope to the scatter."""
    scatter = evidence.scatter
    if scatter is None or evidence.mean is None:
        return np.zeros(len(answer.delays))
    fit = fit_at(scatter, answer.delays)
    steady = np.abs(fit.inverse @ scatter.manifold.whitening @ evidence.mean)[:, 0] ** 2
    changing = np.sum(np.abs(fit.gains @ scatter.amplitudes) ** 2, axis=1)
    along = np.linalg.lstsq(fit.slopes, fit.residual @ scatter.amplitudes, rcond=1e-2)[0]
    moves = np.sum(np.abs(along) ** 2, axis=1) / (steady + changing + 1e-300)
    return np.sqrt(moves) * (steady > changing)


def _of_neighbours(
    answer: Answer, axis: Axis, is_shown: np.ndarray, asked: int | None, moves: np.ndarray
) -> list[Notice]:
    fit, manifold, found = answer.fit, answer.fit.subspace.manifold, []
    bands, is_detected = len(manifold.bands), fit.paths > (asked or 0)
    if fit.freedom <= 0:
        found.append(notice("too-few-bands", bands=bands, paths=fit.paths))
    elif is_detected and fit.paths > 2 and fit.freedom < _CROWDED * fit.numbers:
        found.append(notice("crowded", bands=bands, paths=fit.paths))
    limit = _CLOSE_WHEN_DETECTED if is_detected else _CLOSE_WHEN_GIVEN
    limit = manifold.resolution * (limit if answer.halos is None else _CLOSE_WITH_HALOS)
    close = [
        (gap, pair)
        for pair, gap in gaps(answer.delays)
        if is_shown[[*pair]].any()
        and gap < min(max(limit, _BLURRED * _gap_deviation(answer, pair)), manifold.resolution)
    ]
    if close:
        first, second = axis.seconds(answer.delays[[*min(close)[1]]])
        resolution = manifold.resolution * axis.length
        found.append(notice("close-paths", first=first, second=second, resolution=resolution))
    elif split := answer.split:
        index = distances(answer.delays, split.delays[-2:]).sum(axis=1).argmin()
        if is_shown[index] and is_hidden_pair(fit, split, moves[index]):
            first, second = np.sort(axis.seconds(split.delays[-2:]))
            found.append(notice("hidden-pair", first=first, second=second))
    return found


def _gap_deviation(answer: Answer, pair: tuple[int, int]) -> float:
    (one, both), (_, other) = answer.covariance[np.ix_(pair, pair)]
    return float(np.sqrt(abs(one + other - 2 * both)))
