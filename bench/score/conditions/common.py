"""What may happen to any instrument."""

import numpy as np
from scipy import signal

from score.conditions.listing import CHIRPED, COMPLEX, benign, harsh, times_of
from score.gauge import GAUGE
from score.instruments import RADIO, SLOW_ADC, SONAR
from score.scene import Echo, Scene

_ALL = (SLOW_ADC, RADIO, GAUGE, SONAR)


@benign("as it should be", *_ALL)
def usual(scene: Scene) -> None:
    scene.is_exact = "window" not in scene.setup or scene.is_complex


@benign("jitter far below a cell", *_ALL)
def light_jitter(scene: Scene) -> None:
    size = scene.rng.uniform(0.01, 0.05) * scene.cell
    scene.shift(size * scene.rng.standard_normal(scene.periods))


@benign("hum and drift", *_ALL)
def hum(scene: Scene) -> None:
    cycles, phase = scene.rng.uniform(0.5, 20), scene.rng.random()

    def add(samples: np.ndarray) -> np.ndarray:
        share = np.linspace(0, 1, len(samples))
        return samples + 0.3 * np.sin(2 * np.pi * (cycles * share + phase)) + 0.3 * share

    scene.faults.append(add)


@benign("coloured noise", *_ALL)
def coloured(scene: Scene) -> None:
    pole, size = scene.rng.uniform(0.5, 0.95), 2 * scene.noise
    scene.faults.append(
        lambda x: (
            x + size * signal.lfilter([(1 - pole**2) ** 0.5], [1, -pole], scene.gaussian(len(x)))
        )
    )


@benign("a few spikes", *_ALL)
def spikes(scene: Scene) -> None:
    def add(samples: np.ndarray) -> np.ndarray:
        samples[scene.rng.integers(len(samples), size=4)] += scene.rng.uniform(-3, 3, 4)
        return samples

    scene.faults.append(add)


@benign("a weak signal", *_ALL)
def weak(scene: Scene) -> None:
    """The weakest of a few echoes ends about 20 dB over the noise, once all is summed."""
    size = min(sorted((abs(echo.gain) for echo in scene.echoes), reverse=True)[:3])
    scene.noise = size * float(np.linalg.norm(scene.clean([Echo(scene.period / 2, 1)]))) / 10


@harsh("heavy jitter", *_ALL)
def heavy_jitter(scene: Scene) -> None:
    size = scene.rng.uniform(0.3, 2) * scene.cell
    scene.shift(size * scene.rng.standard_normal(scene.periods))


@harsh("no signal", *_ALL)
def silence(scene: Scene) -> None:
    scene.echoes, scene.truth = [], []


@harsh("lost, repeated or inserted samples", *_ALL, effort=2)
def slip(scene: Scene) -> None:
    def spoil(samples: np.ndarray) -> np.ndarray:
        for _ in range(scene.rng.choice([1, 1, 2])):
            at, count = int(len(samples) * scene.rng.uniform(0.1, 0.9)), scene.rng.integers(1, 12)
            kept = samples[at - count : at]
            middle = (kept[:0], np.tile(kept, 2), np.append(kept, 0 * kept))[scene.rng.integers(3)]
            samples = np.concatenate([samples[: at - count], middle, samples[at:]])
        return samples

    scene.faults.append(spoil)


@harsh("two trigger times", *_ALL, effort=2)
def two_triggers(scene: Scene) -> None:
    is_late = scene.rng.permutation(scene.progress < scene.rng.uniform(-0.3, 0.1))
    scene.shift(is_late * scene.rng.uniform(0.5, 4) * scene.cell)


@harsh("a mixer offset", COMPLEX, RADIO)
def mixer_offset(scene: Scene) -> None:
    hertz = 10 ** scene.rng.uniform(-3, -0.3) / scene.period * scene.rng.choice([-1, 1])
    scene.faults.append(lambda x: x * np.exp(2j * np.pi * hertz * times_of(scene, x)))


@harsh("I and Q swapped", CHIRPED, RADIO)
def swapped(scene: Scene) -> None:
    scene.faults.append(lambda x: 1j * x.conj())


@harsh("a rate 20 % off", *_ALL)
def wrong_rate(scene: Scene) -> None:
    """A window's ADC is triggered, so each period still has the setup's number of samples."""
    scene.clock, scene.is_triggered = scene.rng.choice([0.8, 1.2]), "window" in scene.setup
