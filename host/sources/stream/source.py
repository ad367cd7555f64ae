"""Pieces of samples as a source, through either kind of design, locked to the signal if asked."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from tauscope.host.sources.source import Lock, SourceBlock
from tauscope.host.sources.stream import taps, window
from tauscope.host.sources.stream.blocks import Finished, blocks_of, keeping_up
from tauscope.host.sources.stream.losses import without_jumps
from tauscope.host.sources.stream.pieces import Piece
from tauscope.host.sources.stream.tape import Tape
from tauscope.model.bank.design import Design
from tauscope.model.core.sums import Sums
from tauscope.model.designs import AnyDesign
from tauscope.model.errors import InputError
from tauscope.model.notices import notice
from tauscope.model.setup import Setup
from tauscope.model.sync.bands import BandLock, segment_length
from tauscope.model.sync.clock import FASTEST
from tauscope.model.sync.first_path import ShotLock
from tauscope.model.sync.reference import Reference
from tauscope.model.tracking.drift import Drift
from tauscope.model.window.design import WindowDesign

_BLOCK_SECONDS = 0.5
_LEAST_BLOCK = 16  # periods, behind a bank with taps
_SLOW_SHOTS = 0.05  # seconds: a hand moves a wavelength between such, so each stands alone
_NO_CLOCK = 2 * FASTEST  # crystals do not differ by this much
_WRONG_RATE = 5e-3  # nor do ceramic resonators by this

_Cut = Callable[[Iterable[Piece]], Iterator[Finished]]


def default_block(setup: Setup) -> int:
    """About two results a second."""
    if setup.is_windowed:
        return 1 if setup.period >= _SLOW_SHOTS else round(_BLOCK_SECONDS / setup.period)
    return max(round(_BLOCK_SECONDS / setup.period), _LEAST_BLOCK)


def check_sync(setup: Setup) -> None:
    if setup.timing.gate and setup.timing.sync == "signal":
        raise InputError(
            'timing.gate: it stays in place while `sync = "signal"` follows the first path; '
            "use `window`, which goes with it"
        )


def stream_blocks(
    design: AnyDesign,
    pieces: Iterable[Piece],
    length: int,
    name: str,
    is_behind: Callable[[], bool] | None = None,
) -> Iterator[SourceBlock]:
    """Blocks are dropped while the source `is_behind`."""

    def cut(outputs: Iterable[Piece]) -> Iterator[Finished]:
        blocks = blocks_of(outputs, length, design)
        return keeping_up(blocks, is_behind) if is_behind else blocks

    if isinstance(design, WindowDesign):
        blocks = _through_window(design, pieces, length, cut)
    else:
        blocks = _through_taps(design, pieces, length, cut)
    if (first := next(blocks, None)) is None:
        raise InputError(
            f"{name}: too short: it ended before there was a result; let it run for longer, or "
            "check `period` and the sample type"
        )
    yield first
    yield from blocks


def _through_taps(
    design: Design, pieces: Iterable[Piece], length: int, cut: _Cut
) -> Iterator[SourceBlock]:
    outputs = taps.filtered(pieces, design)
    if design.setup.timing.sync != "signal":
        return (block for block, _ in cut(outputs))
    lock = BandLock(design)
    sighted = taps.held_still(outputs, lock, segment_length(length))
    blocks = cut(without_jumps(sighted, design.setup))
    return (_with_drift(block, lock.drift()) for block, _ in blocks)


def _through_window(
    design: WindowDesign, pieces: Iterable[Piece], length: int, cut: _Cut
) -> Iterator[SourceBlock]:
    setup = design.setup
    tape = Tape(pieces, setup.period_samples)
    if setup.timing.sync != "signal":
        outputs = window.cut_out(window.even_shots(tape, design, length), tape, design, None)
        yield from (block for block, _ in cut(outputs))
        return
    lock, reference = ShotLock(setup.period_samples), Reference(design)
    shots = without_jumps(window.locked_shots(tape, design, lock, length), setup)
    outputs = window.cut_out(window.batched(shots, design, length), tape, design, reference.design)
    for block, around in cut(window.in_phase(piece, reference) for piece in outputs):
        assert around
        block = _with_drift(block, lock.clock.drift())
        yield with_origin(_with_rate(block, lock.slope, setup), reference, around)


def with_origin(block: SourceBlock, reference: Reference, around: Sums) -> SourceBlock:
    first = reference.first_path(around)
    lock = replace(
        block.lock or Lock(), origin=first.delay, origin_std=first.deviation, shape=first.shape
    )
    return replace(block, notices=[*block.notices, *first.notices], lock=lock)


def _with_rate(block: SourceBlock, slope: float, setup: Setup) -> SourceBlock:
    if abs(slope) < _WRONG_RATE:
        return block
    samples = setup.period_samples * (1 + slope)
    found = {"rate": samples / setup.period, "period": samples / setup.sample_rate}
    wrong = notice("wrong-rate", samples=samples, expected=setup.sample_rate, **found)
    others = [each for each in block.notices if each.code != "fast-drift"]
    return replace(block, notices=[wrong, *others])


def _with_drift(block: SourceBlock, drift: Drift | None) -> SourceBlock:
    notices = list(block.notices)
    if drift and abs(drift.rate) > _NO_CLOCK + 3 * drift.deviation:
        notices.append(notice("fast-drift", ppm=1e6 * drift.rate))
    lock = Lock(drift.rate, drift.deviation) if drift else Lock()
    return replace(block, notices=notices, lock=lock)
