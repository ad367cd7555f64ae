"""The estimator for the blocks of one design, whichever its front end."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tauscope.model.checks import band, shots
from tauscope.model.core.profile import Profile
from tauscope.model.core.response import Stretch
from tauscope.model.core.sums import Sums
from tauscope.model.designs import SourceDesign, response_of
from tauscope.model.estimator.arrival import arrival_of, dense_arrival
from tauscope.model.estimator.choice import choose
from tauscope.model.estimator.diagnosis import Axis, motion_notices
from tauscope.model.estimator.estimate import Estimate, Fitted, estimate_of
from tauscope.model.estimator.evidence import Evidence, from_covariance, from_sums
from tauscope.model.estimator.pulse_errors import calibration_noise
from tauscope.model.estimator.refine import delays_with_errors
from tauscope.model.estimator.search import Search, Wanted
from tauscope.model.estimator.tail import Tail
from tauscope.model.estimator.tail_choice import Dense
from tauscope.model.estimator.tail_peaks import tail_peaks
from tauscope.model.estimator.trust import UNEXPLAINED, Trust, share_of
from tauscope.model.notices import Notice, notice

_HEAVY_ALIASING = 0.1  # beyond this, the error bars of changing gains are too small
_ON_EDGE = 1.0  # cells from an edge of the window, on either side
_FAINT_ON_EDGE = 3e-3  # of the strongest path's power: real traces hold weaker ones everywhere
_FAINT_TAIL = 1e-3  # of the energy: what a chirp's sharp ends leave is not worth a word
_LOUD = 8  # times the floor, on average
_UNRESOLVED = {"diffuse", "unexplained", "crowded", "not-paths", "fit-stopped"}
_FAR_BELOW = 10  # a stretch whose peak is this far below the paths asked for holds none of them


class Estimator:
    """It keeps nothing of a block, so no result depends on the one before."""

    def __init__(self, design: SourceDesign, is_counted: bool = True) -> None:
        """If the paths are not counted, the setup's `paths` is left to the caller."""
        self._asked = design.setup.paths if is_counted else None
        self._response, self._setup = response_of(design), design.setup
        self._calibrations: dict[int, np.ndarray | None] = {}

    def estimate(
        self,
        block: Sums,
        profile: Profile | None = None,
        near: Sequence[float] = (),
        faintest: float = 0.0,
    ) -> Estimate:
        """`profile` is the block's, if the caller has made it already. If paths are known to lie
        `near` some delays, the rest of a long window is left out. So is all below the power
        `faintest`."""
        response, asked = self._response, self._asked
        profile = profile or response.profile(block)
        if faintest and profile.thinned(1)[1].max() < faintest:
            return estimate_of([], asked)
        stretches, fits = response.stretches(block, profile), list[Fitted]()
        if near:
            stretches = [s for s in stretches if any(s.owned[0] <= at < s.owned[1] for at in near)]
        dense = Dense(profile, is_possible=not (response.needs_scatter or response.is_line))
        for stretch in stretches:
            powers = sorted(path.power for fit in fits for path in fit.inside)
            needed = powers[-asked] / powers[-1] if asked and len(powers) >= asked else 0
            if stretch.peak < max(needed / _FAR_BELOW, UNEXPLAINED) * stretches[0].peak:
                break
            wanted = asked if len(stretches) == 1 else None
            fits.append(self._fitted(stretch, profile, wanted, dense))
        tail = dense.tail if fits else dense.found
        estimate = self._estimate(fits, profile, tail, faintest)
        spread, notices = 0.0, self._level_notices(block, fits, estimate)
        if block.periods > 1 and not block.has_covariance:
            jitter = shots.jitter(response, profile)
            spread = jitter / block.periods**0.5
            notices += shots.disagreement(response, profile) or shots.cancellation(profile)
            notices += motion_notices(jitter, response.resolution)
        if not estimate.paths or estimate.warnings:
            notices += band.mirrored(response, profile) or band.wrong_band(response, profile)
        if not fits and shots.is_cluttered(profile):
            notices.append(notice("not-paths"))
        notices += estimate.notices + self._edge_notices(fits, estimate)
        if not tail:
            notices += response.notices(block, np.array([path.delay for path in estimate.paths]))

        def widened(delay: float, deviation: float) -> float:
            return float(np.hypot(deviation, np.hypot(spread, response.delay_error(delay))))

        paths = [replace(p, delay_std=widened(p.delay, p.delay_std)) for p in estimate.paths]
        if arrival := estimate.arrival:
            arrival = replace(arrival, deviation=widened(arrival.first, arrival.deviation))
        return replace(estimate, paths=paths, notices=notices, arrival=arrival)

    def forced_delays(self, block: Sums, paths: int) -> np.ndarray:
        """Exactly so many delays from R_dd, supported by it or not: for error statistics."""
        (stretch,) = self._response.stretches(block, self._response.profile(block))
        evidence = from_covariance(
            stretch.manifold, block.covariance, block.periods, stretch.noise_model, least_rank=paths
        )
        search = Search(evidence.whole, self._trust(stretch, evidence), Wanted(paths))
        return stretch.origin + stretch.length * np.sort(delays_with_errors(search.forced())[0])

    def _estimate(
        self, fits: list[Fitted], profile: Profile, tail: Tail | None, faintest: float
    ) -> Estimate:
        asked = self._asked
        distinct = [path for fit in fits for path in fit.inside if path.power >= faintest]
        if tail:
            energy, peaks = tail.energy(profile.window), tail_peaks(profile, tail, distinct, asked)
            estimate = estimate_of(fits, asked, peaks, energy, faintest)
            share = energy / (energy + sum(path.power for path in distinct))
            if share > _FAINT_TAIL:
                said = notice("tail", percent=100 * share, decay=tail.decay)
                estimate = replace(estimate, notices=[*estimate.notices, said], tail=tail)
        else:
            estimate = estimate_of(fits, asked, faintest=faintest)
        if self._response.needs_scatter or (faintest and not estimate.paths):
            return estimate
        is_sound = not any(each.code in _UNRESOLVED for each in estimate.notices)
        if estimate.tail or not is_sound:
            return replace(
                estimate, arrival=dense_arrival(profile, estimate.paths * is_sound, tail)
            )
        least = UNEXPLAINED * max((path.power for path in distinct), default=0.0)
        paths = [path for path in distinct if path.power >= least or path in estimate.paths]
        return replace(estimate, arrival=arrival_of(paths, self._response.resolution))

    def _fitted(
        self, stretch: Stretch, profile: Profile, asked: int | None, dense: Dense
    ) -> Fitted:
        setup, (low, high) = self._setup, stretch.owned
        evidence = from_sums(stretch.manifold, stretch.sums, stretch.noise_model, stretch.noise)
        if evidence.whole.noise_freedom <= 0:
            floor = profile.least_noise / evidence.scale
            # So few cells give a vague floor, but one this far down is no chance.
            is_loud = evidence.whole.energy > _LOUD * floor * evidence.whole.manifold.size
            freedom = max(profile.floor_freedom, is_loud * evidence.whole.manifold.size)
            evidence = replace(evidence, floor=(floor, freedom))
        # A whole period is a circle, which is cut opposite the window.
        first = (sum(setup.window) - setup.period) / 2
        circle = (first, first + setup.period) if self._response.is_circle else None
        axis = Axis(stretch.length, stretch.origin, circle, setup.window, stretch.owned)

        def has_peak() -> bool:
            after = (profile.peaks - max(low, stretch.origin)) % profile.length
            return bool(np.any(after < high - low))

        trust, wanted = self._trust(stretch, evidence), Wanted(asked or 0, axis.is_inside)
        is_decided, answer = dense.answer(stretch, evidence, trust, wanted, axis)
        answer = answer if is_decided else choose(evidence, trust, wanted, has_peak)
        return Fitted(evidence, trust, axis, asked, answer)

    def _trust(self, stretch: Stretch, evidence: Evidence) -> Trust:
        response, subspace, scale = self._response, evidence.whole, evidence.scale
        missed = 0.0
        if subspace.rank > 1:
            missed = stretch.noise_model.floor * subspace.energy
        elif stretch.sums.rounded:
            # Steady gains meet the true response exactly, but their rounding errors repeat.
            missed = response.rounding_energy(subspace.noise * scale) / scale
        if (count := len(stretch.manifold.bands)) not in self._calibrations:
            across = (np.arange(count) + 0.5) * len(response.frequencies) / count - 0.5
            frequencies = response.frequencies[0] + across / response.length
            self._calibrations[count] = calibration_noise(response.front_end, frequencies)
        return Trust(share_of(self._setup.pulse.error), missed, self._calibrations[count])

    def _level_notices(self, block: Sums, fits: list[Fitted], estimate: Estimate) -> list[Notice]:
        response, found = self._response, shots.at_the_rails(self._response, block)
        wholes = [fit.evidence.whole for fit in fits]
        if any(whole.rank > 1 for whole in wholes) and response.aliasing > _HEAVY_ALIASING:
            found.append(notice("aliasing", share=response.aliasing))
        if response.needs_scatter and estimate.paths and wholes[0].noise_freedom <= 0:
            found.append(notice("short-block"))
        return found

    def _edge_notices(self, fits: list[Fitted], estimate: Estimate) -> list[Notice]:
        timing, reach = self._setup.timing, _ON_EDGE * self._response.resolution
        # The path that a signal is synchronised to lies at 0 by definition.
        edges = [edge for edge in timing.window or () if edge or timing.sync != "signal"]
        least = _FAINT_ON_EDGE * max((path.power for path in estimate.paths), default=0)
        earliest = min((path.delay for path in estimate.paths), default=np.inf)
        return [
            notice(
                "first-echo-on-edge" if path.delay <= earliest else "echo-on-edge",
                delay=path.delay,
                fate="is less certain" if path in fit.inside else "was left out",
            )
            for fit in fits
            for path in fit.owned
            if path.power > least and any(abs(path.delay - edge) < reach for edge in edges)
        ]
