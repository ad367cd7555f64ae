"""A recording as a source for a window: single shots, traces, or period after period."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate
from math import ceil, floor, prod

import numpy as np

from tauscope.host.files.selection import Selection, channel_choices
from tauscope.host.files.signal import ALL, CHUNK_VALUES, Signal, describe, spans
from tauscope.host.files.streams.binary import RAW_TYPES
from tauscope.host.sources.capture import ARRAY_FORMATS
from tauscope.host.sources.levels import Coding, coding_of, measure
from tauscope.host.sources.rails import rails_of
from tauscope.host.sources.samples import checked_lengths
from tauscope.host.sources.source import Scan, Source, SourceBlock, Stored
from tauscope.model.core.response import Trace
from tauscope.model.core.sums import Sums, summed
from tauscope.model.designs import response_of
from tauscope.model.notices import Notice, notice
from tauscope.model.prefixes import quantity
from tauscope.model.setup import Setup
from tauscope.model.tracking.focusing import shots_kept
from tauscope.model.window.design import WindowDesign
from tauscope.model.window.spectra import Shots, clipped_parts, spectra_of

_RATE_TOLERANCE = 1e-6
_ON_SAMPLE = 1e-3  # samples: time stamps are rounded
_AROUND_TRACE = 0.15  # of the window, shown on either side of it


@dataclass(frozen=True, eq=False)
class ShotFile:
    """Time 0 of shot n lies `origin` + n `step` samples into the file's one column, or with no
    `step`, `origin` samples into column n. Samples at the `rails` are clipped."""

    signal: Signal
    coding: Coding
    origin: float
    step: float | None
    count: int
    peak: float
    rails: tuple[float, float] | None
    truth: np.ndarray | None
    notices: list[Notice]

    def cut(self, shots: slice, first: int, length: int) -> tuple[np.ndarray, np.ndarray]:
        """So many samples of each shot, from the one nearest `first` samples after its time 0,
        and how much later than that each begins."""
        numbers = np.arange(shots.start, shots.stop)
        exact = self.origin + first + numbers * (self.step or 0)
        starts = np.rint(exact).astype(int)
        if self.step is None:
            return self._padded(int(starts[0]), length, shots).T, starts - exact
        if self.step < 4 * length:  # one read serves them all
            values = self._continued(int(starts[0]), int(starts[-1] - starts[0]) + length)
            return values[(starts - starts[0])[:, None] + np.arange(length)], starts - exact
        return np.array([self._continued(start, length) for start in starts]), starts - exact

    @cached_property
    def scan(self) -> Scan:
        """The file's, or else a line of its columns."""
        shape = self.signal.scan if prod(self.signal.scan) == self.count > 1 else (self.count,)
        steps = self.signal.scan_steps
        return Scan(shape, steps if len(steps) == len(shape) else ())

    def place(self, shot: int) -> list[int]:
        indices = []
        for length in reversed(self.scan.shape):
            shot, index = divmod(shot, length)
            indices.append(index)
        return indices[::-1]

    def shots(self, design: WindowDesign, first: int, last: int) -> Iterator[Shots]:
        samples = design.shape.samples
        for some in spans(first, last, CHUNK_VALUES // samples):
            gates, late = self.cut(some, design.first_sample, samples)
            yield Shots(
                gates,
                late,
                clipped_parts(gates[:, design.heard], self.rails).sum(axis=1, dtype=int),
            )

    def trace(self, design: WindowDesign, first: int, last: int) -> Trace:
        """The mean of these shots, from time 0 if that is near the window."""
        rate, survey = design.setup.sample_rate, design.survey
        start, end = np.add(design.setup.window, (survey.start, survey.end))
        around = _AROUND_TRACE * (end - start)
        low = floor((min(start, 0 if start < end - start else start) - around) * rate)
        high = ceil((end + around) * rate)
        if self.step is None:
            low = max(low, ceil(-self.origin))
            high = min(high, floor(self.signal.samples - self.origin))
        total, clipped, late = np.zeros(high - low), np.zeros(high - low, bool), 0.0
        for some in spans(first, last, CHUNK_VALUES // (high - low)):
            values, lags = self.cut(some, low, high - low)
            total, late = total + values.sum(axis=0), late + lags.sum()
            clipped |= clipped_parts(values, self.rails).any(axis=0)
        shots = last - first
        return Trace((low + late / shots) / rate, rate, total / shots, clipped)

    def _continued(self, first: int, length: int) -> np.ndarray:
        """Beyond its ends, a recording of a period or more goes on as its end periods do."""
        samples, period = self.signal.samples, round(self.step or 0)
        if period != self.step or period > samples:
            return self._padded(first, length, ALL)[:, 0]
        rows = np.arange(first, first + length)
        rows = np.where(rows < 0, rows % period, rows)
        rows = np.where(rows >= samples, samples - period + (rows - samples) % period, rows)
        runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)
        return np.concatenate([self._padded(run[0], len(run), ALL)[:, 0] for run in runs])

    def _padded(self, first: int, length: int, columns: slice) -> np.ndarray:
        """Beyond its ends, a shot stays at its baseline."""
        low, high = max(first, 0), min(first + length, self.signal.samples)
        values = self.coding.decode(self.signal.read(slice(low, high), columns))
        if high - low == length:
            return values
        baseline = np.median(values.view(float), axis=0).view(values.dtype)
        padded = np.tile(baseline, (length, 1))
        padded[low - first : high - first] = values
        return padded


def shot_source(design: WindowDesign, file: ShotFile, block: int | None) -> Source:
    lengths = checked_lengths(file.count, block)

    def sums(first: int, last: int, lengths: list[int]) -> Iterator[Sums]:
        spectra = (spectra_of(design, each) for each in file.shots(design, first, last))
        keeps_covariance = response_of(design).keeps_covariance
        return summed(spectra, lengths, keeps_covariance, partial(shots_kept, design))

    def blocks() -> Iterator[SourceBlock]:
        for each, last in zip(sums(0, file.count, lengths), accumulate(lengths), strict=False):
            trace = partial(file.trace, design, last - each.periods, last)
            keys = {"place": file.place(last - 1)} if each.periods == 1 and not file.step else {}
            yield SourceBlock(each, file.notices, keys, trace=trace)

    def block_at(first: int, length: int) -> Sums:
        return next(sums(first, first + length, [length]))

    # Separate shots share no clock, so what moves between them is no drift.
    if not file.step:
        return Source(design, blocks(), file.truth, has_clock=False, scan=file.scan)
    return Source(design, blocks(), file.truth, stored=Stored(file.count, block_at))


def open_shots(signal: Signal, design: WindowDesign, selection: Selection) -> ShotFile:
    """Time 0 is `selection.start` on the file's own axis, or that axis's 0."""
    setup = design.setup
    are_traces = selection.traces or bool(signal.notes.get("traces"))
    signal = _arranged(signal, setup, are_traces)
    rate = _checked_rate(signal, setup)
    levels = measure(signal)
    coding = coding_of(signal, levels, setup.sampler.bits, selection.coding)
    extremes = coding.extremes(signal, levels)
    origin = ((selection.start or 0.0) - signal.start) * rate
    origin = round(origin) if abs(origin - round(origin)) < _ON_SAMPLE else origin
    notices = signal.all_notices

    # The samples that the window's echoes fill, after time 0.
    low, high = design.first_sample + design.heard.start, design.first_sample + design.heard.stop
    step = setup.period_samples if setup.is_periodic and not are_traces else None
    count = signal.channels
    if step:
        slack = 0.5 + design.resolution * rate
        first = ceil((-slack - origin - low) / step)
        first = first if selection.start is None else max(first, 0)
        count = floor((signal.samples + slack - origin - high) / step) - first + 1
        if count < 1:  # no period has all of its window; take the one that has most
            first, count = round((signal.samples / 2 - origin - (low + high) / 2) / step), 1
        origin += first * step
    is_continued = step and step == round(step) <= signal.samples
    if count == 1 or not step:
        covered = -origin / rate, (signal.samples - origin) / rate
        notices += [] if is_continued else _coverage(signal, design, *covered)
    is_noted = signal.notes.get("period") == setup.period and selection.start is None
    truth = np.array(signal.notes["delays"]) if is_noted and "delays" in signal.notes else None
    rails = rails_of(signal, coding, extremes, setup.sampler.bits)
    peak = max(map(abs, extremes))
    return ShotFile(
        signal if step else signal.in_slabs(),
        coding,
        origin,
        step,
        count,
        peak,
        rails,
        truth,
        notices,
    )


def _arranged(signal: Signal, setup: Setup, are_traces: bool) -> Signal:
    """One column, or one for each trace."""
    is_complex, is_array = setup.sampler.is_complex, signal.format in ARRAY_FORMATS
    if not signal.samples:
        raise signal.error("is empty: it holds no samples; record or export it again")
    if signal.is_complex and not is_complex:
        raise signal.error(
            'holds complex samples and the setup has real ones; set `samples = "complex"`'
        )
    if is_complex and not signal.is_complex:
        if signal.channels != 2 or are_traces or signal.format in ("sigmf", *RAW_TYPES):
            raise signal.error(
                f"has {describe(signal)}, and the setup has complex samples; give --iq if pairs "
                'of channels are I and Q, or set `samples = "real"`'
            )
        signal = signal.paired()
    if are_traces or signal.channels == 1:
        return signal
    is_untimed = is_array and not signal.times and not signal.sample_rate
    if is_untimed and setup.is_periodic and signal.channels == setup.period_samples:
        return signal.flattened()  # a period in each row
    turn = ", with --transpose if time runs along the rows" * (signal.channels > signal.samples)
    raise signal.error(
        f"has {describe(signal)}; give --traces if each column is one shot{turn}, or choose one "
        f"with --channel {channel_choices(signal)}"
    )


def _checked_rate(signal: Signal, setup: Setup) -> float:
    signal.refuse_gap()
    rate, own = setup.sample_rate, signal.sample_rate
    if own and abs(own / rate - 1) > signal.rate_error + _RATE_TOLERANCE:
        raise signal.error(
            f"its sample rate is {own:.9g} Hz and the setup's is {rate:.9g} Hz; set "
            f"`rate = {own:.9g}` in [sampler], or give --sample-rate {rate:.9g} if the file's "
            f"is wrong{signal.unit_advice}"
        )
    return rate


def _coverage(signal: Signal, design: WindowDesign, first: float, last: float) -> list[Notice]:
    """A shot runs from `first` to `last` seconds after its time 0."""
    (start, end), survey = design.setup.window, design.survey
    both = (
        f"a shot runs from {quantity(first, 's', 4)} to {quantity(last, 's', 4)}, and the window "
        f"from {quantity(start, 's', 4)} to {quantity(end, 's', 4)}"
    )
    heard = np.array([design.heard.start, design.heard.stop])
    low, high = design.start + heard / design.setup.sample_rate
    if min(high, last) - max(low, first) < survey.end - survey.start:
        turn = ", or --transpose" * (signal.channels > signal.samples)
        raise signal.error(
            f"{both}; move `timing.window`, or say where time 0 is with --start{turn}"
            f"{signal.unit_advice}"
        )
    if first > low + design.resolution or last < high - design.resolution:
        return [notice("short-shot", spans=both)]
    return []
