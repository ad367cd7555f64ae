"""Recorded blocks: a JSON line with the design, then one for each block. See docs/running.md."""

import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from tauscope.host.console import warn
from tauscope.host.files.growing import GrowingFile
from tauscope.host.sources.readings import Reading
from tauscope.host.sources.recorded_block import HostReading, Recorded, block_fields, recorded_block
from tauscope.host.sources.recorded_design import design_fields, recorded_design
from tauscope.host.sources.source import SourceBlock
from tauscope.model.designs import AnyDesign
from tauscope.model.errors import InputError
from tauscope.model.front_end import FrontEnd
from tauscope.model.notices import Notice
from tauscope.model.setup import Setup

# A file gives the lowest version that a reader must know. The first has a board's bank only.
FIRST_VERSION, VERSION = 1, 2
_MAGIC = b'{"tauscope_blocks":'
_CRC_KEY = b',"crc32":'
_MAX_LINE = 1 << 27
_MALFORMED = (KeyError, TypeError, ValueError, ArithmeticError)
_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


class Recorder:
    """Writes each block at once, so a kill or a full disk leaves every finished one intact.

    `setup` is the user's, whose period may not be quite the one in `design`.
    """

    def __init__(self, path: Path, design: AnyDesign, setup: Setup) -> None:
        self._path, self._design = path, design_fields(design, setup)
        self._file: GrowingFile | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._file:
            self._file.__exit__(*error)

    def write(self, block: Reading | SourceBlock) -> None:
        """Takes a board's reading, or a block that the host summed."""
        if self._file is None:
            is_first = isinstance(block, Reading) and "core" not in self._design
            version = FIRST_VERSION if is_first else VERSION
            self._file = GrowingFile(
                self._path, _line({"tauscope_blocks": version, **self._design})
            )
        recorded = block if isinstance(block, Reading) else HostReading(block)
        self._file.write(_line(block_fields(recorded)))


def is_recording(path: str | Path) -> bool:
    try:
        with open(path, "rb") as file:
            return file.read(len(_MAGIC)) == _MAGIC
    except OSError:
        return False


def read_recording(path: str | Path, front_end: FrontEnd) -> tuple[AnyDesign, Iterator[Recorded]]:
    """The core that made the blocks, behind this front end, and the intact blocks."""
    lines = _lines(Path(path))
    first = next(lines, b"")
    version = first[len(_MAGIC) :].split(b",")[0].decode(errors="replace")[:20]
    if version.isdecimal() and not FIRST_VERSION <= int(version) <= VERSION:
        raise InputError(
            f"{path}: a recording of version {version}, and this tauscope reads "
            f"{FIRST_VERSION} to {VERSION}; install a newer one"
        )
    try:
        design, notes = recorded_design(_parsed(first), front_end)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except _MALFORMED:
        raise InputError(f"{path}: its first line, with the taps, is damaged") from None
    return design, _blocks(Path(path), lines, design, notes)


def _blocks(
    path: Path, lines: Iterator[bytes], design: AnyDesign, notes: list[Notice]
) -> Iterator[Recorded]:
    intact = missing = 0
    for number, line in enumerate(lines, 2):
        try:
            block = recorded_block(_parsed(line), design, missing, notes)
        except _MALFORMED:
            state = "damaged" if line.endswith(b"\n") else "unfinished"
            warn(f"{path}: the block on line {number} is {state}, and was left out")
            missing += 1
            continue
        yield block
        intact, missing = intact + 1, 0
    if not intact:
        raise InputError(f"{path}: holds no finished block; record again")


def _lines(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(lambda: file.readline(_MAX_LINE), b"")


def _line(fields: dict[str, Any]) -> bytes:
    body = _to_json(fields).encode()[:-1]
    return body + _CRC_KEY + b"%d}\n" % zlib.crc32(body)


def _parsed(line: bytes) -> dict[str, Any]:
    body, _, crc = line.rstrip().rpartition(_CRC_KEY)
    if crc != b"%d}" % zlib.crc32(body):
        raise ValueError("the line does not match its CRC")
    return json.loads(line)
