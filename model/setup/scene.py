"""[background] and [motion]: what stands still in a scene, and what moves. See docs/rooms.md."""

from typing import Self

from pydantic import model_validator

from tauscope.model.setup.table import Positive, SetupPath, Table


class BackgroundTable(Table):
    """A `file` of the empty scene, or a `memory` in seconds."""

    file: SetupPath | None = None
    memory: Positive | None = None

    @model_validator(mode="after")
    def _one_of_them(self) -> Self:
        if (self.file is None) == (self.memory is None):
            raise ValueError('give one of `file = "empty.wav"` and `memory = 1.0` (seconds)')
        return self


class MotionTable(Table):
    """It has no keys: paths are sought at any Doppler shift that the period allows."""


def check_scene(
    background: BackgroundTable | None, motion: MotionTable | None, is_periodic: bool
) -> None:
    """The rules that involve other tables. Raises ValueError."""
    if not is_periodic and (motion or (background and background.memory)):
        key = "motion" if motion else "background.memory"
        raise ValueError(
            f"{key}: it needs the time from shot to shot; add `period = 0.1` (seconds) above the "
            "first table"
        )
