"""Results as CSV files: with a row for each path of each block, or with one for each block."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tauscope.host.files.growing import GrowingFile
from tauscope.host.pipeline import Take
from tauscope.host.results import Result
from tauscope.host.sources.source import Source
from tauscope.model.setup import Setup


@dataclass(frozen=True)
class CsvTable:
    header: Callable[[Setup], str]
    rows: Callable[[Setup, Result], str]


@contextmanager
def csv_file(path: Path, table: CsvTable, source: Source) -> Iterator[Take]:
    """Each result is written at once. A run with no result leaves no file."""
    setup = source.design.setup
    with GrowingFile(path, table.header(setup).encode()) as file:
        yield lambda result: file.write(table.rows(setup, result).encode())


def csv_header(setup: Setup) -> str:
    return ",".join(["block", "time", *_path_keys(setup), *_block_keys(setup), "warnings\n"])


def csv_rows(setup: Setup, result: Result) -> str:
    keys, warnings = _path_keys(setup), len(result.warnings)
    shared = [getattr(result, key) or "" for key in _block_keys(setup)]
    rows = (
        [result.block, result.time, *(getattr(path, key) for key in keys), *shared, warnings]
        for path in result.paths
    )
    return "".join(_line(cells) for cells in rows)


def _block_keys(setup: Setup) -> list[str]:
    return ["thickness", "thickness_std"] if setup.thickness else []


def _path_keys(setup: Setup) -> list[str]:
    keys = ["track", "delay", "unwrapped_delay", "delay_std", "power"]
    keys += ["distance", "distance_std"] if setup.speed else []
    return keys + (["doppler", "velocity"][: 1 + bool(setup.speed)] if setup.motion else [])


def _readings_header(setup: Setup) -> str:
    key = _reading_key(setup)
    return (
        ",".join(["time", "place", "status", key, f"{key}_std", "notices", *_wall_keys(setup)])
        + "\n"
    )


def _readings_row(setup: Setup, result: Result) -> str:
    key, read = _reading_key(setup), result if setup.thickness else result.main_path
    values = (getattr(read, name, None) for name in (key, f"{key}_std"))
    place, codes = map(str, result.place or ()), (each.code for each in result.notices)
    cells: list[object] = [result.time, " ".join(place), result.status, *values, " ".join(codes)]
    cells += [getattr(result, name) for name in _wall_keys(setup)]
    return _line(cells)


def _line(cells: list[object]) -> str:
    return ",".join("" if cell is None else str(cell) for cell in cells) + "\n"


def _wall_keys(setup: Setup) -> list[str]:
    return ["thickness_mode", "thinnest", "alarm"] if setup.thickness else []


def _reading_key(setup: Setup) -> str:
    return "thickness" if setup.thickness else "distance" if setup.speed else "delay"


PATHS, READINGS = CsvTable(csv_header, csv_rows), CsvTable(_readings_header, _readings_row)
