"""[timing]: docs/timing.md explains each key."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tauscope.model.setup.table import Number, Positive, Table


class TimingTable(Table):
    """[timing]: the trigger, the sync input, the window and the gate."""

    sync: Literal["internal", "external", "signal"] = "internal"
    offset: float = 0.0
    trigger_width: Positive | None = None
    window: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = None
    gate: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None

    @model_validator(mode="after")
    def _the_window_rises(self) -> Self:
        if self.window and self.window[0] >= self.window[1]:
            raise ValueError("`window` is [from, to] in seconds; give the earlier time first")
        return self

    def check(self, period: float, sampler_kind: str, channels: int) -> None:
        """The rules that involve other tables. Raises ValueError."""
        if abs(self.offset) >= period:
            raise ValueError(
                f"timing.offset: {self.offset:g} is a period or more; "
                f"give seconds between -{period:g} and {period:g}"
            )
        if self.trigger_width is not None and self.trigger_width >= period:
            raise ValueError(
                f"timing.trigger_width: the trigger would never fall; give seconds below {period:g}"
            )
        if self.window:
            self._check_window(self.window, period, sampler_kind)
        if self.gate is None:
            return
        start, end = self.gate
        if sampler_kind != "uniform":
            raise ValueError(
                f"timing.gate: a {sampler_kind} sampler converts once a period, so no part of "
                "the period can be blanked; remove the gate"
            )
        if not -period < start < end <= min(period, start + period):
            raise ValueError(
                "timing.gate: give [start, end] in seconds from time 0, the start first, "
                f"both within a period ({period:g}) of it"
            )
        blanked = len(self.gated_channels(period, channels))
        if blanked in (0, channels):
            raise ValueError(
                f"timing.gate: it holds {'every' if blanked else 'no'} sample, as they are "
                f"{period / channels:g} s apart; make it {'shorter' if blanked else 'longer'}"
            )

    @staticmethod
    def _check_window(window: list[float], period: float, sampler_kind: str) -> None:
        if sampler_kind != "uniform":
            raise ValueError(
                f"timing.window: a {sampler_kind} sampler converts once a period, so no part of "
                "the period can be cut out; remove the window"
            )
        start, end = window
        if not (start > -period and end <= min(period, start + period) * (1 + 1e-12)):
            raise ValueError(
                "timing.window: give [from, to] in seconds from time 0, "
                f"both within a period ({period:g}) of it and of each other"
            )

    def gated_channels(self, period: float, channels: int) -> list[int]:
        """The samples of a period that the gate sets to zero, in the order that they are taken."""
        if self.gate is None:
            return []
        start, end = (round(time / period * channels, 6) for time in self.gate)
        return [index % channels for index in range(-channels, channels) if start <= index < end]
