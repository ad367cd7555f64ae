"""Delays from your own snapshots or covariances. docs/api.md has examples.

The model is d_m[n] = sum_k b_k[n] exp(-j2π m t_k / period) + white noise, for bands m = 0, 1, ...
Any leading axes are a batch.
"""

import warnings
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from tauscope.model.core.manifold import adjoint, ideal_manifold
from tauscope.model.core.response import NoiseModel
from tauscope.model.errors import InputError
from tauscope.model.estimator import bounds
from tauscope.model.estimator.choice import choose
from tauscope.model.estimator.diagnosis import Axis
from tauscope.model.estimator.esprit import Smoothing, factor_delays, shift_delays
from tauscope.model.estimator.estimate import Estimate, Fitted, Path, estimate_of
from tauscope.model.estimator.evidence import from_covariance, unit_scale
from tauscope.model.estimator.search import Wanted
from tauscope.model.estimator.subspace import signal_rank
from tauscope.model.estimator.trust import Trust

__all__ = ["Estimate", "InputError", "Path", "covariance", "cramer_rao", "esprit", "estimate"]

_ROUNDING = 1e-13  # eigenvalues below this share of the largest are zero
_WEAKEST_ASKED = 1e-22  # of the energy: with no bank, only double precision limits a path
_CLEAR_RATIO = 4  # with no snapshot count, an eigenvalue this far above the next is signal


def covariance(snapshots: ArrayLike, bands: int | None = None) -> np.ndarray:
    """The mean of d[n] d[n]^H for snapshots of (..., count, bands). No mean is subtracted.

    Fewer snapshots than bands look like a transposed array, so they need `bands` to be given.
    """
    values = _numbers(snapshots, "snapshots")
    count, width = values.shape[-2:]
    if width != bands and (bands is not None or count < width):
        raise InputError(
            f"snapshots: the last two axes are {count} by {width}, and must be (count, bands); "
            "transpose them, or pass `bands` if there really are fewer snapshots than bands"
        )
    return values.swapaxes(-1, -2) @ values.conj() / count


def esprit(
    covariances: ArrayLike,
    paths: int,
    *,
    period: float = 1.0,
    method: Literal["tls", "ls"] = "tls",
    smoothing: Smoothing | Literal["auto"] = "auto",
    subvector: int | None = None,
    snapshots: int | None = None,
) -> np.ndarray:
    """The paper's estimator: ascending delays of (..., paths).

    "auto" smooths forward and backward wherever the rank is below `paths`; `snapshots` makes
    that test sharper. `subvector` is the length of the smoothed vectors, in the paper paths + 1.
    """
    matrices = _covariances(covariances, paths, period)
    bands = matrices.shape[-1]
    if method not in ("tls", "ls"):
        raise InputError(f'method: must be "tls" or "ls", not {method!r}')
    if smoothing not in ("auto", "none", "forward", "forward-backward"):
        raise InputError('smoothing: must be "auto", "none", "forward" or "forward-backward"')
    if subvector is not None and not paths < subvector <= bands:
        raise InputError(f"subvector: must be from {paths + 1} to {bands}, not {subvector}")
    values, vectors = np.linalg.eigh(matrices.reshape(-1, bands, bands))
    values, vectors = values[:, ::-1], vectors[:, :, ::-1]
    values = np.where(values > _ROUNDING * values[:, :1], values, 0)
    if not np.all(values[:, 0] > 0):
        raise InputError("covariances: one of them is zero, so it holds no delay")

    if smoothing != "auto":
        smoothed = np.full(len(values), smoothing != "none")
    elif snapshots:
        smoothed = signal_rank(values, float(snapshots), 2, _ROUNDING) < paths
    else:
        smoothed = values[:, paths - 1] <= _CLEAR_RATIO * values[:, paths]
    delays = np.empty((len(values), paths))
    if not smoothed.all():
        delays[~smoothed] = shift_delays(vectors[~smoothed, :, :paths], method == "tls")
    if smoothed.any():
        kind: Smoothing = "forward" if smoothing == "forward" else "forward-backward"
        factors = vectors[smoothed] * np.sqrt(values[smoothed])[:, None, :]
        delays[smoothed] = factor_delays(factors, paths, kind, subvector, method == "tls")
    ranks = np.count_nonzero(values, axis=1)
    if np.any(np.where(smoothed, bands <= 2 * paths - ranks, ranks < paths)):
        warnings.warn(
            f"the gains are too correlated for {paths} paths to be unique; "
            f"use smoothing and {2 * paths} bands",
            RuntimeWarning,
            stacklevel=2,
        )
    return period * delays.reshape(*matrices.shape[:-2], paths)


def estimate(
    covariances: ArrayLike, snapshots: int, paths: int | None = None, *, period: float = 1.0
) -> Estimate | list[Estimate]:
    """The default estimator, for covariances that are the mean of so many `snapshots`.

    A batch gives a flat list. With no `paths`, their number is detected.
    """
    matrices = _covariances(covariances, 1 if paths is None else paths, period)
    if snapshots < 1:
        raise InputError(f"snapshots: must be 1 or more, not {snapshots}")
    manifold, estimates = ideal_manifold(matrices.shape[-1]), []
    for matrix in matrices.reshape(-1, *matrices.shape[-2:]):
        evidence = from_covariance(manifold, matrix, snapshots, NoiseModel())
        evidence = replace(evidence, scale=unit_scale(matrix))  # these are means, not sums
        trust = Trust(weakest=_WEAKEST_ASKED)
        answer = choose(evidence, trust, Wanted(paths or 0))
        fit = Fitted(evidence, trust, Axis(period), paths, answer)
        estimates.append(estimate_of([fit], paths))
    return estimates if matrices.ndim > 2 else estimates[0]


def cramer_rao(
    delays: ArrayLike,
    gains: ArrayLike,
    noise: float,
    bands: int,
    snapshots: int,
    *,
    period: float = 1.0,
    kind: Literal["deterministic", "stochastic"] = "deterministic",
) -> np.ndarray:
    """The least covariance of unbiased delays, as (..., paths, paths).

    `gains` is the mean of b[n] b[n]^H and `noise` the noise power in a band.
    """
    times, powers = np.asarray(delays, float), _numbers(gains, "gains")
    if times.ndim < 1 or powers.shape[-2:] != (times.shape[-1],) * 2 or bands <= times.shape[-1]:
        raise InputError("K delays need `gains` of K by K, and more than K bands")
    if kind not in ("deterministic", "stochastic"):
        raise InputError(f'kind: must be "deterministic" or "stochastic", not {kind!r}')
    turns = -2j * np.pi * np.arange(bands)[:, None] / period
    vectors = np.exp(turns * times[..., None, :])
    bound = bounds.deterministic if kind == "deterministic" else bounds.stochastic
    try:
        return bound(vectors, turns * vectors, powers, noise, snapshots)
    except np.linalg.LinAlgError:
        raise InputError(
            "there is no bound: two delays are equal, or a path has no power"
        ) from None


def _numbers(values: ArrayLike, name: str) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "iufc" or array.ndim < 2 or 0 in array.shape[-2:]:
        raise InputError(f"{name}: must be numbers in two axes or more, not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name}: holds NaN or infinity")
    return array.astype(complex, copy=False)


def _covariances(values: ArrayLike, paths: int, period: float) -> np.ndarray:
    matrices = _numbers(values, "covariances")
    rows, columns = matrices.shape[-2:]
    if rows != columns or np.any(
        np.abs(matrices - adjoint(matrices)).max(axis=(-1, -2))
        > 1e-5 * np.abs(matrices).max(axis=(-1, -2))
    ):
        raise InputError(
            f"covariances: must be square and Hermitian, and these are {rows} by {columns}; "
            "make them from snapshots with `covariance`"
        )
    if not isinstance(paths, int | np.integer) or not 1 <= paths < rows:
        raise InputError(f"paths: {rows} bands give 1 to {rows - 1} paths, not {paths}")
    if not 0 < period < np.inf:
        raise InputError(f"period: must be above 0, not {period}")
    return matrices
