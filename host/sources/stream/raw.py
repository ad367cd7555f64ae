"""A stream of raw samples, decoded."""

from collections.abc import Iterator
from itertools import pairwise
from math import ceil

import numpy as np

from tauscope.host.console import warn
from tauscope.host.files.selection import Selection
from tauscope.host.sources.backlog import after_gap
from tauscope.host.sources.levels import Coding
from tauscope.host.sources.stream.inlet import MOST_BYTES, Inlet
from tauscope.host.sources.stream.layout import FrameFormat, read_layout
from tauscope.host.sources.stream.pieces import Folder, Meter, Piece, rails_of, row_frames
from tauscope.host.sources.stream.source import Timed, is_gated, not_empty, timed_blocks
from tauscope.model.designs import AnyDesign
from tauscope.model.notices import notice
from tauscope.model.setup import Setup

_LARGEST = 1e15  # beyond any signal, and other types read as floats soon pass it
_MOST_SPOILT = 256  # rows of one piece that are told apart
_DECODED_BYTES = 1 << 18  # at a time, where all are; a processor's cache holds that


def raw_blocks(
    inlet: Inlet, design: AnyDesign, selection: Selection, length: int
) -> Iterator[Timed]:
    return not_empty(_raw_blocks(inlet, design, selection, length), inlet.name)


def _raw_blocks(
    inlet: Inlet, design: AnyDesign, selection: Selection, length: int
) -> Iterator[Timed]:
    """If even the sums fall behind a live stream, they begin again at its newest period."""
    setup = design.setup
    layout = read_layout(inlet, setup, selection)
    decode = _Decoder(inlet, layout, setup, selection)
    frames = setup.period_samples if setup.is_windowed else row_frames(setup)  # in a period
    start = inlet.position + layout.start * layout.frame_bytes
    inlet.time_from(start, frames * layout.frame_bytes / setup.period)
    first = done = 0  # periods
    while True:
        inlet.skip_to(start + round(first * frames) * layout.frame_bytes)
        origin, gap = first * frames - round(first * frames), max(first - done, 0)
        done = first
        for block, end in timed_blocks(
            design, _pieces(inlet, layout, setup), length, decode, origin
        ):
            done += block.skipped + block.sums.periods
            if gap:
                block, gap = after_gap(block, ceil((gap + block.skipped) / length), gap), 0
            yield block, first * setup.period + end
            if inlet.is_behind():
                break
        else:
            if gap:
                warn(f"{inlet.name}: its last {gap} periods were dropped, as the host was behind")
            return
        first = ceil((inlet.arrived - start) / layout.frame_bytes / frames)


def _pieces(inlet: Inlet, layout: FrameFormat, setup: Setup) -> Iterator[Piece]:
    """Frames as they are stored, each as one element."""
    frame = f"{'u' if layout.frame_bytes in (1, 2, 4, 8) else 'V'}{layout.frame_bytes}"
    folder = Folder(row_frames(setup) * layout.frame_bytes)
    while data := inlet.read(MOST_BYTES if is_gated(setup) else _DECODED_BYTES):
        if len(rows := folder.rows(np.frombuffer(data, np.uint8))):
            yield Piece(rows.view(frame))


class _Decoder:
    """From rows of stored frames to rows of samples. The first show how they are coded."""

    def __init__(
        self, inlet: Inlet, layout: FrameFormat, setup: Setup, selection: Selection
    ) -> None:
        self._inlet, self._layout = inlet, layout
        self._sampler, self._named = setup.sampler, selection.coding
        self._found: tuple[Coding, Meter] | None = None

    def __call__(self, piece: Piece) -> Iterator[Piece]:
        layout, bits = self._layout, self._sampler.bits
        values = piece.rows.view(layout.stored)
        if layout.columns != tuple(range(layout.width)):
            values = values.reshape(-1, layout.width)[:, layout.columns].reshape(len(values), -1)
        spoilt: list[int] = []
        if layout.stored.kind == "f" and not (good := np.abs(values) < _LARGEST).all():
            if not self._found:
                raise self._inlet.error(
                    "begins with values that are NaN, infinite or huge; check --format"
                )
            # A run cannot be made again, so it goes on.
            values = np.where(good, values, 0)
            rows = np.flatnonzero(~good.all(axis=1))
            spoilt = rows[:: ceil(len(rows) / _MOST_SPOILT)].tolist()
        if not self._found:
            self._found = _coding(values, bits, self._named), Meter(_rails(values, bits))
        coding, meter = self._found
        samples = _decoded(values, coding, self._sampler.is_complex)
        # A notice goes to the block of its piece's first row.
        for number, (start, end) in enumerate(pairwise([0, *spoilt, len(samples)])):
            if start < end:
                yield meter.piece(samples[start:end], [notice("not-numbers")] if number else ())


def _decoded(values: np.ndarray, coding: Coding, is_complex: bool) -> np.ndarray:
    """In single precision where that holds the values exactly, as it is faster."""
    if coding.twos:
        parts = coding.decode(values)
    else:
        parts = values.astype(np.result_type(values, np.float32), order="C")
        if coding.zero:
            parts -= coding.zero
    return parts.view(np.result_type(parts, np.complex64)) if is_complex else parts


def _coding(first: np.ndarray, bits: int, named: str | None) -> Coding:
    """Unsigned codes lie at the bottom of their word if the first ones do, or else fill it."""
    if first.dtype.kind == "f" or not (first.dtype.kind == "u" or named):
        return Coding()
    word = 8 * first.dtype.itemsize
    width = bits if bits < word and first.min() >= 0 and first.max() < 2**bits else word
    if width == word and first.dtype.kind == "i":
        return Coding()
    return Coding(twos=width) if named == "twos" else Coding(zero=2.0 ** (width - 1))


def _rails(first: np.ndarray, bits: int) -> list[tuple[float, float]]:
    if first.dtype.kind == "f":
        are_codes = first.any() and np.all(first == np.rint(first))
        return [rails_of(bits) if are_codes else (-1.0, 1.0)]
    word = 8 * first.dtype.itemsize
    low, high = rails_of(min(bits, word))
    at_top = 2.0 ** max(word - bits, 0)
    return [(low, high), (low * at_top, high * at_top), rails_of(word)]
