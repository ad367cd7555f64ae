"""A delay line's or a water path's repeats. Like a wall's, they make a train from time 0."""

from dataclasses import replace
from math import ceil, inf

from tauscope.model.thickness.echoes import EQUAL, FAINT, HUMPS, RIVAL, Echoes, by_height, strongest
from tauscope.model.thickness.terms import OVERLAP, Terms
from tauscope.model.thickness.trains import Train, Trains

_LAG = 0.25  # of a line's length: a recording may begin so long before the shot
_FAST_FADING = 0.35  # a line's repeats fade by this or more, and a wall's seldom


def without_repeats(echoes: Echoes, terms: Terms) -> tuple[Trains, bool]:
    """Trains that leave the repeats out, if there are any, and whether that is in doubt."""
    plain, first = Trains(echoes, terms), echoes.first_strong
    start = first.arrival
    later = [echo for echo in echoes.clear if echo.arrival > start + OVERLAP]
    if not later or terms.has_surface is False:
        return plain, False
    if timed := [echo for echo in later if terms.trips(start, echo.arrival - start, _LAG) == 1]:
        least = RIVAL * max(map(by_height, timed))
        strong = [echo for echo in timed if echo.height > least]
        repeat = ([echo for echo in strong if echo.is_reflector] or strong[:1])[-1]
    else:
        # Time 0 may be wrong. A repeat then shows by outshining a whole train before it.
        repeat = max(later, key=by_height)
        if repeat in later[:2]:
            return plain, False
    own, length = plain.followed(first, repeat), repeat.arrival - start
    repeats = [start + length * n for n in range(1, ceil((echoes.band.last - start) / length) + 2)]
    for number, echo in zip(own.numbers[1:], own.members[1:], strict=True):
        repeats[number - 1] = echo.arrival
    without = Trains(echoes, terms, tuple(sorted(repeats)))
    is_line, is_doubtful = (_is_a_line if timed else _outshines_a_wall)(own, plain, without)
    return without if is_line else plain, is_doubtful


def may_be_a_line(train: Train, trains: Trains) -> bool:
    """For a train with no other beside it. Nothing reflects within a delay line."""
    start, least = train.lead.arrival, FAINT * train.lead.height
    if trains.terms.trips(start, train.spacing, _LAG) != 1 or not _fades_fast(train):
        return False
    return not any(e.time < start - HUMPS and e.height > least for e in trains.echoes.reflectors)


def _is_a_line(own: Train, plain: Trains, without: Trains) -> tuple[bool, bool]:
    """By what lies between the echoes of its `own` train; and whether that leaves a doubt."""
    echoes, terms, (first, repeat) = plain.echoes, plain.terms, own.members[:2]
    start, length = first.arrival, repeat.arrival - first.arrival
    is_fast, is_told = _fades_fast(own), bool(terms.has_surface)
    low, high = terms.gate(start)
    high = high if is_fast or is_told or first.may_clip else min(high, repeat.arrival)
    between = [echo for echo in without.open if low < echo.arrival < high]
    walls = without.begun(first, between)
    found = [each.members[1] for each in walls] or strongest(e for e in between if e.is_reflector)
    if not found or (walls and repeat.height < RIVAL * found[0].height):
        return is_told, False  # there is no wall for it to disturb, or it is too weak to
    echo, spacing = found[0], walls[0].spacing if walls else inf
    is_on_train = length > 1.5 * spacing and (length + 1) % spacing < 2
    if is_on_train and not repeat.may_clip:
        before = echoes.height_at(repeat.arrival - spacing)
        if EQUAL * repeat.height < before:
            return False, False  # it is one of the wall's own
    if is_told:
        return True, False
    # A flaw in a wall shows before the first back wall too, and nothing does in a delay line.
    earlier = start - own.spacing + (echo.arrival - start) % own.spacing
    is_heard = earlier > echoes.band.first
    if is_heard and echoes.height_at(earlier) > RIVAL * echo.height:
        return False, False
    is_surface = first.may_clip or first.is_opposite(echo)
    if walls and (is_fast or walls[0].is_sure):
        is_plain = is_fast or not terms.allows(own.spacing)
        is_line = is_plain or is_heard or not is_on_train
        return is_line, is_line and not (is_plain or is_surface)
    # One echo is all that speaks for a line. It may as well be of a second wall under the beam.
    for train in plain.proven:
        is_second = train.lead is echo and not is_fast
        if is_second or (train.lead is not first and repeat in train.members[2:]):
            return False, False
    if not terms.allows(own.spacing):
        return True, not (is_fast or is_surface)
    return is_fast, is_fast or (is_heard and echo.height > RIVAL * repeat.height)


def _outshines_a_wall(own: Train, plain: Trains, without: Trains) -> tuple[bool, bool]:
    """A flaw's own repeats fade fast, and a wall's do not."""
    echoes, terms, (first, repeat) = plain.echoes, plain.terms, own.members[:2]
    low, high = terms.gate(first.arrival)
    high = min(high, (first.arrival + repeat.arrival) / 2)
    walls = without.begun(first, [echo for echo in without.open if low < echo.arrival < high])
    if not walls or not walls[0].is_sure:
        return False, False
    backs = replace(walls[0], members=walls[0].members[1:], numbers=walls[0].numbers[1:])
    before = echoes.height_at(repeat.arrival - backs.spacing)
    is_line = not _fades_fast(backs) and RIVAL * repeat.height > before
    is_sure = terms.has_surface or _fades_fast(own) or not terms.allows(own.spacing)
    return is_line, is_line and not is_sure


def _fades_fast(train: Train) -> bool:
    """Echoes that clip hide how they fade."""
    whole = [at for at, echo in enumerate(train.members) if not echo.may_clip]
    one, other = whole[:2] if len(whole) > 1 else (-2, -1)
    limit = _FAST_FADING ** (train.numbers[other] - train.numbers[one])
    return train.members[other].height < limit * train.members[one].height
