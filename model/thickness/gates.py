"""One back wall's echo, with no train to vouch for it: the strongest in the range."""

from functools import partial
from math import sqrt

from tauscope.model.thickness.echoes import EQUAL, FAINT, HUMPS, RIVAL, Echo, by_height, strongest
from tauscope.model.thickness.trains import Trains
from tauscope.model.thickness.wall import Wall

_UNHEARD = 3  # echoes that may come before the window, for a pair from time 0 to be no chance


def strongest_pair(trains: Trains) -> tuple[Echo, Echo] | None:
    """The first strong echo, and the strongest in the range after it. Or, as a plastic's surface
    may reflect less than its back wall, that echo and a weaker one before it."""
    first = trains.echoes.first_strong
    if gate := _gate(trains, first.arrival):
        return first, max(gate, key=partial(_levelled, first.arrival))
    before = [echo for echo in _before(trains, first) if echo.height > FAINT * first.height]
    return (max(before, key=by_height), first) if before else None


def from_the_surface(trains: Trains) -> Wall | None:
    if not (pair := strongest_pair(trains)):
        return None
    (surface, back), terms = pair, trains.terms
    start, end, is_opposite = surface.arrival, back.arrival, surface.is_opposite(back)
    if terms.has_surface is False or (terms.table.mode == 3 and not is_opposite):
        wall, is_sure = Wall(pair, (0, 1), None, 2 * start - end), False
    else:
        # Under a contact probe, they could be a back wall's echo and a stray one.
        is_too_late = bool(terms.table.range) and not terms.allows(start - terms.fired)
        wall = Wall((back,), (0,), surface, start)
        is_sure = bool(terms.has_surface or is_opposite or surface.may_clip or is_too_late)
    if not (is_sure or 0 < terms.trips(start, end - start) <= _UNHEARD):
        wall = wall.doubted("two-echoes")
    wall = _among_others(wall, trains, start)
    least = EQUAL * max(back.height, RIVAL * surface.height)
    if wall.backs and any(echo.height > least for echo in _before(trains, surface)):
        return wall.doubted("train-among-others", echoes=2)
    return wall


def from_zero(trains: Trains) -> Wall | None:
    zero = trains.terms.zero
    if not (gate := _gate(trains, zero)):
        return None
    least = EQUAL * max(map(by_height, gate))
    back = next(echo for echo in gate if echo.height >= least)
    return _among_others(Wall((back,), (0,), None, zero), trains, zero)


def _gate(trains: Trains, start: float) -> list[Echo]:
    low, high = trains.terms.gate(start, HUMPS)
    return [echo for echo in trains.reflectors if low < echo.arrival < high]


def _before(trains: Trains, back: Echo) -> list[Echo]:
    """Those that could be the surface of a wall with this back."""
    low, high = trains.terms.gate(0.0, HUMPS)
    return [echo for echo in trains.echoes.reflectors if low < back.arrival - echo.arrival < high]


def _levelled(start: float, echo: Echo) -> float:
    """Its size, with some of what the beam's spreading takes from a deep one put back."""
    return echo.size * sqrt(max(echo.arrival - start, 0))


def _among_others(wall: Wall, trains: Trains, start: float) -> Wall:
    """A weaker echo before the back wall's is a flaw's, but one after it may be the true wall's."""
    terms, back, rivals = trains.terms, wall.backs[-1], []
    depth, size, (low, high) = back.arrival - start, _levelled(start, back), terms.gate(start)
    for echo in trains.open:
        trips, is_within = (echo.arrival - start) / depth, low < echo.arrival < high
        if not ((echo.is_reflector and is_within) or trips > 1):
            continue
        # Its own humps are no rivals, and nor are its repeats, as long as they fade.
        is_own = abs(trips - round(trips)) * depth < HUMPS
        if is_own and not (
            trips > 1.5 and echo.height > trains.echoes.height_at(echo.time - depth)
        ):
            continue
        if wall.doubts and echo.height > RIVAL * back.height:
            return Wall().doubted("pair-among-others")
        least = 1 / RIVAL if not is_within else EQUAL if trips < 1 else RIVAL
        if _levelled(start, echo) > least * size or (is_within and echo.may_clip):
            rivals.append(echo)
    if not rivals:
        return wall
    rival = terms.text(strongest(rivals)[0].arrival - start)
    return wall.doubted("second-wall", best=terms.text(depth), rival=rival)
