"""The recent samples of a stream, by their number, for cutting shots out of them."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tauscope.host.sources.stream.pieces import Piece
from tauscope.model.notices import Notice

_FAR_APART = 2000  # samples, from which copying them all costs more than a slice for each cut


class Tape:
    """Beyond its ends the stream goes on as its end periods do, as a file does.

    It has come as far as sample `end`, and shots have `used` it so far.
    """

    def __init__(self, pieces: Iterable[Piece], period: float) -> None:
        self._pieces, self._period = iter(pieces), round(period)
        # They are kept as they came: between a gauge's gates lies far too much to copy.
        self._stretches: list[np.ndarray] = []
        self._firsts: list[int] = []
        self._clips = np.zeros(0, int)  # the number of a sample, for each part of it at a rail
        self._notices: deque[tuple[int, Notice]] = deque()
        self.end = 0
        self.used = 0.0
        self._level: float | None = None
        self._is_level_new = False

    def reach(self, end: float) -> bool:
        """Waits for the samples before `end`; False if the stream ends first."""
        clips = [self._clips]
        while self.end < end and (piece := next(self._pieces, None)):
            self._stretches.append(piece.rows.ravel())
            self._firsts.append(self.end)
            if piece.clipped is not None:
                at = np.flatnonzero(piece.clipped)
                clips.append(self.end + np.repeat(at, piece.clipped.ravel()[at]))
            self._notices.extend((self.end, each) for each in piece.notices)
            peak = self._level if self._is_level_new else None
            self._level = None if piece.level is None else max(piece.level, peak or 0.0)
            self._is_level_new = True
            self.end += piece.rows.size
        if len(clips) > 1:
            self._clips = np.concatenate(clips)
        return self.end >= end

    def cut(self, starts: np.ndarray, length: int) -> np.ndarray:
        """A row for each of the ascending `starts`."""
        is_whole = self.reach(max(starts[-1] + length, self._period if starts[0] < 0 else 0))
        first, last = int(starts[0]), int(starts[-1])
        if not is_whole or first < 0:
            numbers, period = starts[:, None] + np.arange(length), min(self._period, self.end)
            numbers = np.where(numbers < 0, numbers % period, numbers)
            beyond = self.end - period + (numbers - self.end) % period
            numbers = np.where(numbers < self.end, numbers, beyond)
            return np.concatenate(self._stretches)[numbers - self._firsts[0]]
        if last - first >= (len(starts) - 1) * _FAR_APART:
            parts = [part for start in starts.tolist() for part in self._parts(start, length)]
            return np.concatenate(parts).reshape(-1, length)
        values = np.concatenate(self._parts(first, last - first + length))
        return sliding_window_view(values, length)[starts - first]

    def clipped(self, starts: np.ndarray, part: slice) -> np.ndarray:
        """How many parts lie at a rail, in that `part` of each cut."""
        before, through = (
            np.searchsorted(self._clips, starts + at) for at in (part.start, part.stop)
        )
        return through - before

    def news(self, end: float) -> tuple[float | None, list[Notice]]:
        """The level since the last call, and the warnings that came before sample `end`."""
        self._is_level_new, self.used, notices = False, end, []
        while self._notices and self._notices[0][0] < end:
            notices.append(self._notices.popleft()[1])
        return self._level, notices

    def forget(self, before: float) -> None:
        over = bisect_right(self._firsts, min(before, self.end) - self._period) - 1
        if over > 0:
            del self._stretches[:over], self._firsts[:over]
            self._clips = self._clips[np.searchsorted(self._clips, self._firsts[0]) :]

    def _parts(self, first: int, length: int) -> list[np.ndarray]:
        index = bisect_right(self._firsts, first) - 1
        parts = [self._stretches[index][first - self._firsts[index] :][:length]]
        while length := length - len(parts[-1]):
            index += 1
            parts.append(self._stretches[index][:length])
        return parts
