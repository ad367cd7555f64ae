"""From a block's evidence to its paths: delays, error bars, powers, phases and warnings."""

from dataclasses import dataclass

import numpy as np

from tauscope.model.estimator import diagnosis
from tauscope.model.estimator.choice import Answer, Start, choose
from tauscope.model.estimator.esprit import wrap
from tauscope.model.estimator.evidence import Evidence
from tauscope.model.estimator.interference import fills_the_delays
from tauscope.model.estimator.plausibility import faint
from tauscope.model.estimator.pulse_errors import pulse_variances
from tauscope.model.estimator.refine import fit_at
from tauscope.model.estimator.trust import Trust

_HAS_PHASE = 0.4  # of a path's power in its mean; a fading gain seldom has as much by chance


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


def solve(
    evidence: Evidence,
    trust: Trust,
    asked: int | None,
    clock: diagnosis.Clock,
    start: Estimate | None = None,
) -> Estimate:
    """`start` is the estimate of the block before. It only saves time."""
    known, period = None, clock.period
    if start and start.paths:
        before = np.array([path.delay - clock.origin for path in start.paths]) / period
        known = Start(before, None if start.warnings else start.unexplained)
    answer = choose(evidence, trust, asked, known)
    if answer is None:
        return Estimate([], diagnosis.no_paths(evidence, asked))

    subspace = answer.fit.subspace
    factor = answer.gains @ subspace.amplitudes
    powers = np.sum(np.abs(factor) ** 2, axis=1)
    energies = powers * np.sum(np.abs(answer.fit.vectors) ** 2, axis=0)
    shown = np.argsort(-energies)[:asked]
    if not asked and answer.halos is not None:
        shown = np.flatnonzero(~faint(answer.fit, energies, answer.halos))
    shown = shown[np.argsort(wrap(answer.delays[shown]))]
    delays = wrap(answer.delays[shown])
    fit = answer.fit if len(shown) == len(powers) else fit_at(subspace, delays)
    unexplained = fit.unexplained

    neighbours = diagnosis.Neighbours(fit, delays, answer.covariance[np.ix_(shown, shown)])
    deviations, of_pulse = (
        neighbours.deviations(),
        pulse_variances(answer, trust)[shown],
    )
    # Halos have taken in the part of the pulse's noise that shows.
    add = np.hypot if answer.halos is None else np.maximum
    deviations = add(deviations, np.sqrt(of_pulse))
    warnings = [diagnosis.missing_paths(asked, len(shown))] if asked and len(shown) < asked else []
    warnings += diagnosis.misfit_warnings(answer, shown, energies, unexplained, asked, clock)
    warnings += diagnosis.scatter_warnings(evidence, answer, period)
    warnings += neighbours.warnings(clock, detected=not asked)

    steady = factor[shown, 0] * np.exp(2j * np.pi * subspace.manifold.carrier * delays)
    powers = powers[shown]
    has_phase = subspace.has_mean & (np.abs(steady) ** 2 > _HAS_PHASE * powers)
    if subspace.is_steady and evidence.scatter:
        powers = powers + _changing_powers(evidence, answer)[shown]
    latest = np.nextafter(period, 0)
    paths = [
        Path(
            delay=float(min(delays[index] * period, latest)) + clock.origin,
            delay_std=float(deviations[index] * period),
            power=float(evidence.scale * powers[index]),
            phase=float(np.angle(steady[index])) if has_phase[index] else None,
        )
        for index in range(len(shown))
    ]
    return Estimate(paths, warnings, unexplained)


def _changing_powers(evidence: Evidence, answer: Answer) -> np.ndarray:
    """What a fit to the mean leaves out of each path's mean square."""
    scatter = evidence.scatter
    assert scatter
    if fills_the_delays(scatter):
        return np.zeros(len(answer.delays))
    return np.sum(np.abs(fit_at(scatter, answer.delays).gains @ scatter.amplitudes) ** 2, axis=1)
