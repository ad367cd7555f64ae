"""[thickness]: fit one spacing to the train of back-wall echoes. docs/thickness.md has the keys."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from tauscope.model.setup.table import Positive, Table


class ThicknessTable(Table):
    """What is left out is told from the echoes."""

    range: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = None
    delay_line: bool | None = None
    alternating: bool | None = None

    @model_validator(mode="after")
    def _the_range_rises(self) -> Self:
        if self.range and self.range[0] >= self.range[1]:
            raise ValueError("`range` is [least, most] in metres; give the thinner wall first")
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
