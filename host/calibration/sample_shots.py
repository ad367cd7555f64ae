"""Some of a recording's shots or periods, in memory, for `init` and `calibrate` to look at."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tauscope.host.files.selection import Selection, channel_choices, open_selected
from tauscope.host.files.signal import ALL, CHUNK_VALUES, Signal, describe, spans
from tauscope.host.sources.levels import Coding, Levels, coding_of, holds_integers, measure
from tauscope.host.sources.rails import rails_of
from tauscope.model.calibration.bursts import Span
from tauscope.model.calibration.period import find_period
from tauscope.model.calibration.shot_map import Cut, ShotMap
from tauscope.model.front_end.emulate import interpolate
from tauscope.model.notices import notice
from tauscope.model.setup.keys import MAX_PERIOD_SAMPLES
from tauscope.model.window.spectra import clipped_parts

_MOST_SHOTS = 256
_MOST_VALUES = 1 << 22
_LONGEST_SHOT = 1 << 19  # samples that are looked at, which is more than a window holds
_LEAST_SAMPLES = 24
_MOST_CHANNELS = 8  # more columns than a scope has inputs are shots
_FIRST_LOOK = 1 << 18  # samples in which a period is sought first
_DEFAULT_BITS, _MOST_BITS = 12, 18
_SLOW_RATE = 1e3


@dataclass(frozen=True, eq=False)
class Recording:
    """`bits` is the ADC's width, where the values are its codes."""

    signal: Signal
    rate: float
    coding: Coding
    rails: tuple[float, float] | None
    bits: int | None
    are_traces: bool

    def period(self) -> float | None:
        """In seconds. A longer stretch is read only while no period has shown well."""
        if self.are_traces:
            return None
        length, most = _FIRST_LOOK, min(self.signal.samples, 2 * MAX_PERIOD_SAMPLES)
        while True:
            period = find_period(self._scaled(min(length, most)), self.rate)
            if length >= most or (period and (16 * period < length or length > _FIRST_LOOK)):
                return period / self.rate if period else None
            length *= 8

    def shots(self, period: float | None, zero: float) -> "SampleShots":
        """Time 0 is at `zero` on the file's axis. Periods begin in their longest silence."""
        signal = self.signal
        if period is None or self.are_traces:
            rows = self._loud_part()
            start = signal.start - zero + rows.start / self.rate
            return self._sample(self._some_columns(rows).T, start, signal.channels)
        step = period * self.rate
        if not _LEAST_SAMPLES / 3 <= step <= min(signal.samples + 0.01, MAX_PERIOD_SAMPLES):
            raise signal.error(
                f"holds {signal.samples} samples, and a period of {period:g} s has {step:.6g}; "
                "check the period and the sample rate"
            )
        shift = _end_of_silence(self._folded(step, 0).layout)
        shots = self._folded(step, shift if signal.samples >= step + shift else 0)
        start = (shots.start + signal.start - zero) % period
        return replace(shots, start=start, total=int(signal.samples / step + 1e-6))

    def _scaled(self, length: int) -> np.ndarray:
        """The first column's first samples, in single precision and with no offset."""
        head = self._read(slice(0, min(length, _FIRST_LOOK)), slice(0, 1))[:, 0]
        offset = baseline(head)
        scale = np.abs(head - offset).max() or 1.0
        samples = np.empty(length, np.complex64 if self.signal.is_complex else np.float32)
        for rows in spans(0, length, _FIRST_LOOK):
            samples[rows] = (self._read(rows, slice(0, 1))[:, 0] - offset) / scale
        samples /= np.abs(samples).max() or 1
        return samples

    def _loud_part(self) -> slice:
        """Of a very long shot, the stretch from a little before its first loud burst."""
        if (length := self.signal.samples) <= _LONGEST_SHOT:
            return slice(0, length)
        sizes = np.abs(self._scaled(min(length, 4 * _MOST_VALUES) // 64 * 64))
        levels = (sizes**2).reshape(-1, 64).mean(axis=1)
        levels -= np.median(levels)
        first = 64 * int(np.argmax(levels >= levels.max() / 4)) - _LONGEST_SHOT // 4
        first = min(max(first, 0), length - _LONGEST_SHOT)
        return slice(first, first + _LONGEST_SHOT)

    def _some_columns(self, rows: slice) -> np.ndarray:
        """Evenly spread, and read in the file's own order: one by one, each column of a
        compressed file would unpack its neighbours again."""
        signal, length = self.signal, rows.stop - rows.start
        count = min(signal.channels, _MOST_SHOTS, _MOST_VALUES // length)
        chosen = np.linspace(0, signal.channels - 1, count).round().astype(int)
        values = np.empty((length, count), complex if signal.is_complex else float)
        width = CHUNK_VALUES // length if signal.is_stored_by_channel else signal.channels
        for columns in spans(0, signal.channels, width):
            if (here := (columns.start <= chosen) & (chosen < columns.stop)).any():
                for some in spans(
                    rows.start, rows.stop, CHUNK_VALUES // (columns.stop - columns.start)
                ):
                    piece = signal.read(some, columns)[:, chosen[here] - columns.start]
                    values[some.start - rows.start : some.stop - rows.start, here] = (
                        self.coding.decode(piece)
                    )
        return values

    def _folded(self, step: float, first: int) -> "SampleShots":
        length, total = round(step), int((self.signal.samples - first) / step + 1e-6)
        count = max(min(total, _MOST_SHOTS, _MOST_VALUES // length), 1)
        values = self._read(slice(first, first + int(count * step) + 2), ALL)[:, 0]
        values = np.pad(values, (0, 2), mode="edge")
        nearest = np.array([values[round(step * shot) :][:length] for shot in range(count)])
        shots = self._sample(nearest, first / self.rate, total)
        if abs(step - length) < 1e-6:
            return shots
        values = values - baseline(values)
        rows = []
        for position in step * np.arange(count):
            low = max(int(position) - 128, 0)
            rows.append(interpolate(values[low : low + length + 256], position - low, 1.0, length))
        return replace(shots, layout=ShotMap(np.array(rows), shots.layout.clipped))

    def _sample(self, values: np.ndarray, start: float, total: int) -> "SampleShots":
        clipped = np.array([clipped_parts(shot, self.rails) > 0 for shot in values])
        layout = ShotMap(values - baseline(values.T)[:, None], clipped)
        return SampleShots(layout, start, self.rate, total)

    def _read(self, rows: slice, columns: slice) -> np.ndarray:
        return self.coding.decode(self.signal.read(rows, columns))


@dataclass(frozen=True, eq=False)
class SampleShots:
    """Each begins `start` seconds after its time 0. The recording has `total` of them."""

    layout: ShotMap
    start: float
    rate: float
    total: int

    @property
    def length(self) -> int:
        return self.layout.shots.shape[1]

    def time(self, place: float) -> float:
        return self.start + place / self.rate

    def span(self, times: tuple[float, float], period: float | None = None) -> Span:
        """The samples between two times, or between the same times of another period."""
        first, last = np.subtract(times, self.start)
        if period:
            turns = np.floor((first + last) / 2 / period)
            first, last = first - turns * period, last - turns * period
        low, high = np.ceil(first * self.rate - 1e-3), np.floor(last * self.rate + 1e-3) + 1
        return int(np.clip(low, 0, self.length)), int(np.clip(high, 0, self.length))


def open_recording(
    path: str | Path, selection: Selection, bits: int | None = None, rate: float | None = None
) -> Recording:
    """`rate` stands in where the file states none."""
    signal = open_selected(path, selection)
    are_traces = selection.traces or bool(signal.notes.get("traces"))
    is_upright = signal.samples >= _LEAST_SAMPLES and (signal.sample_rate or rate)
    are_traces |= bool(signal.channels > _MOST_CHANNELS and is_upright)
    if signal.channels > 1 and not are_traces:
        raise signal.error(
            f"has {describe(signal)}; choose one with --channel {channel_choices(signal)}, or "
            "give --iq for I and Q, --traces for a shot in each column, or --transpose"
        )
    signal.refuse_gap()
    levels = measure(signal)
    if signal.samples < _LEAST_SAMPLES:
        turn = ", or --transpose if time runs along the rows" * (signal.channels > 1)
        raise signal.error(f"too short: {signal.samples} samples; give a longer one{turn}")
    if not (rate := signal.sample_rate or rate):
        raise signal.error("does not say its sample rate; give --sample-rate in Hz")
    if rate < _SLOW_RATE and signal.unit_advice:
        doubt = notice("low-rate", rate=rate, advice=signal.unit_advice)
        signal = replace(signal, notices=(*signal.notices, doubt))
    bits = bits or _bits_of(signal, levels)
    coding = coding_of(signal, levels, bits or _DEFAULT_BITS, selection.coding)
    rails = rails_of(signal, coding, coding.extremes(signal, levels), bits or _DEFAULT_BITS)
    return Recording(signal, rate, coding, rails, bits, are_traces)


def rails_in(signal: Signal, selection: Selection, bits: int) -> tuple[float, float] | None:
    """The decoded values at which a recording clips."""
    levels = measure(signal)
    coding = coding_of(signal, levels, bits, selection.coding)
    return rails_of(signal, coding, coding.extremes(signal, levels), bits)


def baseline(values: np.ndarray) -> np.ndarray:
    """Of each column."""
    middle = np.median(values.real, axis=0)
    return middle + 1j * np.median(values.imag, axis=0) if np.iscomplexobj(values) else middle


def _bits_of(signal: Signal, levels: Levels) -> int | None:
    """The narrowest common width that holds the codes."""
    if not (levels.is_whole and holds_integers(signal)):
        return None
    width = int(max(levels.high, -levels.low - 1)).bit_length() + (levels.low < 0)
    return max(width + width % 2, 8) if width <= _MOST_BITS else None


def _end_of_silence(layout: ShotMap) -> int:
    """A place a little before the bursts that follow the longest silence."""
    bursts, length = layout.bursts, len(layout.envelope)
    if not bursts:
        return 0
    top = max(burst.height for burst in bursts)
    if clipping := [each for each in bursts if layout.is_clipped(Cut(each.span))]:
        bursts = clipping  # the transmit pulse begins the period, wherever the echoes lie
    bursts = [each for each in bursts if each.height > 0.02 * top]
    ends = np.array([each.last for each in layout.bursts if each.height > 0.02 * top])
    gaps = [int(np.min((each.first - ends + each.width) % length)) - each.width for each in bursts]
    best = int(np.argmax(gaps))
    return (bursts[best].first - max(gaps[best], 0) // (8 if clipping else 2)) % length
