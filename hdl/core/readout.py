"""Sends a finished block: its header, then its sums in the order of `model.words`."""

from typing import Any

from amaranth import Array, Cat, Module, Mux, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.core.blocks import header_layout
from tauscope.hdl.core.folding import Folding
from tauscope.hdl.pipeline import count_up, register
from tauscope.hdl.ports import result_layout
from tauscope.model.words import HEADER, part_counts, sum_bits, word_count


def place_layout(folding: Folding) -> data.StructLayout:
    """Where a sum is kept. A `total` has only a side, its output as the index, and a `part`.

    Winograd's product also needs the entry's `row` and `column` in R_dd.
    """
    outputs = range(folding.shape.outputs if folding.winograd else 1)
    return data.StructLayout(
        {
            "index": range(folding.sums),
            "side": 1,
            "lane": range(folding.lanes),
            "word": range(folding.lane_words),
            "total": int(folding.totals),
            "part": int(folding.totals and folding.shape.complex_output),
            "row": outputs,
            "column": outputs,
        }
    )


class Readout(wiring.Component):
    """Starts on a pulse of `start`, and pulses `release` when the last word has been taken.

    It asks for one sum at a time; the place stays on `fetch` until the answer is on `fetched`.
    Kept blocks use the two sides in turn. With `send_totals`, which must stand still, the totals
    follow R_dd.
    """

    def __init__(self, folding: Folding) -> None:
        self._folding = folding
        shape = folding.shape
        super().__init__(
            {
                "start": In(1),
                "send_totals": In(1),
                "header": In(header_layout(shape)),
                "fetch": Out(stream.Signature(place_layout(folding))),
                "fetched": In(stream.Signature(signed(sum_bits(shape)), always_ready=True)),
                "results": Out(stream.Signature(result_layout(shape))),
                "release": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        shape, results = self._folding.shape, self.results
        longest = word_count(shape, self._folding.totals)
        position = Signal(range(longest))
        advance = Signal()
        in_header = register(m, position < len(HEADER))
        end = Mux(self.send_totals, longest - 1, word_count(shape) - 1)
        last = register(m, position == end)
        fields = Array(self.header[name] for name in HEADER)
        field = register(m, fields[position[: len(HEADER).bit_length()]])
        self._follow(m, position, advance & ~in_header, last)

        word = Signal.like(results.p.data, reset_less=True)
        load = Signal()
        with m.If(load):
            m.d.sync += word.eq(self.fetched.payload)
            with m.If(in_header):
                m.d.sync += word.eq(field)
        m.d.comb += [results.p.data.eq(word), results.p.last.eq(last)]

        # A word is asked for once the position, and then what follows from it, have settled.
        settling = Signal(2)
        sent = results.valid & results.ready
        m.d.sync += [
            advance.eq(sent),
            self.release.eq(sent & last),
            settling.eq(Cat(self.start | (advance & ~last), settling)),
        ]
        with m.If(advance):
            m.d.sync += position.eq(Mux(last, 0, position + 1))
        with m.If(self.fetch.ready):
            m.d.sync += self.fetch.valid.eq(0)
        with m.If(settling[-1]):
            m.d.sync += [load.eq(1), self.fetch.valid.eq(~in_header)]
        with m.If(load & (in_header | self.fetched.valid)):
            m.d.sync += [load.eq(0), results.valid.eq(1)]
        with m.If(sent):
            m.d.sync += results.valid.eq(0)
        return m

    def _follow(self, m: Module, position: Signal, advance: Any, last: Signal) -> None:
        """Keeps the place at the sum for `position`."""
        folding, place = self._folding, self.fetch.p
        size = folding.shape.outputs
        row = Signal(range(size))
        last_row = register(m, row == size - 1)
        last_lane = register(m, place.lane == folding.lanes - 1)
        last_real = register(m, position == len(HEADER) + part_counts(folding.shape)[0] - 1)

        m.d.comb += place.row.eq(row)

        def jump(trip: int, lane: int, word: int) -> None:
            m.d.sync += [row.eq(0), place.index.eq(trip * size), place.lane.eq(lane)]
            m.d.sync += [place.word.eq(word), place.column.eq(-word % size)]

        last_entry = register(m, position == word_count(folding.shape) - 1)
        # The real part of a complex total is followed by its imaginary part, in the same row.
        stays = (place.total & ~place.part).any() if len(place.part) else 0
        with m.If(advance):
            m.d.sync += place.part.eq(stays)
        with m.If(advance & (stays == 0)):
            m.d.sync += [count_up(row, size), place.index.eq(place.index + 1)]
            with m.If(last_row & last_lane):
                m.d.sync += place.lane.eq(0)
            with m.Elif(last_row):
                m.d.sync += [
                    place.lane.eq(place.lane + 1),
                    place.index.eq(place.index - (size - 1)),
                ]
            with m.Else():
                # A diagonal begins in the column where the one before it ended.
                m.d.sync += count_up(place.column, size)
            with m.If(last):
                jump(0, 0, 0)
                m.d.sync += [place.side.eq(~place.side), place.total.eq(0)]
            if folding.totals:
                with m.Elif(last_entry):
                    jump(0, 0, 0)
                    m.d.sync += place.total.eq(1)
            with m.Elif(last_real):
                if folding.lane_words == 2:
                    jump(*divmod(1, folding.lanes), 1)
                else:
                    jump(sum(not imaginary for _, imaginary in folding.passes), 0, 0)
