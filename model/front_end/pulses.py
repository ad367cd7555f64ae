"""Pulses, each stated twice: as a waveform g(t) and as its Fourier transform G(f).

The synthetic channel uses the waveform and the bank design the spectrum, so each checks the other.
"""

from abc import ABC, abstractmethod

import numpy as np
import scipy
from numpy import fft

from tauscope.model.errors import InputError
from tauscope.model.fast_length import fast_length
from tauscope.model.front_end.interpolation import OVERSAMPLING, PeriodicSpline
from tauscope.model.setup import PulseTable

MAX_PULSE_SAMPLES = 1 << 20


class Pulse(ABC):
    """`support` holds the waveform, and |f| < `bandwidth` the bulk of the spectrum.

    A pulse with edges has a spectrum that goes on beyond its bandwidth.
    """

    support: tuple[float, float]
    bandwidth: float
    has_edges = False
    is_complex = False
    noise_density = 0.0  # E|ΔG(f)|², if it was measured

    @abstractmethod
    def waveform(self, times: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def spectrum(self, frequencies: np.ndarray) -> np.ndarray: ...


class Dirac(Pulse):
    support = (0.0, 0.0)
    bandwidth = np.inf

    def __init__(self, area: float) -> None:
        self.area = area

    def waveform(self, times: np.ndarray) -> np.ndarray:
        raise InputError("a Dirac pulse has no waveform to sample until a filter has shaped it")

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        return np.full(np.shape(frequencies), self.area)


class Gaussian(Pulse):
    """Peak 1 at time 0; `width` is the full width at half of that."""

    def __init__(self, width: float) -> None:
        self._sigma = width / np.sqrt(8 * np.log(2))
        self.support = (-7 * self._sigma, 7 * self._sigma)
        self.bandwidth = 7 / (2 * np.pi * self._sigma)

    def waveform(self, times: np.ndarray) -> np.ndarray:
        return np.exp(-0.5 * (times / self._sigma) ** 2)

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        peak = self._sigma * np.sqrt(2 * np.pi)
        return peak * np.exp(-2 * (np.pi * self._sigma * frequencies) ** 2)


class Rectangular(Pulse):
    """1 from time 0 to `width`."""

    has_edges = True

    def __init__(self, width: float) -> None:
        self._width = width
        self.support = (0.0, width)
        self.bandwidth = 1 / width

    def waveform(self, times: np.ndarray) -> np.ndarray:
        return ((times >= 0) & (times < self._width)).astype(float)

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        cycles = frequencies * self._width
        return self._width * np.sinc(cycles) * np.exp(-1j * np.pi * cycles)


class RaisedCosine(Pulse):
    """Peak 1 at time 0; the spectrum is at half height at ± `bandwidth` / 2."""

    def __init__(self, bandwidth: float, rolloff: float) -> None:
        self._rate, self._rolloff = bandwidth, rolloff
        tail = (1e7 / (4 * np.pi * rolloff**2)) ** (1 / 3) / bandwidth  # down to 1e-7
        self.support = (-tail, tail)
        self.bandwidth = (1 + rolloff) * bandwidth / 2

    def waveform(self, times: np.ndarray) -> np.ndarray:
        x = times * self._rate
        # cos(πu) / (1 - 4u²), written so that it has no 0 / 0.
        taper = np.sinc(self._rolloff * x + 0.5) + np.sinc(self._rolloff * x - 0.5)
        return np.sinc(x) * taper * np.pi / 4

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        edge = (np.abs(frequencies) / self._rate - 0.5) / self._rolloff
        return (1 - np.sin(np.pi * np.clip(edge, -0.5, 0.5))) / (2 * self._rate)


class Chirp(Pulse):
    """A complex sweep from -`bandwidth` / 2 to +`bandwidth` / 2, from time 0 to `width`."""

    has_edges = True
    is_complex = True

    def __init__(self, width: float, bandwidth: float) -> None:
        self._width, self._rate = width, bandwidth / width
        self.support = (0.0, width)
        self.bandwidth = bandwidth / 2 + 1 / width

    def waveform(self, times: np.ndarray) -> np.ndarray:
        inside = (times >= 0) & (times < self._width)
        return inside * np.exp(1j * np.pi * self._rate * (times - self._width / 2) ** 2)

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        scale, stationary = np.sqrt(2 * self._rate), frequencies / self._rate
        sine_end, cosine_end = scipy.special.fresnel(scale * (self._width / 2 - stationary))
        sine_start, cosine_start = scipy.special.fresnel(scale * (-self._width / 2 - stationary))
        integral = (cosine_end - cosine_start + 1j * (sine_end - sine_start)) / scale
        return integral * np.exp(-1j * np.pi * frequencies * (stationary + self._width))


class OnCarrier(Pulse):
    """The real pulse Re(envelope(t) exp(j2π carrier t))."""

    def __init__(self, envelope: Pulse, carrier: float) -> None:
        self._envelope, self._carrier = envelope, carrier
        self.support, self.has_edges = envelope.support, envelope.has_edges
        self.bandwidth = abs(carrier) + envelope.bandwidth

    def waveform(self, times: np.ndarray) -> np.ndarray:
        return (self._envelope.waveform(times) * np.exp(2j * np.pi * self._carrier * times)).real

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        upper = self._envelope.spectrum(frequencies - self._carrier)
        return (upper + np.conj(self._envelope.spectrum(-frequencies - self._carrier))) / 2


class Sampled(Pulse):
    """The band-limited pulse through the given samples."""

    _MARGIN = 64  # samples of interpolation tail kept at either end

    def __init__(self, times: np.ndarray, values: np.ndarray) -> None:
        start, step, values = _on_even_grid(times, values)
        self.is_complex = bool(np.any(values.imag))
        values = np.pad(values if self.is_complex else values.real, self._MARGIN)
        self._start, self._step = start - self._MARGIN * step, step
        self.support = (self._start, self._start + (len(values) - 1) * step)
        self.bandwidth = 0.5 / step

        # An odd length has no Nyquist bin to share between the two sides.
        count = len(values) | 1
        harmonics = np.rint(fft.fftfreq(count) * count).astype(int)
        wide = np.zeros(OVERSAMPLING * count, complex)
        wide[harmonics] = OVERSAMPLING * fft.fft(values, count)
        self._waveform = PeriodicSpline(fft.ifft(wide))

        # Centred in time, the spectrum turns as slowly as it can between its samples.
        self._middle = self._start + len(values) // 2 * step
        self._bins = fast_length(OVERSAMPLING * len(values))
        centred = np.roll(np.pad(values, (0, self._bins - len(values))), -(len(values) // 2))
        self._spectrum = PeriodicSpline(step * fft.fft(centred))

    def waveform(self, times: np.ndarray) -> np.ndarray:
        inside = (times >= self.support[0]) & (times <= self.support[1])
        values = inside * self._waveform((times - self._start) / self._step * OVERSAMPLING)
        return values if self.is_complex else values.real

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        values = self._spectrum(frequencies * self._step * self._bins)
        inside = np.abs(frequencies) < self.bandwidth
        return inside * values * np.exp(-2j * np.pi * frequencies * self._middle)


def _on_even_grid(times: np.ndarray, values: np.ndarray) -> tuple[float, float, np.ndarray]:
    """Start, step and values, without the zeros at either end."""
    if not 3 <= len(times) <= MAX_PULSE_SAMPLES:
        raise InputError(f"the pulse has {len(times)} samples; give 3 to {MAX_PULSE_SAMPLES}")
    if not (np.isfinite(times).all() and np.isfinite(values).all()):
        raise InputError("the pulse holds NaN or infinity; remove those rows")
    steps = np.diff(times)
    if np.any(steps <= 0):
        raise InputError("the pulse's times must rise from row to row; sort them")
    if not np.any(values):
        raise InputError("the pulse is zero everywhere; check the file's value column")
    grid = np.linspace(times[0], times[-1], len(times))
    if np.max(np.abs(times - grid)) > 1e-6 * (grid[1] - grid[0]):
        from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

        count = min((times[-1] - times[0]) / steps.min() + 1, 16 * len(times), MAX_PULSE_SAMPLES)
        grid = np.linspace(times[0], times[-1], round(count))
        values = CubicSpline(times, values)(grid)
    used = np.flatnonzero(np.abs(values) > 1e-10 * np.abs(values).max())
    step = (grid[-1] - grid[0]) / (len(grid) - 1)
    return float(grid[used[0]]), float(step), values[used[0] : used[-1] + 1].astype(complex)


def make_pulse(
    table: PulseTable, period: float, samples: tuple[np.ndarray, np.ndarray] | None
) -> Pulse:
    """`samples` are the times and values in the table's file, if it names one."""
    if samples is not None:
        return Sampled(*(np.asarray(column) for column in samples))
    pulse: Pulse
    match table.shape, table.width, table.bandwidth:
        case "dirac", _, _:
            return Dirac(period)  # the paper's G = T
        case "gaussian", float(width), _:
            pulse = Gaussian(width)
        case "rectangular", float(width), _:
            pulse = Rectangular(width)
        case "raised-cosine", _, float(bandwidth):
            pulse = RaisedCosine(bandwidth, table.rolloff)
        case "chirp", float(width), float(bandwidth):
            pulse = Chirp(width, bandwidth)
        case _:
            raise ValueError("a pulse from a file needs its samples")
    return OnCarrier(pulse, table.carrier) if table.carrier else pulse
