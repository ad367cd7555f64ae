"""A wall's echoes fade evenly. A flaw at a half or a third of it falls into step with them, and
shows only in their heights."""

from dataclasses import replace
from itertools import pairwise
from math import hypot, log, sqrt

import numpy as np

from tauscope.model.thickness.echoes import EQUAL
from tauscope.model.thickness.trains import Train, Trains
from tauscope.model.thickness.wall import Wall

_ROUGH = 0.1  # nepers by which a rough wall's echoes differ from an even fading
_MAY_STAND_OUT, _MUST_STAND_OUT = 2.8, 4.0  # deviations
_LOOKED_AT = 6  # echoes: later ones have mixed with the flaw's until they are even
_KINDS = [(count, first) for count in (2, 3) for first in range(count)]


def without_flaw(train: Train, trains: Trains, has_surface: bool) -> tuple[Train, float | None]:
    """Every second or third echo, if those stand out. If they only may, the rival spacing."""
    clearly, count, first = _standing_out(train, int(has_surface))
    if clearly < _MAY_STAND_OUT:
        return train, None
    # The wall's are a whole number of its spacings after the surface, or after time 0.
    trips = trains.terms.trips(train.lead.arrival, train.spacing)
    first = 0 if has_surface else -trips % count if trips else first
    kept = [index for index, number in enumerate(train.numbers) if number % count == first]
    if clearly < _MUST_STAND_OUT or len(kept) < 2:
        return train, count * train.spacing
    members = tuple(train.members[index] for index in kept)
    # A flaw seldom outshines the wall. It may as well be a step, whose echoes add to the wall's.
    if train.members[has_surface].height > members[has_surface].height:
        return train, count * train.spacing
    numbers = tuple((train.numbers[index] - train.numbers[kept[0]]) // count for index in kept)
    return replace(train, members=members, numbers=numbers, spacing=count * train.spacing), None


def rival_spacing(wall: Wall, spacing: float, trains: Trains) -> float | None:
    """Where strong echoes lie midway, or one outgrows the one before it."""
    backs, numbers, height_at = wall.backs[:_LOOKED_AT], wall.numbers, trains.echoes.height_at
    midway = [height_at(a.arrival + spacing / 2) > EQUAL * b.height for a, b in pairwise(backs)]
    if len(backs) > 2 and sum(midway) / len(midway) > 0.55:
        return spacing / 2
    if wall.surface is None and (earlier := trains.clear_at(backs[0].arrival - spacing)):
        backs, numbers = (earlier, *backs), (-1, *numbers)
    pairs = list(pairwise(backs))
    if len(backs) < 3 or all(after.height <= before.height for before, after in pairs):
        return None
    steps = [
        log(b.height / a.height) / (numbers[at + 1] - numbers[at])
        for at, (a, b) in enumerate(pairs)
    ]
    doubts = [hypot(a.clutter / a.height, b.clutter / b.height) for a, b in pairs]
    rises = np.array(steps) - max(np.median(steps), 0) - 2 * np.array(doubts)
    if rises.max() < _ROUGH:
        return None
    trips = round((backs[int(rises.argmax()) + 1].arrival - wall.origin) / spacing)
    return spacing * (3 if trips % 3 == 0 else 2)


def _standing_out(train: Train, skipped: int) -> tuple[float, int, int]:
    """The deviations by which every second or third echo stands out, that count, and the first
    one's number. The first `skipped` members have no say."""
    points = [
        (number, log(echo.height), 1 / hypot(1, echo.clutter / echo.height / _ROUGH))
        for number, echo in zip(train.numbers[skipped:], train.members[skipped:], strict=True)
        if echo.is_clear and not echo.may_clip
    ]
    terms = 2 + (len(points) > _LOOKED_AT)
    freedom = len(points) - terms + 1
    # None can stand out by more than all lie off a straight line.
    if len(points) < 3 or _off_line(points) * sqrt(freedom / 2) < _MAY_STAND_OUT * _ROUGH:
        return 0.0, 1, 0
    numbers, levels, weights = np.array(points).T
    rows = [levels, *(numbers % count == first for count, first in _KINDS)]
    trend = np.linalg.qr(weights[:, None] * np.vander(numbers, terms))[0]
    columns = (weights * np.array(rows)).T
    columns -= trend @ (trend.T @ columns)
    levels, kinds = columns[:, 0], columns[:, 1:]
    along = levels @ kinds / (np.linalg.norm(kinds, axis=0) + 1e-6)
    best = int(along.argmax())
    left = levels @ levels - along[best] ** 2 + 2 * _ROUGH**2
    return along[best] / np.sqrt(left / freedom), *_KINDS[best]


def _off_line(points: list[tuple[int, float, float]]) -> float:
    """The norm of what the best line leaves of the weighted points."""
    total = x = y = xx = xy = yy = 0.0
    for number, level, weight in points:
        weight *= weight
        total, x, y = total + weight, x + weight * number, y + weight * level
        xx += weight * number * number
        xy += weight * number * level
        yy += weight * level * level
    slope = (xy - x * y / total) / (xx - x * x / total)
    return sqrt(max(yy - y * y / total - slope * (xy - x * y / total), 0))
