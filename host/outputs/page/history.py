"""Every reading of a run as a row of numbers, and many rows condensed for a chart.

A group keeps the extremes and the count of its rows, and never mixes two states. So a browser that
gets a few groups for a thousand results still sees each thin spot and each doubt.
"""

import struct
from collections.abc import Iterable
from math import nan

import numpy as np

from tauscope.host.outputs.page.view import View, finite
from tauscope.host.results import Result

# Track 0 is the reading. `beside` is a wall's thinnest point, or a path's velocity or shift.
ROW = np.dtype([("at", "f8"), ("value", "f8"), ("beside", "f8"), ("track", "i4"), ("state", "i4")])
_packed = struct.Struct("=dddii").pack
_STATUSES, _ALARMS = {"good": 0, "doubtful": 1, "lost": 2}, {None: 0, "low": 3, "high": 6}
# A group spans 1/200 of its age, and 20 ms at least. history.js goes on by the same rule.
_FINENESS, _YOUNG = 200, 4.0
_MOST_TRACKS = 24


def rows_of(view: View, result: Result, status: str, at: float) -> bytes:
    state = _STATUSES[status] + _ALARMS[result.alarm]
    if view.key == "thickness":
        return _packed(at, result.thickness or nan, result.thinnest or nan, 0, state)
    main, rows = result.main_path, []
    for path in result.paths:
        value, beside = getattr(path, view.key), getattr(path, view.motion)
        beside = nan if beside is None else beside
        rows.append(_packed(at, value, beside, path.track, state))
        if path is main:
            rows.append(_packed(at, value, beside, 0, state))
    return b"".join(rows) + (b"" if main else _packed(at, nan, nan, 0, _STATUSES["lost"]))


def condensed(data: bytes, newest: float, tracks: Iterable[int]) -> list[list[float | None]]:
    """Rows of track, state, count, sum, and the least and greatest time, value and `beside`.

    Of very many tracks, the longest are kept, and those named.
    """
    rows = np.frombuffer(data, ROW)
    if not len(rows):
        return []
    numbers, counts = np.unique(rows["track"], return_counts=True)
    if len(numbers) > _MOST_TRACKS:
        longest = numbers[np.argsort(-counts)[:_MOST_TRACKS]]
        rows = rows[np.isin(rows["track"], [0, *tracks, *longest])]
    columns = (-_FINENESS * np.log1p((newest - rows["at"]) / _YOUNG)).astype(int)
    keys = np.array([rows["state"], rows["track"], columns])
    order = np.lexsort(keys)
    rows, is_first = rows[order], np.diff(keys[:, order], prepend=-1).any(axis=0)
    starts = np.flatnonzero(is_first)
    fields = [rows["track"][starts], rows["state"][starts], np.diff(starts, append=len(rows))]
    fields.append(np.add.reduceat(rows["value"], starts))
    for values in (rows["at"].round(3), rows["value"], rows["beside"]):
        fields += [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
    groups = zip(*(each.tolist() for each in fields), strict=True)
    return [[finite(each) for each in group] for group in groups]
