"""Long periods and single shots, made in the time domain from x(t) with no code of the product."""

import numpy as np
from scipy import signal

GAUGE = """period = 1e-3
speed = 5920
[pulse]
shape = "gaussian"
width = 0.4e-6
carrier = 5e6
[sampler]
rate = 50e6
[timing]
window = [8e-6, 28e-6]
"""
SONAR = """period = 0.1
speed = 343
[pulse]
shape = "chirp"
width = 10e-3
bandwidth = 8e3
carrier = 10e3
[sampler]
rate = 48e3
[timing]
window = [3e-3, 30e-3]
"""
LOW_RATE = """period = 1e-3
[pulse]
shape = "rectangular"
width = 250e-9
[sampler]
rate = 1e6
[filter]
kind = "butterworth"
order = 8
cutoff = 300e3
[timing]
window = [100e-6, 160e-6]
"""


def probe(t):
    return np.exp(-4 * np.log(2) * (t / 0.4e-6) ** 2) * np.cos(2 * np.pi * 5e6 * t)


def chirp(t):
    phase = 2 * np.pi * (10e3 * t + 8e3 / 10e-3 / 2 * (t - 5e-3) ** 2)
    return np.cos(phase) * ((t >= 0) & (t < 10e-3))


def filtered_box(t):
    """250 ns of 1, through the Butterworth filter: the difference of two step responses."""
    _, poles, gain = signal.butter(8, 1, analog=True, output="zpk")
    residues = [gain / np.prod(pole - np.delete(poles, at)) for at, pole in enumerate(poles)]

    def step(t):
        turns = 2 * np.pi * 300e3 * np.maximum(t, 0)[..., None]
        return (np.expm1(poles * turns) @ (residues / poles)).real

    return step(t) - step(t - 250e-9)


def shot(pulse, rate, samples, echoes, start=0.0):
    times = start + np.arange(samples) / rate
    return sum(gain * pulse(times - delay) for delay, gain in echoes.items())


def noisy(clean, count, deviation, seed=0):
    """(count, samples)"""
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((count, len(clean)))
    if np.iscomplexobj(clean):
        noise = noise + 1j * rng.standard_normal(noise.shape)
    return clean + deviation * noise


def written(folder, text, **changes):
    """A setup file, with the values of some keys changed, or removed by None."""
    lines = []
    for line in text.splitlines():
        key = line.split(" = ")[0]
        if key not in changes:
            lines.append(line)
        elif changes[key] is not None:
            lines.append(f"{key} = {changes[key]}")
    (folder / "setup.toml").write_text("\n".join(lines) + "\n")
    return folder / "setup.toml"
