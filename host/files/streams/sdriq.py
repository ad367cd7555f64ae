"""SDRangel's `.sdriq`: a header of 32 bytes with its own checksum, then I and Q."""

import struct
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from tauscope.host.files.signal import Signal
from tauscope.host.files.streams.binary import Grid, Storage, whole_rows
from tauscope.host.files.text import first_bytes
from tauscope.model.errors import InputError

_HEADER = struct.Struct("<IQQIII")  # rate, centre, time, bits, filler, CRC
_TYPES = {16: "<i2", 24: "<i4"}


def is_sdriq(head: bytes) -> bool:
    if len(head) < _HEADER.size:
        return False
    rate, _, _, bits, _, checksum = _HEADER.unpack_from(head)
    return bool(rate) and bits in _TYPES and checksum == zlib.crc32(head[: _HEADER.size - 4])


def open_sdriq(path: Path) -> Signal:
    if not is_sdriq(head := first_bytes(path, _HEADER.size)):
        raise InputError(
            f"{path}: its header is damaged, or from an SDRangel that wrote no checksum; mend it "
            "with SDRangel's rescuesdriq"
        )
    rate, centre, _, bits, _, _ = _HEADER.unpack(head)
    storage, dtype = Storage(path), np.dtype(_TYPES[bits])
    count = whole_rows(path, storage.size - _HEADER.size, 2 * dtype.itemsize)
    signal = Grid(storage, _HEADER.size, dtype, count, 2).signal("sdriq").paired()
    return replace(
        signal, sample_rate=float(rate), rate_error=0.999 / rate, frequency=centre or None
    )
