"""A stretch of a sweep's delays, in the few coordinates that a fit needs.

The coordinates are combinations of the measured values, so nothing is made up for a missing
frequency. What echoes from outside can reach is dropped. The rest is written as a series in even
bands over a somewhat longer period, which holds for uneven frequencies and for a lossy line too.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np
import scipy

from tauscope.model.core.manifold import Manifold, adjoint
from tauscope.model.sweep.line import Line

_POINTS_A_CELL, _MORE_POINTS = 2, 32
_SPARE = 0.15  # of the stretch, on either side: the series needs room to come round
_SPARE_CELLS = 6
_SKIRT = 2.2  # cycles in the spare room: harmonics so far beyond the bands let the series settle
_FAINT = 1e-4  # of the strongest direction's power: echoes from inside hardly reach a weaker one
_SERIES_ERROR = 1e-6
_MOST_DROPPED = 0.5
_AT_ONCE = 1 << 21  # values


@dataclass(frozen=True, eq=False)
class Gate:
    """For the delays from `first` to `last`. One that `is_whole` is a circle of even bands."""

    line: Line
    first: float
    last: float
    is_whole: bool = False

    @property
    def origin(self) -> float:
        return self.first - self._spare

    @property
    def length(self) -> float:
        return self.last - self.first + 2 * self._spare

    def of(self, values: np.ndarray) -> np.ndarray:
        """Columns of values, in the coordinates of the `basis`."""
        return adjoint(self.basis) @ self.line.points.outputs(values)

    def heard(self, delays: np.ndarray, line: Line) -> np.ndarray:
        """Echoes of gain 1, in those coordinates."""
        pieces = np.array_split(delays, ceil(len(delays) * len(self.basis) / _AT_ONCE) or 1)
        return np.hstack([self.of(line.echoes(each)) for each in pieces])

    @cached_property
    def basis(self) -> np.ndarray:
        """Orthonormal columns, with a row for each of the sweep's outputs."""
        delays = self._delays(1.25)
        echoes = self.line.points.outputs(self.line.echoes(delays))
        powers, turn = np.linalg.eigh(adjoint(echoes) @ echoes)
        kept = powers > _FAINT * powers[-1]
        if np.count_nonzero(kept) == len(echoes):
            return np.eye(len(echoes))
        return echoes @ (turn[:, kept] / np.sqrt(powers[kept]))

    def without(self, unwanted: np.ndarray) -> np.ndarray:
        """Orthonormal rows that leave of these columns no direction stronger than 1."""
        powers, directions = np.linalg.eigh(unwanted @ adjoint(unwanted))
        dropped = min(int(np.sum(powers > 1)), int(_MOST_DROPPED * len(powers)))
        return adjoint(directions[:, : len(powers) - dropped]) if dropped else np.eye(len(powers))

    def manifold(self, rows: np.ndarray) -> Manifold:
        """For the outputs that these rows make of the basis's coordinates."""
        bands, carrier = self._bands
        table, identity = rows @ self._table, np.eye(len(rows))
        allowed = self._spare / self.length, 1 - self._spare / self.length
        return Manifold(
            self._harmonics,
            table,
            np.zeros_like(table),
            identity,
            np.linalg.pinv(table[:, np.isin(self._harmonics, bands)], 1e-2),
            bands,
            identity,
            self.line.points.is_real,
            carrier=carrier,
            allowed=None if self.is_whole else allowed,
        )

    @cached_property
    def _table(self) -> np.ndarray:
        harmonics, carrier, delays = self._harmonics, self._bands[1], self._delays(_POINTS_A_CELL)
        places = (delays - self.origin) / self.length
        echoes = self.heard(delays, self.line) * np.exp(2j * np.pi * carrier * places)
        series = np.exp(-2j * np.pi * np.outer(harmonics, places))
        try:
            return echoes @ np.linalg.pinv(series, _SERIES_ERROR)
        except np.linalg.LinAlgError:  # the quick SVD can fail on so many equal singular values
            return scipy.linalg.lstsq(series.T, echoes.T, _SERIES_ERROR, lapack_driver="gelss")[0].T

    @cached_property
    def _harmonics(self) -> np.ndarray:
        bands, skirt = (
            self._bands[0],
            0 if self.is_whole else ceil(_SKIRT * self.length / self._spare),
        )
        return np.arange(bands[0] - skirt, bands[-1] + skirt + 1)

    @cached_property
    def _bands(self) -> tuple[np.ndarray, float]:
        """The sweep's own harmonics, and the frequency of harmonic 0 in cycles a `length`."""
        bands = self.line.points.bands
        if self.is_whole:
            middle = len(bands) // 2
            return np.arange(len(bands)) - middle, float(bands[middle] * self.length)
        half = ceil(np.ptp(bands) / 2 * self.length)
        return np.arange(-half, half + 1), float((bands[0] + bands[-1]) / 2 * self.length)

    @property
    def _spare(self) -> float:
        spare = max(_SPARE * (self.last - self.first), _SPARE_CELLS * self.line.points.cell)
        return 0.0 if self.is_whole else spare

    def _delays(self, density: float) -> np.ndarray:
        count = ceil(density * (self.last - self.first) / self.line.points.cell) + _MORE_POINTS
        return np.linspace(self.first, self.last, count, endpoint=not self.is_whole)
