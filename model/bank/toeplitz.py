"""The bank's least squares for evenly spaced samples, whose correlation depends on the lag alone.

In time order the Gram matrix is Toeplitz, so no step needs more than a transform for each output.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy
from numpy import fft

from tauscope.model.fast_length import fast_length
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

        self._carriers = np.exp(2j * np.pi * np.outer(bands, _times(channels, 1)))
        self._frequencies = tuple(np.add.outer(dopplers, neighbours).ravel())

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
        inverse = _inverse(column)
        series, polynomials = _waves(self._channels, length, self._frequencies)

        def solve(window: np.ndarray) -> np.ndarray:
            cross = (
                (self._near.conj() * (window.ravel() / self._count)) @ series.conj() @ polynomials
            )
            rows = inverse(cross * np.tile(self._carriers.conj(), length))
            return rows.reshape(len(rows), length, -1).transpose(0, 2, 1)[:, ::-1]

        return solve

    def energies(self, taps: np.ndarray) -> np.ndarray:
        rows = _in_time(taps)
        size = rows.shape[1]
        column = np.zeros(fast_length(2 * size), complex)
        column[:size] = self._correlation[:size]
        weights = (2 * fft.fft(column) - column[0]).real / len(column)
        spectra = fft.fft(rows, len(column)).view(float)
        return np.square(spectra, out=spectra) @ np.repeat(weights, 2)

    def passbands(self, taps: np.ndarray) -> np.ndarray:
        rows = _in_time(taps) * np.tile(self._carriers, taps.shape[2])
        series, polynomials = _waves(self._channels, taps.shape[2], self._frequencies)
        return self._near * (rows @ polynomials.T @ series.T)


def _in_time(taps: np.ndarray) -> np.ndarray:
    return taps[:, ::-1].transpose(0, 2, 1).reshape(len(taps), -1)


def _inverse(column: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Solves the Hermitian Toeplitz system with this first column, for each row that it is given.

    The inverse is C Sᴴ + Cᴴ S over twice its first entry, where C is the circulant and S the
    skew-circulant matrix of its own first column.
    """
    size, unit = len(column), np.eye(1, len(column))[0] + 0j
    first = scipy.linalg.solve_toeplitz(column, unit)
    twist = np.exp(1j * np.pi * np.arange(size) / size)
    circulant, skew = fft.fft(first) / (2 * first[0].real), fft.fft(first * twist)

    def solve(rows: np.ndarray) -> np.ndarray:
        spectra, terms = fft.fft(rows * twist), []
        for inner, outer in ((skew.conj(), circulant), (skew, circulant.conj())):
            half = fft.ifft(spectra * inner)
            half *= twist.conj()
            terms.append(fft.fft(half))
            terms[-1] *= outer
        return fft.ifft(terms[0] + terms[1])

    return solve


@lru_cache(maxsize=2)
def _waves(channels: int, length: int, frequencies: tuple[float, ...]) -> tuple[np.ndarray, ...]:
    """exp(j2π f t) for the taps' times, as two thin factors: it is so smooth that a few Chebyshev
    nodes give it to the last digit."""
    reach = np.pi * length * np.abs(frequencies).max()
    count = int(reach + 12 * np.cbrt(reach)) + 1
    angles = np.pi * (np.arange(count) + 0.5) / count
    middle = 1 - length / 2
    at_nodes = np.exp(2j * np.pi * np.outer(frequencies, middle + length / 2 * np.cos(angles)))
    series = at_nodes @ np.cos(np.outer(angles, np.arange(count))) * (2 / count)
    series[:, 0] /= 2
    places = (_times(channels, length) - middle) / (length / 2)
    return series, np.polynomial.chebyshev.chebvander(places, count - 1).T + 0j


def _times(channels: int, length: int) -> np.ndarray:
    """Of the samples under the taps, in periods, newest first."""
    return (channels - 1 - np.arange(channels * length)) / channels
