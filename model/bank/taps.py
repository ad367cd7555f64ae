"""Floating-point taps that turn the samples into d[n] = N(τ) b[n].

Output m answers a pulse that arrives at time t with r_m(t). It is enough that
r_m(t) = q(t) exp(-j2πmt/T) for one window q. In frequency: output m passes the harmonics
around m with the shape Q, the same for every m, and nothing else.
"""

from collections.abc import Callable

import numpy as np
import scipy
from numpy import fft

from tauscope.model.bank.bands import band_offset
from tauscope.model.bank.shape import dense_taps
from tauscope.model.bank.toeplitz import ToeplitzFit
from tauscope.model.front_end import FrontEnd

_NEIGHBOURS = np.arange(-2, 3)  # the harmonics, around a band's own, that Q may reach
_RIDGE = 1e-7  # the noise power that the fit allows for, relative to the signal's
_WINDOW_SHAPES = (0.25, 0.32, 0.4, 0.47, 0.6, 0.75)  # half-widths of Q's main lobe, in 1/T
# Both fits give the same taps but for a rare last bit, and with fewer channels both are quick.
_LEAST_TOEPLITZ_CHANNELS = 65


def doppler_grid(front_end: FrontEnd, taps: int) -> np.ndarray:
    """Dopplers across one band, close enough that the response does not wrap around in time."""
    count = 2 * int(max(24, 2 * taps, taps + min(front_end.span, 256)))
    return band_offset(front_end) + (np.arange(count) + 0.5) / count - 0.5


def tap_response(taps: np.ndarray, dopplers: np.ndarray | float) -> np.ndarray:
    """W(ν) = sum_j w[j] exp(-j2πνj), with the Dopplers' axes first."""
    phases = np.exp(-2j * np.pi * np.multiply.outer(dopplers, np.arange(taps.shape[-1])))
    return np.tensordot(phases, taps, (-1, -1))


class DenseFit:
    """The least squares for any sampler, from the channels' responses at each Doppler."""

    def __init__(
        self,
        front_end: FrontEnd,
        bands: np.ndarray,
        dopplers: np.ndarray,
        longest: int,
        diagonal: bool,
    ) -> None:
        self._diagonal, self._dopplers = diagonal, dopplers
        self._channels = front_end.setup.sampler.channels
        near = np.arange(bands[0] + _NEIGHBOURS[0], bands[-1] + _NEIGHBOURS[-1] + 1)
        self._near = np.array([front_end.matrix(near, doppler) for doppler in self._dopplers])
        grams = []
        for doppler in self._dopplers:
            matrix = front_end.matrix(front_end.harmonics, doppler)
            grams.append(np.sum(abs(matrix) ** 2, 0) if diagonal else matrix.conj().T @ matrix)
        # The correlation between the channels' responses at lags 0 to longest - 1.
        self._correlation = np.tensordot(_inverse_transform(dopplers, longest), grams, 1)

    def solver(self, length: int, ridge: float, constant: float) -> Callable[..., np.ndarray]:
        """From Q, as (dopplers, neighbours), to the taps that come nearest to it.

        `ridge` and `constant` are the powers of white noise and of an offset, over the signal's.
        """
        gram = self._gram(length)
        power = np.mean(np.diagonal(gram, axis1=-2, axis2=-1).real)
        ridged = gram + ridge * power * np.eye(gram.shape[-1]) + constant * power
        factor = None if self._diagonal else scipy.linalg.cho_factor(ridged)
        transform = _inverse_transform(self._dopplers, length)

        def solve(window: np.ndarray) -> np.ndarray:
            targets = sum(
                self._neighbour(index).conj() * window[:, index, None, None]
                for index in range(len(_NEIGHBOURS))
            )
            cross = np.tensordot(transform, targets, 1).transpose(1, 2, 0)
            if factor is None:
                return np.linalg.solve(ridged, cross[:, 0, :, None]).transpose(0, 2, 1)
            return scipy.linalg.cho_solve(factor, cross.reshape(len(cross), -1).T).T.reshape(
                cross.shape
            )

        return solve

    def energies(self, taps: np.ndarray) -> np.ndarray:
        """Each output's power, for gains that change every period."""
        rows, gram = taps.reshape(len(taps), -1), self._gram(taps.shape[2])
        mapped = np.einsum("mij,mj->mi", gram, rows) if self._diagonal else rows @ gram.T
        return np.sum(rows.conj() * mapped, axis=1).real

    def passbands(self, taps: np.ndarray) -> np.ndarray:
        """Each output's gain around its own band, as (outputs, dopplers and neighbours)."""
        response = tap_response(taps, self._dopplers)
        gains = [np.sum(response * self._neighbour(i), axis=2) for i in range(len(_NEIGHBOURS))]
        return np.transpose(gains, (2, 1, 0)).reshape(len(taps), -1)

    def _neighbour(self, index: int) -> np.ndarray:
        """H at one neighbour of every band, as (dopplers, outputs, inputs of an output)."""
        matrices = self._near[:, index : self._near.shape[1] - len(_NEIGHBOURS) + 1 + index]
        return np.diagonal(matrices, axis1=1, axis2=2)[..., None] if self._diagonal else matrices

    def _gram(self, length: int) -> np.ndarray:
        ahead = self._correlation[:length]
        behind = ahead.conj() if self._diagonal else ahead.conj().transpose(0, 2, 1)
        lags = np.subtract.outer(np.arange(length), np.arange(length))
        blocks = np.concatenate([ahead, behind[:0:-1]])[lags]
        if self._diagonal:
            return blocks.transpose(2, 0, 1)
        return blocks.transpose(2, 0, 3, 1).reshape(self._channels * length, -1)


class TapDesigner:
    """Designs banks of up to `longest` taps for one front end and one set of bands."""

    def __init__(
        self, front_end: FrontEnd, bands: np.ndarray, diagonal: bool, longest: int
    ) -> None:
        self._front_end, self._bands, self._diagonal = front_end, bands, diagonal
        sampler = front_end.setup.sampler
        self.rejects_offset = (
            not (diagonal or front_end.setup.timing.gate)
            and len(bands) < sampler.channels
            and bool(np.all(bands % sampler.channels))
        )
        self._offset = band_offset(front_end)
        self._dopplers = doppler_grid(front_end, longest)
        self._lag = _group_delay(front_end, bands, self._offset)
        self._fit = (
            ToeplitzFit(front_end, bands, _NEIGHBOURS, self._dopplers, longest)
            if sampler.kind == "uniform" and sampler.channels >= _LEAST_TOEPLITZ_CHANNELS
            else DenseFit(front_end, bands, self._dopplers, longest, diagonal)
        )

    def fit(self, length: int) -> np.ndarray:
        """Regularised least squares, with the widest Q that fits about as well as any."""
        # The offset that is allowed for is as strong as the signal.
        solve = self._fit.solver(length, _RIDGE, self.rejects_offset)
        # A taper would suppress band edges that lie on multiples of 1/T, and a steady channel too.
        on_edges = self._diagonal and abs(self._offset) > 0.4
        windows = [] if on_edges else [self._kaiser(length, width) for width in _WINDOW_SHAPES]
        if self._diagonal:
            windows.append(self._delay(length)[:, None] * (_NEIGHBOURS == 0))
        choices = []
        for index, window in enumerate(windows):
            # Over few taps, several widths give the same window.
            if not (index and np.array_equal(window, windows[index - 1])):
                taps = solve(window)
                choices.append((self.residual(taps), taps))
        best = min(residual for residual, _ in choices)
        return next(taps for residual, taps in reversed(choices) if residual <= 1.2 * best + 1e-6)

    def truncated_inverse(self, length: int) -> np.ndarray:
        """The paper's bank: the middle of the inverse transform of W⁻¹(ν)."""
        own = np.array([self._front_end.matrix(self._bands, each) for each in self._dopplers])
        if self._diagonal:
            inverse = 1 / np.diagonal(own, axis1=1, axis2=2)[..., None]
        else:
            inverse = np.linalg.pinv(own).transpose(0, 2, 1)
        delayed = inverse * self._delay(length)[:, None, None]
        return np.tensordot(_inverse_transform(self._dopplers, length), delayed, 1).transpose(
            1, 2, 0
        )

    def residual(self, taps: np.ndarray) -> float:
        """The RMS of what the outputs pass beside one common window, relative to that window."""
        energies, passbands = self._fit.energies(taps), self._fit.passbands(taps)
        # The host undoes each output's gain, so only the shapes count.
        passbands /= np.sqrt(energies * len(self._dopplers))[:, None]
        common = np.linalg.eigvalsh(passbands @ passbands.conj().T)[-1] / len(taps)
        return float(np.sqrt(max(1 - common, 0) / common))

    def _delay(self, length: int) -> np.ndarray:
        """A whole number of periods, to the middle of the taps."""
        return np.exp(-2j * np.pi * self._dopplers * np.floor((length - 1) / 2 + self._lag + 0.5))

    def _kaiser(self, length: int, half_width: float) -> np.ndarray:
        """The transform of a Kaiser window over the taps, as (dopplers, neighbours)."""
        frequencies = self._dopplers[:, None] - self._offset + _NEIGHBOURS
        beta = np.pi * np.sqrt(np.clip((half_width * length) ** 2 - 1, 0, 50))
        argument = np.sqrt((length * frequencies) ** 2 - (beta / np.pi) ** 2 + 0j)
        shape = np.sinc(argument).real / np.sinc(1j * beta / np.pi).real
        return shape * np.exp(-2j * np.pi * frequencies * ((length - 1) / 2 + self._lag))


def _inverse_transform(dopplers: np.ndarray, length: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.outer(np.arange(length), dopplers)) / len(dopplers)


def harmonic_gains(
    front_end: FrontEnd, weights: np.ndarray, harmonics: np.ndarray, doppler: float
) -> np.ndarray:
    """`weights @ front_end.matrix(harmonics, doppler).T`, by a transform where that can be."""
    setup = front_end.setup
    if setup.sampler.kind != "uniform":
        return weights @ front_end.matrix(harmonics, doppler).T
    turns = np.exp(2j * np.pi * doppler * front_end.offsets / setup.period)
    aliases = fft.ifft(weights * turns, norm="forward")[..., harmonics % len(turns)]
    return aliases * (front_end.spectrum((harmonics + doppler) / setup.period) / setup.period)


def band_gains(front_end: FrontEnd, taps: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """Each output's complex gain at the centre of its own band."""
    offset = band_offset(front_end)
    response = tap_response(dense_taps(taps, front_end.setup.sampler.channels), offset)
    return np.sum(response * front_end.matrix(bands, offset), axis=1)


def _group_delay(front_end: FrontEnd, bands: np.ndarray, offset: float) -> float:
    """Periods from a pulse to the samples that hold most of it."""
    period = front_end.setup.period
    guess = np.mean(front_end.pulse.support) / period
    step = 0.05 / max(1.0, front_end.span)
    turns = front_end.matrix(bands, offset + step) * front_end.matrix(bands, offset).conj()
    turn = np.sum(turns) * np.exp(2j * np.pi * step * guess)
    return round(float(guess - np.angle(turn) / (2 * np.pi * step)), 6)
