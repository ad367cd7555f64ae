"""Paths whose echoes are not quite the pulse.

Loss, dispersion and the target multiply an echo's spectrum by some smooth function. In time that
is a halo around the path, and it counts as noise here: the bands have the covariance

    C = white + clutter + sum_k |a_k|² (v_k v_k^H) ∘ (core_k K_core + tail K_tail),

where each K depends on the distance between two bands. The core is the echo's own change of shape,
and the tail falls slowly with the distance from any echo. The levels are fitted by likelihood.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import scipy
from numpy import fft

from tauscope.model.core.manifold import adjoint
from tauscope.model.estimator.halo_shapes import shapes_of
from tauscope.model.estimator.subspace import Subspace

_MOST_HALO = 0.3  # of a path's power; with more it is no echo of this pulse
_POOLED = 1.0  # the weight, in measured directions, that the other paths' cores have in a path's
_MOST_HIDDEN = 3  # each further path's gain and delay take up more of what an echo's shape shows
_LONGEST_STEP = 0.3  # cells: a path's vector turns about linearly so far
_LEAST_LEVEL = 1e-9  # of the signal: C then still has a Cholesky factor in double precision
_ROUNDING = 1e-9  # of a diagonal: paths on one spot leave a matrix this far from singular
_FASTEST_CHANGE = 30  # of a level in one step; the update overshoots on one or two directions


@dataclass(frozen=True)
class Levels:
    """`core` and `tail` are shares of a path's power. `clutter` is pulse-shaped and at no delay in
    particular, `white` is like the noise, and both are shares of the signal's energy."""

    core: np.ndarray
    tail: float
    clutter: float
    white: float


@dataclass(frozen=True)
class Scene:
    """Paths with their halos. `powers` are in the units of the subspace's columns."""

    delays: np.ndarray
    powers: np.ndarray
    levels: Levels

    def only(self, kept: np.ndarray) -> "Scene":
        old = self.levels
        levels = Levels(old.core[kept], old.tail, old.clutter, old.white)
        return Scene(self.delays[kept], self.powers[kept], levels)

    def with_paths(self, delays: np.ndarray, powers: np.ndarray, core: float) -> "Scene":
        levels = replace(self.levels, core=np.append(self.levels.core, np.full(len(delays), core)))
        return Scene(np.append(self.delays, delays), np.append(self.powers, powers), levels)


class Problem:
    """One block's columns in the bands, and the least that its levels may be."""

    def __init__(self, subspace: Subspace, halo: float, clutter: float) -> None:
        self.subspace, self.manifold = subspace, subspace.manifold
        self.shapes = shapes_of(self.manifold)
        self.signal = self.shapes.lift @ subspace.signal
        # What a share of 1 is, as a power in a band and in a whitened coordinate.
        self.per_band = subspace.energy / self.shapes.energy
        self.per_coordinate = subspace.energy / self.manifold.size
        self.noise = subspace.variance * self.manifold.parts * subspace.rank / self.per_coordinate
        self.unseen = self.per_band * self.shapes.unseen
        self.halo, self.clutter = max(halo, _LEAST_LEVEL), max(clutter, _LEAST_LEVEL)

    def misfit_of(self, scene: Scene) -> float:
        """The share of the signal that the levels stand for, beyond the noise."""
        levels = scene.levels
        halos = (levels.core + levels.tail) @ scene.powers / self.per_band
        return float(halos + levels.clutter + max(levels.white - self.noise, 0))

    def bounded(self, levels: Levels) -> Levels:
        return Levels(
            np.maximum(np.minimum(levels.core, _MOST_HALO), self.halo),
            min(max(levels.tail, self.halo), _MOST_HALO),
            max(levels.clutter, self.clutter),
            max(levels.white, self.noise, _LEAST_LEVEL),
        )


class HaloFit:
    """The gains that suit a scene best, its `score`, and a step towards a better scene.

    The score is minus the log of the scene's probability, in nats, with the gains and the delays
    integrated out. A wrong pulse errs alike in all columns, so together they count as one.
    """

    def __init__(self, problem: Problem, scene: Scene, core: np.ndarray | None = None) -> None:
        self.problem, self.scene, self.is_settled = problem, scene, True
        shapes = problem.shapes
        self._half = problem.manifold.parts / 2
        self._halos = np.exp(shapes.lag_turns * scene.delays) * scene.powers
        self._tails = shapes.tail * self._halos.sum(axis=1)
        self._inverse, volume = self._inverted(shapes.core if core is None else core)
        gains, moves = self._fit_paths(volume)
        self._match_echoes(gains, moves)

    def _inverted(self, core: np.ndarray) -> tuple[np.ndarray, float]:
        """The inverse of the covariance, and the log of its determinant."""
        problem, shapes, levels = self.problem, self.problem.shapes, self.scene.levels
        column = levels.tail * self._tails
        column[0] += levels.clutter * problem.per_band
        covariance = shapes.toeplitz(self._halos @ levels.core)
        covariance *= core
        covariance += shapes.toeplitz(column)
        covariance += levels.white * problem.per_coordinate * shapes.noise
        covariance += problem.unseen
        factor, failed = scipy.linalg.lapack.zpotrf(covariance, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the halos' covariance is not positive")
        volume = 2 * np.log(factor.diagonal().real).sum()
        return scipy.linalg.lapack.zpotri(factor, lower=True, overwrite_c=True)[0], volume

    def _fit_paths(self, volume: float) -> tuple[np.ndarray, np.ndarray]:
        """Weighted least squares, linear in the delays: the gains, and each times its step."""
        problem, scene, half = self.problem, self.scene, self._half
        shapes, paths = problem.shapes, len(scene.delays)
        turned = np.exp(shapes.turns[:, None] * scene.delays)
        both = shapes.table @ np.concatenate([turned, shapes.turns[:, None] * turned], axis=1)
        weighted = scipy.linalg.blas.zhemm(
            1, self._inverse, np.concatenate([both, problem.signal], axis=1), lower=True
        )
        products = adjoint(both) @ weighted
        gram = products[:paths, :paths]
        self._spread = _inverse(gram, 1e-300)[0]
        along = self._spread @ products[:paths, paths:]
        gains = along[:, paths:]
        self._vectors = weighted[:, :paths]
        outside = weighted[:, paths:] - self._vectors @ along
        self._slopes = outside[:, :paths]
        left = products[paths:, paths:] - products[paths:, :paths] @ along
        self._pairs = gains.conj() @ gains.T
        powers = self._pairs.diagonal().real + 1e-300
        # No delay is less certain than one that could be anywhere.
        hessian = (left[:, :paths] * self._pairs).real
        self._curvature, delays_volume = _inverse(hessian, 6 / half)
        gradient = np.vecdot(gains, left[:, paths:]).real
        step = self._curvature @ gradient
        self._residual = outside[:, paths:] - self._slopes @ (step[:, None] * gains)
        cost = np.vdot(problem.signal - both[:, :paths] @ gains, self._residual).real
        gains_volume = _factored(gram * scene.powers, 1)[2] + paths
        delays_volume += paths * math.log(half / math.pi)
        self.score = float(half * (volume + cost + gains_volume) + delays_volume / 2)
        self.strengths = half * powers / np.abs(self._spread.diagonal())
        moves = step[:, None] * gains
        return gains - along[:, :paths] @ moves, moves

    def _match_echoes(self, gains: np.ndarray, moves: np.ndarray) -> None:
        """An echo's delay and gain are those that a matched filter would give it, halo and all, if
        it were alone. The likeliest path under the halo would lean on the bands' far ends."""
        shapes, scene, levels = self.problem.shapes, self.scene, self.scene.levels
        gains = gains - 2j * np.pi * shapes.middle * moves
        unturned = self._halos.conj() * np.exp(2j * np.pi * shapes.first * scene.delays)
        core, tail = ((shapes.measures[:, None] * unturned.T) @ self._residual).reshape(
            2, 2, *gains.shape
        )
        level, slope = levels.core[:, None] * core + levels.tail * tail
        gains += level
        self.powers = np.vecdot(gains, gains).real + 1e-300
        slope += 1j * moves
        self.step = np.vecdot(gains, slope).imag / self.powers
        self._at_middle = gains

    @property
    def gains(self) -> np.ndarray:
        middle = self.problem.shapes.middle
        return self._at_middle * np.exp(2j * np.pi * middle * self.step[:, None])

    @property
    def next_gain(self) -> float:
        """The nats that the delays' next step stands for."""
        return float(self._half * self.step @ (self.step / self._curvature.diagonal()))

    @property
    def delays(self) -> np.ndarray:
        return self.scene.delays

    @property
    def paths(self) -> int:
        return len(self.scene.delays)

    @property
    def misfit(self) -> float:
        return self.problem.misfit_of(self.scene)

    def moved(self) -> np.ndarray:
        longest = _LONGEST_STEP * self.problem.shapes.cell
        return self.problem.manifold.confined(
            self.delays + np.maximum(np.minimum(self.step, longest), -longest)
        )

    @cached_property
    def improved(self) -> Scene:
        """A Gauss-Newton step for the delays, and MacKay's for the levels: each is multiplied by
        the residual's energy in its directions over what it makes one expect there."""
        problem, levels = self.problem, self.scene.levels
        sums, of_core, white = self._traces
        seen, room = np.maximum((of_core.conj() @ self._halos).real * levels.core, 1e-12)
        tail = (sums.conj() @ self._tails).real
        # A weak path says little about its own core, so the others' common level stands in.
        common = (levels.core @ seen + 1e-30) / (room.sum() + 1e-30)
        core = (levels.core * seen + _POOLED * common) / (room + _POOLED)
        fitted = Levels(
            core,
            levels.tail * _ratio(*tail),
            levels.clutter * _ratio(*sums[:, 0].real),
            levels.white * _ratio(*white),
        )
        return Scene(self.moved(), self.powers, problem.bounded(fitted))

    def scan(self) -> tuple[np.ndarray, np.ndarray]:
        """On the manifold's grid: the nats that one more path would gain, and its power."""
        count = len(self.problem.manifold.grid)
        seen, room = fft.ifft(self._traces[0], count, norm="forward").real
        room = np.maximum(room, 1e-9 * room.max())
        return self._half * seen / room, np.abs(seen) / room**2

    def covariance(self, misfit: float) -> np.ndarray:
        """Of the delays, for a plain fit that leaves the energy `misfit`."""
        problem, levels = self.problem, self.scene.levels
        seen = np.maximum(misfit / (self.powers * problem.shapes.energy), problem.halo)
        scene = replace(self.scene, levels=replace(levels, core=np.minimum(levels.core, seen)))
        shapes = problem.shapes
        fit = HaloFit(
            problem, scene, shapes.visible + min(self.paths, _MOST_HIDDEN) * shapes.hidden
        )
        # The noise, unlike a halo, is independent from column to column.
        counted_too_often = problem.noise * problem.per_coordinate * (1 - 1 / problem.subspace.rank)
        noise = adjoint(fit._slopes) @ problem.shapes.noise @ fit._slopes * counted_too_often
        less = fit._curvature @ (noise * fit._pairs).real @ fit._curvature
        return (fit._curvature - less) / (2 * self._half)

    @cached_property
    def _traces(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`Shapes.traces` of the residual, and of what the covariance makes one expect of it: its
        inverse, less the directions that the gains and the delays take up."""
        # One delay takes up one real direction, of a column's two and of all the columns'.
        share = 1 / (2 * self._half * min(self.problem.subspace.rank, 2))
        delays = self._slopes @ (share * self._curvature * self._pairs.T)
        taken = np.concatenate([self._vectors @ self._spread, delays], axis=1)
        directions = np.concatenate([self._vectors, self._slopes], axis=1)
        room = scipy.linalg.blas.zgemm(-1, taken, directions, 1, self._inverse, trans_b=2)
        return self.problem.shapes.traces(
            scipy.linalg.blas.zherk(1, self._residual, lower=True), room
        )


def _factored(matrix: np.ndarray, ridge: float) -> tuple[np.ndarray, np.ndarray, float]:
    """LU factors and pivots with a `ridge` on the diagonal, and the log of the determinant.

    LAPACK is called directly, as NumPy's checks take longer than these small matrices.
    """
    if not len(matrix):
        return matrix, np.zeros(0), 0.0
    scales, identity = _diagonals(len(matrix))
    factor = scipy.linalg.lapack.dgetrf if matrix.dtype == float else scipy.linalg.lapack.zgetrf
    factors, pivots, _ = factor(matrix * scales + ridge * identity)
    return (
        factors,
        pivots,
        sum(math.log(abs(each) or 1e-320) for each in factors.diagonal().tolist()),
    )


@cache
def _diagonals(size: int) -> tuple[np.ndarray, np.ndarray]:
    return 1 + _ROUNDING * np.eye(size), np.eye(size)


def _inverse(matrix: np.ndarray, ridge: float) -> tuple[np.ndarray, float]:
    factors, pivots, volume = _factored(matrix, ridge)
    invert = scipy.linalg.lapack.dgetri if factors.dtype == float else scipy.linalg.lapack.zgetri
    return invert(factors, pivots)[0] if len(matrix) else factors, volume


def _ratio(seen: float, room: float) -> float:
    return min(max(seen / room, 1 / _FASTEST_CHANGE), _FASTEST_CHANGE) if room > 0 else 1.0
