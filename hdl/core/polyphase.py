"""One way of a polyphase bank: the window and the butterflies, ahead of a `Transform`."""

from typing import Any

from amaranth import (
    Array,
    ClockDomain,
    ClockSignal,
    DomainRenamer,
    Module,
    Mux,
    Signal,
    Value,
    signed,
)
from amaranth.lib import wiring

from tauscope.hdl.core.grids import PolyphaseGrid
from tauscope.hdl.core.rounding import rounded_sum
from tauscope.hdl.core.transform import Transform
from tauscope.hdl.core.way import INDEX, Way
from tauscope.hdl.pipeline import Delayed, count_up, register
from tauscope.hdl.primitives import MULTIPLIER_LATENCY, multiply


class PolyphaseBank(Way):
    """d[n] as `PolyphaseShape` defines it.

    The window makes u orbit by orbit, `columns` members at a time and one tap a step. An output's
    twiddles differ only in sign over an orbit, so butterflies form the sums for every pattern of
    signs, and the transform needs one product for each orbit.

        stage     holds                                       after the stage before
        OPERAND   a sample and a tap, as in `FirBank`
        PRODUCT   one for each part of each column            MULTIPLIER_LATENCY
        sum       the products so far                         1
        member    u, until its orbit is whole                 1
        orbit     the signed sums                             1 for each level of butterflies
    """

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        grid = self.folding.grid
        assert isinstance(grid, PolyphaseGrid)
        # A restart stops everything but the taps. It acts a cycle late, straight from a register,
        # since this bank may span the die; what would leave in that cycle is held back.
        stopping = Signal(init=1)
        m.d.sync += stopping.eq(self.restart)
        m.domains.flowing = flowing = ClockDomain(local=True)
        m.d.comb += [flowing.clk.eq(ClockSignal()), flowing.rst.eq(stopping)]
        flow = Module()
        flow.submodules.scan = self.scan
        flow.submodules.transform = transform = Transform(grid)
        wiring.connect(m, wiring.flipped(self.jobs), self.scan.jobs)
        m.d.comb += [
            self.outputs.valid.eq(transform.outputs.valid & ~stopping),
            self.outputs.payload.eq(transform.outputs.payload),
            self.release.eq(Delayed(flow, self.scan.done, reset=True)[INDEX] & ~stopping),
        ]

        members, whole = self._window(flow, grid, self._samples(flow, grid), self.read_taps(m))
        levels = grid.shape.symmetry.bit_length() - 1
        for level in range(levels):
            members = _butterflies(m, members, 1 << level)
        for slot, parts in zip(transform.orbit, members, strict=True):
            m.d.comb += [slot[index].eq(part) for index, part in enumerate(parts)]
        m.d.comb += transform.coming.eq(Delayed(flow, whole, reset=True)[levels])
        m.submodules.flow = DomainRenamer("flowing")(flow)
        return m

    def _samples(self, m: Module, grid: PolyphaseGrid) -> list[list[Value]]:
        """The parts of each column's sample."""
        folding, scan, shape = self.folding, self.scan, grid.shape
        depth, turns = folding.history_depth, shape.symmetry // grid.columns
        start = Signal(range(depth), init=self.first_start)
        offset = Signal(range(depth))
        with m.If(scan.valid):
            m.d.sync += offset.eq(Mux(scan.last_step, 0, offset + shape.channels))
        with m.If(scan.done):
            m.d.sync += start.eq(start + folding.ways * shape.channels)
        period = register(m, start + offset, range(depth))

        bits = (turns - 1).bit_length()
        turn, orbit = scan.group[:bits], scan.group[bits:]
        # Every second member is a mirror image, whose channel falls as the orbit's number rises.
        channels = [
            first - orbit if member % 2 else first + orbit
            for member, first in enumerate(shape.orbits[0].tolist())
        ]
        samples = []
        for column in range(grid.columns):
            channel = register(m, Array(channels[column :: grid.columns])[turn], range(depth))
            samples.append(self.read_history(m, register(m, period + channel, range(depth))))
        return samples

    def _window(
        self,
        m: Module,
        grid: PolyphaseGrid,
        samples: list[list[Value]],
        taps: dict[tuple[int, int], list[Value]],
    ) -> tuple[list[list[Value]], Value]:
        """The parts of an orbit's members, and a pulse one cycle before they are all there."""
        scan, shape = self.scan, grid.shape
        turns, product = shape.symmetry // grid.columns, self.operand_stage + MULTIPLIER_LATENCY
        first = Delayed(m, scan.step == 0)[product]
        summed = Delayed(m, scan.valid & scan.last_step & scan.job, reset=True)[product + 1]
        members: list[list[Value]] = [[] for _ in range(shape.symmetry)]
        for column, parts in enumerate(samples):
            tap = register(m, taps[column, 0][0])
            for index, part in enumerate(parts):
                term = multiply(m, register(m, part), tap, f"column{column}_part{index}")
                newer = rounded_sum(m, term, first, shape.window_shift, shape.window_bits)
                for turn in reversed(range(turns)):
                    member = Signal(signed(shape.window_bits), reset_less=True)
                    with m.If(summed):
                        m.d.sync += member.eq(newer)
                    members[turn * grid.columns + column].append(member)
                    newer = member
        turn_now = Signal(range(turns))
        with m.If(summed):
            m.d.sync += count_up(turn_now, turns)
        return members, summed & (turn_now == turns - 1)


def _butterflies(m: Module, values: list[list[Value]], span: int) -> list[list[Value]]:
    """Each two that lie `span` apart become their sum and their difference."""
    return [
        [
            register(m, other - own if index & span else own + other)
            for own, other in zip(parts, values[index ^ span], strict=True)
        ]
        for index, parts in enumerate(values)
    ]
