"""Weighted subspace fitting: the delays t that minimise |Y - V(t) V(t)^† Y|², by Gauss-Newton."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from tauscope.model.core.manifold import adjoint
from tauscope.model.estimator.esprit import wrap
from tauscope.model.estimator.subspace import Subspace

_MOST_STEPS = 40  # a resolved fit takes two or three, a blurred pair tens
_MANY_PATHS = 10  # from here on a QR is quicker than an SVD
_WELL_APART = 1e-4  # of its largest pivot: with a smaller one, only an SVD is safe
_FALSE_ALARM = 1e-4  # the chance a block that noise alone counts as unexplained
_FALSE_EXCESS = 0.002  # the chance a block that noise alone widens the error bars
_LONGEST_STEP = 0.4  # cells: within the main lobe, where the linear model points the right way
_LINEAR_STEP = 0.05  # cells: a step this short needs no check
_CONVERGED = 0.05  # of the variance: the next step is under a quarter of a deviation
_FIRST_DAMPING, _MOST_DAMPING = 1e-3, 100  # Levenberg-Marquardt's, beside a diagonal of 1
_DAMPING_UP, _DAMPING_DOWN = 30, 10  # a failed step is dear, so the damping rises faster
_SPREAD_PRIOR = 0.7  # the deviation of the share of a gain that is white in time


@dataclass(frozen=True, eq=False)
class Fit:
    """Y = V(delays) `gains` + `residual`. `basis` spans V and `inverse` is V^†.

    V's derivative is V `leaning` + `slopes`.
    """

    subspace: Subspace
    delays: np.ndarray
    vectors: np.ndarray
    basis: np.ndarray
    inverse: np.ndarray
    slopes: np.ndarray
    leaning: np.ndarray
    gains: np.ndarray
    residual: np.ndarray
    cost: float
    is_settled: bool = True

    @property
    def paths(self) -> int:
        return len(self.delays)

    @property
    def freedom(self) -> int:
        """Degrees of freedom left in the residual."""
        manifold = self.subspace.manifold
        return manifold.parts * self.subspace.rank * (manifold.size - self.paths) - self.paths

    @property
    def numbers(self) -> int:
        """The real numbers that it was fitted to."""
        return self.subspace.manifold.parts * self.subspace.signal.size

    @property
    def energies(self) -> np.ndarray:
        """The energy that each path would have alone."""
        return np.sum(np.abs(self.gains) ** 2, axis=1) * np.sum(np.abs(self.vectors) ** 2, axis=0)

    @cached_property
    def noise_limit(self) -> float:
        """The cost that noise alone all but never exceeds."""
        return chance_limit(self.subspace, self.freedom, _FALSE_ALARM)

    @cached_property
    def unexplained(self) -> float:
        """The share of the signal's energy in the residual, the noise left out of both."""
        if self.cost <= self.noise_limit:
            return 0.0
        subspace, amplitudes = self.subspace, self.subspace.amplitudes
        noise = subspace.variance * np.sum(np.abs(amplitudes) ** 2) / subspace.rank
        residual, signal = (
            np.sum(np.abs(columns @ amplitudes) ** 2) - noise * max(self.freedom, 0)
            for columns in (self.residual, subspace.signal)
        )
        return float(np.clip(residual / max(signal, 1e-300), 0, 1))

    def normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """Half the Gauss-Newton Hessian and half the downhill gradient."""
        hessian = (adjoint(self.slopes) @ self.slopes) * (self.gains.conj() @ self.gains.T)
        gradient = np.sum((adjoint(self.slopes) @ self.residual) * self.gains.conj(), axis=1)
        return hessian.real, gradient.real


def chance_limit(subspace: Subspace, freedom: float, chance: float) -> float:
    """The energy that noise exceeds, with that chance, in so many real dimensions."""
    if freedom <= 0 or subspace.noise_freedom <= 0:
        return 0.0
    quantile = scipy.special.fdtri(freedom, max(subspace.noise_freedom, 2), 1 - chance)
    return float(subspace.variance * freedom * quantile)


def fit_at(subspace: Subspace, delays: np.ndarray) -> Fit:
    vectors, slopes = subspace.manifold.vectors(delays)
    basis, to_gains = _orthonormal(vectors)
    transposed = adjoint(basis)
    inverse = to_gains @ transposed
    residual = subspace.signal - basis @ (transposed @ subspace.signal)
    cost = float(np.vdot(residual, residual).real)
    leaning = inverse @ slopes
    slopes = slopes - basis @ (transposed @ slopes)
    gains = inverse @ subspace.signal
    return Fit(subspace, delays, vectors, basis, inverse, slopes, leaning, gains, residual, cost)


def _orthonormal(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A basis of the vectors, and the matrix that turns its coordinates into theirs."""
    if _MANY_PATHS <= vectors.shape[1] <= len(vectors):
        basis, triangle = np.linalg.qr(vectors)
        sizes = np.abs(triangle.diagonal())
        if sizes.min() > _WELL_APART * sizes.max():
            return basis, np.linalg.inv(triangle)
    basis, singular, right = np.linalg.svd(vectors, full_matrices=False)
    return basis, adjoint(right) / np.maximum(singular, 1e-13 * singular[:1] + 1e-300)


def refine(subspace: Subspace, delays: np.ndarray) -> Fit:
    """The nearest minimum, to a quarter of the delays' own uncertainty."""
    manifold = subspace.manifold
    fit = fit_at(subspace, manifold.confined(delays))
    if not len(delays):
        return fit
    longest, damping = _LONGEST_STEP * manifold.resolution, 1e-12
    for _ in range(_MOST_STEPS):
        hessian, gradient = fit.normal_equations()
        step = _damped_solve(hessian, gradient, damping)
        if step @ gradient <= _CONVERGED * max(subspace.variance, fit.cost / max(fit.freedom, 1)):
            break
        trial = fit_at(subspace, manifold.confined(fit.delays + np.clip(step, -longest, longest)))
        if trial.cost < fit.cost:
            fit, damping = trial, damping / _DAMPING_DOWN
        elif damping > _MOST_DAMPING:
            break
        else:
            damping = max(_DAMPING_UP * damping, _FIRST_DAMPING)
    else:
        return replace(fit, is_settled=False)
    return fit


def usefulness(fit: Fit) -> np.ndarray:
    """What the cost would gain without each path, the other delays staying as they are."""
    return np.sum(np.abs(fit.gains) ** 2, axis=1) / np.sum(np.abs(fit.inverse) ** 2, axis=1)


def significance(fit: Fit) -> np.ndarray:
    """The same with all delays free to make up for it, as far as a linear model tells."""
    sizes = np.linalg.norm(fit.gains, axis=1) + 1e-300
    coupling = (fit.leaning * (fit.gains.conj() @ fit.gains.T)).real / sizes[:, None]
    moved = _damped_solve(fit.normal_equations()[0], coupling.T, 1e-14)
    return sizes**2 / (
        np.sum(np.abs(fit.inverse) ** 2, axis=1) + np.sum(coupling * moved.T, axis=1)
    )


def delays_with_errors(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """The delays after one last step, and their covariance.

    The step also fits how much of the gains is white in time, to which the bank answers a little
    differently. What the data cannot tell of that widens the errors: this is the design's floor.
    """
    subspace, paths = fit.subspace, fit.paths
    hessian, gradient = fit.normal_equations()
    spread = subspace.manifold.spreads(fit.delays) @ fit.gains
    spread -= fit.basis @ (adjoint(fit.basis) @ spread)
    if subspace.is_steady or subspace.rank == 1 < paths:
        spread *= 0  # fast gains would have shown in the scatter, or raised the rank
    coupling = np.sum((adjoint(fit.slopes) @ spread) * fit.gains.conj(), axis=1).real
    joint = np.empty((paths + 1, paths + 1))
    joint[:paths, :paths], joint[paths, :paths], joint[:paths, paths] = hessian, coupling, coupling
    gradient = np.append(gradient, np.vdot(spread, fit.residual).real)
    spread_energy = np.vdot(spread, spread).real

    variance = subspace.variance
    for _ in range(2):
        joint[paths, paths] = spread_energy + variance / _SPREAD_PRIOR**2
        inverse = _damped_solve(joint, np.eye(paths + 1), 1e-14)
        step = inverse @ gradient
        assumed, variance = variance, _error_variance(fit, fit.cost - step @ gradient)
        if variance <= assumed:
            break
    if np.abs(step[:paths]).max() > _LINEAR_STEP * subspace.manifold.resolution:
        step[:] = 0  # too far for a linear step; the errors are then large anyway
    colour = _noise_along_slopes(fit)
    return wrap(fit.delays + step[:paths]), variance * inverse[:paths, :paths] * np.outer(
        colour, colour
    )


def _noise_along_slopes(fit: Fit) -> np.ndarray:
    """The noise that moves each delay, as an amplitude over that of the average direction.

    It is white over all Dopplers together, but not quite at the one where slow gains lie.
    """
    factor = fit.subspace.manifold.steady_noise
    along = np.linalg.norm(adjoint(factor) @ fit.slopes, axis=0) + 1e-300
    average = np.linalg.norm(factor) / np.sqrt(len(factor))
    return along / (average * np.linalg.norm(fit.slopes, axis=0) + 1e-300)


def _error_variance(fit: Fit, cost: float) -> float:
    """The noise's variance, or more if the residual shows errors that noise does not explain."""
    subspace = fit.subspace
    variance = max(subspace.variance * _student(subspace.noise_freedom), 1e-30 * subspace.energy)
    if cost <= chance_limit(subspace, fit.freedom, _FALSE_EXCESS):
        return variance
    freedom = max(fit.freedom, 1)
    excess = max(cost - subspace.variance * max(fit.freedom, 0), 0)
    return variance + excess / freedom * _student(freedom)


def _student(freedom: float) -> float:
    """The factor on a variance from so few degrees of freedom that keeps ±1.96 σ at 95 %."""
    return float(scipy.special.stdtrit(max(freedom, 1), 0.975) / scipy.special.ndtri(0.975)) ** 2


def _damped_solve(matrix: np.ndarray, right: np.ndarray, damping: float) -> np.ndarray:
    damped = matrix.copy()
    damped.flat[:: len(matrix) + 1] += max(damping, 1e-15) * np.diagonal(matrix) + 1e-200
    try:
        return np.linalg.solve(damped, right)
    except np.linalg.LinAlgError:  # two paths at one delay, and a damping that rounding has lost
        return np.linalg.lstsq(damped, right)[0]
