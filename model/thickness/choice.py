"""Which echoes are the surface's and the back wall's: a train's if there is one, else a gate's."""

from dataclasses import replace

import numpy as np

from tauscope.model.thickness import gates
from tauscope.model.thickness.echoes import EQUAL, FAINT, RIVAL, Echoes
from tauscope.model.thickness.fading import rival_spacing, without_flaw
from tauscope.model.thickness.repeats import may_be_a_line, without_repeats
from tauscope.model.thickness.terms import OVERLAP, Terms
from tauscope.model.thickness.trains import Train, Trains
from tauscope.model.thickness.wall import Wall

_STANDS_OUT = 2.5  # times the train's own trend, from which its lead is a surface's echo
_OWN_ECHOES = 0.05  # of the surface's echo: a probe has echoes of its own up to here
_ENOUGH = 5  # echoes, after which those that follow a surface's repeat are not worth the risk


def choose_wall(echoes: Echoes, terms: Terms) -> Wall:
    mode, wall, is_doubtful = terms.table.mode, None, False
    if echoes.is_clear.any():
        trains, is_doubtful = without_repeats(echoes, terms)
        wall = _of_train(train, trains) if (train := _best_train(trains)) else None
        if mode == 1:
            wall = _first_of(wall, trains) if wall else gates.from_zero(trains)
        elif wall is None or (mode == 2 and wall.backs and wall.surface is None):
            wall = gates.from_the_surface(trains)
    if wall is None or (mode == 3 and len(wall.backs) == 1):
        return Wall().doubted("no-train", where=" within the range" * bool(terms.table.range))
    if wall.surface is not None:
        wall = _under_a_surface(wall, trains)
    return wall.doubted("delay-line") if is_doubtful and wall.backs else wall


def _under_a_surface(wall: Wall, trains: Trains) -> Wall:
    echoes, terms = trains.echoes, trains.terms
    surface, back = echoes.heights[wall.members[:2]]
    if back < _OWN_ECHOES * surface and len(wall.backs) < _ENOUGH and not terms.has_surface:
        wall = wall.doubted("faint-echo", level=20 * np.log10(surface / back))
    half = (echoes.arrivals[wall.backs[0]] - wall.origin) / 2
    is_hidden = any(abs(wall.origin + half - each) < OVERLAP for each in trains.hidden[:1])
    return (
        wall.doubted("hidden-echo", rival=terms.text(half))
        if is_hidden and terms.allows(half)
        else wall
    )


def _best_train(trains: Trains) -> Train | None:
    """The strongest within the range, or else outside it; unless the gates' pair says more."""
    if not trains.proven:
        return None
    echoes, pair = trains.echoes, gates.strongest_pair(trains)
    within = [each for each in trains.proven if trains.terms.allows(each.spacing)]
    train, heights = (within or trains.proven)[0], echoes.heights
    if not pair or pair[1] == train.lead:
        return train
    if any(set(pair) <= set(each.members) for each in trains.proven):
        # A flaw half way makes a train of three, whose last echo has not faded.
        is_flaw = not within and train.members[2:] == pair[1:]
        is_flaw = is_flaw and EQUAL * echoes.sizes[train.members[1]] < echoes.sizes[pair[1]]
        return None if is_flaw else train
    is_faint = RIVAL * heights[pair[0]] * heights[pair[1]] > train.strength
    is_passed = pair[1] > train.members[-1] or heights[pair[1]] > heights[train.members[1]]
    return None if is_faint or (is_passed and not within) else train


def _of_train(train: Train, trains: Trains) -> Wall:
    echoes, terms = trains.echoes, trains.terms
    whole = train = trains.with_weak_surface(trains.finest(train))
    start, has_surface = echoes.arrivals[train.lead], _has_surface(train, trains)
    if has_surface:
        train = _before_repeats(train, trains)
    # Where the echoes of two walls coincide, they stand out as well.
    shared = {echo for other in trains.beside(whole) for echo in other.members} - {train.lead}
    is_alone = not shared.intersection(train.members[:_ENOUGH])
    train, rival = without_flaw(train, trains, has_surface) if is_alone else (train, None)
    if not terms.allows(train.spacing):
        return Wall().doubted("outside-range", thickness=terms.text(train.spacing))
    if has_surface:
        numbers = tuple(number - train.numbers[1] for number in train.numbers[1:])
        wall = Wall(train.members[1:], numbers, train.lead, start)
    else:
        wall = Wall(train.members, train.numbers, None, echoes.arrivals[train.lead] - train.spacing)
    if rival := rival or rival_spacing(wall, train.spacing, trains):
        wall = wall.doubted("uneven-train", rival=terms.text(rival))
    if not has_surface and terms.has_surface is None and may_be_a_line(train, trains):
        wall = wall.doubted("delay-line")
    elif len(whole.members) <= 3 and trains.outsiders(whole, 1 / EQUAL) > 1:
        wall = wall.doubted("train-among-others", echoes=len(whole.members))
    return _beside_rivals(wall, whole, trains)


def _has_surface(train: Train, trains: Trains) -> bool:
    """Whether the lead is a surface's echo, and not the back wall's."""
    echoes, terms, (lead, second, *later) = trains.echoes, trains.terms, train.members
    if lead <= echoes.first_strong and terms.has_surface is not None:
        return terms.has_surface
    start = echoes.arrivals[lead]
    if (trips := terms.trips(start, train.spacing)) == 1 or not later:
        return False
    # A back wall's echo is in line with the rest, in height and in sign.
    gains = echoes.heights * np.exp(1j * echoes.phases)
    trend = gains[second] / gains[later[0]] if train.numbers[2] == 2 else 1
    ratio = gains[lead] / gains[second] / trend
    if abs(ratio) > _STANDS_OUT or ratio.real < abs(ratio) / 3:
        return True
    if echoes.may_clip[lead] and start - train.spacing > echoes.trace.band.first:
        return True
    return bool(trains.hidden) and lead == echoes.first_strong and not trips


def _before_repeats(train: Train, trains: Trains) -> Train:
    """Each repeat of the surface's echo has a train of its own, which may lie on the first."""
    times, kept = trains.echoes.arrivals[list(train.members)], len(train.members)
    for repeat in trains.hidden[:2]:
        before = int(np.count_nonzero(times < repeat))
        off = (repeat - times[0] + train.spacing / 2) % train.spacing - train.spacing / 2
        is_heard = (
            trains.echoes.trace.height(repeat) > FAINT * trains.echoes.heights[train.members[1]]
        )
        if is_heard and (abs(off) < 1.25 * OVERLAP or before > _ENOUGH):
            kept = min(kept, max(before, 2))
    return replace(train, members=train.members[:kept], numbers=train.numbers[:kept])


def _beside_rivals(wall: Wall, train: Train, trains: Trains) -> Wall:
    """A beam across a step hears a train of each wall."""
    terms, rivals = trains.terms, []
    for other in trains.beside(train):
        # It is a wall only if it begins at the same surface.
        start = trains.echoes.arrivals[other.lead] - wall.origin
        is_wall = abs(start - round(start / other.spacing) * other.spacing) < 1
        if is_wall:
            wall = replace(wall, others=(*wall.others, other.spacing))
        is_repeat = not is_wall and other.lead > train.members[1] and wall.surface is not None
        if terms.allows(other.spacing) and other.strength > RIVAL**2 * train.strength:
            rivals += [other] * (not is_repeat)
    if not rivals:
        return wall
    values = {"best": terms.text(train.spacing), "rival": terms.text(rivals[0].spacing)}
    if rivals[0].strength > EQUAL * train.strength:
        return Wall(others=(*wall.others, train.spacing)).doubted("two-thicknesses", **values)
    return wall.doubted("second-wall", **values)


def _first_of(wall: Wall, trains: Trains) -> Wall:
    """Mode 1 takes a train's first back wall, which the window must hold."""
    if not wall.backs:
        return wall
    zero, spacing = trains.terms.zero, trains.echoes.arrivals[wall.backs[0]] - wall.origin
    first = replace(wall, backs=wall.backs[:1], numbers=(0,), surface=None, origin=zero)
    if abs(wall.origin - zero) < spacing / 2 or (
        trains.terms.table.zero is None and wall.surface is not None
    ):
        return first
    return first.doubted("later-echo", rival=trains.terms.text(spacing))
