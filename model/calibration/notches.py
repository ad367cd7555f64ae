"""The echo of a tilted or rough wall is several in one, and its spectrum has notches. As a pulse it
would make every other echo ring."""

from dataclasses import replace

import numpy as np
from numpy import fft

from tauscope.model.calibration.response import Echo
from tauscope.model.fast_length import fast_length

_IN_BAND = 0.3  # of the spectrum's peak
SMOOTH = 0.6


def smoothness(values: np.ndarray) -> float:
    """What the deepest notch within the band leaves of the spectrum: 1 if there is none."""
    count = fast_length(4 * len(values))
    is_complex = np.iscomplexobj(values)
    sizes = np.abs(fft.fftshift(fft.fft(values, count)) if is_complex else fft.rfft(values, count))
    hull = np.minimum(np.maximum.accumulate(sizes), np.maximum.accumulate(sizes[::-1])[::-1])
    is_in_band = hull > _IN_BAND * sizes.max()
    return float(np.min(sizes[is_in_band] / hull[is_in_band], initial=1.0))


def without_notches(echo: Echo) -> Echo:
    """As much around its peak as has none."""
    apart, values = np.arange(len(echo.values)) - echo.peak, echo.values
    for width in len(apart) * 0.8 ** np.arange(1, 20):
        if smoothness(values) > SMOOTH:
            break
        values = echo.values * np.exp(-((apart / width) ** 2))
    return replace(echo, values=values)
