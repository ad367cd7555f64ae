"""How the window's transform is spread over multipliers and cycles. Needs no Amaranth."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import ceil
from typing import ClassVar, Literal

from tauscope.hdl.core.folding import Budget, ram_blocks
from tauscope.model.errors import InputError
from tauscope.model.window.fixed_point import (
    BAND_WORDS,
    OUTPUT_BITS,
    TABLE_BITS,
    WORD_BITS,
    parts,
    table_size,
)
from tauscope.model.window.shape import WindowShape

# A band's power is made by shifts and adds, a bit a cycle; the rest fills and drains that loop.
BAND_CYCLES = OUTPUT_BITS + 8
# Cycles between the loading of the lanes' bands and a group's first sample.
LEAD_CYCLES = 2
# From a gate's last sample to the transform's start, and from its end to the next gate.
_HANDOVER_CYCLES = 16
# A table of one entry would have no address.
LEAST_SAMPLES = 8
# What the sum of four samples needs beyond their own width.
FOLD_BITS = 2
# The link's queue of compact frames, a byte and an end mark wide.
PACKED_TOKENS = 512
# The most that the link's packer takes over a single shot: for its header, and for each band.
_PACKING_CYCLES = (256, 2 * OUTPUT_BITS + 16)

# When a real gate is folded in quarters. An earlier release's sine table is not quite symmetric, so
# its self-test can fail on such a core. For what it could build too, they are the "last" resort.
Quarters = Literal["never", "last", "freely"]


@dataclass(frozen=True)
class WindowFolding:
    """`lanes` bands are worked out at once, each by two multipliers.

    With one of the `buffers`, the transform must fit between two gates. With two it has the
    whole period, while the next gate is caught. `in_quarters` adds four real samples before each
    product, as `hdl.window.quarters` explains.
    """

    shape: WindowShape
    lanes: int = 1
    buffers: int = 1
    in_quarters: bool = False
    # As in `Folding`: the sums of d are always built, and samples come one a cycle.
    totals: ClassVar[bool] = True
    beat: ClassVar[int] = 1

    def __post_init__(self) -> None:
        if not (1 <= self.lanes <= self.shape.bands and self.buffers in (1, 2)):
            raise ValueError(f"this window can use 1 to {self.shape.bands} lanes, 1 or 2 buffers")
        if self.in_quarters and self.shape.complex_input:
            raise ValueError("only real samples can be folded in quarters")

    @property
    def groups(self) -> int:
        """Sets of bands that take turns on the lanes."""
        return ceil(self.shape.bands / self.lanes)

    @property
    def terms(self) -> int:
        """Products summed into one part of d; I and Q take a cycle each."""
        if self.in_quarters:
            return table_size(self.shape) + 1
        return self.shape.samples * parts(self.shape)

    @property
    def places(self) -> int:
        """The addresses of a buffer; in quarters, it has four RAMs of these."""
        return self.terms // parts(self.shape)

    @property
    def term_bits(self) -> int:
        return self.shape.sample_bits + FOLD_BITS * self.in_quarters

    @property
    def steps(self) -> int:
        """Cycles for one group. Meanwhile the bands of the one before are added to the sums."""
        return max(self.lanes + LEAD_CYCLES + self.terms, self.lanes * BAND_CYCLES + 1)

    @property
    def cycles(self) -> int:
        """Clock cycles for which a shot holds its buffer, once it is caught."""
        return self.groups * self.steps + _HANDOVER_CYCLES

    @property
    def packed_cycles(self) -> int:
        """Cycles from a gate's end until its compact frame is queued. A block that ends in this
        time is dropped."""
        header, band = _PACKING_CYCLES
        return self.cycles + self.lanes * BAND_CYCLES + header + band * self.shape.bands

    def period_cycles(self, share: float) -> int:
        """Clock cycles a period that the core sustains, if the gate lasts this share of it."""
        samples = self.shape.samples
        if self.buffers == 2:
            return max(self.cycles, samples)
        return max(self.cycles + samples, ceil(self.cycles / max(1 - share, 1e-9)))

    @property
    def multipliers(self) -> int:
        return 2 * self.lanes

    @property
    def multiplier_bits(self) -> int:
        return max(TABLE_BITS, self.term_bits)

    @property
    def buffer_depth(self) -> int:
        return self.buffers * _power_of_two(self.places)

    @property
    def sum_depth(self) -> int:
        """The RAM holds two blocks: the open one and the one being read."""
        return 2 * _power_of_two(len(BAND_WORDS) * self.shape.bands)

    def rams(self, ram_bits: int) -> int:
        """An estimate of the block RAMs used."""
        shape = self.shape
        memories = (
            # copies, width, depth
            (4 if self.in_quarters else 1, parts(shape) * shape.sample_bits, self.buffer_depth),
            (2 * self.lanes, TABLE_BITS, _power_of_two(table_size(shape))),
            (1, WORD_BITS, self.sum_depth),
        )
        return sum(copies * ram_blocks(width, depth, ram_bits) for copies, width, depth in memories)

    def fits(self, chip: Budget) -> bool:
        return (
            self.multipliers <= chip.multipliers
            and self.multiplier_bits <= chip.multiplier_bits
            and self.rams(chip.ram_bits) <= chip.rams
        )


def choose_window_folding(
    shape: WindowShape,
    share: float,
    cycles_per_period: float,
    chip: Budget,
    *,
    every_shot: bool = False,
    quarters: Quarters = "never",
) -> WindowFolding:
    """The smallest folding that keeps up with a gate that lasts this share of a period.

    With `every_shot`, one that also leaves the time to pack each shot goes first.
    """
    least = fastest_window_folding(shape, share, chip, quarters).period_cycles(share)
    fitting = _foldings(shape, chip, quarters)
    fast = [each for each in fitting if each.period_cycles(share) <= cycles_per_period]
    if not fast:
        raise InputError(
            f"a period lasts {cycles_per_period:.4g} clock cycles, and on this chip the window "
            f"needs {least}; use a longer period, a shorter `timing.window`, or a larger chip"
        )

    def cost(each: WindowFolding) -> tuple[bool, bool, float]:
        drops = every_shot and each.packed_cycles > cycles_per_period
        return (
            drops,
            each.in_quarters and quarters == "last",
            each.multipliers + each.rams(chip.ram_bits) / 4,
        )

    return min(fast, key=cost)


def packer_rams(ram_bits: int) -> int:
    return ram_blocks(9, PACKED_TOKENS, ram_bits)


def fastest_window_folding(
    shape: WindowShape, share: float, chip: Budget, quarters: Quarters = "never"
) -> WindowFolding:
    if shape.samples % 4:
        raise InputError(
            f"the gate is the whole period of {shape.samples} samples, and the gateware needs a "
            "multiple of 4; change `period`, or give a shorter `timing.window`"
        )
    if shape.samples < LEAST_SAMPLES:
        raise InputError(
            f"the gateware needs a window of {LEAST_SAMPLES} samples or more; "
            "lengthen `timing.window`"
        )
    if fitting := list(_foldings(shape, chip, quarters)):
        return min(fitting, key=lambda each: each.period_cycles(share))
    least = WindowFolding(shape)
    if least.multiplier_bits > chip.multiplier_bits:
        raise InputError(
            f"this chip multiplies {chip.multiplier_bits}-bit words; lower `sampler.bits` to that"
        )
    raise InputError(
        f"a window of {shape.samples} samples and {shape.bands} bands needs "
        f"{least.rams(chip.ram_bits)} block RAMs, and this chip has {max(0, chip.rams)} for it; "
        "shorten `timing.window`, lower `sampler.rate` or `bank.bands`, or use a larger chip"
    )


def _foldings(shape: WindowShape, chip: Budget, quarters: Quarters) -> Iterator[WindowFolding]:
    """Those that fit, with the fewest lanes for each number of groups."""
    lanes = sorted({ceil(shape.bands / groups) for groups in range(1, shape.bands + 1)})
    in_quarters = (False, True) if quarters != "never" and not shape.complex_input else (False,)
    foldings = (WindowFolding(shape, *each) for each in product(lanes, (1, 2), in_quarters))
    return (each for each in foldings if each.fits(chip))


def _power_of_two(count: int) -> int:
    return 1 << (count - 1).bit_length()
