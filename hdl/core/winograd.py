"""A complex product from two real ones, and the correction that its sum then needs.

With y = a + jb and x = c + jd, y x* = (ac + bd) + j(bc - ad), and

    (a + d)(b + c) = (ac + bd) + ab + cd
    (b + d)(c - a) = (bc - ad) - ab + cd

The extra terms each depend on one output alone, as in Winograd's inner product. So their sums are
made once, in the imaginary words of the diagonal, and are taken off while a block is read.
"""

from typing import Any

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.core.folding import Folding
from tauscope.hdl.core.readout import place_layout
from tauscope.hdl.pipeline import Delayed, add_with_carry, register
from tauscope.hdl.primitives import RAM_LATENCY, ram
from tauscope.model.words import sum_bits


def factors(y: list[Value], x: list[Value], on_diagonal: Any) -> list[tuple[Value, Value]]:
    """Those of the real and of the imaginary word. On the diagonal the second pair is b and a."""
    (a, b), (c, d) = y, x
    return [(a + d, b + c), (b + Mux(on_diagonal, 0, d), c - Mux(on_diagonal, 0, a))]


class Correction(wiring.Component):
    """Answers each `fetch` with the word of R_dd, from the lanes' sums at `raw` and `raw_fetched`.

    A block's diagonal must be fetched first. Each of its words takes two raw ones, as the sum of ab
    is then stored for the rest. A raw word of R_dd must take four cycles or more.
    """

    def __init__(self, folding: Folding) -> None:
        self._folding = folding
        places = stream.Signature(place_layout(folding))
        words = stream.Signature(signed(sum_bits(folding.shape)), always_ready=True)
        super().__init__(
            {
                "fetch": In(places),
                "fetched": Out(words),
                "raw": Out(places),
                "raw_fetched": In(words),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        place, raw, wide = self.fetch.p, self.raw, self.fetched.p.shape()
        answer = register(m, self.raw_fetched.p)
        answered = register(m, self.raw_fetched.valid, reset=True)

        storing = Signal()
        stored = answered & storing
        on_diagonal = (place.row == place.column) & (place.total == 0)
        m.d.comb += self.fetch.ready.eq(1)
        m.d.sync += storing.eq(self.fetch.valid & on_diagonal | storing & ~answered)
        asks = Delayed(m, self.fetch.valid | stored, reset=True)
        m.d.sync += raw.valid.eq(asks[1] | raw.valid & ~raw.ready)
        m.d.comb += [raw.p.eq(place), raw.p.word.eq(place.word | storing)]

        # The row's sum of ab is read, and a cycle later the column's.
        address = register(m, Mux(asks[2], place.column, place.row))
        write = (stored, place.row, answer)
        size, in_luts = self._folding.shape.outputs, self._folding.table_lut_depth
        read = register(m, ram(m, size, write, address, lut_depth=in_luts))
        of_row = register(m, Mux(place.word, ~read, read))
        extra = Signal(wide, reset_less=True)
        with m.If(asks[RAM_LATENCY + 4]):
            m.d.sync += extra.eq(add_with_carry(read, of_row, place.word))
        with m.If(place.total.any()):
            m.d.sync += extra.eq(0)
        m.d.sync += self.fetched.valid.eq(answered & ~storing)
        m.d.comb += self.fetched.p.eq(register(m, answer - extra, wide))
        return m
