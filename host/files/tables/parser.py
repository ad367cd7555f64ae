"""The rows of a text table as numbers: by NumPy where they are all alike, else one by one."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from tauscope.host.files.scopes.over_range import OVER_RANGE, with_marks_as_numbers
from tauscope.host.files.tables.cells import is_comment, is_number, split
from tauscope.host.files.tables.layout import TableLayout
from tauscope.model.errors import InputError

_PIECE_CHARACTERS = 1 << 20
_MAX_LINE_CHARACTERS = 1 << 24
_REPLY = re.compile(r"(?i):?(?:\w+:)*(?:curve?|data)\?? +(?=#\d|[-+]?[\d.]+\S*,)")
_BRACKETS = re.compile(
    r"(?m)^[ \t]*(?:[\[{][ \t]*)+(?=[-+]?\.?\d[\d.eE+-]*(?:[ \t]*[,;]|[ \t]+[-+]?\.?\d|$))"
    r"|((?<![^\s,;])[-+]?\.?\d[\d.eE+-]*)(?:[ \t]*[\]}])+[,;]?[ \t]*$"
)
_BATCH_LINES = 256  # an odd row slows down only so many


def pieces(path: Path, file: TextIO) -> Iterator[str]:
    """Whole lines, about a million characters at a time."""
    while text := file.read(_PIECE_CHARACTERS):
        rest = file.readline(_MAX_LINE_CHARACTERS)
        if len(rest) == _MAX_LINE_CHARACTERS:
            raise InputError(f"{path}: a line is too long for a table; put one sample on a line")
        yield _unwrapped(with_marks_as_numbers(text + rest))


def _unwrapped(text: str) -> str:
    """Without what an instrument's reply or a printed list has around its numbers."""
    if reply := _REPLY.match(text):
        text = text[reply.end() :]
    if block := re.match(r"#([1-9])\d", text):
        digits = text[2 : 2 + int(block[1])]
        is_block = digits.isdecimal() and re.match(
            r"[-+ ]?[\d.]+\S*,", text[2 + len(digits) :][:40]
        )
        text = text[2 + len(digits) :] if is_block else text
    return _BRACKETS.sub(r"\1", text) if any(mark in text for mark in "[]{}") else text


class Parser:
    """What `rows` passed over is left in the attributes, for the caller to judge."""

    def __init__(self, path: Path, layout: TableLayout, may_lack: bool = False) -> None:
        """With `may_lack`, an empty cell after a row's first is NaN, as pandas writes that."""
        self._path, self._layout, self._may_lack = path, layout, may_lack
        self._keys = {row[0] for row in layout.header if row[0] and not is_number(row[0])}
        self._dtype = complex if layout.is_complex else float
        self._stray: str | None = None  # the fault of a footer, if numbers follow it
        self._trailing = 0
        self.count = 0
        self.blanks = 0  # empty rows among those of a single column
        self.unfilled: list[tuple[int, str]] = []  # at the ends: rows before it, and its fault
        self.lost_values = 0  # such rows that had a value in another channel
        self.headers: dict[int, list[list[str]]] = {}  # repeats of the header, by rows before
        self.is_over_range = False
        self.ends_in_mid_line = False

    def rows(self, file: TextIO) -> Iterator[np.ndarray]:
        number = 0
        for text in pieces(self._path, file):
            self.ends_in_mid_line = not text.endswith("\n")
            text = text.removesuffix("\n")
            if (skipped := self._layout.first - number) > 0:
                *above, text = text.split("\n", skipped)
                number += len(above)
                if len(above) < skipped:
                    number += 1
                    continue
            lines = text.split("\n")
            for values in self._parsed(text, lines, number):
                self.is_over_range |= bool(np.any(np.abs(values) == OVER_RANGE))
                yield values
            number += len(lines)

    def _parsed(self, text: str, lines: list[str], before: int) -> Iterator[np.ndarray]:
        if (values := self._quickly(text, lines)) is not None:
            self.count += len(values)
            self.blanks, self._trailing = self.blanks + self._trailing, 0
            yield values
        elif len(lines) <= _BATCH_LINES:
            yield self._slowly(lines, before)
        else:
            for first in range(0, len(lines), _BATCH_LINES):
                batch = lines[first : first + _BATCH_LINES]
                yield from self._parsed("\n".join(batch), batch, before + first)

    def _quickly(self, text: str, lines: list[str]) -> np.ndarray | None:
        layout, mark = self._layout, self._layout.delimiter
        cells = split(lines[0], mark)
        if self._stray or not cells or is_comment(lines[0]) or self._has_more_numbers(cells):
            return None
        if layout.columns[0] and layout.clock is None and self._may_hold_header(text, cells):
            return None
        if layout.decimal == ",":
            if mark == "," or "." in text:
                return None
            lines = text.replace(",", ".").split("\n")
        if layout.is_complex:
            lines = [line.replace("i", "j") for line in lines]
        try:
            values = np.loadtxt(
                lines,
                self._dtype,
                comments=None,
                delimiter=mark,
                converters=None if layout.clock is None else {layout.clock: self._seconds},
                usecols=layout.columns if mark or len(cells) > len(layout.columns) else None,
                ndmin=2,
                quotechar='"' if mark else None,
            )
        except ValueError:
            return None
        if mark:  # every row must have the first one's cells, and end as it does
            ends = text.count(f"{mark}\n") + text.endswith(mark)
            is_alike = text.count(mark) == len(values) * lines[0].count(mark)
            is_alike &= ends in (0, len(values))
        else:
            is_alike = len(text.split()) == len(values) * len(cells)
        is_whole = len(values) == len(lines) or len(layout.columns) > 1
        return values if is_alike and is_whole and values.shape[1] == len(layout.columns) else None

    def _may_hold_header(self, text: str, cells: list[str]) -> bool:
        """Where rows begin with an empty cell, any that does not may be a comment or a header."""
        mark = self._layout.delimiter
        return not cells[0] and text.count(f"\n{mark}") != text.count("\n")

    def _seconds(self, cell: str) -> float:
        if (seconds := self._layout.seconds(cell)) is None:
            raise ValueError(cell)
        return seconds

    def _has_more_numbers(self, cells: list[str]) -> bool:
        return any(
            self._layout.number(c) is not None for c in cells[self._layout.columns[-1] + 1 :]
        )

    def _slowly(self, lines: list[str], before: int) -> np.ndarray:
        rows = []
        for number, line in enumerate(lines, before + 1):
            if is_comment(line):
                continue
            cells = split(line, self._layout.delimiter)
            if not cells:
                self._trailing += len(self._layout.columns) == 1
            elif cells[0] in self._keys and self.count:
                self.headers.setdefault(self.count, []).append(cells)
                self._trailing = 0
            elif values := self._row(number, cells):
                rows.append(values)
                self.count += 1
                self.blanks, self._trailing = self.blanks + self._trailing, 0
        return np.array(rows, self._dtype).reshape(-1, len(self._layout.columns))

    def _row(self, number: int, cells: list[str]) -> list[complex | None] | None:
        layout = self._layout
        own = [cells[column] if column < len(cells) else "" for column in layout.columns]
        own = [cell or "nan" for cell in own] if self._may_lack and is_number(own[0]) else own
        values = [
            layout.seconds(cell) if column == layout.clock else layout.number(cell)
            for column, cell in zip(layout.columns, own, strict=True)
        ]
        faulty = [cell for cell, value in zip(own, values, strict=True) if value is None]
        if len(faulty) == len(own):
            self._stray = self._stray or self._fault(number, own[0])
        elif faulty and own[0] and not any(faulty):
            self.unfilled.append((self.count, self._fault(number, "")))
            self.lost_values += len(own) - len(faulty) > 1
            self._stray = self._stray or (self.unfilled[-1][1] if self.count else None)
        elif self._stray:
            raise InputError(self._stray)
        elif faulty:
            raise InputError(self._fault(number, next(filter(None, faulty), "")))
        elif self._has_more_numbers(cells):
            raise InputError(
                f"{self._path}: line {number} has more numbers than most rows; give a plain "
                "number in every cell, or check the decimal mark (--decimal)"
                + f"; if it is a header, give --header {self._layout.likely_header}"
                * (number <= self._layout.likely_header)
            )
        else:
            return values
        return None

    def _fault(self, number: int, cell: str) -> str:
        header = max(self._layout.likely_header, number * (number - 1 == self._layout.first))
        other = "or cut the file there"
        if number <= header:
            other = f"or give --header {header} if the samples begin on line {header + 1}"
        if not cell:
            return (
                f"{self._path}: line {number} has a value missing, so the file is truncated or "
                f"has a gap; export it again, {other}"
            )
        return (
            f"{self._path}: line {number}: {cell[:40]!r} is not a number; mend that line, {other}"
        )
