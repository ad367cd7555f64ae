"""Following the first path through a long period, so that a window can count from it.

Each shot is cut where its own first path lies, which also takes out a pulser's jitter.
"""

from collections import deque
from dataclasses import replace
from statistics import median

from tauscope.model.notices import notice
from tauscope.model.sync.clock import UNSEEN, Clock, Sighting
from tauscope.model.sync.envelope import Envelope, Peak
from tauscope.model.tracking.doppler import FASTEST_RATE

_STEADY = 4  # a ratio of powers within which a peak is taken for the same path unasked
_ALIKE = 10  # and one beyond which it is not, after a jump
_REVIEW = 8  # periods between looks for an earlier path
_FIRST_STEPS = 3  # that show a wrong sample rate
_STEADY_SLOPE = 2e-3
_PATIENCE = 16  # periods before another path takes the first one's place

_GUESSED = notice("first-path-guessed", choice="the strongest after a long silence")


def are_alike(one: Peak, other: Peak) -> bool:
    return 1 / _ALIKE < one.power / other.power < _ALIKE


class ShotLock:
    """Positions are in samples from the stream's first."""

    def __init__(self, period: float) -> None:
        self._period = period
        self.clock = Clock(1 / period)
        self._last: tuple[Peak, Envelope] | None = None
        self._shot = self._disputes = 0
        self._lags: deque[float] = deque(maxlen=_FIRST_STEPS)

    @property
    def slope(self) -> float:
        """By how much of a period the signal comes later each time. At a wrong sample rate a long
        pulse does not compress, so no one peak can be followed, but the whole pattern repeats."""
        slopes = [lag / self._period - 1 for lag in self._lags] or [0.0]
        is_steady = max(slopes) - min(slopes) < _STEADY_SLOPE  # lost samples differ each time
        return (
            median(slopes)
            if is_steady and abs(slopes[0]) > FASTEST_RATE
            else self.clock.usual_slope
        )

    def foresee(self) -> float:
        return (self._shot + self.clock.foresee(self._shot)) * self._period

    def begin(self, first: Peak, envelope: Envelope) -> Sighting:
        return self._accept(first, envelope)

    def follow(self, envelope: Envelope) -> tuple[float, Sighting]:
        """`envelope` spans the period around the foreseen position."""
        assert self._last
        last, foreseen = self._last[0], self.foresee()
        if self._shot <= _FIRST_STEPS or abs(self._lags[-1] / self._period - 1) > FASTEST_RATE:
            self._lags.append(envelope.lag_behind(self._last[1]))
        tolerance = self.clock.tolerance(self._shot) * self._period
        near = envelope.peak_near(foreseen)
        near = near if near and abs(near.position - foreseen) <= tolerance else None
        is_steady = near and near.power > last.power / _STEADY
        if near and is_steady and self._shot % _REVIEW and not (self._disputes or last.is_guess):
            return near.position, self._accept(near, envelope)

        if first := envelope.first_peak(is_period=True):
            # Of a loudspeaker's several peaks, now one may seem the first and now another.
            same = envelope.peak_like(*self._last, first.position)
            if same and are_alike(same, last):
                first = replace(same, is_guess=first.is_guess)
        if first and abs(first.position - foreseen) <= tolerance:
            self._disputes = 0
            return first.position, self._accept(first, envelope)
        self._disputes += 1
        if first and self._disputes > _PATIENCE:
            self._disputes = 0
            self.clock.restart()
            self._accept(first, envelope)
            return first.position, Sighting(doubt=notice("first-path-replaced"))
        if near and is_steady:
            return near.position, self._accept(near, envelope)
        if first and are_alike(first, last) and not self._was_there(first):
            self._disputes = 0
            return first.position, self._accept(first, envelope)
        if near and near.power > max(envelope.noise_limit(), last.power / _ALIKE**2):
            self._shot += 1
            return near.position, Sighting(fits=False)
        self._shot += 1
        return foreseen, Sighting(
            doubt=notice("first-path-foreseen") if first else UNSEEN, fits=False
        )

    def _was_there(self, peak: Peak) -> bool:
        """If so it is an echo that the first path has left alone, and not that path, moved."""
        assert self._last
        last, before = self._last
        place = last.position + peak.position - self.foresee()
        old = before.peak_near(place)
        if not old or abs(old.position - last.position) < before.step:
            return False
        return abs(old.position - place) < before.step and are_alike(old, peak)

    def _accept(self, peak: Peak, envelope: Envelope) -> Sighting:
        jump = self.clock.sight(self._shot, peak.position / self._period - self._shot)
        self._last, self._shot = (peak, envelope), self._shot + 1
        return Sighting(jump, _GUESSED if peak.is_guess else None, slope=self.clock.newest_slope)
