"""A stream through a bank with taps."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from tauscope.host.sources.stream.pieces import Piece
from tauscope.model.datapath import fir
from tauscope.model.design import Design
from tauscope.model.sync.bands import BandLock
from tauscope.model.sync.clock import Sighting

_SLICE_SAMPLES = 1 << 15  # fits a processor's cache
_REHEARSED = 16  # segments


def filtered(pieces: Iterable[Piece], design: Design) -> Iterator[Piece]:
    """d[n], not rounded: a stream cannot be searched for its scale beforehand."""
    shape = design.bank.shape
    taps = design.bank.taps / 2.0**shape.shift if shape.diagonal else design.taps
    step = max(_SLICE_SAMPLES // shape.channels, 4 * shape.taps)
    history = np.zeros((0, shape.channels))
    for piece in pieces:
        for start in range(0, len(piece.rows), step):
            part = slice(start, start + step)
            samples = np.concatenate([history, piece.rows[part]])
            history = samples[max(0, len(samples) - shape.taps + 1) :]
            outputs, clipped = fir(taps, samples), None
            if piece.clipped is not None and len(outputs):
                clipped = piece.clipped[part][-len(outputs) :].sum(axis=1)
            yield Piece(outputs, clipped, piece.level, () if start else piece.warnings)


def held_still(
    pieces: Iterable[Piece], lock: BandLock, length: int
) -> Iterator[tuple[Piece, Sighting]]:
    segments = _segments(pieces, length)
    first = list(islice(segments, _REHEARSED))
    lock.rehearse([segment.rows for segment in first])
    for segment in chain(first, segments):
        rows, sighting = lock.align(segment.rows)
        yield replace(segment, rows=rows), sighting


def _segments(pieces: Iterable[Piece], length: int) -> Iterator[Piece]:
    """The same d[n], cut anew. A rest too short to be measured is left out."""
    rest = None
    for piece in pieces:
        rows, warnings = piece.rows, piece.warnings
        clipped = np.zeros(len(rows), int) if piece.clipped is None else piece.clipped
        if rest:
            assert rest.clipped is not None
            rows, warnings = np.concatenate([rest.rows, rows]), [*rest.warnings, *warnings]
            clipped = np.concatenate([rest.clipped, clipped])
        whole = len(rows) - len(rows) % length
        for start in range(0, whole, length):
            part = slice(start, start + length)
            yield Piece(rows[part], clipped[part], piece.level, warnings)
            warnings = ()
        rest = Piece(rows[whole:], clipped[whole:], piece.level, warnings)
    if rest and len(rest.rows):
        yield rest
