"""The first path, in a small window of its own: where it lies, and what it looks like.

A direct sound has passed the same loudspeaker and microphone as its echoes, so it is often a
better pulse than the setup's. The echoes decide: it is taken if the strongest is like it.
"""

from copy import copy
from dataclasses import dataclass, field
from math import ceil

import numpy as np
from scipy import fft

from tauscope.model.core.profile import POINTS_A_CELL
from tauscope.model.core.sums import Sums
from tauscope.model.designs import response_of
from tauscope.model.estimator import Estimator
from tauscope.model.notices import Notice, notice
from tauscope.model.setup.bank import BankTable
from tauscope.model.window.design import WindowDesign, design_window

_BEFORE = 12  # cells of the first path's shape before its peak
_AFTER = (8, 24)  # and after it: up to the window's start, within these limits
_FADE = 3  # cells over which the shape is faded in and out
_SHAPE_POINTS = 257
_ALIKE = 1e-3  # of the energy: shapes that differ by less give the same delays
_SURE = 5  # times the noise
_MERGED = 2.5  # cells within which the envelope shows two paths as one
_PRECURSOR = 1 / 16  # of the power: anything weaker just before a path is part of its shape


@dataclass(frozen=True)
class FirstPath:
    """`shape` is for `WindowDesign.colouring`, or None if the setup's pulse will do."""

    delay: float
    deviation: float
    notices: list[Notice] = field(default_factory=list)
    shape: tuple[complex, ...] | None = None


class Reference:
    """The envelope is pulled by an echo close behind the first path, and has no error bar, so
    the last word on where that path lies is spoken here."""

    def __init__(self, design: WindowDesign) -> None:
        setup, self._cell, self._main = design.setup, design.survey.cell, design
        after = np.clip(setup.window[0] / self._cell, *_AFTER)
        self._reach = np.minimum(np.array([_BEFORE, after]) * self._cell, setup.period / 2)
        window = [-float(self._reach[0]), float(self._reach[1])]
        timing = setup.timing.model_copy(update={"window": window})
        front_end = copy(design.front_end)
        changes = {"timing": timing, "paths": None, "bank": BankTable(), "thickness": None}
        front_end.setup = setup.model_copy(update=changes)
        self.design = design_window(front_end)
        self._estimator = Estimator(self.design)
        self._at_zero, self._main_at_zero = _echo_at_zero(self.design), _echo_at_zero(design)
        self._frequencies = np.linspace(*design.bands[[0, -1]], _SHAPE_POINTS) / design.length
        weights = np.abs(design.front_end.spectrum(self._frequencies)) ** 2
        self._weights = weights / weights.sum()
        self._nominal = self._gated(self._at_zero)
        self._shape: np.ndarray | None = None

    def phases(self, outputs: np.ndarray) -> np.ndarray:
        """The first path's, for each row of d, as a number of size 1."""
        return np.exp(1j * np.angle(outputs @ self._at_zero.conj()))

    def first_path(self, block: Sums, around: Sums) -> FirstPath:
        """From the sums of a block in the design's window, and in this one."""
        if not around.output_powers.any():
            return FirstPath(0.0, self._cell / 4)
        if around.clipped:
            return FirstPath(0.0, self._cell / 4, [notice("first-path-clipped")])
        return self._as_the_pulse(block, around) or self._fitted(around)

    def _fitted(self, around: Sums) -> FirstPath:
        estimate = self._estimator.estimate(around)
        paths = estimate.paths
        if not (near := [path for path in paths if abs(path.delay) < _MERGED * self._cell]):
            return FirstPath(0.0, self._cell / 4, [notice("first-path-unlike")])
        # Peaks of an echo that no paths describe come and go, but for the highest.
        share = 1 if estimate.unexplained > _PRECURSOR else _PRECURSOR
        least = share * max(path.power for path in near)
        first = next(path for path in near if path.power >= least)
        return FirstPath(first.delay, first.delay_std)

    def _as_the_pulse(self, block: Sums, around: Sums) -> FirstPath | None:
        shape, weights = self._gated(around.mean) / self._nominal, self._weights
        size = float(weights @ np.abs(shape) ** 2)
        profile = response_of(self.design).profile(around)
        # The share of the shape's energy that noise has in each of its cells.
        noise = profile.least_noise / (size * np.sum(np.abs(self._at_zero) ** 2) + 1e-300)
        doubt = _ALIKE + 2 * noise * self._reach.sum() / self._cell
        shape = shape * np.exp(-1j * np.angle(weights @ shape)) / np.sqrt(size + 1e-300)
        if self._compared(shape, np.ones(len(shape)))[1] < doubt:
            self._shape = None
        elif self._shape is None or self._compared(shape, self._shape)[1] > 2 * doubt:
            # A new shape costs a new design, so the old one stays while it will do.
            self._shape = shape if self._suits(block, shape) else None
        if self._shape is None:
            return None
        delay, _, width = self._compared(shape, self._shape)
        return FirstPath(delay, float(np.sqrt(noise / profile.parts) / width), [], (*self._shape,))

    def _gated(self, bands: np.ndarray) -> np.ndarray:
        """The spectrum of the compressed trace around time 0, at the shape's frequencies."""
        design, count = self.design, len(bands)
        points = fft.next_fast_len(2 * count)
        trace = fft.ifft(bands * self._at_zero.conj() * np.kaiser(count, 3), points)
        step, (before, after) = design.length / points, self._reach
        places = np.arange(-ceil(before / step), ceil(after / step))
        inside = np.minimum(before + places * step, after - places * step) / (_FADE * self._cell)
        faded = trace[places % points] * np.sin(np.pi / 2 * inside.clip(0, 1)) ** 2
        frequencies = self._frequencies - design.bands[0] / design.length
        return np.exp(-2j * np.pi * np.outer(frequencies, places * step)) @ faded

    def _compared(self, shape: np.ndarray, other: np.ndarray) -> tuple[float, float, float]:
        """How much later the shape is than the other, and the share of its energy that is unlike
        it even so. Last comes the other's RMS width in radians a second."""
        weights = self._weights * np.abs(other) ** 2
        turns = 2 * np.pi * (self._frequencies - weights @ self._frequencies)
        products, width = self._weights * shape * other.conj(), (weights @ turns**2) ** 0.5
        delay = 0.0
        for _ in range(3):
            aligned = products * np.exp(1j * turns * delay)
            step = -(turns @ aligned * aligned.sum().conj()).imag / width**2
            delay += np.clip(step, -self._cell / 2, self._cell / 2)
        return float(delay), float(1 - abs(aligned.sum()) ** 2), float(width)

    def _suits(self, block: Sums, shape: np.ndarray) -> bool:
        """Whether it explains half of what the pulse leaves of the strongest echo."""
        design, response = self._main, response_of(self._main)
        taper, points = np.hanning(len(block.mean) + 2)[1:-1], POINTS_A_CELL * len(block.mean)
        bands, pulse = response.compressor.compressed(block.mean, taper), response.compressor.shape
        gains = np.interp(design.bands / design.length, self._frequencies, shape)
        delays = response.origin + np.arange(points) * design.length / points
        start, end = design.setup.window
        if not (is_sought := (delays > max(start, self._reach[1])) & (delays < end)).any():
            return False
        gathered = [
            np.abs(fft.ifft(bands * each.conj(), points) * points) ** 2 / np.sum(abs(each) ** 2)
            for each in (pulse * taper, pulse * taper * gains)
        ]
        energies = np.abs(fft.ifft(bands, points)) ** 2 * points
        since = delays - delays[np.argmax(gathered[0] * is_sought)]
        is_near = (-self._reach[0] < since) & (since < self._reach[1])
        noise = float(np.median(energies[is_sought]) / np.log(2))
        energy = energies[is_near].sum() - noise * np.count_nonzero(is_near)
        usual, own = (each[is_near].max() for each in gathered)
        # A shape that is in use is given up only for as clear a reason as it was taken for.
        if self._shape is not None:
            return bool(own > usual - _SURE * POINTS_A_CELL * noise)
        return bool(own - usual > max((energy - usual) / 2, _SURE * POINTS_A_CELL * noise))


def _echo_at_zero(design: WindowDesign) -> np.ndarray:
    """The bands of a path of no delay."""
    bands, middle = design.bands * 1.0, (design.survey.middle - design.start) / design.length
    cycles = (bands + design.front_end.center * design.length) * middle
    return design.spectrum(bands) * np.exp(-2j * np.pi * cycles)
