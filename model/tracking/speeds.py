"""Each path's Doppler shift and speed from block to block, and the error that they put into a
chirp's delay. Times are in periods, and shifts in cycles a period."""

from dataclasses import replace

import numpy as np

from tauscope.model.core.response import Response
from tauscope.model.estimator import Estimate
from tauscope.model.estimator.estimate import Path
from tauscope.model.tracking.doppler import Doppler
from tauscope.model.tracking.tracks import Track, wrapped

_SURE = 4  # standard deviations
_BLURRED = 0.05  # radians RMS across the bands: a quarter of a percent of an echo's energy


class Speeds:
    """Without [motion], only what a track shows beyond doubt is used, and only for the delay."""

    def __init__(self, response: Response) -> None:
        self._setup, self._doppler = response.front_end.setup, Doppler(response)
        self._has_phase = response.parts == 2
        self._phases: dict[int, tuple[float, float]] = {}
        self._main_shift = 0.0

    def sharpening(self) -> np.ndarray | None:
        """Factors for the bands that undo what the strongest path's last shift does to its echo."""
        if not self._main_shift:
            return None
        phases = 2 * np.pi * self._main_shift * self._doppler.blur
        return np.exp(-1j * phases) if self._doppler.weights @ phases**2 > _BLURRED**2 else None

    def of(self, estimate: Estimate, tracks: list[Track], time: float, is_single: bool) -> Estimate:
        """With the speeds, and with each delay as it was at the pulse's time 0.

        A block that `is_single` has one shot, and cannot show a new echo's speed.
        """
        before, self._phases, self._main_shift = self._phases, {}, 0.0
        paths, arrival, strongest = [], estimate.arrival, 0.0
        for path, track in zip(estimate.paths, tracks, strict=True):
            seen = track.rate()
            turned = self._turned(path, track.number, time, before) if self._setup.motion else None
            moved, shift = self._moved(path, seen, turned, track.is_confirmed)
            if estimate.warnings and not track.is_confirmed:  # two sightings may be of two echoes
                moved = replace(moved, delay=path.delay)
            if not (seen or path.doppler is not None or estimate.tail):
                doubt = self._hidden_shift(estimate) * self._doppler.coupling * self._setup.period
                moved = replace(
                    moved, delay_std=float(np.hypot(moved.delay_std, doubt * is_single))
                )
            if path.power > strongest:
                self._main_shift, strongest = shift, path.power
            if arrival and arrival.first == path.delay:
                arrival = replace(arrival, first=moved.delay)
            paths.append(moved)
        return replace(estimate, paths=paths, arrival=arrival)

    def _hidden_shift(self, estimate: Estimate) -> float:
        """Half of the one whose blur would be all of the misfit."""
        misfit = (
            next((n.values["percent"] for n in estimate.notices if n.code == "misfit"), 0) / 100
        )
        blur = 2 * np.pi * np.sqrt(self._doppler.weights @ self._doppler.blur**2)
        return float(min(misfit**0.5 / (blur + 1e-12), self._doppler.fastest) / 2)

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
            if shift is not None and abs(shift - tracked) > doubt:
                shift += alias * round((tracked - shift) / alias)
            if shift is None or abs(shift - tracked) > doubt:
                shift = tracked if focused is None else focused
            is_significant = focused is not None or abs(shift) > doubt
        left = (shift or 0.0) - (focused or 0.0) if is_significant else 0.0
        delay = path.delay + left * self._doppler.coupling * period if left else path.delay
        if not self._setup.motion:
            return replace(path, delay=delay), left
        rate = -shift / carrier if carrier and shift is not None else seen[0] if seen else None
        hertz = None if shift is None else shift / period
        return replace(path, delay=delay, doppler=hertz, rate=rate), left
