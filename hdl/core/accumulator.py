"""The R_dd accumulator: exact sums of d d^H over blocks, double-buffered."""

from typing import Any

from amaranth import Module
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.core.blocks import DoubleBuffer, Tally
from tauscope.hdl.core.folding import Folding
from tauscope.hdl.core.lanes import Lanes
from tauscope.hdl.core.period_queue import PeriodQueue
from tauscope.hdl.core.readout import Readout
from tauscope.hdl.pipeline import register
from tauscope.hdl.ports import note_layout, output_layout, result_layout
from tauscope.model.words import MAX_BLOCK


class Accumulator(wiring.Component):
    """Takes a note on `claims` when it has room for one more period, whose `outputs` may then
    come at any pace. `Core` describes the other ports.
    """

    def __init__(self, folding: Folding) -> None:
        self.folding = folding
        shape = folding.shape
        super().__init__(
            {
                "claims": In(stream.Signature(note_layout(shape))),
                "outputs": In(stream.Signature(output_layout(shape), always_ready=True)),
                "live": In(1),
                "send_totals": In(1),
                "block_length": In(range(MAX_BLOCK + 1)),
                "results": Out(stream.Signature(result_layout(shape))),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.queue = queue = PeriodQueue(self.folding)
        m.submodules.buffer = buffer = DoubleBuffer()
        m.submodules.tally = tally = Tally(self.folding.shape)
        m.submodules.lanes = lanes = Lanes(self.folding)
        m.submodules.readout = readout = Readout(self.folding)

        wiring.connect(m, wiring.flipped(self.claims), queue.claims)
        wiring.connect(m, queue.periods, buffer.periods)
        wiring.connect(m, buffer.jobs, lanes.jobs)
        wiring.connect(m, readout.fetch, lanes.fetch)
        wiring.connect(m, lanes.fetched, readout.fetched)
        wiring.connect(m, readout.results, wiring.flipped(self.results))
        m.d.comb += [
            # The bank may lie far away on the chip.
            queue.outputs.valid.eq(register(m, self.outputs.valid, reset=True)),
            queue.outputs.payload.eq(register(m, self.outputs.payload)),
            lanes.write.eq(queue.write),
            lanes.address.eq(queue.address),
            lanes.value.eq(queue.value),
            queue.release.eq(lanes.release),
            buffer.live.eq(register(m, self.live)),
            buffer.block_length.eq(self.block_length),
            buffer.release.eq(readout.release),
            tally.add.eq(register(m, buffer.periods.ready, reset=True)),
            tally.job.eq(buffer.jobs.payload),
            tally.counts.eq(register(m, queue.counts)),
            readout.send_totals.eq(register(m, self.send_totals)),
            readout.header.eq(tally.header),
            readout.start.eq(lanes.finished),
        ]
        return m
