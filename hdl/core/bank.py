"""The correction FIR bank: a grid of multipliers, with outputs down it and terms across."""

from typing import Any

from amaranth import Cat, Module, Mux, ResetInserter, Signal, Value, signed
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.core.folding import CLUSTER, Folding
from tauscope.hdl.core.intake import Intake
from tauscope.hdl.core.rounding import ROUNDING_LATENCY, round_and_saturate
from tauscope.hdl.core.tap_port import TapPort
from tauscope.hdl.pipeline import Delayed, Scan, adder_tree, gather, register
from tauscope.hdl.ports import note_layout, output_layout, parts_of, sample_layout, tap_layout
from tauscope.hdl.primitives import MULTIPLIER_LATENCY, RAM_LATENCY, multiply, ram
from tauscope.model.words import EVENTS

# The stages in `FirBank`'s table.
_INDEX = 1
_ADDRESS = _INDEX + 1
_READ = _ADDRESS + RAM_LATENCY
_OPERAND = _READ + 1
_PRODUCT = _OPERAND + MULTIPLIER_LATENCY


class FirBank(wiring.Component):
    """d[n] from the samples, as `BankShape` defines it. `Core` describes the ports they share.

    The multipliers never stall. So back-pressure acts on `claims`: the bank offers each period's
    note there, and once that is taken, the period's outputs follow in order on `outputs`.
    `events` has a strobe for each of `EVENTS`.

    Stages count cycles from the scan's step. Each cluster of rows is one later than the last.

        stage     holds                                       after the stage before
        INDEX     the step's place in history and taps        1
        ADDRESS   each RAM's own address                      1
        READ      a sample and a tap                          RAM_LATENCY
        OPERAND   their parts, and the sums of those          1
        PRODUCT   a product for each plane                    MULTIPLIER_LATENCY
        term      the sum over a row's columns                the adder tree's
        leaving   a group's sums, which shift out by row 0    1
        output    the planes joined, rounded and limited      0 to 2, and ROUNDING_LATENCY
    """

    def __init__(self, folding: Folding) -> None:
        self.folding = folding
        shape = folding.shape
        self.intake = Intake(folding)
        self.scan = Scan(1, folding.steps, folding.groups, folding.bank_cycles)
        super().__init__(
            {
                "samples": In(stream.Signature(sample_layout(shape))),
                "live": In(1),
                "events": In(len(EVENTS)),
                "restart": In(1),
                "taps": In(stream.Signature(tap_layout(shape))),
                "tap_value": Out(signed(shape.tap_bits)),
                "claims": Out(stream.Signature(note_layout(shape))),
                "outputs": Out(stream.Signature(output_layout(shape), always_ready=True)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.port = port = TapPort(self.folding)
        wiring.connect(m, wiring.flipped(self.taps), port.requests)
        m.d.comb += self.tap_value.eq(port.value)

        # A restart stops everything but the tap port.
        flow = Module()
        flow.submodules.intake, flow.submodules.scan = self.intake, self.scan
        self._start_periods(flow)
        sums, valid = self._sums(flow, self._samples(flow), self._taps(m, port))
        self._finish(flow, sums, valid)
        m.submodules.flow = ResetInserter(self.restart)(flow)
        return m

    def _start_periods(self, m: Module) -> None:
        intake, clusters = self.intake, self.folding.rows // CLUSTER
        wiring.connect(m, wiring.flipped(self.samples), intake.samples)
        wiring.connect(m, intake.claims, wiring.flipped(self.claims))
        wiring.connect(m, intake.jobs, self.scan.jobs)
        m.d.comb += [
            intake.live.eq(self.live),
            intake.events.eq(self.events),
            intake.release.eq(Delayed(m, self.scan.done, reset=True)[_INDEX + clusters]),
        ]

    def _samples(self, m: Module) -> dict[tuple[int, int], list[Value]]:
        """The sample operands of each (row, column).

        A column has its own copy of the history. In a full bank its rows share that; in a
        diagonal one they need other channels, so each has a copy.
        """
        folding, scan, intake = self.folding, self.scan, self.intake
        shape, depth = folding.shape, folding.history_depth
        term_stride, output_stride = (shape.channels, 1) if shape.diagonal else (1, 0)
        group_stride = folding.rows * output_stride
        start = Signal(range(depth), init=-(shape.taps - 1) * shape.channels % depth)
        offset = Signal(range(depth))
        with m.If(scan.valid & scan.last_step):
            to_next_period = (shape.channels - (folding.groups - 1) * group_stride) % depth
            stride = Mux(scan.last_group, to_next_period, group_stride)
            m.d.sync += [offset.eq(0), start.eq(start + stride)]
        with m.Elif(scan.valid):
            m.d.sync += offset.eq(offset + folding.columns * term_stride)
        address = Delayed(m, register(m, start + offset, range(depth)))

        def read(row: int, column: int) -> list[Delayed]:
            own = address[row // CLUSTER] + row * output_stride + column * term_stride
            write = (intake.write, intake.address, intake.value)
            real, *imag = parts_of(ram(m, depth, write, register(m, own, range(depth))))
            operands = [real] * folding.planes
            if imag:
                operands = [
                    real,
                    *imag,
                    *([real + imag[0]] if folding.planes == 3 else [real, *imag]),
                ]
            return [Delayed(m, operand) for operand in operands]

        cells = [(row, column) for row in range(folding.rows) for column in range(folding.columns)]
        if shape.diagonal:
            return {cell: [each[_OPERAND - _READ] for each in read(*cell)] for cell in cells}
        shared = [read(0, column) for column in range(folding.columns)]
        return {
            (row, column): [each[_OPERAND - _READ + row // CLUSTER] for each in shared[column]]
            for row, column in cells
        }

    def _taps(self, m: Module, port: TapPort) -> dict[tuple[int, int], list[Value]]:
        """The tap operands of each (row, column). Words that no tap fills stay 0.

        The port reads a word when the scan passes it, or at once if the scan is idle.
        """
        folding, scan = self.folding, self.scan
        index = Delayed(m, Mux(scan.valid, scan.index, port.place.index))
        place, write, word = (Delayed(m, each) for each in (port.place, port.write, port.word))
        operands, stored = {}, {}
        for row in range(folding.rows):
            late = row // CLUSTER
            for column in range(folding.columns):
                parts = []
                for part in range(1 + folding.shape.complex_output):
                    at = place[_INDEX + late]
                    hit = (
                        write[_INDEX + late]
                        & (at.row == row)
                        & (at.column == column)
                        & (at.part == part)
                    )
                    store = (register(m, hit), place[_ADDRESS + late].index, word[_ADDRESS + late])
                    parts.append(
                        ram(m, folding.groups * folding.steps, store, index[_ADDRESS + late])
                    )
                    stored[row, column << len(at.part) | part] = parts[-1]
                if folding.planes > 2:
                    parts += [parts[0] + parts[1]] if folding.planes == 3 else parts[::-1]
                operands[row, column] = [register(m, each, port.word.shape()) for each in parts]

        value, latency = gather(m, stored, port.place.row, Cat(port.place.part, port.place.column))
        m.d.comb += port.fetch.ready.eq(register(m, index[_INDEX] == port.place.index))
        taken = Delayed(m, port.fetch.valid & port.fetch.ready, reset=True)
        m.d.comb += [
            port.fetched.valid.eq(taken[_READ - _ADDRESS + latency]),
            port.fetched.p.eq(value),
        ]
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
        clear, load = Delayed(m, scan.last_step | ~scan.valid), Delayed(m, ends)
        emit = Delayed(m, ends & scan.job, reset=True)
        emit_short = Delayed(m, ends & scan.job & ~scan.last_group, reset=True)
        rows_in_last_group = shape.outputs - (folding.groups - 1) * folding.rows

        leaving: Any = [0] * folding.planes
        valid: Any = 0
        for row in reversed(range(folding.rows)):
            below, leaving = leaving, []
            for plane in range(folding.planes):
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
                now = _PRODUCT + latency + row // CLUSTER
                partial = Signal(wide, reset_less=True)
                total = Signal(wide)
                m.d.comb += total.eq(partial + term)
                m.d.sync += partial.eq(Mux(clear[now], 0, total))
                leaving.append(register(m, Mux(load[now], total, below[plane]), wide))
            own = emit if row < rows_in_last_group else emit_short
            valid = register(m, own[now] | valid, reset=True)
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
