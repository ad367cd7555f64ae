"""How a stream's bytes make samples: from the flags, the file's name, or a WAV header."""

import struct
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from tauscope.host.files.formats import format_by_name
from tauscope.host.files.selection import Selection
from tauscope.host.files.streams.binary import RAW_TYPES
from tauscope.host.sources.capture import file_rate
from tauscope.host.sources.stream.inlet import Inlet
from tauscope.model.errors import InputError
from tauscope.model.setup import Setup

_STREAM_FLAGS = ("format", "channel", "iq", "sample_rate", "coding", "start")
_FINISHED_FILES = (b"\x93NUMPY", b"\x89HDF\r\n", b"MATLAB", b"PK\x03\x04", b'{"tauscope_')
_WAV_TYPES = {(1, 8): "u1", (1, 16): "<i2", (1, 32): "<i4", (3, 32): "<f4", (3, 64): "<f8"}
_WAV_EXTENSIBLE = 0xFFFE
_LONGEST_WAV_HEADER = 1 << 20
_RATE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class FrameFormat:
    """The stream is frames of `width` numbers, of which those at `columns` are used. The first
    period begins after `start` frames."""

    stored: np.dtype
    width: int
    columns: tuple[int, ...]
    start: int = 0

    @property
    def frame_bytes(self) -> int:
        return self.width * self.stored.itemsize


def check_flags(name: str, setup: Setup, selection: Selection) -> None:
    """Refuses what can be refused before the stream has sent anything."""
    for flag in (each.name for each in fields(selection) if each.name not in _STREAM_FLAGS):
        if getattr(selection, flag):
            raise InputError(f"--stream has no use for --{flag.replace('_', '-')}; remove it")
    _check_rate("--sample-rate", selection.sample_rate, setup)
    _start(setup, selection)
    format = selection.format or format_by_name(Path(name))
    if format in RAW_TYPES:
        if format.startswith("c") and not setup.sampler.is_complex:
            raise InputError(
                f'{format} is complex and the setup has real samples; set `samples = "complex"`'
            )
    elif selection.format not in (None, "wav"):
        raise InputError(
            f"--format: {format} is read from a finished file, by `tauscope estimate`; "
            f"a stream is one of wav, {', '.join(RAW_TYPES)}"
        )


def read_layout(inlet: Inlet, setup: Setup, selection: Selection) -> FrameFormat:
    """Takes the header off the stream, if it has one."""
    head = inlet.peek(12)
    if not head:
        raise inlet.error("ended before its first sample; check the program that writes it")
    if head.startswith(_FINISHED_FILES):
        raise inlet.error("is not raw samples; read it with `tauscope estimate`")
    format = selection.format or format_by_name(Path(inlet.name))
    is_wav = head[:4] in (b"RIFF", b"RF64") and head[8:] == b"WAVE"
    layout = _wav(inlet, setup, selection) if is_wav else _raw(inlet, format, setup, selection)
    if selection.format in RAW_TYPES and layout.stored != RAW_TYPES[selection.format]:
        raise inlet.error(f"its WAV header says {layout.stored}, not {format}; leave --format out")
    return replace(layout, start=_start(setup, selection))


def _numbers_a_frame(setup: Setup) -> int:
    sampler = setup.sampler
    return (1 if sampler.kind == "uniform" else sampler.channels) * (1 + sampler.is_complex)


def _raw(inlet: Inlet, format: str | None, setup: Setup, selection: Selection) -> FrameFormat:
    if format not in RAW_TYPES:
        raise inlet.error(
            f"has no WAV header to tell its type; give --format, one of {', '.join(RAW_TYPES)}"
        )
    if selection.channel:
        raise inlet.error("raw samples do not say how many channels they have; remove --channel")
    if setup.sampler.is_complex and not (format.startswith("c") or selection.iq):
        raise inlet.error(
            f"{format} samples are real and the setup has complex ones; give a complex --format, "
            'or --iq if I and Q alternate, or set `samples = "real"`'
        )
    if selection.iq and not setup.sampler.is_complex:
        raise inlet.error('--iq makes complex samples; remove it, or set `samples = "complex"`')
    width = _numbers_a_frame(setup)
    return FrameFormat(np.dtype(RAW_TYPES[format]), width, tuple(range(width)))


def _wav(inlet: Inlet, setup: Setup, selection: Selection) -> FrameFormat:
    """arecord and sox send this header first. Its lengths are guesses, so they are ignored."""
    facts, taken = b"", len(inlet.take(12))
    while len(head := inlet.take(8)) == 8 and head[:4] != b"data":
        size = int.from_bytes(head[4:], "little")
        if (taken := taken + 8 + size) > _LONGEST_WAV_HEADER:
            break
        body = inlet.take(size + size % 2)
        facts = body if head[:4] == b"fmt " else facts
    if head[:4] != b"data" or len(facts) < 16:
        raise inlet.error("its WAV header is damaged or cut short; send raw samples, with --format")
    kind, width, rate, _, _, bits = struct.unpack_from("<HHIIHH", facts)
    if kind == _WAV_EXTENSIBLE:
        kind = int.from_bytes(facts[24:26], "little")
    if (kind, bits) not in _WAV_TYPES:
        raise inlet.error(
            f"its WAV samples are of kind {kind} with {bits} bits; "
            "record 8, 16 or 32-bit integers, or floats"
        )
    if not selection.sample_rate:
        _check_rate(inlet.name, rate, setup)
    names = selection.channel.split(",") if selection.channel else range(1, width + 1)
    columns = tuple(int(name) - 1 if str(name).strip().isdecimal() else -1 for name in names)
    wanted = _numbers_a_frame(setup)
    if len(columns) != wanted or not all(0 <= column < width for column in columns):
        raise inlet.error(
            f"has {width} channel(s), and the setup takes {wanted}; choose with --channel, from 1"
        )
    return FrameFormat(np.dtype(_WAV_TYPES[kind, bits]), width, columns)


def _check_rate(what: str, rate: float | None, setup: Setup) -> None:
    if rate is not None and abs(rate / file_rate(setup) - 1) > _RATE_TOLERANCE:
        raise InputError(
            f"{what}: the stream has {rate:.9g} samples a second and the setup "
            f"{file_rate(setup):.9g}; record at the setup's rate, or mend the setup"
        )


def _start(setup: Setup, selection: Selection) -> int:
    frames = (selection.start or 0.0) * file_rate(setup)
    if not 0 <= frames < 2**53 or abs(frames - round(frames)) > 0.01:
        raise InputError(
            "--start: a stream can only begin at one of its samples; "
            f"give a multiple of {1 / file_rate(setup):.12g} s from 0 up"
        )
    return round(frames)
