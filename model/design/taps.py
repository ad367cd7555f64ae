"""Floating-point taps that turn the samples into d[n] = N(τ) b[n].

Output m answers a pulse that arrives at time t with r_m(t). It is enough that
r_m(t) = q(t) exp(-j2πmt/T) for one window q. In frequency: output m passes the harmonics
around m with the shape Q, the same for every m, and nothing else.
"""

import numpy as np
from scipy import linalg

from tauscope.model.bank import dense_taps
from tauscope.model.design.bands import band_offset
from tauscope.model.front_end import FrontEnd

_NEIGHBOURS = np.arange(-2, 3)  # the harmonics, around a band's own, that Q may reach
_RIDGE = 1e-7  # the noise power that the fit allows for, relative to the signal's
_WINDOW_SHAPES = (0.25, 0.32, 0.4, 0.47, 0.6, 0.75)  # half-widths of Q's main lobe, in 1/T


def doppler_grid(front_end: FrontEnd, taps: int) -> np.ndarray:
    """Dopplers across one band, close enough that the response does not wrap around in time."""
    count = 2 * int(max(24, 2 * taps, taps + min(front_end.span, 256)))
    return band_offset(front_end) + (np.arange(count) + 0.5) / count - 0.5


def tap_response(taps: np.ndarray, dopplers: np.ndarray | float) -> np.ndarray:
    """W(ν) = sum_j w[j] exp(-j2πνj), with the Dopplers' axes first."""
    phases = np.exp(-2j * np.pi * np.multiply.outer(dopplers, np.arange(taps.shape[-1])))
    return np.tensordot(phases, taps, (-1, -1))


class TapDesigner:
    """Designs banks of up to `longest` taps for one front end and one set of bands."""

    def __init__(
        self, front_end: FrontEnd, bands: np.ndarray, diagonal: bool, longest: int
    ) -> None:
        self._diagonal = diagonal
        self._channels = front_end.setup.sampler.channels
        self.rejects_offset = (
            not (diagonal or front_end.setup.timing.gate)
            and len(bands) < self._channels
            and bool(np.all(bands % self._channels))
        )
        self._offset = band_offset(front_end)
        self._dopplers = doppler_grid(front_end, longest)
        self._lag = _group_delay(front_end, bands, self._offset)

        near = np.arange(bands[0] + _NEIGHBOURS[0], bands[-1] + _NEIGHBOURS[-1] + 1)
        self._near = np.array([front_end.matrix(near, doppler) for doppler in self._dopplers])
        grams = []
        for doppler in self._dopplers:
            matrix = front_end.matrix(front_end.harmonics, doppler)
            grams.append(np.sum(abs(matrix) ** 2, 0) if diagonal else matrix.conj().T @ matrix)
        # The correlation between the channels' responses at lags 0 to longest - 1.
        self._correlation = np.tensordot(self._inverse_transform(longest), grams, 1)

    def fit(self, length: int) -> np.ndarray:
        """Regularised least squares, with the widest Q that fits about as well as any."""
        gram = self._gram(length)
        power = np.mean(np.diagonal(gram, axis1=-2, axis2=-1).real)
        ridged = gram + _RIDGE * power * np.eye(gram.shape[-1])
        if self.rejects_offset:
            ridged += power  # a constant input as strong as the signal
        factor = None if self._diagonal else linalg.cho_factor(ridged)

        def solve(window: np.ndarray) -> np.ndarray:
            targets = sum(
                self._neighbour(index).conj() * window[:, index, None, None]
                for index in range(len(_NEIGHBOURS))
            )
            cross = np.tensordot(self._inverse_transform(length), targets, 1).transpose(1, 2, 0)
            if factor is None:
                return np.linalg.solve(ridged, cross[:, 0, :, None]).transpose(0, 2, 1)
            return linalg.cho_solve(factor, cross.reshape(len(cross), -1).T).T.reshape(cross.shape)

        # A taper would suppress band edges that lie on multiples of 1/T, and a steady channel too.
        on_edges = self._diagonal and abs(self._offset) > 0.4
        windows = [] if on_edges else [self._kaiser(length, width) for width in _WINDOW_SHAPES]
        if self._diagonal:
            windows.append(self._delay(length)[:, None] * (_NEIGHBOURS == 0))
        choices = []
        for window in windows:
            taps = solve(window)
            choices.append((self._residual(taps, gram), taps))
        best = min(residual for residual, _ in choices)
        return next(taps for residual, taps in reversed(choices) if residual <= 1.2 * best + 1e-6)

    def truncated_inverse(self, length: int) -> np.ndarray:
        """The paper's bank: the middle of the inverse transform of W⁻¹(ν)."""
        own = self._neighbour(-_NEIGHBOURS[0])
        inverse = 1 / own if self._diagonal else np.linalg.pinv(own).transpose(0, 2, 1)
        delayed = inverse * self._delay(length)[:, None, None]
        return np.tensordot(self._inverse_transform(length), delayed, 1).transpose(1, 2, 0)

    def residual(self, taps: np.ndarray) -> float:
        """The RMS of what the outputs pass beside one common window, relative to that window."""
        return self._residual(taps, self._gram(taps.shape[2]))

    def _residual(self, taps: np.ndarray, gram: np.ndarray) -> float:
        rows = taps.reshape(len(taps), -1)
        mapped = np.einsum("mij,mj->mi", gram, rows) if self._diagonal else rows @ gram.T
        energies = np.sum(rows.conj() * mapped, axis=1).real
        passbands = self._passbands(taps).reshape(len(taps), -1)
        # The host undoes each output's gain, so only the shapes count.
        passbands /= np.sqrt(energies * len(self._dopplers))[:, None]
        common = np.linalg.eigvalsh(passbands @ passbands.conj().T)[-1] / len(taps)
        return float(np.sqrt(max(1 - common, 0) / common))

    def _passbands(self, taps: np.ndarray) -> np.ndarray:
        """Each output's gain around its own band, as (outputs, dopplers, neighbours)."""
        response = tap_response(taps, self._dopplers)
        gains = [np.sum(response * self._neighbour(i), axis=2) for i in range(len(_NEIGHBOURS))]
        return np.transpose(gains, (2, 1, 0))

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

    def _inverse_transform(self, length: int) -> np.ndarray:
        cycles = np.outer(np.arange(length), self._dopplers)
        return np.exp(2j * np.pi * cycles) / len(self._dopplers)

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
