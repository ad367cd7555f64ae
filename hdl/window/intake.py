"""Catches each gate's samples in a buffer, at the rate at which they come."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, fifo, stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.pipeline import Credits, Delayed, register
from tauscope.hdl.ports import note_layout, pair_layout, parts_of, sample_layout
from tauscope.hdl.primitives import ram
from tauscope.hdl.window.folding import WindowFolding
from tauscope.hdl.window.quarters import quarter_buffers
from tauscope.model.window.fixed_point import as_bank
from tauscope.model.words import EVENTS

# From a gate's last sample until its count of clipped parts is whole.
_NOTE_LATENCY = 4


def value_layout(folding: WindowFolding) -> data.Layout:
    """What a buffer gives at one address."""
    shape = folding.shape
    if folding.in_quarters:
        return data.ArrayLayout(signed(shape.sample_bits), 4)
    return pair_layout(shape.sample_bits, shape.complex_input)


class Intake(wiring.Component):
    """Offers a note for each gate that it has caught whole.

    The oldest of them is read at `address`, which gives `value` after the RAM's latency; in
    quarters, at `mirrored` too. A pulse on `release` frees it.
    `WindowCore` describes the other ports.
    """

    def __init__(self, folding: WindowFolding) -> None:
        self._folding, shape = folding, as_bank(folding.shape)
        super().__init__(
            {
                "samples": In(stream.Signature(sample_layout(shape))),
                "live": In(1),
                "events": In(len(EVENTS)),
                "guards": In(data.ArrayLayout(range(shape.channels), 2)),
                "notes": Out(stream.Signature(note_layout(shape))),
                "address": In(range(folding.places)),
                "mirrored": In(range(folding.places)),
                "value": Out(value_layout(folding)),
                "release": In(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        folding, samples = self._folding, self.samples.p
        m.submodules.room = room = Credits(folding.buffers)
        store, ends, broke, place = self._frame(m, room.available)
        stored, ended = Delayed(m, store, reset=True), Delayed(m, ends, reset=True)
        m.d.comb += [room.take.eq(ends), room.give.eq(self.release)]

        filling, oldest = Signal(folding.buffers - 1), Signal(folding.buffers - 1)
        m.d.sync += [filling.eq(filling ^ ended[1]), oldest.eq(oldest ^ self.release)]
        pair = pair_layout(folding.shape.sample_bits, folding.shape.complex_input)
        value = register(m, pair(Cat(samples.real, samples.imag)))
        if folding.in_quarters:
            beat, write = (self.samples.valid, samples.first), (stored[1], filling, value.real)
            read = quarter_buffers(m, folding, beat, write, (self.address, self.mirrored, oldest))
        else:
            write = (stored[1], Cat(place, filling), value)
            read = ram(m, folding.buffer_depth, write, Cat(self.address, oldest), "buffers")
        m.d.comb += self.value.eq(read)

        clipped = self._count_clipped(m, stored, place, value)
        events, noted = Signal(len(EVENTS)), ended[_NOTE_LATENCY]
        fresh = Delayed(m, self.events | broke, reset=True)[_NOTE_LATENCY]
        m.d.sync += events.eq(Mux(noted, 0, events) | fresh)
        queue = fifo.SyncFIFO(width=len(self.notes.p.as_value()), depth=folding.buffers)
        m.submodules.queue = queue
        m.d.comb += [queue.w_en.eq(noted), queue.w_data.eq(Cat(clipped, events))]
        m.d.comb += [
            self.notes.valid.eq(queue.r_rdy),
            self.notes.payload.eq(queue.r_data),
            queue.r_en.eq(self.notes.ready),
        ]
        return m

    def _count_clipped(self, m: Module, stored: Delayed, place: Value, value: data.View) -> Value:
        """The parts at a rail between the guards. `place` and `value` go with `stored[1]`."""
        shape, first = self._folding.shape, Delayed(m, self.samples.p.first)
        last_heard = register(m, shape.samples - 1 - self.guards[1], len(place))
        opens, closes = register(m, place == self.guards[0]), register(m, place == last_heard)
        hearing = Signal()
        is_heard = opens | hearing & ~first[2]
        with m.If(stored[2]):
            m.d.sync += hearing.eq(is_heard & ~closes)

        rail = 1 << shape.sample_bits - 1
        at_rail = sum(register(m, (part == rail - 1) | (part == -rail)) for part in parts_of(value))
        counted, is_first = register(m, Mux(is_heard, at_rail, 0)), first[3]
        clipped = Signal(self.notes.p.clipped.shape(), reset_less=True)
        with m.If(stored[3]):
            m.d.sync += clipped.eq(Mux(is_first, 0, clipped) + counted)
        return clipped

    def _frame(self, m: Module, room: Signal) -> tuple[Signal, Signal, Signal, Signal]:
        """Whether this beat is stored, ends a gate or shows a loss; a cycle on, its place."""
        samples, place = self.samples, Signal(range(self._folding.shape.samples), name="place")
        is_open, closing = Signal(), Signal()
        store, ends, broke = Signal(), Signal(), Signal()
        m.d.comb += samples.ready.eq(room | self.live | ~samples.p.first)
        with m.If(samples.valid & samples.p.first):
            m.d.comb += [store.eq(room), broke.eq(is_open | self.live & ~room)]
            m.d.sync += [place.eq(0), is_open.eq(room), closing.eq(0)]
        with m.Elif(samples.valid):
            m.d.comb += [store.eq(is_open), ends.eq(closing)]
            m.d.sync += [
                place.eq(place + 1),
                is_open.eq(is_open & ~closing),
                closing.eq(is_open & (place == self._folding.shape.samples - 3)),
            ]
        return store, ends, broke, place
