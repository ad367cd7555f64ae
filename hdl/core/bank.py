"""One way of a full or diagonal bank: a grid of multipliers, with outputs down and terms across."""

from typing import Any

from amaranth import Cat, Module, Mux, ResetInserter, Signal, Value, signed
from amaranth.lib import wiring

from tauscope.hdl.core.grids import CLUSTER
from tauscope.hdl.core.rounding import ROUNDING_LATENCY, round_and_saturate
from tauscope.hdl.core.way import INDEX, Way
from tauscope.hdl.pipeline import Delayed, adder_tree, register
from tauscope.hdl.primitives import MULTIPLIER_LATENCY, multiply


class FirBank(Way):
    """d[n] as `BankShape` defines it.

    Stages count cycles from the scan's step. Each cluster of rows is one later than the last.

        stage     holds                                       after the stage before
        INDEX     the step's place in history and taps        1
        ADDRESS   each RAM's own address                      1
        READ      a sample and a tap                          RAM_LATENCY
        OPERAND   their parts, and the sums of those          1, or 2 with wide beats
        PRODUCT   a product for each plane                    MULTIPLIER_LATENCY
        term      the sum over a row's columns                the adder tree's
        total     the sum of a group's terms so far           1
        leaving   a group's sums, which shift out by row 0    1
        output    the planes joined, rounded and limited      0 to 2, and ROUNDING_LATENCY
    """

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        # A restart stops everything but the taps.
        flow = Module()
        flow.submodules.scan = self.scan
        wiring.connect(m, wiring.flipped(self.jobs), self.scan.jobs)
        done = Delayed(flow, self.scan.done, reset=True)
        m.d.comb += self.release.eq(done[INDEX + self.folding.rows // CLUSTER])
        sums, valid = self._sums(flow, self._samples(flow), self._taps(m))
        self._finish(flow, sums, valid)
        m.submodules.flow = ResetInserter(self.restart)(flow)
        return m

    def _samples(self, m: Module) -> dict[tuple[int, int], list[Value]]:
        """The sample operands of each (row, column).

        A column has its own copy of the history. In a full bank its rows share that; in a
        diagonal one they need other channels, so each has a copy.
        """
        folding, scan = self.folding, self.scan
        shape, depth = folding.shape, folding.history_depth
        term_stride, output_stride = (shape.channels, 1) if shape.diagonal else (1, 0)
        group_stride = folding.rows * output_stride
        start = Signal(range(depth), init=self.first_start)
        offset = Signal(range(depth))
        with m.If(scan.valid & scan.last_step):
            passed = (folding.grid.taps.groups - 1) * group_stride
            to_next_period = (folding.ways * shape.channels - passed) % depth
            stride = Mux(scan.last_group, to_next_period, group_stride)
            m.d.sync += [offset.eq(0), start.eq(start + stride)]
        with m.Elif(scan.valid):
            m.d.sync += offset.eq(offset + folding.columns * term_stride)
        address = Delayed(m, register(m, start + offset, range(depth)))

        def read(row: int, column: int) -> list[Delayed]:
            own = address[row // CLUSTER] + row * output_stride + column * term_stride
            real, *imag = self.read_history(m, register(m, own, range(depth)))
            operands = [real] * folding.grid.planes
            if imag:
                operands = [
                    real,
                    *imag,
                    *([real + imag[0]] if folding.grid.planes == 3 else [real, *imag]),
                ]
            return [Delayed(m, operand) for operand in operands]

        cells = [(row, column) for row in range(folding.rows) for column in range(folding.columns)]
        if shape.diagonal:
            return {cell: [each[1] for each in read(*cell)] for cell in cells}
        shared = [read(0, column) for column in range(folding.columns)]
        return {
            (row, column): [each[1 + row // CLUSTER] for each in shared[column]]
            for row, column in cells
        }

    def _taps(self, m: Module) -> dict[tuple[int, int], list[Value]]:
        """The tap operands of each (row, column)."""
        planes, operands = self.folding.grid.planes, {}
        for cell, parts in self.read_taps(m).items():
            if planes > 2:
                parts += [parts[0] + parts[1]] if planes == 3 else parts[::-1]
            operands[cell] = [register(m, each, self.taps.word.shape()) for each in parts]
        return operands

    def _sums(
        self,
        m: Module,
        samples: dict[tuple[int, int], list[Value]],
        taps: dict[tuple[int, int], list[Value]],
    ) -> tuple[list[Signal], Signal]:
        """Each row sums one group's products, then shifts the result out through the rows above."""
        folding, scan = self.folding, self.scan
        shape = folding.shape
        wide = signed(shape.sample_bits + shape.tap_bits + (shape.terms - 1).bit_length())
        ends = scan.valid & scan.last_step
        fresh, load = Delayed(m, scan.last_step | ~scan.valid), Delayed(m, ends)
        emit = Delayed(m, ends & scan.job, reset=True)
        emit_short = Delayed(m, ends & scan.job & ~scan.last_group, reset=True)
        rows_in_last_group = shape.outputs - (folding.grid.taps.groups - 1) * folding.rows

        leaving: Any = [0] * folding.grid.planes
        valid: Any = 0
        for row in reversed(range(folding.rows)):
            below, leaving = leaving, []
            for plane in range(folding.grid.planes):
                products = [
                    multiply(
                        m,
                        samples[row, column][plane],
                        taps[row, column][plane],
                        f"row{row}_column{column}_plane{plane}",
                    )
                    for column in range(folding.columns)
                ]
                term, latency = adder_tree(m, products)
                now = self.operand_stage + MULTIPLIER_LATENCY + latency + row // CLUSTER
                total = Signal(wide, reset_less=True)
                # With one user of each bit, an iCE40 has adder, choice and register in one cell.
                m.d.sync += total.eq(Mux(fresh[now + 1], term, total + term))
                leaving.append(register(m, Mux(load[now + 1], total, below[plane]), wide))
            own = emit if row < rows_in_last_group else emit_short
            valid = register(m, own[now + 1] | valid, reset=True)
        return leaving, valid

    def _finish(self, m: Module, sums: list[Signal], valid: Signal) -> None:
        """Joins the planes into real and imaginary parts, and rounds those."""
        shape, wide = self.folding.shape, sums[0].shape()
        parts, latency = sums, 0
        if len(sums) > 2:
            # With x = a + jb and w = c + jd the planes are ac, bd, then (a + b)(c + d) or ad, bc.
            real = register(m, sums[0] - sums[1], wide)
            if len(sums) == 3:
                left, right = register(m, sums[2], wide), register(m, sums[0] + sums[1], wide)
                parts, latency = [register(m, real), register(m, left - right, wide)], 2
            else:
                parts, latency = [real, register(m, sums[2] + sums[3], wide)], 1
        rounded = [round_and_saturate(m, part, shape.shift, shape.output_bits) for part in parts]
        m.d.comb += [
            self.outputs.valid.eq(Delayed(m, valid, reset=True)[latency + ROUNDING_LATENCY]),
            self.outputs.p.value.eq(Cat(value for value, _ in rounded)),
            self.outputs.p.saturated.eq(Cat(limited for _, limited in rounded)),
        ]
