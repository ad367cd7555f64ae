"""From a window's sums to a thickness, or to the reason why there is none."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tauscope.model.core.profile import Profile
from tauscope.model.core.response import Response
from tauscope.model.notices import Notice, notice
from tauscope.model.setup.thickness import ThicknessTable
from tauscope.model.thickness.choice import UNHEARD_ECHOES, Choice
from tauscope.model.thickness.search import LEAST_SPACING, RESOLVED, Search, Train
from tauscope.model.thickness.spacing import Spacing, fit_spacing
from tauscope.model.thickness.trace import EchoTrace, echo_trace

_SURE_CYCLE = 8.0  # nats: the next cycle is then 3000 times less likely
_STEADY = 0.985  # an echo: no wall rings so long
_LARGE_TURN = 1.0  # radians an echo
_LEAST_SUPPORT = 10.0  # nats, which noise does not reach
_WEAKEST_SECOND = 0.25  # of the first echo, for a train to pass as a wall's without doubt
_OF_THE_PATHS = {
    *("unexplained", "wrong-pulse", "weak-paths", "hidden-pair", "close-paths", "crowded"),
    *("too-few-bands", "fit-stopped", "first-echo-on-edge", "paths-left-out", "smeared", "diffuse"),
}


@dataclass(frozen=True)
class Reading:
    """In metres, or None where the echoes do not fix it. `echoes` are the delays of those used."""

    thickness: float | None
    deviation: float | None
    notices: list[Notice]
    echoes: list[float] = field(default_factory=list)

    @property
    def keys(self) -> dict[str, Any]:
        """What it adds to a result."""
        return {"thickness": self.thickness, "thickness_std": self.deviation}


class Gauge:
    """For a setup that has a speed."""

    def __init__(self, response: Response) -> None:
        setup = response.front_end.setup
        assert setup.speed
        self._response = response
        self._table = setup.thickness or ThicknessTable()
        self._cell = response.resolution * setup.speed / (2 if setup.round_trip else 1)  # metres
        self._least, self._most = np.array(self._table.range or (0, np.inf)) / self._cell

    def measure(self, profile: Profile) -> Reading:
        trace = echo_trace(self._response, profile)
        if self._least > trace.last - trace.first or self._most < LEAST_SPACING:
            least, most = self._mm(LEAST_SPACING), self._mm(trace.last - trace.first)
            return _none("range-unreachable", least=least, most=most)
        search, table = Search(trace), self._table
        zero = -self._response.origin / self._response.resolution
        choice = Choice(search, zero, table.delay_line, table.alternating)
        trains = search.trains(self._least, self._most)
        ranked = choice.ranked([train for train in trains if self._is_in_range(train.spacing)])
        if not ranked or choice.score(ranked[0]) < _LEAST_SUPPORT:
            where = " within `thickness.range`" if self._table.range else ""
            return _none("no-train", where=where)
        related = (
            search.train(ranked[0].times[0], each) for each in self._related(trace, ranked[0])
        )
        ranked = choice.ranked([*ranked, *filter(None, related)])
        if not (within := [train for train in ranked if self._is_in_range(train.spacing)]):
            return _none("outside-range", thickness=self._mm(ranked[0].spacing))
        best, *rivals = within
        if not all(best.is_overlapping and train.is_overlapping for train in rivals):
            return _none(
                "two-thicknesses", best=self._mm(best.spacing), rival=self._mm(rivals[0].spacing)
            )
        reading = self._reading(trace, choice, best)
        if not (rivals and reading.deviation):
            return reading
        doubt = notice("overlapping-train", rival=self._mm(rivals[0].spacing))
        # A train below the resolution mimics any other, and says nothing against this one.
        spacings = [train.spacing for train in rivals if train.spacing > RESOLVED]
        apart = max((abs(spacing - best.spacing) for spacing in spacings), default=0.0)
        deviation = max(reading.deviation, apart * self._cell / 2)
        return replace(reading, deviation=deviation, notices=[doubt])

    def _related(self, trace: EchoTrace, train: Train) -> list[float]:
        """The spacings that this train may stand for, and that the search can have missed."""
        # Every second or third echo of a train is a train too.
        finer = [train.spacing / part for part in (2, 3)]
        spacings = [each for each in finer if each > RESOLVED or self._is_in_range(each)]
        if train.is_overlapping and trace.carrier:
            # Half a cycle further apart and with every other sign changed, it rings the same.
            slipped = train.spacing + np.array([-0.5, 0.5]) / trace.carrier
            spacings += [each for each in slipped.tolist() if self._is_in_range(each)]
        return spacings

    def _reading(self, trace: EchoTrace, choice: Choice, train: Train) -> Reading:
        steps, first, last = len(train.times) - 2, abs(train.gains[1]), abs(train.gains[-1])
        if train.is_overlapping and steps > 2 and last > first * _STEADY**steps:
            return _none("steady-ringing")
        wall, alternating = choice.wall(train), self._table.alternating
        spacing = fit_spacing(trace, wall, (self._least, self._most), alternating)
        if not spacing.deviation < spacing.value / 4:
            return _none("faint-train")
        deviation, notices = self._doubts(spacing)
        is_plain = choice.starts_at_zero(train, UNHEARD_ECHOES)
        is_steep = choice.may_be_delay_line(train) and (
            trace.may_clip(train.times[0]) or train.fading(0) < _WEAKEST_SECOND
        )
        if is_steep and choice.delay_line is None:
            notices.append(notice("delay-line"))
        elif choice.is_outshone(train):
            if choice.is_pair(train) and not is_plain:
                return _none("pair-among-others")
            notices.append(notice("train-among-others", echoes=len(spacing.times)))
        elif choice.is_pair(train) and not is_plain:
            notices.append(notice("two-echoes"))
        echoes = (self._response.origin + spacing.times * self._response.resolution).tolist()
        return Reading(spacing.value * self._cell, float(deviation * self._cell), notices, echoes)

    def _doubts(self, spacing: Spacing) -> tuple[float, list[Notice]]:
        """The deviation with any doubt about the carrier's cycle taken in."""
        slip = abs(spacing.rival - spacing.value)
        if spacing.odds < _SURE_CYCLE and self._is_in_range(spacing.rival):
            is_whole = self._table.alternating is not None
            cycles, keys = ("a", "`range`") if is_whole else ("half a", "`range` or `alternating`")
            doubt = notice("cycle-slip", cycles=cycles, rival=self._mm(spacing.rival), keys=keys)
            return max(spacing.deviation, slip / 2), [doubt]
        if abs(spacing.turn) > _LARGE_TURN:
            shift = slip * abs(spacing.turn) / (np.pi * (1 + (self._table.alternating is not None)))
            return max(spacing.deviation, shift), [
                notice(
                    "carrier-turns", degrees=abs(np.degrees(spacing.turn)), shift=self._mm(shift)
                )
            ]
        return spacing.deviation, []

    def _is_in_range(self, spacing: float) -> bool:
        return bool(self._least <= spacing <= self._most)

    def _mm(self, spacing: float) -> str:
        metres = spacing * self._cell
        return f"{metres:.4g} m" if metres >= 1 else f"{1e3 * metres:.4g} mm"


def beside_a_wall(notices: list[Notice]) -> list[Notice]:
    """The gauge fits the echoes itself, so doubts about the list of paths leave its reading be."""
    return [each.as_note() if each.code in _OF_THE_PATHS else each for each in notices]


def _none(code: str, **values: str) -> Reading:
    return Reading(None, None, [notice(code, **values)])
