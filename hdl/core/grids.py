"""The multipliers, cycles and memories of one way of each kind of bank. Needs no Amaranth."""

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

from tauscope.model.bank.polyphase import PolyphaseShape
from tauscope.model.bank.shape import BankShape

# Shared signals pass a register after this many rows or lanes, which keeps their nets short.
CLUSTER = 4
# A transform's rows share their operands with no register between them.
MOST_TRANSFORM_ROWS = 16
# The deepest table of constants that goes into LUTs.
LUT_ROM_DEPTH = 64

# Cycles from a period's claim to its release by the lanes that no parameter changes.
_FIXED_LATENCY = 27
_WINDOW_LATENCY = 13

Memories = list[tuple[int, int, int]]  # copies, width, depth


class TapGrid(NamedTuple):
    """Each row and column has a RAM, with a word for each step of each group of rows."""

    rows: int
    columns: int
    groups: int
    steps: int

    @property
    def depth(self) -> int:
        return self.groups * self.steps


@dataclass(frozen=True)
class FirGrid:
    """A full or diagonal bank, with outputs down it and terms across."""

    shape: BankShape
    rows: int
    columns: int
    short: bool
    stages = 1  # that each hold a whole period

    @property
    def planes(self) -> int:
        """Multipliers for one product of a sample and a tap."""
        if self.shape.complex_input:
            return 3 if self.short else 4
        return 2 if self.shape.complex_output else 1

    @property
    def taps(self) -> TapGrid:
        """The rows' sums leave one a cycle, so a group has a least number of steps."""
        rows, columns = self.rows, self.columns
        steps = max(ceil(self.shape.terms / columns), rows + (rows - 1) // CLUSTER)
        return TapGrid(rows, columns, ceil(self.shape.outputs / rows), steps)

    @property
    def cycles(self) -> int:
        return self.taps.depth

    @property
    def latency(self) -> int:
        return _FIXED_LATENCY + 1 + self.columns.bit_length() + 2 * self.rows

    @property
    def multipliers(self) -> int:
        return self.rows * self.columns * self.planes

    @property
    def sample_operand_bits(self) -> int:
        return self.shape.sample_bits + (self.planes == 3)

    @property
    def products(self) -> int:
        return self.shape.outputs * self.shape.terms * self.planes

    @property
    def histories(self) -> int:
        return self.columns * (self.rows if self.shape.diagonal else 1)

    @property
    def memories(self) -> Memories:
        copies = self.rows * self.columns * (1 + self.shape.complex_output)
        return [(copies, self.shape.tap_bits, power_of_two(self.taps.depth))]


@dataclass(frozen=True)
class PolyphaseGrid:
    """A window that works on `columns` channels of an orbit at once, and a transform that works on
    `rows` outputs."""

    shape: PolyphaseShape
    rows: int
    columns: int
    stages = 2

    @property
    def inputs(self) -> int:
        return 1 + self.shape.complex_input

    @property
    def planes(self) -> int:
        """Multipliers in a row of the transform."""
        return self.inputs * (1 + self.shape.complex_output)

    @property
    def taps(self) -> TapGrid:
        """The window is laid out as a diagonal bank, with a row for each channel it works on."""
        return TapGrid(self.columns, 1, self.shape.channels // self.columns, self.shape.taps)

    @property
    def orbits(self) -> int:
        return self.shape.channels // self.shape.symmetry

    @property
    def groups(self) -> int:
        """Sets of outputs that take turns on the rows."""
        return ceil(self.shape.outputs / self.rows)

    @property
    def steps(self) -> int:
        """One for each orbit. The rows' sums leave one a cycle, so there is a least number."""
        return max(self.orbits, self.rows)

    @property
    def cycles(self) -> int:
        return max(self.taps.depth, self.groups * self.steps)

    @property
    def latency(self) -> int:
        return _FIXED_LATENCY + _WINDOW_LATENCY + self.rows

    @property
    def multipliers(self) -> int:
        return self.columns * self.inputs + self.rows * self.planes

    @property
    def sample_operand_bits(self) -> int:
        return self.shape.sample_bits

    @property
    def products(self) -> int:
        window = self.shape.channels * self.shape.taps * self.inputs
        return window + self.shape.outputs * self.orbits * self.planes

    @property
    def histories(self) -> int:
        return self.columns

    @property
    def buffer_depth(self) -> int:
        """The window fills one half while the transform reads the other."""
        return 2 * power_of_two(self.steps)

    @property
    def memories(self) -> Memories:
        shape, table = self.shape, self.groups * self.steps
        twiddle_bits = shape.tap_bits * (1 + shape.complex_output) + 2
        return [
            (self.columns, shape.tap_bits, power_of_two(self.taps.depth)),
            (1, shape.symmetry * self.inputs * shape.output_bits, self.buffer_depth),
            (self.rows * (table > LUT_ROM_DEPTH), twiddle_bits, power_of_two(table)),
        ]


def power_of_two(count: int) -> int:
    return 1 << (count - 1).bit_length()
