"""Bytes that grow as long as a run does: in memory at first, then in a file with no name."""

import os
import tempfile
from typing import IO

IN_MEMORY = 1 << 16  # bytes


class Spool:
    """It is for one thread at a time. After an OSError from `write` it can still be read."""

    def __init__(self, start: bytes = b"") -> None:
        self._file: IO[bytes] | None = None
        self._on_disk, self._tail = 0, bytearray(start)

    def __len__(self) -> int:
        return self._on_disk + len(self._tail)

    def write(self, entry: bytes) -> None:
        self._tail += entry
        if len(self._tail) >= IN_MEMORY:
            self._file = self._file or tempfile.TemporaryFile(buffering=0, dir=_folder())  # noqa: SIM115
            self._file.seek(self._on_disk)
            while self._tail:
                written = self._file.write(self._tail)
                self._on_disk += written
                del self._tail[:written]

    def read(self, start: int, end: int) -> bytes:
        stored = b""
        if self._file and start < min(end, self._on_disk):
            self._file.seek(start)
            stored = self._file.read(min(end, self._on_disk) - start)
        return stored + self._tail[max(start - self._on_disk, 0) : max(end - self._on_disk, 0)]

    def close(self) -> None:
        if self._file:
            self._file.close()


def _folder() -> str | None:
    """On a Raspberry Pi, /tmp may itself be memory."""
    return "/var/tmp" if "TMPDIR" not in os.environ and os.access("/var/tmp", os.W_OK) else None
