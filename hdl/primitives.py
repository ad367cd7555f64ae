"""A multiplier and a RAM with every register that a chip's own cells offer.

Each has a portable form, from which Yosys infers iCE40 cells with their registers. For the ECP5 it
does not use those registers, so there the cells are instantiated.
"""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, ClockSignal, Const, Instance, Module, Signal, Value, signed
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.core.folding import LUT_RAM_DEPTH
from tauscope.hdl.core.grids import LUT_ROM_DEPTH
from tauscope.hdl.pipeline import Delayed, register

# An iCE40 holds all four registers in the cell. With fewer, Yosys would pull the adder that
# follows into it, and it gets that wrong when the adder joins two products.
MULTIPLIER_LATENCY = 4
RAM_LATENCY = 2

_ECP5_OPERAND = 18
# A block RAM's width for each number of address bits.
_ECP5_RAM_WIDTHS = {9: 36, 10: 18, 11: 9, 12: 4, 13: 2, 14: 1}
_ECP5_RAM_PINS = 14


class Multiplier(wiring.Component):
    """`product` is a * b, four cycles later."""

    def __init__(self, a_bits: int, b_bits: int) -> None:
        super().__init__(
            {
                "a": In(signed(a_bits)),
                "b": In(signed(b_bits)),
                "product": Out(signed(a_bits + b_bits)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        if not _is_ecp5(platform) or max(len(self.a), len(self.b)) > _ECP5_OPERAND:
            product = register(m, self.a) * register(m, self.b)
            m.d.comb += self.product.eq(Delayed(m, product)[MULTIPLIER_LATENCY - 1])
            return m
        a = Signal(_ECP5_OPERAND)
        b = Signal(_ECP5_OPERAND)
        product = Signal(2 * _ECP5_OPERAND)
        m.d.comb += [
            a.eq(self.a),
            b.eq(self.b),
            self.product.eq(register(m, product[: len(self.product)])),
        ]
        stages = ("INPUTA", "INPUTB", "PIPELINE", "OUTPUT")
        m.submodules.cell = Instance(
            "MULT18X18D",
            *(("p", f"REG_{stage}_CLK", "CLK0") for stage in stages),
            *_pins("i", "A", a),
            *_pins("i", "B", b),
            *_pins("i", "C", Const(0, _ECP5_OPERAND)),
            *_pins("o", "P", product),
            i_CLK0=ClockSignal(),
            i_CE0=1,
            i_RST0=0,
            i_SIGNEDA=1,
            i_SIGNEDB=1,
            i_SOURCEA=0,
            i_SOURCEB=0,
        )
        return m


class Ram(wiring.Component):
    """One write port and one read port; `read_data` comes two cycles after its address.

    It starts as zeros. A word that is read in the cycle of its write is undefined. An ECP5
    holds up to `lut_depth` words in LUTs.
    """

    def __init__(self, width: int, depth: int, lut_depth: int = LUT_RAM_DEPTH) -> None:
        self._depth, self._lut_depth = max(2, depth), lut_depth
        super().__init__(
            {
                "write": In(1),
                "write_address": In(range(self._depth)),
                "write_data": In(width),
                "read_address": In(range(self._depth)),
                "read_data": Out(width),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        width = _ECP5_RAM_WIDTHS.get(max(9, len(self.read_address)))
        if _is_ecp5(platform) and self._depth > self._lut_depth and width:
            for start in range(0, len(self.read_data), width):
                self._ecp5_block(m, start, width)
            return m
        attributes: dict[str, Any] = {"no_rw_check": 1}
        if _is_ecp5(platform) and self._depth <= self._lut_depth:
            attributes["ram_style"] = "distributed"
        m.submodules.words = words = memory.Memory(
            shape=len(self.read_data), depth=1 << len(self.read_address), init=[], attrs=attributes
        )
        writer, reader = words.write_port(), words.read_port(domain="comb")
        m.d.comb += [
            writer.en.eq(self.write),
            writer.addr.eq(self.write_address),
            writer.data.eq(self.write_data),
            reader.addr.eq(self.read_address),
            self.read_data.eq(Delayed(m, reader.data)[RAM_LATENCY]),
        ]
        return m

    def _ecp5_block(self, m: Module, start: int, width: int) -> None:
        """Port A writes and port B reads. At 36 bits, each uses the data pins of both."""
        written = Signal(36)
        read = Signal(36)
        write_address = Signal(_ECP5_RAM_PINS)
        read_address = Signal(_ECP5_RAM_PINS)
        # The address takes the top pins. From 18 bits on, the lowest ones enable the bytes.
        spare = _ECP5_RAM_PINS - next(k for k, each in _ECP5_RAM_WIDTHS.items() if each == width)
        enables = (1 << width // 9) - 1 if width >= 18 else 0
        m.d.comb += [
            written.eq(self.write_data[start : start + width]),
            self.read_data[start : start + width].eq(read if width == 36 else read[18:]),
            write_address.eq(Cat(Const(enables, spare), self.write_address)),
            read_address.eq(Cat(Const(0, spare), self.read_address)),
        ]
        m.submodules[f"from_bit{start}"] = Instance(
            "DP16KD",
            *(("p", f"DATA_WIDTH_{port}", width) for port in "AB"),
            *(("p", f"REGMODE_{port}", "OUTREG") for port in "AB"),
            *(("i", f"CLK{port}", ClockSignal()) for port in "AB"),
            *(("i", f"OCE{port}", Const(1)) for port in "AB"),
            *(("i", f"RST{port}", Const(0)) for port in "AB"),
            *_pins("i", "CSA", Const(0, 3)),
            *_pins("i", "CSB", Const(0, 3)),
            *_pins("i", "ADA", write_address),
            *_pins("i", "ADB", read_address),
            *_pins("i", "DIA", written[:18]),
            *_pins("i", "DIB", written[18:]),
            *_pins("o", "DOA", read[:18]),
            *_pins("o", "DOB", read[18:]),
            p_GSR="AUTO",
            i_CEA=self.write,
            i_WEA=1,
            i_CEB=1,
            i_WEB=0,
        )


def multiply(m: Module, a: Value, b: Value, name: str) -> Value:
    multiplier = Multiplier(len(a), len(b))
    m.submodules[name] = multiplier
    m.d.comb += [multiplier.a.eq(a), multiplier.b.eq(b)]
    return multiplier.product


def ram(
    m: Module,
    depth: int,
    write: tuple[Any, Any, Any],
    read_address: Any,
    name: str = "",
    lut_depth: int = LUT_RAM_DEPTH,
) -> Any:
    """Adds a `Ram` for `write` = (enable, address, data); returns what it reads, shaped as data."""
    enable, address, word = write
    block = Ram(len(Value.cast(word)), depth, lut_depth)
    if name:
        m.submodules[name] = block
    else:
        m.submodules += block
    read = Signal(word.shape())
    m.d.comb += [
        block.write.eq(enable),
        block.write_address.eq(address),
        block.write_data.eq(word),
        block.read_address.eq(read_address),
        read.eq(block.read_data),
    ]
    return read


def rom(m: Module, shape: Any, words: Sequence[Any], address: Value) -> Any:
    """`words[address]`, as late as a `Ram` would give it."""
    style = "logic" if len(words) <= LUT_ROM_DEPTH else "block"
    depth = 1 << max(1, len(address))
    table = memory.Memory(shape=shape, depth=depth, init=words, attrs={"rom_style": style})
    m.submodules += table
    reader = table.read_port()
    m.d.comb += reader.addr.eq(address)
    return Delayed(m, reader.data)[RAM_LATENCY - 1]


def _is_ecp5(platform: Any) -> bool:
    return getattr(platform, "family", None) == "ecp5"


def _pins(direction: str, name: str, bits: Value) -> list[tuple[str, str, Value]]:
    return [(direction, f"{name}{index}", bits[index]) for index in range(len(bits))]
