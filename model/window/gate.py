"""What a path looks like in the Fourier coefficients of a stretch of samples.

An echo that the gate cuts short differs from the periodic N(τ) by the tail of an echo one gate
away, which lies outside. So once every direction that an outside echo can reach is dropped, N(τ)
is exact for all paths within, and those outside leave no trace, however strong they are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import fft

from tauscope.model.core.manifold import Manifold, adjoint

_LEFT_OF_OUTSIDE = 1e-7  # of an outside echo's energy: 30 dB stronger, it stays under -40 dB
_MOST_DROPPED = 0.4  # of the directions
_GATES_AROUND = 4  # outside echoes are tried over this many lengths of the gate
_POINTS_A_BAND = 4
_FLAT, _HEARD = 4, 8  # widths of the band on either side in which a cut echo's spectrum counts
_WEAKEST_ALIAS = 1e-5
_ALIAS_ZONES = np.arange(-16, 17)
_WELL_HEARD = 0.5  # of its energy: an echo on the window's edge keeps this much
_BARELY_HEARD = 1e-4

Spectrum = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Gate:
    """Frequencies are in cycles a gate, and times in gates from its first sample.

    Band k of an echo whose middle lies at t is `spectrum`(k) exp(-j2π (k + `carrier`) t), plus
    its aliases `samples` away. `is_real` bands are symmetric about 0. `noise` is each band's
    relative power, and `offset` the frequency of the ADC's offset. A gate that `is_whole` holds
    a whole period, and cuts nothing.
    """

    samples: int
    bands: np.ndarray
    spectrum: Spectrum
    noise: np.ndarray
    is_real: bool = False
    is_whole: bool = False
    carrier: float = 0.0
    offset: float | None = 0.0

    @cached_property
    def to_outputs(self) -> np.ndarray:
        """From the bands to outputs of equal noise, which are real if the gate is."""
        count, middle = len(self.bands), len(self.bands) // 2
        matrix = np.eye(count, dtype=complex)
        if self.is_real:
            upper, lower = matrix[middle + 1 :], matrix[:middle][::-1]
            pairs = np.stack([upper + lower, 1j * (lower - upper)], axis=1) / np.sqrt(2)
            matrix = np.concatenate([matrix[[middle]], pairs.reshape(-1, count)])
        return matrix / np.sqrt(self.noise)

    @cached_property
    def cleaning(self) -> np.ndarray:
        """From the bands to those outputs, less what came from outside."""
        return adjoint(self._whitening) @ self._whitening @ self.to_outputs

    @cached_property
    def manifold(self) -> Manifold:
        """For the outputs of `cleaning`."""
        harmonics, table = self._aliased_table()
        table = self._whitening @ self.to_outputs @ table
        own = self.spectrum(self.bands * 1.0)
        inverse = own.conj() / (np.abs(own) ** 2 + 1e-4 * np.abs(own).max() ** 2)
        return Manifold(
            harmonics,
            table,
            np.zeros_like(table),
            self._whitening,
            inverse[:, None] * np.linalg.inv(self.to_outputs),
            self.bands,
            np.eye(len(table)),
            self.is_real,
            carrier=self.carrier,
            allowed=None if self.is_whole else self._heard(_BARELY_HEARD),
        )

    @property
    def guards(self) -> tuple[float, float]:
        """How far from either end an echo must lie to keep most of its energy."""
        first, last = self._heard(_WELL_HEARD)
        return first, 1 - last

    def _heard(self, share: float) -> tuple[float, float]:
        count = 4 * _POINTS_A_BAND * len(self.bands)
        turns = np.exp(-2j * np.pi * np.outer(self.bands, np.arange(count) / count))
        echoes = self.to_outputs @ (self.spectrum(self.bands * 1.0)[:, None] * turns)
        kept = np.sum(np.abs(self._whitening @ echoes) ** 2, axis=0)
        heard = np.flatnonzero(kept >= share * kept.max())
        return float(heard[0] / count), float(heard[-1] / count)

    def _aliased_table(self) -> tuple[np.ndarray, np.ndarray]:
        mirror = round(2 * self.bands.mean() / self.samples)
        zones = np.union1d(_ALIAS_ZONES, _ALIAS_ZONES - mirror)
        harmonics = self.bands + self.samples * zones[:, None]
        sizes = self.spectrum(harmonics * 1.0)
        heard = (np.abs(sizes) > _WEAKEST_ALIAS * np.abs(sizes).max()) | (zones == 0)[:, None]
        rows = np.nonzero(heard)[1]
        table = np.zeros((len(self.bands), len(rows)), complex)
        table[rows, np.arange(len(rows))] = sizes[heard]
        return harmonics[heard], table

    @cached_property
    def _whitening(self) -> np.ndarray:
        """Orthonormal rows that miss the unwanted directions, each close to one output."""
        count = len(self.bands)
        unwanted = np.zeros((count, 0)) if self.is_whole else self._outside_directions()
        if self.offset is not None:
            tone = self._outputs(self._leakage(np.array([self.offset])))
            rest = tone - unwanted @ (adjoint(unwanted) @ tone)
            if np.sum(np.abs(rest) ** 2) * self.noise.mean() > _LEFT_OF_OUTSIDE**2:
                unwanted = np.linalg.qr(np.hstack([unwanted, rest / np.linalg.norm(rest)]))[0]
        kept, rest = np.ones(count, bool), unwanted
        for _ in range(unwanted.shape[1]):
            row = int(np.argmax(np.linalg.norm(rest, axis=1)))
            kept[row], unit = False, rest[row] / np.linalg.norm(rest[row])
            rest = rest - np.outer(rest @ unit.conj(), unit)
        projector = np.eye(count) - unwanted @ adjoint(unwanted)
        left, _, right = np.linalg.svd(projector[kept], full_matrices=False)
        return left @ right

    def _outside_directions(self) -> np.ndarray:
        count, middle = len(self.bands), self.bands.mean()
        steps = np.arange(-_HEARD * count * _GATES_AROUND, _HEARD * count * _GATES_AROUND + 1)
        steps += round(middle * _GATES_AROUND)
        beyond = (np.abs(steps / _GATES_AROUND - middle) / count - _FLAT) / (_HEARD - _FLAT)
        sizes = self.spectrum(steps / _GATES_AROUND) * np.cos(np.pi / 2 * beyond.clip(0, 1)) ** 2
        heard = np.abs(sizes) > _LEFT_OF_OUTSIDE * np.abs(sizes).max()
        steps, sizes = steps[heard], sizes[heard]

        # An echo at each of so many times, by folding the frequencies onto a transform's bins.
        inside = _POINTS_A_BAND * count
        folded = np.zeros((inside * _GATES_AROUND, count), complex)
        weights = self._leakage(steps / _GATES_AROUND) * sizes / _GATES_AROUND
        np.add.at(folded, steps % len(folded), weights.T)
        echoes = self._outputs(fft.fft(folded, axis=0).T)
        outside = np.column_stack([echoes[:, inside:], echoes[:, 0]])
        energy = np.sum(np.abs(echoes[:, inside // 2]) ** 2)
        directions = np.linalg.eigh(outside @ adjoint(outside))[1][:, ::-1]
        along = np.abs(adjoint(directions) @ outside) ** 2
        left = np.cumsum(along[::-1], axis=0)[::-1].max(axis=1)
        dropped = np.count_nonzero(left > _LEFT_OF_OUTSIDE * energy)
        return directions[:, : min(dropped, int(_MOST_DROPPED * count))]

    def _leakage(self, frequencies: np.ndarray) -> np.ndarray:
        """What tones of unit size leave in each band."""
        half = self.samples / 2
        apart = (frequencies - self.bands[:, None] + half) % self.samples - half
        turn = np.exp(1j * np.pi * apart * (1 - 1 / self.samples))
        return turn * np.sinc(apart) / np.sinc(apart / self.samples)

    def _outputs(self, bands: np.ndarray) -> np.ndarray:
        outputs = self.to_outputs @ bands
        return outputs.real if self.is_real else outputs
