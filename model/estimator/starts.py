"""ESPRIT on a subspace's bands: where a search starts."""

from collections.abc import Iterator

import numpy as np

from tauscope.model.core.manifold import adjoint
from tauscope.model.estimator.esprit import (
    Smoothing,
    factor_delays,
    shift_delays,
    smooth,
    subvector_length,
)
from tauscope.model.estimator.refine import Fit
from tauscope.model.estimator.subspace import Subspace

_BOTH_WAYS: Smoothing = "forward-backward"
_NOISE_EDGE = 1.5  # over the edge for independent entries, which smoothing's overlap exceeds
_SIDE_APERTURE = 0.75  # of a side's bands, as both sides give sub-vectors
_FEW_COLUMNS = 8  # with more, an SVD of the smoothed columns is slow, and their digits plenty
_MOST_BANDS = 96  # beyond this, smoothing's SVD takes longer than a whole search by peaks


def first_delays(
    subspace: Subspace, paths: int | None, most: int, tolerance: float
) -> Iterator[np.ndarray]:
    """So many delays, or else as many as the rank after smoothing, if that is up to `most`."""
    manifold = subspace.manifold
    yield from (delays for delays in subspace.starts if len(delays) == paths or not paths)
    yield from (delays for delays in manifold.hints if len(delays) <= most and not paths)
    bands = manifold.to_bands @ subspace.outputs
    if paths and subspace.rank >= paths:
        yield shift_delays(np.linalg.qr(bands[:, :paths])[0])
        return
    if len(bands) > _MOST_BANDS and (paths or 0) < len(bands) / 4:
        return
    if manifold.size < len(bands) and subspace.rank < (paths or 2):
        # An ADC's offset spoils one band, so first try the sub-vectors that miss it.
        sides = np.split(bands, [manifold.offset_band, manifold.offset_band + 1])[::2]
        length = int(max(map(len, sides)) * _SIDE_APERTURE)
        clean = [smooth(side, length, _BOTH_WAYS) for side in sides if len(side) >= length > 2]
        if clean:
            smoothed = np.concatenate(clean, axis=1)
            basis, singular, _ = np.linalg.svd(smoothed, full_matrices=False)
            count = paths or _count(subspace, smoothed, singular**2, tolerance)
            if count < min(smoothed.shape) - 1 and count <= most:
                yield shift_delays(basis[:, :count])
    if not paths:
        smoothed = smooth(bands, subvector_length(len(bands), 1, _BOTH_WAYS), _BOTH_WAYS)
        energies = np.linalg.eigvalsh(smoothed @ adjoint(smoothed))
        paths = _count(subspace, smoothed, energies, tolerance)
    if paths <= most:
        yield _esprit(bands, paths)


def esprit_delays(near: Fit) -> np.ndarray | None:
    """ESPRIT again. The earlier fit supplies the band that an ADC's offset may spoil."""
    manifold = near.subspace.manifold
    bands = manifold.to_bands @ near.subspace.outputs
    if len(bands) > _MOST_BANDS and near.subspace.rank < near.paths:
        return None
    if manifold.size < len(bands):
        spoilt = manifold.offset_band
        turns = np.exp(-2j * np.pi * np.outer(manifold.bands, near.delays))
        others = np.arange(len(bands)) != spoilt
        bands[spoilt] = turns[spoilt] @ np.linalg.lstsq(turns[others], bands[others])[0]
    return _esprit(bands, near.paths)


def _esprit(bands: np.ndarray, paths: int) -> np.ndarray:
    if bands.shape[1] >= paths:
        return shift_delays(np.linalg.qr(bands[:, :paths])[0])
    if bands.shape[1] <= _FEW_COLUMNS:
        return factor_delays(bands, paths, _BOTH_WAYS)
    smoothed = smooth(bands, subvector_length(len(bands), paths, _BOTH_WAYS), _BOTH_WAYS)
    return shift_delays(np.linalg.eigh(smoothed @ adjoint(smoothed))[1][:, -paths:])


def _count(subspace: Subspace, smoothed: np.ndarray, energies: np.ndarray, tolerance: float) -> int:
    """The rank after smoothing. It only says where to look first."""
    manifold = subspace.manifold
    error = subspace.variance * manifold.parts * manifold.band_noise
    limit = _NOISE_EDGE * error * np.sum(np.sqrt(smoothed.shape)) ** 2
    limit += energies.sum() * tolerance / subspace.energy
    return max(int(np.count_nonzero(energies > limit)), subspace.rank)
