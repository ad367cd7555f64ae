"""What a line does to an echo: it delays it, and takes more of it the higher the frequency."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tauscope.model.sweep.points import Points

_BEFORE = 40  # cells
_MOST_GROWTH = 2.0  # nepers: below the lowest frequency, a far echo would grow without bound
_NEPERS_A_CELL = 4  # so much loss at the highest frequency makes an echo a cell wider


@dataclass(frozen=True, eq=False)
class Line:
    """`loss` is at the sweep's highest frequency, for each second of delay: the skin effect's
    nepers, the dielectric's nepers, and the skin effect's radians.

    An echo of gain 1 has a mean power of 1 over the sweep, however far it went. If it `is_lumped`,
    it is that of a small inductance, and grows with frequency.
    """

    points: Points
    loss: np.ndarray = field(default_factory=lambda: np.zeros(3))
    is_lumped: bool = False

    def echoes(self, delays: np.ndarray, frequencies: np.ndarray | None = None) -> np.ndarray:
        """As (frequencies, delays), at the sweep's own or at any others."""
        own = self.points.frequencies
        at = own if frequencies is None else frequencies
        exponents = np.outer(-2j * np.pi * at, delays)
        if not (self.loss.any() or self.is_lumped):
            return np.exp(exponents)
        lengths, fading = self.lengths(delays), self.shapes.real @ self.loss
        weights = own**2 if self.is_lumped else np.ones(len(own))
        kept = weights @ np.exp(-2 * np.outer(fading - fading[0], lengths)) / len(own)
        exponents -= np.outer(self._shapes_at(at) @ self.loss - fading[0], lengths)
        exponents.real = np.minimum(exponents.real, _MOST_GROWTH)
        return np.exp(exponents) / np.sqrt(kept) * (1j * at[:, None] if self.is_lumped else 1)

    def lengths(self, delays: np.ndarray) -> np.ndarray:
        """The loss runs on smoothly to just before time 0, where a gate may begin."""
        return np.maximum(delays, -_BEFORE * self.points.cell)

    def cells(self, delays: np.ndarray) -> np.ndarray:
        """About how wide these echoes are, in seconds."""
        return self.points.cell * (1 + self.loss[:2].sum() * np.abs(delays) / _NEPERS_A_CELL)

    def with_loss(self, loss: np.ndarray) -> "Line":
        return replace(self, loss=loss)

    @cached_property
    def mismatch(self) -> np.ndarray:
        """What the line's own input reflects, as the skin effect raises its impedance."""
        turns = 2j * np.pi * self.points.frequencies
        skin = self.shapes[:, ::2] @ self.loss[::2]
        return skin / np.where(turns == 0, 1, 2 * turns + skin)

    @cached_property
    def shapes(self) -> np.ndarray:
        """How each part of the loss grows with frequency."""
        return self._shapes_at(self.points.frequencies)

    def _shapes_at(self, frequencies: np.ndarray) -> np.ndarray:
        share = np.abs(frequencies) / np.abs(self.points.frequencies).max()
        root = np.sqrt(share)
        return np.column_stack([root, share, 1j * np.sign(frequencies) * root])


def matched(values: np.ndarray, mismatch: np.ndarray | float) -> np.ndarray:
    """Reflections against the line's own impedance, along the last axis."""
    return (values - mismatch) / (1 - values * mismatch)
