"""Stretches of a stream, on their way from its samples to its blocks."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from tauscope.model.notices import Notice
from tauscope.model.setup import Setup


@dataclass(frozen=True, eq=False)
class Piece:
    """`rows` are samples, or behind the bank d[n]; `skipped` periods were left out before them.

    `clipped` counts the parts at a rail in each sample, or for each d[n]; None if there are none.
    `level` is the peak over the ADC's full scale, if that is known, and `levels` each row's own.
    `reference` is the same in a second window, around the first path.
    """

    rows: np.ndarray
    clipped: np.ndarray | None = None
    level: float | None = None
    notices: Sequence[Notice] = ()
    skipped: int = 0
    reference: "Piece | None" = None
    levels: list[float] | None = None

    def level_of(self, part: slice) -> float | None:
        return max(self.levels[part]) if self.levels else self.level


# Makes samples of rows as they are stored, and finds their level and clipping.
Decode = Callable[[Piece], Iterable[Piece]]


class Folder:
    """Cuts a flow of values into rows, and keeps the unfinished one."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._waiting: list[np.ndarray] = []
        self._count = 0

    def rows(self, values: np.ndarray) -> np.ndarray:
        self._waiting.append(values)
        self._count += len(values)
        if self._count < self._width:
            return values[:0].reshape(0, self._width)
        values = np.concatenate(self._waiting) if len(self._waiting) > 1 else values
        self._count %= self._width
        whole = len(values) - self._count
        self._waiting = [values[whole:]] if self._count else []
        return values[:whole].reshape(-1, self._width)


class Meter:
    """Finds the level and the clipped samples. A stream does not say how wide its ADC is, so of
    the possible `rails`, as (low, high), the narrowest that no sample has passed is taken."""

    def __init__(self, rails: Sequence[tuple[float, float]]) -> None:
        self._rails = sorted(rails, key=lambda ends: ends[1])

    def piece(self, rows: np.ndarray, notices: Sequence[Notice] = ()) -> Piece:
        parts = rows.view(rows.real.dtype)
        least, most = float(parts.min()), float(parts.max())
        self._rails = [(low, high) for low, high in self._rails if low <= least <= most <= high]
        if not self._rails:
            return Piece(rows, notices=notices)
        (low, high), clipped = self._rails[0], None
        if least == low or most == high:
            at_rail = (parts == low) | (parts == high)
            clipped = at_rail.reshape(*rows.shape, -1).sum(axis=2, dtype=np.uint8)
        return Piece(rows, clipped, max(least / low, most / high), notices)


def rails_of(bits: int) -> tuple[float, float]:
    return -(2.0 ** (bits - 1)), 2.0 ** (bits - 1) - 1


def row_frames(setup: Setup) -> int:
    """A bank with taps takes a period in each row. A window takes samples as they come."""
    return (
        setup.sampler.channels if setup.sampler.kind == "uniform" and not setup.is_windowed else 1
    )
