"""A whole chip's Verilog on the virtual board, wired by the pin table as a user would wire it."""

from unittest.mock import patch

from amaranth import ClockSignal, Instance, Module, Signal
from amaranth.lib.wiring import Out
from link_bench import Bench

from tauscope.boards.top import make_platform
from tauscope.hdl.instrument import Instrument
from tauscope.sim import virtual_board
from tauscope.sim.tools import compile_cpp, to_verilog


def ball_of(platform, resource, *parts):
    """Of one of the board's own resources, and whether it is active low."""
    found = platform.lookup(resource)
    for part in parts:
        (found,) = (each for each in found.ios if each.name == part)
    return found.ios[0].names[0], found.ios[0].invert


class _Chip(Instrument):
    """The module `chip`, whose ports are `pin_` and a ball, where the virtual board has its own."""

    def __init__(self, plan):
        super().__init__(plan.folding.shape, plan.folding, plan.sampling)
        self._board = plan.board

    def elaborate(self, platform):
        m, board, platform = Module(), self._board, make_platform(self._board)
        lamp, (led, is_inverted) = Signal(), ball_of(platform, *board.led)
        m.d.comb += self.running.eq(lamp ^ is_inverted)
        oscillator = self.fast_clock if self.sampling.doubled else ClockSignal()
        wires = [
            ("i", ball_of(platform, platform.default_clk)[0], oscillator),
            ("i", ball_of(platform, "uart", "rx")[0], self.rx),
            ("o", ball_of(platform, "uart", "tx")[0], self.tx),
            ("o", led, lamp),
        ]
        if self.sampling.port == "replay":
            m.d.comb += self.pins.sync.eq(self.rx)  # not in use, and Verilator takes no constant
        for name, pins in board.wiring(self.sampling).items():
            flow = "o" if self.pins.signature.members[name].flow == Out else "i"
            for pin, level in zip(pins, getattr(self.pins, name), strict=True):
                wires.append((flow, platform.connectors[pin.connector].mapping[pin.number], level))
        m.submodules += Instance("chip", *((flow, f"pin_{at}", wire) for flow, at, wire in wires))
        return m


def chip_bench(design, plan, verilog):
    """The chip has been configured, and has left its power-on reset."""
    # Optimising this much C++ any further would take longer than running it.
    tools = {
        "to_verilog": lambda top: verilog + to_verilog(top),
        "compile_cpp": lambda folder, flags: compile_cpp(folder, [*flags, "-Og"]),
    }
    with patch.multiple(virtual_board, **tools):
        board = virtual_board.VirtualBoard(_Chip(plan))
    board.run(2000)
    return Bench(design, board)
