"""From a window's sums to the paths within it."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from tauscope.model.datapath import Block
from tauscope.model.estimator import Estimate, Path, diagnosis
from tauscope.model.estimator.esprit import adjoint
from tauscope.model.estimator.pulse_errors import calibration_noise
from tauscope.model.estimator.sums import solve_sums
from tauscope.model.window.clicks import without_clicks
from tauscope.model.window.design import WindowDesign
from tauscope.model.window.gate import Gate
from tauscope.model.window.segments import Segment, Segments
from tauscope.model.window.sums import in_bands

_ON_EDGE = 1.0  # cells from an edge of the window, on either side
_WORTH_A_WARNING = 3e-3  # of the strongest path's power: real traces hold weaker ones everywhere
_WEAKEST = 1e-5  # of the strongest path's power: no real pulse is known better
_FALSE_SEGMENT = 1e-3  # the chance a block that noise alone has a segment fitted
_RIVAL = 10  # a segment whose peak is this far below the paths asked for holds none of them
_QUIET = 0.3  # echoes are few, so at least this share of the cells is noise alone
_CELLS_A_FREEDOM = 8  # neighbouring cells share their noise, and a quantile wastes some
_MOST_FITS = 3  # to settle how many echoes lie in the guards
_NO_MATRIX = np.zeros((0, 0))


class WindowEstimator:
    """The default estimator for the blocks of one window. It starts from the last one's paths."""

    def __init__(self, design: WindowDesign) -> None:
        self._design, self._setup = design, design.setup
        self._segments = Segments(design) if design.in_segments else None
        self._last = Estimate([], [])
        count = len((self._segments or design).gate.bands)
        across = (np.arange(count) + 0.5) * len(design.bands) / count - 0.5
        frequencies = (design.first_band + across) / design.length
        self._calibration = calibration_noise(design.front_end, frequencies)

    def estimate(self, block: Block) -> Estimate:
        block, design = in_bands(self._design, block), self._design
        if self._segments:
            found = self._in_segments(self._segments, block)
        else:
            sums = _through(design.gate, design.gate.cleaning, block)
            found = self._fit(design.gate, sums, design.start, self._setup.paths)
        self._last = found
        inside = sorted(filter(self._is_inside, found.paths), key=lambda path: path.delay)
        parts = (design.heard.stop - design.heard.start) * (1 + design.shape.complex_input)
        warnings = diagnosis.level_warnings(block, parts) + found.warnings
        warnings += self._edge_warnings(found.paths, inside)
        if (asked := self._setup.paths) and len(inside) < asked:
            warnings.append(diagnosis.missing_paths(asked, len(inside)))
        return Estimate(inside, list(dict.fromkeys(warnings)), found.unexplained)

    def _fit(
        self,
        gate: Gate,
        sums: Block,
        start: float,
        asked: int | None,
        noise: tuple[float, float] | None = None,
    ) -> Estimate:
        """The paths of a gate that begins at `start`, those in its guards too."""
        design, wanted = self._design, asked
        origin, length = start - design.response.middle, len(gate.bands) * design.resolution
        known = [
            each for each in self._last.paths if design.is_whole or 0 < each.delay - origin < length
        ]
        outside = sum(not self._is_inside(path) for path in known)
        for _ in range(_MOST_FITS):
            asked = wanted and wanted + outside  # an echo in a guard is none of those asked for
            found = solve_sums(
                gate.manifold,
                sums,
                asked=asked,
                period=length,
                pulse_error=self._setup.pulse.error,
                noise=noise,
                start=replace(self._last, paths=known),
                calibration=self._calibration,
                origin=origin,
            )
            paths, assumed = [self._wrapped(path) for path in found.paths], outside
            outside = sum(not self._is_inside(path) for path in paths)
            if not wanted or outside == assumed or len(paths) - outside == wanted:
                break
        missing = asked and diagnosis.missing_paths(asked, len(paths))
        return replace(found, paths=paths, warnings=[w for w in found.warnings if w != missing])

    def _wrapped(self, path: Path) -> Path:
        """A gate of a whole period is a circle, which is cut opposite the window."""
        if not self._design.is_whole:
            return path
        period = self._setup.period
        first = (sum(self._setup.window) - period) / 2
        return replace(path, delay=first + min((path.delay - first) % period, period * (1 - 1e-15)))

    def _is_inside(self, path: Path) -> bool:
        start, end = self._setup.window
        return start <= path.delay <= end

    def _edge_warnings(self, paths: list[Path], inside: list[Path]) -> list[str]:
        window, reach = self._setup.timing.window or [], _ON_EDGE * self._design.resolution
        least = _WORTH_A_WARNING * max((path.power for path in inside), default=0)
        return [
            f"an echo at {path.delay:.4g} s lies on the window's edge, so it "
            f"{'is less certain' if self._is_inside(path) else 'was left out'}; "
            "move the edge away from it"
            for path in paths
            for edge in window
            # The path that a signal is synchronised to lies at 0 by definition.
            if abs(path.delay - edge) < reach
            and path.power > least
            and not (edge == 0 and self._setup.timing.sync == "signal")
        ]

    def _in_segments(self, segments: Segments, block: Block) -> Estimate:
        assert block.total is not None
        total = without_clicks(self._design, segments.filter, block.total)
        block, asked = _with_total(block, total), self._setup.paths
        assert block.total is not None
        envelope = segments.envelope(block.total / block.periods)
        noise, freedom = _mean_noise(segments, block, envelope)
        cells = len(segments.within(envelope))
        floor = noise * segments.envelope_gain * np.log(cells / _FALSE_SEGMENT)
        floor *= 2 if segments.gate.is_real else 1
        if block.real.size:
            envelope = envelope + _varying_envelope(segments, block)
        pieces = sorted(segments.split(envelope), key=lambda piece: -piece.peak)
        pieces = [each for each in pieces if each.peak > max(floor, _WEAKEST * pieces[0].peak)]

        fits: list[tuple[Segment, Estimate]] = []
        given = asked if len(pieces) == 1 else None
        for piece, sums, hint in _segment_sums(segments, block, pieces, (noise, freedom)):
            powers = sorted(p.power for _, fit in fits for p in fit.paths if self._is_inside(p))
            needed = powers[-asked] / powers[-1] if asked and len(powers) >= asked else 0
            if _RIVAL * piece.peak / pieces[0].peak < needed:
                break
            start = self._design.start + piece.first * self._design.resolution
            fit = self._fit(segments.gate, sums, start, given, hint)
            paths = [
                replace(path, delay_std=float(np.hypot(path.delay_std, segments.alias_error)))
                for path in self._owned(fit.paths, piece)
            ]
            fits.append((piece, replace(fit, paths=paths)))
        return self._joined(fits)

    def _owned(self, paths: list[Path], piece: Segment) -> list[Path]:
        design = self._design
        origin = design.start - design.response.middle + piece.low * design.resolution
        cells = np.array([path.delay - origin for path in paths]) / design.resolution
        cells = cells % len(design.bands)
        return [path for path, at in zip(paths, cells, strict=True) if at < piece.high - piece.low]

    def _where(self, piece: Segment) -> str:
        design = self._design
        ends = design.resolution * np.array([piece.low, piece.high])
        low, high = np.clip(ends + design.start - design.response.middle, *self._setup.window)
        return f"from {low:.3g} s to {high:.3g} s, "

    def _joined(self, fits: list[tuple[Segment, Estimate]]) -> Estimate:
        """The strongest paths of all segments, with the warnings of those that they lie in."""
        paths = sorted((p for _, fit in fits for p in fit.paths), key=lambda path: -path.power)
        inside = [path for path in paths if self._is_inside(path)]
        kept = [path for path in inside if path.power >= _WEAKEST * inside[0].power]
        kept = kept[: self._setup.paths]
        warnings: dict[str, str] = {}
        for piece, fit in fits:
            if piece is fits[0][0] or any(path in kept for path in fit.paths):
                where = self._where(piece) if len(fits) > 1 else ""
                for text in fit.warnings:  # each kind once, from the strongest segment that has it
                    warnings.setdefault(re.sub(r"[-+.e]*\d", "", text), where + text)
        energies = [sum(p.power for p in fit.paths if self._is_inside(p)) for _, fit in fits]
        missed = sum(
            energy * fit.unexplained for energy, (_, fit) in zip(energies, fits, strict=True)
        )
        missed += sum(path.power for path in inside[len(kept) :])
        outside = [path for path in paths if not self._is_inside(path)]
        return Estimate(
            kept + outside, [*warnings.values()], missed / sum(energies) if inside else 0.0
        )


def _scatter(block: Block) -> np.ndarray:
    """Each band's power about its mean, summed over the block."""
    assert block.total is not None and block.powers is not None
    return np.maximum(block.powers - np.abs(block.total) ** 2 / block.periods, 0)


def _with_total(block: Block, total: np.ndarray) -> Block:
    """The same scatter about another mean."""
    assert block.total is not None
    powers = _scatter(block) + np.abs(total) ** 2 / block.periods
    if block.real.size:
        change = np.outer(total, total.conj()) - np.outer(block.total, block.total.conj())
        products = block.covariance + change / block.periods
        block = replace(block, real=products.real, imag=products.imag)
    return replace(block, total=total, powers=powers)


def _through(gate: Gate, matrix: np.ndarray, block: Block) -> Block:
    """The sums of `matrix` d, as outputs of the gate."""
    assert block.total is not None
    total = matrix @ block.total
    total = total.real if gate.is_real else total
    if block.real.size:
        products = matrix @ block.covariance @ adjoint(matrix)
        imag = None if gate.is_real else products.imag
        return replace(block, real=products.real, imag=imag, total=total, powers=None)
    scatter = np.abs(gate.to_outputs) ** 2 @ _scatter(block) if block.periods > 1 else 0
    powers = scatter + np.abs(total) ** 2 / block.periods
    return replace(block, real=_NO_MATRIX, imag=None, total=total, powers=powers)


def _mean_noise(segments: Segments, block: Block, envelope: np.ndarray) -> tuple[float, float]:
    """The noise that the block's mean has in a segment's output, and its degrees of freedom."""
    cells = segments.within(envelope)
    parts = 1 if segments.gate.is_real else 2
    quiet = float(np.quantile(cells, _QUIET) * parts / special.chdtri(parts, 1 - _QUIET))
    quiet /= segments.envelope_gain
    if block.periods == 1:
        return quiet, len(cells) / _CELLS_A_FREEDOM
    seen = segments.noise_in_bands(_scatter(block)) / (block.periods * (block.periods - 1))
    # If they differ, the gains scatter too, or steady clutter lies between the echoes.
    if not quiet / 2 < seen < 2 * quiet:
        return quiet, len(cells) / _CELLS_A_FREEDOM
    return seen, len(envelope) * (block.periods - 1.0)


def _varying_envelope(segments: Segments, block: Block) -> np.ndarray:
    """What gains that change add to each cell, beyond the noise."""
    assert block.total is not None
    mean = block.total / block.periods
    values, vectors = np.linalg.eigh(block.covariance / block.periods - np.outer(mean, mean.conj()))
    power = np.maximum(values, 0) @ segments.envelope(vectors.T)
    noise = np.median(segments.within(power))
    return np.maximum(power - noise * (1 + 8 / np.sqrt(block.periods) + 16 / block.periods), 0)


def _segment_sums(
    segments: Segments, block: Block, pieces: list[Segment], noise: tuple[float, float]
) -> Iterator[tuple[Segment, Block, tuple[float, float] | None]]:
    """Without R_dd, the mean stands for the block as one shot of known noise."""
    assert block.total is not None
    gate = segments.gate
    if block.real.size:
        traces = segments.trace(np.eye(len(block.total)))
        for piece in pieces:
            yield piece, _through(gate, gate.cleaning @ segments.cut(traces, piece).T, block), None
        return
    trace = segments.trace(block.total / block.periods)
    for piece in pieces:
        shot = Block(_NO_MATRIX, None, 1, total=segments.cut(trace, piece))
        yield piece, _through(gate, gate.cleaning, shot), noise
