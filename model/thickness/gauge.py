"""From a window's sums to a thickness, or to the reason why there is none."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from tauscope.model.checks import shots
from tauscope.model.core.profile import Profile
from tauscope.model.core.response import Response, Trace
from tauscope.model.estimator import Path
from tauscope.model.notices import Notice, notice
from tauscope.model.setup.thickness import ThicknessTable
from tauscope.model.thickness.agreement import shots_differ, wrong_band
from tauscope.model.thickness.choice import Choice, Wall
from tauscope.model.thickness.echoes import Echoes, find_echoes
from tauscope.model.thickness.flight import Flight
from tauscope.model.thickness.pairs import Pairs
from tauscope.model.thickness.paths import paths_of
from tauscope.model.thickness.spacing import train_spacing
from tauscope.model.thickness.terms import Spacing, Terms
from tauscope.model.thickness.thin import LEAST_SPACING, OVERLAPPING, ThinWall, thin_wall
from tauscope.model.thickness.thinnest import beside_a_pit, nearest_reflector
from tauscope.model.thickness.trace import Band, EchoTrace


@dataclass(frozen=True)
class Reading:
    """In metres, or None where the echoes do not fix it.

    `echoes` are the delays of the back wall's that were used, and `surface` is the surface's.
    `paths` are all echoes, which leave the share `unexplained` of the window's energy.
    """

    thickness: float | None
    deviation: float | None
    notices: list[Notice]
    echoes: list[float] = field(default_factory=list)
    surface: float | None = None
    mode: int | None = None
    thinnest: float | None = None
    alarm: Literal["low", "high"] | None = None
    paths: list[Path] = field(default_factory=list)
    unexplained: float = 0.0

    @property
    def keys(self) -> dict[str, Any]:
        """What it adds to a result."""
        keys = {"thickness": self.thickness, "thickness_std": self.deviation}
        return keys | {"thickness_mode": self.mode, "thinnest": self.thinnest, "alarm": self.alarm}


class Gauge:
    """For a setup that has a speed. It keeps nothing of a block."""

    def __init__(self, response: Response) -> None:
        setup = response.front_end.setup
        assert setup.speed
        table, self._band = setup.thickness or ThicknessTable(), Band(response)
        metres = response.resolution * setup.speed / (2 if setup.round_trip else 1)
        least, most = (each / metres for each in table.range or (0, np.inf))
        zeros = map(self._band.cells, (0.0, table.zero or 0.0))
        self._terms = Terms(table, metres, least, most, *zeros)
        self._flight, self._pairs = Flight(self._band, self._terms), Pairs(self._band)

    def measure(self, profile: Profile, samples: Callable[[], Trace] | None = None) -> Reading:
        """The block's `samples` show a flank better than its bands, where the source has them."""
        band, terms = self._band, self._terms
        echoes = find_echoes(EchoTrace(band, profile), self._pairs)
        wall, thin = Choice(echoes, terms).wall(), None
        reading = self._of_wall(
            echoes, wall, samples or partial(band.response.trace, profile.sums.mean)
        )
        if self._may_be_thin(echoes, wall, reading) and (thin := thin_wall(echoes, terms)):
            if self._is_thin(echoes, wall, reading, thin):
                reading = self._of_thin(thin)
            else:
                thin = None
        reach = band.last - (terms.zero if terms.table.mode == 1 else band.first)
        if terms.least > reach or terms.most < LEAST_SPACING:
            least, most = terms.text(LEAST_SPACING), terms.text(reach)
            reading = Reading(None, None, [notice("range-unreachable", least=least, most=most)])
        notices = reading.notices + wrong_band(echoes)
        notices += shots_differ(echoes.trace) if reading.thickness else []
        jitter = shots.jitter(band.response, profile) if profile.sums.periods > 1 else 0.0
        paths, unexplained = paths_of(echoes, wall, thin, jitter / np.sqrt(profile.sums.periods))
        alarm = self._alarm(reading)
        return replace(reading, notices=notices, alarm=alarm, paths=paths, unexplained=unexplained)

    def _of_wall(self, echoes: Echoes, wall: Wall, samples: Callable[[], Trace | None]) -> Reading:
        terms, band = self._terms, self._band
        if not wall.backs:
            nearest = min(wall.others, default=None)
            return Reading(None, None, wall.doubts, thinnest=nearest and nearest * terms.metres)
        wall = beside_a_pit(echoes, wall, self._pairs, terms)
        mode = terms.table.mode or (3 if wall.numbers[1:2] == (1,) or wall.surface is None else 2)
        backs = wall.backs if mode == 3 else wall.backs[:1]
        if mode == 2 and wall.surface is None:
            return Reading(None, None, [notice("no-surface")])
        spacing = (
            train_spacing(echoes, wall, terms)
            if mode == 3
            else self._flight.spacing(echoes, wall, samples)
        )
        if not spacing.deviation < spacing.value / 4:
            return Reading(None, None, [notice("faint-train")])
        if not terms.least - spacing.deviation <= spacing.value <= terms.most + spacing.deviation:
            return Reading(
                None, None, [notice("outside-range", thickness=terms.text(spacing.value))]
            )
        return replace(
            self._reading(replace(spacing, doubts=wall.doubts + spacing.doubts), mode),
            echoes=[band.seconds(echoes.times[each]) for each in backs],
            surface=None if wall.surface is None else band.seconds(echoes.times[wall.surface]),
            thinnest=float(nearest_reflector(echoes, wall, spacing.value) * terms.metres),
        )

    def _may_be_thin(self, echoes: Echoes, wall: Wall, reading: Reading) -> bool:
        """The search for a thin wall is slow, so it runs only where no plain train is found."""
        if self._terms.least > OVERLAPPING or self._terms.table.mode in (1, 2):
            return False
        if not reading.thickness or any(each.code == "delay-line" for each in wall.doubts):
            return True
        # The ringing of a thin wall leaves no silence between the echoes that seem to stand out.
        first, second = [*([] if wall.surface is None else [wall.surface]), *wall.backs][:2]
        start, end = echoes.times[[first, second]]
        quietest = min(map(echoes.trace.height, np.linspace(start, end, 9)))
        return (
            end - start < OVERLAPPING
            or quietest > echoes.heights[second] / 4
            or (bool(reading.notices) and end - start < 8 * OVERLAPPING)
        )

    def _is_thin(self, echoes: Echoes, wall: Wall, reading: Reading, thin: ThinWall) -> bool:
        """A surface's echo may ring as a thin wall does, but then a clear back wall follows it."""
        is_doubted = any(each.code == "delay-line" for each in wall.doubts)
        if is_doubted or not reading.thickness or (thin.spacing and not thin.spacing.doubts):
            return True
        return (
            bool(echoes.times[wall.backs[len(wall.backs) > 1]] < thin.times[-1])
            if len(thin.times)
            else False
        )

    def _of_thin(self, thin: ThinWall) -> Reading:
        if thin.spacing is None:
            return Reading(None, None, [notice("steady-ringing")])
        delays = [self._band.seconds(time) for time in thin.times.tolist()]
        surface = delays.pop(0) if thin.has_surface and delays else None
        return replace(self._reading(thin.spacing, 3), echoes=delays, surface=surface)

    def _reading(self, spacing: Spacing, mode: int) -> Reading:
        value, deviation = (
            float(x * self._terms.metres) for x in (spacing.value, spacing.deviation)
        )
        return Reading(value, deviation, spacing.doubts, mode=mode, thinnest=value)

    def _alarm(self, reading: Reading) -> Literal["low", "high"] | None:
        low, high = self._terms.table.alarm or (0, np.inf)
        if reading.thinnest and reading.thinnest < low:
            return "low"
        return "high" if reading.thickness and reading.thickness > high else None
