"""From a setup and a sweep to its range of delays, its kind of gains and its line's loss."""

from dataclasses import dataclass, field, replace

import numpy as np

from tauscope.model.errors import InputError
from tauscope.model.front_end import FrontEnd
from tauscope.model.notices import Notice
from tauscope.model.setup import Setup
from tauscope.model.sweep.line import Line, matched
from tauscope.model.sweep.points import MOST_BANDS, Points, step_of
from tauscope.model.sweep.sketch import Sketch, sketches

LEAST_POINTS = 8
MOST_COVARIANCE = 1024  # outputs, for which R_dd is kept
_ENOUGH_POINTS = 1000
_BEFORE_ZERO = 1.5  # cells: so an echo at 0 lies well inside the range
_LOW_PASS = 0.1  # of the highest frequency: a sweep that starts below this nearly reaches 0 Hz
_WIDE = 0.75  # and one that starts above this is too narrow to show a loss
_CALIBRATION_ERROR = -30.0  # dB: an analyser's impulse is known better than any probe's pulse
_NO_LINE, _SKIPPED = 0.07, 20  # a mismatch beyond first order; one in so many points at most
_BULK = 3e-3  # of the energy: a phase that leaves less is no reason to halve the resolution
_LOWEST = 20  # one in so many frequencies
_BETTER, _FAR_BETTER = 0.5, 3.0  # in the score
_OVER_NOISE, _OVER_MISFIT = 8.0, 0.7  # what a loss must gain: in nats, and in the misfit's log


@dataclass(frozen=True, eq=False)
class SweepDesign:
    """`sketch` is of the sweep that the design was made for. A reflection has the `ohms` that it
    was measured against, and the `mismatch` of its line to those is taken out. So many of the
    lowest frequencies are `skipped`, at which the line is more a resistor than a line. The
    frequencies and values `above` the band serve the impedance only."""

    front_end: FrontEnd
    sketch: Sketch
    ohms: float | None
    has_window: bool
    mismatch: np.ndarray | float
    skipped: int
    above: tuple[np.ndarray, np.ndarray] | None = None
    notices: list[Notice] = field(default_factory=list)

    @property
    def setup(self) -> Setup:
        return self.front_end.setup

    @property
    def line(self) -> Line:
        return self.sketch.line


def design_sweep(
    setup: Setup,
    frequencies: np.ndarray,
    values: np.ndarray,
    ohms: float | None = None,
    has_phase: bool = True,
) -> SweepDesign:
    """`values` are typical of the sweeps to come. Packets each have a phase of their own."""
    window, skipped = setup.timing.window, 0
    sketch = _sketch_of(frequencies, values, window, has_phase)
    if ohms:
        lowest = sketch.line.points.frequencies[np.abs(sketch.line.mismatch) > _NO_LINE]
        skipped = min(int(np.sum(frequencies <= lowest.max(initial=-1))), len(values) // _SKIPPED)
    if skipped:
        frequencies, values = frequencies[skipped:], values[skipped:]
        sketch = _sketch_of(frequencies, values, window, has_phase)
    sketch, is_matched = _without_mismatch(sketch) if ohms else (sketch, False)
    line = Line(replace(sketch.line.points, frequencies=frequencies), sketch.line.loss)
    mismatch = line.mismatch if is_matched else 0.0
    sketch = Sketch(line, matched(values, mismatch), sketch.delays)
    sketch = sketch.refined(with_loss=True) if line.loss.any() else sketch
    points = sketch.line.points
    start, end = window or (points.origin, points.origin + points.length)
    start = -_BEFORE_ZERO * points.cell if start == 0 else start
    setup = setup.for_sweep((start, end), points.length, len(points.bands), ohms is not None)
    if points.is_real:
        pulse = setup.pulse.model_copy(update={"error": _CALIBRATION_ERROR})
        setup = setup.model_copy(update={"pulse": pulse})
    return SweepDesign(FrontEnd(setup), sketch, ohms, window is not None, mismatch, skipped)


def _sketch_of(
    frequencies: np.ndarray, values: np.ndarray, window: list[float] | None, has_phase: bool
) -> Sketch:
    """With the kind of gains and the loss that suit the values."""
    some = _some_of(len(values))
    may_lose = has_phase and 0 <= frequencies[0] < _WIDE * frequencies[-1]

    def accounts(is_real: bool) -> tuple[Sketch, Sketch]:
        points = replace(points_of(frequencies, is_real, window), frequencies=frequencies[some])
        return _accounts(Line(points), values[some], may_lose)

    sketch, best = accounts(False)
    if not (has_phase and is_low_pass(frequencies)):
        return sketch
    real, best_real = accounts(True)
    return sketch if _is_complex(best, best_real) else real


def _some_of(count: int) -> np.ndarray:
    """A long sweep tells its loss from fewer points. Uneven ones keep its range."""
    inner = np.random.default_rng(0).permutation(np.arange(1, count - 1))[:_ENOUGH_POINTS]
    return np.sort([0, *inner, count - 1])


def _accounts(line: Line, values: np.ndarray, may_lose: bool) -> tuple[Sketch, Sketch]:
    """The sketch that tells the loss, and the best one.

    Where clutter is left, more echoes can stand in for a loss. So it is then judged among equally
    many, where it helps most.
    """
    plain = sketches(line, values)
    fewest = min(plain, key=Sketch.score)
    if not may_lose or len(plain) == 1:
        return fewest, fewest
    lossy, gains = sketches(line, values, with_loss=True)[1:], []
    best = min(lossy, key=Sketch.score)
    if best.is_complete:
        rival = min(fewest, Sketch(line, values, best.delays).refined(False), key=Sketch.score)
        is_lossy = best.score() + _OVER_NOISE / len(values) < rival.score()
        return (best, best) if is_lossy else (rival, rival)
    for count, each in enumerate(lossy, 1):
        rivals = plain[: count + 1][-1], Sketch(line, values, each.delays).refined(False)
        gains.append(min(map(Sketch.misfit, rivals)) - each.misfit())
    if max(gains) > _OVER_MISFIT and not (fewest.is_complete and fewest.score() < best.score()):
        return lossy[int(np.argmax(gains))], best
    return fewest, fewest


def _without_mismatch(sketch: Sketch) -> tuple[Sketch, bool]:
    """It would pass for an echo at 0 and a repeat of each other, but an adapter may hide it."""
    best = sketch
    for _ in range(2 * bool(sketch.line.loss[0])):  # it also biases the loss that tells it
        values = matched(sketch.values, best.line.mismatch)
        found = sketches(best.line, values, with_loss=True)[: len(sketch.delays) + 1]
        best = min(best, *found, key=Sketch.score)
    return best, best is not sketch


def _is_complex(free: Sketch, real: Sketch) -> bool:
    """A gain that is not real jumps at 0 Hz, so real ones fail most at the lowest frequencies.
    What a line's connectors leave unexplained lies at the highest."""
    misfits = np.abs(real.residual) ** 2
    fails_low = misfits[: max(len(misfits) // _LOWEST, 2)].mean() > misfits.mean()
    is_better = free.score(_BULK) + _BETTER < real.score(_BULK)
    return bool(is_better and fails_low) or free.score() + _FAR_BETTER < real.score()


def is_low_pass(frequencies: np.ndarray) -> bool:
    return bool(0 <= frequencies[0] < _LOW_PASS * frequencies[-1])


def points_of(frequencies: np.ndarray, is_real: bool, window: list[float] | None = None) -> Points:
    """The range starts just before 0, unless the window lies elsewhere."""
    length, finest = 1 / step_of(frequencies), float(np.diff(frequencies).min())
    start, end = window or (0.0, length)
    reach = min(1 / finest, MOST_BANDS / 2 / float(np.ptp(frequencies)))
    if end - start > max(reach, length) * (1 + 1e-3):
        raise InputError(
            f"timing.window: it is {end - start:.4g} s long, and steps of {finest:.4g} Hz tell "
            f"delays apart only within {max(reach, length):.4g} s; shorten it, or sweep more finely"
        )
    if end > length * (1 + 1e-3) and length < reach * (1 - 1e-3):
        length = min(reach, end - min(start, 0))
    before = _BEFORE_ZERO * Points(frequencies, 0.0, length, is_real).cell
    is_usual = start == 0 or (start >= -before and end <= length - before)
    return Points(frequencies, -before if is_usual else (start + end - length) / 2, length, is_real)
