"""One band of the transform: a phase that turns, a sine table and two multiply-accumulators."""

from typing import Any

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.pipeline import Delayed, register
from tauscope.hdl.ports import pair_layout
from tauscope.hdl.primitives import MULTIPLIER_LATENCY, RAM_LATENCY, multiply, ram
from tauscope.model.window.fixed_point import OUTPUT_BITS, TABLE_BITS, shift, table_size
from tauscope.model.window.shape import WindowShape

OUTPUT = pair_layout(OUTPUT_BITS, is_complex=True)

# Cycles from a term's `summing` to its sample and its product, and from `rest` to its `entry`.
SAMPLE_LATENCY = RAM_LATENCY + 2
PRODUCT_LATENCY = SAMPLE_LATENCY + MULTIPLIER_LATENCY
ENTRY_LATENCY = 1 + RAM_LATENCY


def phase_layout(shape: WindowShape) -> data.StructLayout:
    """A number modulo M, as whole quarter turns and an entry of the table."""
    return data.StructLayout({"entry": range(table_size(shape)), "quarters": 2})


def table_layout(shape: WindowShape) -> data.StructLayout:
    """A write to the table; `write` has a bit for each part."""
    return data.StructLayout({"entry": range(table_size(shape)), "write": 2, "word": TABLE_BITS})


class Lane(wiring.Component):
    """Sums a term for each cycle of `summing`; `imaginary` marks a complex sample's second one.

    `band` must stand from two cycles before. `samples`, one for each part of d, and `adding`,
    which is `summing` again, come with the latencies above. `output` holds d in the one cycle after
    `adding`.

    Between two sums the phase is `rest`, which reads the table, and must be 0 again in the cycle
    before the next.
    """

    def __init__(self, shape: WindowShape, term_bits: int) -> None:
        self._shape = shape
        super().__init__(
            {
                "band": In(phase_layout(shape)),
                "summing": In(1),
                "imaginary": In(1),
                "samples": In(pair_layout(term_bits, is_complex=True)),
                "adding": In(1),
                "output": Out(OUTPUT),
                "table": In(table_layout(shape)),
                "rest": In(range(table_size(shape))),
                "entry": Out(pair_layout(TABLE_BITS, is_complex=True)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        shape, table = self._shape, self.table
        entry, quarters = self._turn(m)
        for index, name in enumerate(("real", "imag")):
            write = (table.write[index], table.entry, table.word)
            word = ram(m, table_size(shape), write, entry, f"{name}_table")
            m.d.comb += self.entry[name].eq(word)

        # Times -j for each quarter: (a, b), (b, -a), (-a, -b), (-b, a).
        a, b = self.entry.real, self.entry.imag
        turned = {
            "real": (Mux(quarters[0], b, a), quarters[1]),
            "imag": (Mux(quarters[0], a, b), quarters[0] ^ quarters[1]),
        }
        dropped = shift(shape)
        for name, (word, negative) in turned.items():
            flipped = register(m, Mux(negative, ~word, word), signed(TABLE_BITS))
            weight = register(m, flipped + register(m, negative), signed(TABLE_BITS))
            product = multiply(m, self.samples[name], weight, f"{name}_product")
            total = Signal(signed(dropped + OUTPUT_BITS), name=f"{name}_sum", reset_less=True)
            m.d.sync += total.eq(Mux(self.adding, total + product, (1 << dropped) >> 1))
            m.d.comb += self.output[name].eq(total[dropped:])
        return m

    def _turn(self, m: Module) -> tuple[Value, Value]:
        """The entry for k n mod M, and its quarter turns when the table's answer comes."""
        size, band = table_size(self._shape), self.band
        entry = Signal.like(band.entry, name="phase", reset_less=True)
        back = register(m, band.entry - size, signed(len(entry) + 1))
        wrapped = (entry + back)[: len(back)]
        moves = self.imaginary if self._shape.complex_input else self.summing
        with m.If(~self.summing):
            m.d.sync += entry.eq(self.rest)
        with m.Elif(moves):
            m.d.sync += entry.eq(Mux(wrapped[-1], entry + band.entry, wrapped))

        # These follow a cycle behind the entry.
        quarters = Signal(2, reset_less=True)
        summed, moved, carry = (register(m, each) for each in (self.summing, moves, ~wrapped[-1]))
        with m.If(~summed):
            m.d.sync += quarters.eq(0)
        with m.Elif(moved):
            m.d.sync += quarters.eq(quarters + band.quarters + carry)
        # The imaginary part of a sample takes j w, which is a quarter less.
        of_term = register(m, quarters - register(m, self.imaginary), 2)
        return entry, Delayed(m, of_term)[RAM_LATENCY - 2]
