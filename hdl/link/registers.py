"""The registers of model/instrument/protocol.py."""

from collections.abc import Mapping
from functools import reduce
from operator import or_

from amaranth import Const, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tauscope.model.instrument.protocol import ADDRESS, REGISTERS, WORD_BYTES


class Registers(wiring.Component):
    """`constants` gives the values of the fixed registers, and `widths` the bits of the others.

    `address` must hold for a clock before `write`. Its word is on `read_data` two clocks after
    it; unused addresses read as 0. `stop` clears `mode`.
    """

    def __init__(self, constants: Mapping[str, int], widths: Mapping[str, int]) -> None:
        if sorted([*constants, *widths]) != sorted(ADDRESS):
            raise ValueError("every register needs either a value or a width")
        if not all(0 <= value < 1 << 8 * WORD_BYTES for value in constants.values()):
            raise ValueError("a constant does not fit in a register")
        self._constants = constants
        writable = {register.name for register in REGISTERS if register.writable}
        self._controls = {name: widths[name] for name in widths if name in writable}
        self._status = {name: widths[name] for name in widths if name not in writable}
        super().__init__(
            {
                "address": In(range(len(REGISTERS))),
                "write": In(1),
                "write_data": In(8 * WORD_BYTES),
                "read_data": Out(8 * WORD_BYTES),
                "stop": In(1),
                "controls": Out(data.StructLayout(self._controls)),
                "status": In(data.StructLayout(self._status)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        constant = Signal.like(self.read_data, name="constant", reset_less=True)
        variable = Signal.like(self.read_data, name="variable", reset_less=True)
        # A truth table for each bit is two LUTs deep, where a switch came out six deep.
        for bit in range(len(constant)):
            ones = [ADDRESS[name] for name, value in self._constants.items() if value >> bit & 1]
            table = Const(sum(1 << address for address in ones), 1 << len(self.address))
            m.d.sync += constant[bit].eq(table.bit_select(self.address, 1))

        choices = []
        for name in [*self._controls, *self._status]:
            chosen = Signal(name=f"{name}_chosen", reset_less=True)
            m.d.sync += chosen.eq(self.address == ADDRESS[name])
            if name in self._status:
                choices.append(Mux(chosen, self.status[name], 0))
                continue
            choices.append(Mux(chosen, self.controls[name], 0))
            written = Signal(name=f"{name}_written")
            m.d.sync += written.eq(chosen & self.write)
            with m.If(written):
                m.d.sync += self.controls[name].eq(self.write_data)
        with m.If(self.stop):
            m.d.sync += self.controls.mode.eq(0)
        m.d.sync += variable.eq(reduce(or_, choices))
        m.d.comb += self.read_data.eq(constant | variable)
        return m
