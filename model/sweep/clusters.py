"""A sketch's echoes in groups that the sweep does not resolve, and which of those are lumped.

A small capacitance or inductance returns the slope of an impulse. No real gain fits that, and as
two steps that cancel it would be misplaced or missed.
"""

from dataclasses import dataclass, replace

import numpy as np

from tauscope.model.sweep.sketch import Sketch

_CANCELLING = 1.5  # its parts' powers over their sum's: two opposite steps 0.7 cells apart
_SLOPE_SHARE = 0.8
# An echo within so many cells, with so many times its power, would spoil the fit of a lumped one.
_RIVALS = ((2.5, 0.1), (16, 400))
_RIVALS_IN_CLUTTER = ((12, 0.1), (24, 30))


@dataclass(frozen=True, eq=False)
class Cluster:
    """`echo` is the sum of the parts at the `delays`. The line's loss widens its `cell`."""

    delays: np.ndarray
    delay: float
    echo: np.ndarray
    power: float
    cell: float
    is_lumped: bool


def clusters_of(sketch: Sketch) -> list[Cluster]:
    order = np.argsort(sketch.delays)
    cells = sketch.line.cells(sketch.delays[order])
    groups = np.split(order, 1 + np.flatnonzero(np.diff(sketch.delays[order]) > cells[1:]))
    found = [_cluster(sketch, group) for group in groups if len(group)]

    def is_alone(one: Cluster) -> bool:
        return not any(
            np.abs(each.delays - one.delay).min() < cells * one.cell
            for each in found
            for cells, times in (_RIVALS if sketch.is_complete else _RIVALS_IN_CLUTTER)
            if each is not one and each.power > times * one.power
        )

    return [replace(each, is_lumped=each.is_lumped and is_alone(each)) for each in found]


def _cluster(sketch: Sketch, parts: np.ndarray) -> Cluster:
    line, delays, powers = sketch.line, sketch.delays[parts], np.abs(sketch.gains[parts]) ** 2
    echo = sketch.echoes[:, parts] @ sketch.gains[parts]
    delay = float(np.average(delays, weights=powers + 1e-300))
    power, cell = float(np.mean(np.abs(echo) ** 2)), float(line.cells(np.array([delay]))[0])
    is_lumped = line.points.is_real and powers.sum() > _CANCELLING * power
    if is_lumped:
        slopes = replace(line, is_lumped=True).echoes(delay + cell * np.linspace(-0.5, 0.5, 11))
        is_lumped = np.max((echo.conj() @ slopes).real ** 2) > _SLOPE_SHARE * power * len(echo) ** 2
    return Cluster(delays, delay, echo, power, cell, bool(is_lumped))
