"""The host's side of an instrument: set it up, start it, and keep its blocks coming."""

import random
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from math import ceil, inf

import numpy as np

from tauscope.host.sources.board.block_frames import plain_decoder, summed_shots
from tauscope.host.sources.board.build_check import design_for_board
from tauscope.host.sources.board.connection import Connection
from tauscope.host.sources.readings import Reading
from tauscope.model.designs import AnyDesign
from tauscope.model.errors import ToolError
from tauscope.model.instrument.compact import CompactDecoder, CompactForm, live_form
from tauscope.model.instrument.converters import plan_adc
from tauscope.model.instrument.cores import core_of, port_shape
from tauscope.model.instrument.protocol import (
    ADDRESS,
    FIRST_VERSION,
    REGISTERS,
    SESSION_BITS,
    TIMING_REGISTERS,
    VERSION,
    WATCHED,
    WITH_TOTALS,
    Feature,
    Mode,
    Space,
    Trouble,
    block_bytes,
    word_to_float,
)
from tauscope.model.instrument.sampling import timing_words
from tauscope.model.instrument.transmit import CODE_ADDRESS, ENABLE_ADDRESS, transmit_words
from tauscope.model.notices import Notice, notice
from tauscope.model.window.design import WindowDesign
from tauscope.model.window.shape import WindowShape
from tauscope.model.words import SEQUENCE_BITS, Packet

# Seconds with no block before the board is asked whether it is still running.
_CHECK_AFTER = 0.25
# Seconds, beyond three periods, with no sample from the ADC.
_ADC_PATIENCE = 5.0
_START_TRIES = 5
_DAMAGED_IN_A_ROW = 200


def settling_periods(design: AnyDesign) -> int:
    """The trigger starts with a run, so its first periods lack the echoes of earlier pulses."""
    return ceil(design.front_end.span) + 2


class Driver:
    """Raises InputError if the board was built for another setup.

    `design` is then the design in use, which differs from the one given if the board's clock
    cannot make the setup's period exactly; `notes` holds what the user should know of that.
    `core` is the model of the loaded core. It has the sums of d[n] if the board can send them.
    With a window, a row of ADC codes holds a period's gate only, and short blocks come in compact
    frames if the board `is_compact`. Only live single shots can then lose low bits.

    A board that `is_virtual` is slower than real time, so its ADC is never taken for silent.
    A board's watchdog is armed for its live runs if the connection has a heartbeat.
    """

    def __init__(self, connection: Connection, design: AnyDesign, is_virtual: bool = False) -> None:
        self._link = connection
        version = int(connection.read(Space.REGISTERS, ADDRESS["version"], 1)[0])
        if not FIRST_VERSION <= version <= VERSION:
            raise ToolError(
                f"{connection.name} speaks protocol version {version}, and this tauscope speaks "
                f"{FIRST_VERSION} to {VERSION}; run `tauscope build --program` again"
            )
        registers = self._registers()
        self.design, self.notes = design_for_board(design, registers)
        self._totals = bool(registers["features"] & Feature.TOTALS)
        self.core = core_of(self.design, self._totals)
        self.ports = port_shape(self.core.shape)
        self.memory_samples = registers["memory_samples"]
        self._fixed = {
            name: value
            for name, value in registers.items()
            if name not in ("periods", "troubles") and not REGISTERS[ADDRESS[name]].writable
        }
        self._period, ticks = word_to_float(registers["period"]), registers["period_ticks"]
        self.timing = timing_words(self.design.setup, ticks / self._period, ticks)
        if isinstance(self.design, WindowDesign):
            # The board takes a gate from its sample 0 on, so that is moved to the gate's place.
            place = round(self.design.first_sample * ticks / registers["channels"])
            self.timing = replace(self.timing, offset=(self.timing.offset + place) % ticks)
        words = connection.read(Space.TRANSMIT, 0, ENABLE_ADDRESS + 1).tolist()
        wiring = words[0], words[ENABLE_ADDRESS]
        self._transmit = transmit_words(self.design.setup, ticks / self._period, *wiring)
        self._has_watchdog = bool(registers["features"] & Feature.WATCHDOG)
        self.is_compact = bool(registers["features"] & Feature.COMPACT)
        self.settle = settling_periods(self.design)
        self._external_clock = plan_adc(design.setup).external_clock
        self._adc_patience = inf if is_virtual else _ADC_PATIENCE + 3 * self._period
        self._session = 0
        self._loaded: np.ndarray | None = None
        connection.block_bytes = block_bytes(self.core)

    @property
    def live_notices(self) -> tuple[Notice, ...]:
        """Where the board's timer departs from the setup, and if nothing would stop its pulser."""
        advice = (*self.timing.warnings, *self._transmit.warnings)
        is_unwatched = bool(self.design.setup.transmit) and not self._has_watchdog
        timer = (notice("board-timer", text=text) for text in advice)
        return (*timer, *[notice("no-watchdog")] * is_unwatched)

    def use(self, design: AnyDesign) -> None:
        """Other taps of the same shape, from the next run on."""
        core = core_of(design, self._totals)
        if core.shape != self.core.shape:
            raise ValueError("the board's core has another shape")
        self.design, self.core, self._session = design, core, 0

    def measure(self, block: int) -> Iterator[Reading]:
        """Blocks of `block` periods from the ADC, without end."""
        design, form = self.design, None
        if self.is_compact and isinstance(design, WindowDesign):
            form = live_form(design, block)
        return self._readings(Mode.MEASURE, self._live_controls(), block, form)

    def replay(self, codes: np.ndarray, block: int) -> Iterator[Reading]:
        """Blocks from ADC codes of (periods, channels), looped from the board's memory."""
        if not 2 <= codes.size <= self.memory_samples:
            raise ValueError(f"the memory holds 2 to {self.memory_samples} samples")
        parts = np.array(codes, complex if self.ports.complex_input else float, order="C").view(
            float
        )
        shape, form = self.core.shape, None
        if self.is_compact and isinstance(shape, WindowShape):
            form = CompactForm.exact(shape, block)
        controls, memory = {"last_sample": codes.size - 1}, parts.ravel().astype(np.int64)
        return self._readings(Mode.REPLAY, controls, block, form, memory)

    def snapshot(self, periods: int) -> tuple[np.ndarray, Trouble]:
        """Consecutive ADC codes as (periods, channels), and what went wrong while they came."""
        shape = self.ports
        samples = periods * shape.channels
        if not 2 <= samples <= self.memory_samples:
            raise ValueError(f"the memory holds 2 to {self.memory_samples} samples")
        self._loaded, mode_word = None, self._mode_word(Mode.SNAPSHOT)
        for _ in range(_START_TRIES):
            self._start(mode_word, self._live_controls() | {"last_sample": samples - 1})
            watch = _AdcWatch(self._link, self._adc_patience)
            while (state := self._registers())["mode"] == mode_word:
                watch.check(state["periods"])
                self._link.listen()
            if state["troubles"] & Trouble.SILENCE:
                continue  # the memory is not full
            words = self._link.read(Space.SAMPLES, 0, samples * (1 + shape.complex_input))
            if self._registers()["session"] == self._session:
                parts = words.astype(np.uint32).view(np.int32).astype(float)
                codes = parts.view(complex) if shape.complex_input else parts
                return codes.reshape(periods, shape.channels), Trouble(state["troubles"])
        raise self._keeps_resetting()

    def stop(self) -> None:
        """Stops the trigger and the blocks."""
        self._link.write(Space.REGISTERS, ADDRESS["mode"], [Mode.STOPPED])

    def _mode_word(self, mode: Mode) -> int:
        # A replay has no trigger, so there is nothing to guard.
        is_watched = self._has_watchdog and self._link.has_heartbeat and mode != Mode.REPLAY
        return mode | WITH_TOTALS * self._totals | WATCHED * is_watched

    def _live_controls(self) -> dict[str, int]:
        timing = {name: getattr(self.timing, name) for name in TIMING_REGISTERS}
        return timing | {"settle": self.settle}

    def _readings(
        self,
        mode: Mode,
        controls: Mapping[str, int],
        block: int,
        form: CompactForm | None,
        memory: np.ndarray | None = None,
    ) -> Iterator[Reading]:
        notes = standing = self.live_notices if mode == Mode.MEASURE else ()
        mode_word = self._mode_word(mode) + (form.mode if form else 0)
        sent = form.block if form else block
        # Replay keeps the ADC's time, so it too stands still with no external clock.
        needs_adc = mode != Mode.REPLAY or self._external_clock
        barren_starts = 0
        while barren_starts < 4 * _START_TRIES:
            self._start(mode_word, {**controls, "block": sent}, memory)
            barren_starts += 1
            session, expected = self._session, 0
            decode = CompactDecoder(form, session) if form else plain_decoder(self.core, session)
            results = self._results(mode_word, decode, needs_adc)
            for result in results if sent == block else summed_shots(results, block):
                yield Reading(result, (result.sequence - expected) % (1 << SEQUENCE_BITS), notes)
                expected, notes, barren_starts = result.sequence + 1, standing, 0
            was_silent = self._registers()["troubles"] & Trouble.SILENCE
            notes = (notice("watchdog" if was_silent else "board-reset"), *standing)
        raise self._keeps_resetting()

    def _results(
        self, mode_word: int, decode: Callable[[bytes], Packet | None], needs_adc: bool
    ) -> Iterator[Packet]:
        """Ends when the board turns out to have stopped."""
        link = self._link
        watch = _AdcWatch(link, self._adc_patience)
        heard, damaged = link.clock(), link.damaged
        while True:
            if link.blocks:
                if result := decode(link.blocks.popleft()):
                    yield result
                    watch = _AdcWatch(link, self._adc_patience)
                    heard, damaged = link.clock(), link.damaged
            elif link.damaged - damaged > _DAMAGED_IN_A_ROW:
                raise ToolError(
                    f"{link.name}: every block arrives damaged; check the USB cable, and that no "
                    "other program reads the port"
                )
            elif link.clock() - heard > _CHECK_AFTER:
                state = self._registers()
                if (state["session"], state["mode"]) != (self._session, mode_word):
                    return
                if needs_adc:
                    watch.check(state["periods"])
                heard = link.clock()
            else:
                link.listen()

    def _start(
        self, mode_word: int, controls: Mapping[str, int], memory: np.ndarray | None = None
    ) -> None:
        """The session is written first and checked last, so a reset anywhere between shows."""
        link = self._link
        wanted = {each.name: controls.get(each.name, 0) for each in REGISTERS if each.writable}
        for _ in range(_START_TRIES):
            wrong = self._load(memory)
            wanted["session"] = self._session
            # Writing the session again could hide a reset.
            settings = [name for name in wanted if name != "session"]
            link.write(Space.REGISTERS, ADDRESS[settings[0]], [wanted[name] for name in settings])
            state = self._registers()
            if changed := [name for name in self._fixed if state[name] != self._fixed[name]]:
                raise ToolError(
                    f"{link.name}: the board now holds another bitstream (`{changed[0]}` has "
                    "changed); start again"
                )
            wrong += [f"register `{name}`" for name in wanted if state[name] != wanted[name]]
            if not wrong:
                if self._external_clock:
                    time.sleep(min(2 * self._period, 1))  # the stop has to reach the ADC's clock
                link.write(Space.REGISTERS, ADDRESS["mode"], [mode_word])
                return
            self._session = 0
        raise ToolError(
            f"{link.name}: {wrong[0]} did not read back as written; check the board's power, and "
            "that `tauscope build` met timing"
        )

    def _load(self, memory: np.ndarray | None) -> list[str]:
        """Loads what the board does not hold yet; returns what read back wrong."""
        wrong = []
        if not self._session or self._registers()["session"] != self._session:
            self._session, self._loaded = (
                random.randrange(1, 1 << SESSION_BITS),
                None,
            )
            self._link.write(Space.REGISTERS, ADDRESS["session"], [self._session])
            wrong += self._store(Space.TAPS, np.array(self.core.tap_words))
            if self._transmit.settings:
                self._link.write(Space.TRANSMIT, CODE_ADDRESS, self._transmit.code)
                wrong += self._store(Space.TRANSMIT, np.array(self._transmit.settings))
        if memory is not None and (
            self._loaded is None or not np.array_equal(memory, self._loaded)
        ):
            wrong += self._store(Space.SAMPLES, memory)
            self._loaded = memory
        return wrong

    def _store(self, space: Space, words: np.ndarray) -> list[str]:
        self._link.write(space, 0, words)
        differing = np.flatnonzero(self._link.read(space, 0, len(words)) != words % (1 << 32))
        return [f"word {address} of the {space.name.lower()}" for address in differing[:1]]

    def _registers(self) -> dict[str, int]:
        words = self._link.read(Space.REGISTERS, 0, len(REGISTERS))
        return dict(zip(ADDRESS, words.tolist(), strict=True))

    def _keeps_resetting(self) -> ToolError:
        return ToolError(f"{self._link.name}: the board keeps resetting; check its power supply")


class _AdcWatch:
    """Fails once the board's count of periods has stood still for too long."""

    def __init__(self, link: Connection, patience: float) -> None:
        self._link, self._patience = link, patience
        self._count, self._since = -1, 0.0

    def check(self, count: int) -> None:
        now = self._link.clock()
        if count != self._count:
            self._count, self._since = count, now
        elif now - self._since > self._patience:
            raise ToolError(
                f"{self._link.name}: the board runs, but no samples reach it; "
                "check the ADC module and its clock"
            )
