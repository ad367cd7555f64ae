"""Where a batch of traces has echoes: the matched filter's peaks, fitted together."""

import numpy as np

from tauscope.model.core.profile import POINTS_A_CELL, are_peaks, vertex
from tauscope.model.thickness.echoes import Echoes
from tauscope.model.thickness.pairs import Pairs
from tauscope.model.thickness.table import EchoTable, fitted
from tauscope.model.thickness.trace import Traces, around

_MOST = 40
# Times the noise's power: a train may count on an echo that would not count alone.
_OVER_NOISE = 6.0
_SKIRT = 2.5  # over the distance in cells cubed: the sidelobes of an echo unlike the pulse
_RESOLVED = 0.36  # over the band's RMS width: closer peaks are the humps of one echo
_BROAD, _MOST_SPLIT = 0.4, 3  # the misfit from which so many peaks are tried as two echoes


def find_echoes(traces: Traces, pairs: Pairs) -> list[Echoes]:
    """Of each row. Those just outside the window are fitted too, as they reach into it."""
    band, (peaks, counts) = traces.band, _peaks(traces)
    found: dict[int, Echoes] = {}
    for count in set(counts.tolist()):
        rows = np.flatnonzero(counts == count)
        times = peaks[rows, :count]
        gains, tilts, _ = fitted(band, traces.spectra[rows], times)
        times += np.clip(-(tilts / gains).imag / (2 * np.pi * band.width), -0.25, 0.25)
        table = EchoTable(traces, rows, times)
        found.update(zip(rows.tolist(), table.echoes(), strict=True))
        is_broad = table.is_clear & ~table.may_clip & (table.misfits > _BROAD)
        for at in np.flatnonzero(is_broad.any(axis=1)):
            split = _split(found[rows[at]], np.flatnonzero(is_broad[at])[:_MOST_SPLIT], pairs)
            if len(split) > count:
                (found[rows[at]],) = EchoTable(traces, rows[at, None], split[None]).echoes()
    return [found[row] for row in range(len(counts))]


def _peaks(traces: Traces) -> tuple[np.ndarray, np.ndarray]:
    """Each row's times in order, and how many of them are echoes'."""
    band, power = traces.band, traces.power
    rows, points = np.nonzero(are_peaks(power, _OVER_NOISE * traces.noise[:, None]))
    near = around(power, rows, points, np.arange(-1, 2)).T
    middle, counts = (band.first + band.last - band.count) / 2, np.bincount(rows, None, len(power))
    places = rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    heights, times = np.zeros((2, len(power), counts.max()))
    heights[places] = np.sqrt(near[1])
    times[places] = ((points + vertex(near)) / POINTS_A_CELL - middle) % band.count + middle

    order = np.argsort(-heights)[:, : 2 * _MOST]
    heights, times = (np.take_along_axis(each, order, 1) for each in (heights, times))
    apart = np.abs(times[..., None] - times[:, None]) + 1e-9
    skirts = np.where(apart * band.width < _RESOLVED, 1, _SKIRT / (apart * apart * apart))
    is_kept = heights > np.tril(skirts * heights[:, None], -1).max(axis=2, initial=0)
    is_kept &= is_kept.cumsum(axis=1) <= _MOST
    return np.sort(np.where(is_kept, times, np.inf)), is_kept.sum(axis=1)


def _split(echoes: Echoes, broad: np.ndarray, pairs: Pairs) -> np.ndarray:
    """The echoes' times, with two for each of the broad ones that is a pair."""
    times, more = [echo.time for echo in echoes.all], []
    for echo in (echoes.all[index] for index in broad):
        pair = pairs.near(echoes.leaving([echo]), echo.time, echoes.noise)
        both, others = (pair.time, pair.time + pair.apart), times[: echo.index]
        others += times[echo.index + 1 :]
        nearest = min([abs(pair.apart), *(abs(time - each) for time in others for each in both)])
        if pair.ratio > _BROAD and pair.misfit < 0.1 and nearest > 1:
            times[echo.index] = both[0]
            more.append(both[1])
    return np.sort(times + more)
