"""The instrument and its ADC's pin model, compiled by Verilator into a library of this process."""

import ctypes
from importlib.resources import files
from pathlib import Path

import numpy as np
from amaranth import Cat, ClockDomain, DomainRenamer, Module, ResetSignal, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.core.folding import Budget
from tauscope.hdl.instrument import Instrument
from tauscope.hdl.link.uart import MIN_CLOCKS_PER_BIT
from tauscope.hdl.workload import Workload
from tauscope.model.instrument.cores import CoreShape, tap_count
from tauscope.model.instrument.protocol import least_memory_samples
from tauscope.model.instrument.sampling import simulated_sampling
from tauscope.model.setup import Setup
from tauscope.model.window.shape import WindowShape
from tauscope.sim.adc_models import PinModel, model_clock
from tauscope.sim.cache import cached_folder
from tauscope.sim.tools import (
    compile_cpp,
    to_verilog,
    toolchain,
    verilate,
    verilator_runtime,
    without_zeroing,
)

# More multipliers save few clocks, beside those that the link takes, and cost time on each.
_CHIP = Budget(multipliers=16, multiplier_bits=32, rams=1 << 30)
_MEMORY_SAMPLES = 1 << 13
_VERILATOR = ("--no-timing", "-O3", "--flatten", "--x-assign", "fast", "--top-module", "top")
_OUTPUTS = ("trigger", "transmit_")
_INT, _POINTER = ctypes.c_int64, ctypes.c_void_p
_FUNCTIONS = {
    "board_new": (_POINTER, _INT, _INT, _INT),
    "board_delete": (None, _POINTER),
    "board_reset": (None, _POINTER),
    "board_set_bit_time": (None, _POINTER, ctypes.c_double),
    "board_delay_sync": (None, _POINTER, _INT),
    "board_cue": (None, _POINTER, _POINTER, _INT, _INT, _INT, _INT, _INT),
    "board_send": (None, _POINTER, ctypes.c_char_p, _INT),
    "board_outputs": (_INT, _POINTER),
    "board_idle_clocks": (_INT, _POINTER),
    "board_run": (_INT, _POINTER, _INT, ctypes.c_char_p),
}


def virtual_instrument(setup: Setup, shape: CoreShape) -> Instrument:
    """The instrument that is quickest to simulate.

    Only cycles matter in a simulation, so its clock is as slow as the folding and the ADC allow,
    and its baud rate as fast as that clock allows.
    """
    workload = Workload(shape, setup.sampler.channels, every_shot=True)
    sampling = simulated_sampling(setup, workload.least_cycles(_CHIP))
    # A window's long period has cycles to spare, and idle lanes would only cost time.
    is_window = isinstance(shape, WindowShape)
    folding = (
        workload.choose(sampling.period_cycles, _CHIP) if is_window else workload.fastest(_CHIP)
    )
    return Instrument(
        shape,
        folding,
        sampling,
        memory_samples=max(_MEMORY_SAMPLES, least_memory_samples(shape)),
        baud=sampling.clock / MIN_CLOCKS_PER_BIT,
    )


def _output_names(instrument: Instrument) -> list[str]:
    return [name for name in instrument.pins.signature.members if name.startswith(_OUTPUTS)]


class _Wired(wiring.Component):
    """An instrument with an ADC on its pins. `codes` has a C integer for each analog input."""

    def __init__(self, instrument: Instrument) -> None:
        self._instrument = instrument
        super().__init__(
            {
                "rx": In(1, init=1),
                "tx": Out(1),
                "running": Out(1),
                "trigger": Out(1),
                "outputs": Out(len(_output_names(instrument))),
                "sync_in": In(1),
                "codes": In(data.ArrayLayout(32, instrument.sampling.adc.inputs)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        instrument = self._instrument
        if instrument.sampling.doubled:
            m.domains.core = core = ClockDomain(local=True)
            phase = Signal(2, reset_less=True)
            m.d.sync += phase.eq(phase - 1)
            m.d.comb += [Cat(instrument.fast_clock, core.clk).eq(phase), core.rst.eq(ResetSignal())]
            m.submodules.instrument = DomainRenamer("core")(instrument)
        else:
            m.submodules.instrument = instrument
        m.d.comb += [
            instrument.rx.eq(self.rx),
            self.tx.eq(instrument.tx),
            self.running.eq(instrument.running),
            self.trigger.eq(instrument.pins.trigger),
            self.outputs.eq(Cat(getattr(instrument.pins, n) for n in _output_names(instrument))),
        ]
        if instrument.sampling.port == "replay":
            return m
        m.submodules.adc = adc = PinModel(instrument.sampling)
        for name, member in instrument.pins.signature.members.items():
            ours, theirs = getattr(instrument.pins, name), getattr(adc.pins, name)
            source = self.sync_in if name == "sync" else theirs
            m.d.comb += theirs.eq(ours) if member.flow == Out else ours.eq(source)
        m.d.comb += [code.eq(given) for code, given in zip(adc.codes, self.codes, strict=True)]
        return m


class VirtualBoard:
    """Any instrument whose pin registers are its own, with the ADC that it was built for.

    Time passes only in `run`. One thread at a time may use it.
    """

    def __init__(self, instrument: Instrument) -> None:
        self.instrument, sampling = instrument, instrument.sampling
        self.clocks_per_bit = model_clock(sampling) / instrument.baud
        self.tick_clocks = round(model_clock(sampling) / sampling.timer_rate)
        self._library = _compile(instrument)
        adc = sampling.adc
        self._board = self._library.board_new(
            sampling.divider * self.tick_clocks, adc.conversions, adc.inputs
        )
        self.set_host_baud(1.0)
        self.reset()

    def close(self) -> None:
        self._library.board_delete(self._board)

    def reset(self) -> None:
        self._library.board_reset(self._board)

    def set_host_baud(self, ratio: float) -> None:
        """The host's baud rate over the instrument's."""
        self._library.board_set_bit_time(self._board, self.clocks_per_bit / ratio)

    def delay_sync(self, clocks: int) -> None:
        """Makes the external sync source late, from its next pulse on."""
        self._library.board_delay_sync(self._board, clocks)

    def cue(self, codes: np.ndarray, settle: int, offset: int) -> None:
        """Puts ADC codes of (periods, channels) on the analog inputs, in a loop.

        In each run their first sample comes `offset` ticks after trigger number `settle`. Rows
        may be shorter than a period, as a window's gates are; the ADC clips for the rest of it.
        """
        kind = complex if self.instrument.shape.complex_input else float
        parts = np.array(codes, kind, order="C").view(float).astype(np.int32)
        adc = self.instrument.sampling.adc
        signal = (parts.ctypes.data, parts.size, max(1, parts.shape[1] // adc.inputs))
        rail = (1 << adc.bits - 1) - 1
        self._library.board_cue(self._board, *signal, rail, settle, offset * self.tick_clocks)

    def send(self, sent: bytes) -> None:
        self._library.board_send(self._board, sent, len(sent))

    def run(self, clocks: int) -> bytes:
        """Returns what the instrument sent in this time."""
        received = ctypes.create_string_buffer(clocks // 10 + 2)
        size = self._library.board_run(self._board, clocks, received)
        return received.raw[:size]

    @property
    def outputs(self) -> dict[str, int]:
        """The present levels of the trigger pin and of the transmitter's."""
        levels = self._library.board_outputs(self._board)
        return {name: levels >> bit & 1 for bit, name in enumerate(_output_names(self.instrument))}

    @property
    def is_idle(self) -> bool:
        """Whether nothing more will happen until the host sends something."""
        slowest_answer = 8 * tap_count(self.instrument.shape) + 1000 * self.clocks_per_bit
        return self._library.board_idle_clocks(self._board) > slowest_answer


def _compile(instrument: Instrument) -> ctypes.CDLL:
    verilog = to_verilog(_Wired(instrument))
    surroundings = files("tauscope.sim").joinpath("virtual_board.cpp").read_text()

    def build(folder: Path) -> None:
        (folder / "design.v").write_text(without_zeroing(verilog))
        model = folder / verilate(folder, [*_VERILATOR, "design.v"])
        model.write_text(model.read_text() + surroundings)
        compile_cpp(folder, [model, *verilator_runtime(), "-O2", "-shared", "-s", "-o", "board.so"])
        for path in folder.glob("Vtop*"):
            path.unlink()

    folder = cached_folder("virtual", [verilog, surroundings, *_VERILATOR, *toolchain()], build)
    library = ctypes.CDLL(str(folder / "board.so"))
    for name, (result, *arguments) in _FUNCTIONS.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library
