"""A stream through a window. Pieces first hold the position of each shot's time 0, in samples."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, count
from math import ceil, floor

import numpy as np

from tauscope.host.sources.stream.pieces import Decode, Piece
from tauscope.host.sources.stream.tape import Tape
from tauscope.model.sync.clock import FASTEST, UNSEEN, Sighting
from tauscope.model.sync.envelope import Envelope, EnvelopeFilter, Peak
from tauscope.model.sync.first_path import ShotLock, are_alike
from tauscope.model.sync.reference import Reference
from tauscope.model.window.design import WindowDesign
from tauscope.model.window.spectra import Shots, spectra_of

_BATCH_SAMPLES = 1 << 17  # short periods are worked on this many samples at a time
_WATCHED_SAMPLES = 1 << 14  # and compressed this many, which a processor's cache holds
_QUIET_START = 16  # periods that may pass before the signal does, with no result and no warning


def even_shots(tape: Tape, design: WindowDesign, block: int, origin: float) -> Iterator[Piece]:
    """One a period from sample `origin`, as far as their windows are there.

    A long block is always cut into the same batches, so its sums do not depend on how it came.
    Short ones are joined, as many as are there already.
    """
    period, (low, high) = design.setup.period_samples, needed(design)
    first, batch = max(ceil(-low / period), 0), _batch(design, block)
    most = max(_BATCH_SAMPLES // design.shape.samples // block, 1) * block
    start, gate_end = 0, design.first_sample + design.shape.samples + 0.5
    while True:
        shots = min(batch, block - start % block)
        is_there = tape.reach(origin + period * (first + start + shots - 1) + high)
        if shots == block:
            there = floor((tape.end - origin - gate_end) / period) + 1 - first - start
            shots = max(min(there - there % block, most), block)
        positions = origin + period * (first + np.arange(start, start + shots))
        if not is_there:
            yield Piece(positions[positions + high <= tape.end], skipped=first * (not start))
            return
        yield Piece(positions, skipped=first * (not start))
        start += shots


def gated(
    positioned: Iterable[Piece], tape: Tape, design: WindowDesign, decode: Decode
) -> Iterator[Piece]:
    """d of each shot, from a tape of stored samples. Only the gates are decoded."""
    high = needed(design)[1]
    for piece in positioned:
        if not len(piece.rows):
            continue
        exact = piece.rows + design.first_sample
        starts = np.rint(exact).astype(int)
        stored, late = tape.cut(starts, design.shape.samples), starts - exact
        notices = tape.news(piece.rows[-1] + high)[1]
        if notices or piece.skipped:
            yield Piece(np.zeros((0, 0)), notices=notices, skipped=piece.skipped)
        tape.forget(piece.rows[-1] + 2 * min(design.first_sample, 0))
        for gates in decode(Piece(stored)):
            yield _gate_outputs(gates, late[: len(gates.rows)], design)
            late = late[len(gates.rows) :]


def _gate_outputs(gates: Piece, late: np.ndarray, design: WindowDesign) -> Piece:
    clipped, levels = np.zeros(len(late), int), None
    if gates.clipped is not None:
        clipped = gates.clipped[:, design.heard].sum(axis=1, dtype=int)
    if gates.level:
        peaks = np.abs(gates.rows.view(gates.rows.real.dtype)).max(axis=1)
        levels = (peaks / peaks.max() * gates.level).tolist()
    # NumPy transforms doubles several times as fast as singles.
    doubles = gates.rows.astype(np.result_type(gates.rows, float), copy=False)
    outputs = spectra_of(design, Shots(doubles, late, clipped)).outputs
    return Piece(outputs, clipped, gates.level, gates.notices, levels=levels)


def locked_shots(
    tape: Tape, design: WindowDesign, lock: ShotLock, block: int
) -> Iterator[tuple[Piece, Sighting]]:
    """One at each first path. An early jump waits until later steps show whether it was one."""
    waiting: list[tuple[Piece, Sighting]] = []
    for shot in chain(_sighted_shots(tape, design, lock, block), [None]):
        if shot and lock.clock.is_sure and not waiting:
            yield shot
            continue
        waiting += [shot] if shot else []
        is_over = not shot or lock.clock.is_sure or len(waiting) > _QUIET_START
        if is_over or not any(each.jump for _, each in waiting):
            yield from ((piece, lock.clock.reviewed(sighting)) for piece, sighting in waiting)
            waiting = []


def _sighted_shots(
    tape: Tape, design: WindowDesign, lock: ShotLock, block: int
) -> Iterator[tuple[Piece, Sighting]]:
    """Until there is a first path, positions are NaN."""
    period, (low, high) = design.setup.period_samples, needed(design)
    watch = _Watch(tape, design, _batch(design, block, _WATCHED_SAMPLES))
    skipped = 0
    for start in count(0.0, period):
        if not tape.reach(start + period / 2):
            if skipped:
                yield Piece(np.array([np.nan]), skipped=skipped - 1), Sighting(doubt=UNSEEN)
            return
        if found := watch.first_path(start):
            break
        if start < _QUIET_START * period:
            skipped += 1
        else:
            tape.forget(start - period - watch.lead)
            yield Piece(np.array([np.nan]), skipped=skipped), Sighting(doubt=UNSEEN)
            skipped = 0
    assert found
    position, sighting = found[0].position, lock.begin(*found)
    while tape.reach(position + high):
        if position + low >= 0:
            yield Piece(np.array([position]), skipped=skipped), sighting
        skipped = skipped + 1 if position + low < 0 else 0
        if not tape.reach(lock.foresee() + watch.tail):
            return
        position, sighting = lock.follow(watch.period_from(lock.foresee() - period / 2))
    if sighting.jump:
        yield Piece(np.zeros(0)), sighting


def batched(pieces: Iterable[Piece], design: WindowDesign, block: int) -> Iterator[Piece]:
    """Single shots joined, but never across the end of a block."""
    waiting: list[Piece] = []
    batch, shots = _batch(design, block), 0
    for piece in pieces:
        waiting.append(piece)
        shots += len(piece.rows)
        if len(waiting) >= batch or shots % block == 0:
            yield _joined(waiting)
            waiting = []
    if waiting:
        yield _joined(waiting)


def cut_out(
    positioned: Iterable[Piece], tape: Tape, design: WindowDesign, reference: WindowDesign
) -> Iterator[Piece]:
    """d of each shot, in the window and in the `reference`."""
    earliest = min(design.first_sample, reference.first_sample, 0)
    high = needed(design)[1]
    for piece in positioned:
        rows, clipped = _outputs(tape, design, piece.rows)
        around = Piece(*_outputs(tape, reference, piece.rows))
        known = piece.rows[~np.isnan(piece.rows)]
        level, notices = tape.news(known[-1] + high if len(known) else tape.end)
        if len(known):
            tape.forget(known[-1] + 2 * earliest)
        notices += piece.notices
        yield replace(
            piece, rows=rows, clipped=clipped, level=level, notices=notices, reference=around
        )


def in_phase(piece: Piece, reference: Reference) -> Piece:
    """A mixer that is off turns all paths alike from shot to shot, and their sum would cancel."""
    if not (piece.reference and reference.design.shape.complex_input):
        return piece
    back = reference.phases(piece.reference.rows).conj()[:, None]
    around = replace(piece.reference, rows=piece.reference.rows * back)
    return replace(piece, rows=piece.rows * back, reference=around)


class _Watch:
    """The envelope of any one period, compressed several short periods at a time."""

    def __init__(self, tape: Tape, design: WindowDesign, batch: int) -> None:
        self._tape, self._period = tape, design.setup.period_samples
        self._compressor = EnvelopeFilter(design, batch * self._period * 1.001)
        self._envelope: Envelope | None = None
        self.lead = max(self._compressor.lead, 0)
        self.tail = design.survey.end * design.setup.sample_rate

    def period_from(self, start: float) -> Envelope:
        envelope, compressor = self._envelope, self._compressor
        if not (envelope and envelope.start <= start and start + self._period <= envelope.end):
            first = floor(start) - compressor.lead
            values = self._tape.cut(np.array([first]), compressor.samples)[0]
            envelope = self._envelope = compressor.envelope(values, first)
        return envelope.between(start, start + self._period)

    def first_path(self, start: float) -> tuple[Peak, Envelope] | None:
        """In the period from `start` on, if the next bears it out: an onset may be cut short."""
        rough = self.period_from(start).first_peak(is_period=True)
        if not rough:
            return self._highest_thrice(start)
        envelope = self.period_from(rough.position - self._period / 2)
        peak = envelope.peak_near(rough.position)
        later = self.period_from(rough.position + self._period / 2).first_peak(is_period=True)
        if peak and later and are_alike(peak, later):
            return replace(peak, is_guess=rough.is_guess), envelope
        return None

    def _highest_thrice(self, start: float) -> tuple[Peak, Envelope] | None:
        """Reverberation may hide the direct sound as noise would, but its peaks stay in place."""
        first = self.period_from(start).highest()
        envelope, period = self.period_from(first.position - self._period / 2), self._period
        for later in (1, 2):
            expected = first.position + later * period
            if not (first.power and self._tape.reach(expected + self.tail)):
                return None
            found = self.period_from(expected - period / 2).highest()
            if abs(found.position - expected) > self._compressor.cell + later * FASTEST * period:
                return None
        return first, envelope


def needed(design: WindowDesign) -> tuple[float, float]:
    """The samples after time 0 that a shot cannot do without."""
    slack = 0.5 + design.resolution * design.setup.sample_rate
    first, heard = design.first_sample, design.heard
    return first + heard.start + slack, first + heard.stop - slack


def _batch(design: WindowDesign, block: int, samples: int = _BATCH_SAMPLES) -> int:
    return max(min(int(samples / design.setup.period_samples), block), 1)


def _joined(pieces: list[Piece]) -> Piece:
    notices = list(dict.fromkeys(each for piece in pieces for each in piece.notices))
    rows = np.concatenate([piece.rows for piece in pieces])
    return Piece(rows, notices=notices, skipped=sum(piece.skipped for piece in pieces))


def _outputs(
    tape: Tape, design: WindowDesign, positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """d, and the clipped parts. A shot with no position is silent."""
    is_known = ~np.isnan(positions)
    if len(positions) and is_known.all():
        exact = positions + design.first_sample
        starts = np.rint(exact).astype(int)
        gates = tape.cut(starts, design.shape.samples)
        clipped = tape.clipped(starts, design.heard)
        return spectra_of(design, Shots(gates, starts - exact, clipped)).outputs, clipped
    outputs = np.zeros((len(positions), len(design.bands)), complex)
    clipped = np.zeros(len(positions), int)
    if is_known.any():
        outputs[is_known], clipped[is_known] = _outputs(tape, design, positions[is_known])
    return outputs, clipped
