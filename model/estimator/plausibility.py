"""Whether paths that fit the data are paths, or only trace the shape of one echo."""

import numpy as np

from tauscope.model.estimator.esprit import adjoint
from tauscope.model.estimator.peaks import closest_pair, distances
from tauscope.model.estimator.refine import Fit, firmness

# A path that only mends a reshaped echo has up to this share of that echo's energy, at a distance
# of d cells: NEAR / d⁴ for the change of shape, and FAR / (1 + d²) for its tails.
_NEAR_SHADE, _FAR_SHADE = 0.1, 0.02
_ALWAYS_SHADED = 0.8  # cells: two equal paths this close look like one broadened echo
CANCELLING = 10  # `cancellation` of two opposite paths a quarter of a cell apart
# Connectors, housings and ringing put ripples on a real echo's spectrum, and more bands resolve
# them into paths. One under -26.5 dB of the echo, and well under its misfit, is a part of it.
_RIPPLE, _RIPPLE_SHARE, _RIPPLE_REACH = 2.2e-3, 0.4, 16
_ALIKE = 0.3  # gains that differ by less than this share are seldom so alike by chance
_ALIKE_AGAIN = 0.2  # for a pair found apart in the last block, so that noise does not reopen it
_CLUSTER = 1.0  # cells: paths further apart cannot cancel
_CANCELLING_AT_MOST = 100  # a twelfth of a cell; only their product with the gap is measured then
_SHARP_GAP = 10  # deviations: a cancelling pair is believed if its gap is known this well
_SUDDEN = 100  # a path that traces an echo's shape lowers the misfit by less
_SUDDEN_TWINS = 3e3  # a broadened echo is that much more like two equal paths than like one
_COMPARABLE = 0.05  # a second path that is weaker moves the first by too little to matter
_ABOVE_THE_REST = 3  # times all that is left: no other place could rival such a path
_MOVING_ECHO = 0.9  # of its energy stays in the mean of an echo that wanders by a fifth of a cell


def stand_clear(fit: Fit, tolerance: float, stated: float, is_known: bool = False) -> bool:
    """Whether each path in another's shadow takes the misfit down at one stroke, and by more
    than the energy that the pulse is `stated` to be wrong by. `is_known` says that these paths
    explained the block before."""
    if not (weak := shadowed(fit)).any():
        return True
    twins = has_twins(fit, _ALIKE_AGAIN if is_known else _ALIKE)
    least = max(_SUDDEN * max(fit.cost, tolerance), twins * _SUDDEN_TWINS * fit.cost)
    return bool(firmness(fit)[weak].min() > max(least, stated))


def fade_apart(fit: Fit) -> bool:
    """Whether each path has a gain of its own. A steady echo that moves raises the rank too."""
    return fit.subspace.rank >= fit.paths and fit.subspace.steady_share < _MOVING_ECHO


def is_resolved(fit: Fit) -> bool:
    """Whether the paths lie a cell apart, and each is well above all that they leave."""
    is_apart = closest_pair(fit.delays)[1] > fit.subspace.manifold.cell
    return is_apart and bool(fit.energies.min() > _ABOVE_THE_REST * fit.cost)


def cancels(fit: Fit, covariance: np.ndarray) -> bool:
    """Whether paths cancel more than the two faces of a thin layer, well measured, would."""
    if (cancelling := cancellation(fit)) <= CANCELLING:
        return False
    pair, gap = closest_pair(fit.delays)
    block = covariance[np.ix_(pair, pair)]
    is_sharp = gap**2 > _SHARP_GAP**2 * (np.trace(block) - 2 * block[0, 1])
    return not is_sharp or cancelling > _CANCELLING_AT_MOST


def hidden_pair(split: Fit, merged: Fit) -> tuple[float, float] | None:
    """The two paths of an exact fit that one echo stands for, if they may well be two."""
    if split.paths != merged.paths + 1 or merged.cost < _SUDDEN * split.cost:
        return None
    (first, second), gap = closest_pair(split.delays)
    weaker, stronger = sorted(split.energies[[first, second]])
    is_close = gap < split.subspace.manifold.cell
    if not is_close or weaker < _COMPARABLE * stronger or cancellation(split) > _CANCELLING_AT_MOST:
        return None
    return float(split.delays[first] % 1), float(split.delays[second] % 1)


def shadowed(fit: Fit) -> np.ndarray:
    """Whether each path is weak enough, and near enough to others, to be part of their echoes."""
    cells = distances(fit.delays, fit.delays) / fit.subspace.manifold.cell
    np.fill_diagonal(cells, np.inf)
    shade = np.minimum(_NEAR_SHADE / (cells**4 + 1e-12) + _FAR_SHADE / (1 + cells**2), 1)
    shade[cells < _ALWAYS_SHADED] = 1
    energies = fit.energies
    return energies <= shade @ energies


def has_twins(fit: Fit, alike: float = _ALIKE) -> bool:
    """Whether two close paths have the same gain, as those that trace a broadened echo do."""
    (first, second), gap = closest_pair(fit.delays)
    if gap > _ALWAYS_SHADED * fit.subspace.manifold.cell:
        return False
    one, other = fit.gains[first], fit.gains[second]
    overlap = np.vdot(fit.vectors[:, first], fit.vectors[:, second])
    return bool(np.linalg.norm(one - other * overlap / abs(overlap)) < alike * np.linalg.norm(one))


def faint(fit: Fit, energies: np.ndarray, halos: np.ndarray) -> np.ndarray:
    """Whether each path is no more than a ripple on the spectrum of a reshaped echo nearby."""
    near = distances(fit.delays, fit.delays) < _RIPPLE_REACH * fit.subspace.manifold.cell
    misfit = fit.cost / fit.subspace.energy
    ripples = energies * np.minimum(_RIPPLE_SHARE * np.minimum(halos, misfit), _RIPPLE)
    return energies < np.max(near * ripples, axis=1)


def cancellation(fit: Fit) -> float:
    """The most that a path and its close neighbours have in energy, one by one, over their sum's.

    It is 1 for paths that are resolved, and without bound for a pair that mimics a derivative.
    """
    near = distances(fit.delays, fit.delays) < _CLUSTER * fit.subspace.manifold.cell
    if np.count_nonzero(near) == fit.paths:
        return 1.0
    overlaps = ((adjoint(fit.vectors) @ fit.vectors) * (fit.gains.conj() @ fit.gains.T)).real
    together = np.sum((near @ overlaps) * near, axis=1)
    return float(
        np.max(near @ overlaps.diagonal() / (np.abs(together) + 1e-15 * overlaps.trace() + 1e-300))
    )
