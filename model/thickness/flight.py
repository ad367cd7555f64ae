"""Modes 1 and 2: the time of flight to one back wall's echo, from time 0 or from the surface's."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import hypot

import numpy as np
from numpy import fft

from tauscope.model.core.profile import POINTS_A_CELL, placed
from tauscope.model.core.response import Trace
from tauscope.model.fast_length import fast_length
from tauscope.model.thickness.echoes import HUMPS, MOVED, Echo, Echoes
from tauscope.model.thickness.terms import Spacing, Terms
from tauscope.model.thickness.trace import Band, half_way
from tauscope.model.thickness.wall import Wall

_OVERDRIVES = 2 ** (np.arange(19) / 3)
_SHIFTS = np.linspace(-2, 2, 65)  # cells
_ALIKE = 0.3  # the misfit up to which an echo is timed as a copy of the pulse
_FLANK, _CLIPPED_FLANK = 0.12, 0.25  # cells by which a flank may be off
_TWICE = 3  # the overdrive that an echo is taken to have, if it clips and fits none
_TURN = 0.2  # radians by which the beam's spreading turns the back wall's echo


@dataclass(frozen=True)
class _Arrival:
    """Clipping makes its flank so many cells too `early`."""

    time: float
    deviation: float = 0.0
    phase: float = 0.0
    misfit: float = 0.0
    early: float = 0.0


class Flight:
    def __init__(self, band: Band, terms: Terms) -> None:
        self._band, self._terms = band, terms

    def spacing(self, echoes: Echoes, wall: Wall, samples: Callable[[], Trace | None]) -> Spacing:
        """Echoes that look like the pulse are timed as it. Others still begin alike."""
        ends = wall.members[: 1 + (wall.surface is not None)]
        # With no surface, the pulse itself sets out at `zero`.
        start, end = [_Arrival(self._terms.zero), *(self._arrival(echoes, e) for e in ends)][-2:]
        deviation = float(np.hypot(start.deviation, end.deviation))
        fitted = Spacing(end.time - start.time, deviation, end=end.time)
        if max(start.misfit, end.misfit) < _ALIKE:
            return self._by_carrier(fitted, end.phase - start.phase)
        if self._pulse_flank is None or (trace := samples()) is None:
            return fitted
        clips, noises = np.array([e.may_clip for e in ends]), [e.clutter / e.height for e in ends]
        flanks = np.array([self._flank(trace, e.time) for e in ends]) - self._pulse_flank
        deviation = float(np.linalg.norm([*np.where(clips, _CLIPPED_FLANK, _FLANK), *noises]))
        # An amplifier in overload spoils an echo's end. The fit holds if the flanks bear it out.
        corrected = flanks[-1] + end.early - flanks[0] - start.early
        if start.early and end.misfit < _ALIKE and abs(corrected - fitted.value) < 3 * deviation:
            return Spacing((fitted.value + corrected) / 2, deviation, end=end.time)
        first, last = [self._terms.zero, *(flanks + clips * self._early[_TWICE])][-2:]
        return Spacing(last - first, deviation, end=last)

    def _by_carrier(self, spacing: Spacing, phase: float) -> Spacing:
        """Either echo may be inverted, so the carrier tells the time within half a cycle."""
        turn, left = self._band.turn, (phase + np.pi / 2) % np.pi - np.pi / 2
        doubt = abs(turn) * spacing.deviation
        if not turn or doubt > np.pi / 8 or abs(left) > np.pi / 4:
            return spacing
        share = doubt**2 / (doubt**2 + _TURN**2)
        value = spacing.value - share * left / turn
        return replace(spacing, value=value, deviation=spacing.deviation * (1 - share) ** 0.5)

    def _arrival(self, echoes: Echoes, echo: Echo) -> _Arrival:
        band, time, least = self._band, echo.time, _ALIKE * echo.height
        # Clipping, a tilted wall or a rough one may split an echo into several peaks.
        parts = [e for e in echoes.all if abs(e.time - time) < HUMPS and e.height > least]
        misfit = hypot(echo.misfit, *(e.height / echo.height for e in parts if e is not echo))
        whole = _Arrival(time, echo.deviation, echo.phase, misfit)
        if not echo.may_clip:
            return whole
        own = echoes.leaving(parts) * band.delays(-np.array([time]))
        power = np.abs((self._clipped.conj() * own) @ self._shifts) ** 2
        row, column = np.unravel_index(np.argmax(power), power.shape)
        if row == 0:
            return whole
        place = placed(power[row], np.array([column]))[0]
        shift = float(np.interp(place, np.arange(len(_SHIFTS)), _SHIFTS))
        fit = self._clipped[row] * band.delays(np.array([shift]))[0]
        gain, time = np.vdot(fit, own[0]), time + shift
        near = POINTS_A_CELL * np.arange(-3, 4) + round(POINTS_A_CELL * shift)
        left = np.take(band.fine_power(own[0] - gain * fit), near, mode="wrap")
        misfit = float(np.sqrt(left.sum() / band.count) / abs(gain))
        phase = np.angle(gain) + 2 * np.pi * band.carrier * time
        return _Arrival(time, MOVED * misfit, phase, misfit, self._early[row])

    def _flank(self, trace: Trace, time: float) -> float:
        """Where the samples' envelope first reaches half the height of the echo near `time`."""
        band, response = self._band, self._band.response
        step = trace.rate * response.resolution  # samples a cell
        middle = (band.seconds(time) - trace.start) * trace.rate
        places = np.arange(int(middle - 3 * HUMPS * step), int(middle + 3 * HUMPS * step))
        values = np.take(trace.values, places, mode="clip")
        length = fast_length(2 * len(values))
        apart = fft.fftfreq(length, 1 / step) - response.frequencies.mean() * response.resolution
        # A flank is steeper than the bands allow, so it gets three times as many.
        is_kept = np.abs((apart + step / 2) % step - step / 2) < 1.5
        if not np.iscomplexobj(values):
            is_kept &= fft.fftfreq(length) > 0
        sizes = np.abs(fft.ifft(fft.fft(values - values.mean(), length) * is_kept))
        first, last = (int(len(values) / 2 + each * HUMPS * step) for each in (-1.2, 0.7))
        return time + (places[first] + half_way(sizes[None, first:last])[0] - middle) / step

    def _overdriven(self, time: float) -> list[Trace]:
        """An echo that overdrives the ADC more and more."""
        echo = self._band.response.echoes(np.array([self._band.seconds(time)]), np.ones(1))
        assert echo, "a gauge has a window"
        parts = np.ascontiguousarray(echo.values).view(float)
        rows = np.clip(np.outer(_OVERDRIVES, parts / np.abs(parts).max()), -1, 1)
        return [replace(echo, values=row) for row in rows.view(echo.values.dtype)]

    @cached_property
    def _clipped(self) -> np.ndarray:
        """The spectra of those, at time 0."""
        band, response = self._band, self._band.response
        bins = np.rint(response.frequencies * response.length).astype(int)
        spectra = np.zeros((len(_OVERDRIVES), band.count), complex)
        for time in band.count / 2 + np.arange(4) / 4:  # the clipping's aliases differ, and cancel
            bands = fft.fft([each.values for each in self._overdriven(time)])
            turns = np.exp(2j * np.pi * (band.frequencies + band.carrier) * time)
            spectra += np.take(bands, bins, axis=1, mode="wrap") * turns
        spectra *= response.compressor.filter * band.taper
        return spectra / np.linalg.norm(spectra, axis=1, keepdims=True)

    @cached_property
    def _early(self) -> np.ndarray:
        time = self._band.count / 2
        flanks = np.array([self._flank(each, time) for each in self._overdriven(time)])
        return flanks[0] - flanks

    @cached_property
    def _pulse_flank(self) -> float | None:
        """Of an echo at time 0. A chirp or a code has none to go by."""
        time = self._band.count / 2
        flank = self._flank(self._overdriven(time)[0], time) - time
        return flank if -HUMPS < flank < 0 else None

    @cached_property
    def _shifts(self) -> np.ndarray:
        return self._band.delays(-_SHIFTS).T.copy()
