"""The named arrays of .npz, MAT, HDF5 and TDMS files. Attributes are named `array@attribute`."""

import logging
import math
import struct
import subprocess
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tauscope.host.files.arrays import mat_to_npz
from tauscope.host.files.arrays.axes import array_signal, is_numeric, long_axes, records_signal
from tauscope.host.files.scopes.reader import needs_extra
from tauscope.host.files.scopes.vendors import LENGTHS, meaning, unit_of
from tauscope.host.files.signal import ALL, Signal, from_array
from tauscope.host.files.streams.binary import Storage, npy_header, open_npy
from tauscope.model.errors import InputError
from tauscope.model.notices import notice

MAX_MAT_VALUES = 1 << 27
_MAX_CELLS = 1 << 16


@dataclass(frozen=True)
class Variable:
    """`unit` is the seconds, hertz or metres in the unit that an attribute names."""

    shape: tuple[int, ...]
    open: Callable[[], Signal]
    unit: float | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)


Variables = dict[str, Variable]


@contextmanager
def damage(path: Path) -> Iterator[None]:
    """The libraries report a damaged file with whatever error their parser ran into."""
    try:
        yield
    except InputError:
        raise
    except (
        OSError, ValueError, TypeError, LookupError, EOFError, RuntimeError,
        zipfile.BadZipFile, zlib.error, struct.error,
    ) as error:  # fmt: skip
        raise InputError(f"{path}: truncated or damaged ({error}); save it again") from None


def _npz(path: Path, converted: Storage | None = None) -> Variables:
    storage = converted or Storage(path)
    archive = zipfile.ZipFile(storage.file)

    def unpack(entry: zipfile.ZipInfo, storage: Storage = storage) -> Signal:
        with archive.open(entry) as member:
            # Thousands of short shots must not each hold a temporary file open.
            small = entry.file_size < 1 << 16
            return open_npy(Storage.unpacked(storage.path, member, entry.file_size, small))

    variables = {}
    for entry in archive.infolist():
        if entry.filename.endswith(".npy"):
            with archive.open(entry) as member:
                shape, _, dtype = npy_header(path, member)
            if is_numeric(dtype):
                variables[entry.filename[:-4]] = Variable(shape, partial(unpack, entry))
    return variables


def _mat(path: Path) -> Variables:
    if path.stat().st_size // 8 <= MAX_MAT_VALUES:
        converted = Storage.scratch(path)
        command = [sys.executable, "-P", mat_to_npz.__file__, str(path), str(MAX_MAT_VALUES)]
        child = subprocess.run(command, stdout=converted.file, stderr=subprocess.PIPE)
        if child.returncode == 0:
            return _npz(path, converted)
        if child.returncode != mat_to_npz.TOO_LARGE:
            last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise ValueError(last_words[:200] or "it crashed SciPy's reader")
    raise InputError(
        f"{path}: a MAT file of this version is loaded whole, up to {MAX_MAT_VALUES} values; "
        "save it with -v7.3, which is read in pieces"
    )


def _attributes(path: Path, name: str, values: dict[str, Any]) -> tuple[Variables, float | None]:
    """Those that are one number, and the unit of the array if one names it."""
    numbers, unit = {}, None
    for key, value in values.items():
        if (array := np.asarray(value)).size != 1:
            continue
        if array.dtype.kind in "iuf":
            one = partial(from_array, path, "", array.reshape(1, 1))
            numbers[f"{name}@{key}"] = Variable((), one)
        elif meaning(key)[0] == "unit":
            text = array.item()
            text = text.decode(errors="replace") if isinstance(text, bytes) else str(text)
            named = unit_of(text)
            unit = named[1] if named and named[0] != "V" else LENGTHS.get(text.casefold(), unit)
    return numbers, unit


def _hdf5(path: Path) -> Variables:
    """Cells are counted from 1, as in older MAT files. Data kept in other files is left out."""
    import h5py

    variables: Variables = {}
    followed: set[Any] = set()

    def visit(name: str, node: Any) -> None:
        if "MATLAB_object_decode" in node.attrs or "MATLAB_empty" in node.attrs or name[:1] == "#":
            return
        kinds = {key: node.attrs.get_id(key) for key in node.attrs if "MATLAB" not in key}
        single = [k for k, a in kinds.items() if a.shape in ((), (1,)) and a.dtype.kind in "iufSO"]
        numbers, unit = _attributes(path, name, {key: node.attrs[key] for key in single})
        variables.update(numbers)
        if not isinstance(node, h5py.Dataset) or node.external or node.is_virtual:
            return
        if node.shape is None or node.attrs.get("MATLAB_class") == b"char":
            return
        if h5py.check_ref_dtype(node.dtype) is h5py.Reference and node.size <= _MAX_CELLS:
            for number, reference in enumerate(np.ravel(node[()]), 1):
                if reference and (cell := file[reference]).id not in followed:
                    followed.add(cell.id)
                    enter(f"{name}.{number}" if node.size > 1 else name, cell)
        elif is_numeric(node.dtype):
            order = -1 if "MATLAB_class" in node.attrs else 1
            variables[name] = Variable(node.shape[::order], partial(_dataset, path, node), unit)

    def enter(name: str, node: Any) -> None:
        visit(name, node)
        if isinstance(node, h5py.Group):
            node.visititems(lambda key, child: visit(f"{name}/{key}".lstrip("/"), child))

    file = h5py.File(path, "r", locking=False)
    enter("", file)
    return variables


def _dataset(path: Path, node: Any) -> Signal:
    if node.size > 1 << 24 and node.id.get_storage_size() < node.nbytes >> 12:
        raise InputError(
            f"{path}: {node.name} announces {node.size} values but holds next to none, "
            "so it was never filled; record it again"
        )

    def table(height: int, width: int) -> Signal:
        def read(rows: slice, columns: slice) -> np.ndarray:
            with damage(path):
                return _block(node, height, rows, columns)

        stored, is_complex = np.empty(0, node.dtype).real.dtype, node.dtype.kind == "c"
        return records_signal(Signal(path, "hdf5", height, width, stored, is_complex, read))

    # MATLAB stores its matrices column by column.
    is_matlab = "MATLAB_class" in node.attrs
    return array_signal(node.shape[:: -1 if is_matlab else 1], is_matlab, table)


def _block(node: Any, height: int, rows: slice, columns: slice) -> np.ndarray:
    """Part of a dataset whose first axes make `height` rows, and whose others the columns."""
    lengths = long_axes(node.shape)
    split = next(at for at in range(len(lengths) + 1) if math.prod(lengths[:at]) == height)
    covering: list[slice] = []
    sizes, trims = [], []
    for side, wanted in ((lengths[:split], rows), (lengths[split:], columns)):
        first, last, _ = wanted.indices(math.prod(side))
        inner = math.prod(side[1:])
        low, high = first // inner, -(-max(first, last) // inner)
        covering += [slice(low, high), *[ALL] * len(side)][: len(side)]
        sizes.append((high - low) * inner)
        trims.append(slice(first - low * inner, last - low * inner))
    index = tuple(0 if length == 1 else covering.pop(0) for length in node.shape)
    return np.asarray(node[index]).reshape(sizes)[tuple(trims)]


def _tdms(path: Path) -> Variables:
    try:
        from nptdms import TdmsFile
        from nptdms.log import log_manager
    except ImportError:
        raise needs_extra(path, "tdms") from None

    log_manager.set_level(logging.ERROR)
    storage = Storage(path)
    file = TdmsFile.open(storage.file)
    is_cut = file.file_status.incomplete_final_segment
    notices = (notice("truncated", path=path, sign="its last segment is incomplete"),) * is_cut

    def opened(channel: Any, storage: Storage = storage) -> Signal:
        def read(rows: slice, columns: slice) -> np.ndarray:
            with damage(storage.path):
                return channel[rows][:, None][:, columns]

        stored, is_complex = np.empty(0, channel.dtype).real.dtype, channel.dtype.kind == "c"
        return Signal(path, "tdms", len(channel), 1, stored, is_complex, read, notices=notices)

    variables = _attributes(path, "", file.properties)[0]
    for group in file.groups():
        variables |= _attributes(path, group.name, group.properties)[0]
        for channel in group.channels():
            name = f"{group.name}/{channel.name}"
            numbers, unit = _attributes(path, name, channel.properties)
            variables |= numbers
            if len(channel) and is_numeric(channel.dtype):
                variables[name] = Variable((len(channel),), partial(opened, channel), unit)
    return variables


CONTAINERS = {"npz": _npz, "mat": _mat, "hdf5": _hdf5, "tdms": _tdms}
