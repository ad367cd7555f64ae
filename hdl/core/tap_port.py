"""Finds the RAM and the word in it that hold the tap at an address."""

from typing import Any

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.core.folding import Folding
from tauscope.hdl.pipeline import count_up, register
from tauscope.hdl.ports import tap_layout
from tauscope.model.words import tap_count


def tap_bus(folding: Folding) -> wiring.Signature:
    """`place` stands still during a request. A write is one pulse on `write`. A read holds `fetch`
    until it is taken, and ends with the word on `fetched`."""
    shape, grid = folding.shape, folding.grid.taps
    place = {
        "part": range(1 + shape.complex_taps),
        "column": range(grid.columns),
        "row": range(grid.rows),
        "index": range(grid.depth),
    }
    return wiring.Signature(
        {
            "place": Out(data.StructLayout(place)),
            "write": Out(1),
            "word": Out(signed(shape.tap_bits)),
            "fetch": Out(stream.Signature(0)),
            "fetched": In(stream.Signature(signed(shape.tap_bits), always_ready=True)),
        }
    )


class TapPort(wiring.Component):
    """Counts its way from the last address to the next, which needs no divider."""

    def __init__(self, folding: Folding) -> None:
        self._folding = folding
        shape = folding.shape
        super().__init__(
            {
                "requests": In(stream.Signature(tap_layout(shape))),
                "value": Out(signed(shape.tap_bits)),
                "bus": Out(tap_bus(folding)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        request = register(m, self.requests.p)
        cursor = Signal.like(request.address)
        rewind = Signal()
        advance = Signal()
        ahead, behind = register(m, request.address > cursor), register(m, request.address < cursor)
        outside = register(m, request.address >= tap_count(self._folding.shape))
        self._follow(m, cursor, rewind, advance)

        m.d.comb += self.bus.word.eq(request.data)
        m.d.sync += [self.bus.write.eq(0), self.requests.ready.eq(0), rewind.eq(0), advance.eq(0)]
        with m.FSM():
            with m.State("idle"):
                with m.If(self.requests.valid & ~self.requests.ready):
                    m.next = "compare"
            with m.State("move"):
                m.next = "compare"
            with m.State("compare"):
                m.next = "decide"
            with m.State("decide"):
                with m.If(outside):
                    m.d.sync += [self.value.eq(0), self.requests.ready.eq(1)]
                    m.next = "idle"
                with m.Elif(ahead | behind):
                    m.d.sync += [advance.eq(ahead), rewind.eq(behind)]
                    m.next = "move"
                with m.Elif(request.write):
                    m.d.sync += [self.bus.write.eq(1), self.requests.ready.eq(1)]
                    m.next = "idle"
                with m.Else():
                    m.next = "fetch"
            with m.State("fetch"):
                m.d.comb += self.bus.fetch.valid.eq(1)
                with m.If(self.bus.fetch.ready):
                    m.next = "wait"
            with m.State("wait"):
                m.d.sync += self.value.eq(self.bus.fetched.payload)
                with m.If(self.bus.fetched.valid):
                    m.d.sync += self.requests.ready.eq(1)
                    m.next = "idle"
        return m

    def _follow(self, m: Module, cursor: Signal, rewind: Signal, advance: Signal) -> None:
        """Keeps `place` at the address `cursor`. Moves are three cycles apart at least."""
        shape, grid, place = self._folding.shape, self._folding.grid.taps, self.bus.place
        term = Signal(range(shape.terms))
        group_start = Signal.like(place.index)
        last_part = place.part == shape.complex_taps
        last_term = register(m, term == shape.terms - 1)
        last_column = register(m, place.column == grid.columns - 1)
        next_start = register(
            m, group_start + Mux(place.row == grid.rows - 1, grid.steps, 0), len(group_start)
        )
        with m.If(advance):
            m.d.sync += [cursor.eq(cursor + 1), place.part.eq(~last_part)]
            with m.If(last_part & last_term):
                m.d.sync += [term.eq(0), place.column.eq(0), count_up(place.row, grid.rows)]
                m.d.sync += [group_start.eq(next_start), place.index.eq(next_start)]
            with m.Elif(last_part):
                m.d.sync += [
                    term.eq(term + 1),
                    place.column.eq(Mux(last_column, 0, place.column + 1)),
                    place.index.eq(place.index + last_column),
                ]
        with m.If(rewind):
            m.d.sync += [each.eq(0) for each in (cursor, term, group_start, place.as_value())]
