"""Pieces of d[n], summed into blocks that are each given as soon as they are full."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, fields, replace

import numpy as np

from tauscope.host.console import warn
from tauscope.host.sources.source import SourceBlock
from tauscope.host.sources.stream.pieces import Piece
from tauscope.model.datapath import Block

_KEPT_WARNINGS = 8  # a block may be a whole file, with any number of faults
_HABIT = 3  # times of falling behind that earn a warning; a run's start may cost one
_MOST_DROPPED = 100  # blocks in a row; a host that never catches up must still give results

Summed = Callable[[np.ndarray], Block]
Finished = tuple[SourceBlock, Block | None]  # with the sums of its reference


def blocks_of(pieces: Iterable[Piece], length: int, summed: Summed) -> Iterator[Finished]:
    """As with a file, a last block is kept if it is the only one, or has half the length."""
    block, is_first = _Unfinished(), True
    for piece in pieces:
        block.warnings.update(dict.fromkeys(piece.warnings[: _KEPT_WARNINGS - len(block.warnings)]))
        block.skipped += piece.skipped
        start = 0
        while start < len(piece.rows):
            part = slice(start, start + length - block.periods)
            block.sums = _added(block.sums, piece, part, summed)
            if piece.reference:
                block.reference = _added(block.reference, piece.reference, part, summed)
            block.level = None if piece.level is None else max(piece.level, block.level or 0.0)
            start = part.stop
            if block.periods == length:
                yield block.finished()
                block, is_first = _Unfinished(), False
    if block.periods and (is_first or 2 * block.periods >= length):
        yield block.finished()


def keeping_up(blocks: Iterable[Finished], is_behind: Callable[[], bool]) -> Iterator[Finished]:
    """A sound card cannot be made to wait, so old blocks give way to new ones. Their warnings
    pass to the next that is kept."""
    dropped = skipped = occasions = 0
    warnings: dict[str, None] = {}
    for block, reference in blocks:
        warnings.update(dict.fromkeys(block.warnings))
        skipped += block.skipped
        if is_behind() and dropped < _MOST_DROPPED:
            dropped, skipped = dropped + 1, skipped + block.sums.periods
            continue
        occasions += bool(dropped)
        if dropped and occasions == _HABIT:
            warn("estimating takes longer than a block, so some are dropped; raise --block")
        keys = {"dropped": dropped}
        yield replace(block, warnings=list(warnings), keys=keys, skipped=skipped), reference
        dropped, skipped, warnings = 0, 0, {}


@dataclass
class _Unfinished:
    sums: Block | None = None
    reference: Block | None = None
    warnings: dict[str, None] = field(default_factory=dict)
    skipped: int = 0
    level: float | None = None

    @property
    def periods(self) -> int:
        return self.sums.periods if self.sums else 0

    def finished(self) -> Finished:
        assert self.sums
        block = SourceBlock(self.sums, list(self.warnings), skipped=self.skipped, level=self.level)
        return block, self.reference


def _added(sums: Block | None, piece: Piece, part: slice, summed: Summed) -> Block:
    clipped = 0 if piece.clipped is None else int(piece.clipped[part].sum())
    more = replace(summed(piece.rows[part]), clipped=clipped)
    if sums is None:
        return more
    names = [each.name for each in fields(Block) if getattr(sums, each.name) is not None]
    return replace(sums, **{name: getattr(sums, name) + getattr(more, name) for name in names})
