"""From a window's sums to a thickness, or to the reason why there is none."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise
from math import hypot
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
from tauscope.model.thickness.echoes import Echoes
from tauscope.model.thickness.finding import find_echoes
from tauscope.model.thickness.flight import Flight
from tauscope.model.thickness.pairs import Pairs
from tauscope.model.thickness.paths import Measured, Timed, paths_of, unexplained
from tauscope.model.thickness.spacing import train_spacings
from tauscope.model.thickness.terms import Spacing, Terms
from tauscope.model.thickness.thin import LEAST_SPACING, OVERLAPPING, thin_wall
from tauscope.model.thickness.thinnest import beside_a_pit, nearest_reflector
from tauscope.model.thickness.trace import Band, Traces
from tauscope.model.thickness.wall import Wall

_MIDDLE_FIRST = (4, 5, 3, 6, 2, 7, 1, 8, 0)  # eighths of the way from one echo to the next

Samples = Callable[[], Trace | None]


@dataclass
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
        metres = float(response.resolution * setup.speed / (2 if setup.round_trip else 1))
        least, most = (each / metres for each in table.range or (0, np.inf))
        zeros = map(self._band.cells, (0.0, table.zero or 0.0))
        self._terms = Terms(table, metres, least, most, *zeros)
        self._flight, self._pairs = Flight(self._band, self._terms), Pairs(self._band)

    def measure(
        self, profiles: Sequence[Profile], samples: Sequence[Samples | None] = ()
    ) -> list[Reading]:
        """Of a batch of blocks. Their `samples` show a flank better than their bands, where the
        source has them."""
        traces, terms = Traces(self._band, profiles), self._terms
        blocks = find_echoes(traces, self._pairs)
        walls = [beside_a_pit(e, choose_wall(e, terms), self._pairs, terms) for e in blocks]
        modes = [self._mode(wall) for wall in walls]
        trains = [(blocks[at], walls[at]) for at, mode in enumerate(modes) if mode == 3]
        spacings, readings, rests = iter(train_spacings(trains, terms)), [], []
        for at, (echoes, wall, mode) in enumerate(zip(blocks, walls, modes, strict=True)):
            spacing = next(spacings) if mode == 3 else None
            if mode in (1, 2):
                own = samples[at] if samples else None
                spacing = self._flight.spacing(echoes, wall, own or partial(_in_bands, echoes))
            reading, rest = self._read(echoes, wall, mode, spacing)
            readings.append(reading)
            rests.append(rest)
        for reading, share in zip(readings, unexplained(traces, blocks, rests), strict=True):
            reading.unexplained = share
        return readings

    def _mode(self, wall: Wall) -> int | None:
        if not wall.backs:
            return None
        # The carrier counts its cycles between neighbours, so a train that has none is no use.
        has_train = any(after - before == 1 for before, after in pairwise(wall.numbers))
        return self._terms.table.mode or (3 if has_train or wall.surface is None else 2)

    def _read(
        self, echoes: Echoes, wall: Wall, mode: int | None, spacing: Spacing | None
    ) -> tuple[Reading, np.ndarray]:
        """And the spectrum that its paths leave."""
        response, periods = self._band.response, echoes.profile.sums.periods
        reading, measured = self._of_wall(echoes, wall, mode, spacing)
        thin = thin_wall(echoes, self._terms) if self._may_be_thin(echoes, wall, reading) else None
        if thin and _is_thin(wall, measured, *thin):
            reading, measured = self._reading(thin[0], 3, thin[1]), thin[1]
        if self._reach:
            reading = _lost("range-unreachable", **self._reach)
        reading.notices = reading.notices + wrong_band(echoes)
        reading.notices += shots_differ(echoes, measured) if reading.thickness and measured else []
        jitter = shots.jitter(response, echoes.profile) / periods**0.5 if periods > 1 else 0.0
        if reading.mode == 1:
            moved = jitter / response.resolution * self._terms.metres
            reading.deviation = hypot(reading.deviation or 0, moved)
        reading.alarm = self._alarm(reading)
        reading.paths, rest = paths_of(echoes, measured, jitter)
        return reading, rest

    @cached_property
    def _reach(self) -> dict[str, str] | None:
        """The walls that the window could show, if the range holds none of them."""
        band, terms = self._band, self._terms
        reach = band.last - (terms.zero if terms.table.mode == 1 else band.first)
        if terms.least <= reach and terms.most >= LEAST_SPACING:
            return None
        return {"least": terms.text(LEAST_SPACING), "most": terms.text(reach)}

    def _of_wall(
        self, echoes: Echoes, wall: Wall, mode: int | None, spacing: Spacing | None
    ) -> tuple[Reading, Measured | None]:
        terms = self._terms
        if not (mode and spacing):
            nearest = min(wall.others) * terms.metres if wall.others else None
            return Reading(None, None, wall.doubts, thinnest=nearest), None
        if not spacing.deviation < spacing.value / 4:
            return _lost("faint-train"), None
        if not terms.allows(spacing.value, spacing.deviation):
            return _lost("outside-range", thickness=terms.text(spacing.value)), None
        measured = _measured(wall, spacing)
        reading = self._reading(spacing, mode, measured)
        reading.notices = wall.doubts + spacing.doubts
        reading.thinnest = float(nearest_reflector(echoes, wall, spacing) * terms.metres)
        return reading, measured

    def _may_be_thin(self, echoes: Echoes, wall: Wall, reading: Reading) -> bool:
        """The search for a thin wall is slow, so it runs only where no plain train is found."""
        if self._terms.least > OVERLAPPING or self._terms.table.mode in (1, 2):
            return False
        if not reading.thickness or wall.has_doubt("delay-line"):
            return True
        # The ringing of a thin wall leaves no silence between the echoes that seem to stand out.
        first, second = wall.members[:2]
        start, step = first.time, (second.time - first.time) / 8
        if 8 * step < OVERLAPPING * (8 if reading.notices else 1):
            return True
        return all(echoes.height_at(start + n * step) > second.height / 4 for n in _MIDDLE_FIRST)

    def _reading(self, spacing: Spacing | None, mode: int, measured: Measured) -> Reading:
        if spacing is None:
            return _lost("steady-ringing")
        metres = self._terms.metres
        value, deviation = float(spacing.value * metres), float(spacing.deviation * metres)
        delays = [self._band.seconds(echo.time) for echo in measured.echoes]
        surface = delays.pop(0) if measured.has_surface and delays else None
        return Reading(value, deviation, spacing.doubts, delays, surface, mode, value)

    def _alarm(self, reading: Reading) -> Literal["low", "high"] | None:
        low, high = self._terms.table.alarm or (0, np.inf)
        if reading.thinnest and reading.thinnest < low:
            return "low"
        return "high" if reading.thickness and reading.thickness > high else None


def _in_bands(echoes: Echoes) -> Trace | None:
    return echoes.band.response.trace(echoes.profile.sums.mean)


def _measured(wall: Wall, spacing: Spacing) -> Measured:
    has_surface = wall.surface is not None
    if spacing.end is None:
        return Measured(wall.members, has_surface)
    used = wall.members[: 1 + has_surface]
    ends = [float(spacing.end - spacing.value), float(spacing.end)][-len(used) :]
    off = max(abs(end - echo.time) for end, echo in zip(ends, used, strict=True))
    if off < spacing.deviation + 3 * min(echo.deviation for echo in used):
        return Measured(used, has_surface)
    # Their peaks are not where these echoes arrived.
    deviation = spacing.deviation / len(ends) ** 0.5
    timed = [Timed(end, deviation, e.height, e.phase) for end, e in zip(ends, used, strict=True)]
    return Measured(timed, has_surface, max(off, 1) + 0.1)


def _is_thin(wall: Wall, plain: Measured | None, spacing: Spacing | None, thin: Measured) -> bool:
    """A surface's echo may ring as a thin wall does, but then a clear back wall follows it."""
    if plain is None or wall.has_doubt("delay-line") or (spacing and not spacing.doubts):
        return True
    return any(plain.echoes[1].time < echo.time for echo in thin.echoes)


def _lost(code: str, **values: str) -> Reading:
    return Reading(None, None, [notice(code, **values)])
