"""A UART for 8 data bits, no parity and one stop bit, from any clock of 4 × baud or more."""

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

MIN_CLOCKS_PER_BIT = 4
# The share of the baud rate that a divider may be off by; the rest of the margin is the host's.
_RATE_TOLERANCE = 0.001


def _phase_step(clocks_per_bit: float) -> tuple[int, int]:
    """The width and the step of the narrowest phase accumulator that wraps once a bit."""
    if clocks_per_bit < MIN_CLOCKS_PER_BIT:
        raise ValueError(f"a UART needs {MIN_CLOCKS_PER_BIT} clocks a bit, not {clocks_per_bit:g}")
    width = 2
    while True:
        step = round((1 << width) / clocks_per_bit)
        if abs(step * clocks_per_bit / (1 << width) - 1) <= _RATE_TOLERANCE:
            return width, step
        width += 1


class UartReceiver(wiring.Component):
    """Samples each bit in its middle and gives a byte for one clock. Baud rates ±2 % off work.

    It looks for the next start bit from the middle of the stop bit on, so a fast sender needs no
    gap between bytes. A byte with no stop bit is left out. `payload` holds for a bit time more.
    """

    line: In(1, init=1)  # type: ignore[valid-type]
    received: Out(stream.Signature(8, always_ready=True))  # type: ignore[valid-type]

    def __init__(self, clocks_per_bit: float) -> None:
        self._width, self._step = _phase_step(clocks_per_bit)
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        line, bit = Signal(init=1), Signal(init=1)
        m.submodules.synchronizer = FFSynchronizer(self.line, line, init=1)
        m.d.sync += bit.eq(line)

        busy = Signal()
        position = Signal(range(10))
        # With a reset beside its load, Yosys can break an iCE40's carry chain at every bit.
        phase = Signal(self._width + 1, reset_less=True)
        middle = phase[-1]
        # The edge lies half a clock before it is seen, and the wrap comes half a clock late.
        first_phase = (1 << (self._width - 1)) + self._step
        data = self.received.payload

        m.d.sync += self.received.valid.eq(0)
        with m.If(~busy):
            m.d.sync += [phase.eq(first_phase), position.eq(0), busy.eq(bit & ~line)]
        with m.Else():
            m.d.sync += phase.eq(phase[:-1] + self._step)
            with m.If(middle):
                m.d.sync += position.eq(position + 1)
                with m.If(position == 0):
                    m.d.sync += busy.eq(~bit)
                with m.Elif(position == 9):
                    m.d.sync += self.received.valid.eq(bit)
                    # The next start bit may begin in this very clock.
                    m.d.sync += [phase.eq(first_phase), position.eq(0), busy.eq(bit & ~line)]
                with m.Else():
                    m.d.sync += data.eq(Cat(data[1:], bit))
        return m


class UartTransmitter(wiring.Component):
    """Sends bytes with no gap between them while they are offered."""

    bytes: In(stream.Signature(8))  # type: ignore[valid-type]
    line: Out(1, init=1)  # type: ignore[valid-type]

    def __init__(self, clocks_per_bit: float) -> None:
        self._width, self._step = _phase_step(clocks_per_bit)
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        phase = Signal(self._width + 1)
        m.d.sync += phase.eq(phase[:-1] + self._step)

        # Start bit, data and stop bit. The byte is out when only zeros are left.
        bits = Signal(10)
        empty = Signal(init=1)
        m.d.comb += self.bytes.ready.eq(empty & ~phase[-1])
        with m.If(phase[-1]):
            m.d.sync += [self.line.eq(bits[0] | empty), bits.eq(bits[1:]), empty.eq(bits[1:] == 0)]
        with m.Elif(empty & self.bytes.valid):
            m.d.sync += [bits.eq(Cat(0, self.bytes.payload, 1)), empty.eq(0)]
        return m
