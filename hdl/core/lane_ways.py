"""Several accumulators that take the periods in turn, and look like one."""

from typing import Any

from amaranth import Array, Cat, Module, Mux, Signal, signed
from amaranth.lib import fifo, stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.core.blocks import JOB, counts_layout
from tauscope.hdl.core.folding import Folding
from tauscope.hdl.core.lanes import Lanes
from tauscope.hdl.core.period_queue import PeriodQueue
from tauscope.hdl.core.readout import place_layout
from tauscope.hdl.pipeline import Delayed, adder_tree, register
from tauscope.hdl.ports import note_layout, output_layout
from tauscope.model.words import sum_bits


class LaneWays(wiring.Component):
    """A `PeriodQueue` and `Lanes` for each way; those describe the ports.

    A claim is for `way`. The `periods` come in the order of their claims, and the job that follows
    each goes to its way. Every way sums its own share of a block, and a `fetch` adds the shares.
    """

    def __init__(self, folding: Folding) -> None:
        self._folding = folding
        shape = folding.shape
        outputs = stream.Signature(output_layout(shape), always_ready=True)
        super().__init__(
            {
                "claims": In(stream.Signature(note_layout(shape))),
                "way": In(range(folding.ways)),
                "outputs": In(outputs).array(folding.ways),
                "periods": Out(stream.Signature(0)),
                "counts": Out(counts_layout(shape, 1)),
                "jobs": In(stream.Signature(JOB)),
                "finished": Out(1),
                "fetch": In(stream.Signature(place_layout(folding))),
                "fetched": Out(stream.Signature(signed(sum_bits(shape)), always_ready=True)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        queues, ways = [], []
        for turn, outputs in enumerate(self.outputs):
            m.submodules[f"queue{turn}"] = queue = PeriodQueue(self._folding)
            m.submodules[f"way{turn}"] = lanes = Lanes(self._folding)
            m.d.comb += [
                # The bank may lie far away on the chip.
                queue.outputs.valid.eq(register(m, outputs.valid, reset=True)),
                queue.outputs.payload.eq(register(m, outputs.payload)),
                lanes.write.eq(queue.write),
                lanes.address.eq(queue.address),
                lanes.value.eq(queue.value),
                queue.release.eq(lanes.release),
            ]
            queues.append(queue)
            ways.append(lanes)
        if len(ways) > 1:
            self._add_shares(m, ways, self._deal(m, ways, self._collect(m, queues)))
            return m
        wiring.connect(m, wiring.flipped(self.claims), queue.claims)
        wiring.connect(m, queue.periods, wiring.flipped(self.periods))
        wiring.connect(m, wiring.flipped(self.jobs), lanes.jobs)
        wiring.connect(m, wiring.flipped(self.fetch), lanes.fetch)
        wiring.connect(m, lanes.fetched, wiring.flipped(self.fetched))
        m.d.comb += [self.counts.eq(queue.counts), self.finished.eq(lanes.finished)]
        return m

    def _collect(self, m: Module, queues: list[PeriodQueue]) -> Signal:
        """Returns the way of the period that was taken last.

        The order is queued, since a period that only fills the history has a turn but no claim.
        """
        claims, periods = self.claims, self.periods
        depth = len(queues) * self._folding.slots
        m.submodules.order = order = fifo.SyncFIFO(width=len(self.way), depth=depth)
        way, known, taken_way = Signal.like(self.way), Signal(), Signal.like(self.way)
        taken = periods.valid & periods.ready
        m.d.comb += [
            claims.ready.eq(Array(queue.claims.ready for queue in queues)[self.way]),
            order.w_en.eq(register(m, claims.valid & claims.ready, reset=True)),
            order.w_data.eq(register(m, self.way)),
            order.r_en.eq(~known),
            self.counts.eq(Array(queue.counts.as_value() for queue in queues)[way]),
        ]
        for turn, queue in enumerate(queues):
            m.d.comb += [
                queue.claims.valid.eq(claims.valid & (self.way == turn)),
                queue.claims.payload.eq(claims.payload),
                queue.periods.ready.eq(taken & (way == turn)),
            ]
        whole = Array(queue.periods.valid for queue in queues)[way]
        m.d.sync += periods.valid.eq(known & whole & ~taken)
        with m.If(~known):
            m.d.sync += [way.eq(order.r_data), known.eq(order.r_rdy)]
        with m.If(taken):
            m.d.sync += [known.eq(0), taken_way.eq(way)]
        return taken_way

    def _deal(self, m: Module, ways: list[Lanes], way: Signal) -> Signal:
        """Returns a bit for each way that has a share of the block being read; a short block
        leaves some without."""
        jobs = self.jobs
        begun, kept = Signal(len(ways)), Signal(len(ways))
        before = Mux(jobs.p.first, 0, begun)
        for turn, lanes in enumerate(ways):
            m.d.comb += [
                lanes.jobs.valid.eq(jobs.valid & (way == turn)),
                lanes.jobs.p.eq(jobs.p),
                lanes.jobs.p.first.eq(~before[turn]),
            ]
        m.d.comb += jobs.ready.eq(Array(lanes.jobs.ready for lanes in ways)[way])
        moves = jobs.valid & jobs.ready
        with m.If(moves):
            m.d.sync += begun.eq(before | 1 << way)
        with m.If(register(m, moves & jobs.p.keep, reset=True)):
            m.d.sync += kept.eq(begun)
        # The block's other jobs began earlier, and all take equally long.
        m.d.sync += self.finished.eq(Cat(lanes.finished for lanes in ways).any())
        return kept

    def _add_shares(self, m: Module, ways: list[Lanes], sharing: Signal) -> None:
        """Each way has its idle cycle at another time, so each answer waits for the rest."""
        missing, busy = Signal(len(ways)), Signal()
        place, asked = register(m, self.fetch.p), register(m, self.fetch.valid, reset=True)
        shares = []
        for turn, lanes in enumerate(ways):
            shares.append(Signal.like(self.fetched.p, name="share", reset_less=True))
            m.d.comb += lanes.fetch.p.eq(place)
            with m.If(lanes.fetch.ready):
                m.d.sync += lanes.fetch.valid.eq(0)
            with m.If(lanes.fetched.valid):
                m.d.sync += [shares[turn].eq(lanes.fetched.p), missing[turn].eq(0)]
            with m.If(asked):
                m.d.sync += [shares[turn].eq(0), missing[turn].eq(sharing[turn])]
                m.d.sync += lanes.fetch.valid.eq(sharing[turn])
        whole = busy & (missing == 0)
        m.d.sync += busy.eq(asked | busy & ~whole)
        total, latency = adder_tree(m, shares)
        m.d.comb += [
            self.fetch.ready.eq(1),
            self.fetched.valid.eq(Delayed(m, whole, reset=True)[latency]),
            self.fetched.p.eq(total),
        ]
