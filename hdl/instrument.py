"""The whole instrument, from ADC pins to UART pins. Boards and the virtual board both hold this."""

from collections.abc import Mapping
from functools import reduce
from math import ceil
from operator import or_
from typing import Any

from amaranth import Cat, Module, Mux, ResetInserter, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.acquisition.top import Acquisition, pin_signature, settings_layout
from tauscope.hdl.cores import AnyCore, make_core
from tauscope.hdl.link.packer import Packer
from tauscope.hdl.link.registers import Registers
from tauscope.hdl.link.top import Link
from tauscope.hdl.pipeline import register
from tauscope.hdl.sample_memory import SampleMemory
from tauscope.hdl.watchdog import Watchdog
from tauscope.hdl.window.top import WindowCore
from tauscope.hdl.workload import AnyFolding
from tauscope.model.instrument.compact import NO_LIMIT
from tauscope.model.instrument.cores import CoreShape, port_shape
from tauscope.model.instrument.protocol import (
    BAUD,
    COMPACT,
    PERIOD_COUNT_BITS,
    SESSION_BITS,
    SHOT_BITS_STEP,
    TIMING_REGISTERS,
    WATCHDOG_SECONDS,
    WATCHED,
    WITH_TOTALS,
    Feature,
    Mode,
    Space,
    Trouble,
    float_to_word,
    least_memory_samples,
    least_version,
    shape_features,
    shape_registers,
)
from tauscope.model.instrument.sampling import Sampling
from tauscope.model.window.shape import WindowShape
from tauscope.model.words import MAX_BLOCK

# Clocks that an access to the registers or the samples is given. A halt settles within them.
_ACCESS_CLOCKS = 10


class Instrument(wiring.Component):
    """Acquisition, core, sample memory and serial link, all on one clock of `sampling.clock` Hz.

    That clock must be at least four times `baud`. A doubled sampling also needs `fast_clock`, at
    twice that. `memory_samples` sizes the memory for replay and snapshots; on an iCE40 up to 16384
    go into SPRAM. `running` is high in any mode but stopped.

    The core is a bank or a window. A window's gate is the first samples of a period, so the
    `offset` register places it; the memory then holds gates, and nothing of the rest. With
    `compact`, a window's blocks can also leave as compact frames.

    Every write stops the instrument and empties the core, so no block can mix two sets of taps
    or two settings. So does the watchdog, if the host has armed it and then falls silent.
    docs/protocol.md is the host's view.
    """

    def __init__(
        self,
        shape: CoreShape,
        folding: AnyFolding,
        sampling: Sampling,
        *,
        memory_samples: int | None = None,
        baud: float = BAUD,
        compact: bool = True,
    ) -> None:
        if folding.shape != shape:
            raise ValueError("the folding was made for a core of another shape")
        if folding.beat > 1 and sampling.port != "replay":
            raise ValueError("an ADC gives one sample a beat")
        self.shape, self.folding, self.sampling, self.baud = shape, folding, sampling, baud
        self.ports, self.compact = port_shape(shape), compact and isinstance(shape, WindowShape)
        self.memory_samples = memory_samples or least_memory_samples(shape)
        super().__init__(
            {
                "rx": In(1, init=1),
                "tx": Out(1, init=1),
                "fast_clock": In(1),
                "running": Out(1),
                "pins": Out(pin_signature(sampling)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.acquisition = acquisition = Acquisition(self.sampling, self.ports.channels)
        m.submodules.core = core = make_core(self.folding)
        m.submodules.memory = memory = SampleMemory(
            self.ports, self.memory_samples, self.folding.beat
        )
        m.submodules.registers = registers = self._registers()
        ports: dict[Space, Any] = {Space.REGISTERS: registers, Space.SAMPLES: memory}
        if self.sampling.adc.transmit:
            ports[Space.TRANSMIT] = acquisition.transmit
        addresses = [core.taps.payload.address, *(port.address for port in ports.values())]
        m.submodules.link = link = Link(
            self.sampling.clock / self.baud, max(map(len, addresses)), core.results.p.shape()
        )
        wiring.connect(m, wiring.flipped(self.pins), acquisition.pins)
        m.d.comb += acquisition.fast_clock.eq(self.fast_clock)
        m.d.comb += [link.rx.eq(self.rx), self.tx.eq(link.tx)]
        m.d.comb += [address.eq(link.bus.address) for address in addresses]
        _decode(m, link, core, ports)

        controls, status = registers.controls, registers.status
        if self.compact and isinstance(core, WindowCore):
            _pack(m, core, link, controls.mode, controls.session)
        else:
            wiring.connect(m, core.results, link.results)
        m.submodules.watchdog = watchdog = Watchdog(ceil(WATCHDOG_SECONDS * self.sampling.clock))
        m.d.comb += [
            watchdog.armed.eq((controls.mode & WATCHED).any()),
            watchdog.heard.eq(link.bus.heard),
        ]
        mode = controls.mode[: max(Mode).bit_length()]
        active = register(m, mode != Mode.STOPPED, reset=True)
        replaying = register(m, mode == Mode.REPLAY, reset=True)
        recording = register(m, mode == Mode.SNAPSHOT, reset=True)
        m.d.sync += [
            self.running.eq(active),
            acquisition.enable.eq(active),
            registers.stop.eq(link.bus.halt | memory.full | watchdog.expired),
            # The watchdog can stop a run in mid-frame, and the link would wait for the rest.
            core.restart.eq((~active | recording) & ~link.sending),
        ]
        with m.If(core.restart):
            m.d.sync += core.send_totals.eq((controls.mode & WITH_TOTALS).any())
        m.d.comb += [acquisition.settings[name].eq(controls[name]) for name in TIMING_REGISTERS]

        live, played, samples = acquisition.samples, memory.played, core.samples
        admitted, settled = _skip_periods(m, acquisition, active, controls.settle, status.periods)
        m.d.sync += samples.valid.eq(Mux(replaying, played.valid, admitted))
        sample = Mux(replaying, played.payload.as_value(), live.payload.as_value())
        m.d.comb += samples.payload.eq(register(m, sample))

        watching = register(m, settled & ~replaying, reset=True)
        m.d.sync += [
            core.slip.eq(acquisition.slip & watching),
            core.fault.eq(acquisition.fault & watching),
            status.troubles.eq(
                status.troubles
                | Mux(core.slip, Trouble.SLIP, 0)
                | Mux(core.fault, Trouble.FAULT, 0)
                | Mux(watchdog.expired, Trouble.SILENCE, 0)
            ),
        ]
        with m.If(active & ~self.running):
            m.d.sync += status.troubles.eq(0)
        m.d.comb += [
            link.running.eq(active),
            core.live.eq(1),
            core.block_length.eq(controls.block),
            memory.last.eq(controls.last_sample),
            memory.play.eq(replaying),
            memory.period.eq(register(m, acquisition.period, reset=True)),
            memory.record.eq(recording),
            memory.recorded.valid.eq(samples.valid),
            memory.recorded.payload.eq(samples.payload),
        ]
        return m

    def _registers(self) -> Registers:
        sampling = self.sampling
        features = shape_features(self.shape) | Feature.TOTALS * self.folding.totals
        features |= Feature.WATCHDOG | Feature.TRANSMIT * bool(sampling.adc.transmit)
        features |= Feature.COMPACT * self.compact
        highest_mode = SHOT_BITS_STEP * NO_LIMIT if self.compact else WATCHED
        constants = {
            "window_samples": 0,
            **shape_registers(self.shape, sampling.adc.channels),
            "version": least_version(features),
            "features": features,
            "adc": sampling.adc.fingerprint,
            "period": float_to_word(sampling.period),
            "period_ticks": sampling.period_ticks,
            "memory_samples": self.memory_samples,
        }
        settings = settings_layout(sampling, self.ports.channels)
        widths = {name: field.width for name, field in settings} | {
            "periods": PERIOD_COUNT_BITS,
            "troubles": len(Trouble),
            "session": SESSION_BITS,
            "block": MAX_BLOCK.bit_length(),
            "settle": PERIOD_COUNT_BITS,
            "last_sample": (self.memory_samples - 1).bit_length(),
            "mode": highest_mode.bit_length(),
        }
        return Registers(constants, widths)


def _pack(m: Module, core: WindowCore, link: Link, mode: Value, session: Value) -> None:
    """Joins the core's results to the link, through a packer in the runs that ask for it."""
    packer, packing, results = Packer(core.folding.shape), Signal(), core.results
    m.submodules.packer = ResetInserter(register(m, core.restart | ~packing))(packer)
    with m.If(core.restart):
        m.d.sync += packing.eq((mode & COMPACT).any())
        m.d.sync += packer.shot_bits.eq(mode[SHOT_BITS_STEP.bit_length() - 1 :])
    wiring.connect(m, core.kept, packer.kept)
    wiring.connect(m, packer.tokens, link.packed)
    m.d.comb += [
        packer.session.eq(session),
        packer.results.payload.eq(results.payload),
        packer.results.valid.eq(results.valid),
        link.results.payload.eq(results.payload),
        link.results.valid.eq(results.valid & ~packing),
        results.ready.eq(link.results.ready | packer.results.ready),
    ]


def _decode(m: Module, link: Link, core: AnyCore, ports: Mapping[Space, Any]) -> None:
    """Joins the link's bus to the taps, and to `ports` that answer in a fixed time.

    Any other space reads as 0.
    """
    bus, taps = link.bus, core.taps
    in_space = {space: register(m, bus.space == space, reset=True) for space in Space}
    steps, waiting = Signal(_ACCESS_CLOCKS), Signal()
    act = steps[_ACCESS_CLOCKS // 2]
    words = {space: port.read_data for space, port in ports.items()} | {Space.TAPS: core.tap_value}
    m.d.sync += [
        steps.eq(Cat(bus.valid & ~register(m, bus.valid, reset=True), steps)),
        waiting.eq(steps[-1] | waiting & taps.valid),
        bus.ready.eq(waiting & ~taps.valid),
        taps.valid.eq(act & in_space[Space.TAPS] | taps.valid & ~taps.ready),
        bus.read_data.eq(reduce(or_, (Mux(in_space[space], words[space], 0) for space in words))),
    ]
    m.d.comb += [taps.payload.data.eq(bus.write_data), taps.payload.write.eq(bus.write)]
    for space, port in ports.items():
        m.d.sync += port.write.eq(act & bus.write & in_space[space])
        m.d.comb += port.write_data.eq(bus.write_data)


def _skip_periods(
    m: Module, acquisition: Acquisition, active: Value, skipped: Value, periods: Value
) -> tuple[Value, Value]:
    """Counts `periods`, and leaves out the ADC's first `skipped`.

    Returns whether the ADC's present sample is wanted, and whether that time is over.
    """
    samples, begun, settled = acquisition.samples, Signal(), Signal()
    # What the ADC still delivers from an earlier run ends before this run's first period.
    opens = samples.valid & samples.payload.first & begun
    due = register(m, periods == skipped)
    m.d.sync += [
        begun.eq(active & (begun | acquisition.period)),
        settled.eq(active & (settled | opens & due)),
        periods.eq(Mux(active, periods + register(m, opens), 0)),
    ]
    return samples.valid & settled | opens & due, settled
