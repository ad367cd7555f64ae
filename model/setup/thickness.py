"""[thickness]: measure a wall by its echoes. docs/thickness.md has the keys."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from tauscope.model.setup.table import Number, Positive, Table

_Length = Annotated[Number, Field(ge=0)]
_Limits = Annotated[list[Positive], Field(min_length=2, max_length=2)]


class ThicknessTable(Table):
    """What is left out is told from the echoes."""

    mode: Annotated[int, Field(ge=1, le=3)] | None = None
    zero: Number | None = None
    range: _Limits | None = None
    alarm: Annotated[list[_Length], Field(min_length=2, max_length=2)] | None = None
    delay_line: bool | None = None
    alternating: bool | None = None

    @model_validator(mode="after")
    def _the_keys_agree(self) -> Self:
        for name, limits in (("range", self.range), ("alarm", self.alarm)):
            if limits and limits[0] >= limits[1]:
                raise ValueError(
                    f"`{name}` is [least, most] in metres; give the thinner wall first"
                )
        if self.mode == 2 and self.delay_line is False:
            raise ValueError(
                "`mode = 2` starts at a surface's echo, and `delay_line = false` says that there "
                "is none; remove one of them"
            )
        return self

    def check(self, speed: float | None, is_windowed: bool) -> None:
        """The rules that involve other tables. Raises ValueError."""
        if not speed:
            raise ValueError(
                "speed: [thickness] needs it; add `speed = 5920` (m/s, for steel) above the first "
                "table; `tauscope calibrate --thickness` then finds the true value"
            )
        if not is_windowed:
            raise ValueError(
                "timing.window: [thickness] needs it; add `window = [from, to]` to [timing], in "
                "seconds, around the back-wall echoes"
            )
