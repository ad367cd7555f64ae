"""A core's work in one period, and the folding that does it. Needs no Amaranth."""

from dataclasses import dataclass
from typing import Self

from tauscope.hdl.core.folding import Budget, Folding, choose_folding, fastest_folding
from tauscope.hdl.window.folding import (
    Quarters,
    WindowFolding,
    choose_window_folding,
    fastest_window_folding,
)
from tauscope.model.designs import AnyDesign
from tauscope.model.instrument.compact import shot_rate
from tauscope.model.instrument.cores import CoreShape, core_shape
from tauscope.model.window.shape import WindowShape

AnyFolding = Folding | WindowFolding


@dataclass(frozen=True)
class Workload:
    """A window's pace depends on the silence after its gate, so on `period_samples` too.

    With `every_shot`, the link could carry each shot, so a folding should leave it the time.
    """

    shape: CoreShape
    period_samples: int
    every_shot: bool = False
    quarters: Quarters = "never"

    @classmethod
    def on_board(cls, design: AnyDesign) -> Self:
        every_shot = shot_rate(design) * design.setup.period > 0.5
        return cls(core_shape(design), design.setup.sampler.channels, every_shot, quarters="last")

    @classmethod
    def of(cls, design: AnyDesign) -> Self:
        return cls(core_shape(design), design.setup.sampler.channels)

    def cycles(self, folding: AnyFolding) -> int:
        """Clock cycles a period that this folding sustains."""
        if isinstance(folding, WindowFolding):
            return folding.period_cycles(folding.shape.samples / self.period_samples)
        return folding.cycles

    def fastest(self, chip: Budget) -> AnyFolding:
        """Raises InputError if none fits the chip."""
        shape = self.shape
        if isinstance(shape, WindowShape):
            return fastest_window_folding(
                shape, shape.samples / self.period_samples, chip, self.quarters
            )
        return fastest_folding(shape, chip)

    def least_cycles(self, chip: Budget) -> int:
        return self.cycles(self.fastest(chip))

    def choose(self, cycles: float, chip: Budget) -> AnyFolding:
        """The smallest that needs no more cycles a period. Raises InputError if there is none."""
        shape = self.shape
        if isinstance(shape, WindowShape):
            share = shape.samples / self.period_samples
            return choose_window_folding(
                shape, share, cycles, chip, every_shot=self.every_shot, quarters=self.quarters
            )
        return choose_folding(shape, cycles, chip)
