"""The clocks that a board's PLLs can make. Needs no Amaranth."""

from collections.abc import Iterator
from functools import cache
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from tauscope.boards.board import Board

# The UART samples a bit of 3 Mbaud eight times at this clock.
MIN_CLOCK = 24e6
# Both families. Below it an ECP5's LOCK has been seen to stay low, and the reset waits for LOCK.
MIN_DETECTOR = 10e6
# Closer than this, two clocks differ only by the rounding of a period written with nine digits.
SAME_CLOCK = 1e-8

# On an iCE40, the period timer, the transmitter and a parallel port close timing up to here.
_FASTEST_DOUBLED = 65e6
_ECP5_VCO = (400e6, 800e6)
_ECP5_MAX_DETECTOR = 400e6
# A slow ADC has thousands of multiples. This many always hold an exact one, and plan quickly.
_MOST_MULTIPLES = 4096


class Pll(NamedTuple):
    """The VCO runs at oscillator / reference_divider × feedback_divider × loop_divider.

    Only the ECP5 has a loop divider: that of the output which it feeds back. With a `source`,
    that PLL's clock is this one's oscillator. An iCE40's has a second output at half the first;
    with `halved`, that is the core's `clock`.
    """

    oscillator: float
    reference_divider: int
    feedback_divider: int
    output_divider: int
    loop_divider: int = 1
    source: "Pll | None" = None
    halved: bool = False

    @property
    def vco(self) -> float:
        return self.oscillator * self.feedback_divider * self.loop_divider / self.reference_divider

    @property
    def clock(self) -> float:
        factor = self.feedback_divider * self.loop_divider
        divider = self.reference_divider * self.output_divider * (1 + self.halved)
        return self.oscillator * factor / divider

    @property
    def stages(self) -> "list[Pll]":
        """From the board's oscillator on."""
        return [*self.source.stages, self] if self.source else [self]


def plls(board: Board, rate: float | None = None) -> list[Pll]:
    """One setting for each usable clock, slowest first.

    Of several, it is the one with the least divided reference, which jitters least. With a
    `rate`, an ECP5 also has two PLLs in series for each multiple of it that one PLL misses.
    """
    single = _single(board.family, board.oscillator, board.chip.max_clock)
    if rate is None or board.family != "ecp5":
        return single
    least, most = ceil(MIN_CLOCK / rate), floor(board.chip.max_clock / rate)
    if most < least:
        return single
    step = ceil((most - least + 1) / _MOST_MULTIPLES)
    targets = rate * (most - step * np.arange((most - least) // step + 1, dtype=float))
    _, errors = _nearest(np.array([pll.clock for pll in single]), targets)
    pairs = _in_series(board.oscillator, targets[errors > SAME_CLOCK])
    usable = [pll for pll in pairs if MIN_CLOCK <= pll.clock <= board.chip.max_clock]
    by_clock = {round(pll.clock, 3): pll for pll in [*usable, *single]}
    return [by_clock[clock] for clock in sorted(by_clock)]


def halved_plls(board: Board) -> list[Pll]:
    """Those that clock an ADC at twice the core's clock, slowest first."""
    if board.family != "ice40":
        return []
    found = _single(board.family, board.oscillator, _FASTEST_DOUBLED)
    return [pll._replace(halved=True) for pll in found]


def nearest_pll(board: Board, clock: float) -> Pll:
    return min(plls(board), key=lambda pll: abs(pll.clock - clock))


@cache
def _single(family: str, oscillator: float, max_clock: float) -> list[Pll]:
    best: dict[float, Pll] = {}
    for pll in (_ice40 if family == "ice40" else _ecp5)(oscillator):
        if MIN_CLOCK <= (clock := pll.clock) <= max_clock:
            best.setdefault(clock, pll)
    return [best[clock] for clock in sorted(best)]


def _ice40(oscillator: float) -> Iterator[Pll]:
    """Simple feedback: up to 133 MHz at the phase detector, 533 to 1066 MHz at the VCO."""
    for reference in range(1, 17):
        detector = oscillator / reference
        for feedback in range(1, 129):
            if MIN_DETECTOR <= detector <= 133e6 and 533e6 <= detector * feedback <= 1066e6:
                yield from (Pll(oscillator, reference, feedback, 1 << q) for q in range(1, 7))


def _ecp5(oscillator: float) -> Iterator[Pll]:
    for pll in _ecp5_vcos(oscillator):
        for output in range(2, int(pll.vco / MIN_CLOCK) + 1):
            yield pll._replace(output_divider=output)


def _ecp5_vcos(oscillator: float) -> Iterator[Pll]:
    """The least divided reference first, and the middle of the VCO's range first."""
    low, high = _ECP5_VCO
    for reference in range(1, int(oscillator / MIN_DETECTOR) + 1):
        detector = oscillator / reference
        factors = range(ceil(low / detector), int(high / detector) + 1)
        for factor in sorted(factors, key=lambda each: abs(each * detector - (low + high) / 2)):
            yield _ecp5_pll(oscillator, reference, factor, 1)


def _ecp5_pll(
    oscillator: float, reference: int, factor: int, output: int, source: Pll | None = None
) -> Pll:
    """The fed-back output is limited to 400 MHz, so its divider is 2 or more."""
    loop = next(divider for divider in range(2, factor + 1) if factor % divider == 0)
    return Pll(oscillator, reference, factor // loop, output, loop, source)


@cache
def _second_vcos(oscillator: float) -> tuple[np.ndarray, list[Pll], np.ndarray]:
    """Every frequency of the second VCO, in order; the first PLLs; (first, factor) for each.

    The second PLL needs no reference divider, as the first's output divider does the same.
    """
    low, high = _ECP5_VCO
    vcos = {round(pll.vco): pll for pll in reversed(list(_ecp5_vcos(oscillator)))}
    firsts = [
        pll._replace(output_divider=output)
        for pll in vcos.values()
        for output in range(ceil(pll.vco / _ECP5_MAX_DETECTOR), int(pll.vco / MIN_DETECTOR) + 1)
        if output > 1
    ]
    # Of equal frequencies the first is kept: that whose slower detector is the fastest, and then
    # that with the slowest clock between the PLLs, as it may pass through general routing.
    firsts.sort(key=lambda pll: (-min(pll.clock, oscillator / pll.reference_divider), pll.clock))
    factors = np.arange(2, int(high / MIN_DETECTOR) + 1)
    made = np.outer([pll.clock for pll in firsts], factors).round(3)
    rows, columns = np.nonzero((low <= made) & (made <= high))
    frequencies, kept = np.unique(made[rows, columns], return_index=True)
    return frequencies, firsts, np.column_stack([rows, factors[columns]])[kept]


def _in_series(oscillator: float, targets: np.ndarray) -> Iterator[Pll]:
    """The two PLLs that come nearest to each clock."""
    frequencies, firsts, settings = _second_vcos(oscillator)
    outputs = np.arange(2, int(_ECP5_VCO[1] / MIN_CLOCK) + 1)
    places, errors = _nearest(frequencies, np.outer(targets, outputs))
    for row, column in enumerate(errors.argmin(axis=1)):
        first, factor = settings[places[row, column]].tolist()
        yield _ecp5_pll(firsts[first].clock, 1, factor, int(outputs[column]), firsts[first])


def _nearest(ordered: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The index of the nearest value to each wanted one, and its relative error."""
    places = np.searchsorted((ordered[1:] + ordered[:-1]) / 2, wanted)
    return places, np.abs(ordered[places] / wanted - 1)
