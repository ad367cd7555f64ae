"""Requests and block frames over a serial port, with time-outs and retries."""

import errno
import os
import random
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import serial

from tauscope.model.errors import InputError, ToolError
from tauscope.model.instrument.framing import CRC_BYTES, FrameDecoder, encode_frame
from tauscope.model.instrument.protocol import (
    BAUD,
    QUEUE_ROOM,
    REPLY,
    REQUEST_HEADER,
    WATCHDOG_SECONDS,
    WORD_BYTES,
    Kind,
    Space,
    pack,
    size_of,
)

# Seconds of silence that each try waits. The long ones outlast an FPGA that is reloading.
_PATIENCE = (0.1, 0.1, 0.1, 0.2, 0.2, 0.4, 0.8, 1.6, 3.2)
_POLL = 0.02
# Seconds. No more than two of these pass between requests, which leaves the watchdog room.
_BEAT = WATCHDOG_SECONDS / 8
_HEADER_BYTES = size_of(REQUEST_HEADER)
_QUEUED_OVERHEAD = _HEADER_BYTES + CRC_BYTES + 1
_MAX_WRITE_WORDS = (QUEUE_ROOM - _QUEUED_OVERHEAD) // WORD_BYTES
# Short replies, so that a damaged one costs little.
_MAX_READ_WORDS = 64
_BLOCK_KINDS = frozenset((Kind.BLOCK.value, Kind.COMPACT.value))
_WORD = np.dtype("<u4")


class Port(Protocol):
    """The part of `serial.Serial` that is used. `read` waits briefly for its bytes."""

    @property
    def in_waiting(self) -> int: ...

    def read(self, size: int, /) -> bytes: ...

    def write(self, data: bytes, /) -> object: ...


@dataclass(frozen=True)
class _Request:
    kind: Kind
    space: Space
    address: int
    count: int
    data: bytes = b""

    def header(self, tag: int, kind: int) -> bytes:
        fields = {"count": self.count, "address": self.address, "space": self.space}
        return pack(REQUEST_HEADER, kind=kind, tag=tag, **fields)

    @property
    def reply_bytes(self) -> int:
        return _HEADER_BYTES + (self.count * WORD_BYTES if self.kind == Kind.READ else 0)


class Connection:
    """Every request may be repeated safely, so one with no reply is simply sent again.

    Block frames that arrive meanwhile wait in `blocks`. A reply can be held up by one of them, so
    `block_bytes` should be set to their size once it is known.
    """

    def __init__(self, port: Port, name: str, clock: Callable[[], float] = time.monotonic) -> None:
        self.name, self.clock = name, clock
        self.blocks: deque[bytes] = deque()
        self.block_bytes = 0
        self.retries = 0
        self.is_lost = self.has_heartbeat = False
        self.abandoned = threading.Event()  # set by another thread, to end a wait for blocks
        self._writing, self._has_written = threading.Lock(), False
        self._port, self._decoder = port, FrameDecoder()
        # An earlier process may have left replies on their way.
        self._tag = random.getrandbits(16)

    @property
    def damaged(self) -> int:
        return self._decoder.damaged

    def read(self, space: Space, address: int, count: int) -> np.ndarray:
        requests = [
            _Request(Kind.READ, space, address + start, min(_MAX_READ_WORDS, count - start))
            for start in range(0, count, _MAX_READ_WORDS)
        ]
        depth = QUEUE_ROOM // _QUEUED_OVERHEAD
        data = b"".join(
            b"".join(self._exchange(requests[start : start + depth]))
            for start in range(0, len(requests), depth)
        )
        return np.frombuffer(data, _WORD).astype(np.int64)

    def write(self, space: Space, address: int, words: Sequence[int] | np.ndarray) -> None:
        """Writes in order. No block from before the last write is left in `blocks`."""
        values = np.asarray(words, np.int64).astype(_WORD)
        for start in range(0, len(values), _MAX_WRITE_WORDS):
            part = values[start : start + _MAX_WRITE_WORDS]
            self._exchange(
                [_Request(Kind.WRITE, space, address + start, len(part), part.tobytes())]
            )

    def listen(self) -> None:
        """Waits briefly for block frames."""
        if self.abandoned.is_set():
            raise ToolError(f"{self.name}: the run has ended")
        self._receive({})

    @contextmanager
    def heartbeat(self) -> Iterator[None]:
        """Keeps a board's watchdog fed for as long as this process runs, however busy it is."""
        ended = threading.Event()
        thread = threading.Thread(target=self._beat, args=(ended,), name="heartbeat", daemon=True)
        self.has_heartbeat = True
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()
            self.has_heartbeat = False

    def _beat(self, ended: threading.Event) -> None:
        """Reads no registers at all. Nothing waits for the reply, so it is passed over."""
        frame = encode_frame(_Request(Kind.READ, Space.REGISTERS, 0, 0).header(0, Kind.READ))
        while not ended.wait(_BEAT):
            # The reader will find a lost port too, and report it.
            with self._writing, suppress(OSError):
                was_silent, self._has_written = not self._has_written, False
                if was_silent:
                    self._port.write(frame)

    def _exchange(self, requests: list[_Request]) -> list[bytes]:
        answers: dict[_Request, bytes] = {}
        heard = tries = 0
        while tries < len(_PATIENCE):
            waiting, frames = {}, []
            for request in requests:
                if request not in answers:
                    self._tag = (self._tag + 1) & 0xFFFF
                    waiting[request.header(self._tag, request.kind | REPLY)] = request
                    frames.append(
                        encode_frame(request.header(self._tag, request.kind) + request.data)
                    )
            with self._guard(), self._writing:
                self._port.write(b"".join(frames))
                self._has_written = True
            replies, size = self._await(waiting, _PATIENCE[tries])
            answers |= replies
            if len(answers) == len(requests):
                return [answers[request] for request in requests]
            heard += size
            tries = 0 if replies else tries + 1
            self.retries += 1
        self.is_lost = True
        cause = "sends bytes, but no valid reply" if heard else "does not answer"
        raise ToolError(
            f"{self.name} {cause}; check that it is the board's serial port and that the board "
            "holds a bitstream from `tauscope build --program`"
        )

    def _await(
        self, waiting: dict[bytes, _Request], patience: float
    ) -> tuple[dict[_Request, bytes], int]:
        """The replies that come in time, and the count of all bytes heard."""
        # While a block or the replies may still be passing, even fully escaped, time stands still.
        allowance = 2 * (self.block_bytes + sum(each.reply_bytes for each in waiting.values()))
        replies: dict[_Request, bytes] = {}
        heard, deadline = 0, self.clock() + patience
        while len(replies) < len(waiting):
            # Read before the port, so that a stalled process cannot miss what came meanwhile.
            expired = self.clock() > deadline
            fresh, size = self._receive(waiting)
            replies |= fresh
            if size and heard <= allowance:
                deadline = self.clock() + patience
            elif expired:
                break
            heard += size
        return replies, heard

    def _receive(self, waiting: dict[bytes, _Request]) -> tuple[dict[_Request, bytes], int]:
        with self._guard():
            data = self._port.read(max(1, self._port.in_waiting))
        replies = {}
        for payload in self._decoder.feed(data):
            request = waiting.get(payload[:_HEADER_BYTES])
            if payload[0] in _BLOCK_KINDS:
                self.blocks.append(payload)
            elif request and len(payload) == request.reply_bytes:
                replies[request] = payload[_HEADER_BYTES:]
                if request.kind == Kind.WRITE:
                    self.blocks.clear()
        return replies, len(data)

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.is_lost = True
            raise ToolError(f"lost {self.name} ({error}); check the USB cable") from None


@contextmanager
def open_connection(name: str) -> Iterator[Connection]:
    try:
        port = serial.Serial(name, BAUD, timeout=_POLL, write_timeout=5, exclusive=True)
    except (OSError, ValueError) as error:
        raise _refusal(name, error) from None
    with port:
        # FTDI chips otherwise hold each short reply for 16 ms. Only Linux has the call.
        with suppress(AttributeError, NotImplementedError, OSError, ValueError):
            port.set_low_latency_mode(True)
        if hasattr(port, "set_buffer_size"):  # Windows keeps only 4 kB by default
            port.set_buffer_size(rx_size=1 << 20)
        yield Connection(port, name)


def _refusal(name: str, error: Exception) -> Exception:
    from serial.tools.list_ports import comports

    number = getattr(error, "errno", None)
    # On Windows pyserial sets no number, and only quotes the error. A busy port denies access.
    if number is None and "PermissionError(" in str(error):
        number = errno.EBUSY
    if number == errno.EACCES:
        return ToolError(f"{name}: permission denied; on Linux, join the group `dialout` or `uucp`")
    if number in (errno.EBUSY, errno.EAGAIN):
        return ToolError(f"{name} is in use; close the other program")
    if number is None and "OSError(" in str(error):
        return ToolError(f"{name} cannot be opened ({error}); plug the board in again")
    if isinstance(error, ValueError):
        return ToolError(
            f"{name} cannot run at {BAUD} baud ({error}); check that it is the board's"
        )
    found = ", ".join(sorted(port.device for port in comports() if port.vid is not None))
    mend = (
        f"the USB serial ports here are {found}" if found else "plug the board in, or use --virtual"
    )
    cause = "is not a serial port" if os.path.exists(name) else "does not exist"
    return InputError(f"--port: {name} {cause}; {mend}")
