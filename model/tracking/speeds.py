"""Each path's Doppler shift and speed from block to block, and the error that they put into a
chirp's delay. Times are in periods, and shifts in cycles a period."""

from dataclasses import replace

import numpy as np

from tauscope.model.core.response import Response
from tauscope.model.estimator import Estimate
from tauscope.model.estimator.estimate import Path
from tauscope.model.tracking.doppler import FASTEST_RATE, Doppler
from tauscope.model.tracking.tracks import Track, wrapped

_SURE = 4  # standard deviations
_BLURRED = 0.03  # radians RMS across the bands: a thousandth of an echo's energy


class Speeds:
    """Without [motion], only what a track shows beyond doubt is used, and only for the delay."""

    def __init__(self, response: Response) -> None:
        self._setup, self._doppler = response.front_end.setup, Doppler(response)
        self._has_phase = response.parts == 2
        self._phases: dict[int, tuple[float, float]] = {}
        self._shifts: dict[int, float] = {}
        self._response, self._time = response, 0.0
        self._blurred: list[tuple[float, float, float]] = []  # delay, rate and shift

    def sharpened(self, mean: np.ndarray, estimate: Estimate, time: float) -> np.ndarray | None:
        """A fast echo of a chirp is blurred. These are the bands without that, as far as the
        last block lets it be foreseen."""
        if not (self._blurred and estimate.paths):
            return None
        response, delays = self._response, np.array([path.delay for path in estimate.paths])
        then, rates, shifts = np.array(self._blurred).T
        apart = np.abs(delays[:, None] - then - rates * (time - self._time) * self._setup.period)
        is_foreseen = apart == np.minimum(apart.min(axis=0), response.resolution)
        if not is_foreseen.any():
            return None
        turns = np.outer(response.frequencies, delays - response.origin)
        echoes = self._doppler.pulse[:, None] * np.exp(-2j * np.pi * turns)
        own = np.where(is_foreseen.any(axis=1), shifts[apart.argmin(axis=1)], 0)
        blurred = echoes * np.exp(2j * np.pi * np.outer(self._doppler.blur, own))
        return mean + (echoes - blurred) @ np.linalg.lstsq(blurred, mean)[0]

    def of(self, estimate: Estimate, tracks: list[Track], time: float, is_single: bool) -> Estimate:
        """With the speeds, and with each delay as it was at the pulse's time 0.

        A block that `is_single` has one shot, and cannot show a new echo's speed.
        """
        before, self._phases, self._blurred, self._time = self._phases, {}, [], time
        paths, arrival, shifts, self._shifts = [], estimate.arrival, self._shifts, {}
        for path, track in zip(estimate.paths, tracks, strict=True):
            if (seen := track.rate()) and abs(seen[0]) > FASTEST_RATE:
                seen = None  # a jump
            turned = self._turned(path, track.number, time, before) if self._setup.motion else None
            moved, shift = self._moved(path, seen, turned, track.hits > 0)
            if estimate.warnings and track.hits < 2:  # in clutter, echoes line up by chance
                moved = replace(moved, delay=path.delay)
            # A speed that was seen between two blocks is half a block old.
            self._shifts[track.number] = shift
            change = (shift - shifts.get(track.number, shift)) / 2 if track.hits else 0.0
            doubt = change * self._doppler.coupling * self._setup.period if change else 0.0
            if not (seen or path.doppler is not None or estimate.tail):
                doubt = is_single * self._hidden_error(estimate)
            moved = replace(moved, delay_std=float(np.hypot(moved.delay_std, doubt)))
            if seen and shift and abs(shift) * self._doppler.blur_size > _BLURRED:
                self._blurred.append((path.delay, seen[0], shift))
            if arrival and arrival.first == path.delay:
                arrival = replace(arrival, first=moved.delay)
            paths.append(moved)
        return replace(estimate, paths=paths, arrival=arrival)

    def _hidden_error(self, estimate: Estimate) -> float:
        """Seconds, for half of the shift whose blur would be all of the misfit."""
        doppler = self._doppler
        percent = sum(each.values["percent"] for each in estimate.notices if each.code == "misfit")
        shift = min(np.sqrt(percent / 100) / (doppler.blur_size + 1e-12), doppler.fastest)
        return float(shift / 2 * doppler.coupling * self._setup.period)

    def _turned(
        self, path: Path, number: int, time: float, before: dict[int, tuple[float, float]]
    ) -> tuple[float, float] | None:
        """The shift that the phase shows since the last block, and the step between its aliases."""
        if path.phase is None or not self._has_phase:
            return None
        self._phases[number] = time, path.phase / (2 * np.pi) - self._doppler.middle * path.delay
        if number not in before:
            return None
        elapsed, cycles = np.subtract(self._phases[number], before[number])
        return float(wrapped(cycles) / elapsed), float(1 / elapsed)

    def _moved(
        self,
        path: Path,
        seen: tuple[float, float] | None,
        turned: tuple[float, float] | None,
        is_confirmed: bool,
    ) -> tuple[Path, float]:
        """`seen` is the track's rate and its deviation."""
        period, carrier = self._setup.period, self._doppler.carrier
        focused = None if path.doppler is None else path.doppler * period
        shift, alias = (focused, 1.0) if focused is not None else turned or (None, 1.0)
        is_significant = shift is not None
        if seen and carrier and (focused is None or is_confirmed):
            tracked, doubt = -carrier * seen[0], _SURE * abs(carrier) * seen[1]
            if shift is None:
                shift = tracked
            elif abs(shift - tracked) > doubt + alias / 2:  # the track rules this alias out
                shift += alias * round((tracked - shift) / alias)
                if abs(shift - tracked) > doubt:
                    shift = tracked if focused is None else focused
            is_significant = is_significant or abs(shift) > doubt
        left = (shift or 0.0) - (focused or 0.0) if is_significant else 0.0
        delay = path.delay + left * self._doppler.coupling * period if left else path.delay
        if not self._setup.motion:
            return replace(path, delay=delay), left
        rate = -shift / carrier if carrier and shift is not None else seen[0] if seen else None
        hertz = None if shift is None else shift / period
        return replace(path, delay=delay, doppler=hertz, rate=rate), left
