"""The R_dd accumulator: exact sums of d d^H over blocks, double-buffered."""

from typing import Any

from amaranth import Module
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.core.blocks import DoubleBuffer, Tally
from tauscope.hdl.core.folding import Folding
from tauscope.hdl.core.lane_ways import LaneWays
from tauscope.hdl.core.readout import Readout
from tauscope.hdl.core.winograd import Correction
from tauscope.hdl.pipeline import register
from tauscope.hdl.ports import note_layout, output_layout, result_layout
from tauscope.model.words import MAX_BLOCK


class Accumulator(wiring.Component):
    """Takes a note on `claims` when `way` has room for one more period, which may then come on that
    way's `outputs` at any pace. `Core` describes the other ports.
    """

    def __init__(self, folding: Folding) -> None:
        self.folding = folding
        shape = folding.shape
        outputs = stream.Signature(output_layout(shape), always_ready=True)
        super().__init__(
            {
                "claims": In(stream.Signature(note_layout(shape))),
                "way": In(range(folding.ways)),
                "outputs": In(outputs).array(folding.ways),
                "live": In(1),
                "send_totals": In(1),
                "block_length": In(range(MAX_BLOCK + 1)),
                "results": Out(stream.Signature(result_layout(shape))),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.ways = ways = LaneWays(self.folding)
        m.submodules.buffer = buffer = DoubleBuffer()
        m.submodules.tally = tally = Tally(self.folding.shape)
        m.submodules.readout = readout = Readout(self.folding)

        wiring.connect(m, wiring.flipped(self.claims), ways.claims)
        for own, inner in zip(self.outputs, ways.outputs, strict=True):
            wiring.connect(m, wiring.flipped(own), inner)
        wiring.connect(m, ways.periods, buffer.periods)
        wiring.connect(m, buffer.jobs, ways.jobs)
        sums: LaneWays | Correction = ways
        if self.folding.winograd:
            m.submodules.correction = sums = correction = Correction(self.folding)
            wiring.connect(m, correction.raw, ways.fetch)
            wiring.connect(m, ways.fetched, correction.raw_fetched)
        wiring.connect(m, readout.fetch, sums.fetch)
        wiring.connect(m, sums.fetched, readout.fetched)
        wiring.connect(m, readout.results, wiring.flipped(self.results))
        m.d.comb += [
            ways.way.eq(self.way),
            buffer.live.eq(register(m, self.live)),
            buffer.block_length.eq(self.block_length),
            buffer.release.eq(readout.release),
            tally.add.eq(register(m, buffer.periods.ready, reset=True)),
            tally.job.eq(buffer.jobs.payload),
            tally.counts.eq(register(m, ways.counts)),
            readout.send_totals.eq(register(m, self.send_totals)),
            readout.header.eq(tally.header),
            readout.start.eq(ways.finished),
        ]
        return m
