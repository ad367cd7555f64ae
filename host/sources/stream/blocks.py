"""Pieces of d[n], summed into blocks that are each given as soon as they are full."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from tauscope.host.sources.source import SourceBlock
from tauscope.host.sources.stream.pieces import Piece
from tauscope.model.core.sums import Spectra, Sums
from tauscope.model.designs import AnyDesign, response_of
from tauscope.model.notices import Notice
from tauscope.model.tracking.focusing import shots_kept

_KEPT_NOTICES = 8  # a block may be a whole file, with any number of faults

Finished = tuple[SourceBlock, Sums | None]  # with the sums of its reference


def blocks_of(pieces: Iterable[Piece], length: int, design: AnyDesign) -> Iterator[Finished]:
    """As with a file, a last block is kept if it is the only one, or has half the length."""
    block, is_first = _Unfinished(), True
    with_covariance, kept = response_of(design).keeps_covariance(length), shots_kept(design, length)
    for piece in pieces:
        block.notices.update(dict.fromkeys(piece.notices[: _KEPT_NOTICES - len(block.notices)]))
        block.skipped += piece.skipped
        start = 0
        if length == 1 and not (kept or with_covariance or piece.reference):
            for start, sums in enumerate(Sums.of_each(Spectra(piece.rows, piece.clipped))):
                block.sums, block.level = sums, piece.level_of(slice(start, start + 1))
                yield block.finished()
                block = _Unfinished()
            continue
        while start < len(piece.rows):
            part = slice(start, start + length - block.periods)
            block.sums = _added(block.sums, piece, part, with_covariance, kept - block.periods)
            if piece.reference:
                block.reference = _added(block.reference, piece.reference, part, with_covariance, 0)
            level = piece.level_of(part)
            block.level = None if level is None else max(level, block.level or 0.0)
            start = part.stop
            if block.periods == length:
                yield block.finished()
                block, is_first = _Unfinished(), False
    if block.periods and (is_first or 2 * block.periods >= length):
        yield block.finished()


@dataclass
class _Unfinished:
    sums: Sums | None = None
    reference: Sums | None = None
    notices: dict[Notice, None] = field(default_factory=dict)
    skipped: int = 0
    level: float | None = None

    @property
    def periods(self) -> int:
        return self.sums.periods if self.sums else 0

    def finished(self) -> Finished:
        assert self.sums
        block = SourceBlock(self.sums, list(self.notices), skipped=self.skipped, level=self.level)
        return block, self.reference


def _added(sums: Sums | None, piece: Piece, part: slice, with_covariance: bool, kept: int) -> Sums:
    more = Sums.of(Spectra(piece.rows, piece.clipped)[part], with_covariance, kept)
    return sums + more if sums else more
