"""From R_dd to delays, error bars, powers and warnings."""

from dataclasses import dataclass

import numpy as np

from tauscope.model.datapath import Block
from tauscope.model.design import Design, aliasing_warning
from tauscope.model.design.taps import doppler_grid, tap_response
from tauscope.model.errors import InputError
from tauscope.model.estimator import diagnosis
from tauscope.model.estimator.manifold import Manifold, bank_manifold, steady_doppler
from tauscope.model.estimator.refine import delays_with_errors
from tauscope.model.estimator.search import Search
from tauscope.model.estimator.subspace import NoiseModel, split

# Shares of the signal's energy. No real pulse is known better than this.
UNEXPLAINED = 1e-5  # -50 dB: may stay unexplained, and is not detected as a path
_WEAKEST_ASKED = 1e-7  # -70 dB: the least that a path that was asked for must explain
_HIGHEST_FLOOR = 1e-4  # -40 dB: a bank that is worse earns warnings, not a blind spot

_HEAVY_ALIASING = 0.1  # beyond this, the error bars of changing gains are too small


@dataclass(frozen=True)
class Path:
    """`delay` and `delay_std` are in seconds. `power` is the mean square of the path's gain,
    and `phase` the angle of its steady part, if it has one."""

    delay: float
    delay_std: float
    power: float
    phase: float | None = None


@dataclass(frozen=True)
class Estimate:
    """The paths in ascending delay, what casts doubt on them, and the share of the signal's
    energy that they leave `unexplained`."""

    paths: list[Path]
    warnings: list[str]
    unexplained: float = 0.0


class Estimator:
    """The default estimator for the blocks of one design."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._manifold = bank_manifold(design)
        self._noise = noise_model(design, self._manifold)

    def estimate(self, block: Block) -> Estimate:
        shape, setup = self._design.bank.shape, self._design.setup
        search, scale = self._search(block)
        estimate = solve(search, scale, setup.paths, setup.period)
        found = diagnosis.level_warnings(block, shape.channels * (2 if shape.complex_input else 1))
        if search.subspace.rank > 1 and self._design.aliasing > _HEAVY_ALIASING:
            found.append(aliasing_warning(self._design.aliasing))
        return Estimate(estimate.paths, found + estimate.warnings)

    def forced_delays(self, block: Block, paths: int) -> np.ndarray:
        """Exactly so many delays, supported by the data or not: for error statistics."""
        search = self._search(block, least_rank=paths)[0]
        delays = delays_with_errors(search.given(paths, prune=False), is_explained=True)[0]
        return np.sort(delays) * self._design.setup.period

    def _search(self, block: Block, least_rank: int = 0) -> tuple[Search, float]:
        outputs, covariance = self._design.bank.shape.outputs, block.covariance
        if covariance.shape != (outputs, outputs) or block.periods < 1:
            raise InputError(
                f"the block is {covariance.shape} over {block.periods} periods; this design "
                f"gives {outputs} by {outputs} over one period or more"
            )
        peak = unit_scale(covariance)
        scale = peak / block.periods
        subspace = split(self._manifold, covariance / peak, block.periods, self._noise, least_rank)
        energy = subspace.energy
        if subspace.rank > 1:
            missed = self._noise.floor * energy
        else:
            # Steady gains meet the true response exactly, but their rounding errors repeat.
            repeating = self._repeating_rounding(subspace.noise * scale) / scale
            missed = block.rounded * repeating * (2 * self._manifold.parts * outputs + 10)
        tolerance, least = (share * energy + missed for share in (UNEXPLAINED, _WEAKEST_ASKED))
        return Search(subspace, tolerance, least), scale

    def _repeating_rounding(self, noise: float) -> float:
        """The variance of what no block length averages away, unless noise dithers it."""
        shape, parts = self._design.bank.shape, self._manifold.parts
        input_parts = 2 if shape.complex_input else 1
        output_step = float(np.mean(np.abs(self._manifold.whitening) ** 2) * shape.outputs)
        at_adc = _undithered(noise / input_parts) * input_parts / parts
        return at_adc + output_step * _undithered(noise / parts / output_step) / self._noise.steady


def solve(
    search: Search, scale: float, asked: int | None, period: float, is_mean: bool = False
) -> Estimate:
    """`scale` is the power that 1 stands for in the search's subspace."""
    subspace = search.subspace
    if subspace.rank == 0:
        found = [diagnosis.missing_paths(asked, 0)] if asked else []
        if subspace.is_coloured and not asked:
            found.append(diagnosis.ONLY_COLOURED_NOISE)
        return Estimate([], found)
    fit = search.given(min(asked, subspace.manifold.size - 1)) if asked else search.detect()
    is_explained = search.explains(fit)
    delays, covariance = delays_with_errors(fit, is_explained)
    order = np.argsort(delays)
    delays, covariance = delays[order], covariance[order][:, order]
    powers = scale * np.sum(np.abs(fit.gains * subspace.amplitudes) ** 2, axis=1)[order]

    warnings = [diagnosis.missing_paths(asked, fit.paths)] if asked and fit.paths < asked else []
    if not is_explained:
        warnings += diagnosis.unexplained_energy(fit, asked)
    neighbours = diagnosis.Neighbours(fit, delays, covariance)
    warnings += neighbours.warnings(period, detected=not asked)
    latest = np.nextafter(period, 0)
    turns = np.exp(2j * np.pi * subspace.manifold.carrier * delays)
    phases = np.angle(fit.gains[order, 0] * turns).tolist() if is_mean else [None] * fit.paths
    paths = [
        Path(float(min(delay * period, latest)), float(deviation * period), float(power), phase)
        for delay, deviation, power, phase in zip(
            delays, neighbours.deviations(), powers, phases, strict=True
        )
    ]
    excess = max(fit.cost - subspace.variance * fit.freedom, 0)
    return Estimate(paths, warnings, excess / subspace.energy)


def noise_model(design: Design, manifold: Manifold) -> NoiseModel:
    """How the quantised taps correlate the noise in time."""
    dopplers = [*doppler_grid(design.front_end, design.bank.shape.taps), steady_doppler(design)]
    powers = np.array(
        [
            np.sum(np.abs(manifold.whitening @ tap_response(design.taps, at)) ** 2) / manifold.size
            for at in dopplers
        ]
    )
    floor = min(2 * manifold.floor + _WEAKEST_ASKED, _HIGHEST_FLOOR)
    return NoiseModel(powers[-1], float(np.mean(powers[:-1] ** 2)), floor)


def unit_scale(covariance: np.ndarray) -> float:
    """A power to divide by, so that no square overflows or vanishes."""
    if not np.isfinite(covariance).all():
        raise InputError("the covariance holds NaN or infinity; check the samples")
    return float(np.abs(covariance).max()) or 1.0


def _undithered(noise: float) -> float:
    """The variance of the rounding error that survives averaging, for noise in steps squared."""
    decay = np.exp(-4 * np.pi**2 * max(noise - 1 / 12, 0))
    return float(decay + (np.pi**2 / 6 - 1) * decay**4) / (2 * np.pi**2)
