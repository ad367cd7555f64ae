"""Trains of evenly spaced echoes, from the echoes' times and heights."""

from bisect import bisect
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import cos, exp, hypot, log, sqrt, tau

import numpy as np

from tauscope.model.thickness.echoes import EQUAL, FAINT, HUMPS, Echoes
from tauscope.model.thickness.terms import OVERLAP, Terms

_LEADS, _FOLLOWERS = 3, 4  # the strongest echoes, from which trains are tried
_PROVEN = 4.0  # nats of evidence
_USUAL_FADING, _ANY_FADING, _UNEVEN = -0.4, 0.7, 0.3  # nepers from one echo to the next
_ODD_HEIGHT = 3.0  # nats at most against an echo of the wrong height: a stray may lie on it
_MISSING = 0.3  # of its expected height, below which an echo is not there
_MOST_SKIPPED = 2
_SAME_SPACING = 0.3  # cells


@dataclass(frozen=True)
class Train:
    """Echo `members`[k] comes `numbers`[k] spacings after the first, the lead.

    `evidence` is the log likelihood that the third and later ones lie on it by no chance, and
    `strength` the autocorrelation at the spacing. It `breaks_off` if an echo is plainly missing.
    """

    members: tuple[int, ...]
    numbers: tuple[int, ...]
    spacing: float
    evidence: float
    strength: float
    breaks_off: bool = False

    @property
    def lead(self) -> int:
        return self.members[0]

    @property
    def is_sure(self) -> bool:
        return self.evidence > _PROVEN


class Trains:
    """No train has an echo near the `hidden` times, and none misses one there."""

    def __init__(self, echoes: Echoes, terms: Terms, hidden: tuple[float, ...] = ()) -> None:
        self.echoes, self.terms, self.hidden = echoes, terms, hidden
        band, heights = echoes.trace.band, echoes.heights
        self._times, self._heights = echoes.arrivals.tolist(), heights.tolist()
        self._slacks, self._clutter = echoes.slacks.tolist(), echoes.clutter.tolist()
        self._angles = np.angle(echoes.gains).tolist()
        self._may_clip = echoes.may_clip.tolist()
        # Peaks as high as each, in a cell: those that are there, and those that clutter makes.
        as_high = np.sum(heights > 0.7 * heights[:, None], axis=1) / (band.last - band.first + 1)
        self._densities = (as_high + 0.5 * np.exp(-((heights / echoes.clutter) ** 2))).tolist()
        self.is_open = echoes.is_inside & [not self._is_hidden(time) for time in self._times]

    def _is_hidden(self, time: float) -> bool:
        """A strong echo has a tail."""
        return any(-OVERLAP < time - each < HUMPS for each in self.hidden)

    def _nearest(self, time: float) -> int:
        after = min(bisect(self._times, time), len(self._times) - 1)
        return after - (after > 0 and time - self._times[after - 1] < self._times[after] - time)

    def followed(self, lead: int, second: int) -> Train:
        """The train that these two begin."""
        times, heights, slacks = self._times, self._heights, self._slacks
        trace = self.echoes.trace
        members, numbers, number, skipped = [lead, second], [0, 1], 1, 0
        spacing, evidence, breaks_off = times[second] - times[lead], 0.0, False
        # The lead may be a surface's echo, whose height says nothing of the wall's.
        fading, spread, anchor = _USUAL_FADING, _ANY_FADING, 0
        while skipped <= _MOST_SKIPPED:
            number, last = number + 1, members[-1]
            steps, base = number - numbers[-1], numbers[-1] - numbers[anchor]
            time, height = times[last] + steps * spacing, heights[last] * exp(fading * steps)
            if time > trace.band.last:
                break
            if self._is_hidden(time):
                continue
            echo, ahead = self._nearest(time), steps / base
            slack = hypot(slacks[echo], (1 + ahead) * slacks[last], ahead * slacks[members[anchor]])
            off = (times[echo] - time) / slack
            odd = min(log(heights[echo] / height) ** 2 / (2 * spread**2), _ODD_HEIGHT)
            gain = -log(self._densities[echo] * sqrt(tau) * slack) - off**2 / 2
            is_there = echo > last and abs(off) < 3 and abs(times[echo] - time) < spacing / 4
            if is_there and gain > odd / 2 and heights[echo] > _MISSING**2 * height:
                if steps == 1 == numbers[-1] - numbers[-2]:
                    gain += self._in_step(members[-2], last, echo, may_invert=number == 2)
                evidence, skipped = evidence + gain - odd, 0
                members.append(echo)
                numbers.append(number)
                if len(members) > 3 and self._may_clip[lead]:
                    anchor = 1
                spacing = (times[echo] - times[members[anchor]]) / (number - numbers[anchor])
                fading = min(log(heights[echo] / heights[second]) / (number - 1), _UNEVEN)
                spread = _ANY_FADING if self._may_clip[last] else _UNEVEN
            elif trace.height(time) < _MISSING * height:
                breaks_off = _MISSING * height > 2 * self._clutter[echo]
                break
            else:  # another echo lies on it, or it is as faint as the clutter
                skipped, evidence = skipped + 1, evidence - 0.5 * (len(members) < 4)
        pairs = zip(members, members[1:], numbers, numbers[1:], strict=False)
        strength = sum(heights[a] * heights[b] for a, b, m, n in pairs if n == m + 1)
        return Train(tuple(members), tuple(numbers), spacing, evidence, strength, breaks_off)

    def _in_step(self, first: int, second: int, third: int, *, may_invert: bool) -> float:
        """The log likelihood that the carrier advances evenly by no chance. It need not."""
        bend = cos(self._angles[first] - 2 * self._angles[second] + self._angles[third])
        peak = 2 * exp(4 * (abs(bend) - 1)) if may_invert else 4 * exp(4 * (bend - 1))
        return log(0.5 + 0.6 * peak)

    def begun(self, lead: int, seconds: np.ndarray) -> list[Train]:
        """The proven trains of this lead and one of the strongest `seconds`, the best first."""
        found = (self.followed(lead, each) for each in self.echoes.strongest(seconds, _FOLLOWERS))
        return sorted(filter(self._is_proven, found), key=lambda train: -train.strength)

    @cached_property
    def proven(self) -> list[Train]:
        """Those of the strong echoes, the best first."""
        echoes, found = self.echoes, list[Train]()
        for lead in sorted({echoes.first_strong, *echoes.strongest(self.is_open, _LEADS)}):
            after = echoes.arrivals - echoes.arrivals[lead]
            later = self.is_open & (after > OVERLAP)
            within = later & self.terms.gate(after)
            seconds = {*echoes.strongest(later), *echoes.strongest(within, _FOLLOWERS)}
            for second in sorted({*seconds, *np.flatnonzero(within & echoes.is_reflector)[:2]}):
                # The rest of a train is nothing new.
                if not any(lead in each.members[1:] and second in each.members for each in found):
                    train = self.followed(lead, int(second))
                    found += [train] * self._is_proven(train)
        # A thinner wall under a small part of the beam is among the first echoes, not the strong.
        rest = (
            self.is_open
            & echoes.is_reflector
            & (echoes.heights > FAINT / 2 * self._heights[echoes.first_strong])
        )
        rest[[echo for train in found for echo in train.members]] = False
        if found and rest.sum() > 2:
            lead, rest[rest.argmax()] = int(rest.argmax()), False
            found += self.begun(lead, rest)[:1]
        return sorted(found, key=lambda train: -train.strength)

    def beside(self, train: Train) -> list[Train]:
        """The proven ones that have echoes and a spacing of their own."""
        found = []
        for other in self.proven:
            finer, coarser = sorted((other.spacing, train.spacing))
            is_multiple = abs(coarser - round(coarser / finer) * finer) < _SAME_SPACING
            found += [other] * (not is_multiple and len({*other.members} - {*train.members}) > 1)
        return found

    def finest(self, train: Train) -> Train:
        """This one may be every second, third or fifth echo of another that is as strong."""
        # Ringing may hide the first few.
        for lead, second in list(pairwise(train.members))[:_LEADS]:
            for part in (5, 3, 2):
                echo = self.clear_at(self._times[lead] + train.spacing / part)
                if echo is None or not (lead < echo < second and self.is_open[echo]):
                    continue
                if self._heights[echo] > EQUAL * self._heights[second]:
                    finer = self.followed(lead, echo)
                    is_whole = len(finer.members) > 3 and second in finer.members
                    if is_whole and self._is_proven(finer):
                        return finer
            if self.echoes.is_clear[lead]:
                break
        return train

    def with_weak_surface(self, train: Train) -> Train:
        """A plastic's surface may reflect less than its back wall, but has the other sign."""
        echo = self.clear_at(self._times[train.lead] - train.spacing)
        if echo is None or not self.echoes.are_opposite(echo, train.lead):
            return train
        if self.echoes.are_opposite(*train.members[:2]):
            return train
        numbers = (0, *(number + 1 for number in train.numbers))
        return replace(train, members=(echo, *train.members), numbers=numbers)

    def clear_at(self, time: float) -> int | None:
        echo = self._nearest(time)
        return echo if self.echoes.is_clear[echo] and abs(self._times[echo] - time) < 1 else None

    def outsiders(self, train: Train, share: float) -> int:
        """The echoes that the train does not account for, from that share of its second up."""
        least = share * self._heights[train.members[1]]
        others = self.is_open & self.echoes.is_reflector & (self.echoes.heights > least)
        others[list(train.members)] = False
        return int(np.count_nonzero(others))

    def _is_proven(self, train: Train) -> bool:
        """The more other echoes there are, the more of them line up by chance."""
        lead, second = train.members[:2]
        if not (self.echoes.is_clear[lead] and self.echoes.is_clear[second]):
            return train.evidence > 3 * _PROVEN
        is_plain = self.terms.trips(self._times[lead], train.spacing) == 1
        is_plain = is_plain and not (self.hidden and lead == self.echoes.first_strong)
        if len(train.members) == 2:
            return is_plain and not self.terms.has_surface
        if not (others := self.outsiders(train, EQUAL)):
            return train.evidence > 0
        return train.evidence + _PROVEN / 2 * (is_plain - train.breaks_off) > _PROVEN + log(others)
