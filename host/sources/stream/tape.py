"""The recent samples of a stream, by their number, for cutting shots out of them."""

from collections import deque
from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tauscope.host.sources.stream.pieces import Piece
from tauscope.model.notices import Notice


class Tape:
    """Beyond its ends the stream goes on as its end periods do, as a file does.

    It has come as far as sample `end`, and shots have `used` it so far.
    """

    def __init__(self, pieces: Iterable[Piece], period: float) -> None:
        self._pieces, self._period = iter(pieces), round(period)
        self._values = np.zeros(0, np.float32)
        self._clips = np.zeros(0, int)  # the number of a sample, for each part of it at a rail
        self._notices: deque[tuple[int, Notice]] = deque()
        self._first = self.end = 0
        self.used = 0.0
        self._level: float | None = None
        self._is_level_new = False

    def reach(self, end: float) -> bool:
        """Waits for the samples before `end`; False if the stream ends first."""
        values, clips = [self._values] * bool(self.end), [self._clips]
        before = self.end
        while self.end < end and (piece := next(self._pieces, None)):
            values.append(piece.rows.ravel())
            if piece.clipped is not None:
                at = np.flatnonzero(piece.clipped)
                clips.append(self.end + np.repeat(at, piece.clipped.ravel()[at]))
            self._notices.extend((self.end, each) for each in piece.notices)
            peak = self._level if self._is_level_new else None
            self._level = None if piece.level is None else max(piece.level, peak or 0.0)
            self._is_level_new = True
            self.end += piece.rows.size
        if self.end > before:
            self._values, self._clips = np.concatenate(values), np.concatenate(clips)
        return self.end >= end

    def cut(self, starts: np.ndarray, length: int) -> np.ndarray:
        """A row for each of the ascending `starts`."""
        is_whole = self.reach(max(starts[-1] + length, self._period if starts[0] < 0 else 0))
        if is_whole and starts[0] >= 0:
            return sliding_window_view(self._values, length)[starts - self._first]
        numbers, period = starts[:, None] + np.arange(length), min(self._period, self.end)
        numbers = np.where(numbers < 0, numbers % period, numbers)
        beyond = self.end - period + (numbers - self.end) % period
        return self._values[np.where(numbers < self.end, numbers, beyond) - self._first]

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
        if (count := int(min(before, self.end) - self._period) - self._first) > 0:
            self._values, self._first = self._values[count:], self._first + count
            self._clips = self._clips[np.searchsorted(self._clips, self._first) :]
