"""What the sonar example hears in a room, made in the time domain.

Impulse responses are at the `FINE` rate.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from score.instruments import AIR, chirp

RATE, PERIOD, FIRST_PING = 48000, 0.1, 0.0137
_FINER = 4
FINE = _FINER * RATE

Mover = tuple[float, Callable[[np.ndarray], np.ndarray]]  # a gain, and metres against seconds


def ping(times: np.ndarray) -> np.ndarray:
    return chirp(times, 10e-3, 8e3, 8e3).real


def walls(echoes: dict[float, float]) -> np.ndarray:
    """The impulse response of the direct sound, and of gains at so many metres."""
    places = np.rint(2 * np.array([0, *echoes]) / AIR * FINE).astype(int)
    return np.bincount(places, [1, *echoes.values()])


def hall(seed: int, seconds: float = 2.0, direct_share: float = 0.1) -> np.ndarray:
    """One that dies down by 60 dB in `seconds`. Its reflections grow denser with the square of the
    time, as a room's do."""
    rng = np.random.default_rng(seed)
    times = 8e-3 + 0.8 * seconds * rng.random(6000) ** (1 / 3)
    gains = rng.standard_normal(len(times)) / times * 10 ** (-3 * times / seconds)
    gains *= np.sqrt((1 / direct_share - 1) / np.sum(gains**2))
    response = np.bincount(np.rint(times * FINE).astype(int), np.clip(gains, -0.4, 0.4))
    response[0] = 1
    return response


def loudspeaker(peak: float = 7e3, quality: float = 4) -> np.ndarray:
    """A resonance's impulse response."""
    times = np.arange(round(4e-3 * FINE)) / FINE
    response = np.exp(-np.pi * peak / quality * times) * np.sin(2 * np.pi * peak * times)
    return response / np.abs(np.fft.rfft(response, 4096)).max()


def measured(response: np.ndarray, rate: int) -> tuple[np.ndarray, float]:
    """A recorded impulse response with a direct sound of gain 1, and that sound's delay."""
    response, sent = signal.resample_poly(response, FINE, rate), ping(np.arange(FINE // 100) / FINE)
    compressed = signal.correlate(signal.fftconvolve(response, sent), signal.hilbert(sent))
    envelope = np.abs(compressed[len(sent) - 1 :]) / (sent @ sent)
    return response / envelope.max(), envelope.argmax() / FINE


def heard(
    count: int,
    room: ArrayLike = (1.0,),
    movers: Sequence[Mover] = (),
    *,
    speaker: ArrayLike = (1.0,),
    ppm: float = 0,
    jitter: float = 0,
    noise: float = 1e-3,
    seed: int = 0,
) -> np.ndarray:
    """So many pings. What a mover sends back is stretched as it moves."""
    rng, period = np.random.default_rng(seed), PERIOD * (1 + 1e-6 * ppm)
    width = round(PERIOD * FINE)
    before = np.size(room) // width + 1
    fired = period * np.arange(-before, count) + rng.normal(FIRST_PING, jitter, count + before)
    times = np.arange(-before * width, count * width) / FINE

    def sent(at: np.ndarray) -> np.ndarray:
        return ping(at - fired[np.maximum(np.searchsorted(fired, at) - 1, 0)])

    sound = signal.oaconvolve(sent(times), room)[: len(times)]
    for gain, far in movers:
        sound += gain * sent(times - 2 * far(times - far(times) / AIR) / AIR)
    sound = signal.oaconvolve(sound, speaker)[before * width : len(times)]
    sound = signal.resample_poly(sound, 1, _FINER, window=("kaiser", 9))
    return 0.3 * sound + noise * rng.standard_normal(len(sound))
