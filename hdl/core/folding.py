"""How the core's arithmetic is spread over multipliers and clock cycles. Needs no Amaranth."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil
from typing import Protocol

from tauscope.model.bank import BankShape
from tauscope.model.errors import InputError
from tauscope.model.words import part_counts, sum_bits, total_bits

# The control decides once a period and may take this long; so may a sum's trip through its RAM.
MIN_CYCLES = 6
# Shared signals pass a register after this many rows or lanes, which keeps their nets short.
CLUSTER = 4
# Whole periods that the bank can hold beside its history.
QUEUED_PERIODS = 4
# The deepest memory that goes into LUTs, on a chip that can do that.
LUT_RAM_DEPTH = 32

_WANTED_DUTY = 0.9


class Chip(Protocol):
    """What a folding must fit in. `ram_bits` is the size of one of the `rams`."""

    @property
    def multipliers(self) -> int: ...
    @property
    def multiplier_bits(self) -> int: ...
    @property
    def rams(self) -> int: ...
    @property
    def ram_bits(self) -> int: ...


@dataclass(frozen=True)
class Budget:
    """A `Chip` given by its numbers; the default is the largest ECP5."""

    multipliers: int = 156
    multiplier_bits: int = 18
    rams: int = 208
    ram_bits: int = 18432


@dataclass(frozen=True)
class Folding:
    """The bank works on `rows` outputs at once and on `columns` terms of each; the accumulator
    works on `lanes` diagonals of R_dd at once.

    A complex product takes three multipliers where the `short` flag is set, which needs them one
    bit wider than the data. Otherwise the bank takes four, and the accumulator two, twice over.
    With `totals` the core can also send the sums of d[n].
    """

    shape: BankShape
    rows: int = 1
    columns: int = 1
    lanes: int = 1
    short_bank: bool = True
    short_lanes: bool = True
    totals: bool = False

    def __post_init__(self) -> None:
        shape = self.shape
        for name, most in (("rows", shape.outputs), ("columns", shape.terms), ("lanes", self.lags)):
            if not 1 <= getattr(self, name) <= most:
                raise ValueError(f"this bank can use 1 to {most} {name}")

    @property
    def planes(self) -> int:
        """Multipliers for one product of a sample and a tap."""
        if self.shape.complex_input:
            return 3 if self.short_bank else 4
        return 2 if self.shape.complex_output else 1

    @property
    def groups(self) -> int:
        """Sets of outputs that take turns on the rows."""
        return ceil(self.shape.outputs / self.rows)

    @property
    def steps(self) -> int:
        """Cycles for one group. The rows' sums leave one a cycle, so there is a least number."""
        return max(ceil(self.shape.terms / self.columns), self.rows + (self.rows - 1) // CLUSTER)

    @property
    def history_depth(self) -> int:
        return _power_of_two((self.shape.taps - 1 + QUEUED_PERIODS) * self.shape.channels)

    @property
    def bank_cycles(self) -> int:
        return max(self.groups * self.steps, self.shape.channels, MIN_CYCLES)

    @property
    def lags(self) -> int:
        """Wrapped diagonals that cover the Hermitian half."""
        return self.shape.outputs // 2 + 1

    @property
    def lane_multipliers(self) -> int:
        if self.shape.complex_output:
            return 3 if self.short_lanes else 2
        return 1

    @property
    def lane_words(self) -> int:
        """Words of R_dd that a lane updates in one cycle."""
        return 2 if self.lane_multipliers == 3 else 1

    @property
    def passes(self) -> list[tuple[int, bool]]:
        """For each trip over d[n]: the first lane's lag, and whether it is for imaginary parts
        alone."""
        passes = [(lag, False) for lag in range(0, self.lags, self.lanes)]
        if self.lane_multipliers == 2:
            passes += [(lag, True) for lag in range(1, self.lags, self.lanes)]
        return passes

    @property
    def sums(self) -> int:
        """Cycles that a lane works in a period; each has its own place in the lane's RAM."""
        return len(self.passes) * self.shape.outputs

    @property
    def accumulator_cycles(self) -> int:
        """One cycle of each period is kept for reading the finished block."""
        return max(self.sums + 1, MIN_CYCLES)

    @property
    def slots(self) -> int:
        """Periods of d[n] that can be on their way, so that neither side waits for the other."""
        pipelines = 27 + self.columns.bit_length() + 2 * self.rows + self.lanes
        return 3 + ceil(pipelines / self.cycles)

    @property
    def output_depth(self) -> int:
        return _power_of_two(self.slots) * _power_of_two(self.shape.outputs)

    @property
    def sum_depth(self) -> int:
        """A lane's RAM holds two blocks: the open one and the one being read."""
        return 2 * _power_of_two(self.sums)

    @property
    def total_words(self) -> int:
        """Parts of d[n] that are added to their totals in one cycle."""
        return 2 if self.shape.complex_output and len(self.passes) == 1 else 1

    @property
    def total_depth(self) -> int:
        parts = 1 + self.shape.complex_output
        return 2 * parts // self.total_words * _power_of_two(self.shape.outputs)

    @property
    def cycles(self) -> int:
        """Clock cycles a period that the core sustains."""
        return max(self.bank_cycles, self.accumulator_cycles)

    @property
    def multipliers(self) -> int:
        return self.rows * self.columns * self.planes + self.lanes * self.lane_multipliers

    @property
    def multiplier_bits(self) -> int:
        """The widest signed operand."""
        shape = self.shape
        return max(
            shape.tap_bits,
            shape.sample_bits + (self.planes == 3),
            shape.output_bits + (self.lane_multipliers == 3),
        )

    @property
    def products(self) -> int:
        """Real products a period that end up in a result."""
        reals, imags = part_counts(self.shape)
        entries = reals + imags if self.lane_multipliers == 2 else reals
        return self.shape.outputs * self.shape.terms * self.planes + entries * self.lane_multipliers

    @property
    def duty(self) -> float:
        """The share of the multipliers' cycles spent on those products, at the highest rate."""
        return self.products / (self.multipliers * self.cycles)

    def rams(self, ram_bits: int) -> int:
        """An estimate of the block RAMs used: 4 kb ones 16 bits wide, or larger ones 36 wide."""
        shape = self.shape
        inputs, parts = 1 + shape.complex_input, 1 + shape.complex_output
        cells = self.rows * self.columns
        memories = (
            # copies, width, depth
            (cells * parts, shape.tap_bits, _power_of_two(self.groups * self.steps)),
            (
                cells if shape.diagonal else self.columns,
                inputs * shape.sample_bits,
                self.history_depth,
            ),
            (
                3 if self.lanes > 1 else 2,
                parts * shape.output_bits,
                self.output_depth,
            ),
            (self.lanes, self.lane_words * sum_bits(shape), self.sum_depth),
            (self.totals, self.total_words * total_bits(shape), self.total_depth),
        )
        return sum(copies * ram_blocks(width, depth, ram_bits) for copies, width, depth in memories)

    def fits(self, chip: Chip) -> bool:
        return (
            self.multipliers <= chip.multipliers
            and self.multiplier_bits <= chip.multiplier_bits
            and self.rams(chip.ram_bits) <= chip.rams
        )


def choose_folding(shape: BankShape, cycles_per_period: float, chip: Chip) -> Folding:
    """The smallest folding that needs no more cycles, with busy multipliers if there is one.

    It has the totals if any that is fast enough has room for them.
    """
    fast = [each for each in _foldings(shape, chip) if each.cycles <= cycles_per_period]
    if not fast:
        raise InputError(
            f"a period lasts {cycles_per_period:.4g} clock cycles, and on this chip the bank and "
            f"R_dd need {fastest_folding(shape, chip).cycles}; use a longer period, fewer "
            "`bank.bands` or `bank.taps`, or a larger chip"
        )
    fast = [each for each in fast if each.totals] or fast
    least = min(_cost(each, chip) for each in fast)
    small = [each for each in fast if _cost(each, chip) <= 1.25 * least]
    return min(small, key=lambda each: (each.duty < _WANTED_DUTY, _cost(each, chip), each.cycles))


def fastest_folding(shape: BankShape, chip: Chip) -> Folding:
    fitting = list(_foldings(shape, chip))
    if not fitting:
        least = Folding(
            shape, short_bank=shape.sample_bits < chip.multiplier_bits, short_lanes=False
        )
        if least.multiplier_bits > chip.multiplier_bits:
            raise InputError(
                f"this chip multiplies {chip.multiplier_bits}-bit words; lower `sampler.bits`, "
                "`bank.tap_bits` and `bank.output_bits` to that"
            )
        raise InputError(
            f"the bank and R_dd need at least {least.multipliers} multipliers and "
            f"{least.rams(chip.ram_bits)} block RAMs, and this chip has {chip.multipliers} and "
            f"{chip.rams} for them; use fewer `bank.bands` or `bank.taps`, or a larger chip"
        )
    return min(fitting, key=lambda each: (each.cycles, not each.totals, _cost(each, chip)))


def _foldings(shape: BankShape, chip: Chip) -> Iterator[Folding]:
    """Those that fit, less the ones that another beats on the same cycles."""
    short_bank = shape.sample_bits < chip.multiplier_bits
    lags = shape.outputs // 2 + 1
    accumulators = [
        Folding(shape, lanes=lanes, short_lanes=short)
        for short in ((True, False) if shape.complex_output else (True,))
        for lanes in sorted({*_splits(lags), *_splits(lags - 1)})
    ]
    for rows in _splits(shape.outputs):
        for columns in _splits(shape.terms):
            if rows * columns >= chip.multipliers:
                break
            for each in accumulators:
                folding = Folding(shape, rows, columns, each.lanes, short_bank, each.short_lanes)
                if (whole := replace(folding, totals=True)).fits(chip):
                    yield whole
                elif folding.fits(chip):
                    yield folding


def _splits(count: int) -> list[int]:
    """The fewest workers for each number of turns that `count` jobs can take."""
    return sorted({ceil(count / turns) for turns in range(1, count + 1)})


def _cost(folding: Folding, chip: Chip) -> float:
    return folding.multipliers + folding.rams(chip.ram_bits) / 4


def _power_of_two(count: int) -> int:
    return 1 << (count - 1).bit_length()


def ram_blocks(width: int, depth: int, ram_bits: int) -> int:
    """The block RAMs of that size that one memory takes."""
    widths: tuple[int, ...]
    if ram_bits <= 4096:
        widths = (2, 4, 8, 16)
    elif depth <= LUT_RAM_DEPTH:
        return 0
    else:
        widths = (1, 2, 4, 9, 18, 36)
    depths = {each: 1 << (ram_bits // each).bit_length() - 1 for each in widths}
    return min(ceil(width / each) * ceil(depth / depths[each]) for each in widths)
