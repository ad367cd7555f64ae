"""Works through a caught gate: a group of bands at a time, a sample a cycle."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.core.blocks import JOB
from tauscope.hdl.pipeline import Delayed, Scan, register
from tauscope.hdl.ports import pair_layout
from tauscope.hdl.primitives import RAM_LATENCY
from tauscope.hdl.window.folding import LEAD_CYCLES, WindowFolding
from tauscope.hdl.window.intake import value_layout
from tauscope.hdl.window.lane import (
    OUTPUT,
    PRODUCT_LATENCY,
    SAMPLE_LATENCY,
    Lane,
    phase_layout,
    table_layout,
)
from tauscope.hdl.window.quarters import mirrored_sums, term_of
from tauscope.model.window.fixed_point import TABLE_BITS, table_size


class Transform(wiring.Component):
    """For each job, reads the gate's samples at `address`, and pulses `release` after the last.

    A pulse of `done` marks the `outputs` of each group and their `job`. `table` writes every
    lane's table. To read one back, pulse `probe` in the cycle after `resting`; no sum is then
    disturbed, and `entry` follows as in `Lane`.
    """

    def __init__(self, folding: WindowFolding) -> None:
        self._folding, shape = folding, folding.shape
        super().__init__(
            {
                "jobs": In(stream.Signature(JOB)),
                "address": Out(range(folding.places)),
                "mirrored": Out(range(folding.places)),
                "value": In(value_layout(folding)),
                "release": Out(1),
                "done": Out(1),
                "outputs": Out(data.ArrayLayout(OUTPUT, folding.lanes)),
                "job": Out(JOB),
                "table": In(table_layout(shape)),
                "resting": Out(1),
                "probe": In(1),
                "entry": Out(pair_layout(TABLE_BITS, is_complex=True)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        folding, shape = self._folding, self._folding.shape
        steps, groups = folding.steps, folding.groups
        m.submodules.scan = scan = Scan(JOB, steps, groups, steps * groups)
        wiring.connect(m, wiring.flipped(self.jobs), scan.jobs)

        # `loading` and `summing` run a cycle behind the scan.
        start, summing = folding.lanes + LEAD_CYCLES, Signal()
        loading = register(m, scan.valid & (scan.step < folding.lanes), reset=True)
        opens = register(m, scan.step == start - 1, reset=True)
        closes = register(m, scan.step == start + folding.terms - 1, reset=True)
        released = Delayed(m, scan.done, reset=True)
        m.d.sync += summing.eq((summing | opens) & ~closes)
        m.d.comb += self.release.eq(released[2])
        job = register(m, scan.job)
        with m.If(closes):
            m.d.sync += self.job.eq(job)

        term = Signal(range(folding.terms), reset_less=True)
        m.d.sync += term.eq(Mux(summing, term + 1, 0))
        m.d.sync += self.mirrored.eq(Mux(summing, self.mirrored - 1, folding.places - 1))
        imaginary = term[0] & shape.complex_input
        m.d.comb += self.address.eq(term[int(shape.complex_input) :])
        summed = Delayed(m, summing, reset=True)
        m.d.sync += self.done.eq(summed[PRODUCT_LATENCY] & ~summed[PRODUCT_LATENCY - 1])

        lanes = [Lane(shape, folding.term_bits) for _ in range(folding.lanes)]
        self._feed(m, lanes, imaginary)
        band = self._count(m, loading, released)
        for index, lane in reversed(list(enumerate(lanes))):
            m.submodules[f"band{index}"] = lane
            with m.If(loading):
                m.d.sync += lane.band.eq(band)
            band = lane.band
            m.d.comb += [
                lane.summing.eq(summing),
                lane.imaginary.eq(imaginary),
                lane.adding.eq(summed[PRODUCT_LATENCY]),
                lane.table.eq(self.table),
                self.outputs[index].eq(lane.output),
            ]
        m.d.comb += [
            self.resting.eq(~scan.valid | loading),
            lanes[0].rest.eq(Mux(self.probe, self.table.entry, 0)),
            self.entry.eq(lanes[0].entry),
        ]
        return m

    def _feed(self, m: Module, lanes: list[Lane], imaginary: Value) -> None:
        """Gives the lanes their samples, two cycles after the buffer has."""
        shape, wait = self._folding.shape, SAMPLE_LATENCY - RAM_LATENCY
        if self._folding.in_quarters:
            sums = mirrored_sums(m, self.value)
            for lane in lanes:
                parity = lane.band.entry[0] ^ (lane.band.quarters[0] & table_size(shape) % 2)
                is_odd = Delayed(m, parity)[wait]
                m.d.comb += lane.samples.eq(Cat(term_of(m, each, is_odd) for each in sums))
            return
        sample = self.value.real
        if shape.complex_input:
            sample = Mux(Delayed(m, imaginary)[RAM_LATENCY], self.value.imag, sample)
        sample = Delayed(m, register(m, sample, signed(shape.sample_bits)))[wait - 1]
        m.d.comb += [lane.samples.eq(Cat(sample, sample)) for lane in lanes]

    def _count(self, m: Module, loading: Value, released: Delayed) -> Value:
        """The next band to be loaded into the lanes."""
        shape, size = self._folding.shape, table_size(self._folding.shape)
        quarters, entry = divmod(shape.first_band % shape.samples, size)
        first = {"entry": entry, "quarters": quarters}
        band = Signal(phase_layout(shape), init=first)
        with m.If(loading):
            wraps = band.entry == size - 1
            m.d.sync += band.entry.eq(Mux(wraps, 0, band.entry + 1))
            m.d.sync += band.quarters.eq(band.quarters + wraps)
        with m.If(released[1]):
            m.d.sync += band.eq(band.shape().const(first))
        return band
