"""Where the numbers are in a text table, and how they are written."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

from tauscope.host.files.signal import ReadOptions
from tauscope.host.files.streams.clock import Instant, instant
from tauscope.host.files.tables.cells import (
    COMPLEX,
    GROUPED,
    REAL,
    complex_number,
    is_comment,
    is_number,
    numeric_columns,
    real_number,
    split,
)
from tauscope.host.files.tables.start import Start, find_start
from tauscope.host.files.text import plain
from tauscope.model.errors import InputError

_COMMA_DECIMAL = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")
_NO_VALUES = re.compile(r"\s*[+-]?[\d.]+([eE][+-]?\d+)?\s*[,;\t][,;\s]*")
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ '\u2019]\d{3})+([.,]\d*)?")
_UNBROKEN = re.compile(r"(?<![\d.])[1-9]\d{0,2}(?:[\u00a0\u202f]\d{3})+(?!\d)")
_WRAPPED_NUMBER = re.compile(r"[^\w.]*[+-]?\d*[.,]\d+([eE][+-]?\d+)?[^\d.:/-]*|[^\w\s#]+\d+\W*")
_LONG_HEADER = 64
_HEAD_ROWS = 1000
_VOTING_ROWS = 40


@dataclass(frozen=True)
class TableLayout:
    """The numbers stand in `columns` from line `first` on, counted from 0.

    `delimiter` is None for blanks. `header` holds the cells of the rows above the numbers, and
    `beside` those to their left, where Tektronix puts its header. `clock` is a column of times of
    day, which count from `epoch`. If the first lines hold faults, `likely_header` lines take in all
    of them. `left_out` is a cell of the samples' rows that is in none of the `columns`.
    """

    delimiter: str | None
    decimal: str
    columns: tuple[int, ...]
    first: int
    header: list[list[str]]
    beside: list[list[str]]
    is_complex: bool
    clock: int | None
    epoch: Instant | None
    start: Start
    likely_header: int
    left_out: str | None

    def number(self, cell: str) -> complex | None:
        return (complex_number if self.is_complex else real_number)(cell, self.decimal)

    def seconds(self, cell: str) -> float | None:
        stamp = instant(cell.strip(' "'))
        return stamp.since(self.epoch) if stamp and self.epoch else None


def find_layout(path: Path, lines: list[str], options: ReadOptions) -> TableLayout:
    """`lines` are the first of the file."""
    decimal = {"point": ".", "comma": ",", None: None}[options.decimal]
    head = _telling_lines(lines[options.header or 0 :])
    body = [line for line in head if re.search(r"\d", line)][-_VOTING_ROWS:]
    delimiter = max((";", "\t", "|", None, ","), key=lambda mark: _fitness(body, mark))
    if delimiter is None and _commas_part_columns(path, lines[:_HEAD_ROWS], body, decimal):
        delimiter = ","
    _refuse_spaced_thousands(path, body, delimiter)
    rows = [split(line, delimiter) for line in body]
    columns, rows = _usual_columns(path, rows)
    if options.header is None:
        has_labels = any(row[0] for row in rows[-3:])
        start = find_start(path, lines, delimiter, columns, has_labels)
    else:
        start = Start(options.header)
    first = start.first + (start.odd_names == "likely" and options.may_guess)
    header = [split(re.sub(r"^\s*([#%!/]+|; )", "", line), delimiter) for line in lines[:first]]
    below = [split(line, delimiter) for line in _telling_lines(lines[first:])]
    cells = [cell for row in below for cell in row[columns[0] :] if is_number(cell)]
    parts = [part for cell in cells for part in _parts(cell)]
    clock, epoch = _clock(below, columns)
    if clock is not None:  # the first row is time 0, even if it has no value
        epoch = instant([*split(lines[first], delimiter), *[""] * (clock + 1)][clock]) or epoch
    return TableLayout(
        delimiter,
        decimal or _decimal(path, parts, delimiter),
        columns if clock is None else tuple(sorted((*columns, clock))),
        first,
        [row for row in header if row],
        [row[: columns[0]] for row in below[:32] if columns[0] and clock is None],
        not all(map(REAL.fullmatch, cells)),
        clock,
        epoch,
        start,
        _likely_header(lines, delimiter, columns),
        _left_out(path, rows, columns, is_one_row=len(below) == 1),
    )


def _likely_header(lines: list[str], delimiter: str | None, columns: tuple[int, ...]) -> int:
    """0 if rows go on failing, or if there are too few after the last that does."""
    rows = [(at, line) for at, line in enumerate(lines[: 2 * _LONG_HEADER], 1) if line.strip()]
    unfit = [at for at, line in rows if numeric_columns(split(line, delimiter)) != columns]
    last = max((at for at in unfit if at <= _LONG_HEADER and at < rows[-1][0]), default=0)
    return last if sum(at > last for at, _ in rows) > 2 * last else 0


def _left_out(
    path: Path, rows: list[list[str]], columns: tuple[int, ...], is_one_row: bool
) -> str | None:
    """In many rows, a label or a date is no sample. In one row, any cell may be."""
    others = [(at, cell) for at, cell in enumerate(rows[-1]) if at not in columns]
    if is_one_row and len(columns) > 2:
        for at, cell in others:
            if columns[0] < at < columns[-1]:
                raise InputError(
                    f"{path}: cell {at + 1} of its one row, {cell[:40]!r}, is not a number; mend it"
                )
        return next((cell for _, cell in others if cell), None)
    for at, cell in others:
        varies = len({row[at] for row in rows if at < len(row)}) > len(rows) / 2
        if varies and _WRAPPED_NUMBER.fullmatch(cell):
            return cell
    return None


def _telling_lines(lines: list[str]) -> list[str]:
    """The first lines but comments, and but rows with a time and no value if others have one."""
    lines = list(islice((line for line in lines if not is_comment(line)), 32 * _HEAD_ROWS))
    if not any(map(_NO_VALUES.fullmatch, lines[:_HEAD_ROWS])):
        return lines[:_HEAD_ROWS]
    full = [line for line in lines if not _NO_VALUES.fullmatch(line)][:_HEAD_ROWS]
    are_samples = sum(bool(re.match(r"\s*[+-]?[\d.]+([eE][+-]?\d+)?\s*[,;\t]", x)) for x in full)
    return full if are_samples >= 8 else lines[:_HEAD_ROWS]


def _refuse_spaced_thousands(path: Path, lines: list[str], delimiter: str | None) -> None:
    """Such a column would pass for one of labels, or for two of numbers."""
    found = []
    for line in lines:
        # Those blanks may have been taken for the delimiter.
        cells = split(line, delimiter or (";" if ";" in line else None))
        found += [*filter(_SPACED.fullmatch, cells), *_UNBROKEN.findall(line)][:1]
    if 4 * len(found) > len(lines):
        raise InputError(
            f"{path}: {plain(found[0])!r} has a mark between its thousands; save plain numbers"
        )


def _usual_columns(path: Path, rows: list[list[str]]) -> tuple[tuple[int, ...], list[list[str]]]:
    """The columns that hold numbers in most rows, and those rows."""
    rows = [row for row in rows[len(rows) // 3 :] if numeric_columns(row)]
    if not rows:
        raise InputError(
            f"{path}: found no columns of numbers; give rows of plain numbers with any units in "
            "the header, or name the file's type with --format"
        )
    clean = [row for row in rows if all(is_number(cell) or not cell for cell in row)]
    voters = clean if rows[-1] in clean else rows  # a long header must not outvote a short table
    columns = Counter(map(numeric_columns, voters)).most_common(1)[0][0]
    return columns, [row for row in voters if numeric_columns(row) == columns]


def _parts(cell: str) -> list[str]:
    found = COMPLEX.fullmatch(cell)
    return [part for part in found.groups() if part] if found else [cell]


def _clock(rows: list[list[str]], columns: tuple[int, ...]) -> tuple[int | None, Instant | None]:
    """A column of times of day that are fine enough to tell most rows apart, and its first."""
    rows = [row for row in rows if set(columns) <= set(numeric_columns(row))][:_VOTING_ROWS]
    for column, cells in enumerate(zip(*rows, strict=False)):
        stamps = [stamp for cell in cells if (stamp := instant(cell))]
        if len(stamps) == len(rows) > 1 and 2 * sum(a != b for a, b in pairwise(stamps)) > len(
            rows
        ):
            return column, stamps[0]
    return None, None


def _fitness(lines: list[str], delimiter: str | None) -> int:
    """Rows that end in a number. Among equals the first delimiter wins, so commas come last."""
    rows = [split(line, delimiter) for line in lines]
    usable = [row for row in rows if numeric_columns(row)]
    clean = sum(all(is_number(cell) or not cell for cell in row) for row in usable)
    present = delimiter is None or 2 * sum(delimiter in line for line in lines) > len(lines)
    return (len(usable) + clean) * present


def _commas_part_columns(
    path: Path, lines: list[str], body: list[str], decimal: str | None
) -> bool:
    """`1,5` is two columns, or one with a decimal comma."""
    rows = [cells for line in body if numeric_columns(cells := split(line, None))]
    texts = [cells[0] for cells in rows if "," in cells[0]]
    if any(cell.endswith(",") for cells in rows for cell in cells[:-1]):
        return True
    if not texts or 2 * sum(len(cells) > 1 for cells in rows) > len(rows) or '"' in body[-1]:
        return False
    if decimal or not all(map(_COMMA_DECIMAL.fullmatch, texts)):
        return decimal != ","
    if 2 * len(texts) < len(rows) or any(re.search(r",0\d|^-0,", text) for text in texts):
        return False
    names = [line for line in lines if re.search(r"[^\W\deE_]", line)]
    if names:
        return len(split(names[-1], ",")) > 1
    counts = [int(text.split(",")[0]) for text in texts]
    if counts == list(range(counts[0], counts[0] + len(counts))):
        return True
    raise InputError(
        f"{path}: {texts[0]!r} is two columns, or one number with a decimal comma; "
        "add a header row, or say which with --decimal point or --decimal comma"
    )


def _decimal(path: Path, cells: list[str], delimiter: str | None) -> str:
    """A mark is the decimal one as soon as one number cannot be read with it between thousands."""
    marked = {mark: [cell for cell in cells if mark in cell] for mark in ".,"}
    for cell in marked["."]:
        if "," in cell:
            return max(".,", key=cell.rfind)
    for mark, grouped in GROUPED.items():
        if not all(map(grouped.fullmatch, marked[mark])):
            return mark
    # Only whole numbers of 1000 and more, beside smaller ones, look like this when grouped.
    doubtful = marked[","] or (marked["."] if delimiter == ";" else [])
    if doubtful:
        raise InputError(
            f"{path}: {doubtful[0]!r} has a decimal mark or a thousands separator; save plain "
            "numbers, or say which mark is the decimal one with --decimal point or --decimal comma"
        )
    return "."
