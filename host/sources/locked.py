"""A file with `timing.sync = "signal"`: it is followed from its start, as a stream is."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tauscope.host.sources.capture import Capture
from tauscope.host.sources.samples import checked_lengths
from tauscope.host.sources.shots import ShotFile
from tauscope.host.sources.source import Source, SourceBlock
from tauscope.host.sources.stream.blocks import blocks_of
from tauscope.host.sources.stream.pieces import Piece, rails_of
from tauscope.host.sources.stream.source import check_sync, stream_blocks, with_origin
from tauscope.host.sources.stream.window import in_phase
from tauscope.model.bank.design import Design
from tauscope.model.notices import Notice, notice
from tauscope.model.sync.envelope import EnvelopeFilter
from tauscope.model.sync.reference import Reference
from tauscope.model.window.design import WindowDesign
from tauscope.model.window.spectra import clipped_parts, spectra_of


def locked_capture(design: Design, capture: Capture, block: int | None) -> Source:
    check_sync(design.setup)
    length = checked_lengths(capture.outputs(design), block)[0]
    rails = rails_of(capture.bits) if capture.is_codes else None
    pieces = (_piece(chunk, rails) for chunk in capture.chunks())
    blocks = stream_blocks(design, pieces, length, str(capture.signal.path))
    return Source(design, _warned(blocks, capture.notices), capture.truth)


def locked_shots(design: WindowDesign, file: ShotFile, block: int | None, skip: int) -> Source:
    """A recording of period after period is read from sample `skip` on."""
    length, signal = checked_lengths(file.count, block)[0], file.signal
    if not file.step or signal.samples < file.step:
        blocks = _single_shots(design, replace(file, step=None), length)
        return Source(design, _warned(blocks, file.notices), has_clock=False)
    chunks = map(file.coding.decode, signal.skipping(skip).chunks())
    pieces = (_piece(chunk, file.rails) for chunk in chunks)
    # The lock may find more periods than were counted, as the setup's may be wrong.
    blocks = stream_blocks(design, pieces, block or 2 * length, str(signal.path))
    return Source(design, _warned(blocks, file.notices))


def _piece(samples: np.ndarray, rails: tuple[float, float] | None) -> Piece:
    return Piece(samples, clipped_parts(samples, rails) if rails else None)


def _warned(blocks: Iterator[SourceBlock], notices: list[Notice]) -> Iterator[SourceBlock]:
    return (replace(block, notices=[*notices, *block.notices]) for block in blocks)


def _single_shots(design: WindowDesign, file: ShotFile, length: int) -> Iterator[SourceBlock]:
    """Each counts from its own earliest path."""
    reference, samples = Reference(design), file.signal.samples
    compressor = EnvelopeFilter(design, samples + 2 * design.resolution * design.setup.sample_rate)
    first = -compressor.lead - round(design.survey.middle * design.setup.sample_rate)

    def outputs(window: WindowDesign, number: int, origin: float | None) -> Piece:
        if origin is None:
            return Piece(
                np.zeros((1, len(window.bands)), complex), notices=[notice("silent-shots")]
            )
        shots = next(replace(file, origin=origin).shots(window, number, number + 1))
        return Piece(spectra_of(window, shots).outputs, shots.clipped)

    def shot(number: int) -> Piece:
        values = replace(file, origin=0).cut(slice(number, number + 1), first, compressor.samples)
        peak = compressor.envelope(values[0][0], first).first_peak(is_period=False)
        origin = peak.position if peak else None
        return replace(
            outputs(design, number, origin), reference=outputs(reference.design, number, origin)
        )

    shots = (in_phase(shot(number), reference) for number in range(file.signal.channels))
    for block, around in blocks_of(shots, length, design):
        assert around
        yield with_origin(block, reference, around)
