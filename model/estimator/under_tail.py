"""A subspace in the coordinates in which noise and a diffuse tail together are white."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import scipy

from tauscope.model.core.manifold import Manifold, adjoint
from tauscope.model.core.profile import FAR_QUIETER
from tauscope.model.estimator.subspace import Subspace

_CELLS_A_FREEDOM = 2  # a tail is fitted to the same cells, and real ones are not exponential


@dataclass(frozen=True, eq=False)
class _Whitened(Manifold):
    """A path under a loud tail is faint here, which is not the same as hidden by a gate."""

    plain: Manifold | None = None

    @cached_property
    def searched(self) -> np.ndarray:
        assert self.plain
        return self.plain.searched

    def is_well_heard(self, delays: np.ndarray) -> np.ndarray:
        assert self.plain
        return self.plain.is_well_heard(delays)


@dataclass(frozen=True, eq=False)
class Diffuse:
    """A steady tail has these `powers` at these `delays` of a manifold, and noise has the power
    `floor` in a cell."""

    delays: np.ndarray
    powers: np.ndarray
    floor: float


def with_floor(subspace: Subspace, diffuse: Diffuse) -> Subspace:
    """What one shot took for its noise may be the tail."""
    energy = np.sum(np.abs(subspace.manifold.table) ** 2)
    variance = diffuse.floor * energy * _in_columns(subspace) / subspace.manifold.parts
    if variance > subspace.variance / FAR_QUIETER:
        return subspace
    return replace(subspace, variance=variance, noise=subspace.noise * variance / subspace.variance)


def under_tail(subspace: Subspace, diffuse: Diffuse) -> tuple[Subspace, float]:
    """With the new subspace comes the log of the factor by which its noise has grown in volume."""
    manifold = subspace.manifold
    noise = max(subspace.variance * manifold.parts, 1e-12 * subspace.energy)
    vectors = manifold.vectors(diffuse.delays)[0]
    vectors = vectors * np.sqrt(diffuse.powers * _in_columns(subspace) / noise)
    factor = np.linalg.cholesky(np.eye(manifold.size) + vectors @ adjoint(vectors))
    whitening = scipy.linalg.solve_triangular(factor, np.eye(manifold.size), lower=True)
    turned = manifold.transformed(whitening)
    own = {each.name: getattr(turned, each.name) for each in fields(Manifold)}
    freedom = min(subspace.noise_freedom, manifold.parts * manifold.size / _CELLS_A_FREEDOM)
    whitened = replace(
        subspace,
        manifold=_Whitened(**own, plain=manifold),
        signal=whitening @ subspace.signal,
        variance=noise / manifold.parts,
        noise_freedom=freedom,
    )
    return whitened, float(2 * np.log(factor.diagonal().real).sum())


def _in_columns(subspace: Subspace) -> float:
    """The power in the subspace's columns, of a unit of power in the mean."""
    return float(np.sum(np.abs(np.linalg.pinv(subspace.amplitudes)[0]) ** 2))
