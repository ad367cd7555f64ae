"""The sum of d[n] itself, kept beside R_dd."""

from typing import Any

from amaranth import Array, Cat, Module, Mux, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.core.blocks import JOB
from tauscope.hdl.core.folding import Folding
from tauscope.hdl.core.readout import place_layout
from tauscope.hdl.pipeline import Delayed, register
from tauscope.hdl.ports import pair_layout, parts_of
from tauscope.hdl.primitives import RAM_LATENCY, ram
from tauscope.model.words import total_bits

# Cycles after a step: its place is at the RAM, its sum so far comes out, the new one goes in.
_ADDRESS = 1
VALUE_LATENCY = _ADDRESS + RAM_LATENCY
_TERM = VALUE_LATENCY + 1
_WRITE = _TERM + 1


def step_layout(folding: Folding) -> data.StructLayout:
    """One output in one of the lanes' passes over a period."""
    return data.StructLayout(
        {"row": range(folding.shape.outputs), "trip": range(len(folding.passes)), "job": JOB}
    )


class Totals(wiring.Component):
    """Follows the lanes' `steps`, whose output is on `value` `VALUE_LATENCY` cycles later.

    It adds `folding.total_words` parts in a pass, so one adder does where there are two passes.
    A `fetch` is served in any cycle that adds nothing.
    """

    def __init__(self, folding: Folding) -> None:
        self._folding = folding
        shape = folding.shape
        super().__init__(
            {
                "steps": In(stream.Signature(step_layout(folding), always_ready=True)),
                "value": In(pair_layout(shape.output_bits, shape.complex_output)),
                "fetch": In(stream.Signature(place_layout(folding))),
                "fetched": Out(stream.Signature(signed(total_bits(shape)), always_ready=True)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        folding, step, place = self._folding, self.steps.p, self.fetch.p
        parts, wide = parts_of(self.value), self.fetched.p.shape()
        trips = len(parts) // folding.total_words
        trip = step.trip[: trips - 1]
        busy = Delayed(m, self.steps.valid & (step.trip < trips))
        fresh = Delayed(m, step.job.first)
        own = Cat(step.row, trip, step.job.side)
        asked = Cat(place.index[: len(step.row)], place.part[: trips - 1], place.side)
        address = Delayed(m, Mux(busy[0], own, asked))

        if trips > 1:
            parts = [Mux(Delayed(m, trip)[VALUE_LATENCY], parts[1], parts[0])]
        totals = [Signal(wide, reset_less=True) for _ in parts]
        write = (busy[_WRITE], address[_WRITE], Cat(totals))
        read = ram(m, folding.total_depth, write, address[_ADDRESS])
        stored = register(m, Mux(busy[VALUE_LATENCY] & fresh[VALUE_LATENCY], 0, read))
        before = [stored.word_select(word, wide.width).as_signed() for word in range(len(parts))]
        for total, so_far, part in zip(totals, before, parts, strict=True):
            m.d.sync += total.eq(so_far + register(m, part))

        taken = Delayed(m, self.fetch.valid & self.fetch.ready, reset=True)
        m.d.comb += [
            self.fetch.ready.eq(~busy[0]),
            self.fetched.valid.eq(taken[_TERM]),
            self.fetched.p.eq(Array(before)[place.part] if len(before) > 1 else before[0]),
        ]
        return m
