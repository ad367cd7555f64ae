"""The impedance along a line, as a reflectometer with a step would show it."""

import numpy as np
from numpy import fft

from tauscope.model.core.profile import POINTS_A_CELL
from tauscope.model.sweep.design import is_low_pass, points_of
from tauscope.model.sweep.line import Line
from tauscope.model.sweep.sketch import Sketch, sketches

_KAISER = 6
_BEFORE = 4  # cells: the step has not begun to rise so far before time 0
_FULL = 0.999  # an open end


def impedance_along(
    sketch: Sketch, ohms: float, above: tuple[np.ndarray, np.ndarray] | None
) -> tuple[np.ndarray, np.ndarray] | None:
    """Delays and ohms. None for a sweep that lacks the low frequencies of a step."""
    points = sketch.line.points
    if not is_low_pass(points.frequencies):
        return None
    if above or not points.is_real:
        at, values = points.frequencies, sketch.values
        if above:
            at, values = np.append(at, above[0]), np.append(values, above[1])
        points = points_of(at, is_real=True)
        sketch = sketches(Line(points, sketch.line.loss), values)[-1]
    frequencies, start = points.bands, -_BEFORE * points.cell
    rest = points.gridded(sketch.residual) * np.exp(-2j * np.pi * frequencies * points.origin)
    bands = (sketch.at(frequencies) + rest) * np.kaiser(len(frequencies), _KAISER)
    bands = (bands * np.exp(2j * np.pi * frequencies * start))[len(bands) // 2 :]
    count = 2 * POINTS_A_CELL * len(frequencies)
    impulse = fft.irfft(bands, count)
    step = np.clip(np.cumsum(impulse) - impulse / 2, -_FULL, _FULL)
    return start + np.arange(count) * points.length / count, ohms * (1 + step) / (1 - step)
