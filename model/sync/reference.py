"""The first path, in a small window of its own: where it lies, and what it looks like."""

from copy import copy
from dataclasses import dataclass, field, replace
from math import ceil

import numpy as np
from numpy import fft

from tauscope.model.core.profile import Profile
from tauscope.model.core.sums import Sums
from tauscope.model.designs import response_of
from tauscope.model.estimator import Estimator
from tauscope.model.fast_length import fast_length
from tauscope.model.notices import Notice, notice
from tauscope.model.setup.bank import BankTable
from tauscope.model.sync.shape import Shape, reach_of
from tauscope.model.window.design import WindowDesign, design_window

_FADE = 3  # cells over which the shape is faded in and out
_SHAPE_POINTS = 257
_ALIKE = 1e-3  # of the energy: shapes that differ by less give the same delays
_MERGED = 2.5  # cells within which the envelope shows two paths as one
_PRECURSOR = 1 / 16  # of the power: anything weaker just before a path is part of its shape


@dataclass(frozen=True)
class FirstPath:
    """As a copy of the setup's pulse. Its `shape` is given where it is no such copy."""

    delay: float
    deviation: float
    notices: list[Notice] = field(default_factory=list)
    shape: Shape | None = None


class Reference:
    """The envelope is pulled by an echo close behind the first path, and has no error bar, so
    the last word on where that path lies is spoken here."""

    def __init__(self, design: WindowDesign) -> None:
        setup, self._cell = design.setup, design.survey.cell
        self._reach, self._is_hidden = reach_of(design), setup.window[0] > 0
        window = [-float(self._reach[0]), float(self._reach[1])]
        timing = setup.timing.model_copy(update={"window": window})
        front_end = copy(design.front_end)
        changes = {"timing": timing, "paths": None, "bank": BankTable(), "thickness": None}
        front_end.setup = setup.model_copy(update=changes)
        self.design = design_window(front_end)
        self._estimator = Estimator(self.design)
        self._at_zero = _echo_at_zero(self.design)
        self._frequencies = np.linspace(design.first_band, design.bands[-1], _SHAPE_POINTS)
        self._frequencies /= design.length
        weights = np.abs(design.front_end.spectrum(self._frequencies)) ** 2
        self._weights = weights / weights.sum()
        self._nominal = self._gated(self._at_zero)
        self._shape: np.ndarray | None = None

    def phases(self, outputs: np.ndarray) -> np.ndarray:
        """The first path's, for each row of d, as a number of size 1."""
        return np.exp(1j * np.angle(outputs @ self._at_zero.conj()))

    def first_path(self, around: Sums) -> FirstPath:
        """From a block's sums in this window."""
        if not around.output_powers.any():
            return FirstPath(0.0, self._cell / 4)
        if around.clipped:
            return FirstPath(0.0, self._cell / 4, [notice("first-path-clipped")])
        profile = response_of(self.design).profile(around)
        return replace(self._fitted(around, profile), shape=self._shape_in(profile))

    def _fitted(self, around: Sums, profile: Profile) -> FirstPath:
        estimate = self._estimator.estimate(around, profile)
        paths = estimate.paths
        if not (near := [path for path in paths if abs(path.delay) < _MERGED * self._cell]):
            return FirstPath(0.0, self._cell / 4, [notice("first-path-unlike")])
        # A smeared echo is read at its highest peak, so the first path must be too, unless the
        # window shows its peaks as paths.
        share = 1 if self._is_hidden and estimate.unexplained > _PRECURSOR else _PRECURSOR
        least = share * max(path.power for path in near)
        first = next(path for path in near if path.power >= least)
        return FirstPath(first.delay, first.delay_std)

    def _shape_in(self, profile: Profile) -> Shape | None:
        shape, weights = self._gated(profile.sums.mean) / self._nominal, self._weights
        size = float(weights @ np.abs(shape) ** 2)
        # The share of the shape's energy that noise has in each of its cells.
        noise = profile.least_noise / (size * np.sum(np.abs(self._at_zero) ** 2) + 1e-300)
        doubt = _ALIKE + 2 * noise * self._reach.sum() / self._cell
        shape = shape * np.exp(-1j * np.angle(weights @ shape)) / np.sqrt(size + 1e-300)
        if self._compared(shape, np.ones(len(shape)))[1] < doubt:
            return None
        if self._shape is None or self._compared(shape, self._shape)[1] > 2 * doubt:
            # A new shape costs a new design, so the old one stays while it will do.
            self._shape = shape
        delay, _, width = self._compared(shape, self._shape)
        return Shape((*self._shape,), delay, float(np.sqrt(noise / profile.parts) / width))

    def _gated(self, bands: np.ndarray) -> np.ndarray:
        """The spectrum of the compressed trace around time 0, at the shape's frequencies."""
        design, count = self.design, len(bands)
        points = fast_length(2 * count)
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


def _echo_at_zero(design: WindowDesign) -> np.ndarray:
    """The bands of a path of no delay."""
    bands, middle = design.bands * 1.0, (design.survey.middle - design.start) / design.length
    cycles = (bands + design.front_end.center * design.length) * middle
    return design.spectrum(bands) * np.exp(-2j * np.pi * cycles)
