"""Instruments' own binary files: which is which, and those that the RigolWFM library reads."""

import contextlib
import importlib
import io
import re
import struct
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tauscope.host.files.arrays.axes import side_by_side
from tauscope.host.files.scopes.segments import in_segments
from tauscope.host.files.scopes.vendors import Fact, with_facts
from tauscope.host.files.signal import Signal, from_array
from tauscope.host.files.streams.binary import Grid, Storage
from tauscope.host.files.text import first_bytes
from tauscope.model.errors import InputError
from tauscope.model.notices import Notice, notice

MAX_SCOPE_BYTES = 1 << 28  # the library loads a file whole, and makes doubles of it
_MAX_FRAMES = 1000  # it parses the whole file again for each


@dataclass(frozen=True)
class Kind:
    """A file is of this kind if its start matches `magic`, or it is binary and has a suffix."""

    title: str
    magic: bytes | None
    suffixes: str
    export: str
    is_read: bool = False


_AS_CSV = "save the waveform as CSV on the oscilloscope"
KINDS = {
    "tektronix": Kind(
        "a Tektronix waveform",
        rb"..:WFM#00|.{0,3}LLWFM|:WFMP(RE)?:|:WFMO\w*:",
        "isf",
        _AS_CSV,
        True,
    ),
    "lecroy": Kind("a LeCroy trace", rb".{0,64}WAVEDESC", "trc", _AS_CSV, True),
    "keysight": Kind("a Keysight binary waveform", rb"AG(01|03|10).{0,8}\0", "", _AS_CSV, True),
    "rigol": Kind("a Rigol waveform", rb"RG0[1-3].{0,8}\0", "", _AS_CSV, True),
    "siglent": Kind(
        "like a Siglent waveform",
        None,
        "",
        f"{_AS_CSV}, or give --format if it is bare samples",
        True,
    ),
    "rohde": Kind(
        "a Rohde & Schwarz waveform",
        rb'<\?xml.{0,400}<Database.*SaveItemType="Data"',
        "",
        _AS_CSV,
        True,
    ),
    "tdms": Kind("a LabVIEW TDMS file", rb"TDSm", "tdms", "write it as .lvm or CSV", True),
    "saleae": Kind("a Saleae Logic file", rb"<SALEAE>", "sal", "export the raw data as CSV", True),
    "scope": Kind("an oscilloscope's own waveform", None, "wfm", _AS_CSV, True),
    "pico": Kind("a PicoScope file", None, "psdata", "save it as MAT or CSV in PicoScope"),
    "owon": Kind("an Owon waveform", rb"SPB[A-Z0-9]{3}.{0,8}\0", "", _AS_CSV),
    "yokogawa": Kind("a Yokogawa waveform", None, "wdf wvf", _AS_CSV),
    "sigrok": Kind("a sigrok or DSView session", None, "sr dsl", "export it as CSV"),
    "tiq": Kind("a Tektronix I/Q recording", None, "tiq r3f siq", "export it as MAT or CSV"),
    "audio": Kind(
        "audio of another format than WAV",
        rb"fLaC\0|OggS\0|\.snd\0\0|caff\0\x01|FORM....AIF[FC]",
        "flac ogg aiff aif au caf mp3 m4a",
        "convert it to WAV",
    ),
    "blue": Kind("a Midas BLUE file", rb"BLUE(IEEE|EEEI)", "", "convert it to SigMF"),
    "sheet": Kind("a spreadsheet", None, "xlsx xls ods", "save the sheet as CSV"),
}
# Rigol's older magic numbers could be samples, so they count only with this suffix.
_RIGOL_WFM = (b"\xa5\xa5", b"\xa1\xa5", b"\x01\xff\xff\xff", b"\x02\0\0\0")


def kind_by_magic(head: bytes) -> str | None:
    matches = (name for name, k in KINDS.items() if k.magic and re.match(k.magic, head, re.DOTALL))
    return next(matches, None)


def kind_by_name(path: Path, head: bytes) -> str | None:
    """For a file that is no text."""
    suffix = path.suffix.lower()[1:]
    if suffix == "wfm" and head.startswith(_RIGOL_WFM):
        return "rigol"
    if suffix == "bin" and _is_siglent(path):
        return "siglent"
    return next((name for name, kind in KINDS.items() if suffix in kind.suffixes.split()), None)


def header_doubts(path: Path) -> tuple[Notice, ...]:
    """For a file that --format calls bare samples."""
    kinds = [kind for kind in KINDS.values() if path.suffix.lower()[1:] in kind.suffixes.split()]
    return tuple(
        notice("header-as-samples", path=path, kind=kind.title, export=kind.export)
        for kind in kinds
    )


def _is_siglent(path: Path) -> bool:
    """These have no magic number."""
    try:
        from RigolWFM.siglent import detect_revision

        return bool(detect_revision(str(path)))
    except (ImportError, ValueError, struct.error):
        return False


def needs_extra(path: Path, format: str) -> InputError:
    return _refusal(path, format, "; install tauscope[scopes] to read it, or")


def _refusal(path: Path, format: str, reason: str) -> InputError:
    kind = KINDS[format]
    return InputError(f"{path}: is {kind.title}{reason} {kind.export}")


def open_scope(path: Path, format: str) -> Signal:
    if not KINDS[format].is_read:
        raise _refusal(path, format, ", which is not read here;")
    if format == "saleae":
        return _saleae(path)
    try:
        from RigolWFM.wfm import Wfm
    except ImportError:
        raise needs_extra(path, format) from None
    if path.stat().st_size > MAX_SCOPE_BYTES:
        raise _refusal(path, format, f" of more than {MAX_SCOPE_BYTES >> 20} MiB;")
    head = first_bytes(path, 1 << 20)
    try:
        with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
            _check_isf(head[:2048], path.stat().st_size)
            waveform = Wfm.from_file(str(path))
            if waveform.frame_count > _MAX_FRAMES:
                raise ValueError(f"it has more than {_MAX_FRAMES} frames")
            frames = [Wfm.from_file(str(path), frame=k) for k in range(1, waveform.frame_count)]
            return _signal(path, format, [waveform, *frames], head)
    except Exception as error:  # its generated parsers raise whatever they run into
        cause = str(error).replace(str(path), path.name).split(". ")[0][:160]
        raise _refusal(path, format, f" that is truncated or cannot be read ({cause});") from None


def _check_isf(head: bytes, size: int) -> None:
    """The library takes any curve for signed integers, and a short one for complete."""
    if curve := re.search(rb":CURVE? #(\d)", head):
        if re.search(rb"(?i)BN_F\w* (RP|FP)", head[: curve.start()]):
            raise ValueError("its samples are not signed integers")
        if curve.end() + int(head[curve.end() :][: int(curve[1])]) > size:
            raise ValueError("its curve ends early")


def _signal(path: Path, format: str, frames: list[Any], head: bytes) -> Signal:
    first, channels = frames[0], []
    for index, channel in enumerate(first.channels):
        volts = np.concatenate([frame.channels[index].volts for frame in frames])
        times, step = channel.times, channel.seconds_per_point
        spacing = (times[-1] - times[0]) / (len(times) - 1)
        # For some models the library spreads N samples over N steps.
        step = step if abs(spacing / step - 1) < 2 / len(times) else spacing
        if first.iq_info:  # the header's step is that between an I and its Q
            step = 1 / first.iq_info.get("IQ_sampleRate", 0.5 / step)
        facts = {"step": Fact(step, 1.2e-7, 1.0), "start": Fact(float(times[0]))}
        signal = replace(from_array(path, format, volts[:, None]), names=(_name(channel),))
        channels.append(with_facts(signal, facts))
    if not channels:
        raise ValueError("it has no analog channel")
    signal, doubts = side_by_side(channels), []
    if first.iq_info:
        signal = replace(signal.paired(), frequency=first.iq_info.get("IQ_centerFrequency"))
    if re.fullmatch(r"Siglent V[0-5]\.\d", first.header_name):
        doubts.append(notice("time-zero-screen", path=path))
    is_rigol = re.fullmatch(r"wfm\d000[a-z]?|dho1000", first.parser_name)
    if is_rigol and not head.startswith(b"RG"):
        why = "Rigol's .wfm does not say where in its record the screen lies"
        doubts.append(notice("time-zero-unknown", path=path, why=why))
    signal = replace(signal, notices=tuple(doubts))
    starts = _lecroy_starts(head) if format == "lecroy" else np.full(len(frames), signal.start)
    if head[2:7] == b":WFM#":
        starts += _trigger_fractions(path, head) * first.channels[0].seconds_per_point
        signal = replace(signal, start=float(starts[0]))
    if len(starts) > 1 and signal.samples % len(starts):
        raise ValueError("its segments differ in length")
    return in_segments(signal, starts) if len(starts) > 1 else signal


def _name(channel: Any) -> str:
    return str(channel.name).replace(" ", "")


def _trigger_fractions(path: Path, head: bytes) -> np.ndarray:
    """Steps from each frame's trigger to its next sample, which the library leaves out."""
    version, order = "001" if head[7:10] == b"001" else "002", "le" if head[0] == 0x0F else "be"
    module = importlib.import_module(f"RigolWFM.tektronix_wfm_{version}_{order}_wfm")
    with getattr(module, f"TektronixWfm{version}{order.title()}Wfm").from_file(str(path)) as file:
        later = file.frame_update_specs if getattr(file, "n_frames", 1) > 1 else []
        fractions = np.array([each.tt_offset for each in (file.wfm_header.update_spec, *later)])
    if not np.all(np.abs(fractions) <= 1):
        raise ValueError("a trigger lies more than a step from its sample")
    return fractions


def _lecroy_starts(head: bytes) -> np.ndarray:
    """The library joins a sequence's segments. The table of triggers tells them apart."""
    block = head[head.index(b"WAVEDESC") :]
    order, is_old = "<" if block[34] else ">", block[16:26] == b"LECROY_1_0"
    descriptor, text = struct.unpack_from(f"{order}2i", block, 36)
    (table,) = struct.unpack_from(f"{order}i", block, 44 if is_old else 48)
    return np.frombuffer(block, f"{order}f8", table // 8, descriptor + text)[1::2]


def _saleae(path: Path) -> Signal:
    """Logic 2's binary export of one analog channel, in version 0."""
    layout = struct.Struct("<8siidQQQ")
    head = first_bytes(path, layout.size).ljust(layout.size, b"\0")
    magic, version, kind, start, rate, thinning, count = layout.unpack(head)
    if (magic, version, kind) != (b"<SALEAE>", 0, 1) or not (rate and thinning):
        raise _refusal(path, "saleae", ", and no analog export of version 0;")
    storage = Storage(path)
    if storage.size < layout.size + 4 * count:
        raise _refusal(path, "saleae", " that is truncated;")
    signal = Grid(storage, layout.size, np.dtype("<f4"), count, 1).signal("saleae")
    return replace(signal, sample_rate=rate / thinning, start=start)
