"""Two echoes that have merged into one peak."""

from dataclasses import dataclass

import numpy as np

from tauscope.model.core.profile import POINTS_A_CELL
from tauscope.model.thickness.trace import Band

REACH = 3.0  # cells on either side of the peak
_SHIFTS = np.linspace(-REACH, REACH, 73)
_CLOSEST = 0.4  # cells
_AROUND = POINTS_A_CELL * np.arange(-4, 5)


@dataclass(frozen=True)
class Pair:
    """The weaker echo lies so far `apart` from the stronger, which is at `time`, and has that
    `ratio` of its height. They leave a `misfit`, over the same height."""

    time: float
    apart: float
    ratio: float
    misfit: float


class Pairs:
    def __init__(self, band: Band) -> None:
        self._band, self._echoes = band, band.delays(_SHIFTS) * band.shape
        self._overlaps = self._echoes.conj() @ self._echoes.T
        is_pair = _SHIFTS - _SHIFTS[:, None] > _CLOSEST
        self._scales = is_pair / np.maximum(1 - np.abs(self._overlaps) ** 2, 1e-9)

    def near(self, spectrum: np.ndarray, time: float, noise: float) -> Pair:
        """The two copies of the pulse that fit best. `noise` is a gain's variance."""
        band = self._band
        own = spectrum * band.delays(np.array([-time]))[0]
        seen = (self._echoes @ own.conj()).conj()
        powers, shared = np.abs(seen) ** 2, (seen.conj()[:, None] * self._overlaps * seen).real
        explained = (powers[:, None] + powers - 2 * shared) * self._scales
        both = np.array(np.unravel_index(np.argmax(explained), explained.shape))
        gains = np.linalg.solve(self._overlaps[np.ix_(both, both)], seen[both])
        left = np.take(band.fine_power(own - gains @ self._echoes[both]), _AROUND, mode="wrap")
        excess = max(left.sum() - len(left) * noise * band.cell_noise, 0) / band.count
        weak, strong = np.argsort(np.abs(gains))
        first, other, height = _SHIFTS[both[strong]], _SHIFTS[both[weak]], abs(gains[strong])
        return Pair(time + first, other - first, abs(gains[weak]) / height, excess**0.5 / height)
