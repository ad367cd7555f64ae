"""Which echoes are the surface's and the back wall's: a train's if there is one, else a gate's."""

from dataclasses import replace
from math import cos, log10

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
    if echoes.clear:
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
    terms, surface, back = trains.terms, wall.members[0].height, wall.backs[0].height
    if back < _OWN_ECHOES * surface and len(wall.backs) < _ENOUGH and not terms.has_surface:
        wall = wall.doubted("faint-echo", level=20 * log10(surface / back))
    half = (wall.backs[0].arrival - wall.origin) / 2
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
    within = [each for each in trains.proven if trains.terms.allows(each.spacing)]
    train = (within or trains.proven)[0]
    if not (pair := gates.strongest_pair(trains)) or pair[1] is train.lead:
        return train
    (surface, back), second = pair, train.members[1]
    if any(surface in each.members and back in each.members for each in trains.proven):
        # A flaw half way makes a train of three, whose last echo has not faded.
        is_flaw = not within and train.members[2:] == (back,) and EQUAL * second.size < back.size
        return None if is_flaw else train
    is_faint = RIVAL * surface.height * back.height > train.strength
    is_passed = back.index > train.members[-1].index or back.height > second.height
    return None if is_faint or (is_passed and not within) else train


def _of_train(train: Train, trains: Trains) -> Wall:
    terms = trains.terms
    whole = train = trains.with_weak_surface(trains.finest(train))
    start, has_surface = train.lead.arrival, _has_surface(train, trains)
    if has_surface:
        train = _before_repeats(train, trains)
    # Where the echoes of two walls coincide, they stand out as well.
    beside = trains.beside(whole)
    shared = {echo for other in beside for echo in other.members} - {train.lead}
    is_alone = not shared.intersection(train.members[:_ENOUGH])
    train, rival = without_flaw(train, trains, has_surface) if is_alone else (train, None)
    if not terms.allows(train.spacing):
        return Wall().doubted("outside-range", thickness=terms.text(train.spacing))
    if has_surface:
        numbers = tuple(number - train.numbers[1] for number in train.numbers[1:])
        wall = Wall(train.members[1:], numbers, train.lead, start)
    else:
        wall = Wall(train.members, train.numbers, None, train.lead.arrival - train.spacing)
    if rival := rival or rival_spacing(wall, train.spacing, trains):
        wall = wall.doubted("uneven-train", rival=terms.text(rival))
    if not has_surface and terms.has_surface is None and may_be_a_line(train, trains):
        wall = wall.doubted("delay-line")
    elif len(whole.members) <= 3 and trains.outsiders(whole, 1 / EQUAL) > 1:
        wall = wall.doubted("train-among-others", echoes=len(whole.members))
    return _beside_rivals(wall, whole, beside, terms)


def _has_surface(train: Train, trains: Trains) -> bool:
    """Whether the lead is a surface's echo, and not the back wall's."""
    echoes, terms, (lead, second, *later) = trains.echoes, trains.terms, train.members
    if lead.index <= echoes.first_strong.index and terms.has_surface is not None:
        return terms.has_surface
    if (trips := terms.trips(lead.arrival, train.spacing)) == 1 or not later:
        return False
    # A back wall's echo is in line with the rest, in height and in sign.
    third = later[0] if train.numbers[2] == 2 else second
    ratio = lead.height * third.height / second.height**2
    if ratio > _STANDS_OUT or cos(lead.phase - 2 * second.phase + third.phase) < 1 / 3:
        return True
    if lead.may_clip and lead.arrival - train.spacing > echoes.band.first:
        return True
    return bool(trains.hidden) and lead is echoes.first_strong and not trips


def _before_repeats(train: Train, trains: Trains) -> Train:
    """Each repeat of the surface's echo has a train of its own, which may lie on the first."""
    for repeat in trains.hidden[:2]:
        before = len([echo for echo in train.members if echo.arrival < repeat])
        off = (repeat - train.lead.arrival + train.spacing / 2) % train.spacing - train.spacing / 2
        is_spoilt = abs(off) < 1.25 * OVERLAP or before > _ENOUGH
        if is_spoilt and trains.echoes.height_at(repeat) > FAINT * train.members[1].height:
            kept = max(before, 2)
            return replace(train, members=train.members[:kept], numbers=train.numbers[:kept])
    return train


def _beside_rivals(wall: Wall, train: Train, beside: list[Train], terms: Terms) -> Wall:
    """A beam across a step hears a train of each wall."""
    rivals = []
    for other in beside:
        # It is a wall only if it begins at the same surface.
        start = other.lead.arrival - wall.origin
        is_wall = abs(start - round(start / other.spacing) * other.spacing) < 1
        if is_wall:
            wall = replace(wall, others=(*wall.others, other.spacing))
        is_repeat = not is_wall and other.lead.index > train.members[1].index and bool(wall.surface)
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
    zero, spacing = trains.terms.zero, wall.backs[0].arrival - wall.origin
    first = replace(wall, backs=wall.backs[:1], numbers=(0,), surface=None, origin=zero)
    if abs(wall.origin - zero) < spacing / 2 or (
        trains.terms.table.zero is None and wall.surface is not None
    ):
        return first
    return first.doubted("later-echo", rival=trains.terms.text(spacing))
