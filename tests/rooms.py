"""What the sonar example hears in a room, made in the time domain."""

import numpy as np
from scipy import signal
from streams import PING, RATE, SPEED, chirp

FINE = 4 * RATE


def hall(seed, seconds=2.0, direct_share=0.1):
    """An impulse response at the fine rate that dies down by 60 dB in `seconds`. Its reflections
    grow denser with the square of the time, as a room's do."""
    rng = np.random.default_rng(seed)
    times = 8e-3 + 0.8 * seconds * rng.random(6000) ** (1 / 3)
    gains = rng.standard_normal(len(times)) / times * 10 ** (-3 * times / seconds)
    gains *= np.sqrt((1 / direct_share - 1) / np.sum(gains**2))
    response = np.bincount(np.rint(times * FINE).astype(int), np.clip(gains, -0.7, 0.7))
    response[0] = 1
    return response


def loudspeaker(peak=7e3, quality=4):
    """A resonance's impulse response at the fine rate."""
    times = np.arange(round(4e-3 * FINE)) / FINE
    response = np.exp(-np.pi * peak / quality * times) * np.sin(2 * np.pi * peak * times)
    return response / np.abs(np.fft.rfft(response, 4096)).max()


def heard(count, room=(1.0,), movers=(), ppm=0, jitter=0.0, noise=1e-3, speaker=(1.0,), seed=0):
    """`room` is an impulse response at the fine rate. Each of the `movers` is a gain, and its
    distance as a function of time; the sound that it sends back is stretched as it moves."""
    rng, period = np.random.default_rng(seed), 0.1 * (1 + 1e-6 * ppm)
    before = len(room) // (4 * PING) + 1
    fired = period * np.arange(-before, count) + rng.normal(0.0137, jitter, count + before)
    times = np.arange(-before * PING * 4, count * PING * 4) / FINE

    def sent(at):
        return chirp(at - fired[np.maximum(np.searchsorted(fired, at) - 1, 0)])

    sound = signal.oaconvolve(sent(times), room)[: len(times)]
    for gain, far in movers:
        sound += gain * sent(times - 2 * far(times - far(times) / SPEED) / SPEED)
    sound = signal.oaconvolve(sound, speaker)[before * PING * 4 : len(times)]
    sound = signal.resample_poly(sound, 1, 4, window=("kaiser", 9))
    return 0.3 * sound + noise * rng.standard_normal(len(sound))


def walls(echoes):
    """The impulse response of the direct sound and of `echoes`, which maps metres to gains."""
    places = np.rint(2 * np.array([0, *echoes]) / SPEED * FINE).astype(int)
    return np.bincount(places, [1, *echoes.values()])
