"""The one way from a source's blocks to results, and from those to the outputs."""

from collections.abc import Callable, Generator, Iterable
from contextlib import AbstractContextManager, ExitStack, closing
from itertools import chain, starmap
from math import hypot, log10, nextafter
from operator import attrgetter
from typing import Any

import numpy as np

from tauscope.host.batches import batches_of
from tauscope.host.fitter import Fit
from tauscope.host.fitting import Fitting, Prepared
from tauscope.host.results import Basis, PathResult, Result
from tauscope.host.sources.source import Lock, Source, Stored
from tauscope.host.units import distance
from tauscope.host.workers import fitted, fitted_on_all_cores
from tauscope.model.checks.band import unheard_signal
from tauscope.model.checks.setup import setup_notices
from tauscope.model.designs import response_of
from tauscope.model.estimator import Estimate
from tauscope.model.estimator.estimate import Path
from tauscope.model.notices import Notice, notice
from tauscope.model.setup import Setup
from tauscope.model.tracking.drift import (
    Drift,
    Jump,
    common_drift,
    common_jump,
    follow,
    probe_drift,
    tracker_for,
)
from tauscope.model.tracking.tracks import Track, after_longest_silence, wrapped

_FEW_BLOCKS = 8
_SAME_PATH = 0.3  # cells

Take = Callable[[Result], object]
# An output opens for a source, takes each of its results, and finishes on leaving.
Output = Callable[[Source], AbstractContextManager[Take]]


def results_of(
    source: Source, relative: bool = False, all_cores: bool = False
) -> Generator[Result, None, None]:
    """With `relative`, delays count from the first path."""
    fitting = Fitting(source)
    stage, batches = _Stage(source, fitting, relative), batches_of(source, fitting.prepared)
    fits = (
        fitted_on_all_cores(source, batches)
        if all_cores
        else chain.from_iterable(map(fitted, batches))
    )
    yield from starmap(stage.result, fits)


def deliver(
    source: Source, outputs: Iterable[Output], relative: bool = False, all_cores: bool = False
) -> None:
    with ExitStack() as stack:
        takers = [stack.enter_context(output(source)) for output in outputs]
        for result in stack.enter_context(closing(results_of(source, relative, all_cores))):
            for take in takers:
                take(result)


class _Stage:
    """Follows each block's paths and their drift from the blocks before."""

    def __init__(self, source: Source, fitting: Fitting, relative: bool) -> None:
        design = source.design
        self._source, self._setup = source, design.setup
        self._is_locked = design.setup.timing.sync == "signal"
        self._relative = relative or self._is_locked
        # A window has ends. A whole period is a circle, on which delays wrap.
        self._wraps = design.setup.timing.window is None
        self._response, self._fitting = response_of(design), fitting
        self._of_setup = setup_notices(self._response)
        # With these tables, paths that all move alike are what the user is looking for.
        self._has_drift = source.has_clock and not (design.setup.motion or design.setup.background)
        stored = source.stored if self._has_drift else None
        self._surveyed, self._jump = self._survey(stored) if stored else (None, None)
        start, end = design.setup.window
        share, is_held = (end - start) / design.setup.period, self._is_locked and not self._wraps
        self._tracker = tracker_for(self._response.cells, share, is_held, self._has_drift)
        self._first: Track | None = None
        self._blocks = 0
        self._elapsed = self._response.history / 2  # periods, to the bank's middle tap

    def result(self, prepared: Prepared, fit: Fit) -> Result:
        (block, _, job), wall = prepared, fit.wall
        period, periods = self._setup.period, job.periods
        middle = self._elapsed + block.skipped + periods / 2
        estimate, profile = self._fitting.finished(prepared, fit, middle)
        tracks = follow(self._tracker, middle, estimate, period, periods)
        if self._fitting.speeds and not wall:
            estimate = self._fitting.speeds.of(estimate, tracks, middle, periods == 1)
        notices = list(block.notices)
        origin, origin_std, paths = self._paths(estimate, tracks, block.lock, notices)
        drift = self._drift(block.lock)
        moves = [drift.notice(period)] if drift and not block.lock else []
        if jump := None if block.lock else self._jump_in(tracks, middle, periods):
            moves.append(jump.notice(period, self._setup.period_samples))
        # A surface may move. Only a thickness that counts from time 0 suffers from that.
        notices += [each.as_note() if wall and wall.mode != 1 else each for each in moves]
        notices += estimate.notices
        if block.trace and not (paths or estimate.warnings):
            trace = block.trace()
            notices += unheard_signal(self._response, trace.times, trace.values)
        result = Result(
            paths=paths,
            notices=list(dict.fromkeys(notices + self._of_setup)),
            block=self._blocks,
            time=middle * period if self._setup.is_periodic else middle,
            periods=periods,
            unexplained=estimate.unexplained,
            drift_ppm=1e6 * drift.rate if drift else None,
            drift_ppm_std=1e6 * drift.deviation if drift else None,
            truth=self._true_delays(origin),
            basis=Basis(block, origin, profile, wall, estimate.tail),
            **_arrival_keys(estimate, origin, origin_std),
            **(wall.keys if wall else {}),
            **block.keys,
        )
        self._blocks += 1
        self._elapsed += block.skipped + periods
        return result

    def _survey(self, stored: Stored) -> tuple[Drift | None, Jump | None]:
        def estimate_at(first: int, length: int) -> Estimate:
            return self._fitting.steady(stored.block(first, length))

        period, samples = self._setup.period, self._setup.period_samples
        return probe_drift(estimate_at, stored.periods, period, self._response.cells, samples)

    def _jump_in(self, tracks: list[Track], middle: float, periods: int) -> Jump | None:
        """The tracks show a jump, unless the blocks are too few; the survey then stands in."""
        stored, jump = self._source.stored, self._jump
        if stored and jump and _FEW_BLOCKS * periods > stored.periods:
            is_here = jump.after < middle + periods / 2 and middle - periods / 2 < jump.before
            return jump if is_here else None
        return common_jump(tracks, self._setup.period_samples) if self._has_drift else None

    def _drift(self, lock: Lock | None) -> Drift | None:
        if lock is None:
            drift = self._surveyed
            return drift or (common_drift(self._tracker.tracks) if self._has_drift else None)
        if lock.drift is None:
            return None
        # A strong echo that moves pulls the lock along, and the first path seems to move instead.
        return Drift(lock.drift + (self._first.speed if self._first else 0), lock.drift_std or 0.0)

    def _paths(
        self, estimate: Estimate, tracks: list[Track], lock: Lock | None, notices: list[Notice]
    ) -> tuple[float, float, list[PathResult]]:
        """The delay that counts as 0, its deviation, and the paths from there on."""
        setup, period = self._setup, self._setup.period
        origin = origin_std = 0.0
        if lock and lock.origin is not None:
            origin, origin_std = lock.origin, lock.origin_std or 0.0
            first = self._path_at(estimate, origin)
        else:
            first = (
                self._first_path(estimate, tracks, notices) if self._relative and tracks else None
            )
        if first is not None:
            origin, origin_std = estimate.paths[first].delay, estimate.paths[first].delay_std
        paths, metres = [], distance(setup, 1.0)
        for index, (path, track) in enumerate(zip(estimate.paths, tracks, strict=True)):
            delay = path.delay - origin
            if self._wraps:
                delay = min(delay % period, nextafter(period, 0))
            deviation = 0.0 if index == first else hypot(path.delay_std, origin_std)
            turns = (
                round(track.position - delay / period) if self._wraps and not self._relative else 0
            )
            paths.append(
                PathResult(
                    delay=delay,
                    delay_std=deviation,
                    power=path.power,
                    track=track.number,
                    unwrapped_delay=delay + turns * period,
                    phase=path.phase,
                    return_loss=-10 * log10(path.power) if self._response.is_reflection else None,
                    distance=delay * metres if metres else None,
                    distance_std=deviation * metres if metres else None,
                )
            )
            if setup.motion:
                _add_motion(
                    paths[-1], setup, path, None if first is None else estimate.paths[first]
                )
        return origin, origin_std, sorted(paths, key=attrgetter("delay"))

    def _path_at(self, estimate: Estimate, delay: float) -> int | None:
        """A window need not hold the path that it counts from."""
        delays = np.array([path.delay for path in estimate.paths])
        apart = np.abs(wrapped((delays - delay) / self._setup.period))
        is_there = np.any(apart * self._response.cells < _SAME_PATH)
        return int(apart.argmin()) if is_there else None

    def _first_path(self, estimate: Estimate, tracks: list[Track], notices: list[Notice]) -> int:
        """The path after the longest silence, and from then on that same path while it lasts."""
        for index, track in enumerate(tracks):
            if track is self._first:
                return index
        delays, powers = np.array([(path.delay, path.power) for path in estimate.paths]).T
        first, is_guess = 0, False
        if self._wraps:
            first, is_guess = after_longest_silence(
                delays, powers if self._is_locked else None, self._setup.period
            )
        if self._first is None:
            self._first = tracks[first]
            if is_guess:
                choice = (
                    "the strongest after a long" if self._is_locked else "the one after the longest"
                )
                notices.append(notice("first-path-guessed", choice=f"{choice} silence"))
        else:
            notices.append(notice("first-path-gone", track=tracks[first].number))
        return first

    def _true_delays(self, origin: float) -> list[float] | None:
        if self._source.truth is None:
            return None
        truth, period = np.asarray(self._source.truth), self._setup.period
        if not self._wraps:
            start, end = self._setup.window
            truth = truth[(start <= truth) & (truth <= end)]
        if self._relative and len(truth):
            truth = truth - truth[np.argmin(np.abs(wrapped((truth - origin) / period)))]
            truth = truth % period if self._wraps else truth
        return sorted(truth.tolist())


def _arrival_keys(estimate: Estimate, origin: float, origin_std: float) -> dict[str, Any]:
    if not (arrival := estimate.arrival):
        return {}
    deviation = 0.0 if arrival.first == origin else hypot(arrival.deviation, origin_std)
    first = arrival.first - origin
    return {"first_arrival": first, "first_arrival_std": deviation, "delay_spread": arrival.spread}


def _add_motion(result: PathResult, setup: Setup, path: Path, first: Path | None) -> None:
    """It counts from the first path where delays do."""
    if path.doppler is not None:
        result.doppler = float(path.doppler - ((first and first.doppler) or 0.0))
    if path.rate is not None and setup.speed:
        result.velocity = float(distance(setup, path.rate - ((first and first.rate) or 0.0)))
