"""The one way in: tell a file's format, and open it."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from tauscope.host.files.binary import RAW_TYPES, Storage, open_npy, open_raw
from tauscope.host.files.notes import notes_beside
from tauscope.host.files.signal import ALL, ReadOptions, Signal
from tauscope.host.files.table import open_table
from tauscope.host.files.text import encoding_of, first_bytes
from tauscope.host.files.time_axis import with_times
from tauscope.host.files.variables import open_variables
from tauscope.model.errors import InputError

FORMATS = ("sigmf", "wav", "npy", "npz", "mat", "hdf5", "csv", "touchstone", *RAW_TYPES)
_ALIASES = {
    "h5": "hdf5", "hdf": "hdf5", "he5": "hdf5", "wave": "wav", "rf64": "wav", "w64": "wav",
    "tsv": "csv", "txt": "csv", "ci8": "cs8", "ci16": "cs16", "sc16": "cs16", "sc8": "cs8",
    "cfile": "cf32", "fc32": "cf32", "ts": "touchstone",
}  # fmt: skip
_HDF5 = b"\x89HDF\r\n\x1a\n"
_MAGIC = {b"\x93NUMPY": "npy", _HDF5: "hdf5", b"RIFF": "wav", b"RF64": "wav", b"MATLAB": "mat"}
_MAX_TIMED_COLUMNS = 1025


class IsScan(InputError):
    """An array of three or more axes, which only --traces takes."""


def format_by_name(path: Path) -> str | None:
    name = path.name.lower()
    suffix = path.suffix.lower().lstrip(".")
    if re.search(r"\.sigmf(-meta|-data|\.gz|\.xz|\.zip)?$", name):
        return "sigmf"
    if re.fullmatch(r"s\d+p", suffix):
        return "touchstone"
    return suffix if suffix in FORMATS else _ALIASES.get(suffix)


def locate(path: str | Path) -> Path:
    """A SigMF recording may be named without its extension."""
    path = Path(path)
    meta = Path(f"{path}.sigmf-meta")
    return meta if not path.is_file() and meta.is_file() else path


def format_of(path: Path, named: str | None = None) -> str:
    head = first_bytes(path, 4096)
    if not head:
        raise InputError(f"{path}: the file is empty; record or export it again")
    if path.suffix.lower() == ".toml" and not named:
        raise InputError(f"{path}: is a setup, not a file of samples; `tauscope design` reads it")
    format = named or format_by_name(path)
    if format == "mat" and _HDF5 in (head[:8], head[512:520]):
        return "hdf5"
    if named or format == "sigmf":
        return format or "sigmf"
    # What a file starts with says more than its name.
    for magic, found in _MAGIC.items():
        if head.startswith(magic) and (found != "mat" or encoding_of(head) is None):
            return format_of(path, found)
    if format is None and encoding_of(head) in (None, "cp1252") and not _is_printable(head):
        raise InputError(
            f"{path}: neither its name nor its contents tell the format; "
            f"give --format, one of {', '.join(FORMATS)}"
        )
    return format or "csv"


def open_signal(path: str | Path, options: ReadOptions | None = None) -> Signal:
    """Any file of samples against time."""
    path, options = locate(path), options or ReadOptions()
    format = format_of(path, options.format)
    if format in ("npz", "mat", "hdf5"):
        signal = _without_time_column(open_variables(path, format, options))
    elif format == "touchstone":
        raise InputError(
            f"{path}: a Touchstone file is a sweep over frequency; make a capture of it with "
            "`tauscope emulate`, or name it as a measured filter"
        )
    elif options.variable or options.where:
        raise InputError(
            f"{path}: a {format} file has no variables; leave out --variable and --where "
            "(in a setup, `variable`), and choose channels with --channel"
        )
    elif format == "sigmf":
        from tauscope.host.files.sigmf_file import open_sigmf

        return open_sigmf(path)
    elif format == "wav":
        from tauscope.host.files.wav import open_wav

        signal = open_wav(path)
    elif format == "npy":
        signal = _without_time_column(open_npy(Storage(path)))
    elif format == "csv":
        signal = open_table(path, options)
        signal = signal.transposed() if signal.samples == 1 and not signal.times else signal
    else:
        signal = open_raw(path, format)
    if signal.scan and not options.traces:
        if len(signal.scan) > 2 or not signal.has_pair_axis:
            raise IsScan(
                f"{path}: the array has the shape {(signal.samples, *signal.scan)}; give --traces "
                "if it is a scan, or save samples as rows and channels as columns"
            )
        signal = replace(signal.paired(), scan=())
    return replace(signal, notes=notes_beside(path))


def _is_printable(head: bytes) -> bool:
    return not re.search(rb"[\x00-\x08\x0e-\x19]", head)


def _without_time_column(signal: Signal) -> Signal:
    """An array's first column is time if it rises in even steps."""
    if signal.times or not 2 <= signal.channels <= _MAX_TIMED_COLUMNS or signal.stored.kind != "f":
        return signal
    if signal.scan:
        return signal
    first = signal.pick([0])
    steps = np.diff(first.read(slice(0, 64), ALL)[:, 0].real)
    if len(steps) < 2 or not np.allclose(steps, steps[0], rtol=0.02, atol=0) or steps[0] <= 0:
        return signal
    timed = with_times(
        signal.pick(range(1, signal.channels)),
        lambda rows: first.read(rows, ALL)[:, 0].real.astype(float),
    )
    # A slowly fading channel also starts like a ramp, but it does not go on as one.
    return signal if timed.gap and signal.channels > 3 else timed
