"""The ADCs as their pins show them, written from the data sheets.

The models are gateware, so that a compiled simulation needs no Python on each clock edge. Each
output is noise from the data sheet's hold time to its access time, so a port that reads too early
or too late gets wrong samples.
"""

import math

from amaranth import Cat, ClockDomain, ClockSignal, Module, Mux, Signal, Value, signed
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.acquisition.adc_port import delayed
from tauscope.hdl.acquisition.top import pin_signature
from tauscope.model.instrument.sampling import Sampling

# Out through the FPGA's pin, along the wires and back in.
_ROUND_TRIP = 5e-9


def model_clock(sampling: Sampling) -> float:
    """The core's clock, or what a doubled clock and the core's are both divided from."""
    return 2 * sampling.timer_rate if sampling.doubled else sampling.clock


class PinModel(wiring.Component):
    """The ADC of `sampling`. It leaves `pins.sync` to be driven from outside.

    `codes` are the analog inputs, in ADC steps; they are taken at the end of a cycle in which
    `sampled` is high, which is the cycle that begins with the sampling edge. The model's clock
    is `model_clock`. With an external ADC clock, it makes that by dividing its own by
    `clock_ratio`. `conversion_time` is the AD7606's.
    """

    def __init__(
        self, sampling: Sampling, *, clock_ratio: int | None = None, conversion_time: float = 4e-6
    ) -> None:
        self._sampling, self._conversion_time = sampling, conversion_time
        self._clock_ratio = clock_ratio or round(model_clock(sampling) / sampling.timer_rate)
        adc = sampling.adc
        super().__init__(
            {
                "pins": In(pin_signature(sampling)),
                "codes": In(data.ArrayLayout(signed(adc.bits), adc.inputs)),
                "sampled": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        chips = {"parallel": self._parallel, "pmod-ad1": self._ad7476a, "ad7606": self._ad7606}
        if self._sampling.port != "replay":
            chips[self._sampling.port](m)
        return m

    def _words(self, offset_binary: bool) -> list[Value]:
        adc = self._sampling.adc
        half_scale = int(offset_binary) << (adc.wire_bits - 1)
        scaled = [code * (1 << (adc.wire_bits - adc.bits)) + half_scale for code in self.codes]
        return [word[: adc.wire_bits] for word in scaled]

    def _parallel(self, m: Module) -> None:
        sampling, table = self._sampling, self._sampling.adc.table
        if sampling.adc.external_clock:
            clock, phase = self.pins.clock_in, Signal(range(self._clock_ratio))
            m.d.sync += [
                phase.eq(Mux(phase == self._clock_ratio - 1, 0, phase + 1)),
                clock.eq(phase < self._clock_ratio // 2),
            ]
        else:
            clock = self.pins.clock
        m.d.comb += self.sampled.eq(_rises(m, clock))

        words = self._words(table.number_format == "offset-binary")
        stage = Cat(word[::-1] if table.bit_order == "reversed" else word for word in words)
        for _ in range(sampling.adc.latency):
            following = Signal.like(stage, name="stage")
            with m.If(self.sampled):
                m.d.sync += following.eq(stage)
            stage = following
        bus = _loaded(m, self.sampled, stage)
        if sampling.multiplexed:
            bus = Mux(clock, bus[: len(bus) // 2], bus[len(bus) // 2 :])
        if sampling.adc.is_parallel:
            delay, spread = sampling.adc.data_delay, sampling.adc.data_spread
            # A register on a clock divided from this one looks as this model's cycle begins.
            looks = [0.0] if sampling.has_own_clock else [0.5, 1.0]
            seen = [self._settling(m, bus, delay - spread, delay + spread, at) for at in looks]
            bus = Mux(_in_first_half(m), *seen) if len(seen) > 1 else seen[0]
        m.d.comb += self.pins.data.eq(bus)

    def _ad7476a(self, m: Module) -> None:
        """CS falling shows the first of four zeros, and each falling clock edge the next bit."""
        pins = self.pins
        m.d.comb += self.sampled.eq(_rises(m, ~pins.cs_n))
        shifts = _rises(m, ~pins.sclk) & ~pins.cs_n
        for line, word in zip(pins.data, self._words(offset_binary=True), strict=True):
            bit = _shifted_out(m, self.sampled, word, 16, shifts) | pins.cs_n
            m.d.comb += line.eq(self._settling(m, bit, 10e-9, 40e-9 + _ROUND_TRIP))

    def _ad7606(self, m: Module) -> None:
        """CS falling shows the first bit, and each rising clock edge the next.

        The results replace the old ones as BUSY falls, which spoils a read that is under way.
        It converts only after a rise of RESET, which also ends a conversion.
        """
        pins, cycles = self.pins, self._cycles(self._conversion_time)
        was_reset, left = Signal(), Signal(range(cycles + 1))
        held = Signal(data.ArrayLayout(16, 8))
        results, spoilt = Signal.like(held), Signal()
        m.d.comb += [
            self.sampled.eq(_rises(m, pins.convst) & was_reset & ~pins.reset & (left == 0)),
            pins.busy.eq(left != 0),
        ]
        m.d.sync += spoilt.eq(spoilt & ~pins.cs_n)
        with m.If(self.sampled):
            m.d.sync += [left.eq(cycles), held.eq(Cat(self._words(offset_binary=False)))]
        with m.Elif(left != 0):
            m.d.sync += left.eq(left - 1)
        with m.If(left == 1):
            m.d.sync += [results.eq(held), spoilt.eq(~pins.cs_n)]
        with m.If(_rises(m, pins.reset)):
            m.d.sync += [was_reset.eq(1), left.eq(0), results.eq(0)]

        selected, shifts = _rises(m, ~pins.cs_n), _rises(m, pins.sclk) & ~pins.cs_n
        for index, line in enumerate(pins.data):
            frame = Cat(results[(4 * index + place) % 8] for place in reversed(range(8)))
            bit = _shifted_out(m, selected, frame, 128, shifts) | pins.cs_n | spoilt
            m.d.comb += line.eq(self._settling(m, bit, 7e-9, 27e-9 + _ROUND_TRIP))

    def _cycles(self, seconds: float, less: float = 0.0) -> int:
        rate = self._sampling.timer_rate * self._clock_ratio
        return max(0, math.ceil(seconds * rate - less))

    def _settling(
        self, m: Module, ideal: Value, hold: float, access: float, at: float = 1.0
    ) -> Value:
        """What a register finds `at` this part of a cycle, behind an output with these delays."""
        early = delayed(m, ideal, self._cycles(hold, at))
        late = delayed(m, ideal, self._cycles(access, at))
        noise = Signal(7, init=1)
        m.d.sync += noise.eq(Cat(noise[6] ^ noise[5], noise))
        return Mux(early == late, late, noise.replicate(len(ideal))[: len(ideal)])


def _rises(m: Module, level: Value) -> Value:
    return level & ~delayed(m, level, 1)


def _in_first_half(m: Module) -> Value:
    """The clock's level, from registers, so that no simulator races it against an edge."""
    m.domains.halfway = halfway = ClockDomain(local=True, clk_edge="neg", reset_less=True)
    rose, fell = Signal(reset_less=True), Signal()
    m.d.comb += halfway.clk.eq(ClockSignal())
    m.d.sync += rose.eq(~rose)
    m.d.halfway += fell.eq(rose)
    return rose ^ fell


def _loaded(m: Module, load: Value, value: Value) -> Value:
    """A register that shows its new value in the very cycle of the edge that loads it."""
    held = Signal(len(value))
    now = Mux(load, value, held)
    m.d.sync += held.eq(now)
    return now


def _shifted_out(m: Module, load: Value, word: Value, bits: int, shift: Value) -> Value:
    held, now = Signal(bits), Signal(bits)
    m.d.comb += now.eq(Mux(load, word, Mux(shift, Cat(1, held), held)))
    m.d.sync += held.eq(now)
    return now[-1]
