"""From a block's evidence to its paths: delays, error bars, powers, phases and notices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tauscope.model.estimator import diagnosis
from tauscope.model.estimator.arrival import Arrival
from tauscope.model.estimator.choice import POOR, Answer
from tauscope.model.estimator.diagnosis import Axis
from tauscope.model.estimator.evidence import Evidence
from tauscope.model.estimator.interference import fills_the_delays
from tauscope.model.estimator.plausibility import are_ripples
from tauscope.model.estimator.pulse_errors import pulse_variances
from tauscope.model.estimator.refine import fit_at
from tauscope.model.estimator.tail import Tail
from tauscope.model.estimator.trust import UNEXPLAINED, Trust
from tauscope.model.notices import Notice, notice, warnings_of

_FAINT = 3e-3  # of the strongest path: a stretch that holds no more casts no doubt on the reading
_HAS_PHASE = 0.4  # of a path's power in its mean; a fading gain seldom has as much by chance
RIVAL = 0.25  # a path that was left out matters from this share of the weakest one shown


@dataclass(unsafe_hash=True)
class Path:
    """`delay` and `delay_std` are in seconds. `power` is the mean square of the path's gain,
    and `phase` the angle of its steady part, if it has one. With [motion], `doppler` is in Hz, and
    the delay grows by `rate` seconds a second."""

    delay: float
    delay_std: float
    power: float
    phase: float | None = None
    doppler: float | None = None
    rate: float | None = None


@dataclass(frozen=True)
class Estimate:
    """The paths in ascending delay, what there is to say of them, and the share of the signal's
    energy that they leave `unexplained`. The `arrival` is of all echoes, shown or not."""

    paths: list[Path]
    notices: list[Notice]
    unexplained: float = 0.0
    arrival: Arrival | None = None
    tail: Tail | None = None

    @property
    def warnings(self) -> list[str]:
        return warnings_of(self.notices)


class Fitted:
    """The `paths` of one stretch. It answers for those `owned`, of which some are `inside` the
    window."""

    def __init__(
        self, evidence: Evidence, trust: Trust, axis: Axis, asked: int | None, answer: Answer | None
    ) -> None:
        self.evidence, self._axis, self._asked, self.answer = evidence, axis, asked, answer
        self.paths, self.owned, self.inside = list[Path](), list[Path](), list[Path]()
        if answer is None:
            return
        self.paths = self._paths(answer, trust)
        is_owned = axis.is_owned(answer.delays)
        if not asked and answer.halos is not None:
            is_owned &= ~are_ripples(answer.fit, answer.energies, answer.halos)
        if answer.misfits is not None:
            is_owned &= answer.misfits < POOR  # the profile's peak says more of such an echo
        self.owned = [path for path, kept in zip(self.paths, is_owned, strict=True) if kept]
        self.inside = [
            path for path in self.owned if axis.window[0] <= path.delay <= axis.window[1]
        ]

    def notices(self, shown: list[Path]) -> list[Notice]:
        """Those that touch these paths."""
        if self.answer is None:
            return []
        is_shown = np.array([path in shown for path in self.paths])
        return diagnosis.notices(self.evidence, self.answer, self._axis, is_shown, self._asked)

    def _paths(self, answer: Answer, trust: Trust) -> list[Path]:
        evidence, subspace = self.evidence, answer.fit.subspace
        # Halos have taken in the part of the pulse's noise that shows.
        add = np.hypot if answer.halos is None else np.maximum
        # No delay is less certain than one that could be anywhere.
        variances = np.fmin(np.abs(np.diagonal(answer.covariance)), 1 / 12)
        deviations = add(np.sqrt(variances), np.sqrt(pulse_variances(answer, trust)))
        # Jitter averages down as noise does.
        deviations = np.hypot(
            deviations,
            diagnosis.spreads(evidence, answer) * (evidence.model.steady / evidence.periods) ** 0.5,
        )
        factor = answer.gains @ subspace.amplitudes
        powers = np.sum(np.abs(factor) ** 2, axis=1)
        steady = factor[:, 0] * np.exp(2j * np.pi * subspace.manifold.carrier * answer.delays)
        has_phase = subspace.has_mean & (np.abs(steady) ** 2 > _HAS_PHASE * powers)
        if subspace.is_steady and (scatter := evidence.scatter) and not fills_the_delays(scatter):
            changing = fit_at(scatter, answer.delays).gains @ scatter.amplitudes
            powers = powers + np.sum(np.abs(changing) ** 2, axis=1)
        rows = (
            self._axis.seconds(answer.delays),
            self._axis.length * deviations,
            evidence.scale * powers,
        )
        return [
            Path(
                float(delay), float(std), float(power), float(np.angle(gain)) if is_steady else None
            )
            for delay, std, power, gain, is_steady in zip(*rows, steady, has_phase, strict=True)
        ]


def estimate_of(
    fits: list[Fitted],
    asked: int | None,
    peaks: Sequence[Path] = (),
    diffuse: float = 0.0,
    faintest: float = 0.0,
) -> Estimate:
    """The strongest paths of all stretches, with each kind of notice once.

    A tail has the energy `diffuse`, and its `peaks` compete with the paths. None is shown
    below the power `faintest`.
    """
    inside = [*peaks, *(path for fit in fits for path in fit.inside)]
    inside = sorted((path for path in inside if path.power >= faintest), key=lambda p: -p.power)
    if not inside:
        found = [notice("not-paths")] * any(
            fit.answer is None and fit.evidence.has_signal for fit in fits
        )
        return Estimate([], found + ([notice("no-path", asked=asked)] if asked else []))
    least = UNEXPLAINED * inside[0].power * (len(fits) > 1)  # one fit has its own limit
    paths = [path for path in inside if path.power >= least]
    shown, of_the_count = strongest_of(paths, asked)
    found = []
    for fit in (fit for fit in fits if set(fit.inside) & set(shown)):
        said = fit.notices(shown)
        # Those who asked for so many paths want each of them vouched for.
        is_faint = not asked and all(path.power < _FAINT * inside[0].power for path in fit.inside)
        found += [notice("faint-paths")] if is_faint and warnings_of(said) else said
    if set(peaks) & set(shown):
        found.append(notice("diffuse"))
    # A tail's peaks are a part of it, and explain none of it.
    total = sum(path.power for path in set(inside) - set(peaks))
    total += max(diffuse, sum(peak.power for peak in peaks))
    missed = total - sum(path.power for path in set(shown) - set(peaks))
    for fit in fits:
        missed += sum(path.power for path in fit.inside) * (
            fit.answer.fit.unexplained if fit.answer else 0
        )
    unexplained = float(np.clip(missed / (total or 1.0), 0, 1))
    return Estimate(shown, each_kind_once(found + of_the_count), unexplained)


def strongest_of(paths: list[Path], asked: int | None) -> tuple[list[Path], list[Notice]]:
    """As many as were asked for, in ascending delay, and what there is to say of the others."""
    paths = sorted(paths, key=lambda path: -path.power)
    shown, left_out, found = paths[:asked], paths[asked or len(paths) :], []
    if asked and len(shown) < asked:
        found.append(notice("paths-missing", asked=asked, found=len(shown)))
    elif left_out and left_out[0].power > RIVAL * shown[-1].power:
        found.append(notice("paths-left-out", asked=asked, delay=left_out[0].delay))
    elif left_out:
        found.append(notice("weaker-paths", asked=asked, count=len(left_out)))
    return sorted(shown, key=lambda path: path.delay), found


def each_kind_once(notices: list[Notice]) -> list[Notice]:
    once: dict[str, Notice] = {}
    for each in notices:
        once.setdefault(each.code, each)
    return list(once.values())
