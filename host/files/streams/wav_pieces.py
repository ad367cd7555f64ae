"""A WAV file whose samples come in many chunks, as a KiwiSDR's do, each after its GPS time.

libsndfile reads only the first chunk, or none.
"""

import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from tauscope.host.files.signal import Signal
from tauscope.host.files.streams.binary import Grid, Storage
from tauscope.model.errors import InputError
from tauscope.model.notices import notice

_TYPES = {(1, 16): "<i2", (1, 32): "<i4", (3, 32): "<f4", (3, 64): "<f8"}
_FIRST_CHUNKS = 16
_SETTLING = 2  # chunks, whose times may be stale
_WEEK = 604_800  # GPS seconds start again after it
_SAME_RATE = 1e-3


def open_in_pieces(path: Path) -> Signal | None:
    """None for a file with one chunk of samples, and no time."""
    storage = Storage(path)
    names = [name for (name, _, _), _ in zip(_chunks(storage), range(_FIRST_CHUNKS), strict=False)]
    if names.count(b"data") < 2 and b"kiwi" not in names:
        return None
    joined, layout = Storage.scratch(path), (0, 0, 0, 0, 0, 0)
    stamps, written, is_cut = [], 0, False
    for name, offset, size in _chunks(storage):
        storage.file.seek(offset)
        body = storage.file.read(size)
        is_cut = len(body) < size
        if name == b"fmt " and len(body) >= 16:
            layout = struct.unpack_from("<HHIIHH", body)
        elif name == b"kiwi" and len(body) == 10:
            seconds, nanoseconds = struct.unpack_from("<II", body, 2)
            stamps += [(written, seconds + 1e-9 * nanoseconds)] * bool(seconds or nanoseconds)
        elif name == b"data":
            written += joined.file.write(body)
    kind, channels, rate, _, _, bits = layout
    if (kind, bits) not in _TYPES or not (channels and rate):
        raise InputError(
            f"{path}: its samples come in many chunks, as a KiwiSDR's do, and are of a type that "
            "is not read so; save it as one chunk of PCM or float"
        )
    frame = channels * bits // 8
    signal = Grid(joined, 0, np.dtype(_TYPES[kind, bits]), written // frame, channels).signal("wav")
    cut = notice("truncated", path=path, sign="its last chunk is incomplete")
    signal = replace(
        signal, sample_rate=float(rate), rate_error=0.999 / rate, notices=(cut,) * is_cut
    )
    timed = np.array(stamps[_SETTLING:]).reshape(-1, 2) / [frame, 1]
    # With no GPS, the time stands still.
    return _by_its_stamps(signal, rate, timed) if len(set(timed[:, 1])) > 2 else signal


def _chunks(storage: Storage) -> Iterator[tuple[bytes, int, int]]:
    """Each one's name, and the offset and the size of its body."""
    offset, end = 12, storage.size
    storage.file.seek(0)
    is_riff = storage.file.read(4) == b"RIFF"
    while is_riff and offset + 8 <= end:
        storage.file.seek(offset)
        name, size = struct.unpack("<4sI", storage.file.read(8))
        yield name, offset + 8, size
        offset += 8 + size + size % 2


def _by_its_stamps(signal: Signal, stated: float, stamps: np.ndarray) -> Signal:
    """A stream over the internet loses whole chunks, and the header's rate is a nominal one."""
    counts, seconds = np.diff(stamps[:, 0]), np.diff(stamps[:, 1]) % _WEEK
    if len(jumps := np.flatnonzero(np.abs(seconds * stated - counts) > counts / 2)):
        first = jumps[0]
        lost = (seconds[first] + _WEEK / 2) % _WEEK - _WEEK / 2 - counts[first] / stated
        at = int(stamps[first + 1, 0])
        return replace(signal, gap=f"its GPS times jump by {lost:.3g} s at sample {at}, a gap")
    rate = float(counts.sum() / seconds.sum())
    error = float(np.ptp(seconds - counts / rate) + 2e-9) / seconds.sum()
    if error < abs(rate / stated - 1) < _SAME_RATE:
        return replace(signal, sample_rate=rate, rate_error=error)
    return signal
