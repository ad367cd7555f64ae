"""A matched filter's peaks, where they do not stand out from a diffuse tail as paths do."""

from dataclasses import replace

import numpy as np
from numpy import fft

from tauscope.model.core.profile import Profile, over_floor, placed
from tauscope.model.estimator.estimate import RIVAL, Path
from tauscope.model.estimator.peaks import separate_peaks
from tauscope.model.estimator.search import MOST_DETECTED
from tauscope.model.estimator.tail import Tail

_POINTS = 8  # in a cell
_BESIDE = 16  # cells beyond the window, from which an echo's sidelobes may reach into it
_STRONG = 0.1  # of the strongest peak
_RESHAPED = 0.1  # cells RMS by which a peak misses the echo that it stands for, however high


def tail_peaks(profile: Profile, tail: Tail, distinct: list[Path], asked: int | None) -> list[Path]:
    """As many as were asked for. Else the strong ones, if any of them rivals the distinct paths."""
    shape, (start, end) = profile.compressor.shape, profile.window
    matched, points = replace(profile, taper=profile.compressor.matching), _POINTS * len(shape)
    gains = fft.ifft(matched.bands, points) * _POINTS / np.mean(shape * matched.taper)
    power, step = np.abs(gains) ** 2, profile.length / points
    after = profile.origin + np.arange(points) * step - start + _BESIDE * tail.cell
    is_near = after % profile.length < end - start + 2 * _BESIDE * tail.cell
    least = tail.floor * over_floor(len(profile.cells), profile.parts)
    found = separate_peaks(power * is_near, least, 1 / len(shape), MOST_DETECTED)
    delays = start + (profile.origin + placed(power, found) * step - start) % profile.length
    across, weights = np.arange(len(shape)) / len(shape), shape * matched.taper
    width = 2 * np.pi * np.sqrt(np.cov(across, aweights=weights, ddof=0))
    over_tail = power[found] / (tail.at(delays) + tail.floor)
    deviations = tail.cell * np.hypot(1 / width / np.sqrt(profile.parts * over_tail), _RESHAPED)
    peaks = [
        Path(float(delay), float(deviation), float(height))
        for delay, deviation, height in zip(delays, deviations, power[found], strict=True)
        if delay <= end and all(abs(delay - path.delay) > tail.cell for path in distinct)
    ]
    strongest = max((path.power for path in [*distinct, *peaks]), default=0.0)
    if asked:
        return peaks[: asked + 1]
    is_rivalled = any(peak.power > RIVAL * strongest for peak in peaks)
    return [peak for peak in peaks if is_rivalled and peak.power > _STRONG * strongest]
