"""The ports for the Pmod AD1 (two AD7476A) and for the AD7606 in its serial mode."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.acquisition.adc_port import AdcPort, Sequencer, delayed
from tauscope.model.instrument.sampling import Sampling


def _serial_pins(sampling: Sampling) -> dict[str, wiring.Member]:
    return {"cs_n": Out(1), "sclk": Out(1), "data": In(sampling.serial_lines)}


class _Frame:
    """One read, begun by `begin`: CS falls, and a clock that idles high runs.

    Each line is taken as the clock falls at the pin, the most significant bit first. `lines`
    holds the whole frame while `done` pulses.
    """

    def __init__(self, m: Module, port: AdcPort, begin: Signal) -> None:
        sampling, pins = port.sampling, port.pins
        half, bits = sampling.half_bit_ticks, sampling.serial_bits
        if not half:
            raise ValueError("the serial frame does not fit between two conversions")
        active, low = Signal(), Signal()
        wait, toggles = Signal(range(half)), Signal()
        count, last = Signal(range(bits)), Signal()
        m.d.comb += [pins.cs_n.eq(~active), pins.sclk.eq(~low), toggles.eq(wait == half - 1)]
        m.d.sync += [wait.eq(Mux(toggles | ~active, 0, wait + 1)), last.eq(count == bits - 1)]
        with m.If(~active):
            m.d.sync += [active.eq(begin), count.eq(0)]
        with m.Elif(toggles):
            m.d.sync += low.eq(~low)
            with m.If(low):
                m.d.sync += [count.eq(count + 1), active.eq(~last)]

        # The clock's register, the register at its pin, and the one at the data pin act together.
        falling = active & toggles & ~low
        read = delayed(m, falling, 2)
        self.lines = Signal(data.ArrayLayout(bits, len(pins.data)), reset_less=True)
        self.done = delayed(m, delayed(m, falling, 1) & last, 2)
        with m.If(read):
            m.d.sync += [
                line.eq(Cat(pin, line)) for line, pin in zip(self.lines, pins.data, strict=True)
            ]


class PmodAd1Port(AdcPort):
    """The AD7476A samples as CS falls, then sends four zeros and twelve bits of straight binary."""

    pin_members = staticmethod(_serial_pins)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        steps = Sequencer(m, self)
        frame = _Frame(m, self, steps.begins)
        # The next conversion may begin just before this one's last bit is in.
        m.d.comb += [self.valid.eq(frame.done), self.marked.eq(delayed(m, steps.first, 3))]
        for word, line in zip(self.words, frame.lines, strict=True):
            m.d.comb += word.eq(self.top_bits(line[:12], offset_binary=True))
        # The first zero can come too late for a fast clock, so only the other three count.
        m.d.sync += self.fault.eq(frame.done & Cat(line[12:15] for line in frame.lines).any())
        return m


class Ad7606Port(AdcPort):
    """The AD7606 samples as CONVST rises, and is read once BUSY falls, into the next conversion.

    It needs a RESET pulse after power-up, and its supply may come up after the FPGA's. So it gets
    one as `forget` falls, which is within the timer's silent period.
    """

    _CONVST_HIGH = 100e-9
    _RESET_HIGH = 100e-9  # twice the least; as long a wait follows it
    _LONGEST_CONVERSION = 4.5e-6  # 4.15 µs with oversampling off, and the way to the chip and back

    @staticmethod
    def pin_members(sampling: Sampling) -> dict[str, wiring.Member]:
        return {"convst": Out(1), "reset": Out(1), "busy": In(1), **_serial_pins(sampling)}

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        sampling, pins = self.sampling, self.pins
        steps = Sequencer(m, self)
        awake, waiting, read = self._wake(m), Signal(), Signal()
        with m.If(steps.begins):
            m.d.sync += [pins.convst.eq(awake), waiting.eq(awake)]
        with m.If(steps.after(sampling.ticks(self._CONVST_HIGH))):
            m.d.sync += pins.convst.eq(0)

        busy = delayed(m, pins.busy, 1)
        finished = delayed(m, busy, 1) & ~busy
        overdue = steps.after(sampling.ticks(self._LONGEST_CONVERSION) + 6)
        m.d.sync += [read.eq(waiting & (finished | overdue)), self.fault.eq(waiting & overdue)]
        first = Signal()
        with m.If(waiting & (finished | overdue)):
            m.d.sync += [waiting.eq(0), first.eq(steps.first)]
        with m.If(pins.reset):
            m.d.sync += waiting.eq(0)

        frame = _Frame(m, self, read)
        m.d.comb += [self.valid.eq(frame.done), self.marked.eq(first)]
        for index, word in enumerate(self.words):
            line, later = frame.lines[index // 4], sampling.serial_bits // 16 - 1 - index % 4
            m.d.comb += word.eq(self.top_bits(line.word_select(later, 16), offset_binary=False))
        return m

    def _wake(self, m: Module) -> Signal:
        """Sends the RESET pulse; returns whether the chip is ready to convert."""
        ticks = self.sampling.ticks(self._RESET_HIGH)
        waited, awake = Signal(range(2 * ticks + 1)), Signal()
        with m.If(self.forget):
            m.d.sync += waited.eq(0)
        with m.Elif(waited != 2 * ticks):
            m.d.sync += waited.eq(waited + 1)
        m.d.sync += [
            self.pins.reset.eq(~self.forget & (waited < ticks)),
            awake.eq(waited == 2 * ticks),
        ]
        return awake
