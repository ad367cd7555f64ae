"""The sharp ends of a long pulse alias into its bands, as a click at either end of each echo.

Compression would spread those over the pulse's length, 30 to 40 dB under the echo, where they
would hide weak echoes. They change with the echo's place between two samples, so they are fitted.
"""

import numpy as np
from numpy import fft

from tauscope.model.core.manifold import adjoint
from tauscope.model.core.profile import placed, smoothed
from tauscope.model.window.design import WindowDesign

_CLICKING = 4  # the strongest echoes, whose clicks may stand out over the others
_KAISER = 11  # its sidelobes lie under the clicks
_PEAK_CELLS = 6  # on either side of an echo behind that taper
_SHAPES = 3  # a click is level across the band, but for a slope and a bend
_SIZE = 0.5  # of the echo's gain: a sample on an edge is off by half the step
_LOUD = 10  # times the level of most cells: another echo
_LIKE_CELLS = 4  # so many behind the taper share their noise


def without_clicks(
    design: WindowDesign, compression: np.ndarray, outputs: np.ndarray
) -> np.ndarray:
    """`compression` is the filter for the design's bands."""
    pulse, count = design.front_end.pulse, len(outputs)
    if not pulse.has_edges or np.ptp(pulse.support) < 4 * _PEAK_CELLS * design.resolution:
        return outputs
    tapered = compression * np.kaiser(count, _KAISER)
    trace = fft.ifft(outputs * tapered)
    envelope = np.abs(trace) ** 2 + 1e-300
    quiet = smoothed(envelope, _PEAK_CELLS) < _LOUD * np.quantile(envelope, 0.8)
    unit = np.abs(np.mean(design.spectrum(design.bands * 1.0) * tapered))
    shapes = np.linspace(-1, 1, count) ** np.arange(_SHAPES)[:, None]
    rest, clicks = envelope.copy(), []
    for _ in range(_CLICKING):
        peak = int(rest.argmax())
        at = np.clip(placed(envelope, np.array([peak]))[0], peak - 1, peak + 1)
        for end in pulse.support:
            cell = at + (end - design.survey.middle) / design.resolution
            size = _SIZE * np.sqrt(rest[peak]) / unit
            clicks += [*(size * shapes * np.exp(-2j * np.pi * cell * design.bands / count))]
        rest[(peak + np.arange(-_PEAK_CELLS, _PEAK_CELLS + 1)) % count] = 0

    # Only the cells between the echoes show the clicks alone. Those that noise hides stay.
    quiet &= rest > 0
    columns, seen = fft.ifft(np.array(clicks) * tapered)[:, quiet].T, trace[quiet]
    sizes = np.zeros(len(clicks), complex)
    for _ in range(3 if quiet.any() else 0):
        noise = _LIKE_CELLS * np.median(np.abs(seen - columns @ sizes) ** 2) + 1e-300
        normal = adjoint(columns) @ columns + noise * np.eye(len(clicks))
        sizes = np.linalg.lstsq(normal, adjoint(columns) @ seen)[0]
    return outputs - sizes @ np.array(clicks)
