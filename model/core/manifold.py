"""What one path looks like at a front end's whitened outputs, as a function of its delay."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy
from numpy import fft

from tauscope.model.fast_length import fast_length

_GRID_PER_BAND = 8  # a peak then loses 0.06 dB at most between two points
_DEAD = 1e-3  # of the median energy: a gate hides a path that has less


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


@dataclass(frozen=True, eq=False)
class Manifold:
    """v(t) = sum_k table[:, k] exp(-j2π harmonics[k] t) for a steady gain; t is in periods.

    `whitening` takes its outputs to these coordinates and `to_bands` takes them to the
    paper's d[n]. A gain that is white in time adds the small term `spread` to `table`, and puts
    the share `floor` of its energy into other directions. `steady_noise` is a factor of the
    noise's spectrum at the Doppler of a steady gain. A mixer moved the harmonic `carrier` to 0.
    Paths are sought at the `allowed` delays only, if those are given. Each of the `hints` is a set
    of delays to start from, where missing bands or a loss keep ESPRIT from finding one.
    """

    harmonics: np.ndarray
    table: np.ndarray
    spread: np.ndarray
    whitening: np.ndarray
    to_bands: np.ndarray
    bands: np.ndarray
    steady_noise: np.ndarray
    is_real: bool = False
    floor: float = 0.0
    carrier: float = 0.0
    allowed: tuple[float, float] | None = None
    hints: tuple[np.ndarray, ...] = ()

    @property
    def size(self) -> int:
        return len(self.table)

    @property
    def parts(self) -> int:
        """Real numbers in one coordinate."""
        return 1 if self.is_real else 2

    @property
    def resolution(self) -> float:
        """The Rayleigh limit, in periods."""
        return 1 / len(self.bands)

    @cached_property
    def own(self) -> np.ndarray:
        """The columns of `table` that belong to the bands."""
        return self.table[:, np.argmax(self.harmonics == self.bands[:, None], axis=1)]

    @cached_property
    def cell(self) -> float:
        """The `resolution` of flat bands as sharp as these, in which the pulse may fade."""
        weights = np.sum(np.abs(self.own) ** 2, axis=0)
        weights /= weights.sum()
        return float(12 * weights @ (self.bands - weights @ self.bands) ** 2 + 1) ** -0.5

    def vectors(self, delays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """v(t) and its derivative, each as (size, paths)."""
        both = self._evaluate(self._with_slopes, delays)
        return both[: self.size], both[self.size :]

    def spreads(self, delays: np.ndarray) -> np.ndarray:
        return self._evaluate(self.spread, delays)

    @cached_property
    def grid(self) -> np.ndarray:
        """Evenly spaced delays."""
        count = fast_length(_GRID_PER_BAND * len(self.bands))
        return np.arange(count) / count

    def scan(self, columns: np.ndarray) -> np.ndarray:
        """|v(t)^H column|² on the grid, summed over the columns."""
        return self._energies(adjoint(columns) @ self.table)

    @cached_property
    def energies(self) -> np.ndarray:
        """|v(t)|² on the grid."""
        return self._energies(self.table) + 1e-300

    @cached_property
    def searched(self) -> np.ndarray:
        """Where on the grid a path may lie."""
        is_heard = self.energies > _DEAD * self._usual_energy
        return is_heard & (self.confined(self.grid) == self.grid)

    def is_well_heard(self, delays: np.ndarray) -> np.ndarray:
        """Whether a gate leaves each of these paths half of the usual energy."""
        nearest = np.rint(delays * len(self.grid)).astype(int) % len(self.grid)
        return self.energies[nearest] > self._usual_energy / 2

    @cached_property
    def _usual_energy(self) -> float:
        return float(np.median(self.energies))

    def confined(self, delays: np.ndarray) -> np.ndarray:
        """The nearest allowed delays."""
        if self.allowed is None:
            return delays
        middle = sum(self.allowed) / 2
        return np.clip(delays - np.rint(delays - middle), *self.allowed)

    @cached_property
    def band_noise(self) -> float:
        """The mean power in a band of d[n] for unit noise in these coordinates."""
        # to_bands times the whitening's pseudo-inverse, without the time of an SVD.
        lift = scipy.linalg.lstsq(self.whitening.T, self.to_bands.T, 1e-15, lapack_driver="gelsy")[
            0
        ]
        return float(np.mean(np.abs(lift) ** 2) * self.size)

    @cached_property
    def offset_band(self) -> int:
        """The row of d[n] that these coordinates say least about."""
        outputs = self.whitening @ np.linalg.pinv(self.to_bands)
        return int(np.argmin(np.linalg.norm(outputs, axis=0)))

    def rescaled(self, factors: np.ndarray) -> "Manifold":
        """The same with each coordinate multiplied by a factor."""
        column = factors[:, None]
        return replace(
            self,
            table=column * self.table,
            spread=column * self.spread,
            whitening=column * self.whitening,
        )

    def transformed(self, matrix: np.ndarray) -> "Manifold":
        """The same in the coordinates that a matrix leads to."""
        return replace(
            self,
            table=matrix @ self.table,
            spread=matrix @ self.spread,
            whitening=matrix @ self.whitening,
        )

    def _energies(self, rows: np.ndarray) -> np.ndarray:
        count = len(self.grid)
        folded = np.zeros((len(rows), count), complex)
        if np.ptp(self.harmonics) < count:
            folded[:, self.harmonics % count] = rows
        else:
            np.add.at(folded.T, self.harmonics % count, rows.T)
        values = fft.fft(folded)
        return np.sum(values.real**2 + values.imag**2, axis=0)

    @cached_property
    def _with_slopes(self) -> np.ndarray:
        return np.concatenate([self.table, self.table * self._turns])

    @cached_property
    def _turns(self) -> np.ndarray:
        return -2j * np.pi * self.harmonics

    def _evaluate(self, table: np.ndarray, delays: np.ndarray) -> np.ndarray:
        values = table @ np.exp(self._turns[:, None] * delays)
        return np.ascontiguousarray(values.real) if self.is_real else values


def ideal_manifold(bands: int) -> Manifold:
    """The columns of N(τ), in white noise."""
    identity, harmonics = np.eye(bands), np.arange(bands)
    return Manifold(
        harmonics, identity + 0j, 0j * identity, identity, identity, harmonics, identity
    )
