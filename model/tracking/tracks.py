"""Keeping each path's identity from block to block, and across the wrap at the period.

Delays and times are in periods here.
"""

from bisect import bisect
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count
from math import isnan, nan, sqrt

import numpy as np
import scipy

from tauscope.model.tracking.doppler import FASTEST_RATE

_REMEMBERED = 8  # sightings that give a track its speed
_MAX_TRACKS = 512
_BREAK = 10  # standard deviations off its line, from which a path has jumped
_UNSETTLED = 3  # sightings; the block that holds a jump shows neither the old nor the new place
_RIVAL_SILENCE = 0.7  # of the longest
_SWERVE = 2.5  # of a step: how far a path that turns round ends from where it was heading
_UNLIKE = 0.6  # of their sum: powers 6 dB apart
_START = 0.25  # of a new path's reach: how far one that stood still may go in its first step
_IN_PLACE = 0.3  # of the gate: no other pairing is worth a search then
_SHIFT_TRIALS = 4  # the strongest paths, whose pairings suggest a common shift


def wrapped(cycles: np.ndarray | float) -> np.ndarray:
    """The same point on the circle, within half a period of 0."""
    return (np.asarray(cycles) + 0.5) % 1 - 0.5


def after_longest_silence(
    delays: np.ndarray, powers: np.ndarray | None, period: float
) -> tuple[int, bool]:
    """Which of the ascending delays around a period is the first, and whether that is a guess.

    If two silences are about equally long, the `powers` of the paths after them decide.
    """
    silences = np.diff(delays, prepend=delays[-1] - period)
    rivals = np.flatnonzero(silences > _RIVAL_SILENCE * silences.max())
    return int(rivals[(silences if powers is None else powers)[rivals].argmax()]), len(rivals) > 1


@dataclass(slots=True)
class Line:
    """A weighted straight-line fit that takes its points one at a time."""

    points: int = 0
    weight: float = 0.0
    x: float = 0.0
    y: float = 0.0
    xx: float = 0.0
    xy: float = 0.0
    yy: float = 0.0

    def add(self, *points: tuple[float, float, float]) -> None:
        """Each is x, y and the deviation of y."""
        total, mean_x, mean_y, xx, xy, yy = self.weight, self.x, self.y, self.xx, self.xy, self.yy
        for x, y, deviation in points:
            weight = 1 / (deviation * deviation) if deviation > 1e-7 else 1e14
            dx, dy, share = x - mean_x, y - mean_y, weight / (total + weight)
            mean_x, mean_y, pull = mean_x + share * dx, mean_y + share * dy, share * total
            xx, xy, yy = xx + pull * dx * dx, xy + pull * dx * dy, yy + pull * dy * dy
            total += weight
        self.weight, self.x, self.y, self.xx, self.xy, self.yy = total, mean_x, mean_y, xx, xy, yy
        self.points += len(points)

    def break_off(self) -> None:
        """Later points get an offset of their own, and share the slope."""
        self.points, self.weight = self.points - bool(self.weight), 0.0

    def surprise(self, x: float, y: float, deviation: float) -> tuple[float, float]:
        """How far a point lies off the line, and the standard deviation of that."""
        slope = self.xy / self.xx
        misfit = max(1.0, (self.yy - slope * self.xy) / (self.points - 2))
        variance = deviation**2 + 1 / self.weight + (x - self.x) ** 2 / self.xx
        return y - self.y - slope * (x - self.x), sqrt(misfit * variance)


@dataclass(slots=True)
class Track:
    """`position` is the unwrapped delay at the last sighting, and `step` its speed since the one
    before. Just after a jump, `left` holds the line that it left, and when it was last on that."""

    number: int
    time: float = 0.0
    position: float = 0.0
    power: float = 0.0
    step: float = 0.0
    line: Line = field(default_factory=Line)
    recent: deque[tuple[float, float, float]] = field(
        default_factory=lambda: deque(maxlen=_REMEMBERED)
    )
    left: tuple[Line, float] | None = None
    shift: float = np.nan  # cycles a block, where its Doppler shift was measured
    hits: int = 0  # times in a row that it has turned up where its speed led
    _lately: Line | None = None

    @property
    def lately(self) -> Line:
        """Through its recent sightings."""
        if self._lately is None:
            self._lately = Line()
            self._lately.add(*self.recent)
        return self._lately

    @property
    def speed(self) -> float:
        """One that is only noise would carry a faded path away."""
        line = self.lately
        return line.xy / line.xx if line.xy**2 > 9 * line.xx > 0 else 0.0

    def rate(self) -> tuple[float, float] | None:
        """Its speed and that speed's deviation, from as many sightings as lie on one line."""
        line, found = Line(), None
        for sighting in reversed(self.recent):
            line.add(sighting)
            if line.xx > 0:
                if line.points > 2 and line.yy - line.xy**2 / line.xx > 3 * line.points:
                    break
                found = line.xy / line.xx, line.xx**-0.5
        return found

    def begin_again(self) -> None:
        """After a jump, what came before says nothing of where the path will be."""
        self.left, self._lately, self.step = None, None, 0.0
        self.recent.clear()
        self.line.break_off()

    def watch(self, time: float, position: float, deviation: float) -> None:
        """For a jump or a drift, before each `sight`."""
        if self.left and sum(when > self.left[1] for when, *_ in self.recent) >= _UNSETTLED:
            self.left = None
        if not self.left and (lately := self.lately).points > 2 and lately.xx > 0:
            off, doubt = lately.surprise(time, position, deviation)
            self.left = (lately, self.time) if abs(off) > _BREAK * doubt else None
        if self.left:
            self.line.break_off()
        self.line.add((time, position, deviation))

    def sight(self, time: float, position: float, deviation: float, power: float) -> None:
        self.step = (position - self.position) / (time - self.time) if self.recent else 0.0
        self.time, self.position, self.power, self._lately = time, position, power, None
        self.recent.append((time, position, deviation))


class Tracker:
    """`gate` is how far from its predicted place a path may turn up and still be itself. One
    whose speed is not known yet may have gone as far as `reach`. If time 0 `is_held` by a lock,
    the paths never jump all at once. Only tracks that are `watched` show a drift or a jump."""

    def __init__(
        self, gate: float, reach: float = 0.25, is_held: bool = False, watched: bool = True
    ) -> None:
        self._gate, self._reach, self._is_held, self._watched = gate, reach, is_held, watched
        self.tracks: list[Track] = []
        self._started = 0
        self._time, self._current = -np.inf, list[Track]()

    def update(
        self,
        time: float,
        delays: Sequence[float],
        deviations: Sequence[float],
        powers: Sequence[float],
        shifts: Sequence[float] | None = None,
    ) -> list[Track]:
        """The track of each path of one block, in the order given."""
        shifts = [nan] * len(delays) if shifts is None else shifts
        matches = expected = self._in_place(time, delays) if all(map(isnan, shifts)) else {}
        if len(matches) < len(delays) and self.tracks:
            arrays = np.array(delays), np.array(powers)
            expected = self._match(time, *arrays, np.array(shifts))
            matches = expected | self._moved(time, *arrays, expected)
        found = []
        for index, delay in enumerate(delays):
            if index in matches:
                track, position = matches[index]
            else:
                self._started += 1
                track, position = Track(self._started), delay
                self.tracks.append(track)
            if self._watched:
                track.watch(time, float(position), deviations[index])
            track.shift = shifts[index]
            track.hits = (track.hits + 1) * (index in expected and len(track.recent) > 1)
            track.sight(time, float(position), deviations[index], powers[index])
            found.append(track)
        if len(self.tracks) > _MAX_TRACKS:
            self.tracks = sorted(self.tracks, key=lambda track: track.time)[-_MAX_TRACKS:]
        if found:
            self._time, self._current = time, found
        return found

    def _in_place(self, time: float, delays: Sequence[float]) -> dict[int, tuple[Track, float]]:
        """The usual case: each path is where a track of the last block leads, and near no other.
        Otherwise none is matched."""
        tracks, gate, matches, last = self._current, self._gate, {}, 0
        if not tracks:
            return {}
        elapsed = time - self._time
        still = _IN_PLACE * gate / elapsed
        places = [t.position + (t.speed * elapsed if abs(t.step) > still else 0) for t in tracks]
        around = [place % 1 for place in places]
        if around != sorted(around):
            return {}
        around = [around[-1] - 1, *around, around[0] + 1]
        for index, delay in enumerate(delays):
            at = bisect(around, (place := delay % 1) - _IN_PLACE * gate)
            if not last < at <= len(tracks) or (off := place - around[at]) < -_IN_PLACE * gate:
                return {}
            if place - around[at - 1] < gate or around[at + 1] - place < gate:
                return {}
            matches[index], last = (tracks[at - 1], places[at - 1] + off), at
        return matches

    def _match(
        self, time: float, delays: np.ndarray, powers: np.ndarray, shifts: np.ndarray
    ) -> dict[int, tuple[Track, float]]:
        tracks = self.tracks
        predicted = np.array([t.position + t.speed * (time - t.time) for t in tracks])
        before = np.array([track.power for track in tracks])
        is_current = np.array([track.time == self._time for track in tracks])
        # Power and recency only break ties: a fading path's power says little.
        unlike = np.abs(powers[:, None] - before) / (powers[:, None] + before + 1e-300)
        extra = 0.05 * unlike + 0.05 * ~is_current
        # Two paths at one delay differ in their Doppler shifts.
        apart = np.abs(shifts[:, None] - [track.shift for track in tracks])
        extra += 0.3 * np.nan_to_num(np.minimum(apart, 1))
        offsets = wrapped(delays[:, None] - predicted)
        # One that changes its speed is nearer to where its last step leads.
        stepped = np.array([t.position + t.step * (time - t.time) for t in tracks])
        is_nearer = is_current & (np.abs(wrapped(delays[:, None] - stepped)) < np.abs(offsets))
        predicted = np.where(is_nearer, stepped, predicted)
        offsets = wrapped(delays[:, None] - predicted)

        shift, (cost, pairs) = 0.0, self._assign(offsets, extra)
        is_poor = len(pairs) < min(len(delays), int(is_current.sum())) or cost > 0.15 * len(delays)
        if is_poor and not self._is_held:
            # A clock that is off moves all paths alike, and may move them far.
            rows = np.argsort(-powers)[:_SHIFT_TRIALS]
            columns = np.argsort(-before * is_current)[:_SHIFT_TRIALS]
            is_alone = len(delays) == 1 == len(tracks)
            for trial in offsets[np.ix_(rows, columns)].ravel():
                tried, paired = self._assign(wrapped(offsets - trial), extra)
                tried += 0.1 + abs(trial) / 2
                if tried < cost and (is_alone or 2 * len(paired) > max(len(delays), 2)):
                    shift, cost, pairs = trial, tried, paired
        left = wrapped(offsets - shift)
        return {row: (tracks[at], predicted[row, at] + shift + left[row, at]) for row, at in pairs}

    def _moved(
        self,
        time: float,
        delays: np.ndarray,
        powers: np.ndarray,
        matches: dict[int, tuple[Track, float]],
    ) -> dict[int, tuple[Track, float]]:
        """Of the paths left over: those whose tracks are too new to have a speed, or swerved."""
        if not (rows := [row for row in range(len(delays)) if row not in matches]):
            return {}
        taken = {track.number for track, _ in matches.values()}
        tracks = [t for t in self.tracks if t.time == self._time and t.number not in taken]
        if not tracks:
            return {}
        elapsed = time - self._time
        steps = np.array([track.step * elapsed for track in tracks])
        is_new = np.array([len(track.recent) == 1 for track in tracks])
        fastest = np.array([max(abs(track.step), abs(track.speed)) for track in tracks])
        reaches = elapsed * np.where(is_new, FASTEST_RATE, _SWERVE * fastest)
        reaches = np.maximum(reaches, _START * min(elapsed * FASTEST_RATE, self._reach))
        predicted = [track.position for track in tracks] + steps
        offsets = wrapped(delays[rows, None] - predicted)
        before, now = np.array([track.power for track in tracks]), powers[rows, None]
        unlike = np.abs(now - before) / (now + before + 1e-300)
        scaled = offsets * self._gate / np.minimum(reaches + self._gate, self._reach + self._gate)
        pairs = self._assign(scaled, np.where(unlike > _UNLIKE, 1, 0.05 * unlike))[1]
        return {rows[row]: (tracks[at], predicted[at] + offsets[row, at]) for row, at in pairs}

    def _assign(
        self, offsets: np.ndarray, extra: np.ndarray
    ) -> tuple[float, list[tuple[int, int]]]:
        """A path left without a track costs 1."""
        costs = np.minimum(np.abs(offsets) / self._gate + extra, 1.0)
        choices = np.count_nonzero(costs < 1, axis=1).tolist()
        wishes = zip(costs.min(axis=1).tolist(), costs.argmin(axis=1).tolist(), count())
        # Each takes its best. That is the best for all, unless rivals have a second choice.
        taken: dict[int, int] = {}
        for _, column, row in sorted(wish for wish in wishes if wish[0] < 1):
            if (rival := taken.setdefault(column, row)) != row and choices[rival] + choices[
                row
            ] > 2:
                rows, columns = scipy.optimize.linear_sum_assignment(costs)
                taken = dict(zip(columns.tolist(), rows.tolist(), strict=True))
                break
        pairs = sorted((row, at) for at, row in taken.items() if costs[row, at] < 1)
        return sum(costs[pair] for pair in pairs) + len(costs) - len(pairs), pairs
