"""From the ADC, trigger and sync pins to whole periods of samples."""

from amaranth import (
    Cat,
    ClockDomain,
    ClockSignal,
    DomainRenamer,
    Module,
    Mux,
    ResetSignal,
    Signal,
    Value,
)
from amaranth.build import Platform
from amaranth.lib import cdc, data, fifo, stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.acquisition.adc_port import AdcPort
from tauscope.hdl.acquisition.gate_crossing import GateCrossing
from tauscope.hdl.acquisition.parallel_adc import ParallelPort
from tauscope.hdl.acquisition.period_timer import PeriodTimer
from tauscope.hdl.acquisition.serial_adcs import Ad7606Port, PmodAd1Port
from tauscope.hdl.acquisition.transmitter import PORT, Transmitter
from tauscope.hdl.pipeline import register
from tauscope.hdl.ports import pair_layout
from tauscope.model.instrument.sampling import Sampling
from tauscope.model.instrument.transmit import LEAD_TICKS
from tauscope.model.setup.transmit import TransmitTable

_PORTS: dict[str, type[AdcPort]] = {
    "parallel": ParallelPort,
    "pmod-ad1": PmodAd1Port,
    "ad7606": Ad7606Port,
}

# Cycles over which an external ADC clock is counted.
RATE_WINDOW = 1 << 15


def pin_signature(sampling: Sampling) -> wiring.Signature:
    members = {"trigger": Out(1), "sync": In(1)}
    if port := _PORTS.get(sampling.port):
        members |= port.pin_members(sampling)
    if sampling.adc.external_clock:
        members["clock_in"] = In(1)
    if table := sampling.adc.transmit:
        members |= {f"transmit_{pin}": Out(1, init=high) for pin, high in table.idle_high.items()}
    return wiring.Signature(members)


def settings_layout(sampling: Sampling, kept: int | None = None) -> data.StructLayout:
    """The fields of `model.sampling.TimingWords`, as wide as this sampling needs them."""
    tick, channel = range(sampling.period_ticks), range(max(2, kept or sampling.adc.channels))
    return data.StructLayout(
        {"external": 1, "offset": tick, "trigger_ticks": tick}
        | {"gate_start": channel, "gate_end": channel}
    )


class Acquisition(wiring.Component):
    """The period timer, an ADC port, the gate and, if the setup has one, the transmitter.

    `samples` carries one channel a beat and only whole periods, with `first` on channel 0: the
    sample taken `settings.offset` ticks after the edge on the trigger or sync pin. Channels from
    `gate_start` up to `gate_end`, around the period's end if need be, are zero. With `kept`, only
    that many channels of each period come. A doubled sampling needs that, and its `fast_clock`.

    While `enable` is low only the ADC's clock runs; `settings` may change only then. After it
    rises, the first trigger belongs to the first period of `samples`. What `transmit` has loaded
    is sent with each trigger.

    `period` pulses once a period, even with no ADC. `slip` pulses when the external sync moves
    or is missing, and `fault` when the ADC does not answer or its external clock is off.
    """

    def __init__(self, sampling: Sampling, kept: int | None = None) -> None:
        self.sampling, self._kept = sampling, kept or sampling.adc.channels
        parts = pair_layout(sampling.adc.bits, sampling.adc.parts == 2).members
        sample = data.StructLayout({"first": 1, **parts})
        super().__init__(
            {
                "pins": Out(pin_signature(sampling)),
                "fast_clock": In(1),
                "enable": In(1),
                "settings": In(settings_layout(sampling, kept)),
                "samples": Out(stream.Signature(sample, always_ready=True)),
                "period": Out(1),
                "slip": Out(1),
                "fault": Out(1),
            }
            | ({"transmit": In(PORT)} if sampling.adc.transmit else {})
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        sampling, adc = self.sampling, self.sampling.adc
        domain = "adc" if sampling.has_own_clock else "sync"
        if sampling.has_own_clock:
            self._add_adc_domain(m)

        timer = PeriodTimer(adc.conversions, sampling.divider, LEAD_TICKS if adc.transmit else 0)
        m.submodules.timer = DomainRenamer(domain)(timer)
        if sampling.has_own_clock:
            # The settings need no synchroniser: they are still by the time this one has passed.
            m.submodules.enable = cdc.FFSynchronizer(self.enable, timer.enable, o_domain=domain)
        else:
            m.d.comb += timer.enable.eq(self.enable)
        for name in ("external", "offset", "trigger_ticks"):
            m.d.comb += getattr(timer, name).eq(self.settings[name])
        self._join(m, domain, self.pins.trigger, timer.trigger)
        self._join(m, domain, timer.sync, self.pins.sync)
        m.d.comb += [
            self.period.eq(_pulse_in_sync(m, timer.first, domain)),
            self.slip.eq(_pulse_in_sync(m, timer.slip, domain)),
        ]
        off_rate = Signal()
        if adc.transmit:
            self._add_transmitter(m, adc.transmit, domain, timer.fire, off_rate)
        if sampling.port == "replay":
            return m

        port = _PORTS[sampling.port](sampling)
        m.submodules.port = DomainRenamer(domain)(port)
        m.d.comb += [port.start.eq(timer.start), port.first.eq(timer.first)]
        m.d.comb += port.forget.eq(~timer.enable)
        for name, member in port.pin_members(sampling).items():
            inner, pin = getattr(port.pins, name), getattr(self.pins, name)
            if name == "clock" and sampling.doubled:
                m.d.comb += pin.eq(inner)
            elif member.flow == Out:
                self._join(m, domain, pin, inner)
            elif sampling.reads_on_falling_edge:
                m.d.comb += inner.eq(self._on_falling_edge(m, domain, pin))
            else:
                self._join(m, domain, inner, pin)

        valid, conversion = port.valid, Cat(port.marked, port.words)
        if adc.external_clock:
            m.submodules.crossing = crossing = fifo.AsyncFIFOBuffered(
                width=len(conversion), depth=17, w_domain="adc", r_domain="sync"
            )
            m.d.comb += [crossing.w_en.eq(valid), crossing.w_data.eq(conversion)]
            m.d.comb += crossing.r_en.eq(1)
            valid, conversion = crossing.r_rdy, crossing.r_data
            self._watch_rate(m, valid, off_rate)
        elif sampling.doubled:
            m.submodules.crossing = gates = GateCrossing(len(conversion) - 1, self._kept)
            m.d.comb += Cat(gates.marked, gates.word).eq(conversion)
            valid, conversion = gates.valid, Cat(gates.first, gates.sample)
        else:
            m.d.comb += self.fault.eq(port.fault)
        self._frame(m, *self._by_channel(m, valid, conversion[0], conversion[1:]))
        return m

    def _add_adc_domain(self, m: Module) -> None:
        """A doubled clock has no time for a reset. It never stops, so the low `enable` serves."""
        doubled = self.sampling.doubled
        m.domains.adc = domain = ClockDomain(local=True, reset_less=doubled)
        m.d.comb += domain.clk.eq(self.fast_clock if doubled else self.pins.clock_in)
        if not doubled:
            m.submodules.adc_reset = cdc.ResetSynchronizer(ResetSignal(), domain="adc")

    def _add_transmitter(
        self, m: Module, table: TransmitTable, domain: str, fire: Value, off_rate: Value
    ) -> None:
        m.submodules.transmitter = transmitter = Transmitter(table, domain)
        wiring.connect(m, wiring.flipped(self.transmit), transmitter.port)
        m.d.comb += transmitter.enable.eq(self.enable & ~off_rate)
        # A replay runs with no trigger, and must not switch a pulser on.
        m.d.comb += transmitter.triggered.eq(register(m, self.settings.trigger_ticks != 0))
        # An external clock can stop, and a register at the pin would then keep a switch on.
        # The pins have none in that case, so the tick that it would take is spent here.
        can_stop = self.sampling.adc.external_clock
        if can_stop:
            later = Signal(name="fire_later")
            m.d[domain] += later.eq(fire)
            fire = later
        m.d.comb += transmitter.fire.eq(fire)
        for name, level in zip(table.idle_high, transmitter.levels, strict=True):
            pin = getattr(self.pins, f"transmit_{name}")
            if can_stop:
                m.d.comb += pin.eq(level)
            else:
                self._join(m, domain, pin, level)

    def _join(self, m: Module, domain: str, target: Signal, source: Value) -> None:
        """Across a pin: through a register, unless the board's I/O cell is that register."""
        if not self.sampling.io_cells:
            pad = Signal.like(target, name=f"{target.name}_pad", reset_less=True)
            m.d[domain] += pad.eq(source)
            source = pad
        m.d.comb += target.eq(source)

    def _on_falling_edge(self, m: Module, domain: str, pin: Signal) -> Value:
        """nextpnr takes an ECP5's I/O register to be on the rising edge, so it could not time the
        half cycle to the next one. A second register on the falling edge puts that in the fabric.
        """
        m.domains.falling = falling = ClockDomain(local=True, clk_edge="neg", reset_less=True)
        taken, held, passed = (Signal(len(pin), reset_less=True, name="bus") for _ in range(3))
        m.d.comb += falling.clk.eq(ClockSignal(domain))
        self._join(m, "falling", taken, pin)
        m.d.falling += held.eq(taken)
        m.d[domain] += passed.eq(held)
        return passed

    def _watch_rate(self, m: Module, converted: Value, wrong: Signal) -> None:
        """A clock other than the setup's would scale every delay, so it is a fault."""
        expected = RATE_WINDOW * self.sampling.timer_rate / self.sampling.clock
        slack = 3 + 2e-4 * expected
        cycles, ends = Signal(range(RATE_WINDOW)), Signal()
        count = Signal(range(RATE_WINDOW + 1))
        enough, too_many, warm = Signal(), Signal(), Signal()
        m.d.sync += [
            Cat(cycles, ends).eq(cycles + 1),
            count.eq(count + converted),
            enough.eq(enough | (count == max(0, round(expected - slack)))),
            too_many.eq(too_many | (count == round(expected + slack))),
            self.fault.eq(wrong & (self.period | ends)),
        ]
        with m.If(ends):
            m.d.sync += [count.eq(0), enough.eq(0), too_many.eq(0), warm.eq(1)]
            m.d.sync += wrong.eq(warm & (too_many | ~enough))

    def _by_channel(
        self, m: Module, valid: Value, first: Value, words: Value
    ) -> tuple[Value, Value, Value]:
        """Turns conversions of several channels into one channel a cycle."""
        adc = self.sampling.adc
        width = adc.parts * adc.bits
        pending = Signal(len(words) // width)
        queue, marked = Signal(len(words), reset_less=True), Signal()
        m.d.sync += [
            pending.eq(Mux(valid, -1, pending[1:])),
            queue.eq(Mux(valid, words, queue[width:]) if len(pending) > 1 else words),
            marked.eq(valid & first),
        ]
        return pending[0], marked, queue[:width]

    def _frame(self, m: Module, valid: Value, first: Value, sample: Value) -> None:
        """After a slip, the open period is filled up, and the next waits for its mark."""
        channels = self._kept
        start, end = self.settings.gate_start, self.settings.gate_end
        channel, inside = Signal(range(channels)), Signal()
        taken, opens, gated = Signal(), Signal(), Signal()
        held, wraps = Signal.like(sample, reset_less=True), register(m, start > end)
        m.d.sync += [taken.eq(0), opens.eq(~inside), held.eq(sample)]
        with m.If(~self.enable):
            m.d.sync += [inside.eq(0), channel.eq(0), gated.eq(wraps)]
        with m.Elif(valid & (first | inside)):
            last = channel == channels - 1
            m.d.sync += [
                taken.eq(1),
                inside.eq(~last),
                channel.eq(Mux(last, 0, channel + 1)),
                gated.eq((gated | (channel == start)) & (channel != end)),
            ]
        payload = self.samples.payload
        m.d.sync += [
            self.samples.valid.eq(taken),
            payload.first.eq(opens),
            Cat(payload.real, payload.imag).eq(Mux(gated, 0, held)),
        ]


def _pulse_in_sync(m: Module, pulse: Value, domain: str) -> Value:
    if domain == "sync":
        return pulse
    synchronizer = cdc.PulseSynchronizer(i_domain=domain, o_domain="sync")
    m.submodules += synchronizer
    m.d.comb += synchronizer.i.eq(pulse)
    return synchronizer.o
