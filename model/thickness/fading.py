"""A wall's echoes fade evenly. A flaw at a half or a third of it falls into step with them, and
shows only in their heights."""

from dataclasses import replace

import numpy as np

from tauscope.model.thickness.echoes import EQUAL, Echoes
from tauscope.model.thickness.trains import Train, Trains
from tauscope.model.thickness.wall import Wall

_ROUGH = 0.1  # nepers by which a rough wall's echoes differ from an even fading
_MAY_STAND_OUT, _MUST_STAND_OUT = 2.8, 4.0  # deviations
_LOOKED_AT = 6  # echoes: later ones have mixed with the flaw's until they are even
_KINDS = [(count, first) for count in (2, 3) for first in range(count)]


def without_flaw(train: Train, trains: Trains, has_surface: bool) -> tuple[Train, float | None]:
    """Every second or third echo, if those stand out. If they only may, the rival spacing."""
    clearly, count, first = _standing_out(train, trains.echoes, int(has_surface))
    if clearly < _MAY_STAND_OUT:
        return train, None
    # The wall's are a whole number of its spacings after the surface, or after time 0.
    trips = trains.terms.trips(trains.echoes.arrivals[train.lead], train.spacing)
    first = 0 if has_surface else -trips % count if trips else first
    kept = [index for index, number in enumerate(train.numbers) if number % count == first]
    if clearly < _MUST_STAND_OUT or len(kept) < 2:
        return train, count * train.spacing
    members = tuple(train.members[index] for index in kept)
    # A flaw seldom outshines the wall. It may as well be a step, whose echoes add to the wall's.
    heights = trains.echoes.heights[list(train.members[has_surface:])]
    if heights[0] > trains.echoes.heights[members[has_surface]]:
        return train, count * train.spacing
    numbers = tuple((train.numbers[index] - train.numbers[kept[0]]) // count for index in kept)
    return replace(train, members=members, numbers=numbers, spacing=count * train.spacing), None


def rival_spacing(wall: Wall, spacing: float, trains: Trains) -> float | None:
    """Where strong echoes lie midway, or one outgrows the one before it."""
    echoes, backs = trains.echoes, list(wall.backs[:_LOOKED_AT])
    numbers, times = list(wall.numbers[:_LOOKED_AT]), echoes.arrivals[backs]
    midway = np.array([echoes.trace.height(time + spacing / 2) for time in times[:-1]])
    if len(backs) > 2 and np.mean(midway > EQUAL * echoes.heights[backs[1:]]) > 0.55:
        return spacing / 2
    if wall.surface is None and (earlier := trains.clear_at(times[0] - spacing)) is not None:
        backs, numbers = [earlier, *backs], [-1, *numbers]
    if len(backs) < 3:
        return None
    steps = np.diff(np.log(echoes.heights[backs])) / np.diff(numbers)
    doubts = (echoes.clutter / echoes.heights)[backs]
    rises = steps - max(np.median(steps), 0) - 2 * np.hypot(doubts[1:], doubts[:-1])
    if rises.max() < _ROUGH:
        return None
    trips = round((echoes.arrivals[backs[int(rises.argmax()) + 1]] - wall.origin) / spacing)
    return spacing * (3 if trips % 3 == 0 else 2)


def _standing_out(train: Train, echoes: Echoes, skipped: int) -> tuple[float, int, int]:
    """The deviations by which every second or third echo stands out, that count, and the first
    one's number. The first `skipped` members have no say."""
    members, numbers = np.array(train.members[skipped:]), np.array(train.numbers[skipped:])
    is_whole = echoes.is_clear[members] & ~echoes.may_clip[members]
    members, numbers = members[is_whole], numbers[is_whole]
    if len(members) < 3:
        return 0.0, 1, 0
    heights = echoes.heights[members]
    weights = 1 / np.hypot(1, echoes.clutter[members] / heights / _ROUGH)[:, None]
    rows = [np.log(heights), *(numbers % count == first for count, first in _KINDS)]
    trend = np.linalg.qr(weights * np.vander(numbers, 2 + (len(members) > _LOOKED_AT)))[0]
    columns = weights * np.array(rows).T
    columns -= trend @ (trend.T @ columns)
    levels, kinds = columns[:, 0], columns[:, 1:]
    along = levels @ kinds / (np.linalg.norm(kinds, axis=0) + 1e-6)
    best = int(along.argmax())
    left = levels @ levels - along[best] ** 2 + 2 * _ROUGH**2
    return along[best] / np.sqrt(left / (len(members) - trend.shape[1] + 1)), *_KINDS[best]
