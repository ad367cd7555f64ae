"""A capture as a source: its samples go through the model of the bank."""

from collections.abc import Iterable
from functools import partial

from tauscope.host.sources.capture import Capture
from tauscope.host.sources.source import Source, SourceBlock, Stored
from tauscope.model.bank.design import Design
from tauscope.model.core.sums import Sums, summed
from tauscope.model.datapath import accumulate, bank_spectra, block_lengths
from tauscope.model.errors import InputError
from tauscope.model.tracking.focusing import shots_kept

MAX_BLOCKS = 1 << 24


def modelled_source(design: Design, capture: Capture, block: int | None) -> Source:
    lengths = lengths_of(design, capture, block)
    spectra = bank_spectra(design.bank, capture.lean_chunks(), capture.is_codes)
    sums = summed(spectra, lengths, shots_kept=partial(shots_kept, design))
    return capture_source(design, capture, (SourceBlock(each, capture.notices) for each in sums))


def lengths_of(design: Design, capture: Capture, block: int | None) -> list[int]:
    return checked_lengths(capture.outputs(design), block)


def checked_lengths(outputs: int, block: int | None) -> list[int]:
    if block and outputs // block > MAX_BLOCKS:
        raise InputError(f"--block: that makes more than {MAX_BLOCKS} blocks; use longer ones")
    return block_lengths(outputs, block)


def capture_source(design: Design, capture: Capture, blocks: Iterable[SourceBlock]) -> Source:
    def block_at(first: int, length: int) -> Sums:
        samples = capture.read(first, first + length + design.bank.shape.taps - 1)
        return next(accumulate(design.bank, [samples], [length], rounded=False))

    stored = Stored(capture.outputs(design), block_at)
    return Source(design, blocks, capture.truth, capture.matched_filter, stored, capture)
