"""Bytes as they come, from standard input, a FIFO or a file that is still being written."""

import os
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from tauscope.host.console import warn
from tauscope.model.errors import InputError, ToolError

IDLE_SECONDS = 5.0
_READ_BYTES = 1 << 18
_PIPE_BYTES = 1 << 20  # the most that Linux grants any user
_LOOK_EVERY = 0.02  # seconds, at the end of a file


class Inlet:
    """With `idle`, the file is followed until it has not grown for that many seconds."""

    def __init__(self, name: str, file: BinaryIO, idle: float | None) -> None:
        self.name, self._file, self._idle = name, file, idle
        self._unread = b""
        self._has_ended = False
        # A file that was finished long ago is not waited for. An empty one has yet to begin.
        status = os.fstat(file.fileno())
        age = max(time.time() - status.st_mtime, 0) if status.st_size else 0
        self._size, self._grown = status.st_size, time.monotonic() - age
        self._has_grown = False

    def read(self) -> bytes:
        """What has come, as soon as there is any; empty at the end."""
        data, self._unread = self._unread, b""
        return data or self._fresh()

    def peek(self, count: int) -> bytes:
        """Fewer than `count` bytes only at the end."""
        while len(self._unread) < count and (data := self._fresh()):
            self._unread += data
        return self._unread[:count]

    def take(self, count: int) -> bytes:
        data, self._unread = self.peek(count), self._unread[count:]
        return data

    def error(self, message: str) -> InputError:
        return InputError(f"{self.name}: {message}")

    def _fresh(self) -> bytes:
        while not self._has_ended:
            if data := self._file.read(_READ_BYTES):
                return data
            # None comes from a pipe that its writer left non-blocking, and is not the end.
            if data is None or self._may_grow():
                time.sleep(_LOOK_EVERY)
            else:
                self._has_ended = True
        return b""

    def _may_grow(self) -> bool:
        if self._idle is None:
            return False
        size = os.fstat(self._file.fileno()).st_size
        if size < self._file.tell():
            raise ToolError(f"{self.name}: the file shrank, so its writer began again; run again")
        if size != self._size:
            self._size, self._grown, self._has_grown = size, time.monotonic(), True
        if time.monotonic() - self._grown < self._idle:
            return True
        if self._has_grown:
            warn(f"{self.name} has not grown for {self._idle:g} s, so the run ends; see --idle")
        return False


@contextmanager
def open_inlet(name: str, idle: float | None) -> Iterator[Inlet]:
    """`-` is standard input. Opening a FIFO waits for its writer."""
    is_stdin = name == "-"
    label = "standard input" if is_stdin else name
    try:
        file = open(0 if is_stdin else name, "rb", buffering=0, closefd=not is_stdin)  # noqa: SIM115
    except OSError as error:
        raise InputError(f"{label}: {error.strerror}; name a file, a FIFO or -") from None
    with file:
        if file.isatty():
            raise InputError(f"{label}: is a terminal; pipe samples in, as with `rtl_sdr - | ...`")
        mode = os.fstat(file.fileno()).st_mode
        if sys.platform == "linux" and stat.S_ISFIFO(mode):
            import fcntl

            # The writer is a receiver that cannot wait while a block is estimated.
            with suppress(OSError):
                fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        is_followed = stat.S_ISREG(mode) and (idle or not is_stdin)
        yield Inlet(label, file, (idle or IDLE_SECONDS) if is_followed else None)
