"""Pieces of samples as a source, through either kind of design, locked to the signal if asked."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from tauscope.host.sources.source import Lock, SourceBlock
from tauscope.host.sources.stream import taps, window
from tauscope.host.sources.stream.blocks import blocks_of
from tauscope.host.sources.stream.losses import without_jumps
from tauscope.host.sources.stream.pieces import Decode, Piece
from tauscope.host.sources.stream.tape import Tape
from tauscope.model.bank.design import Design
from tauscope.model.core.sums import Sums
from tauscope.model.designs import AnyDesign, history_of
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

Timed = tuple[SourceBlock, float]  # with the seconds of signal up to its end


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


def is_gated(setup: Setup) -> bool:
    """Whether only the samples in each shot's gate are looked at."""
    return setup.is_windowed and setup.timing.sync != "signal"


def stream_blocks(
    design: AnyDesign, pieces: Iterable[Piece], length: int, name: str
) -> Iterator[SourceBlock]:
    """From samples that are decoded already, and were not taken just now."""
    blocks = _blocks(design, pieces, length, lambda piece: [piece], 0.0)
    return (block for block, _ in not_empty(blocks, name))


def timed_blocks(
    design: AnyDesign, pieces: Iterable[Piece], length: int, decode: Decode, origin: float = 0.0
) -> Iterator[Timed]:
    """Time 0 lies `origin` after the first sample, which is a fraction of one."""
    for block, end in _blocks(design, pieces, length, decode, origin):
        yield replace(block, keys={"dropped": 0}), end


def not_empty(blocks: Iterator[Timed], name: str) -> Iterator[Timed]:
    if (first := next(blocks, None)) is None:
        raise InputError(
            f"{name}: too short: it ended before there was a result; let it run for longer, or "
            "check `period` and the sample type"
        )
    yield first
    yield from blocks


def _blocks(
    design: AnyDesign, pieces: Iterable[Piece], length: int, decode: Decode, origin: float
) -> Iterator[Timed]:
    setup = design.setup
    decoded = (each for piece in pieces for each in decode(piece))
    if not isinstance(design, WindowDesign):
        blocks = _through_taps(design, decoded, length)
        return _counted(blocks, setup, history_of(design))
    if not is_gated(setup):
        return _locked_window(design, decoded, length)
    tape = Tape(pieces, setup.period_samples)
    outputs = window.gated(window.even_shots(tape, design, length, origin), tape, design, decode)
    blocks = (block for block, _ in blocks_of(outputs, length, design))
    return _counted(blocks, setup, window.needed(design)[1] / setup.period_samples - 1)


def _counted(blocks: Iterable[SourceBlock], setup: Setup, periods: float) -> Iterator[Timed]:
    """Each ends so many `periods` later than its count says."""
    for block in blocks:
        periods += block.skipped + block.sums.periods
        yield block, periods * setup.period


def _through_taps(design: Design, pieces: Iterable[Piece], length: int) -> Iterator[SourceBlock]:
    outputs = taps.filtered(pieces, design)
    if design.setup.timing.sync != "signal":
        return (block for block, _ in blocks_of(outputs, length, design))
    lock = BandLock(design)
    sighted = taps.held_still(outputs, lock, segment_length(length))
    blocks = blocks_of(without_jumps(sighted, design.setup), length, design)
    return (_with_drift(block, lock.drift()) for block, _ in blocks)


def _locked_window(design: WindowDesign, pieces: Iterable[Piece], length: int) -> Iterator[Timed]:
    setup = design.setup
    tape = Tape(pieces, setup.period_samples)
    lock, reference = ShotLock(setup.period_samples), Reference(design)
    shots = without_jumps(window.locked_shots(tape, design, lock, length), setup)
    outputs = window.cut_out(window.batched(shots, design, length), tape, design, reference.design)
    in_phase = (window.in_phase(piece, reference) for piece in outputs)
    for block, around in blocks_of(in_phase, length, design):
        assert around
        block = _with_rate(_with_drift(block, lock.clock.drift()), lock.slope, setup)
        yield with_origin(block, reference, around), tape.used / setup.sample_rate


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
