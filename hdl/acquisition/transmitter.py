"""A burst or a binary code on three pins, and an enable pin, for a pulser or an H-bridge."""

from enum import Enum
from typing import Any

from amaranth import Cat, DomainRenamer, Module, Mux, ResetInserter, Signal, Value
from amaranth.lib import cdc, data, memory, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.pipeline import Delayed, register
from tauscope.model.instrument.protocol import WORD_BYTES
from tauscope.model.instrument.transmit import (
    CHIPS_A_WORD,
    CODE_ADDRESS,
    ENABLE_ADDRESS,
    PHASE_BITS,
    SETTINGS,
    enable_word,
    wiring_word,
)
from tauscope.model.setup.transmit import MAX_CHIPS, PINS, TransmitTable

# The address holds for a clock before `write`, and its word can be read two clocks after it.
PORT = wiring.Signature(
    {
        "address": Out(range(2 * CODE_ADDRESS)),
        "write": Out(1),
        "write_data": Out(8 * WORD_BYTES),
        "read_data": In(8 * WORD_BYTES),
    }
)
_CODE_LATENCY = 2  # the word from the RAM, then its bit


class Drive(Enum):
    NONE = 0
    POSITIVE = 1
    NEGATIVE = 2
    DAMPING = 3


class Interlock(wiring.Component):
    """Whatever is `wanted`, one bit of `conducting` is set at most, in the order of `PINS`.

    Each change clears them all for `dead_ticks`, and for one tick at least.
    """

    wanted: In(Drive)  # type: ignore[valid-type]
    dead_ticks: In(SETTINGS["dead_ticks"])  # type: ignore[valid-type]
    conducting: Out(len(PINS))  # type: ignore[valid-type]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        held = Signal(Drive)
        waited = Signal(len(self.dead_ticks))
        over = Signal()
        steady = self.wanted == held
        free = steady & (over | (waited == self.dead_ticks))
        m.d.sync += [
            held.eq(self.wanted),
            waited.eq(Mux(steady, waited + 1, 1)),
            over.eq(free),
            # A multiplexer here would become a reset, which is slower on an iCE40.
            self.conducting.eq(Cat(held == each for each in list(Drive)[1:]) & free.replicate(3)),
        ]
        return m


class Burst(wiring.Component):
    """After `fire`, the chips' half cycles and then the damping. A `fire` meanwhile is ignored.

    Half cycles last two ticks or more. `inverted` is the bit of the code at `chip`, two ticks on.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "settings": In(data.StructLayout(SETTINGS)),
                "fire": In(1),
                "chip": Out(range(MAX_CHIPS)),
                "inverted": In(1),
                "wanted": Out(Drive),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        settings, sending, damping = self.settings, Signal(), Signal()
        phase, turns = Signal(PHASE_BITS, reset_less=True), Signal(reset_less=True)
        half = Signal(SETTINGS["last_half"], reset_less=True)
        chip_ends = register(m, half == settings.last_half)
        code_ends = register(m, self.chip == settings.last_chip)
        is_damped = register(m, settings.damping_ticks != 0)
        # Starting from half a step rounds each edge to the nearest tick.
        starts = self.fire & ~sending & ~damping
        counts = Signal()
        m.d.comb += counts.eq(starts | sending)
        # `turns` is read only after `counts`. As a bit of the sum, and not the bare carry, its
        # register sits in an iCE40's carry chain.
        total = phase + Cat(settings.step, ~counts)
        m.d.sync += phase.eq(Mux(counts, total, settings.step >> 1))
        m.d.sync += turns.eq(total[PHASE_BITS])
        with m.If(~sending):
            m.d.sync += [sending.eq(starts), half.eq(0), self.chip.eq(0)]
        with m.Elif(turns):
            m.d.sync += [half.eq(Mux(chip_ends, 0, half + 1)), self.chip.eq(self.chip + chip_ends)]
            with m.If(chip_ends & code_ends):
                m.d.sync += [sending.eq(0), damping.eq(is_damped)]

        damped = Signal(SETTINGS["damping_ticks"], reset_less=True)
        m.d.sync += damped.eq(Mux(damping, damped + 1, 2))
        with m.If(register(m, damping & (damped == settings.damping_ticks))):
            m.d.sync += damping.eq(0)

        sends, damps, second = Delayed(m, Cat(sending, damping, half[0]), reset=True)[_CODE_LATENCY]
        sign = Mux(second ^ self.inverted, Drive.NEGATIVE, Drive.POSITIVE)
        m.d.sync += self.wanted.eq(Mux(sends, sign, Mux(damps, Drive.DAMPING, Drive.NONE)))
        return m


class Transmitter(wiring.Component):
    """Sends what `port` has loaded at each `fire`, while `enable` and `triggered` are high.

    `levels` are the pins of the table's `idle_high`. An enable pin is active for as long as a burst
    may be sent. `fire` and the switches' pins are in `domain`; the rest is in `sync`. The first
    half cycle begins `LEAD_TICKS` after `fire`, and conducts after its dead time.

    The pins are idle in reset and until `armed` is written. A write idles them before it takes
    effect, and until `enable` has been low. tests/transmit_proofs.py proves these.
    """

    def __init__(self, table: TransmitTable, domain: str = "sync") -> None:
        self._table, self._domain = table, domain
        self.idle = Cat(table.idle_high.values())
        strobes = {name: In(1) for name in ("enable", "triggered", "fire")}
        super().__init__({"port": In(PORT), **strobes, "levels": Out(len(self.idle))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        settings, written = self._registers(m)
        disturbed = Signal()
        permitted, wanted = Signal(), self.enable & self.triggered & settings.armed
        m.d.sync += [
            disturbed.eq(self.port.write | disturbed & self.enable),
            permitted.eq(wanted & ~disturbed & ~self.port.write),
        ]
        running = permitted
        if self._domain != "sync":
            running = Signal(name="running")
            m.submodules.running = cdc.FFSynchronizer(permitted, running, o_domain=self._domain)

        burst, interlock = Burst(), Interlock()
        for name, part in (("burst", burst), ("interlock", interlock)):
            m.submodules[name] = DomainRenamer(self._domain)(ResetInserter(~running)(part))
        m.d.comb += [
            burst.settings.eq(settings),
            burst.fire.eq(self.fire),
            burst.inverted.eq(self._code(m, platform, written, burst.chip)),
            interlock.wanted.eq(burst.wanted),
            interlock.dead_ticks.eq(settings.dead_ticks),
            # This gate needs no edge of `domain`, whose clock may have stopped.
            self.levels.eq(Mux(permitted, Cat(interlock.conducting, 1), 0) ^ self.idle),
        ]
        return m

    def _registers(self, m: Module) -> tuple[Any, Value]:
        """Returns the settings, and the strobe that writes a word of the code."""
        port, settings = self.port, Signal(data.StructLayout(SETTINGS), name="loaded")
        word = Mux(register(m, port.address == 0), wiring_word(self._table), 0)
        word |= Mux(register(m, port.address == ENABLE_ADDRESS), enable_word(self._table), 0)
        for address, name in enumerate(SETTINGS, 1):
            chosen = register(m, port.address == address)
            word |= Mux(chosen, settings[name], 0)
            with m.If(register(m, chosen & port.write, reset=True)):
                m.d.sync += settings[name].eq(port.write_data)
        m.d.comb += port.read_data.eq(register(m, word))
        return settings, register(m, port.write & port.address[-1], reset=True)

    def _code(self, m: Module, platform: Any, written: Value, chip: Value) -> Value:
        # An ECP5's block RAM is too slow without its output register.
        in_luts = getattr(platform, "family", None) == "ecp5"
        m.submodules.code = code = memory.Memory(
            shape=CHIPS_A_WORD,
            depth=CODE_ADDRESS,
            init=[],
            attrs={"no_rw_check": 1} | ({"ram_style": "distributed"} if in_luts else {}),
        )
        writer, reader = code.write_port(), code.read_port(domain=self._domain)
        place, inverted = Signal(range(CHIPS_A_WORD), reset_less=True), Signal(reset_less=True)
        m.d.comb += [
            writer.en.eq(written),
            writer.addr.eq(self.port.address),
            writer.data.eq(self.port.write_data),
            reader.addr.eq(chip[len(place) :]),
        ]
        m.d[self._domain] += [place.eq(chip), inverted.eq(reader.data.bit_select(place, 1))]
        return inverted
