"""Delays from the sums of outputs that are independent from period to period."""

import numpy as np

from tauscope.model.datapath import Block
from tauscope.model.estimator.manifold import Manifold
from tauscope.model.estimator.search import Search
from tauscope.model.estimator.solver import UNEXPLAINED, Estimate, solve, unit_scale
from tauscope.model.estimator.subspace import NoiseModel, Subspace, split


def solve_sums(
    manifold: Manifold,
    block: Block,
    *,
    asked: int | None,
    period: float,
    pulse_error: float | None = None,
    noise: tuple[float, float] | None = None,
    start: Estimate | None = None,
) -> Estimate:
    """`block` may lack R_dd, and may be a single shot.

    `noise` is one period's power in a whitened coordinate, with the real degrees of freedom that
    it was measured from. `pulse_error` is the setup's, in dB. `start` is the block before's.
    """
    if block.total is None:
        scale = unit_scale(block.covariance)
        subspace = split(manifold, block.covariance / scale, block.periods, NoiseModel())
        search = Search(subspace, UNEXPLAINED * subspace.energy, 1e-7 * subspace.energy)
        return solve(search, scale / block.periods, asked, period)
    mean = block.total[:, None] / block.periods
    signal = manifold.whitening @ mean
    if not signal.any():
        return Estimate([], [])
    power, freedom = noise or (0.0, 0.0)
    if block.periods > 1 and block.real.size:
        scatter = block.covariance / block.periods - mean @ mean.conj().T
        whitened = np.sum((manifold.whitening @ scatter) * manifold.whitening.conj()).real
        power = max(whitened, 0) / manifold.size * block.periods / (block.periods - 1)
        freedom = manifold.parts * manifold.size * (block.periods - 1)
    variance = power / manifold.parts / block.periods
    subspace = Subspace(manifold, signal, mean, np.ones(1), variance, power, freedom, False)
    search = Search(subspace, UNEXPLAINED * subspace.energy, 1e-7 * subspace.energy)
    return solve(search, 1.0, asked, period, is_mean=True)
