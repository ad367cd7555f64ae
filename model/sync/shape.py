"""The first path's shape as the pulse.

A direct sound has passed the same loudspeaker and microphone as its echoes, so it is often a
better pulse than the setup's. But a loudspeaker sounds different from the side, so the strongest
echo decides.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from tauscope.model.core.profile import POINTS_A_CELL
from tauscope.model.designs import response_of
from tauscope.model.window.design import WindowDesign

_BEFORE = 12  # cells of the first path's shape before its peak
_AFTER = (8, 24)  # and after it: up to the window's start, within these limits
_SURE = 5  # times the noise


@dataclass(frozen=True)
class Shape:
    """The `gains` are a design's `colouring`. With them, the first path has this `delay`."""

    gains: tuple[complex, ...]
    delay: float
    deviation: float


def reach_of(design: WindowDesign) -> np.ndarray:
    """The seconds before and after the first path's peak that count as its shape."""
    setup, cell = design.setup, design.survey.cell
    after = np.clip(setup.window[0] / cell, *_AFTER)
    return np.minimum(np.array([_BEFORE, after]) * cell, setup.period / 2)


def suits(design: WindowDesign, shape: Shape, mean: np.ndarray, is_in_use: bool) -> bool:
    """Whether it explains half of what the pulse leaves of the strongest echo in these bands.

    A shape that is in use is given up only for as clear a reason as it was taken for.
    """
    response, (before, after), (start, end) = (
        response_of(design),
        reach_of(design),
        design.setup.window,
    )
    taper, points = np.hanning(len(mean) + 2)[1:-1], POINTS_A_CELL * len(mean)
    delays = response.origin + np.arange(points) * design.length / points
    if not (is_sought := (delays > max(start, after)) & (delays < end)).any():
        return False
    bands = response.compressor.compressed(mean, taper)
    pulse = response.compressor.shape * taper
    places = np.linspace(0, len(shape.gains) - 1, len(mean))
    gains = np.interp(places, np.arange(len(shape.gains)), shape.gains)
    gathered = [
        np.abs(fft.ifft(bands * each.conj(), points) * points) ** 2 / np.sum(np.abs(each) ** 2)
        for each in (pulse, pulse * gains)
    ]
    energies = np.abs(fft.ifft(bands, points)) ** 2 * points
    since = delays - delays[np.argmax(gathered[0] * is_sought)]
    is_near = (-before < since) & (since < after)
    noise = float(np.median(energies[is_sought]) / np.log(2))
    energy = energies[is_near].sum() - noise * np.count_nonzero(is_near)
    usual, own = (each[is_near].max() for each in gathered)
    margin = _SURE * POINTS_A_CELL * noise
    return bool(own - usual > (-margin if is_in_use else max((energy - usual) / 2, margin)))
