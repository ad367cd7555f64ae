"""What the setup says of the wall, in cells, and what a way of measuring gives back."""

from dataclasses import dataclass, field

from tauscope.model.notices import Notice
from tauscope.model.setup.thickness import ThicknessTable


@dataclass(frozen=True)
class Terms:
    """A cell is so many `metres` of wall. `fired` is time 0, and `zero` where mode 1 starts."""

    table: ThicknessTable
    metres: float
    least: float
    most: float
    fired: float
    zero: float

    @property
    def has_surface(self) -> bool | None:
        """Whether the first strong echo is a surface's, if the setup says so."""
        return True if self.table.mode == 2 else self.table.delay_line

    def allows(self, spacing: float) -> bool:
        return self.least <= spacing <= self.most

    def text(self, spacing: float) -> str:
        metres = spacing * self.metres
        return f"{metres:.4g} m" if metres >= 1 else f"{1e3 * metres:.4g} mm"


@dataclass(frozen=True)
class Spacing:
    """The time of one round trip through the wall."""

    value: float
    deviation: float
    doubts: list[Notice] = field(default_factory=list)
