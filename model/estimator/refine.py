"""Weighted subspace fitting: the delays t that minimise |Y - V(t) V(t)^† Y|², by Gauss-Newton."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from tauscope.model.estimator.esprit import adjoint, wrap
from tauscope.model.estimator.subspace import Subspace

_MOST_STEPS = 40
_FALSE_ALARM = 1e-4
_SPREAD_PRIOR = 0.7  # the deviation of the share of a gain that is white in time


@dataclass(frozen=True, eq=False)
class Fit:
    """Y = V(delays) `gains` + `residual`. `basis` spans V and `inverse` is V^†."""

    subspace: Subspace
    delays: np.ndarray
    basis: np.ndarray
    inverse: np.ndarray
    slopes: np.ndarray
    gains: np.ndarray
    residual: np.ndarray
    cost: float

    @property
    def paths(self) -> int:
        return len(self.delays)

    @property
    def freedom(self) -> int:
        """Degrees of freedom left in the residual."""
        manifold = self.subspace.manifold
        return manifold.parts * self.subspace.rank * (manifold.size - self.paths) - self.paths

    @property
    def column_freedom(self) -> int:
        """The same for one column, and at least 1."""
        manifold = self.subspace.manifold
        return max(manifold.parts * (manifold.size - self.paths) - self.paths, 1)

    @property
    def noise_limit(self) -> float:
        """The cost that noise alone all but never exceeds."""
        return chance_limit(self.subspace, self.freedom, _FALSE_ALARM)

    def normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """Half the Gauss-Newton Hessian and half the downhill gradient."""
        hessian = (adjoint(self.slopes) @ self.slopes) * (self.gains.conj() @ self.gains.T)
        gradient = np.sum((adjoint(self.slopes) @ self.residual) * self.gains.conj(), axis=1)
        return hessian.real, gradient.real


def chance_limit(subspace: Subspace, freedom: float, chance: float) -> float:
    """The energy that noise exceeds, with that chance, in so many real dimensions."""
    if freedom <= 0 or subspace.noise_freedom <= 0:
        return 0.0
    quantile = special.fdtri(freedom, max(subspace.noise_freedom, 2), 1 - chance)
    return float(subspace.variance * freedom * quantile)


def fit_at(subspace: Subspace, delays: np.ndarray) -> Fit:
    vectors, slopes = subspace.manifold.vectors(delays)
    basis, singular, right = np.linalg.svd(vectors, full_matrices=False)
    if len(delays):
        singular = np.maximum(singular, 1e-13 * singular[0] + 1e-300)
    transposed = adjoint(basis)
    inverse = (adjoint(right) / singular) @ transposed
    residual = subspace.signal - basis @ (transposed @ subspace.signal)
    cost = float(np.vdot(residual, residual).real)
    slopes = slopes - basis @ (transposed @ slopes)
    return Fit(subspace, delays, basis, inverse, slopes, inverse @ subspace.signal, residual, cost)


def refine(subspace: Subspace, delays: np.ndarray) -> Fit:
    """The nearest minimum, to a quarter of the delays' own uncertainty."""
    fit = fit_at(subspace, delays)
    longest, damping = 0.4 * subspace.manifold.resolution, 1e-12
    for _ in range(_MOST_STEPS if len(delays) else 0):
        hessian, gradient = fit.normal_equations()
        step = _damped_solve(hessian, gradient, damping)
        if step @ gradient <= 0.05 * max(subspace.variance, fit.cost / max(fit.freedom, 1)):
            break
        trial = fit_at(subspace, fit.delays + np.clip(step, -longest, longest))
        if trial.cost < fit.cost:
            fit, damping = trial, damping / 10
        elif damping > 100:
            break
        else:
            damping = max(30 * damping, 1e-3)
    return fit


def delays_with_errors(fit: Fit, is_explained: bool) -> tuple[np.ndarray, np.ndarray]:
    """The delays after one last step, and their covariance.

    The step also fits how much of the gains is white in time, to which the bank answers a little
    differently. What the data cannot tell of that widens the errors: this is the design's floor.
    """
    subspace, paths = fit.subspace, fit.paths
    hessian, gradient = fit.normal_equations()
    spread = subspace.manifold.spreads(fit.delays) @ fit.gains
    spread -= fit.basis @ (adjoint(fit.basis) @ spread)
    if subspace.rank == 1 < paths:
        spread *= 0  # fast gains would have raised the rank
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
        assumed, variance = variance, _error_variance(fit, fit.cost - step @ gradient, is_explained)
        if variance <= assumed:
            break
    if np.abs(step[:paths]).max() > 0.05 * subspace.manifold.resolution:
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


def _error_variance(fit: Fit, cost: float, is_explained: bool) -> float:
    """The noise's variance, or more if the residual shows errors that noise does not explain."""
    subspace = fit.subspace
    variance = max(subspace.variance * _student(subspace.noise_freedom), 1e-30 * subspace.energy)
    if cost <= chance_limit(subspace, fit.freedom, 0.002):
        return variance
    # A wrong model errs alike in every column, so only one column's freedom averages it down.
    freedom = max(fit.freedom, 1) if is_explained else fit.column_freedom
    excess = max(cost - subspace.variance * max(fit.freedom, 0), 0)
    return variance + excess / freedom * _student(freedom)


def _student(freedom: float) -> float:
    """The factor on a variance from so few degrees of freedom that keeps ±1.96 σ at 95 %."""
    return float(special.stdtrit(max(freedom, 1), 0.975) / special.ndtri(0.975)) ** 2


def _damped_solve(matrix: np.ndarray, right: np.ndarray, damping: float) -> np.ndarray:
    damped = matrix.copy()
    damped.flat[:: len(matrix) + 1] += max(damping, 1e-15) * np.diagonal(matrix) + 1e-200
    return np.linalg.solve(damped, right)
