"""The first path's shape as the pulse.

A direct sound has passed the same loudspeaker and microphone as its echoes, so it is often a
better pulse than the setup's. But a loudspeaker sounds different from the side, so the strongest
echo decides.
"""

from dataclasses import dataclass

import numpy as np
from numpy import fft

from tauscope.model.core.profile import POINTS_A_CELL
from tauscope.model.designs import response_of
from tauscope.model.window.design import WindowDesign

_BEFORE = 12  # cells of the first path's shape before its peak
_AFTER = (8, 24)  # and after it: up to the window's start, within these limits
_MOST = 0.75  # of an echo's energy, which two stretches of a tail seldom share by chance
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
    """Whether it explains most of the strongest echo here, and half of what the pulse leaves.

    A shape that is in use is given up only for as clear a reason as it was taken for.
    """
    response, (before, after), (start, end) = (
        response_of(design),
        reach_of(design),
        design.setup.window,
    )
    taper, points = np.hanning(len(mean) + 2)[1:-1], POINTS_A_CELL * len(mean)
    delays = response.origin + np.arange(points) * design.length / points
    is_sought = (delays > max(start, after)) & (delays < end)
    # A window that holds the first path is there to show what follows close behind it.
    if start <= 0 or not is_sought.any():
        return False
    trace = fft.ifft(response.compressor.compressed(mean, taper), points, norm="ortho")
    energies = np.abs(trace) ** 2
    since = delays - delays[np.argmax(energies * is_sought)]
    is_near = (-before < since) & (since < after) & (delays > after)
    echo = fft.fft(trace * is_near, norm="ortho")[: len(mean)]
    pulse = response.compressor.shape * taper
    places = np.linspace(0, len(shape.gains) - 1, len(mean))
    gains = np.interp(places, np.arange(len(shape.gains)), shape.gains)
    usual, own = (
        np.abs(fft.ifft(echo * each.conj(), points) * points).max() ** 2 / np.vdot(each, each).real
        for each in (pulse, pulse * gains)
    )
    noise = float(np.median(energies[is_sought]) / np.log(2))
    energy = energies[is_near].sum() - noise * np.count_nonzero(is_near)
    margin = _SURE * POINTS_A_CELL * noise
    if is_in_use:
        return bool(own > usual - margin)
    return bool(own - usual > max((energy - usual) / 2, margin) and own > _MOST * energy)
