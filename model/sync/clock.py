"""The transmitter's clock as the ADC sees it. Times and positions are in periods."""

from collections import deque
from dataclasses import dataclass, replace
from itertools import groupby
from operator import itemgetter
from statistics import median

import numpy as np

from tauscope.model.notices import Notice, notice
from tauscope.model.tracking.drift import Drift

FASTEST = 200e-6  # the clock offset that is corrected from the first period on
# One lost sample may show as two halves, in neighbouring sightings.
_LEAST_JUMP = 0.25  # samples
_JUMP_SCATTERS = 9  # median deviations: six standard ones
_STEPS = 24  # that give the rate and the scatter; few enough to follow a clock that wanders
_MEDIAN_EVERY = 4  # steps, to save time
_SETTLED = 3  # steps, from which a median outvotes one jump
_SURE = 6  # steps, from which jitter is told from a jump; with fewer, their scatter says little
_REPORTED = 256  # sightings that give the reported drift

UNSEEN = notice("no-lock")


@dataclass(frozen=True)
class Sighting:
    """What a lock made of some periods. `jump` is how far the signal had moved at one stroke,
    and `doubt` is a warning. Periods that do not `fit` may hide a jump that shows later.
    `slope` is the move in a period since the sighting before."""

    jump: float = 0.0
    doubt: Notice | None = None
    fits: bool = True
    slope: float = 0.0


class Clock:
    """Foresees where the signal will be, and tells its jumps from drift and noise.

    `sample` is the time between two samples. A move beyond `widest` is always a jump.
    """

    def __init__(self, sample: float, widest: float = np.inf) -> None:
        self._sample, self._widest = sample, widest
        self._last: tuple[float, float] | None = None
        self._slopes: deque[float] = deque(maxlen=_STEPS)
        self._line: deque[tuple[float, float, float]] = deque(maxlen=_REPORTED)
        self._scatter, self._jumps, self._steps = 0.0, 0, 0
        self.rate = self.last_slope = 0.0

    def restart(self) -> None:
        """Forgets the position, and keeps the rate."""
        self._last = None
        self._line.clear()

    def foresee(self, time: float) -> float:
        since, position = self._last or (0.0, 0.0)
        return position + self.rate * (time - since)

    def tolerance(self, time: float) -> float:
        """How far from the foreseen place the signal may be without having jumped."""
        if self._last is None:
            return np.inf
        return self._tolerance(time - self._last[0])

    @property
    def is_sure(self) -> bool:
        return len(self._slopes) >= _SURE

    @property
    def newest_slope(self) -> float:
        return self._slopes[-1] if self._slopes else 0.0

    @property
    def usual_slope(self) -> float:
        """The `rate`, also where too few steps have been seen to trust it."""
        return self.rate if len(self._slopes) >= _SETTLED else median(self._slopes or [0.0])

    def reviewed(self, sighting: Sighting) -> Sighting:
        """With the steps that came after it, a jump may turn out to be jitter or a wrong rate."""
        if not sighting.jump:
            return sighting
        if len(self._slopes) < _SETTLED:
            return Sighting(doubt=notice("keeps-jumping"))
        surprise = sighting.slope - self.rate
        # A few steps of jitter may agree by chance, but seldom on a true clock and whole samples.
        samples = surprise / self._sample
        is_loss = abs(self.rate) < 1.25 * FASTEST and abs(samples - round(samples)) < _LEAST_JUMP
        is_jump = abs(surprise) > self._tolerance(1) and (self.is_sure or is_loss)
        return replace(sighting, jump=surprise * is_jump)

    def _tolerance(self, periods: float) -> float:
        doubt = 1.25 * FASTEST
        if (steps := len(self._slopes)) >= _SETTLED:
            doubt = _JUMP_SCATTERS * self._scatter * (1 + (_SURE / steps) ** 3)
        return max(_LEAST_JUMP * self._sample, min(doubt * periods, self._widest))

    def sight(self, time: float, position: float) -> float:
        """Returns the jump, or 0."""
        surprise = position - self.foresee(time)
        jump = surprise if abs(surprise) > self.tolerance(time) else 0.0
        if self._last:
            # Jumps count too, so that a wrong rate cannot keep the right one out.
            self._slopes.append((position - self._last[1]) / (time - self._last[0]))
            self._steps += 1
            is_due = self._steps <= _STEPS or self._steps % _MEDIAN_EVERY == 0
            if is_due and (not jump or len(self._slopes) >= _SETTLED):
                self.rate = median(self._slopes)
                self._scatter = median(abs(slope - self.rate) for slope in self._slopes)
        self.last_slope = self._slopes[-1] if self._last and not jump else self.rate
        self._last, self._jumps = (time, position), self._jumps + bool(jump)
        if not jump:
            self._line.append((self._jumps, time, position))
        elif self._line:
            self._line.pop()  # it may hold a part of the jump
        return jump

    def drift(self) -> Drift | None:
        """The rate lately, with the jumps taken out."""
        runs = [np.array(list(run))[:, 1:] for _, run in groupby(self._line, itemgetter(0))]
        if (freedom := len(self._line) - len(runs) - 1) < 2:
            return None
        times, positions = np.concatenate([run - run.mean(axis=0) for run in runs]).T
        spread = times @ times
        rate = times @ positions / spread
        errors = positions - rate * times
        # Errors that persist from one sighting to the next, as wander does, average out less.
        persistence = max(errors[1:] @ errors[:-1] / (errors @ errors or 1.0), 0.0)
        variance = errors @ errors / freedom * min((1 + persistence) / (1 - persistence), freedom)
        return Drift(float(rate), float(np.sqrt(variance / spread)))
