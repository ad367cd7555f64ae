"""The only places where the gateware drops bits."""

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed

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


def rounded_sum(m: Module, term: Value, first: Value, shift: int, bits: int) -> Value:
    """One cycle on, the sum of the terms since `first`, over 2**shift with ties to even.

    The sum must fit `bits`. It starts from one half, so rounding needs no adder of its own.
    """
    total = Signal(signed(shift + bits), reset_less=True)
    m.d.sync += total.eq(Mux(first, 1 << shift >> 1, total) + term)
    if not shift:
        return total
    return Cat(total[shift] & total[:shift].any(), total[shift + 1 :]).as_signed()
