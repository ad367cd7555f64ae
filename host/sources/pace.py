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
_MOST_ARRIVALS = 1 << 16


@dataclass
class _Span:
    start: float
    lag: float = inf
    was_drained: bool = False
    was_held: bool = False

    @property
    def is_free(self) -> bool:
        return self.was_drained and not self.was_held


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

    @property
    def is_live(self) -> bool:
        return self._late == "drop" or self._keeps_clock

    @property
    def may_drop(self) -> bool:
        return self.is_live and self._late != "keep"

    @property
    def is_slow(self) -> bool:
        """Whether it is slower than the clock by itself, and so may or may not be live."""
        with self._lock:
            rises = [early.lag < late.lag for early, late in pairwise(self._free)]
        return not (self._late or self._keeps_clock) and sum(rises) == _SPANS - 1

    def arrived(self, seconds: float, at: float | None = None, is_drained: bool = True) -> None:
        """So many `seconds` of signal have come in all. Unless the source `is_drained`, more of
        them may have been waiting."""
        at = self.clock() if at is None else at
        lag = at - seconds
        with self._lock:
            if self._span and at - self._span.start >= _SPAN:
                self._judge(self._span)
                self._span = None
            span = self._span = self._span or _Span(at)
            span.lag, span.was_drained = min(span.lag, lag), span.was_drained or is_drained
            self._usual_lag = min(self._usual_lag, lag)
            while self._arrivals and self._arrivals[-1][1] >= lag:
                self._arrivals.pop()
            self._arrivals.append((seconds, lag))

    def held_back(self) -> None:
        """The source had to wait, so its pace meanwhile was the host's."""
        with self._lock:
            if self._span:
                self._span.was_held = True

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
            if self._keeps_clock or (self._span and not self._span.is_free):
                lag = min(lag, self._usual_lag)
        return max(self.clock() - lag - min(seconds, arrived), 0.0)

    @property
    def _keeps_clock(self) -> bool:
        return self._misses < _MOST_MISSES

    def _judge(self, span: _Span) -> None:
        if not span.is_free:
            self._free.clear()
            return
        self._free.append(span)
        lags, apart = [each.lag for each in self._free], span.start - self._free[0].start
        is_level = len(lags) == _SPANS and max(lags) - min(lags) <= _TOLERANCE * apart
        self._misses = 0 if is_level else self._misses + 1
        if is_level or not self._keeps_clock:
            self._usual_lag = span.lag
