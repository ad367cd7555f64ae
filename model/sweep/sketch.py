"""A sweep's strongest echoes, roughly. They are never reported: they tell the line's loss, what
the missing bands would hold, and what each gate has to keep out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tauscope.model.core.manifold import adjoint
from tauscope.model.core.profile import POINTS_A_CELL, noise_floor, over_floor, peaks_of, placed
from tauscope.model.fast_length import fast_length
from tauscope.model.sweep.line import Line

_MOST_NUMBERS = 48  # delays and parts of gains
_CHARGE = 0.1  # each such number must take about this share off the residual
_EXACT = 1e-6  # of the energy
_RIDGE = 1e-8  # keeps two close echoes from cancelling with huge gains
_MOST_STEPS, _SETTLED = 12, 0.01
_WIDE_GAP, _RIVAL, _MOST_RIVALS = 0.3, 0.8, 32
_LONGEST_STEP = 0.5  # cells


@dataclass(frozen=True, eq=False)
class Sketch:
    """The `values` as echoes at these `delays`, whose gains are fitted."""

    line: Line
    values: np.ndarray
    delays: np.ndarray

    @cached_property
    def echoes(self) -> np.ndarray:
        return self.line.echoes(self.delays)

    @cached_property
    def gains(self) -> np.ndarray:
        return self._along(self.line.points.outputs(self.values))

    @cached_property
    def residual(self) -> np.ndarray:
        return self.values - self.echoes @ self.gains

    @cached_property
    def cost(self) -> float:
        penalty = _RIDGE * len(self.values) * np.sum(np.abs(self.gains) ** 2)
        return float(np.vdot(self.residual, self.residual).real + penalty)

    @property
    def numbers(self) -> int:
        return len(self.delays) * (3 - self.line.points.is_real)

    @property
    def farthest(self) -> int:
        """The echo that says most of the loss."""
        return int(np.argmax(np.abs(self.values.conj() @ self.echoes) * self.delays))

    @cached_property
    def loss_error(self) -> float:
        """What the loss's own error adds to that of a delay, as a share of the delay."""
        if not self.line.loss.any():
            return 0.0
        count, hessian = len(self.delays), self._normal_equations(True)[0]
        is_free = np.append(np.ones(count, bool), self.line.loss > 0)
        hessian += np.diag(1e-9 * hessian.diagonal() + 1e-300)
        free, held = (
            np.linalg.inv(hessian[np.ix_(is_free, is_free)]),
            np.linalg.inv(hessian[:count, :count]),
        )
        far = self.farthest
        noise = (
            self.cost / max(2 * len(self.values) - self.numbers, 1) * (1 + self.line.points.is_real)
        )
        return float(np.sqrt(noise * max(free[far, far] - held[far, far], 0)) / self.delays[far])

    @cached_property
    def is_complete(self) -> bool:
        """Whether no further echo stands over the rest."""
        points = self.line.points
        if self.cost <= _EXACT * np.vdot(self.values, self.values).real:
            return True
        parts, power = 2 - points.is_real, self._rest
        return bool(power.max() <= over_floor(len(points.bands), parts) * noise_floor(power, parts))

    @property
    def next_delay(self) -> float:
        """Segments that lie far apart make fringes, whose heights the grid cannot tell apart."""
        points, power = self.line.points, self._rest
        peaks = np.append(power.argmax(), peaks_of(power, _RIVAL * power.max())[1:_MOST_RIVALS])
        delays = points.origin + placed(power, peaks) * points.length / len(power)
        sizes = self.residual @ np.exp(2j * np.pi * np.outer(points.frequencies, delays))
        return float(delays[np.argmax(np.abs(sizes.real if points.is_real else sizes))])

    def placed_anew(self, with_loss: bool) -> "Sketch":
        """An echo that was placed before the others were known may lie on the wrong fringe."""
        sketch = self
        for at in range(len(self.delays) - 1):
            others = np.delete(sketch.delays, at)
            alone = sketch.residual + sketch.echoes[:, at] * sketch.gains[at]
            delay = Sketch(sketch.line, alone, np.zeros(0)).next_delay
            if abs(delay - sketch.delays[at]) > _LONGEST_STEP * self.line.points.cell:
                moved = Sketch(sketch.line, self.values, np.insert(others, at, delay))
                sketch = min(sketch, moved.refined(with_loss), key=Sketch.misfit)
        return sketch

    @cached_property
    def _rest(self) -> np.ndarray:
        """The residual's power at even delays."""
        points = self.line.points
        count = fast_length(POINTS_A_CELL * len(points.bands))
        return np.abs(points.correlation(self.residual, count)) ** 2

    def misfit(self, floor: float = _EXACT) -> float:
        """The log of the cost, which counts down to a share of the energy."""
        return float(np.log(self.cost + floor * np.vdot(self.values, self.values).real + 1e-300))

    def score(self, floor: float = _EXACT) -> float:
        """Lower for the better account of the same values."""
        return self.misfit(floor) + _CHARGE * self.numbers

    def at(self, frequencies: np.ndarray) -> np.ndarray:
        return self.line.echoes(self.delays, frequencies) @ self.gains

    def _loss_slopes(self) -> np.ndarray:
        """What each part of the loss changes, beyond the echoes' sizes."""
        shapes, powers = self.line.shapes, np.abs(self.echoes) ** 2
        far = self.echoes * (self.gains * self.line.lengths(self.delays))
        means = powers.T @ shapes.real / len(shapes)
        return far @ means - shapes * far.sum(axis=1)[:, None]

    def refined(self, with_loss: bool) -> "Sketch":
        """By Gauss-Newton steps, with a loss that stays positive."""
        sketch, damping = self, 1e-9
        for _ in range(_MOST_STEPS):
            trial = sketch._stepped(with_loss, damping)
            if trial.cost >= sketch.cost:
                if damping > 0.1 or trial.cost < (1 + _SETTLED**2) * sketch.cost:
                    break
                damping = max(30 * damping, 1e-3)
                continue
            gain, sketch, damping = 1 - trial.cost / sketch.cost, trial, damping / 30
            if gain < _SETTLED:
                break
        return sketch

    def _normal_equations(self, with_loss: bool) -> tuple[np.ndarray, np.ndarray]:
        line, points = self.line, self.line.points
        rates = 2j * np.pi * points.frequencies + line.shapes @ line.loss
        slopes = -rates[:, None] * self.echoes * self.gains
        slopes = points.outputs(np.hstack([slopes, self._loss_slopes()]) if with_loss else slopes)
        slopes = slopes - points.outputs(self.echoes) @ self._along(slopes)
        back = adjoint(slopes)
        return (back @ slopes).real, (back @ points.outputs(self.residual)).real

    def _stepped(self, with_loss: bool, damping: float) -> "Sketch":
        line, count = self.line, len(self.delays)
        hessian, gradient = self._normal_equations(with_loss)
        hessian += np.diag(damping * hessian.diagonal() + 1e-300)
        least = np.append(np.full(count, -np.inf), -line.loss)[: len(gradient)]
        step, is_free = np.zeros(len(gradient)), np.ones(len(gradient), bool)
        while True:
            rest = (gradient - hessian[:, ~is_free] @ step[~is_free])[is_free]
            step[is_free] = np.linalg.solve(hessian[np.ix_(is_free, is_free)], rest)
            if not (is_below := step < least).any():
                break
            step[is_below], is_free[is_below] = least[is_below], False
        longest = _LONGEST_STEP * line.cells(self.delays)
        step /= max(np.max(np.abs(step[:count]) / longest), 1)
        line = line.with_loss(line.loss + step[count:]) if with_loss else line
        return Sketch(line, self.values, self.delays + step[:count])

    def _along(self, outputs: np.ndarray) -> np.ndarray:
        echoes = self.line.points.outputs(self.echoes)
        gram = adjoint(echoes) @ echoes + _RIDGE * len(echoes) * np.eye(len(self.delays))
        return np.linalg.solve(gram, adjoint(echoes) @ outputs)


def sketches(line: Line, values: np.ndarray, with_loss: bool = False) -> list[Sketch]:
    """With no echo, then with one more each time, for as long as one stands over the rest."""
    found, frequencies = [Sketch(line, values, np.zeros(0))], line.points.frequencies
    has_fringes = np.diff(frequencies).max() > _WIDE_GAP * np.ptp(frequencies)
    while (last := found[-1]).numbers < min(_MOST_NUMBERS, len(values)) and not last.is_complete:
        delays = np.append(last.delays, last.next_delay)
        more = Sketch(last.line, values, delays).refined(with_loss)
        found.append(more.placed_anew(with_loss) if has_fringes else more)
    return found
