"""Trains of evenly spaced echoes, from the echoes' times and heights."""

from bisect import bisect
from dataclasses import dataclass
from math import cos, exp, hypot, log, sqrt, tau

import numpy as np

from tauscope.model.thickness.echoes import Echoes

OVERLAP = 2.0  # cells within which another echo spoils one of a train
_USUAL_FADING, _ANY_FADING, _UNEVEN = -0.4, 0.7, 0.3  # nepers from one echo to the next
_ODD_HEIGHT = 3.0  # nats at most against an echo of the wrong height: a stray may lie on it
_MISSING = 0.3  # of its expected height, below which an echo is not there
_MOST_SKIPPED = 2
_ROUGH = 0.1  # nepers by which a rough wall's echoes differ from an even fading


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


class Trains:
    """No train has an echo near the `hidden` times, and none misses one there."""

    def __init__(self, echoes: Echoes, hidden: tuple[float, ...] = ()) -> None:
        self.echoes, self.hidden = echoes, hidden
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
        return any(-OVERLAP < time - each < 2 * OVERLAP for each in self.hidden)

    def nearest(self, time: float) -> int:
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
            echo, ahead = self.nearest(time), steps / base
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
        steps = zip(members, members[1:], numbers, numbers[1:], strict=False)
        strength = sum(heights[a] * heights[b] for a, b, m, n in steps if n == m + 1)
        return Train(tuple(members), tuple(numbers), spacing, evidence, strength, breaks_off)

    def _in_step(self, first: int, second: int, third: int, *, may_invert: bool) -> float:
        """The log likelihood that the carrier advances evenly by no chance. It need not."""
        bend = cos(self._angles[first] - 2 * self._angles[second] + self._angles[third])
        peak = 2 * exp(4 * (abs(bend) - 1)) if may_invert else 4 * exp(4 * (bend - 1))
        return log(0.5 + 0.6 * peak)

    def finer(self, train: Train) -> list[Train]:
        """Those of which this one may be every second, third or fifth echo."""
        found = []
        for part in (2, 3, 5):
            time = self._times[train.lead] + train.spacing / part
            echo = self.nearest(time)
            is_between = train.lead < echo < train.members[1] and self.is_open[echo]
            if is_between and abs(self._times[echo] - time) < 1:
                found.append(self.followed(train.lead, echo))
        return [each for each in found if train.members[1] in each.members]

    def standing_out(self, train: Train, skipped: int) -> tuple[float, int, int]:
        """A wall's echoes fade evenly. If every second or third stands out, two reflectors share
        the train. Gives the deviations by which they do, that count, and the first one's number.

        The first `skipped` members do not count.
        """
        echoes, members = self.echoes, np.array(train.members[skipped:])
        numbers = np.array(train.numbers[skipped:])[
            is_whole := echoes.is_clear[members] & ~echoes.may_clip[members]
        ]
        members, best = members[is_whole], (0.0, 1, 0)
        if len(members) < 3:
            return best
        heights = echoes.heights[members]
        weights = 1 / np.hypot(1, echoes.clutter[members] / heights / _ROUGH)
        kinds = [(count, first) for count in (2, 3) for first in range(count)]
        columns = np.array([np.log(heights), *(numbers % n == first for n, first in kinds)]).T
        trend = np.linalg.qr(weights[:, None] * np.vander(numbers, 2 + (len(members) > 6)))[0]
        columns *= weights[:, None]
        columns -= trend @ (trend.T @ columns)
        for kind, column in zip(kinds, columns.T[1:], strict=True):
            along = column @ columns[:, 0] / (np.linalg.norm(column) + 1e-6)
            left = columns[:, 0] @ columns[:, 0] - along**2 + 2 * _ROUGH**2
            best = max(best, (along / sqrt(left / (len(members) - trend.shape[1] + 1)), *kind))
        return best
