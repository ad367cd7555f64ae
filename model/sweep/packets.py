"""Packets of one channel, each of which has a phase of its own, and perhaps a timing of its own."""

from dataclasses import dataclass, replace

import numpy as np

from tauscope.model.core.profile import POINTS_A_CELL, placed
from tauscope.model.fast_length import fast_length
from tauscope.model.sweep.clusters import clusters_of
from tauscope.model.sweep.design import MOST_COVARIANCE
from tauscope.model.sweep.line import Line
from tauscope.model.sweep.points import Points
from tauscope.model.sweep.sketch import Sketch, sketches

_ROUNDS = 3
_SAMPLED = 64  # packets, for the reference
_COHERENT = 0.9  # of the energy that the packets have in common, their plain mean then keeps
_SLIGHT = 0.005  # of the energy: what a spread of 0.04 cells takes from the mean
_FADING, _OVER_NOISE = 0.2, 2.5  # for the second singular value
_FAINT = 0.01  # of the strongest echo's power


@dataclass(frozen=True, eq=False)
class Alignment:
    """Brings rows of packets `in_phase` and `in_time` with the `reference`."""

    points: Points
    reference: np.ndarray
    in_time: bool
    in_phase: bool = True

    def aligned(self, packets: np.ndarray) -> np.ndarray:
        if self.in_time:
            turns = np.outer(self.lags(packets), self.points.frequencies)
            packets = packets * np.exp(2j * np.pi * turns)
        phases = np.angle(packets @ self.reference.conj()) * self.in_phase
        return packets * np.exp(-1j * phases)[:, None]

    def lags(self, packets: np.ndarray) -> np.ndarray:
        """Seconds by which each is later than the reference."""
        points, products = self.points, packets * self.reference.conj()
        around = replace(points, origin=-points.length / 2)
        count, lags = fast_length(POINTS_A_CELL * len(points.bands)), []
        for product in products:
            power = np.abs(around.correlation(product, count)) ** 2
            lags.append(placed(power, np.array([power.argmax()]))[0] / count - 0.5)
        # Newton's step from the parabola's peak to the true one.
        turns = 2 * np.pi * (points.frequencies - points.frequencies.mean()) * points.length
        terms = products * np.exp(1j * np.outer(lags, turns))
        size, slope, bend = (terms @ (1j * turns) ** order for order in range(3))
        curvature = np.abs(slope) ** 2 + (size.conj() * bend).real
        step = (size.conj() * slope).real / np.maximum(-curvature, 1e-300)
        return (lags + step.clip(-1 / count, 1 / count)) * points.length


def sample_of(packets: np.ndarray) -> np.ndarray:
    return packets[:: -(-len(packets) // _SAMPLED)]


def _alignment_of(points: Points, packets: np.ndarray, in_time: bool) -> Alignment:
    """To what the packets have in common, at their usual timing."""
    powers = np.sum(np.abs(packets) ** 2, axis=1)
    alignment = Alignment(points, packets[np.argsort(powers)[len(powers) // 2]], in_time)
    for _ in range(_ROUNDS):
        alignment = replace(alignment, reference=alignment.aligned(packets).mean(axis=0))
    return _later(alignment, float(np.median(alignment.lags(packets)))) if in_time else alignment


def needed_alignment(
    points: Points, packets: np.ndarray, in_time: bool, may_move: bool
) -> Alignment | None:
    """None if the packets can be summed as they are. If they `may_move`, their longest silence is
    laid across the range's ends, so that the first path is the earliest."""
    if len(packets) == 1 and not may_move:
        return None
    alignment = _alignment_of(points, packets, in_time)
    plain, best = (np.sum(np.abs(x) ** 2) for x in (packets.mean(axis=0), alignment.reference))
    # Noise that is aligned to noise would grow into paths, so the echoes alone are the reference.
    sketch = sketches(Line(points), alignment.reference)[-1]
    if not len(sketch.delays):
        return None
    shift = _shift_from_the_ends(sketch) if may_move else 0.0
    if plain >= _COHERENT * best and not (shift or (in_time and len(packets) > 1)):
        return None
    # Paths that fade apart have no common phase, and R_dd needs none.
    sizes = np.linalg.svd(alignment.aligned(packets), compute_uv=False)
    fades = len(sizes) > 2 and sizes[1] > max(_FADING * sizes[0], _OVER_NOISE * np.median(sizes))
    in_phase = not fades or len(points.frequencies) > MOST_COVARIANCE
    return _later(Alignment(points, sketch.values - sketch.residual, in_time, in_phase), shift)


def timing_spread(points: Points, packets: np.ndarray) -> float:
    """Seconds RMS between the packets' timings, or 0 if that hardly matters to their mean."""
    free, held = (_alignment_of(points, packets, in_time) for in_time in (True, False))
    best, plain = (np.sum(np.abs(each.reference) ** 2) for each in (free, held))
    kept = np.mean(np.sum(np.abs(packets) ** 2, axis=1))
    # Noise and fading leave packets unlike each other at any timing.
    return (
        float(np.std(free.lags(packets)))
        if kept - plain > 2 * (kept - best) + _SLIGHT * kept
        else 0.0
    )


def filled(points: Points, packet: np.ndarray) -> np.ndarray:
    """A packet that lacks a few of the others' frequencies, with its own echoes' values there."""
    is_known = ~np.isnan(packet)
    known = replace(points, frequencies=points.frequencies[is_known])
    sketch = sketches(Line(known), packet[is_known])[-1]
    return np.where(is_known, packet, sketch.at(points.frequencies))


def _later(alignment: Alignment, seconds: float) -> Alignment:
    turns = np.exp(-2j * np.pi * alignment.points.frequencies * seconds)
    return replace(alignment, reference=alignment.reference * turns)


def _shift_from_the_ends(sketch: Sketch) -> float:
    points, clusters = sketch.line.points, clusters_of(sketch)
    least = _FAINT * max(each.power for each in clusters)
    delays = np.array([each.delay for each in clusters if each.power >= least])
    delays = np.sort((delays - points.origin) % points.length)
    silences = np.diff(delays, prepend=delays[-1] - points.length)
    first = int(np.argmax(silences))
    is_clear = first == 0 and delays[0] > points.cell
    return 0.0 if is_clear else float(silences[first] / 4 - delays[first])
