"""Which echoes are the surface's and the back wall's. The carrier has no say in this."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import cos, log

import numpy as np

from tauscope.model.notices import Notice, notice
from tauscope.model.thickness.echoes import HUMPS, Echoes
from tauscope.model.thickness.terms import Terms
from tauscope.model.thickness.trains import OVERLAP, Train, Trains

_LEADS, _FOLLOWERS = 3, 4  # the strongest echoes, from which trains are tried
_PROVEN = 4.0  # nats of evidence
_STRONG = 0.7  # of the strongest: the first such echo is the surface's, or the first back wall's
_RIVAL = 0.5  # of an echo's height, from which another casts doubt on it
_EQUAL, _FAINT = 0.75, 0.17
_EARLY, _PROBE_LAG, _LINE_LAG = 0.7, 0.12, 0.25  # cells, and shares of a spacing: see `trips`
_FAST_FADING = 0.35  # a delay line's repeats fade by this or more, and a wall's seldom
_STANDS_OUT = 2.5  # times the train's own trend, from which its lead is a surface's echo
_ENOUGH = 5  # echoes
_RISE = 0.1  # nepers
_ABOVE_TREND = 1.3
_MAY_STAND_OUT, _MUST_STAND_OUT = 2.8, 4.0  # deviations


@dataclass(frozen=True)
class Wall:
    """Echo `backs`[k] has been `numbers`[k] more times through the wall than the first of them.

    Depths count from the `origin`, and `others` are the spacings of other walls under the beam.
    With no `backs`, the first of the `doubts` says why.
    """

    backs: tuple[int, ...] = ()
    numbers: tuple[int, ...] = ()
    surface: int | None = None
    origin: float = 0.0
    doubts: list[Notice] = field(default_factory=list)
    others: tuple[float, ...] = ()

    def doubted(self, code: str, **values: object) -> "Wall":
        return replace(self, doubts=[*self.doubts, notice(code, **values)])


class Choice:
    def __init__(self, echoes: Echoes, terms: Terms) -> None:
        self.echoes, self.terms = echoes, terms
        self._times, self._heights = echoes.arrivals, echoes.heights
        self._clear = np.flatnonzero(echoes.is_clear)
        self._doubts: list[Notice] = []

    def wall(self) -> Wall:
        mode = self.terms.table.mode
        if not len(self._clear):
            return self._none()
        found = self._from_trains() or (self._from_a_pair() if mode != 1 else None)
        if mode == 1:
            found = self._from_zero(found)
        if found is None or (mode == 3 and len(found.backs) == 1):
            return self._none()
        if found.backs and found.surface is not None and self._trains.hidden:
            half = (self._times[found.backs[0]] - found.origin) / 2
            if (
                self.terms.allows(half)
                and abs(found.origin + half - self._trains.hidden[0]) < OVERLAP
            ):
                found = found.doubted("hidden-echo", rival=self.terms.text(half))
        return replace(found, doubts=found.doubts + self._doubts * bool(found.backs))

    def _none(self) -> Wall:
        return Wall().doubted(
            "no-train", where=" within `thickness.range`" * bool(self.terms.table.range)
        )

    @cached_property
    def _first(self) -> int:
        heights = self._heights[self._clear]
        return int(self._clear[np.argmax(heights >= _STRONG * heights.max())])

    def _trips(self, time: float, spacing: float, lag: float = _PROBE_LAG) -> int:
        """The whole spacings from time 0 to this time, or 0. Echoes come a little late."""
        trips, late = divmod(time - self.terms.fired + _EARLY, spacing)
        is_whole = trips > 0 and late < 2 * _EARLY + lag * spacing / trips
        return int(trips) if is_whole else 0

    def _strongest(self, among: np.ndarray, count: int = 1) -> list[int]:
        found = np.flatnonzero(among)
        return found[np.argsort(-self._heights[found])[:count]].tolist()

    def _within_range(self, start: float) -> np.ndarray:
        after = self._times - start
        return (after > max(self.terms.least - 1, OVERLAP)) & (after < self.terms.most + 1)

    def _fades_fast(self, train: Train) -> bool:
        """Echoes that clip hide how they fade."""
        whole = [each for each in train.members if not self.echoes.may_clip[each]]
        first, *later = whole if len(whole) > 1 else train.members[-2:]
        steps = (
            train.numbers[train.members.index(later[0])] - train.numbers[train.members.index(first)]
        )
        return bool(self._heights[later[0]] < _FAST_FADING**steps * self._heights[first])

    def _is_inverted(self, one: int, other: int) -> bool:
        return cos(self.echoes.phases[one] - self.echoes.phases[other]) < 0

    @cached_property
    def _trains(self) -> Trains:
        """Those that leave out the repeats of a delay line or a water path."""
        plain, first, start = Trains(self.echoes), self._first, self._times[self._first]
        later = [each for each in self._clear if self._times[each] > start + OVERLAP]
        later = [e for e in later if self._trips(start, self._times[e] - start, _LINE_LAG) == 1]
        if not later or self.terms.has_surface is False:
            return plain
        is_strong = self._heights[later] > _RIVAL * self._heights[later].max()
        own = plain.followed(first, later[np.flatnonzero(is_strong)[-1]])
        length = self._times[own.members[1]] - start
        repeats = start + length * np.arange(1, (self.echoes.trace.band.last - start) / length + 1)
        repeats[np.array(own.numbers[1:]) - 1] = self._times[list(own.members[1:])]
        without = Trains(self.echoes, tuple(repeats.tolist()))
        return without if self._is_a_line(own, without) else plain

    def _is_a_line(self, own: Train, without: Trains) -> bool:
        """Whether a train from time 0 is a delay line's, by what lies between its echoes."""
        echoes, terms, (first, repeat) = self.echoes, self.terms, own.members[:2]
        between = without.is_open & self._within_range(self._times[first])
        is_fast, may_be_wall = self._fades_fast(own), terms.allows(own.spacing)
        if not (is_fast or terms.has_surface or echoes.may_clip[first]):
            between &= self._times < self._times[repeat]
        inner = [without.followed(first, each) for each in self._strongest(between, _FOLLOWERS)]
        inner = [each for each in inner if self._is_proven(each, without)]
        inner.sort(key=lambda train: -train.strength)
        found = [each.members[1] for each in inner] + self._strongest(between & echoes.is_reflector)
        if not found:
            return bool(terms.has_surface)
        echo = found[0]
        steps = (self._times[repeat] - self._times[first]) / inner[0].spacing if inner else 0.0
        is_on_train = bool(inner) and abs(steps - round(steps)) * inner[0].spacing < 1
        if is_on_train and round(steps) > 1:
            before = echoes.trace.height(self._times[repeat] - inner[0].spacing)
            if self._heights[repeat] < _ABOVE_TREND * before and not echoes.may_clip[repeat]:
                return False
        if terms.has_surface:
            return True
        # A flaw in a wall shows before the first back wall too, and nothing does in a delay line.
        earlier = (
            self._times[first]
            - own.spacing
            + (self._times[echo] - self._times[first]) % own.spacing
        )
        is_heard = earlier > echoes.trace.band.first
        if is_heard and echoes.trace.height(earlier) > _RIVAL * self._heights[echo]:
            return False
        if inner and (is_fast or inner[0].evidence > _PROVEN):
            return is_heard or is_fast or not (is_on_train and may_be_wall)
        if not may_be_wall:
            if not (is_fast or echoes.may_clip[first] or self._is_inverted(first, echo)):
                self._doubts.append(notice("delay-line"))
            return True
        if is_fast or (is_heard and self._heights[echo] > _RIVAL * self._heights[repeat]):
            self._doubts.append(notice("delay-line"))
        return is_fast

    def _outsiders(self, train: Train, trains: Trains, least: float) -> int:
        """The echoes from so high up that the train does not account for."""
        others = trains.is_open & self.echoes.is_reflector & (self._heights > least)
        others[list(train.members)] = False
        return int(np.count_nonzero(others))

    def _is_proven(self, train: Train, trains: Trains) -> bool:
        lead, second = train.members[:2]
        if not (self.echoes.is_clear[lead] and self.echoes.is_clear[second]):
            return train.evidence > 3 * _PROVEN
        is_plain = self._trips(self._times[lead], train.spacing) == 1
        is_plain = is_plain and not (trains.hidden and lead == self._first)
        if len(train.members) == 2:
            return is_plain and not self.terms.has_surface
        others = self._outsiders(train, trains, _EQUAL * self._heights[second])
        if not others:
            return train.evidence > 0
        return train.evidence + 2 * (is_plain - train.breaks_off) > _PROVEN + log(others)

    def _candidates(self) -> list[Train]:
        """Those that are proven, the strongest first."""
        trains, found = self._trains, list[Train]()
        for lead in sorted({self._first, *self._strongest(trains.is_open, _LEADS)}):
            later = trains.is_open & (self._times > self._times[lead] + OVERLAP)
            within = later & self._within_range(self._times[lead])
            nearest = np.flatnonzero(within & self.echoes.is_reflector)[:2].tolist()
            for second in sorted(
                {*self._strongest(later), *self._strongest(within, _FOLLOWERS), *nearest}
            ):
                # The rest of a train, or every second echo of it, is nothing new.
                if not any(lead in each.members[1:] and second in each.members for each in found):
                    train = trains.followed(lead, second)
                    found += [train] * self._is_proven(train, trains)
        return sorted(found, key=lambda train: -train.strength)

    def _from_trains(self) -> Wall | None:
        terms, trains, found = self.terms, self._trains, self._candidates()
        within = [each for each in found if terms.least - 0.5 < each.spacing < terms.most + 0.5]
        if not found:
            return None
        train = (within or found)[0]
        # A train of faint echoes is not the wall's, beside a far stronger pair.
        pair = self._pair()
        if pair and not set(pair) <= set(train.members) and pair[1] != train.lead:
            is_other = not any(set(pair) <= set(each.members) for each in found)
            if is_other and _RIVAL * np.prod(self._heights[list(pair)]) > train.strength:
                return None
            is_past = (
                pair[1] > train.members[-1]
                or self._heights[pair[1]] > self._heights[train.members[1]]
            )
            if is_other and is_past and not within:
                return None
        finer = [each for each in trains.finer(train) if self._is_proven(each, trains)]
        train = next((each for each in finer[::-1] if self._is_even(each, train)), train)
        has_surface = self._has_surface(train)
        whole, train = train, self._before_repeats(train) if has_surface else train
        train, rival = self._without_flaw(train, has_surface)
        if not terms.least - 0.5 < train.spacing < terms.most + 0.5:
            return Wall().doubted("outside-range", thickness=terms.text(train.spacing))
        wall = self._wall_of(train, has_surface)
        if rival := rival or self._rival_of(wall, train.spacing):
            wall = wall.doubted("uneven-train", rival=terms.text(rival))
        if wall.surface is None and terms.has_surface is None and self._may_be_a_line(train):
            wall = wall.doubted("delay-line")
        elif (
            len(train.members) <= 3
            and self._outsiders(train, trains, self._heights[train.members[1]] / _EQUAL) > 1
        ):
            wall = wall.doubted("train-among-others", echoes=len(train.members))
        return self._beside_rivals(wall, whole, found)

    def _is_even(self, finer: Train, train: Train) -> bool:
        between = self._heights[finer.members[1]]
        return bool(between > _EQUAL * self._heights[train.members[1]]) and len(finer.members) > 3

    def _may_be_a_line(self, train: Train) -> bool:
        is_plain = self._trips(self._times[train.lead], train.spacing, _LINE_LAG) == 1
        # Nothing reflects within a delay line.
        before = self.echoes.is_reflector & (self._times < self._times[train.lead] - 2 * OVERLAP)
        is_empty = not np.any(self._heights[before] > _FAINT * self._heights[train.lead])
        return is_plain and is_empty and self._fades_fast(train)

    def _without_flaw(self, train: Train, has_surface: bool) -> tuple[Train, float | None]:
        """A flaw at a half or a third of the wall makes one even train with the wall's echoes."""
        clearly, count, first = self._trains.standing_out(train, int(has_surface))
        if clearly < _MAY_STAND_OUT:
            return train, None
        # The wall's are a whole number of its spacings after the surface, or after time 0.
        trips = self._trips(self._times[train.lead], train.spacing)
        first = 0 if has_surface else -trips % count if trips else first
        kept = [
            (e, n // count)
            for e, n in zip(train.members, train.numbers, strict=True)
            if n % count == first
        ]
        if clearly < _MUST_STAND_OUT or len(kept) < 2:
            return train, count * train.spacing
        members, numbers = zip(*kept, strict=True)
        numbers = tuple(number - numbers[0] for number in numbers)
        return replace(train, members=members, numbers=numbers, spacing=count * train.spacing), None

    def _rival_of(self, wall: Wall, spacing: float) -> float | None:
        """Another spacing, if an echo outgrows the one before it, or strong ones lie midway."""
        echoes, backs = self.echoes, list(wall.backs[: _ENOUGH + 1])
        times, heights = self._times[backs], self._heights[backs]
        midway = [echoes.trace.height(time + spacing / 2) for time in times[:-1][:3]]
        if len(backs) > 2 and np.all(midway > _EQUAL * heights[1:4]):
            return spacing / 2
        numbers, earlier = (
            list(wall.numbers[: len(backs)]),
            self._trains.nearest(times[0] - spacing),
        )
        if (
            wall.surface is None
            and echoes.is_clear[earlier]
            and abs(self._times[earlier] - times[0] + spacing) < 1
        ):
            backs, numbers = [earlier, *backs], [-1, *numbers]
        if len(backs) < 3:
            return None
        steps = np.diff(np.log(self._heights[backs])) / np.diff(numbers)
        doubts = (echoes.clutter / self._heights)[backs]
        rises = steps - max(np.median(steps), 0) - 2 * np.hypot(doubts[1:], doubts[:-1])
        if rises.max() < _RISE:
            return None
        trips = round((self._times[backs[int(rises.argmax()) + 1]] - wall.origin) / spacing)
        return spacing * (3 if trips % 3 == 0 else 2)

    def _has_surface(self, train: Train) -> bool:
        """Whether the lead is a surface's echo, and not the back wall's."""
        lead, second, *later = train.members
        if lead <= self._first and self.terms.has_surface is not None:
            return self.terms.has_surface
        if not later or self._trips(self._times[lead], train.spacing) == 1:
            return False
        gains = self._heights * np.exp(1j * self.echoes.phases)
        ratio = gains[lead] * gains[later[0]] / gains[second] ** 2
        if train.numbers[2] > 2:
            ratio = gains[lead] / gains[second]
        is_led = bool(self._trains.hidden) and lead == self._first
        is_cut = (
            self.echoes.may_clip[lead]
            and self._times[lead] - train.spacing > self.echoes.trace.band.first
        )
        return bool(
            abs(ratio) > _STANDS_OUT
            or ratio.real < abs(ratio) / 3
            or is_cut
            or (is_led and not self._trips(self._times[lead], train.spacing))
        )

    def _before_repeats(self, train: Train) -> Train:
        """Each repeat of the surface's echo has a train of its own, which may lie on the first."""
        times, kept = self._times[list(train.members)], len(train.members)
        for repeat in self._trains.hidden[:2]:
            before = int(np.count_nonzero(times < repeat))
            off = (repeat - times[0] + train.spacing / 2) % train.spacing - train.spacing / 2
            if abs(off) < 1.25 * OVERLAP or before > _ENOUGH:
                kept = min(kept, max(before, 2))
        return replace(train, members=train.members[:kept], numbers=train.numbers[:kept])

    def _wall_of(self, train: Train, has_surface: bool) -> Wall:
        start = self._times[train.lead]
        if not has_surface:
            return Wall(train.members, train.numbers, None, start - train.spacing)
        numbers = tuple(number - train.numbers[1] for number in train.numbers[1:])
        return Wall(train.members[1:], numbers, train.lead, start)

    def _beside_rivals(self, wall: Wall, train: Train, found: list[Train]) -> Wall:
        """A beam across a step or a pit hears a train of each wall."""
        terms, level = self.terms, train.strength
        for other in found:
            own = [each for each in other.members if each not in train.members]
            ratio = max(other.spacing, train.spacing) / min(other.spacing, train.spacing)
            if len(own) < 2 or abs(ratio - round(ratio)) * min(other.spacing, train.spacing) < 0.3:
                continue
            start = self._times[other.lead] - wall.origin
            if abs(start - round(start / other.spacing) * other.spacing) < 1:
                wall = replace(wall, others=(*wall.others, other.spacing))
            if terms.allows(other.spacing) and other.strength > _RIVAL**2 * level:
                values = {"best": terms.text(train.spacing), "rival": terms.text(other.spacing)}
                if other.strength > _EQUAL * train.strength:
                    lost = Wall(origin=wall.origin, others=(*wall.others, train.spacing))
                    return lost.doubted("two-thicknesses", **values)
                return wall.doubted("second-wall", **values)
        return wall

    def _gate(self, start: float) -> np.ndarray:
        return self._trains.is_open & self.echoes.is_reflector & self._within_range(start)

    def _levelled(self, start: float) -> np.ndarray:
        """The heights, with some of what the beam's spreading takes from deep echoes put back."""
        return self.echoes.sizes * np.sqrt(np.maximum(self._times - start, 0))

    def _pair(self) -> tuple[int, int] | None:
        """The first strong echo, and the strongest in the range after it. Or, as a plastic's
        surface reflects less than its back wall, that echo and a weaker one before it."""
        first = self._first
        if (gate := self._gate(self._times[first])).any():
            return first, int(np.argmax(gate * self._levelled(self._times[first])))
        before = self._times[first] - self._times
        within = (before > max(self.terms.least, OVERLAP)) & (before < self.terms.most)
        within &= self.echoes.is_reflector & (self._heights > _FAINT * self._heights[first])
        return next(((each, first) for each in self._strongest(within)), None)

    def _from_a_pair(self) -> Wall | None:
        """From the surface to one back wall."""
        terms, heights, times = self.terms, self._heights, self._times
        if not (pair := self._pair()):
            return None
        surface, back = pair
        spacing = times[back] - times[surface]
        is_surface = self.echoes.may_clip[surface] or self._is_inverted(*pair)
        if terms.has_surface is False or (
            terms.table.mode == 3 and not (terms.has_surface or self._is_inverted(*pair))
        ):
            wall, is_sure = Wall(pair, (0, 1), None, times[surface] - spacing), False
        else:
            wall = Wall((back,), (0,), surface, times[surface])
            is_sure = bool(terms.has_surface or terms.table.range or is_surface)
        is_sure |= 0 < self._trips(times[surface], spacing) <= 3
        wall = self._among_others(
            wall if is_sure else wall.doubted("two-echoes"), back, times[surface]
        )
        before = times[surface] - times
        earlier = (
            self.echoes.is_reflector & (before > max(terms.least, OVERLAP)) & (before < terms.most)
        )
        if wall.backs and np.any(
            heights[earlier] > _EQUAL * max(heights[back], _RIVAL * heights[surface])
        ):
            return wall.doubted("train-among-others", echoes=2)
        return wall

    def _among_others(self, wall: Wall, back: int, start: float) -> Wall:
        """One echo is the back wall's only if nothing rivals it. Flaws lie before it."""
        heights, after = self._levelled(start), self._times - start
        trips = after / after[back]
        others = self._trains.is_open & (self.echoes.is_reflector | (after > after[back]))
        others &= np.abs(trips - np.maximum(np.rint(trips), 1)) * after[back] > HUMPS
        is_within = self._within_range(start)
        others &= is_within | (trips > 1)
        least = np.where(is_within, np.where(trips < 1, _EQUAL, _RIVAL), 1 / _RIVAL)
        if wall.doubts and np.any(self._heights[others] > _RIVAL * self._heights[back]):
            return Wall().doubted("pair-among-others")
        if not (rivals := self._strongest(others & (heights > least * heights[back]))):
            return wall
        values = {"best": self.terms.text(after[back]), "rival": self.terms.text(after[rivals[0]])}
        return wall.doubted("second-wall", **values)

    def _from_zero(self, wall: Wall | None) -> Wall | None:
        """Mode 1. A train tells which echo is the back wall's, and else the strongest is."""
        zero = self.terms.zero
        if wall and not wall.backs:
            return wall
        if wall:
            spacing = self._times[wall.backs[0]] - wall.origin
            found = Wall(wall.backs[:1], (0,), None, zero, wall.doubts, wall.others)
            is_first = wall.surface is not None or wall.origin - zero < spacing / 2
            return (
                found if is_first else found.doubted("later-echo", rival=self.terms.text(spacing))
            )
        gate = self._gate(zero)
        if not gate.any():
            return None
        back = int(np.argmax(gate & (self._heights >= _STRONG * self._heights[gate].max())))
        return self._among_others(Wall((back,), (0,), None, zero), back, zero)
