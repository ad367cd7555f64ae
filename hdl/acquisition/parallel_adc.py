"""The port for pipelined ADCs with a parallel CMOS bus, such as the AD9226 and the AD9238."""

from amaranth import Cat, ClockSignal, Module, Signal, Value
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.acquisition.adc_port import AdcPort, Sequencer, delayed
from tauscope.model.instrument.sampling import Sampling

# From `start`: the port's clock register, then the register at the pin.
_TO_PIN = 2


class ParallelPort(AdcPort):
    """The ADC samples on its clock's rising edge and shows that word `latency` edges later.

    Input 0 is at the low end of `data`. On a multiplexed bus it comes while the clock is high,
    and input 1 while it is low. An external or a doubled clock is that of this port's domain.
    """

    @staticmethod
    def pin_members(sampling: Sampling) -> dict[str, wiring.Member]:
        adc = sampling.adc
        bus = {"data": In(adc.wire_bits * (1 if sampling.multiplexed else adc.inputs))}
        return bus if adc.external_clock else {"clock": Out(1), **bus}

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        sampling, adc = self.sampling, self.sampling.adc
        if sampling.doubled:
            m.d.comb += self.pins.clock.eq(ClockSignal())
        if sampling.has_own_clock:
            reads, first = [self.start], delayed(m, self.first, _TO_PIN + sampling.read_ticks[0])
        else:
            steps = Sequencer(m, self)
            falls = steps.after(sampling.divider // 2)
            m.d.sync += self.pins.clock.eq(steps.begins | self.pins.clock & ~falls)
            reads = [steps.after(_TO_PIN + ticks) for ticks in sampling.read_ticks]
            first = steps.after(_TO_PIN + sampling.read_ticks[-1], steps.first)

        for index in range(adc.inputs):
            lane, read = (0, reads[index]) if sampling.multiplexed else (index, reads[0])
            word = self._decoded(self.pins.data.word_select(lane, adc.wire_bits))
            with m.If(read):
                m.d.sync += self.words[index].eq(word)

        # The mark waits as many conversions as its sample does inside the ADC.
        marks = Signal(adc.latency + 1)
        with m.If(self.forget):
            m.d.sync += marks.eq(0)
        with m.Elif(reads[-1]):
            m.d.sync += marks.eq(Cat(first, marks))
        m.d.sync += self.valid.eq(reads[-1])
        m.d.comb += self.marked.eq(marks[-1])
        return m

    def _decoded(self, word: Value) -> Value:
        table = self.sampling.adc.table
        word = word[::-1] if table.bit_order == "reversed" else word
        return self.top_bits(word, table.number_format == "offset-binary")
