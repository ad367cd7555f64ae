"""A window of many bands, or of a long pulse: compressed first, then gated a segment at a time."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, floor

import numpy as np
from numpy import fft

from tauscope.model.core.profile import Compressor, smoothed
from tauscope.model.window.design import WindowDesign
from tauscope.model.window.gate import Gate
from tauscope.model.window.survey import alias_power

_SEGMENT_CELLS = 129
_LEAST_CELLS = 33
_OVERLAP = 6  # cells beyond the guard, so that a path near a cut has its neighbours in view
_SMOOTHED = 0.06  # of the band: the noise is taken to be level over so much


@dataclass(frozen=True)
class Segment:
    """Its gate starts at cell `first`. It answers for the echoes from cell `low` to `high`,
    of which the strongest reaches `peak`."""

    first: int
    low: float
    high: float
    peak: float

    @property
    def cells(self) -> tuple[float, float, float]:
        return self.first, self.low, self.high


class Segments:
    """The compressed trace has one sample a cell, counted from the start of the design's gate."""

    def __init__(self, design: WindowDesign, compressor: Compressor) -> None:
        self._design, self._count = design, len(design.bands)
        # The ADC's offset is dropped here, and each segment allows for the hole.
        self.filter, self._size = compressor.filter, compressor.shape
        start, end = np.add(design.setup.window, design.survey.middle - design.start)
        self._window = float(start / design.resolution), float(end / design.resolution)

    @cached_property
    def gate(self) -> Gate:
        """The same for every segment."""
        before, after = self._guards
        cells = ceil(self._window[1] + after) - floor(self._window[0] - before)
        most = min(_SEGMENT_CELLS, self._count - 1 + self._count % 2)
        return self._gate_of(min(max(cells | 1, _LEAST_CELLS), most))

    @cached_property
    def alias_error(self) -> float:
        """Seconds RMS by which an echo's own aliases move it, as segments do not model them.

        Compression gathers the echo and not its aliases, which the pulse's length thins out.
        """
        design, survey = self._design, self._design.survey
        frequencies = np.linspace(design.bands[0], design.bands[-1], _SEGMENT_CELLS) / design.length
        own = np.abs(design.front_end.spectrum(frequencies)) ** 2
        squares = (2 * np.pi * (frequencies - np.average(frequencies, weights=own))) ** 2
        share = np.sum(alias_power(design.front_end, frequencies) * squares) / np.sum(own * squares)
        thinning = (survey.end - survey.start) / survey.cell if survey.is_long else 1
        return float(np.sqrt(share / (2 * thinning * np.average(squares, weights=own))))

    def trace(self, outputs: np.ndarray) -> np.ndarray:
        """The compressed trace, for the design's bands along the last axis."""
        return fft.ifft(outputs * self.filter)

    def cut(self, trace: np.ndarray, segment: Segment) -> np.ndarray:
        """The segment's bands, from the compressed trace."""
        design, gate = self._design, self.gate
        cells = np.arange(gate.samples)
        # Back up to the bands' own frequencies, and down again by their middle.
        up = design.bands[0] + design.front_end.center * design.length
        turns = (up * segment.first - (self._count - 1) / 2 * cells) / self._count
        samples = np.take(trace, segment.first + cells, axis=-1, mode="wrap")
        return fft.fft(samples * np.exp(2j * np.pi * turns))[..., gate.bands % gate.samples]

    @property
    def noise_gain(self) -> float:
        """The noise in a segment's output, for a unit of it in each of the design's bands."""
        return float(np.mean(np.abs(self.filter) ** 2)) * self.gate.samples / self._count

    def split(self, envelope: np.ndarray) -> list[Segment]:
        """Cuts the window where it is quietest. The outermost segments answer for the guards."""
        (start, end), (before, after), size = self._window, self._guards, self.gate.samples
        earliest, latest = floor(start - before), ceil(end + after) - size
        if self._design.setup.timing.window is None:  # the period is a circle, with no ends
            start = float(np.argmin(smoothed(envelope, 2 * _OVERLAP)))
            end, earliest, latest = start + self._count, -size, 3 * self._count
            before = after = 0.0
        reach = floor(size - sum(self._guards) - 2 * _OVERLAP)
        cuts = [start - before]
        while end + after - cuts[-1] > (size if len(cuts) == 1 and before else reach):
            cells = ceil(cuts[-1]) + np.arange(reach // 2, reach)
            level = smoothed(np.take(envelope, cells, mode="wrap"), _OVERLAP)
            cuts.append(float(cells[np.argmin(level)]))
        segments = []
        for low, high in zip(cuts, [*cuts[1:], end + after], strict=True):
            first = max(min(round((low + high - size) / 2), latest), earliest)
            cells = np.arange(floor(max(low, start - 1)), ceil(min(high, end + 1)) + 1)
            peak = np.take(envelope, cells, mode="wrap").max(initial=0)
            segments.append(Segment(first, low, high, float(peak)))
        return segments

    @cached_property
    def _guards(self) -> tuple[float, float]:
        trial = self._gate_of(min(2 * _LEAST_CELLS - 1, self._count | 1))
        before, after = trial.guards
        return before * trial.samples, after * trial.samples

    def _gate_of(self, cells: int) -> Gate:
        design, count = self._design, self._count
        step, middle = count / cells, design.bands.mean()
        positions = np.arange(count) - (count - 1) / 2

        def spectrum(bands: np.ndarray) -> np.ndarray:
            inside = np.clip((cells / 2 - np.abs(bands)) * 1e6 + 0.5, 0, 1)
            return inside * np.interp(bands * step, positions, self._size) + 0j

        bands = np.arange(cells) - cells // 2
        weights = smoothed(np.abs(self.filter) ** 2, max(step, _SMOOTHED * count))
        offsets = positions[design.bands % design.shape.samples == 0] / step
        return Gate(
            cells,
            bands,
            spectrum,
            np.interp(bands * step, positions, weights) / weights.mean(),
            design.survey.is_low_pass,
            carrier=(middle + design.front_end.center * design.length) / step,
            offset=float(offsets[0]) if len(offsets) else None,
        )
