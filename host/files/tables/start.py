"""Where a table's samples begin. One row too many or too few moves every delay."""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from tauscope.host.files.scopes.vendors import meaning, unit_of
from tauscope.host.files.streams.clock import instant
from tauscope.host.files.tables.cells import is_comment, is_number, numeric_columns, split
from tauscope.model.errors import InputError

_NO_VALUE = re.compile(
    r"n/?a|null|none|#[A-Z/0]+[!?]?|-+|\?+|\*+|err(or)?|invalid|missing|over(flow|load)?|ovl",
    re.IGNORECASE,
)
_NEAR_NUMBER = re.compile(r"\W{0,2}[+-]?\w?\d*[.,]\d+\S{0,8}( ?\S{1,2})?|\W{0,2}\d+\W{0,2}")
_CHANNEL_NAME = re.compile(r"(?i)(ch|chan|channel|trace|input|signal|column|col|ai|adc)\W*\d+.*")
_SURE_NAMES = 4  # no row of samples counts 0, 1, 2, 3 by chance
_COMPARED_ROWS = 1000


@dataclass(frozen=True)
class Start:
    """The samples begin at line `first`, counted from 0.

    `odd_title` is the line above if it could be a spoilt row. `odd_names` says that line `first`
    could be the names that pandas gives to columns, and how likely that is.
    """

    first: int
    odd_title: str | None = None
    odd_names: str | None = None


def find_start(
    path: Path, lines: list[str], delimiter: str | None, columns: tuple[int, ...], has_labels: bool
) -> Start:
    """`has_labels` says that rows of samples begin with text too."""
    above: list[list[str]] = []
    for number, line in enumerate(lines):
        if is_comment(line) or not (cells := split(line, delimiter)):
            continue
        own = [cells[column] if column < len(cells) else "" for column in columns]
        is_keyed = columns[0] == 1 and bool(cells[0]) and not has_labels
        if not is_keyed and all(map(is_number, own)):
            # A spreadsheet may have given a long row of them decimals.
            bare = [re.sub(r"[.,]0*$", "", c) for c in own] if len(own) >= _SURE_NAMES else own
            if bare == [str(index) for index in range(len(own))]:
                return _after_counting_row(number, lines, delimiter, columns, above)
            return Start(number, _odd_title(above, columns))
        spans = len(columns) == 1 or (delimiter or " ") in line
        is_stamped = has_labels and (delimiter or " ") in line and instant(cells[0])
        if is_stamped or (not is_keyed and spans and _is_spoilt(own, cells)):
            return Start(number)
        above.append(cells)
    raise InputError(f"{path}: no row has a number in every column; fill in or remove the gaps")


def may_be_sample(cell: str) -> bool:
    has_digit = re.search(r"\d", cell) and not (_CHANNEL_NAME.fullmatch(cell) or instant(cell))
    return bool(has_digit or _NO_VALUE.fullmatch(cell))


def _is_spoilt(own: list[str], cells: list[str]) -> bool:
    if own[1:] == [str(number) for number in range(len(own) - 1)] != [] and not own[0]:
        return False  # pandas numbers the columns that have no name
    if len(own) == 1:
        is_near = len(cells) == 1 and _NEAR_NUMBER.fullmatch(own[0])
        return bool(_NO_VALUE.fullmatch(own[0]) or is_near)
    if is_number(own[0]):
        is_title = len(cells) >= len(own) + 4 or any(meaning(cell)[0] for cell in cells)
        return not is_title
    others = [cell for cell in own if not is_number(cell)]
    are_near = (not c or _NO_VALUE.fullmatch(c) or _NEAR_NUMBER.fullmatch(c) for c in others)
    counts = own[1:] == [str(number) for number in range(1, len(own))]
    return len(others) < len(own) and all(are_near) and not (counts and not own[0])


def _odd_title(above: list[list[str]], columns: tuple[int, ...]) -> str | None:
    """The last row of the header, if it holds a number that nothing accounts for."""
    if not above:
        return None
    cells = above[-1]
    text = " ".join(cells)
    numbers = [
        cell for cell in cells if is_number(cell) or re.fullmatch(r"[+-]?\d\S*[+-]\d+\D", cell)
    ]
    words = " ".join(cell for cell in cells if not is_number(cell))
    is_known = meaning(words)[0] or unit_of(text) or _CHANNEL_NAME.fullmatch(text)
    if not numbers or is_known or re.search(r"[=:]", text) or len(cells) > columns[-1] + 2:
        return None
    follows_names = len(above) > 1 and len(above[-2]) == columns[-1] + 1
    return text if follows_names or not all(map(str.isdecimal, numbers)) else None


def _after_counting_row(
    number: int,
    lines: list[str],
    delimiter: str | None,
    columns: tuple[int, ...],
    above: list[list[str]],
) -> Start:
    """A row of 0, 1, 2, ... is samples, or the names that pandas gives to columns."""
    if above and len(above[-1]) > columns[-1] and not numeric_columns(above[-1]):
        return Start(number)  # the columns have names already
    rows = [split(line, delimiter) for line in lines[number + 1 :][:_COMPARED_ROWS]]
    rows = [[row[c] for c in columns] for row in rows if set(columns) <= set(numeric_columns(row))]
    cells = [cell for row in rows for cell in row]
    if len(columns) >= _SURE_NAMES:
        return Start(number + 1)
    if len(columns) > 1 and _rises(["0", *(row[0] for row in rows[:16])]):
        return Start(number)  # time 0, or row 0
    wholes = sum(cell.lstrip("+-").isdecimal() for cell in cells)
    if wholes:  # pandas writes a whole float as 1.0, so with fractions about it is not pandas
        return Start(number, odd_names="possible" if wholes == len(cells) else None)
    if len(columns) > 1 or any(re.search(r"[.,]\d*0$|\dj\)$", cell) for cell in cells):
        return Start(number + 1)  # whatever wrote 0.0 or 1.50 below would not write 0
    return Start(number, odd_names="likely")


def _rises(cells: list[str]) -> bool:
    try:
        return all(a < b for a, b in pairwise(float(cell.replace(",", ".")) for cell in cells))
    except ValueError:
        return False
