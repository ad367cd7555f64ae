"""The warnings that go with an estimate."""

import numpy as np

from tauscope.model.datapath import Block
from tauscope.model.estimator.refine import Fit
from tauscope.model.estimator.search import misfit_limit, usefulness

# In Rayleigh limits. Below these gaps a pair is no evidence of two paths.
_CLOSE_WHEN_GIVEN = 0.25
_CLOSE_WHEN_DETECTED = 0.5

ONLY_COLOURED_NOISE = (
    "the bands differ in power, but no path explains it: this is filtered noise, interference, "
    "or echoes smeared by a wrong period or by drift"
)


def level_warnings(block: Block, inputs: int) -> list[str]:
    """`inputs` counts the real numbers that the ADC gives in a period."""
    found = []
    if block.clipped:
        share = 100 * block.clipped / (block.periods * inputs)
        found.append(
            f"the ADC clipped {block.clipped} samples ({share:.2g} %), which distorts the echoes; "
            "lower the gain"
        )
    if block.saturated:
        found.append(f"the bank saturated {block.saturated} outputs; lower the gain")
    return found


def missing_paths(asked: int, found: int) -> str:
    if not found:
        return (
            f"no path stands out from the noise ({asked} asked for); check the signal, and the "
            "period, since echoes that drift through it look like noise"
        )
    return (
        f"more paths were asked for ({asked}) than the data shows ({found}); the others are "
        "absent, too weak, or too close to a neighbour to resolve"
    )


def unexplained_energy(fit: Fit, asked: int | None) -> list[str]:
    subspace = fit.subspace
    if subspace.noise_freedom <= 0:
        return ["the block is too short to tell noise from paths; use a longer one"]
    share = 100 * np.sum(np.abs(fit.residual * subspace.amplitudes) ** 2)
    share /= np.sum(np.abs(subspace.signal * subspace.amplitudes) ** 2)
    more = f"more paths than the {asked} asked for, " if asked else ""
    found = [
        f"{share:.2g} % of the signal's energy is unexplained by the paths, so the delays may be "
        f"off by more than their error bars; possible causes: {more}a wrong pulse, a wrong "
        "period, drift within the block, dense multipath"
    ]
    if weak := int(np.count_nonzero(usefulness(fit) < misfit_limit(fit))):
        found.append(
            f"{weak} of the {fit.paths} paths are no stronger than the unexplained energy and "
            "may not be real"
        )
    return found


class Neighbours:
    """Each path of a fit with the next one around the period. `delays` ascend, in periods."""

    def __init__(self, fit: Fit, delays: np.ndarray, covariance: np.ndarray) -> None:
        self._fit, self._delays = fit, delays
        self._resolution = fit.subspace.manifold.resolution
        self._variances = np.abs(np.diagonal(covariance))
        own = np.arange(len(delays))
        self._next = (own + 1) % len(delays)
        self._gaps = (delays[self._next] - delays) % 1 if len(delays) > 1 else np.ones(1)
        self._gap_variances = (
            self._variances + self._variances[self._next] - 2 * covariance[own, self._next]
        )

    def deviations(self) -> np.ndarray:
        """In periods, and at most that of a delay that could be anywhere."""
        deviations = np.sqrt(np.fmin(self._variances, 1 / 12))
        # Errors are far from linear in a blurred pair of coherent paths.
        blurred = self._blurred(20) & (self._gaps < _CLOSE_WHEN_GIVEN * self._resolution)
        for index in np.flatnonzero(blurred) if self._fit.subspace.rank < self._fit.paths else ():
            pair = [index, self._next[index]]
            deviations[pair] = np.maximum(deviations[pair], self._gaps[index] / 2)
        return deviations

    def warnings(self, period: float, detected: bool) -> list[str]:
        fit, gaps, manifold = self._fit, self._gaps, self._fit.subspace.manifold
        found = []
        if fit.freedom <= 0:
            found.append(
                f"{len(manifold.bands)} bands are too few to check {fit.paths} paths whose gains "
                "move together; other delays may fit as well"
            )
        near = gaps < self._resolution
        limit = (_CLOSE_WHEN_DETECTED if detected else _CLOSE_WHEN_GIVEN) * self._resolution
        if len(close := np.flatnonzero((gaps < limit) | self._blurred(4) & near)):
            index = close[np.argmin(gaps[close])]
            first, second = self._delays[[index, self._next[index]]] * period
            others = f" (and {len(close) - 1} more pairs)" if len(close) > 1 else ""
            found.append(
                f"the paths at {first:.4g} s and {second:.4g} s{others} are too close to resolve "
                f"safely, as the bands resolve {self._resolution * period:.3g} s; one drifting "
                "path, a wrong pulse or dense multipath looks alike"
            )
        numbers = manifold.parts * fit.subspace.rank * manifold.size
        if (
            detected
            and fit.paths > 2
            and (any(near & near[self._next]) or fit.freedom < numbers / 3)
        ):
            found.append(
                f"{fit.paths} paths crowd the {len(manifold.bands)} bands: with dense multipath, "
                "drift or a wrong pulse they describe the signal without being its true paths"
            )
        return found

    def _blurred(self, deviations: float) -> np.ndarray:
        """Whether each gap is smaller than so many of its own standard deviations."""
        return self._gaps**2 < deviations**2 * self._gap_variances
