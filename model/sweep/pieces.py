"""A long sweep's delays, cut into pieces that each take one fit."""

from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil

import numpy as np

from tauscope.model.core.profile import Profile, over_floor, peaks_of
from tauscope.model.sweep.clusters import Cluster
from tauscope.model.sweep.gate import Gate
from tauscope.model.sweep.line import Line

_STEEP_KAISER = 10  # sidelobes of -74 dB: none passes for an echo that is worth a fit
_MOST_OWNED, _OVERLAP, _LEAST_GATE = 84, 10, 40  # cells; a fit's time grows with their cube
_LUMPED = 1.5  # cells on either side
_LEFT_OF_OUTSIDE = 1e-7  # of the strongest echo
_MOST_OUTSIDE = 256


@dataclass(frozen=True)
class Piece:
    """It answers for the delays from `low` to `high`, whose strongest echo has the power `peak`."""

    peak: float
    low: float
    high: float
    lumped: Cluster | None


class Pieces:
    def __init__(self, line: Line, profile: Profile, clusters: list[Cluster]) -> None:
        self._line, self._points, self._clusters = line, line.points, clusters
        steep = replace(profile, taper=np.kaiser(len(profile.taper), _STEEP_KAISER))
        self.noise, self._window = steep.floor / steep.noise_gain, profile.window
        self._power = self._echo_powers(steep)
        self._delays = self._points.origin + self._points.cell * np.arange(len(self._power))

    def all(self) -> list[Piece]:
        """Of the window, the strongest first."""
        points, peaks, found = self._points, peaks_of(self._power, 0.0), []
        for low, high in pairwise(self._cuts()):
            after = (self._delays[peaks] - low + points.cell / 2) % points.length
            peak = self._power[peaks[after <= high - low + points.cell]].max(initial=0)
            lumped = [each for each in self._clusters if each.is_lumped and low < each.delay < high]
            found.append(Piece(float(peak), low, high, lumped[0] if lumped else None))
        return sorted(found, key=lambda piece: -piece.peak)

    def gate(self, piece: Piece) -> Gate:
        width, cell = piece.high - piece.low, self._points.cell
        room = max((_LEAST_GATE * cell - width) / 2, _OVERLAP * cell)
        room = min(room, (self._points.length - width) / 2)
        line = replace(self._line, is_lumped=bool(piece.lumped))
        return Gate(line, piece.low - room, piece.high + room)

    def unwanted(self, piece: Piece, gate: Gate) -> np.ndarray:
        """Columns of outputs for what the gate must drop, in units of what may be left of it: the
        echoes outside it, and those of another kind than its own."""
        points, cells = self._points, np.flatnonzero(self._power)
        least = max(self.noise, _LEFT_OF_OUTSIDE * self._power.max() * len(self._power), 1e-300)
        steps = [each for each in self._clusters if not each.is_lumped]
        delays = np.concatenate([self._delays[cells], *(each.delays for each in steps)])
        powers = np.append(self._power[cells], [each.power for each in steps for _ in each.delays])
        # A gate that reaches past one end of the range takes in the other.
        apart = (delays - (gate.first + gate.last) / 2) / points.length
        beyond = np.abs(apart - np.rint(apart)) * points.length - (gate.last - gate.first) / 2
        is_out = beyond > points.cell / 2
        if piece.lumped:
            is_out[len(cells) :] = True
        worth = (powers / np.maximum(beyond, points.cell))[is_out]
        chosen = np.flatnonzero(is_out)[np.argsort(-worth)[:_MOST_OUTSIDE]]
        around = points.cell * np.array([[-0.25], [0.25]])
        columns = [
            gate.heard((delays[chosen] + around).ravel(), self._line)
            * np.tile(np.sqrt(powers[chosen] / 2), 2)
        ]
        for each in self._clusters:
            if each.is_lumped and each is not piece.lumped:
                slopes = gate.heard(each.delay + around[:, 0], replace(self._line, is_lumped=True))
                columns += [slopes * np.sqrt(each.power / 2), gate.of(each.echo[:, None])]
        return np.hstack(columns) / np.sqrt(least)

    def _echo_powers(self, steep: Profile) -> np.ndarray:
        """In each cell, or 0 where there is only noise. The taper may hide a lossy echo."""
        power, periods = steep.power(len(steep.taper)), steep.sums.periods
        scatter = np.median((power - steep.steady)[steep.cells])
        least = steep.floor * over_floor(len(steep.cells), steep.parts)
        least += scatter * (1 + 8 / np.sqrt(periods) + 16 / periods)
        power = np.where(power > least, power / np.mean(steep.taper) ** 2, 0)
        for each in self._clusters:
            cell = round((each.delay - self._points.origin) / self._points.cell) % len(power)
            power[cell] = max(power[cell], each.power)
        return power

    def _cuts(self) -> list[float]:
        """The window's ends, both sides of each lumped echo, and places far from any echo."""
        points = self._points
        start, end = np.add(self._window, [-points.cell, points.cell]).clip(
            points.origin, points.origin + points.length
        )
        sides = [
            each.delay + side * _LUMPED * each.cell
            for each in self._clusters
            for side in (-1, 1)
            if each.is_lumped
        ]
        cuts = [start]
        for stop in (*sorted(side for side in sides if start < side < end), end):
            while stop - cuts[-1] > (_MOST_OWNED + 2 * _OVERLAP) * points.cell:
                cells = ceil((cuts[-1] - points.origin) / points.cell)
                cuts.append(self._quietest(cells + np.arange(_MOST_OWNED, _MOST_OWNED // 3, -1)))
            cuts.append(stop)
        return cuts

    def _quietest(self, cells: np.ndarray) -> float:
        near = np.arange(cells.min() - _MOST_OWNED, cells.max() + _MOST_OWNED)
        tails = (1 + (near[:, None] - cells) ** 2.0) ** -2
        return self._delays[cells[np.argmin(np.take(self._power, near, mode="wrap") @ tails)]]
