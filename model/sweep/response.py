"""A sweep as a front end. Its values already are the bands' outputs."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from tauscope.model.core.manifold import Manifold, adjoint
from tauscope.model.core.profile import Profile
from tauscope.model.core.response import Response, Stretch
from tauscope.model.core.sums import Spectra, Sums
from tauscope.model.errors import InputError
from tauscope.model.notices import Notice, notice
from tauscope.model.sweep.clusters import clusters_of
from tauscope.model.sweep.design import MOST_COVARIANCE, SweepDesign
from tauscope.model.sweep.gate import Gate
from tauscope.model.sweep.impedance import impedance_along
from tauscope.model.sweep.line import matched
from tauscope.model.sweep.pieces import Pieces
from tauscope.model.sweep.sketch import Sketch, sketches

_KAISER = 6  # sidelobes of -44 dB, as in an analyser's own transform
_MOST_WHOLE = 160  # cells in one fit, whose time grows with their cube
_WEAKEST = 1e-5  # of the strongest echo's power, as in the fit
_OVER_CLUTTER = 1e-4  # where echoes abound, weaker ones are ripple that a calibration left
_OVER_PRECURSOR, _FAR = 1e-3, 0.95  # such ripple lies before time 0 too, and so at the far end
_OTHER_CABLE = 1 / 3
_MISSED, _NEAR = 3e-3, 4  # an echo this strong must have a path within so many cells


class SweepResponse(Response):
    is_circle = False

    def __init__(self, design: SweepDesign) -> None:
        self._design, self.front_end = design, design.front_end
        self._line, self._points = design.line, design.line.points
        self.frequencies = self._points.bands
        self.pulse = np.ones(len(self.frequencies), complex)
        self.holes = np.zeros(len(self.frequencies), bool)
        self.origin, self.length = self._points.origin, self._points.length
        self.parts, self.inputs = 2 - self._points.is_real, 2 * len(self._points.frequencies)
        self.is_reflection = design.ohms is not None
        self._outputs = self.inputs // self.parts
        # Where most bands are missing, the profile is too rough to show a tail either.
        self.is_line = bool(self._line.loss.any()) or self._thinning > 1
        self.is_line |= self.is_reflection and self._points.is_real
        self._sketches_of = lru_cache(maxsize=2)(self._sketched)

    def spectra(self, chunks: Iterable[np.ndarray], rounded: bool) -> Iterator[Spectra]:
        """From chunks of (packets, frequencies)."""
        design = self._design
        values = (matched(chunk[:, design.skipped :], design.mismatch) for chunk in chunks)
        return (Spectra(self._points.outputs(each.T).T) for each in values)

    def keeps_covariance(self, periods: int) -> bool:
        return periods > 1 and self._outputs <= MOST_COVARIANCE

    def peak_power(self, sums: Sums) -> float:
        return float(sums.output_powers.max()) / sums.periods

    @cached_property
    def taper(self) -> np.ndarray:
        return np.kaiser(len(self.frequencies), _KAISER)

    def in_bands(self, sums: Sums) -> Sums:
        """For the profile, where a hole would leave sidelobes: the sketch fills each."""
        points = self._points
        if sums.total is None or len(sums.total) != self._outputs:
            raise InputError(f"the block is not of this sweep, which has {self.inputs // 2} points")
        sketch = self._sketch_of(sums)
        mean = sketch.at(self.frequencies) * np.exp(2j * np.pi * self.frequencies * self.origin)
        mean = mean + self._thinning * points.gridded(sketch.residual)
        if sums.has_covariance and self._to_bands is not None:
            return sums.through(self._to_bands).about(mean)
        scatter = sums.scatter.reshape(-1, len(points.frequencies)).mean(axis=0)
        at = np.abs(self.frequencies) if points.is_real else self.frequencies
        powers = sums.periods * (np.interp(at, points.frequencies, scatter) + np.abs(mean) ** 2)
        return Sums(np.zeros((0, 0)), None, sums.periods, total=sums.periods * mean, powers=powers)

    def stretches(self, sums: Sums, profile: Profile) -> list[Stretch]:
        sketch = self._sketch_of(sums)
        clusters = clusters_of(sketch)
        if self._whole and not any(each.is_lumped for each in clusters):
            return [self._stretch(sums, *self._whole, None)]
        pieces, stretches = Pieces(self._line, profile, clusters), []
        every = pieces.all()
        noise = (pieces.noise, profile.floor_freedom) if len(every) > 1 else None
        for piece in every:
            is_far = piece.high > self.origin + _FAR * self.length
            least = _WEAKEST if sketch.is_complete else _OVER_PRECURSOR if is_far else _OVER_CLUTTER
            if piece.peak > least * every[0].peak or len(every) == 1:
                gate = pieces.gate(piece)
                rows = gate.without(pieces.unwanted(piece, gate))
                stretch = self._stretch(sums, gate, rows, gate.manifold(rows), noise)
                owned, peak = (piece.low, piece.high), piece.peak or 1.0
                stretches.append(replace(stretch, owned=owned, peak=peak))
        return stretches

    def delay_error(self, delay: float) -> float:
        """The skin effect holds an echo back, and the fit allows for that. But if the loss leaves
        a misfit, an echo other than the one that told it may have come through other cable."""
        if not self._line.loss.any():
            return 0.0
        sketch, cell = self._design.sketch, self._line.cells(np.array([delay]))[0]
        is_part = np.abs(sketch.delays - delay) < _NEAR * cell
        is_sure = is_part[sketch.farthest] or (sketch.is_complete and is_part.sum() <= 1)
        held = self._line.loss[2] / (2 * np.pi * self.frequencies[-1]) * cell / self.resolution
        return float(
            np.hypot(sketch.loss_error, 0 if is_sure else _OTHER_CABLE * held) * abs(delay)
        )

    def notices(self, sums: Sums, delays: np.ndarray) -> list[Notice]:
        """Real gains cannot fit an echo of every phase."""
        if not self._points.is_real:
            return []
        setup, found = self.front_end.setup, []
        clusters, (start, end) = clusters_of(self._sketch_of(sums)), setup.window
        least = _MISSED * max((each.power for each in clusters), default=0)
        for each in sorted(clusters, key=lambda each: -each.power):
            is_found = np.any(np.abs(delays - each.delay) < _NEAR * each.cell)
            if each.is_lumped and is_found:
                found.append(notice("lumped-echo", delay=each.delay))
            elif not (is_found or setup.paths) and each.power > least and start < each.delay < end:
                found.append(notice("echo-unfitted", delay=each.delay))
        return list({each.code: each for each in reversed(found)}.values())

    def impedance(self, sums: Sums) -> tuple[np.ndarray, np.ndarray] | None:
        design = self._design
        return (
            impedance_along(self._sketch_of(sums), design.ohms, design.above)
            if design.ohms
            else None
        )

    @cached_property
    def _whole(self) -> tuple[Gate, np.ndarray, Manifold] | None:
        """Even bands with no loss repeat exactly, so if they are few, one fit goes all round."""
        is_few = len(self.frequencies) <= _MOST_WHOLE
        if not (is_few and self._points.is_on_grid) or self._line.loss.any():
            return None
        gate = Gate(self._line, self.origin, self.origin + self.length, is_whole=True)
        rows = np.eye(gate.basis.shape[1])
        return gate, rows, gate.manifold(rows)

    def _stretch(
        self,
        sums: Sums,
        gate: Gate,
        rows: np.ndarray,
        manifold: Manifold,
        noise: tuple[float, float] | None,
    ) -> Stretch:
        """Without R_dd, the mean stands for the block as one shot."""
        if sums.has_covariance:
            outputs, noise = sums.through(rows @ adjoint(gate.basis), manifold.is_real), None
        else:
            outputs = Sums.of(Spectra((rows @ (adjoint(gate.basis) @ sums.mean))[None]), False)
        hints = {}
        for sketch in () if gate.line.is_lumped else self._sketches_of(sums):
            after = (sketch.delays - gate.first) % self.length
            inside = gate.first + after[after < gate.last - gate.first]
            hints[len(inside)] = (inside - gate.origin) / gate.length
        manifold = replace(manifold, hints=tuple(hints.values()))
        return Stretch(manifold, outputs, gate.origin, gate.length, noise=noise)

    def _sketch_of(self, sums: Sums) -> Sketch:
        return self._sketches_of(sums)[-1]

    def _sketched(self, sums: Sums) -> list[Sketch]:
        return sketches(self._line, self._points.values(sums.mean))

    @property
    def _thinning(self) -> float:
        """Where most bands are missing, the others stand in for their noise."""
        ratio = len(self.frequencies) / self._outputs
        return ratio**0.5 if ratio > 2 else 1.0

    @cached_property
    def _to_bands(self) -> np.ndarray | None:
        if len(self.frequencies) > 2 * MOST_COVARIANCE:
            return None
        units = self._points.values(np.eye(self._outputs)).T
        return self._thinning * np.column_stack([self._points.gridded(unit) for unit in units])
