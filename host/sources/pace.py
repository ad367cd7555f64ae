"""When a source's samples were taken, and whether it is live, from when they arrive.

A source is live if it keeps the clock while nothing holds it back. A replay comes as fast as it
is read, or as slowly as it is made. An arrival's lag is its time less the seconds of signal so far.
Buffers and busy machines only ever add to it, so a live source's least lag stays level.
"""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from math import inf
from typing import Literal

Late = Literal["drop", "keep"]

_SPAN = 0.25  # seconds, of which each gives its least lag
_SPANS = 3  # in a row, that must agree
_TOLERANCE = 0.02  # of the time between them
_MOST_MISSES = 12  # spans; lost samples and a busy machine spoil fewer
_DRIFT = 5e-4  # by which two crystals may differ
_CHOKED = 0.05  # seconds of lag beyond the usual
_MOST_ARRIVALS = 1 << 16


@dataclass
class _Span:
    """At some time in it, the source's buffer `was_drained`, or `was_full`, or it `was_held`."""

    start: float
    lag: float = inf
    was_drained: bool = False
    was_full: bool = False
    was_held: bool = False

    @property
    def is_unhindered(self) -> bool:
        return not (self.was_full or self.was_held)


class Pace:
    """`late` says what becomes of blocks that the host is too slow for. Without it they are
    dropped if the source keeps the clock. One thread may report arrivals while others ask."""

    def __init__(
        self, late: Late | None = None, clock: Callable[[], float] = time.perf_counter
    ) -> None:
        self.clock, self._late = clock, late
        self._lock = threading.Lock()
        # (seconds of signal, lag), of those whose lag no later one undercuts.
        self._arrivals: deque[tuple[float, float]] = deque(maxlen=_MOST_ARRIVALS)
        self.begin_again()

    def begin_again(self) -> None:
        """After a pause in the signal, of a length that is not known."""
        with self._lock:
            self._span: _Span | None = None
            self._free: deque[_Span] = deque(maxlen=_SPANS)
            self._usual_lag, self._misses = inf, _MOST_MISSES
            self._latest, self._is_choked, self._was_hindered = -inf, False, False

    @property
    def is_live(self) -> bool:
        return self._late == "drop" or self._keeps_clock

    @property
    def may_drop(self) -> bool:
        return self.is_live and self._late != "keep"

    @property
    def is_slow(self) -> bool:
        """Whether it comes slower than the clock without being held back. It may yet be live."""
        with self._lock:
            rises = sum(early.lag < late.lag for early, late in pairwise(self._free))
        return rises == _SPANS - 1 and not (self._late or self._keeps_clock)

    @property
    def is_choked(self) -> bool:
        """Whether it is falling behind the clock because its reader gets too little time."""
        return self._is_choked and self.clock() - self._latest < _SPAN

    def arrived(self, seconds: float, at: float | None = None, is_drained: bool = True) -> None:
        """So many `seconds` of signal have come in all. Unless the source `is_drained`, more of
        them may have been waiting."""
        at = self.clock() if at is None else at
        lag = at - seconds
        with self._lock:
            if (over := self._span) and at - over.start >= _SPAN:
                self._usual_lag += _DRIFT * (at - over.start)
                self._was_hindered = not over.is_unhindered
                self._judge(over)
                if at - self._latest > _SPAN and not (over.was_held or self._keeps_clock):
                    self._usual_lag = lag  # it paused by itself
                self._span = None
            span = self._span = self._span or _Span(at)
            span.lag, self._usual_lag = min(span.lag, lag), min(self._usual_lag, lag)
            span.was_drained |= is_drained
            span.was_full |= not is_drained
            self._is_choked = not (is_drained or span.was_held) and lag > self._usual_lag + _CHOKED
            self._latest = at
            while self._arrivals and self._arrivals[-1][1] >= lag:
                self._arrivals.pop()
            self._arrivals.append((seconds, lag))

    def held_back(self) -> None:
        """The source had to wait, so its pace meanwhile was the host's."""
        with self._lock:
            if self._span:
                self._span.was_held, self._is_choked = True, False

    def age(self, seconds: float) -> float | None:
        """Of the sample so many `seconds` into the signal. They must be asked for in order."""
        with self._lock:
            while len(self._arrivals) > 1 and self._arrivals[0][0] < seconds:
                self._arrivals.popleft()
            if not self._arrivals:
                return None
            # Later samples show that it is this old at least.
            arrived, lag = self._arrivals[0]
            # Earlier ones show how long it may have waited where it could not be seen.
            is_hindered = self._was_hindered or (self._span and not self._span.is_unhindered)
            if self._keeps_clock or is_hindered:
                lag = min(lag, self._usual_lag)
        return max(self.clock() - lag - min(seconds, arrived), 0.0)

    @property
    def _keeps_clock(self) -> bool:
        return self._misses < _MOST_MISSES

    def _judge(self, span: _Span) -> None:
        if span.was_held or not span.was_drained:
            self._free.clear()
            return
        self._free.append(span)
        lags, apart = [each.lag for each in self._free], span.start - self._free[0].start
        is_level = len(lags) == _SPANS and max(lags) - min(lags) <= _TOLERANCE * apart
        self._misses = 0 if is_level else self._misses + span.is_unhindered
        if is_level or (span.is_unhindered and not self._keeps_clock):
            self._usual_lag = span.lag
