"""What the rows above a table say: names, units, and the time between samples."""

import re
from dataclasses import dataclass

from tauscope.host.files.scopes.vendors import ANY_NAME, Fact, Facts, meaning, scale_of, unit_of
from tauscope.host.files.tables.cells import is_number, real_number
from tauscope.host.files.tables.layout import TableLayout

_TIME_NAME = re.compile(r"(t|x|x.axis|time\w*|zeit|temps|tiempo|tempo|delay)(\W.*|_.*)?")
_INDEX_NAME = re.compile(r"n|i|#|no\.?|nr\.?|index|idx|row|samples?|sequence|points?|unnamed.*")
# A name at the start of a cell, or anywhere before `=`; perhaps a unit or a channel; a value.
_STATEMENT = re.compile(
    rf"(?:(?:^|[,;\t])[\s\"]*|\s(?=\w+\s*=))(?P<name>(?:{ANY_NAME})(?:_[a-z]+|\s*[(\[].*?[)\]])?)"
    r"[\s=:,;\"(]+(?:[a-z]\w*:\s*)?(?P<value>[^\t;]*?)(?=$|[\t;]|,\D|\s\w+\s*=)",
    re.IGNORECASE,
)
_VALUE = re.compile(r"([+-]?(?:\d|[.,]\d)[\d.,]*(?:[eE][+-]?\d+)?)\s*([^\s\d),;][^\s),;]*)?(.*)")


@dataclass(frozen=True)
class Column:
    """`labels` are the column's header cells in lower case; `scale` turns values into `unit`."""

    name: str
    labels: tuple[str, ...]
    unit: str | None
    scale: float

    @property
    def is_index(self) -> bool:
        return self.unit is None and any(map(_INDEX_NAME.fullmatch, self.labels))

    @property
    def is_time(self) -> bool:
        named = any(map(_TIME_NAME.fullmatch, self.labels))
        return self.unit == "s" or (self.unit is None and named and not self.is_index)

    @property
    def is_frequency(self) -> bool:
        return self.unit == "Hz" or (
            self.unit is None and self.says(r"^((data )?freq|stimulus|f$)")
        )

    @property
    def foreign_unit(self) -> str | None:
        """What stands in brackets, if that is no unit known here."""
        found = re.search(r"[(\[](.+)[)\]]", " ".join(self.labels))
        return found[1] if found and self.unit is None else None

    def says(self, pattern: str) -> bool:
        return any(re.search(pattern, label) for label in self.labels)


def columns_of(layout: TableLayout) -> list[Column]:
    """Names come from the last header row that spans the table. Units may have a row beside it."""
    rows = [row for row in layout.header[-4:] if _labels_columns(row, layout)][-2:]
    if len(rows) == 2 and not _holds_units(rows[1], layout):
        is_all_units = all(_is_unit(cell) for cell in rows[0] if cell)
        rows = rows[::-1] if is_all_units else rows[1:]
    columns = []
    for index in layout.columns:
        cells = [row[index] for row in rows if index < len(row) and row[index]]
        unit, scale = next(filter(None, map(unit_of, reversed(cells))), (None, 1.0))
        labels = tuple(cell.casefold() for cell in cells)
        columns.append(Column(cells[0] if cells else "", labels, unit, scale))
    return columns


def _is_unit(cell: str) -> bool:
    is_word = cell.strip("()[]").isalpha() and cell not in ("v", "V")
    return bool(re.fullmatch(r"[(\[].*[)\]]|V", cell) or (is_word and unit_of(cell)))


def _holds_units(row: list[str], layout: TableLayout) -> bool:
    cells = [cell for cell in row[layout.columns[0] : layout.columns[-1] + 1] if cell]
    if not any(map(str.isalnum, "".join(cells))):  # dashes, for columns that have no unit
        return True
    return any(map(_is_unit, cells)) and not re.match(r"(?i)time|t$", cells[0])


def _labels_columns(row: list[str], layout: TableLayout) -> bool:
    width = layout.columns[-1] + 1
    cells = [cell for cell in row[layout.columns[0] : width] if cell]
    if not cells or cells[0].endswith(("=", ":")) or re.search(r"[=:]\s*[\d.+-]", cells[0]):
        return False
    if len(row) >= width:
        is_fact = meaning(row[0])[0] not in (None, "time", "unit") and is_number(cells[-1])
        return not is_fact and (layout.delimiter is not None or len(row) == width)
    # A row of units may leave out those of plain numbers.
    return all(len(cell) < 14 and " " not in cell and unit_of(cell) for cell in cells)


def facts_in(rows: list[list[str]], layout: TableLayout) -> Facts:
    """What rows of a header state: as a name with its value beside it, or else below it."""
    pairs: list[tuple[str, str]] = []
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        # A unit may have a cell of its own, after the value.
        line = re.sub(r"(?<=\d)[\t,;](?=\w{1,4}(/s)?([\t,;]|$))(?!\d)", " ", _joined(row, layout))
        pairs += [(found["name"], found["value"]) for found in _STATEMENT.finditer(line)]
        if layout.delimiter is None:  # the header may have separators that a lone column has not
            row, below = (" ".join(cells).split(",") for cells in (row, below))
        if not any(map(is_number, row)):
            pairs += [pair for pair in zip(row, below, strict=False) if is_number(pair[1].strip())]
    facts: Facts = {}
    # Keysight's bare `Start` is a sample's number, and its `XOrg` the time.
    for name, text in sorted(pairs, key=lambda pair: pair[0].strip(" =:").lower() == "start"):
        key, scale = meaning(name.strip(" =:"))
        if key == "unit" and (seconds := scale_of(key, text.strip('" '))):
            facts.setdefault(key, Fact(seconds))
        elif key and key != "unit" and (fact := _fact(key, text, scale, layout.decimal)):
            facts.setdefault(key, fact)
    return facts


def _joined(row: list[str], layout: TableLayout) -> str:
    return ("\t" if layout.delimiter else " ").join(row)


def _fact(key: str, text: str, scale: float | None, decimal: str) -> Fact | None:
    found = _VALUE.match(text.strip())
    if not found or re.match(r"[:/-]\d", found[2] or ""):  # a date, or a time of day
        return None
    digits = found[1].rstrip(",")
    marks = (decimal, "," if decimal == "." else ".")
    number = next((n for mark in marks if (n := real_number(digits, mark)) is not None), None)
    if number is None or abs(number) == float("inf"):
        return None
    unit = scale_of(key, (found[2] or "").rstrip("."))
    if key == "start" and found[2] and not unit:  # such as 1 Jan
        return None
    scale = unit or scale
    mantissa = re.sub(r"\D", "", digits.lower().split("e")[0]).lstrip("0")
    # A short or round number is meant exactly; any other may have been rounded.
    error = 5 * 10.0 ** -max(len(mantissa), 4)
    if len(mantissa) == 3 and mantissa[-1] not in "05":
        error = 0.5 / int(mantissa)
    return Fact(number * (scale or 1.0), error, scale)
