"""Cuts the sample stream into whole periods and lays them in the bank's history."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, fifo, stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.core.folding import Folding
from tauscope.hdl.pipeline import Credits, Delayed, register
from tauscope.hdl.ports import beat_layout, note_layout, parts_of, sample_layout, samples_of
from tauscope.model.words import EVENTS

WRITE_LATENCY = 2
_NOTE_LATENCY = WRITE_LATENCY + 1


class Intake(wiring.Component):
    """Writes period n to the ring addresses from n * beats on, then offers a job for it.

    A job's payload is 1 if the taps - 1 periods before came without a break. Such a period's note
    must be taken from `claims` first; any other only fills the history. A period's place, and its
    history's, is kept until a pulse on `release`. `Core` describes the other ports.
    """

    def __init__(self, folding: Folding) -> None:
        self._folding = folding
        self._shape = shape = folding.shape
        super().__init__(
            {
                "samples": In(stream.Signature(sample_layout(shape, folding.beat))),
                "live": In(1),
                "events": In(len(EVENTS)),
                "write": Out(1),
                "address": Out(range(folding.history_depth // folding.beat)),
                "value": Out(beat_layout(shape, folding.beat)),
                "claims": Out(stream.Signature(note_layout(shape))),
                "jobs": Out(stream.Signature(1)),
                "release": In(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.room = room = Credits(self._folding.queued_periods)
        store, ends, broke, beat = self._frame(m, room.available)
        ended = Delayed(m, ends, reset=True)
        m.d.comb += [room.take.eq(ends), room.give.eq(self.release)]

        samples = self.samples.p
        parts = [Delayed(m, part) for each in samples_of(samples) for part in parts_of(each)]
        base = Signal.like(self.address, name="base")
        with m.If(ended[1]):
            m.d.sync += base.eq(base + self._folding.beats)
        m.d.sync += self.address.eq(base + beat)
        m.d.comb += [
            self.write.eq(Delayed(m, store, reset=True)[WRITE_LATENCY]),
            self.value.eq(Cat(part[WRITE_LATENCY] for part in parts)),
        ]

        rail = 1 << (self._shape.sample_bits - 1)
        early = [part[WRITE_LATENCY - 1] for part in parts]
        at_rail = sum(register(m, (part == rail - 1) | (part == -rail)) for part in early)
        first = Delayed(m, samples.first)[WRITE_LATENCY]
        clipped = Signal(self.claims.p.clipped.shape(), reset_less=True)
        with m.If(self.write):
            m.d.sync += clipped.eq(Mux(first, 0, clipped) + at_rail)

        events = Delayed(m, self.events | broke, reset=True)
        self._offer(m, ended[_NOTE_LATENCY], clipped, events[_NOTE_LATENCY])
        return m

    def _frame(self, m: Module, room: Value) -> tuple[Signal, Signal, Signal, Signal]:
        """Whether this beat is stored, ends a period or shows a break; a cycle on, its number."""
        beats, samples = self._folding.beats, self.samples
        beat = Signal(range(beats))
        is_open = Signal()
        closing = Signal()
        started = Signal()
        store = Signal()
        ends = Signal()
        broke = Signal()

        m.d.comb += samples.ready.eq(room | self.live)
        with m.If(samples.valid & samples.p.first):
            m.d.comb += [
                store.eq(room),
                ends.eq(room & (beats == 1)),
                broke.eq(is_open | (self.live & ~room)),
            ]
            m.d.sync += [
                started.eq(1),
                beat.eq(0),
                is_open.eq(room & (beats > 1)),
                closing.eq(room & (beats == 2)),
            ]
        with m.Elif(samples.valid):
            m.d.comb += [
                store.eq(is_open),
                ends.eq(closing),
                # Joining a stream in the middle of a period is no break.
                broke.eq(started & ~is_open & samples.ready),
            ]
            m.d.sync += [
                beat.eq(beat + 1),
                is_open.eq(is_open & ~closing),
                closing.eq(is_open & (beat == beats - 3)),
            ]
        return store, ends, broke, beat

    def _offer(self, m: Module, ended: Value, clipped: Value, events: Value) -> None:
        """Events wait for the next period that gives an output."""
        history = self._shape.taps - 1
        missing = Signal(range(history + 1), init=history)
        pending = Signal(len(EVENTS))
        warm = missing == 0
        m.d.sync += pending.eq(Mux(ended & warm, 0, pending) | events)
        with m.If(events[EVENTS.index("overruns")]):
            m.d.sync += missing.eq(history)
        with m.Elif(ended & ~warm):
            m.d.sync += missing.eq(missing - 1)

        claims, jobs = self.claims, self.jobs
        layout = data.StructLayout({"note": claims.p.shape(), "warm": 1})
        depth = self._folding.queued_periods
        m.submodules.queue = queue = fifo.SyncFIFO(width=layout.size, depth=depth)
        m.d.comb += [
            queue.w_en.eq(ended),
            queue.w_data.eq(Cat(clipped, pending, warm)),
            queue.r_en.eq(~claims.valid & ~jobs.valid),
        ]
        with m.If(jobs.ready):
            m.d.sync += jobs.valid.eq(0)
        with m.If(claims.valid & claims.ready):
            m.d.sync += [claims.valid.eq(0), jobs.valid.eq(1)]
        with m.If(queue.r_en):
            period = layout(queue.r_data)
            m.d.sync += [
                claims.payload.eq(period.note),
                claims.valid.eq(queue.r_rdy & period.warm),
                jobs.payload.eq(period.warm),
                jobs.valid.eq(queue.r_rdy & ~period.warm),
            ]
