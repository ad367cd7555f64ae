"""What one way of any kind of bank has: its ports, its copies of the history, and its taps."""

from amaranth import Cat, Module, Mux, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.core.folding import Folding
from tauscope.hdl.core.grids import CLUSTER
from tauscope.hdl.core.tap_port import tap_bus
from tauscope.hdl.pipeline import Delayed, Scan, gather, register
from tauscope.hdl.ports import beat_layout, output_layout, pair_layout, parts_of
from tauscope.hdl.primitives import RAM_LATENCY, ram

# The first stages of `FirBank`'s table, which `PolyphaseBank` shares.
INDEX = 1
ADDRESS = INDEX + 1
READ = ADDRESS + RAM_LATENCY


class Way(wiring.Component):
    """Way number `turn` of `folding.ways`: its jobs are for every so many periods from that one.

    `write`, `address`, `value`, `jobs` and `release` are the `Intake`'s. The multipliers never
    stall: a job of 1 is followed by its period's `outputs`, in order and after a fixed time.
    `restart` stops everything but the `taps`.
    """

    def __init__(self, folding: Folding, turn: int) -> None:
        self.folding = folding
        shape, grid = folding.shape, folding.grid.taps
        self.scan = Scan(1, grid.steps, grid.groups, folding.bank_cycles)
        # The ring's address of the oldest sample that the first job needs.
        self.first_start = (turn - shape.taps + 1) * shape.channels % folding.history_depth
        # A beat of several samples takes a cycle to pick from.
        self.operand_stage = READ + 1 + (folding.beat > 1)
        super().__init__(
            {
                "write": In(1),
                "address": In(range(folding.history_depth // folding.beat)),
                "value": In(beat_layout(shape, folding.beat)),
                "jobs": In(stream.Signature(1)),
                "release": Out(1),
                "restart": In(1),
                "taps": In(tap_bus(folding)),
                "outputs": Out(stream.Signature(output_layout(shape), always_ready=True)),
            }
        )

    def read_history(self, m: Module, address: Value) -> list[Value]:
        """The parts of a sample, from a copy of the ring, one cycle before the operand stage."""
        folding, shape = self.folding, self.folding.shape
        within = (folding.beat - 1).bit_length()
        write = (self.write, self.address, self.value)
        beat = ram(m, folding.history_depth // folding.beat, write, address[within:])
        if not within:
            return parts_of(beat)
        sample = beat[Delayed(m, address[:within])[RAM_LATENCY]]
        return parts_of(register(m, sample, pair_layout(shape.sample_bits, shape.complex_input)))

    def read_taps(self, m: Module) -> dict[tuple[int, int], list[Value]]:
        """The parts of each (row, column)'s tap, one cycle before the operand stage of its cluster.

        Words that no tap fills stay 0. The port reads a word when the scan passes it, or at once
        if the scan is idle.
        """
        grid, scan, port = self.folding.grid.taps, self.scan, self.taps
        index = Delayed(m, Mux(scan.valid, scan.index, port.place.index))
        place, write, word = (Delayed(m, each) for each in (port.place, port.write, port.word))
        taps: dict[tuple[int, int], list[Value]] = {}
        stored, in_luts = {}, self.folding.table_lut_depth
        for row in range(grid.rows):
            late = row // CLUSTER
            at = place[INDEX + late]
            for column in range(grid.columns):
                taps[row, column] = []
                for part in range(1 + self.folding.shape.complex_taps):
                    here = (at.row == row) & (at.column == column) & (at.part == part)
                    hit = register(m, write[INDEX + late] & here)
                    store = (hit, place[ADDRESS + late].index, word[ADDRESS + late])
                    read = ram(m, grid.depth, store, index[ADDRESS + late], lut_depth=in_luts)
                    stored[row, column << len(at.part) | part] = read
                    taps[row, column].append(Delayed(m, read)[self.operand_stage - 1 - READ])

        value, latency = gather(m, stored, port.place.row, Cat(port.place.part, port.place.column))
        m.d.comb += port.fetch.ready.eq(register(m, index[INDEX] == port.place.index))
        taken = Delayed(m, port.fetch.valid & port.fetch.ready, reset=True)
        m.d.comb += [
            port.fetched.valid.eq(taken[READ - ADDRESS + latency]),
            port.fetched.p.eq(value),
        ]
        return taps
