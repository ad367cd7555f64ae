"""Holds whole periods of d[n] between the bank and the accumulator's lanes."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import fifo, stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.core.blocks import counts_layout
from tauscope.hdl.core.folding import Folding
from tauscope.hdl.pipeline import Credits, count_up, register
from tauscope.hdl.ports import note_layout, output_layout, pair_layout


class PeriodQueue(wiring.Component):
    """Takes a note on `claims` when a slot of the ring is free, and writes that period's `outputs`
    to it. A full slot is offered on `periods`, with its `counts`, and is kept until `release`.
    """

    def __init__(self, folding: Folding) -> None:
        self._folding = folding
        shape = folding.shape
        super().__init__(
            {
                "claims": In(stream.Signature(note_layout(shape))),
                "outputs": In(stream.Signature(output_layout(shape), always_ready=True)),
                "write": Out(1),
                "address": Out(range(folding.output_depth)),
                "value": Out(pair_layout(shape.output_bits, shape.complex_output)),
                "periods": Out(stream.Signature(0)),
                "counts": Out(counts_layout(shape, 1)),
                "release": In(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        slots, size, outputs = self._folding.slots, self._folding.shape.outputs, self.outputs
        row = Signal(range(size))
        slot = Signal(len(self.address) - len(row))
        full = Signal()
        saturated = Signal.like(self.counts.saturated)
        with m.If(outputs.valid):
            m.d.sync += count_up(row, size)
            with m.If(row == size - 1):
                m.d.sync += slot.eq(slot + 1)
        newly = Mux(outputs.valid, sum(outputs.p.saturated), 0)
        m.d.sync += [
            full.eq(outputs.valid & (row == size - 1)),
            saturated.eq(Mux(full, 0, saturated) + newly),
        ]

        layout = self.claims.p.shape()
        m.submodules.room = room = Credits(slots)
        m.submodules.notes = notes = fifo.SyncFIFO(width=layout.size, depth=slots)
        m.submodules.filled = filled = fifo.SyncFIFO(width=len(saturated), depth=slots)
        m.d.comb += [
            self.write.eq(register(m, outputs.valid)),
            self.address.eq(register(m, Cat(row, slot))),
            self.value.eq(register(m, outputs.p.value)),
            self.claims.ready.eq(room.available),
            room.take.eq(self.claims.valid & self.claims.ready),
            room.give.eq(self.release),
            notes.w_en.eq(room.take),
            notes.w_data.eq(self.claims.payload),
            filled.w_en.eq(full),
            filled.w_data.eq(saturated),
            self.periods.valid.eq(filled.r_rdy),
            notes.r_en.eq(self.periods.valid & self.periods.ready),
            filled.r_en.eq(self.periods.ready),
            self.counts.periods.eq(1),
            self.counts.saturated.eq(filled.r_data),
            *(self.counts[name].eq(layout(notes.r_data)[name]) for name, _ in layout),
        ]
        return m
