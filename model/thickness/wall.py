"""The echoes that have been taken for a wall's."""

from dataclasses import dataclass, field, replace

from tauscope.model.notices import Notice, notice
from tauscope.model.thickness.echoes import Echo


@dataclass(slots=True)
class Wall:
    """Echo `backs`[k] has been `numbers`[k] more times through the wall than the first of them.

    Depths count from the `origin`, and `others` are the spacings of other walls under the beam.
    With no `backs`, the `doubts` say why.
    """

    backs: tuple[Echo, ...] = ()
    numbers: tuple[int, ...] = ()
    surface: Echo | None = None
    origin: float = 0.0
    doubts: list[Notice] = field(default_factory=list)
    others: tuple[float, ...] = ()

    @property
    def members(self) -> tuple[Echo, ...]:
        return (self.surface, *self.backs) if self.surface else self.backs

    def has_doubt(self, code: str) -> bool:
        return any(each.code == code for each in self.doubts)

    def doubted(self, code: str, **values: object) -> "Wall":
        return replace(self, doubts=[*self.doubts, notice(code, **values)])
