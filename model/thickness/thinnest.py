"""The nearest reflector under the surface: a flaw, a pit, or the wall itself."""

from dataclasses import replace

import numpy as np

from tauscope.model.thickness.echoes import FAINT, HUMPS, RIVAL, Echo, Echoes
from tauscope.model.thickness.pairs import REACH, Pair, Pairs
from tauscope.model.thickness.terms import Spacing, Terms
from tauscope.model.thickness.wall import Wall

_OVER_GRAIN = 4.5  # times the clutter's amplitude: there are many places for a flaw to seem to be
_LOOKED_AT = 4  # echoes of the back wall
_TWO_ECHOES = 0.25  # of the weaker one's height, that a true pair leaves as misfit at most
_UNLIKE = 0.04  # the misfit from which an echo is tried as a pair


def nearest_reflector(echoes: Echoes, wall: Wall, spacing: Spacing) -> float:
    """Its time after the surface."""
    back, nearest = wall.backs[0], min((spacing.value, *wall.others))
    start = (back.time if spacing.end is None else spacing.end) - spacing.value
    for echo in echoes.clear:
        if echo.time >= back.time:
            break
        depth = echo.time - start
        if not (REACH < depth < spacing.value - REACH / 2 and echo.height > FAINT * back.height):
            continue
        is_loud = echo.height > min(2 * FAINT * back.height, _OVER_GRAIN * echo.clutter)
        if (echo.is_reflector and is_loud) or (
            depth > 2 * HUMPS and _comes_again(echo, (spacing.value, depth), echoes, wall)
        ):
            nearest = min(nearest, depth)
    return nearest


def _comes_again(echo: Echo, lags: tuple[float, ...], echoes: Echoes, wall: Wall) -> bool:
    """Among grain or ringing, a reflector comes again: after the wall, or twice as deep."""
    least = RIVAL**2 * echo.height
    twins = [each for each in echoes.clear if each.height > least and each not in wall.backs]
    return any(abs(echo.time + lag - twin.time) < 0.5 for twin in twins for lag in lags)


def beside_a_pit(echoes: Echoes, wall: Wall, pairs: Pairs, terms: Terms) -> Wall:
    """A pit's echoes merge with the wall's, and part from them by as much again with each trip.
    Paint, jitter and a wrong pulse change all echoes alike, the surface's too."""
    backs = wall.backs[:_LOOKED_AT]
    if not any(back.misfit >= _UNLIKE or back.company > FAINT / 2 for back in backs):
        return wall
    found: list[tuple[int, Pair]] = []
    for back, number in zip(backs, wall.numbers, strict=False):
        if not back.may_clip:
            parts = [echo for echo in echoes.all if abs(echo.time - back.time) < REACH]
            pair = pairs.near(echoes.leaving(parts), back.time, echoes.noise)
            is_clear = pair.ratio > max(FAINT, 3 * back.clutter / back.height)
            if is_clear and pair.misfit < _TWO_ECHOES * pair.ratio:
                found.append((number, pair))
    spacings = _parting(found, wall.origin) or _precursor(found, echoes, wall)
    if not spacings:
        return wall
    best, rival = spacings
    wall = wall.doubted("second-wall", best=terms.text(best), rival=terms.text(rival))
    return replace(wall, others=(*wall.others, min(spacings)))


def _parting(found: list[tuple[int, Pair]], origin: float) -> tuple[float, float] | None:
    """The stronger wall's spacing and the weaker's, if the pairs part evenly."""
    if len(found) < 2 or not (len(found) > 2 or all(p.misfit < _UNLIKE for _, p in found)):
        return None
    (first, one), (last, other) = found[0], found[-1]
    # The stronger of the two may change along the train.
    early, late = (
        (pick(other.time, other.time + other.apart) - pick(one.time, one.time + one.apart))
        / (last - first)
        for pick in (min, max)
    )
    steps = np.array([abs(pair.apart) / (pair.time - origin) * late for _, pair in found])
    if np.abs(steps - (late - early)).max() > _TWO_ECHOES * steps.min():
        return None
    return (late, early) if one.apart < 0 else (early, late)


def _precursor(
    found: list[tuple[int, Pair]], echoes: Echoes, wall: Wall
) -> tuple[float, float] | None:
    """Likewise for a deep pit, whose second echo stands on its own, or is not heard."""
    if not found or found[0][0] or (pair := found[0][1]).apart > -1:
        return None
    spacing = pair.time - wall.origin
    if len(wall.backs) > 1:
        second = wall.backs[1]
        time = second.time + (wall.numbers[1] + 1) * pair.apart
        is_pit = echoes.height_at(time) > RIVAL * pair.ratio * second.height
    else:
        is_pit = wall.surface is not None and wall.surface.misfit < _UNLIKE
    return (spacing, spacing + pair.apart) if is_pit else None
