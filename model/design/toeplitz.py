"""The bank's least squares for evenly spaced samples, whose correlation depends on the lag alone.

In time order the Gram matrix is Toeplitz, so no step needs more than a transform for each output.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, linalg

from tauscope.model.front_end import FrontEnd


class ToeplitzFit:
    """As `DenseFit` in `taps`, for a uniform sampler."""

    def __init__(
        self,
        front_end: FrontEnd,
        bands: np.ndarray,
        neighbours: np.ndarray,
        dopplers: np.ndarray,
        longest: int,
    ) -> None:
        period, channels = front_end.setup.period, front_end.setup.sampler.channels
        self._channels, self._count = channels, len(dopplers)

        def gains(harmonics: np.ndarray) -> np.ndarray:
            return front_end.spectrum(np.add.outer(dopplers, harmonics) / period) / period

        near = gains(np.arange(bands[0] + neighbours[0], bands[-1] + neighbours[-1] + 1))
        around = np.lib.stride_tricks.sliding_window_view(near, len(neighbours), axis=1)
        self._near = around.transpose(1, 0, 2).reshape(len(bands), -1)

        # Newest first: sample s of the taps lies at the time t[s], in periods.
        times = (channels - 1 - np.arange(channels * longest)) / channels
        self._carriers = np.exp(2j * np.pi * np.outer(bands, times[:channels]))
        self._waves = np.exp(2j * np.pi * np.add.outer(dopplers, neighbours).reshape(-1, 1) * times)

        folded = np.zeros((channels, len(dopplers)))
        np.add.at(folded, front_end.harmonics % channels, np.abs(gains(front_end.harmonics).T) ** 2)
        lags = np.arange(channels * longest)
        turns = np.exp(2j * np.pi * np.outer(lags / channels, dopplers))
        by_doppler = channels * fft.ifft(folded, axis=0)[lags % channels]
        self._correlation = np.mean(by_doppler * turns, axis=1)

    def solver(self, length: int, ridge: float, constant: float) -> Callable[..., np.ndarray]:
        size = self._channels * length
        column = self._correlation[:size] + constant * self._correlation[0].real
        column[0] += ridge * self._correlation[0].real
        inverse, waves = _inverse(column), self._waves[:, :size].conj()

        def solve(window: np.ndarray) -> np.ndarray:
            cross = (self._near.conj() * (window.ravel() / self._count)) @ waves
            rows = inverse(cross * np.tile(self._carriers.conj(), length))
            return rows.reshape(len(rows), length, -1).transpose(0, 2, 1)[:, ::-1]

        return solve

    def energies(self, taps: np.ndarray) -> np.ndarray:
        rows = _in_time(taps)
        size = rows.shape[1]
        column = np.zeros(fft.next_fast_len(2 * size), complex)
        column[:size] = self._correlation[:size]
        weights = (2 * fft.fft(column) - column[0]).real / len(column)
        spectra = fft.fft(rows, len(column)).view(float)
        return np.square(spectra, out=spectra) @ np.repeat(weights, 2)

    def passbands(self, taps: np.ndarray) -> np.ndarray:
        rows = _in_time(taps) * np.tile(self._carriers, taps.shape[2])
        return self._near * (rows @ self._waves[:, : rows.shape[1]].T)


def _in_time(taps: np.ndarray) -> np.ndarray:
    return taps[:, ::-1].transpose(0, 2, 1).reshape(len(taps), -1)


def _inverse(column: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Solves the Hermitian Toeplitz system with this first column, for each row that it is given.

    By Gohberg and Semencul, the inverse is A Aᴴ - B Bᴴ for two triangular Toeplitz matrices that
    follow from its own first column.
    """
    size, unit = len(column), np.eye(1, len(column))[0] + 0j
    first = linalg.solve_toeplitz(column, unit)
    # Levinson's recursion loses digits that a step of refinement brings back.
    first += linalg.solve_toeplitz(column, unit - linalg.matmul_toeplitz(column, first))
    first /= np.sqrt(first[0].real)
    padded = fft.next_fast_len(2 * size)
    factors = [fft.fft(each, padded) for each in (first, np.r_[0, first[:0:-1].conj()])]

    def solve(rows: np.ndarray) -> np.ndarray:
        spectra, terms = fft.fft(rows, padded), []
        for factor in factors:
            half = fft.ifft(spectra * factor.conj(), overwrite_x=True)
            half[:, size:] = 0
            terms.append(fft.fft(half, overwrite_x=True))
            terms[-1] *= factor
        return fft.ifft(terms[0] - terms[1], overwrite_x=True)[:, :size]

    return solve
