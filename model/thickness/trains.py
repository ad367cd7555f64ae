"""Trains of evenly spaced echoes, from the echoes' times and heights."""

from bisect import bisect
from dataclasses import dataclass, replace
from itertools import pairwise
from math import cos, exp, hypot, inf, log, sqrt, tau
from operator import attrgetter

from tauscope.model.thickness.echoes import EQUAL, FAINT, HUMPS, Echo, Echoes, strongest
from tauscope.model.thickness.terms import OVERLAP, Terms

_LEADS, _FOLLOWERS = 3, 4  # the strongest echoes, from which trains are tried
_PROVEN = 4.0  # nats of evidence
_USUAL_FADING, _ANY_FADING, _UNEVEN = -0.4, 0.7, 0.3  # nepers from one echo to the next
_ODD_HEIGHT = 3.0  # nats at most against an echo of the wrong height: a stray may lie on it
_MISSING = 0.3  # of its expected height, below which an echo is not there
_MOST_SKIPPED = 2
_SAME_SPACING = 0.3  # cells
_ROOT_TAU = sqrt(tau)

_by_index, _by_strength = attrgetter("index"), attrgetter("strength")


@dataclass(eq=False, slots=True)
class Train:
    """Echo `members`[k] comes `numbers`[k] spacings after the first, the lead.

    `evidence` is the log likelihood that the third and later ones lie on it by no chance, and
    `strength` the autocorrelation at the spacing. It `breaks_off` if an echo is plainly missing.
    """

    members: tuple[Echo, ...]
    numbers: tuple[int, ...]
    spacing: float
    evidence: float
    strength: float
    breaks_off: bool = False

    @property
    def lead(self) -> Echo:
        return self.members[0]

    @property
    def is_sure(self) -> bool:
        return self.evidence > _PROVEN


class Trains:
    """No train has an echo near the `hidden` times, and none misses one there. The `open` echoes
    are the others in the window."""

    def __init__(self, echoes: Echoes, terms: Terms, hidden: tuple[float, ...] = ()) -> None:
        self.echoes, self.terms, self.hidden, self.open = echoes, terms, hidden, echoes.inside
        self.reflectors = echoes.reflectors
        if hidden:
            self.open = [echo for echo in self.open if not self._is_hidden(echo.arrival)]
            self.reflectors = [echo for echo in self.open if echo.is_reflector]
        self._begun: dict[tuple[Echo, Echo], Train | None] = {}
        self._proven: list[Train] | None = None

    def _is_hidden(self, time: float) -> bool:
        """A strong echo has a tail."""
        before = bisect(self.hidden, time + OVERLAP)
        return before > 0 and time - self.hidden[before - 1] < HUMPS

    def _nearest(self, time: float) -> Echo:
        times = self.echoes.arrivals
        after = bisect(times, time)
        if after == len(times) or (after and time - times[after - 1] < times[after] - time):
            after -= 1
        return self.echoes.all[after]

    def followed(self, lead: Echo, second: Echo) -> Train:
        """The train that these two begin."""
        members, numbers, number, skipped = [lead, second], [0, 1], 1, 0
        spacing, evidence, breaks_off = second.arrival - lead.arrival, 0.0, False
        last, end, strength = second, self.echoes.band.last, lead.height * second.height
        # The lead may be a surface's echo, whose height says nothing of the wall's.
        fading, spread, anchor = _USUAL_FADING, _ANY_FADING, 0
        while skipped <= _MOST_SKIPPED:
            number += 1
            steps = number - numbers[-1]
            if (time := last.arrival + steps * spacing) > end:
                break
            if self.hidden and self._is_hidden(time):
                continue
            echo, height = self._nearest(time), last.height * exp(fading * steps)
            ahead, off = steps / (numbers[-1] - anchor), abs(echo.arrival - time)
            slack = hypot(echo.slack, (1 + ahead) * last.slack, ahead * members[anchor].slack)
            is_there = off < 3 * slack and off < spacing / 4 and echo.index > last.index
            if is_there := is_there and echo.height > _MISSING**2 * height:
                odd = min((log(echo.height / height) / spread) ** 2 / 2, _ODD_HEIGHT)
                gain = -log(echo.density * _ROOT_TAU * slack) - (off / slack) ** 2 / 2
            if is_there and gain > odd / 2:
                if steps == 1:
                    strength += last.height * echo.height
                    if numbers[-1] - numbers[-2] == 1:
                        gain += _in_step(members[-2], last, echo, number == 2)
                evidence, skipped = evidence + gain - odd, 0
                members.append(echo)
                numbers.append(number)
                if lead.may_clip and len(members) > 3:
                    anchor = 1
                spacing = (echo.arrival - members[anchor].arrival) / (number - anchor)
                fading = min(log(echo.height / second.height) / (number - 1), _UNEVEN)
                spread, last = _ANY_FADING if last.may_clip else _UNEVEN, echo
            elif self.echoes.height_at(time) < _MISSING * height:
                breaks_off = _MISSING * height > 2 * echo.clutter
                break
            else:  # another echo lies on it, or it is as faint as the clutter
                skipped, evidence = skipped + 1, evidence - 0.5 * (len(members) < 4)
        return Train(tuple(members), tuple(numbers), spacing, evidence, strength, breaks_off)

    def _if_proven(self, lead: Echo, second: Echo) -> Train | None:
        if (lead, second) not in self._begun:
            train = self.followed(lead, second)
            self._begun[lead, second] = train if self._is_proven(train) else None
        return self._begun[lead, second]

    def begun(self, lead: Echo, seconds: list[Echo]) -> list[Train]:
        """The proven trains of this lead and one of the strongest `seconds`, the best first."""
        seconds = strongest(seconds, _FOLLOWERS)
        if seconds and (train := self._only(lead, seconds[0])):
            return [train]
        found = [self._if_proven(lead, each) for each in seconds]
        return sorted(filter(None, found), key=_by_strength, reverse=True)

    def _only(self, lead: Echo, second: Echo) -> Train | None:
        """Their train, if it leaves no other to search for: it is in the range, fades all along,
        and holds every clear echo, but for one that is weaker than its first two."""
        if not ((train := self._if_proven(lead, second)) and self.terms.allows(train.spacing)):
            return None
        height, strays = inf, 0
        for echo in self.open:
            if not echo.is_clear:
                continue
            if echo not in train.members:
                strays += 1 if echo.height < second.height else 2
            elif echo.height > height:
                return None
            else:
                height = echo.height
        return train if strays < 2 else None

    @property
    def proven(self) -> list[Train]:
        """Those of the strong echoes, the best first."""
        if self._proven is None:
            self._proven = sorted(self._search(), key=_by_strength, reverse=True)
        return self._proven

    def _search(self) -> list[Train]:
        first, found = self.echoes.first_strong, list[Train]()
        ranked = strongest(self.open, len(self.open))
        for lead in sorted({first, *ranked[:_LEADS]}, key=_by_index):
            start, (low, high) = lead.arrival, self.terms.gate(lead.arrival)
            later = [echo for echo in ranked if echo.arrival > start + OVERLAP]
            within = [echo for echo in later if low < echo.arrival < high]
            if not found and lead is first and within and (train := self._only(lead, within[0])):
                return [train]
            earliest = [echo for echo in self.reflectors if low < echo.arrival < high][:2]
            seconds = {*later[:1], *within[:_FOLLOWERS], *earliest}
            # The rest of a train is nothing new.
            seconds = seconds.difference(*[t.members for t in found if lead in t.members[1:]])
            for second in sorted(seconds, key=_by_index):
                if train := self._if_proven(lead, second):
                    found.append(train)
        # A thinner wall under a small part of the beam is among the first echoes, not the strong.
        taken, least = {echo for train in found for echo in train.members}, FAINT / 2 * first.height
        rest = [echo for echo in self.reflectors if echo not in taken and echo.height > least]
        return found + self.begun(rest[0], rest[1:])[:1] if found and len(rest) > 2 else found

    def beside(self, train: Train) -> list[Train]:
        """The proven ones that have echoes and a spacing of their own."""
        found, own = [], set(train.members)
        for other in self.proven:
            if other is not train and len(set(other.members) - own) > 1:
                finer, coarser = sorted((other.spacing, train.spacing))
                if abs(coarser - round(coarser / finer) * finer) >= _SAME_SPACING:
                    found.append(other)
        return found

    def finest(self, train: Train) -> Train:
        """This one may be every second, third or fifth echo of another that is as strong."""
        # Ringing may hide the first few.
        for lead, second in pairwise(train.members[: _LEADS + 1]):
            for part in (5, 3, 2) if second.index > lead.index + 1 else ():
                echo = self.clear_at(lead.arrival + train.spacing / part)
                if not (echo and lead.index < echo.index < second.index and echo in self.open):
                    continue
                finer = self._if_proven(lead, echo) if echo.height > EQUAL * second.height else None
                if finer and len(finer.members) > 3 and second in finer.members:
                    return finer
            if lead.is_clear:
                break
        return train

    def with_weak_surface(self, train: Train) -> Train:
        """A plastic's surface may reflect less than its back wall, but has the other sign."""
        lead, second = train.members[:2]
        echo = self.clear_at(lead.arrival - train.spacing)
        if echo is None or not echo.is_opposite(lead) or lead.is_opposite(second):
            return train
        numbers = (0, *(number + 1 for number in train.numbers))
        return replace(train, members=(echo, *train.members), numbers=numbers)

    def clear_at(self, time: float) -> Echo | None:
        echo = self._nearest(time)
        return echo if echo.is_clear and abs(echo.arrival - time) < 1 else None

    def outsiders(self, train: Train, share: float) -> int:
        """The echoes that the train does not account for, from that share of its second up."""
        least, members = share * train.members[1].height, train.members
        return len([e for e in self.reflectors if e.height > least and e not in members])

    def _is_proven(self, train: Train) -> bool:
        """The more other echoes there are, the more of them line up by chance."""
        lead = train.members[0]
        if not (lead.is_clear and train.members[1].is_clear):
            return train.evidence > 3 * _PROVEN
        is_plain = self.terms.trips(lead.arrival, train.spacing) == 1
        is_plain = is_plain and not (self.hidden and lead is self.echoes.first_strong)
        if len(train.members) == 2:
            return is_plain and not self.terms.has_surface
        if train.evidence <= 0 or not (others := self.outsiders(train, EQUAL)):
            return train.evidence > 0
        return train.evidence + _PROVEN / 2 * (is_plain - train.breaks_off) > _PROVEN + log(others)


def _in_step(first: Echo, second: Echo, third: Echo, may_invert: bool) -> float:
    """The log likelihood that the carrier advances evenly by no chance. It need not."""
    bend = cos(first.angle - 2 * second.angle + third.angle)
    peak = 2 * exp(4 * (abs(bend) - 1)) if may_invert else 4 * exp(4 * (bend - 1))
    return log(0.5 + 0.6 * peak)
