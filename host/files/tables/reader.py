"""Text tables: oscilloscope CSV, spreadsheets' exports, and plain columns of numbers.

The text is parsed once, in pieces, into a temporary binary file.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tauscope.host.files.scopes.over_range import with_rails
from tauscope.host.files.scopes.segments import in_segments, with_stamped_segments
from tauscope.host.files.scopes.vendors import Fact, Facts, with_facts
from tauscope.host.files.signal import ALL, ReadOptions, Signal
from tauscope.host.files.streams.binary import Grid, Storage
from tauscope.host.files.tables.axes import Axes, find_axes
from tauscope.host.files.tables.header import Column, columns_of, facts_in
from tauscope.host.files.tables.layout import TableLayout, find_layout
from tauscope.host.files.tables.parser import Parser, pieces
from tauscope.host.files.tables.start import may_be_sample
from tauscope.host.files.text import open_text
from tauscope.host.files.time_axis import Times, with_own_times, with_times
from tauscope.model.errors import InputError
from tauscope.model.notices import Notice, notice

TAKEN = "taken for samples"
IS_SWEEP = (
    "is a sweep over frequency; measure it with a setup that has [sweep], which `tauscope init` "
    "writes, or make a capture of it with `tauscope emulate`"
)
_IF_SAMPLE = " with any like it; if they are samples, write them as plain numbers"
_PROBED_ROWS = 4096


@dataclass(frozen=True)
class _Table:
    """`numbers` has every numeric column as it is written."""

    numbers: Signal
    layout: TableLayout
    parser: Parser
    columns: list[Column]
    facts: Facts

    def stamps(self, column: int, scale: float = 1.0) -> Times:
        values = self.numbers.pick([column])
        return lambda rows: values.read(rows, ALL)[:, 0].real * scale


def layout_of(path: Path, options: ReadOptions) -> TableLayout:
    with open_text(path) as file:
        return find_layout(path, next(pieces(path, file), "").split("\n"), options)


def is_sweep(columns: list[Column]) -> bool:
    named = [column for column in columns if not column.is_index]
    return (
        len(named) > 1 and any(c.is_frequency for c in named) and not any(c.is_time for c in named)
    )


def read_table(path: Path, options: ReadOptions) -> tuple[Signal, list[Column], Facts]:
    """Every numeric column as it is written, with what the header says."""
    table = _parsed(path, options, may_lack=True)
    if (cell := table.layout.left_out) and may_be_sample(cell):
        raise table.numbers.error(f"{cell[:40]!r} is not a number; write plain numbers")
    if table.parser.unfilled:
        raise InputError(table.parser.unfilled[0][1])
    last = table.numbers.read(slice(table.numbers.samples - 1, None), ALL)
    if (
        table.parser.ends_in_mid_line
        and np.isnan(last[:, -1]).any()
        and not np.isnan(last[:, 1:]).all()
    ):
        raise table.numbers.error("is truncated: its last row has a value missing; export it again")
    if table.parser.headers:
        raise table.numbers.error("holds several tables; save each in a file of its own")
    return table.numbers, table.columns, table.facts


def open_table(path: Path, options: ReadOptions) -> Signal:
    """The value columns in volts, timed by a time column or by the header."""
    table = _without_bare_header(_parsed(path, options))
    columns, layout = table.columns, table.layout
    if is_sweep(columns):
        raise table.numbers.error(IS_SWEEP)
    clock = None if layout.clock is None else layout.columns.index(layout.clock)
    axes = find_axes(columns, table.numbers.read(slice(0, _PROBED_ROWS), ALL), clock)
    if not (kept := axes.values):
        raise table.numbers.error("holds times but no values; export the channels too")
    if len(kept) == 2 and columns[kept[0]].says(r"^(q|im)\b|^imag|^quad"):
        kept.reverse()
    scales = np.array([columns[column].scale for column in kept])
    values = replace(table.numbers.pick(kept), names=tuple(columns[at].name for at in kept))
    values = with_rails(values) if table.parser.is_over_range else values
    signal = replace(values, read=lambda rows, wanted: values.read(rows, wanted) * scales[wanted])
    signal = _timed(signal, table, axes, options)
    signal = replace(signal, notices=(*signal.notices, *_doubts(signal, table, axes, options)))
    if "iq centre" in table.facts and signal.channels == 1 and not signal.is_complex:
        rate = signal.sample_rate and signal.sample_rate / 2
        return replace(signal.folded(2).paired(), sample_rate=rate, times=None)
    if table.parser.headers and not axes.times:
        return _across_headers(signal, table)
    stated = table.facts.get("segment")
    return with_stamped_segments(signal, round(stated.value) if stated else None)


def _parsed(path: Path, options: ReadOptions, may_lack: bool = False) -> _Table:
    layout, storage = layout_of(path, options), Storage.scratch(path)
    parser = Parser(path, layout, may_lack)
    with open_text(path) as file:
        for values in parser.rows(file):
            storage.file.write(values.tobytes())
    if parser.unfilled and not parser.count:
        raise InputError(parser.unfilled[0][1])
    dtype = np.dtype(complex if layout.is_complex else float)
    numbers = Grid(storage, 0, dtype, parser.count, len(layout.columns)).signal("csv")
    facts = facts_in(layout.header + layout.beside, layout)
    return _Table(numbers, layout, parser, columns_of(layout), facts)


def _without_bare_header(table: _Table) -> _Table:
    """Tektronix's `.dat` begins with bare numbers: the length, the step, the trigger's sample and
    the fraction of one beyond it, and on newer scopes the first sample's time."""
    numbers = table.numbers
    if numbers.channels > 1 or numbers.is_complex or numbers.samples < 16:
        return table
    count, step, trigger, fraction, start = numbers.read(slice(0, 5), ALL)[:, 0].tolist()
    length = numbers.samples - count
    looks_so = count >= 100 and count % 1 == trigger % 1 == 0 and abs(fraction) <= 1 and step < 0.1
    if not (0 < step < 1 and (length in (4, 5) or looks_so)):
        return table
    start = -(trigger + fraction) * step if length == 4 else start
    facts = {"count": Fact(count), "step": Fact(step, 5e-7, 1.0), "start": Fact(start)}
    return replace(table, numbers=numbers.skipping(4 if length == 4 else 5), facts=facts)


def _timed(signal: Signal, table: _Table, axes: Axes, options: ReadOptions) -> Signal:
    if not axes.times:
        signal = with_facts(signal, table.facts)
        return signal if axes.index is None else _counted(signal, table, axes.index)
    stated, clocks = table.facts["unit"].value if "unit" in table.facts else None, {}
    for at in dict.fromkeys(axes.times):
        column = table.columns[at]
        is_clock = table.layout.columns[at] == table.layout.clock
        if column.foreign_unit and not (is_clock or options.time_unit):
            raise signal.error(
                f"the time column is in {column.foreign_unit!r}; give s, ms, µs, ns or ps"
            )
        unit = 1.0 if is_clock else column.scale if column.unit else stated
        clocks[at] = with_times(replace(signal, time_unit=unit), table.stamps(at, unit or 1.0))
    return with_facts(with_own_times([clocks[at] for at in axes.times]), table.facts)


def _counted(signal: Signal, table: _Table, index: int) -> Signal:
    counted = with_times(signal, table.stamps(index))
    if counted.gap:
        gap = counted.gap.replace("time stamps", "sample numbers").replace(" s,", ",")
        return replace(signal, gap=gap.removesuffix(" s"))
    if signal.sample_rate:
        first = float(table.stamps(index)(slice(0, 1))[0])
        return replace(signal, start=signal.start + first / signal.sample_rate)
    if table.columns[index].labels:
        return signal
    return replace(signal, times=counted.times, time_unit=None)  # whole seconds, if nothing says


def _across_headers(signal: Signal, table: _Table) -> Signal:
    """Without time stamps, only the start in each repeat of the header can show that no sample
    is missing before it."""
    firsts, rate = [row for row in table.parser.headers if row < signal.samples], signal.sample_rate
    for row in firsts:
        start = facts_in(table.parser.headers[row], table.layout).get("start")
        doubt = 0.5 + row * signal.rate_error
        if not (start and rate and abs((start.value - signal.start) * rate - row) < doubt):
            if [*firsts, signal.samples] == list(range(firsts[0], signal.samples + 1, firsts[0])):
                return in_segments(signal, np.full(len(firsts) + 1, signal.start))
            return replace(signal, gap=f"the header comes again after sample {row}, as at a gap")
    return signal


def _doubts(signal: Signal, table: _Table, axes: Axes, options: ReadOptions) -> list[Notice]:
    """Of the rows that were passed over. Raises InputError where no warning would be seen."""
    parser, layout, path, doubts = table.parser, table.layout, signal.path, []
    is_stamped = axes.times[:1] == [0] or (axes.index == 0 and bool(signal.sample_rate))
    if parser.unfilled:
        lost_first = parser.unfilled[0][0] == 0 and signal.start > 0 and not options.may_guess
        if lost_first or not is_stamped:
            raise InputError(parser.unfilled[0][1])
        at_end = [fault for rows_before, fault in parser.unfilled if rows_before]
        if parser.ends_in_mid_line and len(at_end) == 1:
            raise InputError(at_end[0])
        if parser.lost_values > parser.count // 100 + 2:
            doubts.append(notice("ragged-rows", path=path, count=parser.lost_values))
    announced = table.facts.get("count")
    if announced and (count := signal.samples + len(parser.unfilled)) < announced.value:
        sign = f"it has {count} of the {announced.value:.0f} rows it announces"
        doubts.append(notice("truncated", path=path, sign=sign))
    if 0 < parser.blanks < parser.count - 1:
        doubts.append(notice("empty-rows", path=path, count=parser.blanks))
    line = layout.start.first
    lacks_time_0 = abs(signal.start * (signal.sample_rate or 0.0) - 1) < 0.1
    if (title := layout.start.odd_title) and (lacks_time_0 or not is_stamped):
        if not options.may_guess:
            raise InputError(
                f"{path}: {title[:40]!r}, above line {line + 1}, is a title or a spoilt first row; "
                "mend it, or begin a title with #"
            )
        doubts.append(
            notice("title-or-row", path=path, title=title[:40], line=line, below=line + 1)
        )
    if cell := layout.left_out:
        doubt = notice("cells-left-out", path=path, cell=cell[:40], fate=_IF_SAMPLE)
        if not may_be_sample(cell):
            doubt = notice(
                "cells-left-out", path=path, cell=cell[:40], fate=" as a label"
            ).as_note()
        elif not options.may_guess:
            raise InputError(doubt.text)
        doubts.append(doubt)
    if layout.start.odd_names:
        fate = "left out" if layout.first > line else TAKEN
        doubts.append(notice("names-or-row", path=path, fate=fate, line=line, below=line + 1))
    return doubts
