"""What the setup says of the wall, in cells, and what a way of measuring gives back."""

from dataclasses import dataclass, field
from functools import cached_property

from tauscope.model.notices import Notice
from tauscope.model.setup.thickness import ThicknessTable

OVERLAP = 2.0  # cells within which one echo spoils another
_EARLY = 0.7  # cells by which an echo may seem to come too early
_PROBE_LAG = 0.12  # of a spacing: a contact probe's echoes come this late at most
_NO_LINE = 8.0  # cells of `zero`, which no delay line is as short as


@dataclass(frozen=True)
class Terms:
    """A cell is so many `metres` of wall. `fired` is time 0, and `zero` where mode 1 starts."""

    table: ThicknessTable
    metres: float
    least: float
    most: float
    fired: float
    zero: float

    @cached_property
    def has_surface(self) -> bool | None:
        """Whether the first strong echo is a surface's, if the setup says so."""
        if self.table.delay_line is not None:
            return self.table.delay_line
        if self.table.mode == 1 and self.zero - self.fired < _NO_LINE:
            return False
        return self.table.mode == 2 or None

    def allows(self, spacing: float, slack: float = 0.5) -> bool:
        return self.least - slack <= spacing <= self.most + slack

    def gate(self, surface: float, nearest: float = OVERLAP) -> tuple[float, float]:
        """The times between which a back wall's echo may peak."""
        return surface + max(self.least - 1, nearest), surface + self.most + 1

    def trips(self, time: float, spacing: float, lag: float = _PROBE_LAG) -> int:
        """The whole spacings from time 0 to this time, or 0 if they are not whole."""
        trips, late = divmod(time - self.fired + _EARLY, spacing)
        return int(trips) if trips > 0 and late < 2 * _EARLY + lag * spacing / trips else 0

    def text(self, spacing: float) -> str:
        metres = spacing * self.metres
        return f"{metres:.4g} m" if metres >= 1 else f"{1e3 * metres:.4g} mm"


@dataclass(slots=True)
class Spacing:
    """The time of one round trip through the wall. In modes 1 and 2 it has an `end`."""

    value: float
    deviation: float
    doubts: list[Notice] = field(default_factory=list)
    end: float | None = None
