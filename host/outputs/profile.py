"""What a matched filter makes of a block, for the outputs that draw it."""

import numpy as np

from tauscope.model.datapath import Block
from tauscope.model.design import Design
from tauscope.model.estimator.manifold import bank_manifold

_POINTS = 1024


def low_rate_profile(design: Design, block: Block) -> np.ndarray:
    """The energy in the direction of one path, in dB, at even delays."""
    manifold, covariance = bank_manifold(design), block.covariance
    vectors = manifold.vectors(np.arange(_POINTS) / _POINTS)[0]
    weights = manifold.whitening.conj().T @ (vectors / np.linalg.norm(vectors, axis=0))
    scaled = covariance / (np.abs(covariance).max() or 1.0)
    power = np.abs(np.sum(weights.conj() * (scaled @ weights), axis=0))
    return 10 * np.log10(power / (power.max() or 1.0) + 1e-12)
