"""The gain sequences a_k[n] once the delays are known, and the signal that they describe."""

import numpy as np
from numpy import fft

from tauscope.model.bank.bands import band_offset
from tauscope.model.bank.design import Design
from tauscope.model.bank.taps import tap_response
from tauscope.model.core.manifold import adjoint
from tauscope.model.datapath import fir
from tauscope.model.errors import InputError
from tauscope.model.fast_length import fast_length
from tauscope.model.front_end import FrontEnd

_IDEAL_REACH = 64  # periods of a recovery filter's tails that are kept, at least
_PART_PERIODS = 1 << 14


def recover_gains(front_end: FrontEnd, samples: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """a_k[n] as (periods, paths) from samples of (periods, channels); delays in seconds.

    This is the paper's recovery for known delays: a(ν) = M(ν)^† c(ν), where column k of M is
    what the sampler makes of path k. Gains at either end lack some of their samples, for about
    the length of the pulse, and are too small.
    """
    delays = np.asarray(delays, float)
    if not len(delays):
        return np.zeros((len(samples), 0))
    count = 2 * (_IDEAL_REACH + 2 * int(front_end.span + _start_lag(front_end)))
    dopplers = band_offset(front_end) + (np.arange(count) + 0.5) / count - 0.5
    steering = np.array([front_end.steering(delays, doppler) for doppler in dopplers])
    inverse = _inverse(steering)
    # One more output: the part of a constant that no gains explain. It measures an ADC's offset.
    unexplained = 1 - steering.sum(axis=1, keepdims=True) @ inverse
    transform = np.exp(2j * np.pi * np.outer(np.arange(count) - count // 2, dopplers)) / count
    taps = np.tensordot(transform, np.concatenate([inverse, unexplained], axis=1), 1)
    outputs, constant = _convolve(samples, taps), taps.sum(axis=(0, 2))
    gains, sampler = outputs[:, :-1], front_end.setup.sampler
    if sampler.kind != "bandpass" and abs(constant[-1]) > 0.2 * sampler.channels:
        # The taper keeps the pulses that the capture's ends cut off out of the mean.
        offset = np.average(outputs[:, -1], weights=np.hanning(len(samples) + 2)[1:-1] ** 2)
        gains -= offset / constant[-1] * constant[:-1]
    return gains if front_end.setup.sampler.is_complex else gains.real


def paper_gains(design: Design, samples: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """a = D⁻¹ N^† d, the paper's formula, from the bank's outputs for these samples.

    D⁻¹ also undoes the bank's common window, so fast gains come out noisy unless the bank is
    the paper's truncated inverse.
    """
    front_end, length = design.front_end, design.bank.shape.taps
    cycles = np.asarray(delays, float) / design.setup.period
    padded = np.pad(samples, ((length - 1, length - 1), (0, 0)))
    bands = fir(design.taps, padded) @ design.to_bands.T
    mixed = bands @ np.linalg.pinv(np.exp(-2j * np.pi * np.outer(design.bands, cycles))).T

    size, offset = fast_length(len(mixed) + 2 * _IDEAL_REACH), band_offset(front_end)
    dopplers = offset + (np.arange(size) + 0.5) / size - 0.5
    coarse = np.linspace(dopplers[0], dopplers[-1], 64 * length + 1)
    window = np.array([_common_window(design, doppler) for doppler in coarse])
    # Without the bank's own delay, the window turns slowly enough to interpolate.
    lag = (length - 1) / 2
    window = np.interp(dopplers, coarse, window * np.exp(2j * np.pi * coarse * lag))
    diagonal = window[:, None] * np.exp(-2j * np.pi * dopplers[:, None] * (cycles + lag))
    turns = np.exp(2j * np.pi * dopplers[0] * np.arange(size))[:, None]
    spectra = fft.fft(mixed / turns[: len(mixed)], size, axis=0)
    spectra *= diagonal.conj() / (np.abs(diagonal) ** 2 + 1e-6)
    return (fft.ifft(spectra, axis=0) * turns)[: len(samples)]


def remove_symbols(gains: np.ndarray, symbols: np.ndarray) -> np.ndarray:
    """The paths' own gains, for known symbols: one a period, repeated if there are fewer."""
    symbols = np.ravel(symbols)
    if not len(symbols) or not np.all(np.isfinite(symbols) & (symbols != 0)):
        raise InputError("every symbol must be a finite number other than 0")
    return gains / np.resize(symbols, len(gains))[:, None]


def reconstruct(
    front_end: FrontEnd, delays: np.ndarray, gains: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """x(t) = sum_k sum_n a_k[n] g(t - t_k - nT) at the given times, before any filter."""
    pulse, period = front_end.pulse, front_end.setup.period
    signal = np.zeros(np.shape(times), complex)
    for delay, sequence in zip(delays, gains.T, strict=True):
        newest = np.floor((times - delay - pulse.support[0]) / period).astype(int)
        for age in range(int(np.ptp(pulse.support) / period) + 1):
            sent = newest - age
            gain = np.where((sent >= 0) & (sent < len(gains)), sequence[sent % len(gains)], 0)
            signal += gain * pulse.waveform(times - delay - sent * period)
    return signal if np.iscomplexobj(gains) or pulse.is_complex else signal.real


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """Pseudo-inverses that stay finite where two paths look alike or the pulse has a null."""
    gram = adjoint(matrices) @ matrices
    ridge = 1e-10 * np.abs(gram).max() * np.eye(gram.shape[-1])
    return np.linalg.solve(gram + ridge, adjoint(matrices))


def _convolve(samples: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Taps of (lags, paths, channels), centred, applied a part of the samples at a time."""
    size = fast_length(min(len(samples), _PART_PERIODS) + len(taps))
    spectra = fft.fft(taps, size, axis=0)
    gains = np.zeros((len(samples) + size, taps.shape[1]), complex)
    for start in range(0, len(samples), _PART_PERIODS):
        part = fft.fft(samples[start : start + _PART_PERIODS], size, axis=0)
        gains[start : start + size] += fft.ifft(np.einsum("fkl,fl->fk", spectra, part), axis=0)
    return gains[len(taps) // 2 :][: len(samples)]


def _common_window(design: Design, doppler: float) -> complex:
    response = design.to_bands @ tap_response(design.taps, doppler)
    return np.sum(response * design.front_end.matrix(design.bands, doppler), axis=1).mean()


def _start_lag(front_end: FrontEnd) -> float:
    return min(np.abs(front_end.pulse.support).min() / front_end.setup.period, 4096)
