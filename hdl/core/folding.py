"""How the core's arithmetic is spread over multipliers and clock cycles. Needs no Amaranth."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from itertools import product
from math import ceil

from tauscope.hdl.core.grids import MOST_TRANSFORM_ROWS, FirGrid, PolyphaseGrid, power_of_two
from tauscope.model.bank.polyphase import PolyphaseShape
from tauscope.model.bank.shape import BankShape
from tauscope.model.errors import InputError
from tauscope.model.words import part_counts, sum_bits, total_bits

# The control decides once a period and may take this long; so may a sum's trip through its RAM.
MIN_CYCLES = 6
# Whole periods that the bank can hold beside its history.
QUEUED_PERIODS = 4
# The deepest memory that goes into LUTs, on a chip that can do that.
LUT_RAM_DEPTH = 32
MOST_WAYS = 4
WIDEST_BEAT = 4

_WANTED_DUTY = 0.9
# Fewer lanes save too little to pay for the logic that corrects their sums.
_LEAST_WINOGRAD_LANES = 4


@dataclass(frozen=True)
class Budget:
    """What a folding must fit in; the default is the largest ECP5.

    `ram_bits` is the size of one of the `rams`. `beat` and `ways` are the most that it may use.
    """

    multipliers: int = 156
    multiplier_bits: int = 18
    rams: int = 208
    ram_bits: int = 18432
    beat: int = 1
    ways: int = 1


@dataclass(frozen=True)
class Folding:
    """The bank works on `rows` outputs at once and on `columns` terms of each; the accumulator
    works on `lanes` diagonals of R_dd at once. A polyphase bank's columns are the channels that
    its window works on at once. There are `ways` copies of all that, which take the periods in
    turn, and the samples come `beat` at a time.

    A complex product takes three multipliers where the `short` flag is set, which needs them one
    bit wider than the data. Otherwise the bank takes four, and the accumulator two, twice over.
    With `winograd`, a short lane takes two, once, and its sums are corrected as they are read.
    With `totals` the core can also send the sums of d[n].
    """

    shape: BankShape
    rows: int = 1
    columns: int = 1
    lanes: int = 1
    short_bank: bool = True
    short_lanes: bool = True
    totals: bool = False
    beat: int = 1
    ways: int = 1
    winograd: bool = False

    def __post_init__(self) -> None:
        shape = self.shape
        limits = {"rows": shape.outputs, "lanes": self.lags, "ways": MOST_WAYS}
        if not isinstance(shape, PolyphaseShape):
            limits["columns"] = shape.terms
        elif self.columns not in _divisors(shape.symmetry):
            raise ValueError(f"this bank's columns must divide {shape.symmetry}")
        for name, most in limits.items():
            if not 1 <= getattr(self, name) <= most:
                raise ValueError(f"this bank can use 1 to {most} {name}")
        if self.beat not in _divisors(shape.channels):
            raise ValueError("a beat has 1, 2 or 4 samples, and a period whole beats")
        if self.winograd and self.lane_words == 1:
            raise ValueError("Winograd's product is for short lanes of complex outputs")

    @cached_property
    def grid(self) -> FirGrid | PolyphaseGrid:
        """One way's share of the bank."""
        if isinstance(self.shape, PolyphaseShape):
            return PolyphaseGrid(self.shape, self.rows, self.columns)
        return FirGrid(self.shape, self.rows, self.columns, self.short_bank)

    @property
    def beats(self) -> int:
        """Those of one period."""
        return self.shape.channels // self.beat

    @property
    def queued_periods(self) -> int:
        """Each way keeps its period for as long as all the others take to get theirs."""
        return QUEUED_PERIODS + (self.ways if self.ways > 1 else 0)

    @property
    def history_depth(self) -> int:
        """In samples."""
        return power_of_two((self.shape.taps - 1 + self.queued_periods) * self.shape.channels)

    @property
    def bank_cycles(self) -> int:
        return max(self.grid.cycles, self.beats, MIN_CYCLES)

    @property
    def lags(self) -> int:
        """Wrapped diagonals that cover the Hermitian half."""
        return self.shape.outputs // 2 + 1

    @property
    def lane_multipliers(self) -> int:
        if self.shape.complex_output:
            return 3 if self.short_lanes and not self.winograd else 2
        return 1

    @property
    def lane_words(self) -> int:
        """Words of R_dd that a lane updates in one cycle."""
        return 2 if self.shape.complex_output and self.short_lanes else 1

    @property
    def parts_apart(self) -> bool:
        """Whether the real and the imaginary parts of R_dd take passes of their own."""
        return self.shape.complex_output and not self.short_lanes

    @property
    def passes(self) -> list[tuple[int, bool]]:
        """For each trip over d[n]: the first lane's lag, and whether it is for imaginary parts
        alone."""
        passes = [(lag, False) for lag in range(0, self.lags, self.lanes)]
        if self.parts_apart:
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
        # The choice of a sample in its beat takes a cycle, and that of a way three.
        pipelines = self.grid.latency + self.lanes + (self.beat > 1) + 3 * (self.ways > 1)
        return self.grid.stages + 2 + ceil(pipelines / (self.ways * self.cycles))

    @property
    def output_depth(self) -> int:
        return power_of_two(self.slots) * power_of_two(self.shape.outputs)

    @property
    def sum_depth(self) -> int:
        """A lane's RAM holds two blocks: the open one and the one being read."""
        return 2 * power_of_two(self.sums)

    @property
    def table_lut_depth(self) -> int:
        """The deepest table of taps or corrections that goes into LUTs. Several ways run out of
        block RAM long before they do of logic."""
        return LUT_RAM_DEPTH * (2 if self.ways > 1 else 1)

    @property
    def split_sums(self) -> bool:
        """Whether R_dd is added in two halves, for a faster clock. That takes a bit more RAM and
        logic, so it is left out with the totals."""
        return self.totals

    @property
    def total_words(self) -> int:
        """Parts of d[n] that are added to their totals in one cycle."""
        return 2 if self.shape.complex_output and len(self.passes) == 1 else 1

    @property
    def total_depth(self) -> int:
        parts = 1 + self.shape.complex_output
        return 2 * parts // self.total_words * power_of_two(self.shape.outputs)

    @property
    def way_cycles(self) -> int:
        """Cycles that one way works on a period."""
        return max(self.grid.cycles, self.accumulator_cycles)

    @cached_property
    def cycles(self) -> int:
        """Clock cycles a period that the core sustains."""
        return max(ceil(self.way_cycles / self.ways), self.beats, MIN_CYCLES)

    @property
    def multipliers(self) -> int:
        return self.ways * (self.grid.multipliers + self.lanes * self.lane_multipliers)

    @property
    def multiplier_bits(self) -> int:
        """The widest signed operand."""
        lanes = self.shape.output_bits + (self.lane_words == 2)
        return max(self.shape.tap_bits, self.grid.sample_operand_bits, lanes)

    @property
    def products(self) -> int:
        """Real products a period that end up in a result."""
        reals, imags = part_counts(self.shape)
        entries = reals + imags if self.parts_apart else reals
        return self.grid.products + entries * self.lane_multipliers

    @property
    def duty(self) -> float:
        """The share of the multipliers' cycles spent on those products, at the highest rate."""
        return self.products / (self.multipliers * self.cycles)

    def rams(self, ram_bits: int) -> int:
        """An estimate of the block RAMs used: 4 kb ones 16 bits wide, or larger ones 36 wide."""
        shape = self.shape
        inputs, parts = 1 + shape.complex_input, 1 + shape.complex_output
        history = self.beat * inputs * shape.sample_bits, self.history_depth // self.beat
        memories = (
            # copies, width, depth
            (self.grid.histories, *history),
            (
                3 if self.lanes > 1 else 2,
                parts * shape.output_bits,
                self.output_depth,
            ),
            (self.lanes, self.lane_words * (sum_bits(shape) + self.split_sums), self.sum_depth),
            (self.totals, self.total_words * total_bits(shape), self.total_depth),
        )
        correction = self.winograd * ram_blocks(sum_bits(shape), shape.outputs, ram_bits)
        return correction + self.ways * sum(
            copies * ram_blocks(width, depth, ram_bits)
            for copies, width, depth in (*memories, *self.grid.memories)
        )

    def fits(self, chip: Budget) -> bool:
        return (
            self.multipliers <= chip.multipliers
            and self.multiplier_bits <= chip.multiplier_bits
            and self.rams(chip.ram_bits) <= chip.rams
        )


def choose_folding(shape: BankShape, cycles_per_period: float, chip: Budget) -> Folding:
    """The smallest folding that needs no more cycles, with busy multipliers if there is one.

    The totals take no part in the choice, and are added if there is room for them.
    """
    fast = [each for each in _foldings(shape, chip) if each.cycles <= cycles_per_period]
    if not fast:
        raise InputError(
            f"a period lasts {cycles_per_period:.4g} clock cycles, and on this chip the bank and "
            f"R_dd need {fastest_folding(shape, chip).cycles}; use a longer period, fewer "
            "`bank.bands` or `bank.taps`, or a larger chip"
        )
    narrowest = min(each.beat for each in fast)
    fast = [each for each in fast if each.beat == narrowest]
    least = min(_cost(each, chip) for each in fast)
    small = [each for each in fast if _cost(each, chip) <= 1.25 * least]
    best = min(small, key=lambda each: (each.duty < _WANTED_DUTY, _cost(each, chip), each.cycles))
    return _with_totals(best, chip)


def fastest_folding(shape: BankShape, chip: Budget) -> Folding:
    fitting = _foldings(shape, chip)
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
    cycles = min(each.cycles for each in fitting)
    fastest = (each for each in fitting if each.cycles == cycles)
    return _with_totals(min(fastest, key=lambda each: _cost(each, chip)), chip)


def _with_totals(folding: Folding, chip: Budget) -> Folding:
    whole = replace(folding, totals=True)
    return whole if whole.fits(chip) else folding


@lru_cache(maxsize=32)
def _foldings(shape: BankShape, chip: Budget) -> tuple[Folding, ...]:
    """Those that fit, less the ones that another beats on the same cycles."""
    found = []
    for one_way in _single_ways(shape, chip):
        if not one_way.fits(chip):
            continue
        cycles, multipliers = one_way.way_cycles, one_way.multipliers
        for ways in range(1, min(chip.ways, chip.multipliers // multipliers) + 1):
            for beat in _divisors(shape.channels, chip.beat):
                folding = replace(one_way, ways=ways, beat=beat)
                if folding.fits(chip):
                    found.append(folding)
                if folding.beats * ways <= cycles:
                    break
    return tuple(found)


def _single_ways(shape: BankShape, chip: Budget) -> Iterator[Folding]:
    short_bank = shape.sample_bits < chip.multiplier_bits
    lags = shape.outputs // 2 + 1
    accumulators = [
        (lanes, short)
        for short in ((True, False) if shape.complex_output else (True,))
        for lanes in sorted({*_splits(lags), *_splits(lags - 1)})
    ]
    pairs = product(_splits(shape.outputs), _splits(shape.terms))
    grids = [(rows, columns) for rows, columns in pairs if rows * columns < chip.multipliers]
    if isinstance(shape, PolyphaseShape):
        most = min(shape.channels // shape.symmetry, MOST_TRANSFORM_ROWS)
        useful = sorted({min(rows, most) for rows in _splits(shape.outputs)})
        grids = list(product(useful, _divisors(shape.symmetry)))
    for rows, columns in grids:
        grid = Folding(shape, rows, columns, short_bank=short_bank).grid
        rams = sum(copies * ram_blocks(w, d, chip.ram_bits) for copies, w, d in grid.memories)
        for lanes, short in accumulators if rams <= chip.rams else ():
            if grid.multipliers + lanes <= chip.multipliers:
                winograd = short and shape.complex_output and lanes >= _LEAST_WINOGRAD_LANES
                yield Folding(shape, rows, columns, lanes, short_bank, short, winograd=winograd)


def _divisors(count: int, most: int = WIDEST_BEAT) -> list[int]:
    return [each for each in (1, 2, 4) if count % each == 0 and each <= most]


def _splits(count: int) -> list[int]:
    """The fewest workers for each number of turns that `count` jobs can take."""
    return sorted({ceil(count / turns) for turns in range(1, count + 1)})


def _cost(folding: Folding, chip: Budget) -> float:
    return folding.multipliers + folding.rams(chip.ram_bits) / 4


@cache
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
