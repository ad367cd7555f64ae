"""Delays from the sums of outputs that are independent from period to period."""

import numpy as np

from tauscope.model.datapath import Block
from tauscope.model.estimator.diagnosis import Clock
from tauscope.model.estimator.estimate import Estimate, solve
from tauscope.model.estimator.evidence import from_sums
from tauscope.model.estimator.manifold import Manifold
from tauscope.model.estimator.subspace import NoiseModel
from tauscope.model.estimator.trust import Trust, share_of


def solve_sums(
    manifold: Manifold,
    block: Block,
    *,
    asked: int | None,
    period: float,
    origin: float = 0.0,
    pulse_error: float | None = None,
    noise: tuple[float, float] | None = None,
    start: Estimate | None = None,
    calibration: np.ndarray | None = None,
) -> Estimate:
    """`block` may lack R_dd, and may be a single shot. The manifold's delay 0 is at `origin`.

    `noise` is one period's power in a whitened coordinate, with the real degrees of freedom that
    it was measured from. `pulse_error` is the setup's, in dB. `start` is the block before's.
    `calibration` is what `calibration_noise` gives for the bands.
    """
    evidence = from_sums(manifold, block, NoiseModel(), noise)
    trust = Trust(share_of(pulse_error), calibration=calibration)
    return solve(evidence, trust, asked, Clock(period, origin), start)
