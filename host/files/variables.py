"""Files that hold several named arrays: .npz, MAT and HDF5."""

import math
import re
import subprocess
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tauscope.host.files import mat_to_npz
from tauscope.host.files.arrays import array_signal, long_axes
from tauscope.host.files.binary import Storage, npy_header, open_npy
from tauscope.host.files.signal import ALL, ReadOptions, Signal, from_array
from tauscope.host.files.time_axis import round_rate, with_times
from tauscope.model.errors import InputError

MAX_MAT_VALUES = 1 << 27
_TIME_NAMES = ("t", "time", "times", "time_axis")
_RATE_NAMES = ("fs", "sample_rate", "samplerate", "sampling_rate", "samp_rate", "rate")
_STEP_NAMES = ("dt", "tinterval", "xinc", "sample_interval")
_CLEAR_LEAD = 16  # an array this many times the size of any other is the signal


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    open: Callable[[], Signal]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class AmbiguousVariable(InputError):
    def __init__(self, message: str, format: str, shapes: dict[str, tuple[int, ...]]) -> None:
        super().__init__(message)
        self.format, self.shapes = format, shapes


def open_variables(path: Path, format: str, options: ReadOptions) -> Signal:
    with _damage(path):
        variables = (
            _npz(path) if format == "npz" else _mat(path) if format == "mat" else _hdf5(path)
        )
        name = _choose(path, format, variables, options.variable)
        signal = _timed(variables[name].open(), name, variables)
        if options.where:
            signal = signal.pick(_matching(signal, name, variables, options.where))
    shapes = {key: variable.shape for key, variable in variables.items()}
    return replace(signal, format=format, variable=name, variables=shapes)


@contextmanager
def _damage(path: Path) -> Iterator[None]:
    """The libraries report a damaged file with whatever error their parser ran into."""
    try:
        yield
    except InputError:
        raise
    except (
        OSError, ValueError, TypeError, LookupError, EOFError, RuntimeError,
        zipfile.BadZipFile, zlib.error,
    ) as error:  # fmt: skip
        raise InputError(f"{path}: truncated or damaged ({error}); save it again") from None


def _leaf(name: str) -> str:
    return re.split(r"[./@]", name)[-1].lower()


def _choose(path: Path, format: str, variables: dict[str, Variable], wanted: str | None) -> str:
    shapes = {name: variable.shape for name, variable in variables.items()}
    arrays = sorted((n for n in shapes if variables[n].size > 1), key=lambda n: -variables[n].size)
    listing = ", ".join(f"{name} {shapes[name]}" for name in arrays[:12]) or "no numeric array"
    if wanted:
        key = wanted.strip("/").replace("/", ".")
        dotted = {name.replace("/", "."): name for name in variables}
        found = [name for dots, name in dotted.items() if f".{dots}".endswith(f".{key}")]
        if key in dotted or len(found) == 1:
            return dotted.get(key) or found[0]
        raise InputError(
            f"{path}: has {'more than one' if found else 'no'} variable {wanted!r}; "
            f"it holds {listing}"
        )
    signals = [name for name in arrays if _leaf(name) not in _TIME_NAMES]
    if not signals:
        raise InputError(f"{path}: holds no array of samples (pickled objects are never loaded)")
    if len(signals) > 1 and variables[signals[0]].size < _CLEAR_LEAD * variables[signals[1]].size:
        raise AmbiguousVariable(
            f"{path}: holds {listing}; name one with --variable, or in a setup with `variable`",
            format,
            shapes,
        )
    return signals[0]


def _nearby(name: str, variables: dict[str, Variable]) -> list[str]:
    """The other variables of the same group or of one above it, the nearest first."""

    def group(key: str) -> str:
        return re.sub(r"[^./@]*$", "", key).replace("@", "/").replace(".", "/")

    own = name.replace(".", "/") + "/"
    near = [key for key in variables if key != name and own.startswith(group(key))]
    return sorted(near, key=lambda key: -len(group(key)))


def _timed(signal: Signal, name: str, variables: dict[str, Variable]) -> Signal:
    other_end = signal.scan[-1] if signal.scan else signal.channels
    for key in _nearby(name, variables):
        leaf, variable = _leaf(key), variables[key]
        if leaf in _TIME_NAMES and variable.size in (signal.samples, other_end):
            axis = variable.open()
            if axis.channels == 1 and not axis.is_complex and axis.samples > 1:
                signal = signal if axis.samples == signal.samples else signal.transposed()
                return with_times(signal, partial(_column, axis))
        if leaf in _RATE_NAMES + _STEP_NAMES and variable.size == 1:
            scalar = variable.open()
            value = float(scalar.read(ALL, ALL).real[0, 0])
            if 0 < value < np.inf:
                error = 1.2e-7 if scalar.stored == np.float32 else 1e-14
                rate = round_rate(value if leaf in _RATE_NAMES else 1 / value, error)
                return replace(signal, sample_rate=rate, rate_error=error)
    return signal


def _column(signal: Signal, rows: slice) -> np.ndarray:
    return signal.read(rows, ALL)[:, 0].astype(float)


def _matching(signal: Signal, name: str, variables: dict[str, Variable], where: str) -> list[int]:
    """The columns at which both sides of `a=b` are equal; a side is a variable or a number."""
    sides = []
    for side in re.split(r"\s*=+\s*", where.strip()):
        if re.fullmatch(r"[+-]?\d+(\.\d*)?", side):
            sides.append(np.full(signal.channels, float(side)))
            continue
        variable = variables[_choose(signal.path, "", variables, side or "=")]
        if variable.size != signal.channels:
            raise signal.error(
                f"--where needs one value for each of the {signal.channels} columns of {name}, "
                f"and {side} has {variable.size}"
            )
        sides.append(variable.open().read(ALL, ALL).ravel())
    if len(sides) != 2:
        raise InputError(f"--where: {where!r} is no comparison; write it like tx=rx or tx=3")
    columns = np.flatnonzero(sides[0] == sides[1])
    if not len(columns):
        raise signal.error(f"no column has {where}; check --where")
    return columns.tolist()


def _npz(path: Path, converted: Storage | None = None) -> dict[str, Variable]:
    storage = converted or Storage(path)

    def unpack(entry: zipfile.ZipInfo) -> Signal:
        with zipfile.ZipFile(storage.file) as archive, archive.open(entry) as member:
            return open_npy(Storage.unpacked(path, member, entry.file_size))

    variables = {}
    with zipfile.ZipFile(storage.file) as archive:
        for entry in archive.infolist():
            if entry.filename.endswith(".npy"):
                with archive.open(entry) as member:
                    shape, _, dtype = npy_header(path, member)
                if dtype.kind in "iufc":
                    variables[entry.filename[:-4]] = Variable(shape, partial(unpack, entry))
    return variables


def _in_memory(path: Path, values: np.ndarray) -> Signal:
    return from_array(path, "", values.reshape(-1, 1))


def _mat(path: Path) -> dict[str, Variable]:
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


def _hdf5(path: Path) -> dict[str, Variable]:
    """Attributes are named `dataset@attribute`. Data kept in other files is left out."""
    import h5py

    variables: dict[str, Variable] = {}

    def visit(name: str, node: Any) -> None:
        for key in node.attrs:
            kind = node.attrs.get_id(key)
            if kind.dtype.kind in "iuf" and kind.shape in ((), (1,)) and "MATLAB" not in key:
                value = np.asarray(node.attrs[key])
                variables[f"{name}@{key}"] = Variable((), partial(_in_memory, path, value))
        if not isinstance(node, h5py.Dataset) or node.external or node.is_virtual:
            return
        is_numeric = node.dtype.kind in "iufc" or len(node.dtype.names or ()) == 2
        is_text = node.attrs.get("MATLAB_class") == b"char"
        if is_numeric and node.shape is not None and not is_text and not name.startswith("#"):
            order = -1 if "MATLAB_class" in node.attrs else 1
            variables[name] = Variable(node.shape[::order], partial(_dataset, path, node))

    file = h5py.File(path, "r", locking=False)
    visit("", file)
    file.visititems(visit)
    return variables


def _dataset(path: Path, node: Any) -> Signal:
    parts = node.dtype.names
    if parts and parts[0].lower().startswith(("im", "q")):
        parts = parts[::-1]
    stored = node.dtype[parts[0]] if parts else np.empty(0, node.dtype).real.dtype
    if node.size > 1 << 24 and node.id.get_storage_size() < node.nbytes >> 12:
        raise InputError(
            f"{path}: {node.name} announces {node.size} values but holds next to none, "
            "so it was never filled; record it again"
        )

    def table(height: int, width: int) -> Signal:
        def read(rows: slice, columns: slice) -> np.ndarray:
            with _damage(path):
                values = _block(node, height, rows, columns)
            return values[parts[0]] + 1j * values[parts[1]] if parts else values

        is_complex = bool(parts) or node.dtype.kind == "c"
        return Signal(path, "hdf5", height, width, stored, is_complex, read)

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
