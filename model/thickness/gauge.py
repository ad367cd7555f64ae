"""From a window's sums to a thickness, or to the reason why there is none."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from tauscope.model.checks import shots
from tauscope.model.core.profile import Profile
from tauscope.model.core.response import Response, Trace
from tauscope.model.estimator import Path
from tauscope.model.notices import Notice, notice
from tauscope.model.setup.thickness import ThicknessTable
from tauscope.model.thickness.agreement import shots_differ, wrong_band
from tauscope.model.thickness.choice import choose_wall
from tauscope.model.thickness.echoes import Echoes, find_echoes
from tauscope.model.thickness.flight import Flight
from tauscope.model.thickness.pairs import Pairs
from tauscope.model.thickness.paths import Measured, paths_of
from tauscope.model.thickness.spacing import train_spacing
from tauscope.model.thickness.terms import Spacing, Terms
from tauscope.model.thickness.thin import LEAST_SPACING, OVERLAPPING, thin_wall
from tauscope.model.thickness.thinnest import beside_a_pit, nearest_reflector
from tauscope.model.thickness.trace import Band, EchoTrace
from tauscope.model.thickness.wall import Wall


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
        band, periods = self._band, profile.sums.periods
        echoes = find_echoes(EchoTrace(band, profile), self._pairs)
        wall = choose_wall(echoes, self._terms)
        in_bands = partial(band.response.trace, profile.sums.mean)
        reading, measured = self._of_wall(echoes, wall, samples or in_bands)
        thin = thin_wall(echoes, self._terms) if self._may_be_thin(echoes, wall, reading) else None
        if thin and _is_thin(wall, measured, *thin):
            reading, measured = self._reading(thin[0], 3, thin[1]), thin[1]
        reading = self._unreachable or reading
        notices = reading.notices + wrong_band(echoes)
        notices += shots_differ(echoes, measured) if reading.thickness and measured else []
        jitter = shots.jitter(band.response, profile) / periods**0.5 if periods > 1 else 0.0
        if reading.mode == 1:
            moved = jitter / band.response.resolution * self._terms.metres
            reading = replace(reading, deviation=float(np.hypot(reading.deviation or 0, moved)))
        paths, unexplained = paths_of(echoes, measured, jitter)
        alarm = self._alarm(reading)
        return replace(reading, notices=notices, alarm=alarm, paths=paths, unexplained=unexplained)

    @cached_property
    def _unreachable(self) -> Reading | None:
        band, terms = self._band, self._terms
        reach = band.last - (terms.zero if terms.table.mode == 1 else band.first)
        if terms.least <= reach and terms.most >= LEAST_SPACING:
            return None
        return _lost("range-unreachable", least=terms.text(LEAST_SPACING), most=terms.text(reach))

    def _of_wall(
        self, echoes: Echoes, wall: Wall, samples: Callable[[], Trace | None]
    ) -> tuple[Reading, Measured | None]:
        terms = self._terms
        if not wall.backs:
            nearest = float(min(wall.others)) * terms.metres if wall.others else None
            return Reading(None, None, wall.doubts, thinnest=nearest), None
        # The carrier counts its cycles between neighbours, so a train that has none is no use.
        has_train = bool(np.any(np.diff(wall.numbers) == 1))
        mode = terms.table.mode or (3 if has_train or wall.surface is None else 2)
        wall = beside_a_pit(echoes, wall, self._pairs, terms)
        if mode == 3:
            spacing = train_spacing(echoes, wall, terms)
        else:
            spacing = self._flight.spacing(echoes, wall, samples)
        if not spacing.deviation < spacing.value / 4:
            return _lost("faint-train"), None
        if not terms.allows(spacing.value, spacing.deviation):
            return _lost("outside-range", thickness=terms.text(spacing.value)), None
        measured = _measured(echoes, wall, spacing)
        reading = self._reading(
            replace(spacing, doubts=wall.doubts + spacing.doubts), mode, measured
        )
        nearest = float(nearest_reflector(echoes, wall, spacing) * terms.metres)
        return replace(reading, thinnest=nearest), measured

    def _may_be_thin(self, echoes: Echoes, wall: Wall, reading: Reading) -> bool:
        """The search for a thin wall is slow, so it runs only where no plain train is found."""
        if self._terms.least > OVERLAPPING or self._terms.table.mode in (1, 2):
            return False
        if not reading.thickness or wall.has_doubt("delay-line"):
            return True
        # The ringing of a thin wall leaves no silence between the echoes that seem to stand out.
        first, second = wall.members[:2]
        start, end = echoes.times[[first, second]]
        quietest = min(map(echoes.trace.height, np.linspace(start, end, 9)))
        if end - start < OVERLAPPING * (8 if reading.notices else 1):
            return True
        return bool(quietest > echoes.heights[second] / 4)

    def _reading(self, spacing: Spacing | None, mode: int, measured: Measured) -> Reading:
        if spacing is None:
            return _lost("steady-ringing")
        value, deviation = (
            float(x * self._terms.metres) for x in (spacing.value, spacing.deviation)
        )
        delays = [self._band.seconds(time) for time in measured.times.tolist()]
        surface = delays.pop(0) if measured.has_surface and delays else None
        return Reading(value, deviation, spacing.doubts, delays, surface, mode, value)

    def _alarm(self, reading: Reading) -> Literal["low", "high"] | None:
        low, high = self._terms.table.alarm or (0, np.inf)
        if reading.thinnest and reading.thinnest < low:
            return "low"
        return "high" if reading.thickness and reading.thickness > high else None


def _measured(echoes: Echoes, wall: Wall, spacing: Spacing) -> Measured:
    has_surface = wall.surface is not None
    used = wall.members if spacing.end is None else wall.members[: 1 + has_surface]
    times, deviations = echoes.times[used], echoes.deviations[used]
    gains = echoes.heights[used] * np.exp(1j * echoes.phases[used])
    if spacing.end is None:
        return Measured(times, deviations, gains, has_surface)
    ends = np.array([spacing.end - spacing.value, spacing.end])[-len(used) :]
    if np.abs(ends - times).max() < spacing.deviation + 3 * deviations.min():
        return Measured(times, deviations, gains, has_surface)
    # Their peaks are not where these echoes arrived.
    deviations = np.full(len(ends), spacing.deviation / len(ends) ** 0.5)
    return Measured(ends, deviations, gains, has_surface, max(np.abs(ends - times).max(), 1) + 0.1)


def _is_thin(wall: Wall, plain: Measured | None, spacing: Spacing | None, thin: Measured) -> bool:
    """A surface's echo may ring as a thin wall does, but then a clear back wall follows it."""
    if plain is None or wall.has_doubt("delay-line") or (spacing and not spacing.doubts):
        return True
    return bool(plain.times[1] < thin.times.max(initial=-np.inf))


def _lost(code: str, **values: str) -> Reading:
    return Reading(None, None, [notice(code, **values)])
