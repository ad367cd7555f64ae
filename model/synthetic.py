"""A synthetic channel, made in the time domain from x(t) = sum_k sum_n a_k[n] g(t - t_k - nT).

Nothing here uses a spectrum or a matrix that the bank design or the estimator uses.
"""

from dataclasses import dataclass

import numpy as np
from numpy import fft

from tauscope.model.datapath import to_codes
from tauscope.model.errors import InputError
from tauscope.model.fast_length import fast_length
from tauscope.model.front_end import FrontEnd
from tauscope.model.front_end.pulses import Dirac
from tauscope.model.setup import ChannelTable

MAX_SYNTHETIC_SAMPLES = 1 << 26
_JAKES_RAYS = 64
_FEW_LAGS = 8  # up to here a plain sum is quicker than transforms


@dataclass(frozen=True, eq=False)
class Synthetic:
    """`samples` is (periods, channels). `gains` is a_k[n] as (periods, paths), in the samples'
    scale and with the `symbols` in it."""

    samples: np.ndarray
    delays: np.ndarray
    gains: np.ndarray
    symbols: np.ndarray


def synthesize(front_end: FrontEnd, channel: ChannelTable | None = None) -> Synthetic:
    """The capture of `channel`, by default the setup's own. It starts in the steady state."""
    setup = front_end.setup
    channel = channel or setup.channel
    if channel is None:
        raise InputError(
            "channel: the setup has no synthetic channel; add a [channel] table with "
            "`delays = [...]` in seconds, or name a capture"
        )
    if channel.periods * max(setup.sampler.channels, len(channel.delays)) > MAX_SYNTHETIC_SAMPLES:
        raise InputError(
            f"channel.periods: a synthetic capture holds {MAX_SYNTHETIC_SAMPLES} samples at most; "
            "ask for fewer periods"
        )
    if setup.period_samples != setup.sampler.channels:
        raise InputError(
            "period: a synthetic capture needs a whole number of samples in it; give "
            f"{setup.sampler.channels / setup.sample_rate:.12g}"
        )
    rng = np.random.default_rng(channel.seed)
    is_complex = setup.sampler.is_complex
    delays = np.array(channel.delays, float)
    last_lag, echoes = sampled_echoes(front_end, delays)
    gains, symbols = _gains(channel, channel.periods + len(echoes) - 1, front_end, rng)
    samples = superpose(gains, echoes)
    samples = samples if is_complex else samples.real

    # With no path, the noise is that of a signal of unit power.
    power = np.mean(np.abs(samples) ** 2) or 1.0
    if channel.snr is not None:
        deviation = np.sqrt(power * 10 ** (-channel.snr / 10))
        samples = samples + deviation * unit_noise(rng, samples.shape, is_complex)
    if channel.quantize:
        peak = max(np.abs(samples.real).max(), np.abs(samples.imag).max()) or 1.0
        scale = channel.level * 2 ** (setup.sampler.bits - 1) / peak
        samples, gains = to_codes(samples * scale, setup.sampler.bits), gains * scale
    captured = slice(last_lag, last_lag + channel.periods)
    order = np.argsort(delays)
    return Synthetic(samples, delays[order], gains[captured][:, order], symbols[captured])


def sampled_echoes(front_end: FrontEnd, delays: np.ndarray) -> tuple[int, np.ndarray]:
    """The samples of one pulse over each path, as (periods, paths, channels), and the number of
    the last of those periods. The pulse is sent in period 0, which is always among them."""
    period = front_end.setup.period
    start, stop = np.add(
        front_end.pulse.support, front_end.filter.support if front_end.filter else 0
    )
    lags = np.arange(min(0, int(np.floor(start / period)) - 1), max(0, int(stop / period) + 2) + 1)
    lags = lags if front_end.setup.is_periodic else np.zeros(1, int)
    times = lags[:, None] * period - delays
    if front_end.setup.sampler.kind == "bandpass":
        echoes = _filtered_pulse(front_end, times, front_end.shifts)
    else:
        echoes = _filtered_pulse(front_end, times[..., None] + front_end.offsets, np.zeros(1))
        echoes = echoes[..., 0]
    # The mixer's phase runs with the sample clock, not with the echo.
    return int(lags[-1]), echoes * np.exp(-2j * np.pi * front_end.center * delays)[:, None]


def superpose(gains: np.ndarray, echoes: np.ndarray) -> np.ndarray:
    """The periods to which every echo of gains (..., periods, paths) has contributed."""
    count = gains.shape[-2]
    if len(echoes) <= _FEW_LAGS:
        last = len(echoes) - 1
        samples = gains[..., last:, :] @ echoes[0]
        for lag in range(1, last + 1):
            samples += gains[..., last - lag : count - lag, :] @ echoes[lag]
        return samples
    size = fast_length(count)
    spectra = fft.fft(gains, size, axis=-2)
    samples = np.empty((*gains.shape[:-2], count - len(echoes) + 1, echoes.shape[2]), complex)
    for channel in range(echoes.shape[2]):
        mixed = np.sum(spectra * fft.fft(echoes[:, :, channel], size, axis=0), axis=-1)
        samples[..., channel] = fft.ifft(mixed)[..., len(echoes) - 1 : count]
    return samples


def jakes(rng: np.random.Generator, periods: int, paths: int, doppler: float) -> np.ndarray:
    """Independent fading gains of unit mean power. `doppler` is in cycles a period."""
    gains = np.zeros((periods, paths), complex)
    time = np.arange(periods)[:, None]
    angles = np.pi * (np.arange(_JAKES_RAYS)[:, None] + rng.random(paths)) / _JAKES_RAYS
    for angle in angles:
        gains += np.exp(2j * np.pi * (doppler * np.cos(angle) * time + rng.random(paths)))
    return gains / np.sqrt(_JAKES_RAYS)


def unit_noise(rng: np.random.Generator, shape: tuple[int, ...], is_complex: bool) -> np.ndarray:
    noise = rng.standard_normal(shape)
    return (noise + 1j * rng.standard_normal(shape)) / np.sqrt(2) if is_complex else noise


def _gains(
    channel: ChannelTable, periods: int, front_end: FrontEnd, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    paths, is_complex = len(channel.delays), front_end.setup.sampler.is_complex
    gains = np.ones((periods, paths)) * (channel.amplitudes or 1.0)
    if channel.phases:
        gains = gains * np.exp(1j * np.array(channel.phases))
    if channel.doppler:
        fading = jakes(rng, periods, paths, channel.doppler * front_end.setup.period)
        gains = gains * (fading if is_complex else np.sqrt(2) * fading.real)
    alphabet = {
        "none": np.ones(1),
        "bpsk": np.array([1.0, -1.0]),
        "qpsk": np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2),
    }[channel.modulation]
    symbols = rng.choice(alphabet, periods)
    return gains * symbols[:, None], symbols


def _filtered_pulse(front_end: FrontEnd, times: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The mixed pulse convolved with the filter, by Gauss-Legendre quadrature.

    The last axis is for the filter's shifts in frequency, which are 1/T apart.
    """
    pulse, analog = front_end.pulse, front_end.filter

    def mixed(at: np.ndarray) -> np.ndarray:
        return pulse.waveform(at) * np.exp(-2j * np.pi * front_end.center * at)

    if analog is None:
        return mixed(times)[..., None]
    if isinstance(pulse, Dirac):
        turns = np.exp(2j * np.pi * np.multiply.outer(times, shifts))
        return pulse.area * analog.impulse(times)[..., None] * turns

    # Integrating over the overlap alone puts the edges of both at the ends of the interval.
    starts = np.maximum(pulse.support[0], times.ravel() - analog.support[1])
    lengths = np.minimum(pulse.support[1], times.ravel() - analog.support[0]) - starts
    fastest = pulse.bandwidth + abs(front_end.center) + np.abs(shifts).max() + analog.bandwidth
    panels = int(lengths.max(initial=0) * fastest / 4) + 1
    nodes, weights = np.polynomial.legendre.leggauss(20)
    nodes = ((np.arange(panels)[:, None] + (nodes + 1) / 2) / panels).ravel()
    weights = np.tile(weights, panels) / (2 * panels)
    result = np.zeros((times.size, len(shifts)), complex)
    live = np.flatnonzero(lengths > 0)
    for part in np.array_split(live, len(live) * len(nodes) // 20_000 + 1):
        at = starts[part, None] + lengths[part, None] * nodes
        since = times.ravel()[part, None] - at
        products = mixed(at) * analog.impulse(since) * lengths[part, None]
        if shifts.any():
            products *= np.exp(2j * np.pi * shifts[0] * since)
            next_shift = np.exp(2j * np.pi * since / front_end.setup.period)
        for index in range(len(shifts)):
            if index:
                products *= next_shift
            result[part, index] = products @ weights
    return result.reshape(*times.shape, len(shifts))
