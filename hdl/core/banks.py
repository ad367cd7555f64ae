"""The correction bank: one intake and one tap port for the ways that do its arithmetic."""

from typing import Any

from amaranth import Array, Cat, Module, ResetInserter, signed
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.core.bank import FirBank
from tauscope.hdl.core.folding import Folding
from tauscope.hdl.core.intake import Intake
from tauscope.hdl.core.polyphase import PolyphaseBank
from tauscope.hdl.core.tap_port import TapPort
from tauscope.hdl.pipeline import Delayed, count_up
from tauscope.hdl.ports import note_layout, output_layout, sample_layout, tap_layout
from tauscope.model.words import EVENTS


class Banks(wiring.Component):
    """d[n] from the samples, as the shape defines it. `Core` describes the ports they share.

    The multipliers never stall. So back-pressure acts on `claims`: each period's note is offered
    there, with the `way` that will take it, and once that is taken the period's outputs follow in
    order on that way's `outputs`. `events` has a strobe for each of `EVENTS`.
    """

    def __init__(self, folding: Folding) -> None:
        self.folding = folding
        shape = folding.shape
        outputs = stream.Signature(output_layout(shape), always_ready=True)
        super().__init__(
            {
                "samples": In(stream.Signature(sample_layout(shape, folding.beat))),
                "live": In(1),
                "events": In(len(EVENTS)),
                "restart": In(1),
                "taps": In(stream.Signature(tap_layout(shape))),
                "tap_value": Out(signed(shape.tap_bits)),
                "claims": Out(stream.Signature(note_layout(shape))),
                "way": Out(range(folding.ways)),
                "outputs": Out(outputs).array(folding.ways),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        folding = self.folding
        m.submodules.port = port = TapPort(folding)
        wiring.connect(m, wiring.flipped(self.taps), port.requests)
        m.d.comb += self.tap_value.eq(port.value)

        # A restart stops everything but the tap port.
        flow = Module()
        flow.submodules.intake = intake = Intake(folding)
        wiring.connect(m, wiring.flipped(self.samples), intake.samples)
        wiring.connect(m, intake.claims, wiring.flipped(self.claims))
        m.d.comb += [intake.live.eq(self.live), intake.events.eq(self.events)]

        kind = PolyphaseBank if folding.shape.structure == "polyphase" else FirBank
        ways = [kind(folding, turn) for turn in range(folding.ways)]
        far = folding.ways > 1
        history = Delayed(m, Cat(intake.write, intake.address, intake.value))[far]
        for turn, way in enumerate(ways):
            m.submodules[f"way{turn}"] = way
            wiring.connect(m, way.outputs, wiring.flipped(self.outputs[turn]))
            m.d.comb += [
                Cat(way.write, way.address, way.value).eq(history),
                way.jobs.valid.eq(intake.jobs.valid & (self.way == turn)),
                way.jobs.payload.eq(intake.jobs.payload),
                way.restart.eq(self.restart),
            ]
            if turn:
                # Every way stores the taps, and the first reads them back.
                bus = port.bus
                m.d.comb += [way.taps.place.eq(bus.place), way.taps.word.eq(bus.word)]
                m.d.comb += way.taps.write.eq(bus.write)
        wiring.connect(m, port.bus, ways[0].taps)

        # Jobs start three cycles apart at least and last equally long, so no two releases meet.
        release = Delayed(flow, Cat(way.release for way in ways).any(), reset=True)
        m.d.comb += [
            intake.jobs.ready.eq(Array(way.jobs.ready for way in ways)[self.way]),
            intake.release.eq(release[far]),
        ]
        with flow.If(intake.jobs.valid & intake.jobs.ready):
            flow.d.sync += count_up(self.way, folding.ways)
        m.submodules.flow = ResetInserter(self.restart)(flow)
        return m
