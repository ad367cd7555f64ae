"""A linear chirp in a recording. Its echoes overlap it, so it cannot be cut out as a pulse is."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy
from numpy import fft

from tauscope.model.fast_length import fast_length

_LEAST_CELLS = 24  # of length times bandwidth
_STEP = 16  # parts of the band, by which the spectrum is moved against itself
_GAIN = 3.0  # times its highest power before, that compression must give
_OVER_NOISE = 3.0
_FAINTEST = 1e-3  # of the strongest part of the sweep
_LONGEST = 1 << 18  # samples


@dataclass(frozen=True)
class Chirp:
    """From sample `first` to `last`, it sweeps from `start` to `end` cycles a sample."""

    first: int
    last: int
    start: float
    end: float

    def waveform(self) -> np.ndarray:
        at = np.arange(self.last - self.first)
        return np.exp(2j * np.pi * at * (self.start + (self.end - self.start) * at / (2 * len(at))))


def find_chirp(shot: np.ndarray) -> Chirp | None:
    """That of the strongest echo."""
    offset = max(min(int(np.abs(shot).argmax()) - _LONGEST // 2, len(shot) - _LONGEST), 0)
    shot = shot[offset : offset + _LONGEST]
    count = fast_length(2 * len(shot))
    spectrum, frequencies = (fft.fftshift(x) for x in (fft.fft(shot, count), fft.fftfreq(count)))
    is_heard = (frequencies > 0) | np.iscomplexobj(shot)
    spectrum, frequencies = spectrum[is_heard], frequencies[is_heard]
    if not (slope := _slope(spectrum, frequencies, count)):
        return None
    bins = np.rint(frequencies * count).astype(int)

    def in_time(values: np.ndarray) -> np.ndarray:
        whole = np.zeros(count, complex)
        whole[bins] = values
        return fft.ifft(whole)

    compressed = in_time(spectrum * np.exp(1j * np.pi * slope * frequencies**2))
    peak = int(np.abs(compressed).argmax())
    if np.abs(compressed[peak]) ** 2 < _GAIN * np.abs(in_time(spectrum)).max() ** 2:
        return None

    # With the sweep taken out the echo is steady, and a slow filter leaves it alone.
    at = np.arange(len(shot))
    middle = slope * frequencies[np.abs(spectrum).argmax()] + peak - len(shot) / 2
    swept = (at - peak + count * round(middle / count)) / slope
    steady = in_time(spectrum)[: len(shot)] * np.exp(-1j * np.pi * slope * swept**2)
    steady *= (frequencies[0] < swept) & (swept < frequencies[-1])
    blur = max(abs(slope) ** 0.5, 2.0)
    size, beside = (
        np.abs(scipy.ndimage.gaussian_filter1d(steady * np.exp(2j * np.pi * shift * at), blur))
        for shift in (0, -np.sign(slope) / blur)
    )
    noise = np.median(beside[beside > 0])
    is_on = size > max(_OVER_NOISE * noise, _FAINTEST * size.max())
    # A loudspeaker may have a notch, which does not end the sweep.
    runs = scipy.ndimage.label(scipy.ndimage.maximum_filter1d(is_on, int(4 * blur) | 1))[0]
    on = np.flatnonzero(is_on & (runs == runs[size.argmax()]))
    if len(on) ** 2 < _LEAST_CELLS * abs(slope):
        return None
    first = on[0] + _edge(size[on[0] : on[-1]], blur)
    last = on[-1] - _edge(size[on[-1] : on[0] : -1], blur)
    return Chirp(int(offset + first), int(offset + last) + 1, swept[first], swept[last])


def _slope(spectrum: np.ndarray, frequencies: np.ndarray, count: int) -> float | None:
    """Samples of delay for each cycle a sample. Moving a chirp in frequency moves it in time."""
    level = scipy.ndimage.uniform_filter1d(np.abs(spectrum), max(len(spectrum) // 100, 1))
    floor = max(2 * np.quantile(level, 0.1), 10 * _FAINTEST * level.max())
    clear = np.maximum(1 - floor / (level + 1e-300), 0)
    if not clear.any():
        return None
    # Evened out, so that no resonance and no hum decides.
    low, high = np.searchsorted(np.cumsum(clear), np.array([0.02, 0.98]) * clear.sum())
    values = (spectrum * clear / (level + 1e-300))[low:high]
    if (step := len(values) // _STEP) < 2:
        return None
    moved = np.abs(fft.ifft(values[step:] * values[:-step].conj(), 4 * len(values)))
    cells = -fft.fftfreq(len(moved))[moved.argmax()] * len(values)
    if abs(cells) * _STEP < _LEAST_CELLS:
        return None
    # `cells` is the delay over one step of frequency, and a cell is `count` / len(values) samples.
    unit, squares = (count / len(values)) ** 2, frequencies[low:high] ** 2
    slope = -cells * len(values) / step * unit

    def sharpness(parts: int, trial: float) -> float:
        turned = (values * np.exp(1j * np.pi * trial * squares))[: len(values) // parts * parts]
        length = fast_length(2 * len(values) // parts)
        return float(np.sum(np.abs(fft.ifft(turned.reshape(parts, -1), length)) ** 4))

    # Reverberation blurs that guess. Narrow parts of the band forgive more, so they come first.
    for parts, reach in ((8, 256.0), (4, 64.0), (2, 16.0), (1, 4.0), (1, 0.5)):
        if reach < abs(slope) / unit / 2:
            trials = slope + unit * np.linspace(-reach, reach, 17)
            slope = max(trials, key=partial(sharpness, parts))
    return float(slope)


def _edge(size: np.ndarray, blur: float) -> int:
    """The filter has spread the edge to either side of half its height, and a click lies beyond."""
    near, far = (
        scipy.ndimage.maximum_filter1d(size, 2 * reach + 1, origin=-reach)
        for reach in (int(blur), int(4 * blur))
    )
    return int(np.argmax((size >= near / 2) & (size >= far / 8)))
