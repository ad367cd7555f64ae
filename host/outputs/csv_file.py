"""Results as a CSV file, with a row for each path of each block."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import BinaryIO

from tauscope.host.files import atomic_write
from tauscope.host.outputs.endings import keeps_files
from tauscope.host.pipeline import Take
from tauscope.host.results import Result
from tauscope.host.sources.source import Source
from tauscope.model.setup import Setup


@contextmanager
def csv_file(path: Path, source: Source) -> Iterator[Take]:
    """A run with no result leaves no file."""
    setup = source.design.setup
    with ExitStack() as stack:

        @cache
        def opened() -> BinaryIO:
            file = stack.enter_context(atomic_write(path))
            file.write(csv_header(setup).encode())
            return file

        try:
            yield lambda result: opened().write(csv_rows(setup, result).encode())
        except BaseException as error:
            if keeps_files(error):
                stack.close()
            raise


def csv_header(setup: Setup) -> str:
    return ",".join(["block", "time", *_path_keys(setup), *_block_keys(setup), "warnings\n"])


def csv_rows(setup: Setup, result: Result) -> str:
    keys, warnings = _path_keys(setup), len(result.warnings)
    shared = [getattr(result, key) or "" for key in _block_keys(setup)]
    rows = (
        [result.block, result.time, *(getattr(path, key) for key in keys), *shared, warnings]
        for path in result.paths
    )
    return "".join(f"{','.join(map(str, cells))}\n" for cells in rows)


def _block_keys(setup: Setup) -> list[str]:
    return ["thickness", "thickness_std"] if setup.thickness else []


def _path_keys(setup: Setup) -> list[str]:
    keys = ["track", "delay", "unwrapped_delay", "delay_std", "power"]
    return keys + (["distance", "distance_std"] if setup.speed else [])
