"""Bytes as they come, from standard input, a FIFO or a file that is still being written."""

import os
import select
import stat
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from math import inf

import numpy as np

from tauscope.host.console import warn
from tauscope.host.sources.pace import Pace
from tauscope.model.errors import InputError, ToolError

IDLE_SECONDS = 5.0
MOST_BYTES = 1 << 22  # at one read
_PIPE_BYTES = 1 << 20  # the most that Linux grants any user
_HELD_BYTES, _HELD_LIVE_BYTES = 32 << 20, 256 << 20  # before a pipe's writer has to wait
_LOOK_EVERY = 0.01  # seconds; what comes meanwhile is worked on together, at far less cost
_MOST_BEHIND = 0.5  # seconds of signal that may stay unread
_CATCHING_UP = 1.0  # seconds in which a burst must be worked off


class Inlet(ABC):
    """So many bytes have `arrived`, as far as is known, and those before `position` are read."""

    def __init__(self, name: str, pace: Pace) -> None:
        self.name, self._pace = name, pace
        self.arrived = self.position = 0
        self._unread = b""
        self._has_ended = self._is_abandoned = False
        self._emptied, self._level_at = -inf, pace.clock()
        self._scale: tuple[int, float] | None = None
        self._latest: tuple[int, float, bool] | None = None
        self._timing = threading.Lock()

    def time_from(self, first: int, rate: float) -> None:
        """The signal begins at byte `first`, and has `rate` bytes a second."""
        with self._timing:
            self._scale = first, rate
            self._tell_pace()

    def read(self, most: int = MOST_BYTES) -> bytes | memoryview:
        """What has come, as soon as there is any; empty at the end."""
        data = self._unread[:most] or self._fresh(most)
        self._unread = self._unread[most:]
        self.position += len(data)
        return data

    def peek(self, count: int) -> bytes:
        """Fewer than `count` bytes only at the end."""
        while len(self._unread) < count and (data := self._fresh(1 << 16)):
            self._unread += data
        return self._unread[:count]

    def take(self, count: int) -> bytes:
        data, self._unread = self.peek(count), self._unread[count:]
        self.position += len(data)
        return data

    def skip_to(self, position: int) -> None:
        while self.position < position and self.read(min(position - self.position, MOST_BYTES)):
            pass
        self._level_at = self._pace.clock()

    def is_behind(self) -> bool:
        """Whether a live source has long come faster than it is read."""
        if not self._scale or self._pace.clock() - self._level_at < _CATCHING_UP:
            return False
        most = min(_MOST_BEHIND * self._scale[1], _HELD_LIVE_BYTES / 2)
        return self.arrived - self.position > most and self._pace.may_drop

    def abandon(self) -> None:
        """From another thread, ends a wait for bytes."""
        self._is_abandoned = True

    def error(self, message: str) -> InputError:
        return InputError(f"{self.name}: {message}")

    @abstractmethod
    def _at_hand(self, most: int) -> bytes | memoryview | None:
        """Never waits. None while there is nothing yet, and empty at the end."""

    def _fresh(self, most: int) -> bytes | memoryview:
        while not self._has_ended:
            if (early := self._emptied + _LOOK_EVERY - time.perf_counter()) > 0:
                time.sleep(early)
            if self._is_abandoned:
                raise ToolError(f"{self.name}: the run has ended")
            data = self._at_hand(most)
            if self.position + len(self._unread) + len(data or b"") >= self.arrived:
                self._emptied, self._level_at = time.perf_counter(), self._pace.clock()
            if data:
                return data
            self._has_ended = data is not None
        return b""

    def _note(self, arrived: int, is_drained: bool = True) -> None:
        with self._timing:
            self._latest = arrived, self._pace.clock(), is_drained
            self._tell_pace()
        self.arrived = arrived

    def _tell_pace(self) -> None:
        if self._scale and self._latest:
            (first, rate), (arrived, at, is_drained) = self._scale, self._latest
            self._pace.arrived((arrived - first) / rate, at, is_drained)


class _File(Inlet):
    """With `idle`, it is followed until it has not grown for that many seconds. Its size shows
    its writer's pace, however much of it has been read."""

    def __init__(self, name: str, pace: Pace, file: FileIO, idle: float | None) -> None:
        super().__init__(name, pace)
        self._file, self._idle, self._start = file, idle, file.tell()
        # A file that was finished long ago is not waited for. An empty one has yet to begin.
        status = os.fstat(file.fileno())
        age = max(time.time() - status.st_mtime, 0) if status.st_size else 0
        self.arrived, self._grown = status.st_size - self._start, time.monotonic() - age
        self._has_grown = False

    def _at_hand(self, most: int) -> bytes | None:
        size = os.fstat(self._file.fileno()).st_size - self._start
        if size < (done := self._file.tell() - self._start):
            raise ToolError(f"{self.name}: the file shrank, so its writer began again; run again")
        if size != self.arrived:
            self._note(size)
            self._grown, self._has_grown = time.monotonic(), True
        if size > done:
            return self._file.read(min(most, size - done))
        if self._idle is None:
            return b""
        if time.monotonic() - self._grown < self._idle:
            return None
        if self._has_grown:
            warn(f"{self.name} has not grown for {self._idle:g} s, so the run ends; see --idle")
        return b""


class _Pipe(Inlet):
    """A thread does nothing but empty it, so the bytes arrive at their writer's own pace.

    Its read cannot be interrupted, so it is left to end by itself, and it closes the file.
    """

    def __init__(self, name: str, pace: Pace, file: FileIO) -> None:
        super().__init__(name, pace)
        self._file, self._capacity = file, _enlarged(file)
        self._buffers: deque[memoryview] = deque()  # of MOST_BYTES each
        self._given = 0
        self._is_closed, self._error = False, list[Exception]()
        threading.Thread(target=self._drain, name="pipe", daemon=True).start()

    def _at_hand(self, most: int) -> bytes | memoryview | None:
        was_closed, start = self._is_closed, self._given % MOST_BYTES
        if count := min(most, self.arrived - self._given, MOST_BYTES - start):
            self._given += count
            buffer = self._buffers[0] if self._given % MOST_BYTES else self._buffers.popleft()
            return buffer[start : start + count]
        if self._error:
            raise self._error[0]
        return b"" if was_closed else None

    def _drain(self) -> None:
        try:
            with self._file:
                while self._fill(memoryview(np.empty(MOST_BYTES, np.uint8).data)):
                    pass
        except Exception as error:
            self._error.append(error)
        finally:
            self._is_closed = True

    def _fill(self, room: memoryview) -> bool:
        """False at the end."""
        self._buffers.append(room)
        was_full = False
        while room and not self._is_abandoned:
            most = _HELD_LIVE_BYTES if self._pace.may_drop else _HELD_BYTES
            if self.arrived - self._given > most:
                self._pace.held_back()
                time.sleep(_LOOK_EVERY)
                continue
            was_empty = was_full and not select.select([self._file], [], [], 0)[0]
            count = self._file.readinto(room)
            if count is None:  # from a pipe that its writer left non-blocking
                time.sleep(_LOOK_EVERY / 10)
                continue
            if not count:
                return False
            # A full pipe may have kept its writer waiting.
            was_full = bool(self._capacity) and count >= min(self._capacity / 2, len(room))
            self._note(self.arrived + count, was_empty or not was_full)
            room = room[count:]
        return not self._is_abandoned


def _enlarged(file: FileIO) -> int:
    """The bytes that the pipe then holds, or 0 where that is not known."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            return fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    return 0


@contextmanager
def open_inlet(name: str, idle: float | None, pace: Pace) -> Iterator[Inlet]:
    """`-` is standard input. Opening a FIFO waits for its writer."""
    is_stdin = name == "-"
    label = "standard input" if is_stdin else name
    try:
        file = FileIO(0 if is_stdin else name, closefd=not is_stdin)
    except OSError as error:
        raise InputError(f"{label}: {error.strerror}; name a file, a FIFO or -") from None
    if file.isatty():
        file.close()
        raise InputError(f"{label}: is a terminal; pipe samples in, as with `rtl_sdr - | ...`")
    if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
        with file:
            yield _File(label, pace, file, idle or (None if is_stdin else IDLE_SECONDS))
        return
    pipe = _Pipe(label, pace, file)
    try:
        yield pipe
    finally:
        pipe.abandon()
