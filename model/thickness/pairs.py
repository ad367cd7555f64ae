"""Two echoes that have merged into one peak."""

from dataclasses import dataclass

import numpy as np

from tauscope.model.thickness.trace import Band

REACH = 3.0  # cells on either side of the peak
_SHIFTS = np.linspace(-REACH, REACH, 73)
_CLOSEST = 0.4  # cells
_AROUND = np.arange(-4.0, 5)  # cells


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
        self._first, self._second = np.nonzero(_SHIFTS - _SHIFTS[:, None] > _CLOSEST)
        self._overlaps = (self._echoes.conj() @ self._echoes.T)[self._first, self._second]
        self._scales = 1 / np.maximum(1 - np.abs(self._overlaps) ** 2, 1e-9)
        self._matched, self._near = self._echoes.conj(), band.delays(-_AROUND)

    def near(self, spectrum: np.ndarray, time: float, noise: float) -> Pair:
        """The two copies of the pulse that fit best. `noise` is a gain's variance."""
        band = self._band
        own = spectrum * np.exp(2j * np.pi * time * band.frequencies)
        seen = self._matched @ own
        # What the first leaves of the second, beside the first itself.
        first = seen[self._first]
        rest = seen[self._second] - self._overlaps.conj() * first
        best = np.argmax(np.abs(first) ** 2 + np.abs(rest) ** 2 * self._scales)
        late = rest.item(best) * self._scales.item(best)
        early = first.item(best) - self._overlaps.item(best) * late
        one, other = self._first[best], self._second[best]
        left = self._near @ (own - early * self._echoes[one] - late * self._echoes[other])
        excess = max(np.vdot(left, left).real.item() - len(left) * noise * band.cell_noise, 0)
        (weak, there), (strong, here) = sorted(
            [(abs(early), _SHIFTS.item(one)), (abs(late), _SHIFTS.item(other))]
        )
        return Pair(time + here, there - here, weak / strong, (excess / band.count) ** 0.5 / strong)
