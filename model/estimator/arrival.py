"""When the first energy arrives and how far the echoes spread, be they resolved or not."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, hypot, sqrt
from operator import attrgetter
from typing import Protocol

import numpy as np
import scipy
from numpy import fft

from tauscope.model.core.profile import Profile, noise_floor, over_floor, peaks_of, placed
from tauscope.model.estimator.tail import Tail

_POINTS = 16  # in a cell
_KAISER = 3  # a steeper taper merges a weak first path with the next
_FAINTEST = 0.01  # of the strongest echo's power: real pulses have precursors just below
_LOBE = 1.2  # cells of noise in a peak behind that taper
_RISEN = 0.1  # of it
_UNSURE_NOISE = 1.5  # as its level is measured on so few cells
_OVER_SIDELOBES = 2.25  # in power, as those of several echoes add up
_AHEAD = 3  # cells, within which a later echo's first sidelobe lies
_HIDDEN_PATHS = 0.15  # cells RMS by which paths that do not show move the edge of dense multipath
_UNDER_LIMIT = 0.5  # and more, for an edge that hardly rises over what can be heard
_CROWD = 4  # paths, within twice as many cells
_SHARP = 0.03  # cells: a path that is known so well stands far above whatever is around it


class Echo(Protocol):
    @property
    def delay(self) -> float: ...
    @property
    def delay_std(self) -> float: ...
    @property
    def power(self) -> float: ...


@dataclass(frozen=True)
class Arrival:
    """In seconds: the `first`, its standard `deviation`, and the RMS delay `spread`."""

    first: float
    deviation: float
    spread: float


def arrival_of(paths: Sequence[Echo], cell: float) -> Arrival | None:
    """For paths that are all there is, unless they crowd so that more may hide among them."""
    if not paths:
        return None
    first = min(paths, key=attrgetter("delay"))
    near, total, mean, square = 0, 0.0, 0.0, 0.0
    for path in paths:
        after, power = path.delay - first.delay, path.power + 1e-300
        near += after < 2 * _CROWD * cell
        total, mean, square = total + power, mean + power * after, square + power * after * after
    deviation = hypot(first.delay_std, (near >= _CROWD) * _HIDDEN_PATHS * cell)
    return Arrival(first.delay, deviation, sqrt(max(square / total - (mean / total) ** 2, 0)))


def dense_arrival(profile: Profile, paths: Sequence[Echo], tail: Tail | None) -> Arrival | None:
    """From the profile's leading edge, which later paths disturb far less than its first peak."""
    count = len(profile.bands)
    mild = replace(profile, taper=np.kaiser(count, _KAISER))
    power, step = mild.power(_POINTS * count), profile.length / (_POINTS * count)
    own = np.abs(fft.ifft(profile.compressor.shape * mild.taper, len(power))) ** 2
    low, high = (ceil((edge - profile.origin) / step) for edge in profile.window)
    margin = _AHEAD * _POINTS
    power = np.take(power, np.arange(low - margin, high + margin), mode="wrap")
    inside, noise = power[margin:-margin], profile.least_noise * mild.noise_gain
    # A short response has few quiet cells, and those before its rise are the surest.
    rise = int(np.argmax(inside > _RISEN * inside.max()))
    if tail:  # which may fill the window
        noise = min(noise, tail.floor * np.mean(profile.compressor.shape * mild.taper) ** 2 * _LOBE)
        rise = min(rise, round((tail.start - profile.window[0]) / step) + margin)
    if rise > _AHEAD * margin:
        noise = max(noise, noise_floor(power[:rise], profile.parts, 0.5))
    limit = _UNSURE_NOISE * noise * over_floor(len(inside) / _POINTS, profile.parts)
    lobes = own[peaks_of(own, 0.0)[1:2]].sum() / own[0]
    later = scipy.ndimage.maximum_filter1d(power, margin + 1, origin=-(margin // 2))[margin:-margin]
    least = np.maximum(max(limit, _FAINTEST * inside.max()), _OVER_SIDELOBES * lobes * later)
    if not (is_heard := inside > least).any():
        return arrival_of(paths, _POINTS * step)
    onset = margin + int(is_heard.argmax())
    marks, height = _marks(np.sqrt(power), onset)
    marks -= _marks(np.sqrt(np.roll(own, margin)[: 2 * margin]), margin - _POINTS // 2)[0] - margin
    first = profile.origin + (low - margin + marks.mean()) * step
    # The marks agree on the edge of one path, and part where a second rises behind it.
    cells = np.hypot(_HIDDEN_PATHS, np.sqrt(least[onset - margin]) / height * _UNDER_LIMIT)
    deviation = float(np.hypot(cells * _POINTS, np.ptp(marks)) * step)

    cell = _POINTS * step
    if onset < margin + _POINTS // 2:  # the edge lies before the window
        first, deviation = profile.window[0], cell
    earliest = arrival_of(paths, cell)
    is_sharp = earliest and earliest.deviation < _SHARP * cell
    if earliest and earliest.first < first + (cell if is_sharp else -cell):
        first, deviation = earliest.first, earliest.deviation
    # Cells count where they and their neighbours stand out, so that noise adds no spread.
    around = scipy.ndimage.uniform_filter1d(inside, margin)
    excess = np.maximum(inside - noise, 0) * ((around > limit / 2) | is_heard)
    width = _variance(np.arange(-margin, margin) * step, np.roll(own, margin)[: 2 * margin])
    if len(inside) >= _POINTS * (count - 1):  # sidelobes before the range come round to its end
        excess = np.roll(excess, max(len(inside) // 4 - onset, 0))
    spread = max(_variance(np.arange(len(inside)) * step, excess + 1e-300) - width, 0) ** 0.5
    return Arrival(float(first), deviation, spread)


def _marks(envelope: np.ndarray, onset: int) -> tuple[np.ndarray, float]:
    """Of the edge that passes through the onset: its steepest point, the foot of the tangent
    there, and half the height at which it levels off. Then that height."""
    slope, last = np.gradient(envelope), len(envelope) - 2
    steepest = onset
    while steepest < last and slope[steepest + 1] > slope[steepest]:
        steepest += 1
    while steepest > 1 and slope[steepest - 1] > slope[steepest]:
        steepest -= 1
    top = steepest
    while top < last and 0 < slope[top] > slope[top + 1]:
        top += 1
    height, below = envelope[top], top
    while below > 0 and envelope[below] > height / 2:
        below -= 1
    rise = max(slope[steepest], height / (_AHEAD * _POINTS))
    middle = placed(np.maximum(slope, 0) ** 2, np.array([steepest]))[0].clip(steepest - 1, top + 1)
    half = np.interp(height / 2, envelope[below : below + 2], [below, below + 1])
    return np.array([middle, middle - envelope[steepest] / rise, half]), float(height)


def _variance(delays: np.ndarray, powers: np.ndarray) -> float:
    return float(np.average((delays - np.average(delays, weights=powers)) ** 2, weights=powers))
