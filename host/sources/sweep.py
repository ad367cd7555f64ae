"""A sweep, or many packets' channel estimates, as a source."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import numpy as np

from tauscope.host.files.formats import format_of, sweep_in
from tauscope.host.files.selection import Selection
from tauscope.host.files.signal import CHUNK_VALUES, spans
from tauscope.host.files.sweeps.sweep import Sweep
from tauscope.host.files.tables.reader import read_table
from tauscope.host.sources.samples import checked_lengths
from tauscope.host.sources.source import Scan, Source, SourceBlock
from tauscope.host.units import distance
from tauscope.model.checks.setup import SOUND_SPEEDS
from tauscope.model.designs import response_of
from tauscope.model.errors import InputError
from tauscope.model.notices import Notice, notice
from tauscope.model.prefixes import quantity
from tauscope.model.setup import Setup
from tauscope.model.sweep import packets
from tauscope.model.sweep.design import (
    LEAST_POINTS,
    SweepDesign,
    design_sweep,
    is_low_pass,
    points_of,
)
from tauscope.model.sweep.points import Points

MAX_POINTS = 100_001
_FOR_SAMPLES = ("where", "iq", "sample_rate", "time_unit", "coding", "start")
_MOST_RETURNED = 1.2  # a poor calibration gives a little over 1
_LOWEST_RADIO = 1e5  # Hz


def open_sweep(path: Path, setup: Setup, selection: Selection) -> Sweep:
    """The setup's `variable` stands in for the flag."""
    variable = selection.variable or (setup.sweep.variable if setup.sweep else None)
    if sweep := sweep_in(path, replace(selection, variable=variable)):
        return sweep
    if format_of(path, selection.format) == "csv":
        # A spoilt row or column hides the header, and is then the cause.
        names = ", ".join(column.name or "unnamed" for column in read_table(path, selection)[1][:4])
        raise InputError(
            f"{path}: is no sweep: its columns are {names}, and none is a frequency; name them in "
            "the row just above the numbers, or give --format sweep"
        )
    raise InputError(
        f"{path}: is no sweep, and the setup has [sweep]; give Touchstone, a table whose header "
        "names the frequency, or an array file with a vector `frequency` and complex values"
    )


def sweep_source(
    sweep: Sweep, setup: Setup, selection: Selection, block: int | None, relative: bool = False
) -> Source:
    """With `relative`, each packet's own timing is taken out."""
    for flag in _FOR_SAMPLES:
        if getattr(selection, flag) not in (None, False) or (flag, selection.start) == ("start", 0):
            raise InputError(f"{sweep.path}: is a sweep; leave --{flag.replace('_', '-')} out")
    assert setup.sweep
    sweep = sweep.chosen(selection.variable or setup.sweep.variable, selection)
    if setup.background and setup.background.file:
        sweep = _less_background(sweep, setup.background.file, setup, selection)
    frequencies, values, is_kept = _measured(sweep, setup.sweep.band)
    points = points_of(frequencies, False, setup.timing.window)
    for row in np.flatnonzero(np.isnan(values).any(axis=1)):
        values[row] = packets.filled(points, values[row])
    sample = packets.sample_of(values)
    may_move = relative and not (setup.timing.window or sweep.reflected_ohms)
    # A line's loss is told from its true delays, so its sweeps move only if they must.
    in_time = relative and (not sweep.reflected_ohms or bool(_timing(points, sample)))
    alignment = packets.needed_alignment(points, sample, in_time, may_move)
    typical = (alignment.aligned(sample) if alignment else sample).mean(axis=0)
    design = design_sweep(
        setup, frequencies, typical, sweep.reflected_ohms, has_phase=not alignment
    )
    means = sweep.parameters[:, is_kept].mean(axis=1)
    if (
        is_above := (sweep.frequencies > frequencies[-1]) & np.isfinite(means) & (means != 0)
    ).any():
        design = replace(design, above=(sweep.frequencies[is_above], means[is_above]))
    notices = [*sweep.notices, *_notices(sweep, design, int(np.count_nonzero(~is_kept)))]
    lengths, shape = checked_lengths(len(values), block), sweep.packets or (1,)
    numbers = np.flatnonzero(is_kept)

    def blocks() -> Iterator[SourceBlock]:
        response, pieces = response_of(design), spans(0, len(values), CHUNK_VALUES // len(typical))
        chunks = (alignment.aligned(values[some]) if alignment else values[some] for some in pieces)
        sums = response.summed(response.spectra(chunks, rounded=False), lengths)
        for each, last in zip(sums, accumulate(lengths), strict=False):
            place = [int(index) for index in np.unravel_index(numbers[last - 1], shape)]
            keys = {"place": place} if each.periods == 1 < len(is_kept) else {}
            doubts = [] if relative else _timing(points, values[last - each.periods : last])
            yield SourceBlock(each, notices + doubts, keys)

    return Source(design, blocks(), has_clock=False, scan=Scan(shape) if len(is_kept) > 1 else None)


def _less_background(sweep: Sweep, path: Path, setup: Setup, selection: Selection) -> Sweep:
    assert setup.sweep
    try:
        empty = open_sweep(path, setup, selection)
        empty = empty.chosen(selection.variable or setup.sweep.variable, selection)
    except InputError as error:
        raise InputError(f"background.file: {error}") from None
    ours, theirs = sweep.frequencies, empty.frequencies
    if ours.shape != theirs.shape or not np.allclose(ours, theirs, 1e-9, 0):
        raise InputError(
            f"background.file: {path} has other frequencies than {sweep.path}; sweep both alike"
        )
    return replace(sweep, parameters=sweep.parameters - empty.parameters.mean(1, keepdims=True))


def _measured(sweep: Sweep, band: list[float] | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The frequencies that most packets have, the packets that have most of those, as rows, and
    which those are. Radios write 0 for a band that they do not use."""
    frequencies, values = sweep.frequencies, sweep.parameters.T
    low, high = band or (-np.inf, np.inf)
    is_known = np.isfinite(values) & (values != 0)
    is_kept = is_known.any(axis=1)
    is_used = 2 * is_known.sum(axis=0) > is_kept.sum()
    is_used &= (frequencies >= low - 1e-9 * abs(low)) & (frequencies <= high + 1e-9 * abs(high))
    if not LEAST_POINTS <= (count := np.count_nonzero(is_used)) <= MAX_POINTS:
        ends = " to ".join(quantity(each, "Hz", 4) for each in frequencies[[0, -1]])
        raise InputError(
            f"{sweep.path}: {sweep.names[0]} runs from {ends} and has {count} values other than 0 "
            f"and NaN{' within `sweep.band`' * bool(band)}; a sweep needs {LEAST_POINTS} to "
            f"{MAX_POINTS}, so check --variable and the band"
        )
    is_kept = 2 * is_known[:, is_used].sum(axis=1) > count
    values = np.where(is_known | (values == 0), values, np.nan)[np.ix_(is_kept, is_used)]
    if not 1e-100 < np.nanmax(np.abs(values), initial=0) < 1e100:
        raise InputError(f"{sweep.path}: its values must have a peak from 1e-100 to 1e100")
    if not np.nan_to_num(values.imag).any():
        raise InputError(
            f"{sweep.path}: {sweep.names[0]} has no phase, and delays need it; save real and "
            "imaginary parts, or magnitude and phase"
        )
    return frequencies[is_used], values, is_kept


def _notices(sweep: Sweep, design: SweepDesign, lost: int) -> list[Notice]:
    setup, points = design.setup, design.line.points
    start = 0.0 if -2 * points.cell < points.origin < 0 else points.origin
    ends = setup.timing.window if design.has_window else (start, start + points.length)
    assert ends

    def between(unit: str, scaled: Callable[[float], float]) -> str:
        first, last = (0.0 if -2 * points.cell < end < 0 else scaled(end) for end in ends)
        return f"{quantity(first, unit, 4)} to {quantity(last, unit, 4)}"

    reach = between("s", float)
    reach += f" ({between('m', lambda end: distance(setup, end))})" if setup.speed else ""
    repeat = quantity(points.length, "s", 4)
    found = [notice("sweep-range", name=sweep.names[0], reach=reach, repeat=repeat)]
    if design.ohms and not is_low_pass(points.frequencies):
        found.append(notice("no-step", low=quantity(points.frequencies[0], "Hz", 4)))
    if design.ohms and (size := float(np.median(np.abs(design.sketch.values)))) > _MOST_RETURNED:
        found.append(notice("not-a-reflection", name=sweep.names[0], size=size))
    top, is_sound = np.abs(points.frequencies).max(), 0 < (setup.speed or 0) <= SOUND_SPEEDS[1]
    if top < _LOWEST_RADIO and not (sweep.has_unit or is_sound):
        found.append(notice("frequency-unit", path=sweep.path, top=top))
    return found + [notice("packets-lost", path=sweep.path, count=lost)] * bool(lost)


def _timing(points: Points, block: np.ndarray) -> list[Notice]:
    if len(block) < 2 or not (spread := packets.timing_spread(points, packets.sample_of(block))):
        return []
    return [notice("packets-shift", spread=spread)]
