"""Arrays laid out in a file: raw samples, .npy, and the data of other formats.

They are read piece by piece. A memory map would count as resident memory as it is touched.
"""

import io
import math
import os
import re
import shutil
import tempfile
import tokenize
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import numpy as np

from tauscope.host.files.arrays.axes import array_signal, is_numeric, records_signal
from tauscope.host.files.signal import CHUNK_VALUES, Signal, spans
from tauscope.model.errors import InputError

RAW_TYPES = {
    "cu8": "u1", "cs8": "i1", "cs16": "<i2", "cf32": "<f4", "cf64": "<f8",
    "u8": "u1", "s8": "i1", "u16": "<u2", "s16": "<i2", "s32": "<i4", "f32": "<f4", "f64": "<f8",
}  # fmt: skip
_WIDE_ROW_BYTES = 1 << 14


class Storage:
    """An open file, closed when the last signal that reads it is gone."""

    def __init__(self, path: Path, file: IO[bytes] | None = None) -> None:
        self.path = path
        self.file = file or path.open("rb")
        weakref.finalize(self, self.file.close)

    @classmethod
    def scratch(cls, path: Path) -> "Storage":
        """A temporary file for what was decoded from `path`."""
        return cls(path, tempfile.TemporaryFile())

    @classmethod
    def unpacked(
        cls, path: Path, member: IO[bytes], size: int, in_memory: bool = False
    ) -> "Storage":
        """A compressed member of an archive, which cannot be read out of order."""
        if in_memory:
            return cls(path, io.BytesIO(member.read()))
        if size > shutil.disk_usage(tempfile.gettempdir()).free // 2:
            raise InputError(
                f"{path}: unpacks to {size / 1e9:.3g} GB, too much for the temporary folder; "
                "unpack it yourself, or point TMPDIR to a larger disk"
            )
        storage = cls.scratch(path)
        shutil.copyfileobj(member, storage.file)
        return storage

    @property
    def size(self) -> int:
        return self.file.seek(0, os.SEEK_END)

    def values(self, offset: int, dtype: np.dtype, count: int) -> np.ndarray:
        return self.runs([offset], dtype, count)[0]

    def runs(self, offsets: Sequence[int], dtype: np.dtype, count: int) -> np.ndarray:
        """So many values from each offset on, in a row each."""
        values = np.empty((len(offsets), count), dtype)
        for offset, row in zip(offsets, values.view(np.uint8), strict=True):
            self.file.seek(offset)
            if self.file.readinto(row) != len(row):  # type: ignore[attr-defined]
                raise InputError(f"{self.path}: the file shrank while it was read; try again")
        return values


@dataclass(frozen=True)
class Grid:
    """Rows of `width` values, from byte `offset` on."""

    storage: Storage
    offset: int
    dtype: np.dtype
    height: int
    width: int

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        first, last, _ = rows.indices(self.height)
        left, right, _ = columns.indices(self.width)
        count, stride = max(0, last - first), self.width * self.dtype.itemsize
        start = self.offset + first * stride
        if not count or right - left == self.width:
            values = self.storage.values(start, self.dtype, count * self.width)
            return values.reshape(count, self.width)[:, columns]
        if stride > _WIDE_ROW_BYTES:
            start += left * self.dtype.itemsize
            return self.storage.runs(
                range(start, start + count * stride, stride), self.dtype, right - left
            )
        pieces = spans(first, last, CHUNK_VALUES // self.width)
        return np.vstack([self.read(piece, slice(None))[:, columns].copy() for piece in pieces])

    def signal(self, format: str) -> Signal:
        stored, is_complex = np.empty(0, self.dtype).real.dtype, self.dtype.kind == "c"
        return Signal(
            self.storage.path, format, self.height, self.width, stored, is_complex, self.read
        )


def whole_rows(path: Path, size: int, row_bytes: int) -> int:
    count, rest = divmod(size, row_bytes)
    if rest:
        raise InputError(
            f"{path}: truncated, or of another sample type: {size} bytes are not a whole number "
            f"of {row_bytes}-byte samples; check the type, or cut off the last {rest} bytes"
        )
    return count


def bare_samples(storage: Storage) -> tuple[int, int]:
    """Their offset and size. An instrument's reply begins like `#42400`, and may end a line."""
    storage.file.seek(0)
    if block := re.match(rb"#([1-9])(\d+)", storage.file.read(11)):
        offset, size = 2 + int(block[1]), int(block[2][: int(block[1])])
        if 0 <= storage.size - offset - size <= 2:
            return offset, size
    return 0, storage.size


def open_raw(path: Path, format: str) -> Signal:
    dtype, parts = np.dtype(RAW_TYPES[format]), 2 if format.startswith("c") else 1
    storage = Storage(path)
    offset, size = bare_samples(storage)
    count = whole_rows(path, size, parts * dtype.itemsize)
    signal = Grid(storage, offset, dtype, count, parts).signal(format)
    return signal.paired() if parts == 2 else signal


def npy_header(path: Path, file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Shape, whether the order is Fortran's, and type."""
    reader = np.lib.format
    try:
        old = reader.read_magic(file) == (1, 0)
        return (reader.read_array_header_1_0 if old else reader.read_array_header_2_0)(file)
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError):
        raise InputError(
            f"{path}: truncated, or not a NumPy array; save it again with numpy.save"
        ) from None


def open_npy(storage: Storage) -> Signal:
    path = storage.path
    storage.file.seek(0)
    shape, is_fortran, dtype = npy_header(path, storage.file)
    offset = storage.file.tell()
    if dtype.hasobject:
        raise InputError(
            f"{path}: holds pickled Python objects, which are never loaded; save a numeric array"
        )
    if not is_numeric(dtype) or min(shape, default=0) < 0:
        raise InputError(f"{path}: holds {dtype} of shape {shape}; save a plain array of numbers")
    needed, there = math.prod(shape) * dtype.itemsize, storage.size - offset
    if there < needed:
        raise InputError(
            f"{path}: truncated: its header promises {needed} bytes and {there} are there; "
            "copy or record it again"
        )

    def table(height: int, width: int) -> Signal:
        return records_signal(Grid(storage, offset, dtype, height, width).signal("npy"))

    return array_signal(shape, is_fortran, table)


def joined(pieces: list[Signal]) -> Signal:
    """Signals of one layout, one after the other."""
    starts = np.cumsum([0] + [piece.samples for piece in pieces]).tolist()

    def read(rows: slice, columns: slice) -> np.ndarray:
        first, last, _ = rows.indices(starts[-1])
        parts = [
            piece.read(slice(max(0, first - start), last - start), columns)
            for start, piece in zip(starts, pieces, strict=False)
            if start < last and first < start + piece.samples
        ]
        return np.vstack(parts or [pieces[0].read(slice(0, 0), columns)])

    return pieces[0] if len(pieces) == 1 else replace(pieces[0], samples=starts[-1], read=read)
