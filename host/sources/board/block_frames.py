"""From a run's frames to its blocks."""

from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from operator import add

from tauscope.model.instrument.cores import CoreModel
from tauscope.model.instrument.protocol import (
    BLOCK_HEADER,
    Kind,
    block_bytes,
    block_word_bytes,
    pack,
)
from tauscope.model.words import EVENTS, Packet


def plain_decoder(core: CoreModel, session: int) -> Callable[[bytes], Packet | None]:
    """For frames of whole words. It gives None for a frame of another run."""
    header = pack(BLOCK_HEADER, kind=Kind.BLOCK, session=session)
    size, length = block_word_bytes(core), block_bytes(core)

    def decode(frame: bytes) -> Packet | None:
        if len(frame) != length or not frame.startswith(header):
            return None
        starts = range(len(header), length, size)
        return core.decode([int.from_bytes(frame[at : at + size], "little") for at in starts])

    return decode


def summed_shots(shots: Iterable[Packet], block: int) -> Iterator[Packet]:
    """The blocks that the board would have made. One that lacks a shot is dropped whole."""
    held: list[Packet] = []
    for shot in shots:
        number, place = divmod(shot.sequence, block)
        held = [*(each for each in held if each.sequence // block == number), shot]
        if place + 1 == len(held) == block:
            events = (sum(getattr(each, name) for each in held) for name in EVENTS)
            yield Packet(reduce(add, (each.block for each in held)), number, *events)
