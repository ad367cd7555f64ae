"""The instrument on a board's pins."""

import importlib
from typing import Any

from amaranth import ClockDomain, Elaboratable, Module, Signal
from amaranth.build import Attrs, Pins, Resource
from amaranth.lib import io
from amaranth.lib.wiring import Out

from tauscope.boards.board import Board
from tauscope.boards.clocking import Clocking
from tauscope.boards.io_cells import ice40_clock_cell, input_cells, output_cell, pin_attributes
from tauscope.boards.plan import BuildPlan
from tauscope.hdl.instrument import Instrument


def make_platform(board: Board) -> Any:
    module, name = board.platform.split(":")
    return getattr(importlib.import_module(f"amaranth_boards.{module}"), name)()


class BoardTop(Elaboratable):
    def __init__(self, plan: BuildPlan) -> None:
        self._plan = plan

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        plan, board, sampling = self._plan, self._plan.board, self._plan.sampling
        m.submodules.clocking = clocking = Clocking(board.family, plan.pll)
        m.domains.sync = clocking.domain
        m.submodules.instrument = instrument = Instrument(
            plan.folding.shape,
            plan.folding,
            sampling,
            memory_samples=plan.memory_samples,
            compact=plan.compact,
        )

        uart = platform.request("uart", dir="-")
        led = platform.request(board.led[0], dir="-")
        m.submodules.rx = rx = io.Buffer("i", uart.rx)
        m.submodules.tx = tx = io.Buffer("o", uart.tx)
        m.submodules.led = lamp = io.Buffer(
            "o", getattr(led, *board.led[1:]) if board.led[1:] else led
        )
        m.d.comb += [instrument.rx.eq(rx.i), tx.o.eq(instrument.tx), lamp.o.eq(instrument.running)]

        m.d.comb += instrument.fast_clock.eq(clocking.fast_clock)
        self._connect(m, platform, instrument.pins, clocking.fast_clock)
        for number, ball in enumerate(board.held_high):
            # The weakest drive, as on some revisions a jumper or the ESP32 can pull against it.
            weak = Attrs(IO_TYPE="LVCMOS33", DRIVE="4", PULLMODE="UP")
            platform.add_resources([Resource("held_high", number, Pins(ball, dir="o"), weak)])
            high = io.Buffer("o", platform.request("held_high", number, dir="-"))
            m.submodules[f"held_high{number}"] = high
            m.d.comb += high.o.eq(1)
        return m

    def _connect(self, m: Module, platform: Any, signals: Any, fast_clock: Signal) -> None:
        """The acquisition's pins, with the registers that it leaves to the I/O cells."""
        board, sampling = self._plan.board, self._plan.sampling
        external, domain = sampling.adc.external_clock, "sync"
        if sampling.has_own_clock and sampling.io_cells:
            domain = "adc_pins"
            m.domains.adc_pins = adc_pins = ClockDomain(reset_less=True, local=True)
            m.d.comb += adc_pins.clk.eq(signals.clock_in if external else fast_clock)
        for name, pins in board.wiring(sampling).items():
            signal, transmits = getattr(signals, name), name.startswith("transmit_")
            is_output = signals.signature.members[name].flow == Out
            direction = "o" if is_output else "i"
            places = " ".join(f"{pin.connector[0]}_{pin.connector[1]}:{pin.number}" for pin in pins)
            attributes = pin_attributes(board.family, is_output, signal.init if transmits else None)
            platform.add_resources(
                [Resource(f"adc_{name}", 0, Pins(places, dir=direction), attributes)]
            )
            port = platform.request(f"adc_{name}", dir="-")
            if name == "clock_in":
                platform.add_clock_constraint(port.io, sampling.timer_rate)
            if name == "clock_in" or (transmits and external) or not sampling.io_cells:
                cell = io.Buffer(direction, port)
                m.d.comb += cell.o.eq(signal) if is_output else signal.eq(cell.i)
            elif name == "clock" and sampling.doubled:
                cell = ice40_clock_cell(port, domain)
            elif is_output:
                cell = output_cell(board.family, port, signal, domain)
            else:
                falling = name == "data" and sampling.reads_on_falling_edge
                cell = input_cells(
                    board.family, port, signal, domain, falling=falling, clock_from_pin=external
                )
            m.submodules[f"{name}_pins"] = cell
