"""The polyphase bank's Fourier transform: rows of multipliers, each with its table of twiddles."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.core.grids import PolyphaseGrid
from tauscope.hdl.core.rounding import rounded_sum
from tauscope.hdl.pipeline import Delayed, Scan, count_up, register
from tauscope.hdl.ports import output_layout
from tauscope.hdl.primitives import MULTIPLIER_LATENCY, RAM_LATENCY, multiply, ram, rom

# The stages in `Transform`'s table.
_ADDRESS = 1
_READ = _ADDRESS + RAM_LATENCY
_OPERAND = _READ + 1
_PRODUCT = _OPERAND + MULTIPLIER_LATENCY

# The bits of a pattern of signs: minus for the mirror images, and for the second half period.
_MIRRORED, _ODD_BAND = 1, 2


class Transform(wiring.Component):
    """Takes a period's orbits in order, each on `orbit` one cycle after a pulse of `coming`.

    `orbit[pattern][part]` is the sum over an orbit with that pattern of signs. After the last one
    the period's `outputs` follow. Periods must end `grid.cycles` apart at least.

        stage     holds                                       after the stage before
        ADDRESS   the step's place in buffer and tables       1, from the scan's step
        READ      an orbit's sums, and each row's twiddle     RAM_LATENCY
        OPERAND   the sums that the row's band needs          1
        PRODUCT   one for each plane                          MULTIPLIER_LATENCY
        term      the planes joined into parts                1, for complex samples
        sum       the terms so far                            1
        leaving   a group's outputs, which shift out by row 0 1
    """

    def __init__(self, grid: PolyphaseGrid) -> None:
        self._grid = grid
        shape = grid.shape
        sums = data.ArrayLayout(signed(shape.output_bits), grid.inputs)
        super().__init__(
            {
                "coming": In(1),
                "orbit": In(data.ArrayLayout(sums, shape.symmetry)),
                "outputs": Out(stream.Signature(output_layout(shape), always_ready=True)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        grid, shape = self._grid, self._grid.shape
        m.submodules.scan = scan = Scan(1, grid.steps, grid.groups, max(2, grid.cycles))
        orbit, index = self._buffer(m, scan), register(m, scan.index)

        term_stage = _PRODUCT + shape.complex_input
        first = Delayed(m, scan.step == 0)[term_stage]
        ends = scan.valid & scan.last_step
        load = Delayed(m, ends, reset=True)[term_stage + 1]
        last_group = Delayed(m, scan.last_group)[term_stage + 1]
        rows_in_last_group = shape.outputs - (grid.groups - 1) * grid.rows

        leaving: Any = 0
        valid: Any = 0
        for row in reversed(range(grid.rows)):
            terms = self._terms(m, row, orbit, rom(m, *self._table(row), index))
            sums = [rounded_sum(m, each, first, shape.shift, shape.output_bits) for each in terms]
            leaving = register(m, Mux(load, Cat(sums), leaving))
            own = load if row < rows_in_last_group else load & ~last_group
            valid = register(m, own | valid, reset=True)
        m.d.comb += [self.outputs.valid.eq(valid), self.outputs.p.value.eq(leaving)]
        return m

    def _buffer(self, m: Module, scan: Scan) -> data.View:
        """The orbit of the scan's step. The scan starts as the last one is written, so it has left
        a half before the period after next can begin to fill that."""
        grid = self._grid
        place, half = Signal.like(scan.step), Signal()
        is_last = place == grid.orbits - 1
        with m.If(self.coming):
            m.d.sync += [count_up(place, grid.orbits), half.eq(half ^ is_last)]
        m.d.comb += [scan.jobs.valid.eq(self.coming & is_last), scan.jobs.payload.eq(half)]
        write = (register(m, self.coming), register(m, Cat(place, half)), self.orbit)
        return ram(m, grid.buffer_depth, write, register(m, Cat(scan.step, scan.job)), "buffer")

    def _table(self, row: int) -> tuple[data.StructLayout, list[dict[str, int]]]:
        """A row's twiddle and pattern of signs for each step; zeros where it has no work."""
        grid, shape = self._grid, self._grid.shape
        layout = data.StructLayout(
            {
                "real": signed(shape.tap_bits),
                "imag": signed(shape.tap_bits) if shape.complex_output else 0,
                "pattern": range(shape.symmetry),
            }
        )
        words: list[dict[str, int]] = [{} for _ in range(grid.groups * grid.steps)]
        for group, output in enumerate(range(row, shape.outputs, grid.rows)):
            is_sine = not shape.complex_output and shape.holds_sine[output]
            pattern = _ODD_BAND * (shape.output_bands[output] % 2) + _MIRRORED * is_sine
            for step, twiddle in enumerate(shape.twiddles[output], group * grid.steps):
                words[step] = {
                    "real": int(twiddle.imag if is_sine else twiddle.real),
                    "imag": int(twiddle.imag) if shape.complex_output else 0,
                    "pattern": int(pattern) % shape.symmetry,
                }
        return layout, words

    def _terms(self, m: Module, row: int, orbit: data.View, twiddle: data.View) -> list[Value]:
        """What a row adds to each part of its output in this step."""
        shape = self._grid.shape

        def products(name: str, pattern: Value) -> list[Value]:
            sums = register(m, orbit[pattern[: len(twiddle.pattern)]], orbit.shape().elem_shape)
            factor = register(m, twiddle[name])
            return [
                multiply(m, sums[part], factor, f"row{row}_{name}{part}")
                for part in range(len(sums))
            ]

        cosines = products("real", twiddle.pattern)
        if not shape.complex_output:
            return cosines
        sines = products("imag", twiddle.pattern | _MIRRORED)
        if not shape.complex_input:
            return [*cosines, *sines]
        return [register(m, cosines[0] - sines[1]), register(m, cosines[1] + sines[0])]
