"""What all ADC ports have in common."""

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.pipeline import Delayed
from tauscope.model.instrument.sampling import Sampling


def delayed(m: Module, value: Value, ticks: int) -> Value:
    """For control signals: the registers are reset."""
    return Delayed(m, value, reset=True)[ticks]


class AdcPort(wiring.Component):
    """Runs one conversion for each `start`.

    The edge on which the ADC samples leaves `pins` one tick after `start`, and every pin has one
    more register outside the port. Later, `valid` marks the conversion's words, in two's
    complement, with `marked` as `first` was at its start. `fault` pulses when the ADC did not
    answer as its data sheet says. `forget` clears the marks of samples still inside the ADC.
    """

    def __init__(self, sampling: Sampling) -> None:
        self.sampling = sampling
        adc = sampling.adc
        super().__init__(
            {
                "pins": Out(wiring.Signature(self.pin_members(sampling))),
                "forget": In(1),
                "start": In(1),
                "first": In(1),
                "valid": Out(1),
                "marked": Out(1),
                "words": Out(data.ArrayLayout(signed(adc.bits), adc.inputs)),
                "fault": Out(1),
            }
        )

    @staticmethod
    def pin_members(sampling: Sampling) -> dict[str, wiring.Member]:
        raise NotImplementedError

    def top_bits(self, word: Value, offset_binary: bool) -> Value:
        bits = self.sampling.adc.bits
        return word[-bits:] ^ (int(offset_binary) << (bits - 1))


class Sequencer:
    """Times the steps of one conversion.

    It drops a start that comes less than `length` ticks after the last, as one can when the sync
    slips: an ADC may see a long cycle, but never a short one.
    """

    def __init__(self, m: Module, port: AdcPort) -> None:
        self._m, self._length = m, port.sampling.divider
        self._step = Signal(range(self._length), name="step")
        self._idle = Signal(init=1, name="idle")
        self.begins = Signal(name="begins")
        self.first = Signal(name="first_held")
        m.d.comb += self.begins.eq(port.start & self._idle)
        m.d.sync += self._step.eq(Mux(self._idle, 0, self._step + 1))
        with m.If(self.begins):
            m.d.sync += [self._idle.eq(0), self.first.eq(port.first)]
        with m.Elif(self._step == self._length - 2):
            m.d.sync += self._idle.eq(1)

    def after(self, ticks: int, condition: Value | int = 1) -> Value:
        """A pulse this long after `begins`. `condition` is read before the next conversion."""
        m = self._m
        if ticks == 1:
            return delayed(m, self.begins, 1) & condition
        counted = min(ticks, self._length)
        pulse = ~self._idle & (self._step == counted - 2) & condition
        return delayed(m, pulse, 1 + ticks - counted)
