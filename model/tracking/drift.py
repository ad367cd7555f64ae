"""A transmitter clock that is off moves every delay at one steady rate; lost samples, at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tauscope.model.estimator import Estimate
from tauscope.model.notices import Notice, notice
from tauscope.model.tracking.tracks import Track, Tracker, wrapped

_SIGNIFICANCE = 6
_PROBE_PERIODS = (256, 24)  # the long one for a weak signal, the short one for a fast drift
_EVEN_PROBES = 5


@dataclass(frozen=True)
class Drift:
    """`rate` is seconds of delay a second, with its standard `deviation`."""

    rate: float
    deviation: float

    def notice(self, period: float) -> Notice:
        ppm, deviation = 1e6 * self.rate, 1e6 * self.deviation
        return notice("drift", ppm=ppm, deviation=deviation, period=period * (1 + self.rate))


@dataclass(frozen=True)
class Jump:
    """All delays moved by `size` periods, between the times `after` and `before`, in periods."""

    size: float
    after: float
    before: float

    def notice(self, period: float, samples: float) -> Notice:
        """`samples` are those of a period. Lost ones make every path come early."""
        lost = round(-self.size % 1 * samples)
        size, after, before = self.size * period, self.after * period, self.before * period
        return notice("jump", size=size, after=after, before=before, lost=lost)


def common_jump(tracks: list[Track], samples: float) -> Jump | None:
    """The step that the tracks of one block have just made together, if it is a sample or more.

    Each is reported once. A lone path may well move, so its step must be whole samples.
    """
    moved = [(track, *track.left) for track in tracks if track.left]
    if 2 * len(moved) <= len(tracks):
        return None
    steps, doubts = np.array([line.surprise(*track.recent[-1]) for track, line, _ in moved]).T
    size = float(wrapped(steps[doubts.argmin()]))
    is_shared = np.all(np.abs(wrapped(steps - size)) < 0.1 * abs(size) + 4 * doubts)
    off_whole = abs(wrapped(size * samples)) + 2 * doubts.min() * samples
    if not is_shared or abs(size) * samples < 0.5 or (len(moved) == 1 and off_whole > 0.05):
        return None
    for track, *_ in moved:
        track.begin_again()
    return Jump(size, min(time for *_, time in moved), tracks[0].time)


def common_drift(tracks: list[Track]) -> Drift | None:
    """The slope that all tracks share, if there is one and it stands out from their scatter."""
    most = max((track.line.points for track in tracks), default=0)
    lines = [t.line for t in tracks if 2 * t.line.points > most and t.line.xx > 0]
    freedom = sum(line.points - 1 for line in lines) - 1
    if most < 3 or freedom < 2:
        return None
    xx, xy, yy = (sum(getattr(line, key) for line in lines) for key in ("xx", "xy", "yy"))
    rate = xy / xx
    # One path may move while the others stand still.
    for line in lines:
        if abs(line.xy / line.xx - rate) > 0.2 * abs(rate) + 4 / np.sqrt(line.xx):
            return None
    deviation = float(np.sqrt(max(1.0, (yy - rate * xy) / freedom) / xx))
    return Drift(rate, deviation) if abs(rate) > _SIGNIFICANCE * deviation else None


def tracker_for(
    cells: float, window: float = 1.0, is_held: bool = False, watched: bool = True
) -> Tracker:
    """`cells` is the period over the resolution, and `window` the share of it that is searched."""
    return Tracker(gate=min(1 / cells, 0.25), reach=window / 4, is_held=is_held, watched=watched)


def follow(
    tracker: Tracker, time: float, estimate: Estimate, period: float, periods: int = 1
) -> list[Track]:
    """`time` is the middle of a block of so many `periods`, in periods."""
    paths = estimate.paths
    delays, deviations = [p.delay / period for p in paths], [p.delay_std / period for p in paths]
    shifts = [(path.doppler or np.nan) * period * periods for path in paths]
    return tracker.update(time, delays, deviations, [path.power for path in paths], shifts)


def probe_drift(
    estimate_at: Callable[[int, int], Estimate],
    outputs: int,
    period: float,
    cells: float,
    samples: float,
) -> tuple[Drift | None, Jump | None]:
    """Drift and a jump within a capture, from short probes at growing distances.

    `estimate_at(first, length)` takes any stretch of its `outputs` periods.
    The slope so far predicts each next probe, so no whole turn of the period is missed.
    """
    found = jump = None
    for length in sorted({min(n, outputs // _EVEN_PROBES) for n in _PROBE_PERIODS}, reverse=True):
        if length < 8:
            break
        starts = [index * length for index in range(_EVEN_PROBES - 1)]
        while starts[-1] < outputs - length:
            starts.append(min(4 * starts[-1], outputs - length))
        # With no probe within the widest gap, a jump there would pass for a slope.
        if (gap := int(np.diff(starts).max())) >= 2 * length:
            starts = sorted([*starts, starts[int(np.diff(starts).argmax())] + gap // 2])
        tracker, doubts = tracker_for(cells), 0
        for start in starts:
            estimate = estimate_at(start, length)
            tracks = follow(tracker, start + length / 2, estimate, period)
            jump = jump or common_jump(tracks, samples)
            doubts += bool(estimate.warnings)
        drift = common_drift(tracker.tracks)
        found = drift or found
        # Probes that the drift smears, or that earn warnings, give way to shorter ones.
        smear = abs(drift.rate) * length * cells if drift else np.inf
        if smear < 0.2 or (drift is None and 2 * doubts < len(starts)):
            break
    return found, jump
