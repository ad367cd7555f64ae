"""[timing]: docs/timing.md explains each key."""

from typing import Annotated, Literal

from pydantic import Field

from tauscope.model.setup.table import Positive, Table


class TimingTable(Table):
    """[timing]: the trigger, the sync input and the gate."""

    sync: Literal["internal", "external", "signal"] = "internal"
    offset: float = 0.0
    trigger_width: Positive | None = None
    gate: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None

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

    def gated_channels(self, period: float, channels: int) -> list[int]:
        """The samples of a period that the gate sets to zero, in the order that they are taken."""
        if self.gate is None:
            return []
        start, end = (round(time / period * channels, 6) for time in self.gate)
        return [index % channels for index in range(-channels, channels) if start <= index < end]
