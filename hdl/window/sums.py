"""Adds each band's d and |d|² to the open block, and sends a finished one."""

from typing import Any

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.core.blocks import JOB, header_layout
from tauscope.hdl.pipeline import Delayed, register
from tauscope.hdl.primitives import RAM_LATENCY, ram
from tauscope.hdl.window.folding import BAND_CYCLES, WindowFolding
from tauscope.hdl.window.lane import OUTPUT
from tauscope.hdl.window.quarters import with_carry
from tauscope.model.window.fixed_point import (
    BAND_WORDS,
    OUTPUT_BITS,
    WORD_BITS,
    as_bank,
    word_count,
)
from tauscope.model.words import HEADER

RESULT = data.StructLayout({"data": signed(WORD_BITS), "last": 1})
KEPT_SUM = wiring.Signature({"valid": Out(1), "data": Out(signed(WORD_BITS)), "is_power": Out(1)})

# A band's cycles, counted from the one in which it reaches the head of the queue. The power's
# loop adds its first term in cycle 3, and the whole is there after a cycle for each bit.
_FIRST_TERM = 3
_POWER_READY = _FIRST_TERM + OUTPUT_BITS
# An addition: its address, the RAM's answer, then each half of the word, and the write.
_FETCH_CYCLES = 1 + RAM_LATENCY
_ADD_CYCLES = 3
# The cycles in which the three words' old values come from the RAM.
_FETCHED = {"real": 4, "imag": 12, "power": _POWER_READY}
_HALF = WORD_BITS // 2


def place_layout(folding: WindowFolding) -> data.StructLayout:
    """Where a sum is kept."""
    return data.StructLayout({"index": range(len(BAND_WORDS) * folding.shape.bands), "side": 1})


class BandSums(wiring.Component):
    """Takes the lanes' `outputs` and their `job` on a pulse of `load`, once for each group.

    Each band then takes `BAND_CYCLES`, and `shown` has its d for one of them. `finished` pulses
    when a kept block is whole, and `kept` has shown each of its sums by then. A sum that is asked
    for on `fetch` comes on `fetched`.
    """

    def __init__(self, folding: WindowFolding) -> None:
        self._folding = folding
        super().__init__(
            {
                "load": In(1),
                "outputs": In(data.ArrayLayout(OUTPUT, folding.lanes)),
                "job": In(JOB),
                "shown": Out(stream.Signature(OUTPUT, always_ready=True)),
                "kept": Out(KEPT_SUM),
                "finished": Out(1),
                "fetch": In(stream.Signature(place_layout(folding))),
                "fetched": Out(stream.Signature(signed(WORD_BITS), always_ready=True)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        queue = Signal.like(self.outputs, name="queue", reset_less=True)
        waiting = Signal(self._folding.lanes)
        job, begins, shot_ends = Signal(JOB, reset_less=True), Signal(), Signal()
        at = Delayed(m, begins, reset=True)
        ends = at[BAND_CYCLES - 1]
        m.d.sync += begins.eq(self.load | ends & waiting[1:].any() & ~shot_ends)
        with m.If(self.load):
            m.d.sync += [queue.eq(self.outputs), waiting.eq(-1), job.eq(self.job)]
        with m.Elif(ends):
            m.d.sync += [queue.eq(queue.as_value()[OUTPUT.size :]), waiting.eq(waiting[1:])]

        head = queue[0]
        m.d.comb += [self.shown.valid.eq(begins), self.shown.payload.eq(head)]
        terms = {"real": head.real, "imag": head.imag, "power": _power(m, head, at)}
        addend = Signal(signed(2 * OUTPUT_BITS), reset_less=True)
        for name, cycle in _FETCHED.items():
            with m.If(at[cycle]):
                m.d.sync += addend.eq(terms[name])
        soon = Cat(at[cycle - _FETCH_CYCLES - 1] for cycle in _FETCHED.values()).any()
        wrote_last = self._add(m, register(m, soon, reset=True), addend, job)
        m.d.sync += [shot_ends.eq(wrote_last), self.finished.eq(shot_ends & job.keep)]
        m.d.comb += self.kept.is_power.eq(at[_FETCHED["power"] + _ADD_CYCLES])
        return m

    def _add(self, m: Module, asks: Value, addend: Signal, job: data.View) -> Value:
        """Adds to the next word, for each pulse of `asks`. Returns when it writes a shot's last."""
        folding, fetch = self._folding, self.fetch
        index = Signal.like(fetch.p.index)
        place, asked = Cat(index, job.side), Delayed(m, asks, reset=True)
        writes = asked[_FETCH_CYCLES + _ADD_CYCLES]
        is_last = register(m, index == len(BAND_WORDS) * folding.shape.bands - 1)
        with m.If(writes):
            m.d.sync += index.eq(Mux(is_last, 0, index + 1))

        old, new = Signal(WORD_BITS, reset_less=True), Signal(signed(WORD_BITS))
        address = register(m, Mux(asks, place, fetch.p.as_value()))
        stored = ram(m, folding.sum_depth, (writes, place, new), address, "sums")
        with m.If(asked[_FETCH_CYCLES]):
            m.d.sync += old.eq(Mux(job.first, 0, stored))
        low = register(m, old[:_HALF] + addend[:_HALF])
        high = register(m, with_carry(old[_HALF:], addend[_HALF:], low[-1]), _HALF)
        m.d.comb += [
            new.eq(Cat(low[:_HALF], high)),
            self.kept.valid.eq(writes & job.keep),
            self.kept.data.eq(new),
            fetch.ready.eq(~asks),
            self.fetched.valid.eq(Delayed(m, fetch.valid & ~asks, reset=True)[_FETCH_CYCLES]),
            self.fetched.payload.eq(stored),
        ]
        return writes & is_last


def _power(m: Module, d: data.View, at: Delayed) -> Value:
    """|d|² in cycle `_POWER_READY`, by long multiplication from the lowest bit up."""
    rows = []
    for part in (d.real, d.imag):
        bits = Signal(OUTPUT_BITS, reset_less=True)
        m.d.sync += bits.eq(Mux(at[0], part, bits[1:]))
        rows.append(Mux(bits[0], part, Const(0, part.shape())))
    row = register(m, rows[0] + rows[1])
    # The top bit of a signed number counts negative.
    term = register(m, Mux(at[_POWER_READY - 2], ~row, row))
    high = Signal(signed(len(term) + 1), reset_less=True)
    low = Signal(OUTPUT_BITS - 1, reset_less=True)
    total = with_carry(high[1:], term, at[_POWER_READY - 1])
    m.d.sync += [high.eq(Mux(at[_FIRST_TERM - 1], 0, total)), low.eq(Cat(low[1:], high[0]))]
    return Cat(low, high)


class Readout(wiring.Component):
    """Starts on a pulse of `start`, and pulses `release` when the last word has been taken.

    Kept blocks use the two sides in turn.
    """

    def __init__(self, folding: WindowFolding) -> None:
        self._words = word_count(folding.shape)
        super().__init__(
            {
                "start": In(1),
                "header": In(header_layout(as_bank(folding.shape))),
                "fetch": Out(stream.Signature(place_layout(folding))),
                "fetched": In(stream.Signature(signed(WORD_BITS), always_ready=True)),
                "results": Out(stream.Signature(RESULT)),
                "release": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        results, place = self.results, self.fetch.p
        position, advance = Signal(range(self._words)), Signal()
        in_header = register(m, position < len(HEADER))
        last = register(m, position == self._words - 1)
        fields = Array(self.header[name] for name in HEADER)
        field = register(m, fields[position[: len(HEADER).bit_length()]])
        m.d.sync += place.index.eq(position - len(HEADER))

        # A word is asked for once the position, and then what follows from it, have settled.
        settling, sent = Signal(2), results.valid & results.ready
        m.d.sync += [
            advance.eq(sent),
            self.release.eq(sent & last),
            settling.eq(Cat(self.start | advance & ~last, settling)),
        ]
        with m.If(advance):
            m.d.sync += [position.eq(Mux(last, 0, position + 1)), place.side.eq(place.side ^ last)]
        with m.If(self.fetch.ready):
            m.d.sync += self.fetch.valid.eq(0)
        with m.If(settling[-1]):
            m.d.sync += self.fetch.valid.eq(1)

        word = Signal.like(results.p.data, reset_less=True)
        with m.If(self.fetched.valid):
            m.d.sync += [word.eq(Mux(in_header, field, self.fetched.p)), results.valid.eq(1)]
        with m.If(sent):
            m.d.sync += results.valid.eq(0)
        m.d.comb += [results.p.data.eq(word), results.p.last.eq(last)]
        return m
