"""The one place where the gateware drops bits."""

from amaranth import Const, Module, Mux, Value, signed

from tauscope.hdl.pipeline import register

ROUNDING_LATENCY = 3


def round_and_saturate(m: Module, value: Value, shift: int, bits: int) -> tuple[Value, Value]:
    """value / 2**shift with ties to even, limited to `bits`; and whether it was limited."""
    floor = register(m, value[shift:].as_signed())
    up = Const(0)
    if shift:
        up = register(m, value[shift - 1] & (value[: shift - 1].any() | value[shift]))
    rounded = register(m, floor + up, signed(max(bits, len(floor) + 1)))
    excess = rounded[bits - 1 :]
    limited = excess.any() & ~excess.all()
    rail = 1 << (bits - 1)
    result = register(m, Mux(limited, Mux(rounded[-1], -rail, rail - 1), rounded), signed(bits))
    return result, register(m, limited)
