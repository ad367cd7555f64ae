"""Splits a covariance into signal and noise, and says how exact the signal part is."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy

from tauscope.model.core.manifold import Manifold, adjoint
from tauscope.model.core.response import NoiseModel

_TRACY_WIDOM_MARGIN = 3.5  # the real law's 99.9 % point is 3.27
_CLEAR_GAP = 30  # an eigenvalue this far above the median is no ripple of coloured noise
_UNDERESTIMATE = 0.99  # the noise's mean is taken as low as it is in all but 1 % of the blocks
_PROFILE_ROUNDS = 8  # the noise's profile settles in two or three
_PROFILE_TRIAL = 2  # rounds: a profile that has not lowered the rank by then never will
_PROFILE_SETTLED = 0.05  # as a change of each band's power
_PROFILE_STEP = 30  # the most that one round may change a band's power by
_FEWEST_SNAPSHOTS = 1.01  # just over one, where the laws of the eigenvalues end


@dataclass(frozen=True, eq=False)
class Subspace:
    """The signal eigenvectors in `manifold`'s coordinates, weighted so that each real number in
    `signal` errs with the same `variance`.

    `outputs` is the same before whitening. `signal @ amplitudes` is a factor of the signal's
    covariance, whose first column is the mean if it `has_mean`. `noise` is the power in a
    coordinate, known to `noise_freedom` degrees of freedom.
    """

    manifold: Manifold
    signal: np.ndarray
    outputs: np.ndarray
    amplitudes: np.ndarray
    variance: float
    noise: float
    noise_freedom: float
    is_coloured: bool
    has_mean: bool = False
    starts: tuple[np.ndarray, ...] = ()  # delays that are known to fit it well

    @property
    def is_steady(self) -> bool:
        """Whether the mean is all there is."""
        return self.has_mean and self.amplitudes.shape[1] == 1

    @cached_property
    def steady_share(self) -> float:
        """Of the signal's energy, in its mean."""
        factor = np.abs(self.signal @ self.amplitudes) ** 2
        return self.has_mean * float(factor[:, 0].sum() / factor.sum())

    def with_noise(self, noise: float, freedom: float) -> "Subspace":
        """For one snapshot, which cannot show its own."""
        variance = noise / self.manifold.parts
        return replace(self, variance=variance, noise=noise, noise_freedom=freedom)

    @property
    def rank(self) -> int:
        return self.signal.shape[1]

    @cached_property
    def energy(self) -> float:
        return float(np.vdot(self.signal, self.signal).real)


def split(
    manifold: Manifold,
    covariance: np.ndarray,
    periods: int,
    model: NoiseModel,
    least_rank: int = 0,
    beside: float | None = None,
) -> Subspace:
    """`covariance` is the mean of d[n] d[n]^H over `periods` outputs of the bank.

    If it is taken about their mean, `beside` is the energy of that mean.
    """
    snapshots, kept = model.snapshots(periods), 1.0
    whitened = manifold.whitening @ covariance @ adjoint(manifold.whitening)
    values, vectors = _descending(whitened)
    floor = model.floor
    if beside is not None:
        # The mean takes one snapshot, and its share of the noise.
        snapshots = max(snapshots - 1, _FEWEST_SNAPSHOTS)
        kept = 1 - model.of_mean(periods) / periods
        floor *= 1 + beside / max(values.sum(), 1e-20 * beside, 1e-300)
    rank = int(signal_rank(values, snapshots, manifold.parts, floor))
    coloured = _coloured_noise(whitened, values, vectors, rank, snapshots, manifold.parts, floor)
    if coloured:
        factors, values, vectors, rank = coloured
        manifold = manifold.rescaled(factors)
    rank = max(rank, least_rank)

    left = max(snapshots - rank, 0)
    noise = max(float(values[rank:].mean()), 0) * snapshots / left / kept if left else 0.0
    strong = np.maximum(values[:rank], 1e-300)
    excess = np.maximum(strong - noise, 1e-6 * strong)
    # Weighted subspace fitting's weights, with the two kinds of product counted apart.
    weights = excess / np.sqrt(model.steady * excess + model.squared * noise)
    leading = vectors[:, :rank]
    return Subspace(
        manifold=manifold,
        signal=leading * weights,
        outputs=covariance @ (adjoint(manifold.whitening) @ leading) * (weights / strong),
        amplitudes=np.diag(np.sqrt(excess) / weights),
        variance=noise / (manifold.parts * periods),
        noise=noise,
        noise_freedom=manifold.parts * (manifold.size - rank) * left,
        is_coloured=bool(coloured),
    )


def signal_rank(values: np.ndarray, snapshots: float, parts: int, floor: float) -> np.ndarray:
    """How many of the descending eigenvalues (..., size) stand above the noise and the floor."""
    size = values.shape[-1]
    values = np.maximum(values, 0)
    sums = np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]
    # With fewer snapshots than coordinates the last values are rounding errors, and may all be 0.
    rest = np.maximum(sums[..., 1:] / np.arange(size - 1, 0, -1), 1e-20 * sums[..., :1])
    tested = values[..., :-1]
    passes = tested > _thresholds(size, snapshots, parts) * rest + floor * sums[..., :1]
    return np.max(passes * np.arange(1, size), axis=-1, initial=0)


@lru_cache(maxsize=64)
def _thresholds(size: int, snapshots: float, parts: int) -> np.ndarray:
    """What noise alone can make of an eigenvalue over the mean of those below it."""
    if snapshots < _FEWEST_SNAPSHOTS:
        # One snapshot is all signal, for all that it can tell.
        return np.array([0.0] + [1e30] * (size - 2))
    removed = np.arange(size - 1)
    rows, columns = size - removed, np.maximum(snapshots - removed, _FEWEST_SNAPSHOTS)
    roots = np.sqrt(rows) + np.sqrt(columns)
    edge = roots**2 + _TRACY_WIDOM_MARGIN * roots * (rows**-0.5 + columns**-0.5) ** (1 / 3)
    freedom = parts * (rows - 1) * (columns - 1)
    underestimate = np.maximum(scipy.special.chdtri(freedom, _UNDERESTIMATE) / freedom, 1e-12)
    is_testable = snapshots - removed > _FEWEST_SNAPSHOTS
    return np.where(is_testable, edge / (columns - 1) / underestimate, 1e30)


def _coloured_noise(
    whitened: np.ndarray,
    values: np.ndarray,
    vectors: np.ndarray,
    rank: int,
    snapshots: float,
    parts: int,
    floor: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int] | None:
    """Noise that came through the analog filter differs from band to band, and then looks like
    many weak paths. Returns the factors that level it, with the new eigenvalues, eigenvectors
    and rank, if one noise power a band explains the data with a lower rank."""
    size = len(values)
    assumed = int(np.count_nonzero(values[:rank] > _CLEAR_GAP * values[size // 2]))
    if assumed == rank or snapshots < size:
        return None
    factors, found = np.ones(size), rank
    for rounds in range(1, _PROFILE_ROUNDS + 1):
        if (size - assumed) ** 2 <= 2 * (size + assumed):
            return None  # too few equations for the unknowns
        rest = vectors[:, assumed:]
        projector = np.abs(rest @ adjoint(rest)) ** 2
        powers = np.abs(rest) ** 2 @ values[assumed:]
        if not powers.mean() > 0:
            return None
        profile = np.linalg.solve(projector + 1e-9 * np.eye(size), powers / powers.mean())
        change = np.clip(profile / profile.mean(), 1 / _PROFILE_STEP, _PROFILE_STEP)
        factors = factors / np.sqrt(change)
        values, vectors = _descending(whitened * np.outer(factors, factors))
        found = int(signal_rank(values, snapshots, parts, floor))
        if rounds >= _PROFILE_TRIAL and found >= rank:
            break
        if np.abs(np.log(change)).max() < _PROFILE_SETTLED:
            if found == assumed or found >= rank:
                break
            assumed = found
    if found >= rank or (size - found) ** 2 <= 2 * (size + found):
        return None
    scale = np.sqrt(np.mean(factors**-2))
    return factors * scale, values * scale**2, vectors, found


def _descending(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1], vectors[:, ::-1]
