"""Frames on the serial line: flag bytes around an escaped payload and its CRC-32.

A flag never occurs inside a frame, so a receiver finds its place again at the next one.
"""

import zlib

FLAG = 0x7E
ESCAPE = 0x7D
ESCAPE_MASK = 0x20

# The CRC of zlib and Ethernet, least significant bit first.
CRC_POLYNOMIAL = 0xEDB88320
CRC_BYTES = 4
# What the CRC register holds after a payload and its own CRC.
CRC_RESIDUE = 0xDEBB20E3

# More than a block of the largest bank, so that noise with no flag in it cannot fill the memory.
_MAX_FRAME_BYTES = 1 << 21
_ESCAPED = [(bytes([byte]), bytes([ESCAPE, byte ^ ESCAPE_MASK])) for byte in (ESCAPE, FLAG)]


def encode_frame(payload: bytes) -> bytes:
    body = payload + zlib.crc32(payload).to_bytes(CRC_BYTES, "little")
    for plain, escaped in _ESCAPED:
        body = body.replace(plain, escaped)
    return bytes([FLAG, *body, FLAG])


def line_bytes(payload_bytes: int) -> float:
    """The mean length of a frame on the line, where all values of a byte are as likely."""
    return 2 + (payload_bytes + CRC_BYTES) * (1 + len(_ESCAPED) / 256)


class FrameDecoder:
    """Turns bytes, in pieces of any size, into the payloads of the intact frames among them."""

    def __init__(self) -> None:
        self.damaged = 0
        self._unfinished = b""

    def feed(self, data: bytes) -> list[bytes]:
        *bodies, rest = (self._unfinished + data).split(bytes([FLAG]))
        self._unfinished = rest[-_MAX_FRAME_BYTES:]
        payloads = [_check(body) for body in bodies if body]
        self.damaged += payloads.count(None)
        return [payload for payload in payloads if payload is not None]


def _check(body: bytes) -> bytes | None:
    for plain, escaped in reversed(_ESCAPED):
        body = body.replace(escaped, plain)
    payload, crc = body[:-CRC_BYTES], body[-CRC_BYTES:]
    intact = payload and zlib.crc32(payload) == int.from_bytes(crc, "little")
    return payload if intact else None
