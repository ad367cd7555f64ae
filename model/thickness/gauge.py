"""From a window's sums to a thickness, or to the reason why there is none."""

from dataclasses import dataclass, field, replace

import numpy as np

from tauscope.model.datapath import Block
from tauscope.model.setup.thickness import ThicknessTable
from tauscope.model.thickness.choice import UNHEARD_ECHOES, Choice
from tauscope.model.thickness.profile import Profile, Profiler
from tauscope.model.thickness.search import LEAST_SPACING, RESOLVED, Search, Train
from tauscope.model.thickness.spacing import Spacing, fit_spacing
from tauscope.model.window.design import WindowDesign
from tauscope.model.window.sums import in_bands

_SURE_CYCLE = 6.0  # nats: the next cycle is then 400 times less likely
_STEADY = 0.985  # an echo: no wall rings so long
_LARGE_TURN = 1.0  # radians an echo
_LEAST_SUPPORT = 10.0  # nats, which noise does not reach
_WEAKEST_SECOND = 0.25  # of the first echo, for a train to pass as a wall's without doubt


@dataclass(frozen=True)
class Reading:
    """In metres, or None where the echoes do not fix it. `echoes` are the delays of those used."""

    thickness: float | None
    deviation: float | None
    warnings: list[str]
    echoes: list[float] = field(default_factory=list)


class Gauge:
    """For a setup that has a speed."""

    def __init__(self, design: WindowDesign) -> None:
        setup = design.setup
        assert setup.speed
        self._design, self._profiler = design, Profiler(design)
        self._table = setup.thickness or ThicknessTable()
        self._cell = design.resolution * setup.speed / (2 if setup.round_trip else 1)  # metres
        self._least, self._most = np.array(self._table.range or (0, np.inf)) / self._cell

    def measure(self, block: Block) -> Reading:
        block = in_bands(self._design, block)
        assert block.total is not None
        profile = self._profiler.profile(block.total / block.periods, block.clipped > 0)
        if self._least > profile.last - profile.first or self._most < LEAST_SPACING:
            limits = self._mm(LEAST_SPACING), self._mm(profile.last - profile.first)
            return _none(
                "this pulse and window measure {} to {}; `thickness.range`, which is in metres, "
                "lies outside that".format(*limits)
            )
        search, table = Search(profile), self._table
        choice = Choice(search, self._profiler.time(0.0), table.delay_line, table.alternating)
        trains = search.trains(self._least, self._most)
        ranked = choice.ranked([train for train in trains if self._is_in_range(train.spacing)])
        if not ranked or choice.score(ranked[0]) < _LEAST_SUPPORT:
            where = " within `thickness.range`" if self._table.range else ""
            return _none(
                f"the window holds no train of evenly spaced echoes{where}; it needs two "
                "back-wall echoes, and better three"
            )
        kin = (search.train(ranked[0].times[0], each) for each in self._kin(profile, ranked[0]))
        ranked = choice.ranked([*ranked, *filter(None, kin)])
        if not (within := [train for train in ranked if self._is_in_range(train.spacing)]):
            return _none(f"the echoes fit {self._mm(ranked[0].spacing)}, outside `thickness.range`")
        best, *rivals = within
        if not all(best.is_overlapping and train.is_overlapping for train in rivals):
            return _none(
                f"the echoes fit {self._mm(best.spacing)} and {self._mm(rivals[0].spacing)} about "
                "equally well; give `range` or `delay_line` in [thickness], or a longer window"
            )
        reading = self._reading(profile, choice, best)
        if not (rivals and reading.deviation):
            return reading
        doubt = (
            f"the echoes overlap, and {self._mm(rivals[0].spacing)} fits them nearly as well, so "
            "the fit may have slipped; give `range` in [thickness], or use a shorter pulse"
        )
        # A train below the resolution mimics any other, and says nothing against this one.
        spacings = [train.spacing for train in rivals if train.spacing > RESOLVED]
        apart = max((abs(spacing - best.spacing) for spacing in spacings), default=0.0)
        deviation = max(reading.deviation, apart * self._cell / 2)
        return replace(reading, deviation=deviation, warnings=[doubt])

    def _kin(self, profile: Profile, train: Train) -> list[float]:
        """The spacings that this train may stand for, and that the search can have missed."""
        # Every second or third echo of a train is a train too.
        finer = [train.spacing / part for part in (2, 3)]
        spacings = [each for each in finer if each > RESOLVED or self._is_in_range(each)]
        if train.is_overlapping and profile.carrier:
            # Half a cycle further apart and with every other sign changed, it rings the same.
            slipped = train.spacing + np.array([-0.5, 0.5]) / profile.carrier
            spacings += [each for each in slipped.tolist() if self._is_in_range(each)]
        return spacings

    def _reading(self, profile: Profile, choice: Choice, train: Train) -> Reading:
        steps, first, last = len(train.times) - 2, abs(train.gains[1]), abs(train.gains[-1])
        if train.is_overlapping and steps > 2 and last > first * _STEADY**steps:
            return _none("the signal rings without fading, as a tone does; look for interference")
        wall, alternating = choice.wall(train), self._table.alternating
        spacing = fit_spacing(profile, wall, (self._least, self._most), alternating)
        if not spacing.deviation < spacing.value / 4:
            return _none("the echoes are too faint or too close together")
        deviation, warnings = self._doubts(spacing)
        is_plain = choice.starts_at_zero(train, UNHEARD_ECHOES)
        is_steep = choice.may_be_delay_line(train) and (
            profile.may_clip(train.times[0]) or train.fading(0) < _WEAKEST_SECOND
        )
        if is_steep and choice.delay_line is None:
            warnings.append(
                "the echoes fade as fast as a delay line's own, so this may be its length; "
                "say which with `delay_line` in [thickness]"
            )
        elif choice.is_outshone(train):
            if choice.is_pair(train) and not is_plain:
                return _none("two echoes are no train among others as strong; lengthen the window")
            warnings.append(
                f"the thickness rests on {len(spacing.times)} echoes among others as strong, so it "
                "may be chance; check them with --plot, or lengthen the window"
            )
        elif choice.is_pair(train) and not is_plain:
            warnings.append(
                "the thickness rests on two echoes, which may not both be the back wall's; "
                "lengthen the window to take in a third"
            )
        echoes = [self._profiler.delay(time) for time in spacing.times.tolist()]
        return Reading(spacing.value * self._cell, float(deviation * self._cell), warnings, echoes)

    def _doubts(self, spacing: Spacing) -> tuple[float, list[str]]:
        """The deviation with any doubt about the carrier's cycle taken in."""
        slip = abs(spacing.rival - spacing.value)
        if spacing.odds < _SURE_CYCLE and self._is_in_range(spacing.rival):
            is_whole = self._table.alternating is not None
            return max(spacing.deviation, slip / 2), [
                f"the thickness may have slipped by {'a' if is_whole else 'half a'} cycle of the "
                f"carrier: {self._mm(spacing.rival)} fits nearly as well; average more shots, or "
                f"give `range`{'' if is_whole else ' or `alternating`'} in [thickness]"
            ]
        if abs(spacing.turn) > _LARGE_TURN:
            shift = slip * abs(spacing.turn) / (np.pi * (1 + (self._table.alternating is not None)))
            return max(spacing.deviation, shift), [
                f"each echo's carrier slips by {abs(np.degrees(spacing.turn)):.0f}° of a cycle "
                f"against its envelope, so the thickness may be {self._mm(shift)} off; "
                "check the coupling"
            ]
        return spacing.deviation, []

    def _is_in_range(self, spacing: float) -> bool:
        return bool(self._least <= spacing <= self._most)

    def _mm(self, spacing: float) -> str:
        metres = spacing * self._cell
        return f"{metres:.4g} m" if metres >= 1 else f"{1e3 * metres:.4g} mm"


def _none(reason: str) -> Reading:
    return Reading(None, None, [f"no thickness: {reason}"])
