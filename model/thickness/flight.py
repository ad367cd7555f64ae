"""Modes 1 and 2: the time of flight to one back wall's echo, from time 0 or from the surface's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from tauscope.model.core.profile import placed
from tauscope.model.thickness.choice import Wall
from tauscope.model.thickness.echoes import MOVED, Echoes
from tauscope.model.thickness.terms import Spacing, Terms
from tauscope.model.thickness.trace import Band, flank

_OVERDRIVES = np.geomspace(1, 64, 19)
_SHIFTS = np.linspace(-2, 2, 65)  # cells
_REACH = 4.0  # cells from a clipped echo's time within which peaks are its own
_ALIKE = 0.25  # the misfit up to which an echo is timed as a copy of the pulse
_FLANK, _CLIPPED_FLANK = 0.12, 0.25  # cells by which a flank may be off
_TURN = 0.2  # radians by which the beam's spreading turns the back wall's echo


@dataclass(frozen=True)
class _Arrival:
    time: float
    deviation: float
    phase: float
    misfit: float


class Flight:
    def __init__(self, band: Band, terms: Terms) -> None:
        self._band, self._terms = band, terms

    def spacing(self, echoes: Echoes, wall: Wall) -> Spacing:
        ends = [*([] if wall.surface is None else [wall.surface]), wall.backs[0]]
        arrivals = [self._arrival(echoes, each) for each in ends]
        if max(each.misfit for each in arrivals) > _ALIKE:
            return self._between_flanks(echoes, ends)
        # With no surface, the pulse itself sets out at `zero`.
        start, end = [_Arrival(self._terms.zero, 0.0, 0.0, 0.0), *arrivals][-2:]
        value, deviation = end.time - start.time, float(np.hypot(start.deviation, end.deviation))
        turn = self._band.turn
        # A back wall's echo has the sign of the first or the opposite, so the carrier tells the
        # time within half a cycle.
        left = (end.phase - start.phase + np.pi / 2) % np.pi - np.pi / 2
        doubt = abs(turn) * deviation
        if not turn or doubt > np.pi / 8 or abs(left) > np.pi / 4:
            return Spacing(value, deviation)
        share = doubt**2 / (doubt**2 + _TURN**2)
        return Spacing(value - share * left / turn, deviation * (1 - share) ** 0.5)

    def _between_flanks(self, echoes: Echoes, ends: list[int]) -> Spacing:
        """Echoes of other shapes still begin alike, if the pulse has not been compressed."""
        band, trace = self._band, echoes.trace
        power = band.fine_power(trace.spectrum * self._uncompressed)
        flanks = [flank(power, echoes.arrivals[each] + self._pulse_flank[0]) for each in ends]
        start, end = [self._terms.zero + self._pulse_flank[1], *flanks][-2:]
        strays = np.where(echoes.may_clip[ends], _CLIPPED_FLANK, _FLANK)
        noises = echoes.clutter[ends] / echoes.heights[ends]
        return Spacing(end - start, float(np.linalg.norm([*strays, *noises])))

    def _arrival(self, echoes: Echoes, echo: int) -> _Arrival:
        time = echoes.times[echo]
        whole = _Arrival(time, echoes.deviations[echo], echoes.phases[echo], echoes.misfits[echo])
        if not echoes.may_clip[echo]:
            return whole
        # Clipping may have split the echo into several peaks.
        band, parts = self._band, np.abs(echoes.times - time) < _REACH
        parts &= (echoes.times >= time) & (echoes.may_clip | ~echoes.is_reflector)
        own = (echoes.residual + echoes.spectra[parts].sum(axis=0)) * band.delays(
            -np.array([time])
        )[0]
        gains = (self._clipped.conj() * own) @ self._shifts
        power = np.abs(gains) ** 2
        row, column = np.unravel_index(np.argmax(power), power.shape)
        shift = np.interp(
            placed(power[row], np.array([column]))[0], np.arange(len(_SHIFTS)), _SHIFTS
        )
        delay = band.delays(np.array([shift]))[0]
        gain = np.vdot(self._clipped[row] * delay, own)
        left = band.fine_power(own - gain * self._clipped[row] * delay)
        near = np.arange(-3, 4) * len(left) // band.count + round(shift * len(left) / band.count)
        misfit = float(np.sqrt(left[near].sum() / band.count) / abs(gain))
        phase = np.angle(gain) + 2 * np.pi * band.carrier * (time + shift)
        clipped = _Arrival(time + shift, MOVED * misfit, phase, misfit)
        return min(whole, clipped, key=lambda each: each.misfit)

    @cached_property
    def _shifts(self) -> np.ndarray:
        return self._band.delays(-_SHIFTS).T.copy()

    @cached_property
    def _clipped(self) -> np.ndarray:
        """The spectra of an echo at time 0 that overdrives the ADC more and more."""
        band, response = self._band, self._band.response
        times = band.count / 2 + np.arange(4) / 4  # aliases of the clipping differ, and cancel
        bins = np.rint(response.frequencies * response.length).astype(int)
        spectra = np.zeros((len(_OVERDRIVES), band.count), complex)
        for time in times:
            echo = response.echoes(np.array([band.seconds(time)]), np.ones(1))
            assert echo, "a gauge has a window"
            parts = np.ascontiguousarray(echo.values).view(float)
            rows = np.clip(np.outer(_OVERDRIVES, parts / np.abs(parts).max()), -1, 1)
            bands = fft.fft(rows.view(echo.values.dtype))[:, bins % len(echo.values)]
            spectra += bands * np.exp(2j * np.pi * (band.frequencies + band.carrier) * time)
        spectra *= response.compressor.filter * band.taper
        return spectra / np.linalg.norm(spectra, axis=1, keepdims=True)

    @cached_property
    def _uncompressed(self) -> np.ndarray:
        """A chirp or a code has no flank until it is compressed."""
        pulse = self._band.response.pulse / self._band.response.compressor.shape
        power = self._band.fine_power(self._band.shape * pulse)
        is_short = np.mean(power > power.max() / 4) * self._band.count < _REACH
        return pulse if is_short else np.ones(len(pulse))

    @cached_property
    def _pulse_flank(self) -> tuple[float, float]:
        """Where an echo at time 0 peaks before it is compressed, and where it is half as high."""
        power, count = (
            self._band.fine_power(self._band.shape * self._uncompressed),
            self._band.count,
        )
        peak = (np.argmax(power) / len(power) * count + count / 2) % count - count / 2
        return float(peak), flank(power, peak)
