"""Doppler focusing (O. Bar-Ilan and Y. C. Eldar, 2014): a block is summed along each shift that
it holds, and the estimator fits each sum as it would a steady scene."""

from dataclasses import replace

import numpy as np

from tauscope.model.core.band_map import BandMap
from tauscope.model.core.profile import Profile
from tauscope.model.core.sums import Spectra, Sums
from tauscope.model.designs import SourceDesign, response_of
from tauscope.model.errors import InputError
from tauscope.model.estimator import Estimate, Estimator
from tauscope.model.estimator.arrival import arrival_of
from tauscope.model.estimator.estimate import Path, each_kind_once, strongest_of
from tauscope.model.notices import Notice, notice
from tauscope.model.tracking.doppler import Doppler
from tauscope.model.tracking.movers import MINOR, SAME_SHIFT, Mover, MoverSearch

_MOST_KEPT = 1 << 22  # values, which take about 1 GB to focus
_MOST_WATCHED, _LEAST_WATCHED = 1 << 16, 4  # values, and shots
_WATCHED_SECONDS = 2
_WELL_SEEN = 40  # times the noise
_SPREAD = 0.3  # cycles a block between the parts of one echo


def shots_kept(design: SourceDesign, length: int) -> int:
    """How many of a block's shots are wanted beside its sums. R_dd shows a moving path itself."""
    response = response_of(design)
    if design.setup.motion:
        return _MOST_KEPT // len(response.pulse)
    is_blind = length > 1 and not response.keeps_covariance(length)
    watched = min(_MOST_WATCHED // len(response.pulse), int(_WATCHED_SECONDS / design.setup.period))
    return is_blind * max(watched, _LEAST_WATCHED)


class Focusing:
    def __init__(self, design: SourceDesign) -> None:
        self._response, self._setup = response_of(design), design.setup
        self._estimator, self._uncounted = Estimator(design), Estimator(design, is_counted=False)
        self.doppler = Doppler(self._response)
        self._band_map: BandMap | None = None

    def estimate(self, sums: Sums, periods: int, faintest: float) -> tuple[Estimate, Sums] | None:
        """For a block of so many `periods`, which a background's noise may make worth fewer.

        With it come the sums of a block in which all of these paths stood still.
        """
        response, shots = self._response, np.concatenate(sums.shots)
        band_map = self._band_map = self._band_map or BandMap(response, sums)
        if len(shots) < periods:
            raise InputError(
                f"[motion] sums up to {len(shots)} periods of this setup at a time, and the block "
                f"has {periods}; give --block"
            )
        shots = band_map.to_bands(shots)
        search = MoverSearch(response, self.doppler, shots, periods / sums.periods)
        is_whole = search.run()
        if not search.movers:
            return None
        rest = Sums.of(Spectra(band_map.to_outputs(search.rest)), sums.has_covariance)
        groups = _grouped(search)
        estimator = self._estimator if len(groups) == 1 else self._uncounted
        estimates, still = list[Estimate](), 0
        for group in groups:
            bands = sum(each.bands for each in group)
            bands = bands + np.mean(search.rest * group[0].turns.conj(), axis=0)
            still += bands
            focused = replace(rest, clipped=sums.clipped, saturated=sums.saturated)
            focused = focused.about(band_map.to_outputs(bands))
            if abs(group[0].shift) * periods < 1:
                focused = focused.worth(sums.periods)
            places = [self._seconds(each.delay) for each in group if each.delay is not None]
            near = places if len(places) == len(group) else ()
            estimate = estimator.estimate(focused, near=near, faintest=faintest)
            estimates.append(self._shifted(estimate, group, search, is_first=not estimates))
        estimate = estimates[0] if len(groups) == 1 else self._joined(estimates)
        if not is_whole:
            estimate = replace(estimate, notices=[*estimate.notices, notice("many-shifts")])
        return estimate, sums.about(band_map.to_outputs(np.asarray(still)))

    def missed(self, sums: Sums, profile: Profile, estimate: Estimate) -> list[Notice]:
        """For a block that was not focused: an echo that moves too fast to be in its mean."""
        response, mean = self._response, profile.sums.mean
        shots = BandMap(response, sums).to_bands(np.concatenate(sums.shots))
        levels = shots @ mean.conj() / (np.vdot(mean, mean).real or 1.0)  # a gain may wander
        shots = shots - np.outer(levels, mean)
        strongest = max((path.power for path in estimate.paths), default=0.0)
        least = MINOR * strongest * np.sum(np.abs(self.doppler.pulse) ** 2)
        # In a strong signal a few shots show that there is none, which saves most of the time.
        needed = _WELL_SEEN * np.median(profile.sums.scatter) / least if least else len(shots)
        for count in sorted({min(max(int(needed), _LEAST_WATCHED), len(shots)), len(shots)}):
            mover = MoverSearch(response, self.doppler, shots[:count]).strongest()
            if not mover or mover.delay is None or mover.energy < least:
                return []
        assert mover and mover.delay is not None
        steady = np.abs(np.vdot(mover.bands, mean)) ** 2 / mover.energy
        if mover.energy < steady / 2 or self._seconds(mover.delay) > self._setup.window[1]:
            return []
        hertz = mover.shift / self._setup.period
        return [notice("moving-path", delay=self._seconds(mover.delay), doppler=hertz)]

    def _shifted(
        self, estimate: Estimate, group: list[Mover], search: MoverSearch, is_first: bool
    ) -> Estimate:
        """Each path gets its echo's shift. One that fades has none, and is in every group's sum."""
        response, paths, notices = self._response, [], list(estimate.notices)
        points = [mover for mover in group if mover.delay is not None]
        is_dense = len(points) < len(group)
        for path in estimate.paths:
            place = (path.delay - response.origin) / response.length
            near = [mover for mover in points if search.is_near(mover.delay, place)]
            if path.phase is None and not near:
                paths += [path] * is_first
                continue
            if not (near or is_dense):
                continue  # what another echo leaks into this sum
            main = (near or group)[0]
            shifts = [mover.shift for mover in near if mover.energy > MINOR * main.energy]
            if near and (np.ptp(shifts) * len(search.rest) > _SPREAD or not main.is_coherent):
                notices.append(notice("shift-spread", delay=path.delay))
            paths.append(replace(path, doppler=main.shift / self._setup.period))
        return replace(estimate, paths=paths, notices=notices)

    def _joined(self, estimates: list[Estimate]) -> Estimate:
        # What a fast echo leaves behind shows as faint ones that fit poorly.
        powers = [max((path.power for path in each.paths), default=0.0) for each in estimates]
        estimates = [
            each
            for each, power in zip(estimates, powers, strict=True)
            if power >= MINOR * max(powers) or (power and not each.warnings)
        ]
        paths: list[Path] = [path for each in estimates for path in each.paths]
        shown, notices = strongest_of(paths, self._setup.paths)
        said = [n for each in estimates if set(each.paths) & set(shown) for n in each.notices]
        notices = each_kind_once([*said, *notices])
        total = sum(path.power for path in paths) or 1.0
        kept = sum(
            path.power * (1 - each.unexplained)
            for each in estimates
            for path in each.paths
            if path in shown
        )
        arrivals = [each.arrival for each in estimates if each.arrival]
        arrival = min(arrivals, key=lambda each: each.first, default=None)
        if arrival and (of_paths := arrival_of(paths, self._response.resolution)):
            arrival = replace(arrival, spread=max(arrival.spread, of_paths.spread))
        tail = next(filter(None, (each.tail for each in estimates)), None)
        return Estimate(shown, notices, max(1 - kept / total, 0) * bool(shown), arrival, tail)

    def _seconds(self, delay: float) -> float:
        response, start = self._response, self._setup.window[0]
        return start + (response.origin + delay * response.length - start) % response.length


def _grouped(search: MoverSearch) -> list[list[Mover]]:
    """Those that one sum holds, and those that no two sums would keep apart. The strongest lead."""
    groups: list[list[Mover]] = []
    for mover in sorted(search.movers, key=lambda each: (each.delay is None, -each.energy)):
        for group in groups:
            if any(_are_one(search, each, mover) for each in group):
                group.append(mover)
                break
        else:
            groups.append([mover])
    return groups


def _are_one(search: MoverSearch, one: Mover, other: Mover) -> bool:
    is_near = None not in (one.delay, other.delay) and search.is_near(one.delay, other.delay)
    return abs(one.shift - other.shift) * len(search.rest) < (1 if is_near else SAME_SHIFT)
