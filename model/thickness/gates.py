"""One back wall's echo, with no train to vouch for it: the strongest in the range."""

import numpy as np

from tauscope.model.thickness.echoes import EQUAL, FAINT, HUMPS, RIVAL
from tauscope.model.thickness.trains import Trains
from tauscope.model.thickness.wall import Wall

_UNHEARD = 3  # echoes that may come before the window, for a pair from time 0 to be no chance


def strongest_pair(trains: Trains) -> tuple[int, int] | None:
    """The first strong echo, and the strongest in the range after it. Or, as a plastic's surface
    may reflect less than its back wall, that echo and a weaker one before it."""
    echoes, first = trains.echoes, trains.echoes.first_strong
    if (gate := _gate(trains, echoes.arrivals[first])).any():
        return first, int(np.argmax(gate * _levelled(trains, echoes.arrivals[first])))
    before = _before(trains, first) & (echoes.heights > FAINT * echoes.heights[first])
    return next(((each, first) for each in echoes.strongest(before)), None)


def from_the_surface(trains: Trains) -> Wall | None:
    echoes, terms = trains.echoes, trains.terms
    if not (pair := strongest_pair(trains)):
        return None
    (surface, back), (start, end) = pair, echoes.arrivals[list(pair)]
    is_opposite = echoes.are_opposite(surface, back)
    if terms.has_surface is False or (terms.table.mode == 3 and not is_opposite):
        wall, is_sure = Wall(pair, (0, 1), None, 2 * start - end), False
    else:
        # Under a contact probe, they could be a back wall's echo and a stray one.
        is_too_late = bool(terms.table.range) and not terms.allows(start - terms.fired)
        wall = Wall((back,), (0,), surface, start)
        is_sure = bool(terms.has_surface or is_opposite or echoes.may_clip[surface] or is_too_late)
    if not (is_sure or 0 < terms.trips(start, end - start) <= _UNHEARD):
        wall = wall.doubted("two-echoes")
    wall = _among_others(wall, trains, start)
    least = EQUAL * max(echoes.heights[back], RIVAL * echoes.heights[surface])
    if wall.backs and np.any(echoes.heights[_before(trains, surface)] > least):
        return wall.doubted("train-among-others", echoes=2)
    return wall


def from_zero(trains: Trains) -> Wall | None:
    zero, heights = trains.terms.zero, trains.echoes.heights
    if not (gate := _gate(trains, zero)).any():
        return None
    back = int(np.argmax(gate & (heights >= EQUAL * heights[gate].max())))
    return _among_others(Wall((back,), (0,), None, zero), trains, zero)


def _gate(trains: Trains, start: float) -> np.ndarray:
    after = trains.echoes.arrivals - start
    return trains.is_open & trains.echoes.is_reflector & trains.terms.gate(after) & (after > HUMPS)


def _before(trains: Trains, echo: int) -> np.ndarray:
    """Those that could be the surface of a wall with this back."""
    before = trains.echoes.arrivals[echo] - trains.echoes.arrivals
    return trains.echoes.is_reflector & trains.terms.gate(before) & (before > HUMPS)


def _levelled(trains: Trains, start: float) -> np.ndarray:
    """The echoes' sizes, with some of what the beam's spreading takes from deep ones put back."""
    return trains.echoes.sizes * np.sqrt(np.maximum(trains.echoes.arrivals - start, 0))


def _among_others(wall: Wall, trains: Trains, start: float) -> Wall:
    """A weaker echo before the back wall's is a flaw's, but one after it may be the true wall's."""
    echoes, terms, back = trains.echoes, trains.terms, wall.backs[-1]
    sizes, after = _levelled(trains, start), echoes.arrivals - start
    trips, is_within = after / after[back], terms.gate(after)
    others = trains.is_open & ((echoes.is_reflector & is_within) | (trips > 1))
    # Its own humps are no rivals, and nor are its repeats, as long as they fade.
    is_own = np.abs(trips - np.rint(trips)) * after[back] < HUMPS
    before = [echoes.trace.height(time - after[back]) for time in echoes.times]
    others &= ~is_own | ((trips > 1.5) & (echoes.heights > before))
    if wall.doubts and np.any(echoes.heights[others] > RIVAL * echoes.heights[back]):
        return Wall().doubted("pair-among-others")
    least = np.where(is_within, np.where(trips < 1, EQUAL, RIVAL), 1 / RIVAL)
    others &= (sizes > least * sizes[back]) | (is_within & echoes.may_clip)
    if not (rivals := echoes.strongest(others)):
        return wall
    best, rival = map(terms.text, after[[back, rivals[0]]])
    return wall.doubted("second-wall", best=best, rival=rival)
