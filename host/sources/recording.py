"""Recorded blocks: a JSON line with the bank, then one for each block. See docs/running.md."""

import json
import os
import time
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from tauscope.host.console import warn
from tauscope.host.load import load_front_end
from tauscope.host.sources.board.build_check import shape_differences
from tauscope.host.sources.readings import Reading
from tauscope.model.bank import Bank, BankShape
from tauscope.model.datapath import Block
from tauscope.model.design import Design
from tauscope.model.errors import InputError, ToolError
from tauscope.model.front_end import FrontEnd
from tauscope.model.instrument.sampling import SAME_PERIOD, retimed
from tauscope.model.setup import Setup
from tauscope.model.words import EVENTS, Result

VERSION = 1
_MAGIC = b'{"tauscope_blocks":'
_CRC_KEY = b',"crc32":'
_MAX_LINE = 1 << 27
_SYNC_EVERY = 1.0  # seconds; a kill loses nothing, and a power cut no more than this
_SAMPLER_FIELDS = ("channels", "complex_input", "sample_bits")
_BLOCK_COUNTS = ("periods", "clipped", "saturated")
_MALFORMED = (KeyError, TypeError, ValueError, OverflowError)


class Recorder:
    """Writes each block at once, so a kill or a full disk leaves every finished one intact.

    `setup` is the user's, whose period may not be quite the one in `design`. A file that got no
    block is removed on leaving.
    """

    def __init__(self, path: Path, design: Design, setup: Setup) -> None:
        self._path, self._blocks, self._synced = path, 0, time.monotonic()
        taps = design.bank.taps.ravel()
        self._header = _line(
            {
                "tauscope_blocks": VERSION,
                "period": design.setup.period,
                "setup_period": setup.period,
                "sampler": setup.sampler.kind,
                "shape": asdict(design.bank.shape),
                "first_band": design.first_band,
                "residual": design.residual,
                "taps_real": taps.real.astype(int).tolist(),
                "taps_imag": taps.imag.astype(int).tolist() if np.iscomplexobj(taps) else None,
            }
        )

    def __enter__(self) -> Self:
        self._file = self._path.open("ab", buffering=0)
        return self

    def __exit__(self, *error: object) -> None:
        with self._file, suppress(OSError):
            os.fsync(self._file.fileno())
        if not self._blocks and self._path.is_file() and not self._path.stat().st_size:
            self._path.unlink()

    def write(self, reading: Reading) -> None:
        block = reading.result.block
        upper = np.triu_indices(len(block.real))
        fields = {name: getattr(block, name) for name in _BLOCK_COUNTS} | {
            "notes": reading.notes,
            "real": block.real[upper].tolist(),
            "imag": None if block.imag is None else block.imag[upper].tolist(),
        }
        if block.total is not None:
            fields["total"] = block.total.view(float).astype(np.int64).tolist()
        text = (b"" if self._blocks else self._header) + _line(reading.counts | fields)
        intact = self._file.tell()
        try:
            while text:
                text = text[self._file.write(text) :]
            if time.monotonic() - self._synced > _SYNC_EVERY:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            with suppress(OSError):
                self._file.truncate(intact)
            raise ToolError(
                f"{self._path}: {error.strerror}; the {self._blocks} block(s) before are intact"
            ) from None
        self._blocks += 1


def is_recording(path: str | Path) -> bool:
    try:
        with open(path, "rb") as file:
            return file.read(len(_MAGIC)) == _MAGIC
    except OSError:
        return False


def read_recording(path: str | Path, front_end: FrontEnd) -> tuple[Design, Iterator[Reading]]:
    """The bank that was in the board, behind this front end, and the intact blocks."""
    lines = _lines(Path(path))
    first = next(lines, b"")
    version = first[len(_MAGIC) :].split(b",")[0].decode(errors="replace")[:20]
    if version.isdecimal() and int(version) != VERSION:
        raise InputError(
            f"{path}: a recording of version {version}, and this tauscope reads {VERSION}; "
            "install a newer one"
        )
    try:
        header = _parsed(first)
        design = _design(header, front_end)
        has_changed = design.residual > 2 * header["residual"] + 1e-3
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except _MALFORMED:
        raise InputError(f"{path}: its first line, with the taps, is damaged") from None
    note = (
        "the recorded taps were designed for another pulse, filter or band, so the delays may be "
        "wrong; use the setup that the recording was made with"
    )
    return design, _readings(Path(path), lines, design.bank.shape, (note,) if has_changed else ())


def _design(header: dict[str, Any], front_end: FrontEnd) -> Design:
    setup, shape, first_band = front_end.setup, BankShape(**header["shape"]), header["first_band"]
    taps = np.array(header["taps_real"], float)
    if shape.complex_output:
        taps = taps + 1j * np.array(header["taps_imag"], float)
    sampler = setup.sampler
    ours = dict(
        zip(_SAMPLER_FIELDS, (sampler.channels, sampler.is_complex, sampler.bits), strict=True)
    )
    differences = shape_differences(ours, header["shape"], "in the recording")
    if header["sampler"] != sampler.kind:
        differences.append(
            f"sampler.kind is {sampler.kind} in the setup and {header['sampler']} in the recording"
        )
    if all(abs(header[key] / setup.period - 1) > SAME_PERIOD for key in ("period", "setup_period")):
        differences.append(
            f"period is {setup.period:.7g} s in the setup "
            f"and {header['period']:.7g} s in the recording"
        )
    if differences:
        raise InputError(f"{'; '.join(differences)}; use the setup that it was recorded with")
    if (actual := retimed(setup, shape, first_band, header["period"])) is not setup:
        front_end = load_front_end(actual)
    return Design(front_end, Bank(shape, taps.reshape(shape.tap_shape)), int(first_band))


def _readings(
    path: Path, lines: Iterator[bytes], shape: BankShape, notes: tuple[str, ...]
) -> Iterator[Reading]:
    intact = skipped = 0
    for number, line in enumerate(lines, 2):
        try:
            reading = _reading(_parsed(line), shape)
        except _MALFORMED:
            state = "damaged" if line.endswith(b"\n") else "unfinished"
            warn(f"{path}: the block on line {number} is {state}, and was left out")
            skipped += 1
            continue
        yield replace(reading, dropped=reading.dropped + skipped, notes=(*reading.notes, *notes))
        intact, skipped = intact + 1, 0
    if not intact:
        raise InputError(f"{path}: holds no finished block; record again")


def _reading(fields: dict[str, Any], shape: BankShape) -> Reading:
    def matrix(key: str, mirror: int) -> np.ndarray:
        rows, columns = np.triu_indices(shape.outputs)
        values = np.array(fields[key], np.int64).reshape(len(rows))
        full = np.zeros((shape.outputs, shape.outputs), np.int64)
        full[columns, rows] = mirror * values
        full[rows, columns] = values
        return full

    block = Block(
        matrix("real", 1),
        matrix("imag", -1) if shape.complex_output else None,
        int(fields["periods"]),
        int(fields["clipped"]),
        int(fields["saturated"]),
    )
    if "total" in fields:
        total = np.array(fields["total"], float).view(complex if shape.complex_output else float)
        block = replace(block, total=total.reshape(shape.outputs))
    result = Result(block, int(fields["sequence"]), *(int(fields[name]) for name in EVENTS))
    return Reading(result, int(fields["dropped"]), tuple(map(str, fields["notes"])))


def _lines(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(lambda: file.readline(_MAX_LINE), b"")


def _line(fields: dict[str, Any]) -> bytes:
    body = json.dumps(fields, separators=(",", ":")).encode()[:-1]
    return body + _CRC_KEY + b"%d}\n" % zlib.crc32(body)


def _parsed(line: bytes) -> dict[str, Any]:
    body, _, crc = line.rstrip().rpartition(_CRC_KEY)
    if crc != b"%d}" % zlib.crc32(body):
        raise ValueError("the line does not match its CRC")
    return json.loads(line)
