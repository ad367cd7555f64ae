"""Folds a real gate of M = 4Q samples to Q + 1 terms, by the symmetries of the sine table.

For band k, the samples at n, 2Q - n, 2Q + n and 4Q - n meet one entry w = w[k n mod M]:
as w, (-1)^k conj(w), (-1)^k w and conj(w). So one product serves all four in the real part of d,
and one in the imaginary part. The sums are those of the whole gate, bit for bit.
"""

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data

from tauscope.hdl.pipeline import register
from tauscope.hdl.primitives import ram
from tauscope.hdl.window.folding import FOLD_BITS, WindowFolding
from tauscope.model.window.fixed_point import table_size


def quarter_buffers(
    m: Module,
    folding: WindowFolding,
    beat: tuple[Value, Value],
    write: tuple[Value, Value, Value],
    read: tuple[Value, Value, Value],
) -> Value:
    """A RAM for each quarter of the gate. Returns the four samples of a term.

    `beat` is whether a sample comes and whether it is a gate's first. A cycle later, `write` is
    whether to store it, in which buffer, and its value. `read` is n, Q - n and the buffer.
    Place Q is never written, so the two samples that the first and the last term lack read as 0.
    """
    size, (valid, first) = table_size(folding.shape), beat
    place, quarter, wraps = Signal.like(read[0], name="in_quarter"), Signal(4), Signal()
    with m.If(valid):
        m.d.sync += [
            place.eq(Mux(first | wraps, 0, place + 1)),
            wraps.eq(~first & (place == size - 2)),
            quarter.eq(Mux(first, 1, Mux(wraps, quarter << 1, quarter))),
        ]
    stores, filling, sample = write
    return Cat(
        ram(
            m,
            folding.buffer_depth,
            (stores & quarter[index], Cat(place, filling), sample),
            Cat(read[index % 2], read[2]),
            f"quarter{index}",
        )
        for index in range(len(quarter))
    )


def mirrored_sums(m: Module, quarters: data.View) -> list[tuple[Value, Value]]:
    """A cycle later, for the real and the imaginary part: what every band takes, and what the
    even bands add to that and the odd bands subtract."""
    at, before_half, after_half, before_end = quarters
    return [
        (register(m, at + before_end), register(m, after_half + before_half)),
        (register(m, at - before_end), register(m, after_half - before_half)),
    ]


def term_of(m: Module, sums: tuple[Value, Value], is_odd: Value) -> Value:
    """One of `mirrored_sums` for a band, a cycle later."""
    always, by_parity = sums
    total = with_carry(always, Mux(is_odd, ~by_parity, by_parity), is_odd)
    return register(m, total, signed(len(always) - 1 + FOLD_BITS))


def with_carry(a: Value, b: Value, carry: Value) -> Value:
    """a + b + carry on one carry chain, where both words count as signed."""
    return (Cat(1, a).as_signed() + Cat(carry, b).as_signed()) >> 1
