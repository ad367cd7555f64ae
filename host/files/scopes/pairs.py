"""Rohde & Schwarz's exports of two files: `NAME.bin` or `NAME.csv` says what `NAME.Wfm.*` holds."""

import re
from dataclasses import replace
from pathlib import Path

from tauscope.host.files.scopes.vendors import Fact, with_facts
from tauscope.host.files.signal import Signal
from tauscope.host.files.text import first_bytes
from tauscope.model.errors import InputError
from tauscope.model.notices import notice

_DATA_HALF = re.compile(r"(?i)(.+)\.wfm(\.bin|\.csv)")
_KEY = re.compile(rb"(?m)^(\w+):([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?):")
# The samples that were asked for, or with those that the hardware added around them.
_STARTS = {"RecordLength": "XStart", "SignalHardwareRecordLength": "HardwareXStart"}


def half_to_open(path: Path) -> Path:
    """The library opens a binary pair by its header, and a text pair is read by its data."""
    header = _header_of(path)
    if header and header.suffix.lower() == ".bin":
        if header.is_file():
            return header
        if path.is_file():
            raise InputError(
                f"{path}: is the data half of a Rohde & Schwarz waveform; put {header.name}, "
                "which says what it holds, beside it"
            )
    data = path.with_name(f"{path.stem}.Wfm.csv") if path.suffix.lower() == ".csv" else None
    return data if data and data.is_file() and "Resolution" in _keys(path) else path


def with_header_half(signal: Signal) -> Signal:
    header = _header_of(signal.path)
    if not header or signal.times or "Resolution" not in (keys := _keys(header)):
        return signal
    facts = {"step": Fact(keys["Resolution"], 1e-14, 1.0)}
    for length, start in _STARTS.items():
        if keys.get(length) == signal.samples and start in keys:
            return with_facts(signal, facts | {"start": Fact(keys[start])})
    doubt = notice("time-zero-unknown", path=signal.path, why=f"{header.name} counts other samples")
    return replace(with_facts(signal, facts), notices=(*signal.notices, doubt))


def _header_of(path: Path) -> Path | None:
    found = _DATA_HALF.fullmatch(path.name)
    return path.with_name(found[1] + found[2]) if found else None


def _keys(path: Path) -> dict[str, float]:
    lines = _KEY.findall(first_bytes(path, 1 << 16)) if path.is_file() else []
    return {key.decode(): float(value) for key, value in lines}
