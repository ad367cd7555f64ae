"""Stands in for a laptop that pings a room. See docs/tutorial-sonar.md.

It writes empty.wav, with three walls, and walker.wav, in which someone also walks away.
It does not use tauscope, so the truth that the tutorial checks owes nothing to it.
"""

import numpy as np
import soundfile
from scipy.signal import resample_poly

RATE = 48000
FINER = 8  # the sound is made at this many times the rate, then filtered as a sound card does
SOUND = 343.0  # m/s
PERIOD = 0.1
LATENCY = 0.023  # of the sound card, which tauscope is not told
WALLS = {1.2: 0.2, 4.0: 0.1, 5.5: 0.05}  # metres away, and the echo's size beside the direct sound
random = np.random.default_rng(0)


def played(times: np.ndarray) -> np.ndarray:
    """A chirp of 10 ms, from 4 to 12 kHz, once a period."""
    age = (times - LATENCY) % PERIOD
    return (age < 10e-3) * np.cos(2 * np.pi * (4e3 * age + 0.4e6 * age**2))


def record(name: str, seconds: float, walker: float) -> None:
    """The walker starts 2 m away, at 0.5 m/s. `walker` is the size of that echo."""
    times = np.arange(round(seconds * RATE * FINER)) / (RATE * FINER)
    heard = played(times) + walker * played(times - 2 * (2.0 + 0.5 * times) / SOUND)
    for distance, size in WALLS.items():
        heard += size * played(times - 2 * distance / SOUND)
    samples = 0.4 * resample_poly(heard, 1, FINER)
    soundfile.write(name, samples + random.normal(0, 0.002, len(samples)), RATE)


record("empty.wav", 1, walker=0)
record("walker.wav", 3, walker=0.03)
print("wrote empty.wav and walker.wav")
