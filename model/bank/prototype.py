"""The window of a polyphase bank.

Output m passes the frequency (m + x) / T with the gain G(m + x) H(x), where G is the pulse behind
the filter and H the window's transform. A path keeps one direction, whatever its gain does, as far
as G(m + x) / G(m) is the same for all bands. So the window must be small at the x where it is not.
"""

import numpy as np
import scipy
from numpy import fft

from tauscope.model.bank.polyphase import PolyphaseShape
from tauscope.model.bank.taps import doppler_grid
from tauscope.model.front_end import FrontEnd

_RIDGE = 1e-7  # the noise power that the fit allows for, relative to the signal's


class WindowDesigner:
    """Designs a window of `length` periods, as (channels, 1, periods), newest first."""

    def __init__(self, front_end: FrontEnd, bands: np.ndarray, length: int) -> None:
        self._channels, self._length = front_end.setup.sampler.channels, length
        self._error, self._common = _correlations(front_end, bands, length)

    def fit(self) -> np.ndarray:
        """The least error for which each channel's taps sum to 1.

        A steady signal then gets the plain transform of one period.
        """
        channels, length = self._channels, self._length
        gram = scipy.linalg.toeplitz(self._error)
        gram.flat[:: len(gram) + 1] += _RIDGE * (self._error[0] + self._common[0])
        sums = np.tile(np.eye(channels), length)
        basis = scipy.linalg.cho_solve(scipy.linalg.cho_factor(gram), sums.T)
        in_time = basis @ np.linalg.solve(sums @ basis, np.ones(channels))
        return in_time.reshape(length, 1, channels)[::-1].T

    def residual(self, window: np.ndarray) -> float:
        """The RMS of what the outputs pass beside one common factor, relative to that."""
        in_time = window.T[::-1].ravel()
        error, common = (
            in_time @ scipy.linalg.matmul_toeplitz(each, in_time)
            for each in (self._error, self._common)
        )
        return float(np.sqrt(max(error, 0) / common))


def quantised_window(window: np.ndarray, shape: PolyphaseShape) -> np.ndarray:
    """As large as the shape allows, and with every channel's sum still the same."""
    # Rounding may add one to each tap.
    scale = max(shape.tap_limit - shape.taps, 0) // np.abs(window).sum(axis=2).max().round(9)
    running = np.rint(np.cumsum(scale * window, axis=2))
    return np.diff(running, axis=2, prepend=0.0) + 0.0


def _correlations(front_end: FrontEnd, bands: np.ndarray, length: int) -> np.ndarray:
    """The power that no common factor explains, and the rest: their transforms over x, at each lag
    in samples."""
    period, channels = front_end.setup.period, front_end.setup.sampler.channels
    count = len(doppler_grid(front_end, length))
    harmonics = np.arange(front_end.harmonics[0] - 1, front_end.harmonics[-1] + 1)
    size = channels * -(-(len(harmonics) + len(bands)) // channels)
    own = front_end.spectrum(bands / period)
    own_transform = fft.fft(own / np.linalg.norm(own), size).conj()
    ones_transform = fft.fft(np.ones(len(bands)), size).conj()

    powers = np.zeros((2, channels, count))
    for step in range(count):
        gains = front_end.spectrum((harmonics + step / count) / period)
        whole = fft.ifft(fft.fft(np.abs(gains) ** 2, size) * ones_transform).real
        common = np.abs(fft.ifft(fft.fft(gains, size) * own_transform)) ** 2
        # H repeats after `channels` harmonics, so the x that lie so far apart are summed.
        folded = np.reshape([whole - common, common], (2, -1, channels)).sum(axis=1)
        powers[:, :, step] = np.roll(folded, harmonics[0] - bands[0], axis=1)
    return fft.fft(powers.reshape(2, -1)).real[:, : channels * length]
