"""The window's core: shots in, blocks of each band's sums out."""

from typing import Any

from amaranth import Cat, Module, Mux, ResetInserter, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.core.blocks import DoubleBuffer, Tally
from tauscope.hdl.pipeline import Delayed, register
from tauscope.hdl.ports import sample_layout
from tauscope.hdl.window.folding import WindowFolding
from tauscope.hdl.window.intake import Intake
from tauscope.hdl.window.lane import ENTRY_LATENCY, OUTPUT
from tauscope.hdl.window.sums import KEPT_SUM, RESULT, BandSums, Readout
from tauscope.hdl.window.transform import Transform
from tauscope.model.window.fixed_point import TABLE_BITS, as_bank, table_size, tap_count
from tauscope.model.words import MAX_BLOCK


class WindowCore(wiring.Component):
    """The ports are those of `Core`, where a period is one shot. `model.window.fixed_point` gives
    the arithmetic and the order of the words. These differ:

    samples
        A beat with `first` opens a gate of `shape.samples` beats; those outside one are ignored.
        Only such a beat ever waits. A gate that is cut short by the next, or that finds no room
        while `live`, counts as an overrun. With `folding.period_cycles` there is none.
    send_totals
        Has no effect: the sums of d are always sent.
    taps, tap_value
        The sine table and the guards, in any order. A read while samples flow may wait for a
        group of bands.
    outputs
        d, one band a beat.
    kept
        The sums of the next block of `results`, before it begins.
    """

    def __init__(self, folding: WindowFolding) -> None:
        self.folding = folding
        tap = {
            "address": range(tap_count(folding.shape) + 1),
            "write": 1,
            "data": signed(TABLE_BITS),
        }
        super().__init__(
            {
                "samples": In(stream.Signature(sample_layout(as_bank(folding.shape)))),
                "live": In(1),
                "overrun": In(1),
                "slip": In(1),
                "fault": In(1),
                "restart": In(1),
                "block_length": In(range(MAX_BLOCK + 1)),
                "send_totals": In(1),
                "taps": In(stream.Signature(data.StructLayout(tap))),
                "tap_value": Out(signed(TABLE_BITS)),
                "results": Out(stream.Signature(RESULT)),
                "kept": Out(KEPT_SUM),
                "outputs": Out(wiring.Signature({"valid": Out(1), "payload": Out(OUTPUT)})),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        folding, restart = self.folding, register(m, self.restart, reset=True)
        intake, blocks, tally = Intake(folding), DoubleBuffer(), Tally(as_bank(folding.shape))
        transform, sums, readout = Transform(folding), BandSums(folding), Readout(folding)
        for part in (intake, blocks, tally, transform, sums, readout):
            m.submodules[type(part).__name__.lower()] = ResetInserter(restart)(part)

        wiring.connect(m, wiring.flipped(self.samples), intake.samples)
        wiring.connect(m, blocks.jobs, transform.jobs)
        wiring.connect(m, readout.fetch, sums.fetch)
        wiring.connect(m, sums.fetched, readout.fetched)
        wiring.connect(m, readout.results, wiring.flipped(self.results))
        wiring.connect(m, sums.kept, wiring.flipped(self.kept))
        note = Signal.like(intake.notes.p, name="note", reset_less=True)
        with m.If(blocks.periods.ready):
            m.d.sync += note.eq(intake.notes.p)
        m.d.comb += [tally.counts[name].eq(note[name]) for name, _ in note.shape()]
        m.d.comb += [
            intake.live.eq(self.live),
            intake.events.eq(Cat(self.overrun, self.slip, self.fault)),
            intake.notes.ready.eq(blocks.periods.ready),
            intake.address.eq(transform.address),
            intake.mirrored.eq(transform.mirrored),
            intake.release.eq(transform.release),
            blocks.periods.valid.eq(intake.notes.valid),
            blocks.block_length.eq(self.block_length),
            blocks.live.eq(self.live),
            blocks.release.eq(readout.release),
            tally.add.eq(register(m, blocks.periods.ready & ~restart, reset=True)),
            tally.job.eq(blocks.jobs.p),
            tally.counts.periods.eq(1),
            transform.value.eq(intake.value),
            sums.load.eq(transform.done),
            sums.outputs.eq(transform.outputs),
            sums.job.eq(transform.job),
            readout.start.eq(sums.finished),
            readout.header.eq(tally.header),
            self.outputs.valid.eq(sums.shown.valid),
            self.outputs.payload.eq(sums.shown.payload),
        ]
        self._serve_taps(m, transform, intake.guards)
        return m

    def _serve_taps(self, m: Module, transform: Transform, guards: data.View) -> None:
        taps, table, entry = self.taps, transform.table, transform.entry
        request = register(m, taps.p)
        part, pair, size = request.address[0], request.address[1:], table_size(self.folding.shape)
        inside, is_guard = register(m, pair < size), register(m, pair == size)
        m.d.comb += [table.entry.eq(pair), table.word.eq(request.data)]
        m.d.sync += [table.write.eq(0), taps.ready.eq(0), transform.probe.eq(0)]
        answered = Delayed(m, transform.probe, reset=True)[ENTRY_LATENCY]
        with m.FSM():
            with m.State("idle"):
                with m.If(taps.valid & ~taps.ready):
                    m.next = "compare"
            with m.State("compare"):
                m.next = "decide"
            with m.State("decide"):
                with m.If(request.write | ~inside):
                    m.d.sync += table.write.eq(Mux(inside, Cat(~part, part), 0))
                    m.d.sync += [
                        self.tap_value.eq(Mux(is_guard, guards[part], 0)),
                        taps.ready.eq(1),
                    ]
                    with m.If(request.write & is_guard):
                        m.d.sync += guards[part].eq(request.data)
                    m.next = "idle"
                with m.Else():
                    m.next = "probe"
            with m.State("probe"):
                with m.If(transform.resting):
                    m.d.sync += transform.probe.eq(1)
                    m.next = "wait"
            with m.State("wait"):
                m.d.sync += self.tap_value.eq(Mux(part, entry.imag, entry.real))
                with m.If(answered):
                    m.d.sync += taps.ready.eq(1)
                    m.next = "idle"
