"""A sweep as a channel at any frequency, for `emulate`."""

import numpy as np
from numpy import fft

from tauscope.model.front_end.filters import Measured
from tauscope.model.sweep.clusters import clusters_of
from tauscope.model.sweep.design import points_of
from tauscope.model.sweep.line import Line
from tauscope.model.sweep.sketch import sketches

_FINER = 8
_STRONG = 1e-3
_MOST_BANDS = 1 << 17


class Channel(Measured):
    """A curve through the points follows only echoes within a quarter of 1 / step of their mean
    delay. So the strongest are carried as echoes, and the curve takes the rest."""

    def __init__(self, frequencies: np.ndarray, values: np.ndarray) -> None:
        super().__init__(frequencies, values)
        points = points_of(frequencies, is_real=False)
        self.sketch = sketches(Line(points), values)[-1]
        rest = self.sketch.residual
        if points.is_on_grid and len(points.bands) == len(rest) < _MOST_BANDS:
            count = _FINER * (len(rest) - 1) + 1
            rest = fft.fft(fft.ifft(points.gridded(rest)), _FINER * len(rest))[:count]
            frequencies = np.linspace(frequencies[0], frequencies[-1], count)
            rest = rest * np.exp(-2j * np.pi * frequencies * points.origin)
        self._rest = Measured(frequencies, rest) if rest.any() else None

    @property
    def latest_echo(self) -> float:
        """Of those that are strong enough to be taken for a path."""
        clusters = clusters_of(self.sketch)
        least = _STRONG * max((each.power for each in clusters), default=0)
        return max((each.delay for each in clusters if each.power > least), default=0.0)

    def _within(self, frequencies: np.ndarray) -> np.ndarray:
        echoes = self.sketch.at(frequencies.ravel()).reshape(frequencies.shape)
        return echoes + self._rest._within(frequencies) if self._rest else echoes
