"""The one way in: tell a file's format, and open it."""

import re
from dataclasses import replace
from pathlib import Path

from tauscope.host.files.arrays.axes import without_time_columns
from tauscope.host.files.arrays.containers import CONTAINERS
from tauscope.host.files.arrays.variables import open_variables
from tauscope.host.files.notes import notes_beside
from tauscope.host.files.scopes.pairs import half_to_open, with_header_half
from tauscope.host.files.scopes.reader import (
    KINDS,
    header_doubts,
    kind_by_magic,
    kind_by_name,
    open_scope,
)
from tauscope.host.files.scopes.vendors import facts_in_name, with_facts
from tauscope.host.files.signal import ReadOptions, Signal
from tauscope.host.files.streams.binary import RAW_TYPES, Storage, bare_samples, open_npy, open_raw
from tauscope.host.files.streams.sample_type import type_checked
from tauscope.host.files.streams.sdriq import is_sdriq, open_sdriq
from tauscope.host.files.streams.wav_pieces import open_in_pieces
from tauscope.host.files.sweeps.arrays import array_sweep
from tauscope.host.files.sweeps.sweep import Sweep, table_sweep
from tauscope.host.files.sweeps.touchstone import read_sweep
from tauscope.host.files.tables.header import columns_of
from tauscope.host.files.tables.reader import IS_SWEEP, is_sweep, layout_of, open_table
from tauscope.host.files.text import encoding_of, first_bytes
from tauscope.model.errors import InputError

_SUFFIXES = ("sigmf", "wav", "npy", "npz", "mat", "hdf5", "csv", "touchstone", *RAW_TYPES)
FORMATS = (*_SUFFIXES, "sweep")
_ALIASES = {
    "h5": "hdf5", "hdf": "hdf5", "he5": "hdf5", "wave": "wav", "rf64": "wav", "w64": "wav",
    "tsv": "csv", "txt": "csv", "ci8": "cs8", "ci16": "cs16", "sc16": "cs16", "sc8": "cs8",
    "cfile": "cf32", "fc32": "cf32", "ts": "touchstone",
}  # fmt: skip
_HDF5 = b"\x89HDF\r\n\x1a\n"
_MAGIC = {b"\x93NUMPY": "npy", _HDF5: "hdf5", b"(RIFF|RF64)....WAVE": "wav", b"MATLAB": "mat"}


class IsScan(InputError):
    """An array of three or more axes, which only --traces takes."""


def format_by_name(path: Path) -> str | None:
    name = path.name.lower()
    suffix = path.suffix.lower().lstrip(".")
    if re.search(r"\.sigmf(-meta|-data|\.gz|\.xz|\.zip)?$", name):
        return "sigmf"
    if re.fullmatch(r"s\d+p", suffix):
        return "touchstone"
    return suffix if suffix in _SUFFIXES else _ALIASES.get(suffix)


def locate(path: str | Path) -> Path:
    """A SigMF recording may be named without its extension, and a pair of files by either."""
    path = Path(path)
    meta = Path(f"{path}.sigmf-meta")
    return meta if not path.is_file() and meta.is_file() else half_to_open(path)


def format_of(path: Path, named: str | None = None) -> str:
    head = first_bytes(path, 4096)
    if not head:
        raise InputError(f"{path}: the file is empty; record or export it again")
    if path.suffix.lower() == ".toml" and not named:
        raise InputError(f"{path}: is a setup, not a file of samples; `tauscope design` reads it")
    format = named or format_by_name(path)
    if format == "mat" and _HDF5 in (head[:8], head[512:520]):
        return "hdf5"
    # Raw samples can be any bytes, but hardly a vendor's signature.
    if format != "sigmf" and (kind := kind_by_magic(head)):
        return kind
    if format != "sigmf" and (is_sdriq(head) or path.suffix.lower() == ".sdriq"):
        return "sdriq"
    if (named and named not in RAW_TYPES) or format == "sigmf":
        return format or "sigmf"
    # What a file starts with says more than its name.
    for magic, found in _MAGIC.items():
        if re.match(magic, head, re.DOTALL) and (found != "mat" or encoding_of(head) is None):
            return format_of(path, found)
    if format is None and re.fullmatch(r"gqrx_.*_fc\.raw", path.name.lower()):
        return "cf32"
    if format is None and encoding_of(head) in (None, "cp1252") and not _is_printable(head):
        if kind := kind_by_name(path, head):
            return kind
        raise InputError(
            f"{path}: neither its name nor its contents tell the format. If an instrument saved "
            "it, export it as CSV (Siglent's .bin files need tauscope[scopes]); if it is bare "
            f"samples with no header, give --format, one of {', '.join(RAW_TYPES)}"
        )
    return format or "csv"


def sweep_in(path: Path, options: ReadOptions) -> Sweep | None:
    """None if the file is no sweep over frequency."""
    format = format_of(path, options.format)
    if format == "sweep" or (format == "csv" and is_sweep(columns_of(layout_of(path, options)))):
        return table_sweep(path, options)
    if format in CONTAINERS:
        return array_sweep(path, format, options)
    return read_sweep(path) if format == "touchstone" else None


def open_signal(path: str | Path, options: ReadOptions | None = None) -> Signal:
    """Any file of samples against time."""
    path, options = locate(path), options or ReadOptions()
    format = format_of(path, options.format)
    if format in CONTAINERS:
        signal = without_time_columns(open_variables(path, format, options))
    elif format in ("touchstone", "sweep"):
        raise InputError(f"{path}: {IS_SWEEP}")
    elif options.variable or options.where:
        raise InputError(
            f"{path}: a {format} file has no variables; leave out --variable and --where "
            "(in a setup, `variable`), and choose channels with --channel"
        )
    elif format == "sigmf":
        from tauscope.host.files.streams.sigmf_file import open_sigmf

        signal = open_sigmf(path)
    elif format == "wav":
        from tauscope.host.files.streams.wav import open_wav

        signal = open_in_pieces(path) or open_wav(path)
    elif format == "sdriq":
        signal = open_sdriq(path)
    elif format == "npy":
        signal = without_time_columns(open_npy(Storage(path)))
    elif format == "csv":
        signal = open_table(path, options)
        signal = signal.transposed() if signal.samples == 1 and not signal.times else signal
        signal = with_header_half(signal)
    elif format in KINDS:
        signal = open_scope(path, format)
    else:
        storage = Storage(path)
        signal = type_checked(open_raw(path, format), storage, *bare_samples(storage))
        signal = replace(signal, notices=signal.notices + header_doubts(path))
        signal = with_facts(signal, facts_in_name(path.name))
    if signal.scan and not options.traces:
        if len(signal.scan) > 2 or not signal.has_pair_axis:
            raise IsScan(
                f"{path}: the array has the shape {(signal.samples, *signal.scan)}; give --traces "
                "if it is a scan, or save samples as rows and channels as columns"
            )
        signal = replace(signal.paired(), scan=())
    notes = signal.notes if format == "sigmf" else notes_beside(path)
    return replace(signal, notes=notes, start=notes.get("start", signal.start))


def _is_printable(head: bytes) -> bool:
    return not re.search(rb"[\x00-\x08\x0e-\x19]", head)
