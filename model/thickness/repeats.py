"""A delay line's or a water path's repeats. Like a wall's, they make a train from time 0."""

from dataclasses import replace

import numpy as np

from tauscope.model.thickness.echoes import EQUAL, FAINT, HUMPS, RIVAL, Echoes
from tauscope.model.thickness.terms import OVERLAP, Terms
from tauscope.model.thickness.trains import Train, Trains

_LAG = 0.25  # of a line's length: a recording may begin so long before the shot
_FAST_FADING = 0.35  # a line's repeats fade by this or more, and a wall's seldom


def without_repeats(echoes: Echoes, terms: Terms) -> tuple[Trains, bool]:
    """Trains that leave the repeats out, if there are any, and whether that is in doubt."""
    plain, first = Trains(echoes, terms), echoes.first_strong
    start, times = echoes.arrivals[first], echoes.arrivals
    is_later = echoes.is_clear & (times > start + OVERLAP)
    if not is_later.any() or terms.has_surface is False:
        return plain, False
    later = np.flatnonzero(is_later).tolist()
    if later := [each for each in later if terms.trips(start, times[each] - start, _LAG) == 1]:
        is_strong = echoes.heights[later] > RIVAL * echoes.heights[later].max()
        rising = np.flatnonzero(is_strong & echoes.is_reflector[later])
        repeat = later[rising[-1] if len(rising) else is_strong.argmax()]
    else:
        # Time 0 may be wrong. A repeat then shows by outshining a whole train before it.
        (repeat,) = echoes.strongest(is_later)
        if np.count_nonzero(is_later[:repeat]) < 2:
            return plain, False
    own = plain.followed(first, repeat)
    length = times[own.members[1]] - start
    repeats = start + length * np.arange(1, (echoes.trace.band.last - start) / length + 2)
    repeats[np.array(own.numbers[1:]) - 1] = times[list(own.members[1:])]
    without = Trains(echoes, terms, tuple(repeats.tolist()))
    is_line, is_doubtful = (_is_a_line if later else _outshines_a_wall)(own, plain, without)
    return without if is_line else plain, is_doubtful


def may_be_a_line(train: Train, trains: Trains) -> bool:
    """For a train with no other beside it. Nothing reflects within a delay line."""
    echoes, start = trains.echoes, trains.echoes.arrivals[train.lead]
    before = echoes.heights[echoes.is_reflector & (echoes.times < start - HUMPS)]
    is_empty = not np.any(before > FAINT * echoes.heights[train.lead])
    is_plain = trains.terms.trips(start, train.spacing, _LAG) == 1
    return is_plain and is_empty and _fades_fast(train, echoes)


def _is_a_line(own: Train, plain: Trains, without: Trains) -> tuple[bool, bool]:
    """By what lies between the echoes of its `own` train; and whether that leaves a doubt."""
    echoes, terms, (first, repeat) = plain.echoes, plain.terms, own.members[:2]
    after, heights = echoes.arrivals - echoes.arrivals[first], echoes.heights
    is_fast, is_told = _fades_fast(own, echoes), bool(terms.has_surface)
    between = without.is_open & terms.gate(after)
    if not (is_fast or is_told or echoes.may_clip[first]):
        between &= after < after[repeat]
    walls = without.begun(first, between)
    found = [each.members[1] for each in walls] + echoes.strongest(between & echoes.is_reflector)
    if not found or (walls and heights[repeat] < RIVAL * heights[found[0]]):
        return is_told, False  # there is no wall for it to disturb, or it is too weak to
    echo, spacing = found[0], walls[0].spacing if walls else np.inf
    is_on_train = after[repeat] > 1.5 * spacing and (after[repeat] + 1) % spacing < 2
    if is_on_train and not echoes.may_clip[repeat]:
        before = echoes.trace.height(echoes.arrivals[repeat] - spacing)
        if EQUAL * heights[repeat] < before:
            return False, False  # it is one of the wall's own
    if is_told:
        return True, False
    # A flaw in a wall shows before the first back wall too, and nothing does in a delay line.
    earlier = echoes.arrivals[first] - own.spacing + after[echo] % own.spacing
    is_heard = earlier > echoes.trace.band.first
    if is_heard and echoes.trace.height(earlier) > RIVAL * heights[echo]:
        return False, False
    if walls and (is_fast or walls[0].is_sure):
        is_plain = is_fast or not terms.allows(own.spacing)
        is_line = is_plain or is_heard or not is_on_train
        is_surface = is_plain or echoes.may_clip[first] or echoes.are_opposite(first, echo)
        return is_line, is_line and not is_surface
    # One echo is all that speaks for a line. It may as well be of a second wall under the beam.
    for train in plain.proven:
        is_second = train.lead == echo and not is_fast
        if is_second or (train.lead != first and repeat in train.members[2:]):
            return False, False
    if not terms.allows(own.spacing):
        return True, not (is_fast or echoes.may_clip[first] or echoes.are_opposite(first, echo))
    return is_fast, is_fast or (is_heard and heights[echo] > RIVAL * heights[repeat])


def _outshines_a_wall(own: Train, plain: Trains, without: Trains) -> tuple[bool, bool]:
    """A flaw's own repeats fade fast, and a wall's do not."""
    echoes, terms, (first, repeat) = plain.echoes, plain.terms, own.members[:2]
    after = echoes.arrivals - echoes.arrivals[first]
    walls = without.begun(first, without.is_open & terms.gate(after) & (after < after[repeat] / 2))
    if not walls or not walls[0].is_sure:
        return False, False
    backs = replace(walls[0], members=walls[0].members[1:], numbers=walls[0].numbers[1:])
    before = echoes.trace.height(echoes.arrivals[repeat] - backs.spacing)
    is_line = not _fades_fast(backs, echoes) and RIVAL * echoes.heights[repeat] > before
    is_sure = terms.has_surface or _fades_fast(own, echoes) or not terms.allows(own.spacing)
    return is_line, is_line and not is_sure


def _fades_fast(train: Train, echoes: Echoes) -> bool:
    """Echoes that clip hide how they fade."""
    whole = np.flatnonzero(~echoes.may_clip[list(train.members)])
    one, other = whole[:2] if len(whole) > 1 else (-2, -1)
    limit = _FAST_FADING ** (train.numbers[other] - train.numbers[one])
    return bool(echoes.heights[train.members[other]] < limit * echoes.heights[train.members[one]])
