"""Registers in the I/O cells, which give every pin the same delay in every build."""

from typing import Any

from amaranth import ClockSignal, Const, Instance, Module, Signal, Value
from amaranth.build import Attrs
from amaranth.lib import io

_ICE40_REGISTERED_INPUT = Const(0b0000_00, 6)
_ICE40_OUTPUT_ON_BOTH_EDGES = Const(0b0100_01, 6)


def pin_attributes(family: str, is_output: bool, idle_high: bool | None = None) -> Attrs:
    """Inputs are pulled up, so that a missing serial ADC shows as a fault and no pin floats.

    An output with an idle level is pulled that way, as far as the chip can.
    """
    up = bool(idle_high) or not is_output
    if family == "ice40":
        return Attrs(IO_STANDARD="SB_LVCMOS", **({"PULLUP": 1} if up else {}))
    pull = {"PULLMODE": "UP" if up else "DOWN"} if up or idle_high is not None else {}
    drive = {"DRIVE": "8", "SLEWRATE": "FAST"} if is_output else {}
    return Attrs(IO_TYPE="LVCMOS33", **pull, **drive)


def output_cell(family: str, port: Any, level: Signal, domain: str) -> Module:
    """From configuration until the first clock, the pin never shows another level than its `init`.

    An iCE40 leaves it undriven until then, and an ECP5 drives its register's first state.
    """
    m = Module()
    if family == "ecp5" and level.init:
        m.submodules.buffer = plain = io.Buffer("o", port)
        m.submodules.register = Instance(
            "OFS1P3BX", i_SCLK=ClockSignal(domain), i_SP=1, i_PD=0, i_D=level, o_Q=plain.o
        )
    else:
        m.submodules.buffer = buffer = io.FFBuffer("o", port, o_domain=domain)
        m.d.comb += buffer.o.eq(level)
    return m


def ice40_clock_cell(port: Any, domain: str) -> Instance:
    """The domain's clock on a pin, as late as any other registered output."""
    return Instance(
        "SB_IO",
        *(("p", *attribute) for attribute in port.io.metadata[0].attrs.items()),
        p_PIN_TYPE=_ICE40_OUTPUT_ON_BOTH_EDGES,
        io_PACKAGE_PIN=port.io[0],
        i_OUTPUT_CLK=ClockSignal(domain),
        i_D_OUT_0=Const(1),
        i_D_OUT_1=Const(0),
    )


def input_cells(
    family: str, port: Any, taken: Value, domain: str, *, falling: bool, clock_from_pin: bool
) -> Module:
    """`taken` is what the pins showed at the last rising or `falling` edge."""
    m = Module()
    clock = ClockSignal(domain)
    if family == "ice40":
        for bit, output in enumerate(taken):
            m.submodules[f"bit{bit}"] = Instance(
                "SB_IO",
                *(("p", *attribute) for attribute in port.io.metadata[bit].attrs.items()),
                ("o", "D_IN_1" if falling else "D_IN_0", output),
                p_PIN_TYPE=_ICE40_REGISTERED_INPUT,
                io_PACKAGE_PIN=port.io[bit],
                i_INPUT_CLK=clock,
            )
        return m
    m.submodules.buffer = buffer = io.Buffer("i", port)
    for bit, (level, output) in enumerate(zip(buffer.i, taken, strict=True)):
        if clock_from_pin:
            # The clock tree is slower than the way from a data pin to its register. This delay
            # makes up for that, so that the pin is read as the edge reaches the chip.
            early, level = level, Signal(name="delayed")
            m.submodules[f"delay{bit}"] = Instance(
                "DELAYG", p_DEL_MODE="SCLK_ZEROHOLD", i_A=early, o_Z=level
            )
        m.submodules[f"bit{bit}"] = Instance(
            "TRELLIS_FF",
            a_syn_useioff=1,
            a_ioff_dir="input",
            p_CLKMUX="INV" if falling else "CLK",
            p_CEMUX="1",
            p_GSR="DISABLED",
            i_CLK=clock,
            i_LSR=0,
            i_DI=level,
            o_Q=output,
        )
    return m
