"""What may happen to a slow ADC."""

import numpy as np

from score.conditions.listing import benign, harsh, roughen, tail
from score.instruments import RADIO, SLOW_ADC, place
from score.scene import Echo, Scene, through


def _pair(scene: Scene, least: float, most: float, size: float) -> None:
    """The second echo moves to so many cells behind the first."""
    first, _, third = scene.truth
    second = (first + scene.rng.uniform(least, most) * scene.cell) % scene.period
    place(scene, [first, second, third], [1, size, scene.rng.uniform(0.3, 1)])


@benign("a gain that wanders", SLOW_ADC)
def wander(scene: Scene) -> None:
    cycles, phase = scene.rng.uniform(0.3, 5), scene.rng.random()
    scene.scale(1 + 0.3 * np.sin(2 * np.pi * (cycles * scene.progress + phase)))


@benign("rough echoes, well apart", SLOW_ADC, effort=2)
def rough(scene: Scene) -> None:
    roughen(scene, scene.echoes, scene.rng.uniform(-30, -20))


@benign("echoes with a rippled spectrum, well apart", SLOW_ADC)
def rippled(scene: Scene) -> None:
    """Connectors and housings add many faint copies of each echo."""
    for echo in list(scene.echoes):
        energy = abs(echo.gain) ** 2 * 10 ** scene.rng.uniform(-3, -2.2)
        tail(scene, echo.delay, 3 * scene.cell, energy, 20)
    scene.slack *= 2


@benign("lossy echoes, well apart", SLOW_ADC)
def lossy(scene: Scene) -> None:
    for echo in scene.echoes:
        loss = scene.rng.uniform(0, 0.4)

        def medium(hertz: np.ndarray, loss: float = loss) -> np.ndarray:
            height = hertz / 2.88e6
            return np.exp(-loss * (np.abs(height) + 0.5j * (height**3 - 0.6 * height)))

        echo.pulse = through(scene, medium)


@benign("slowly moving echoes, well apart", SLOW_ADC)
def moving(scene: Scene) -> None:
    for echo in scene.echoes:
        echo.delay = echo.delay + scene.rng.uniform(-0.3, 0.3) * scene.cell * scene.progress


@harsh("two rough paths within a cell", SLOW_ADC, effort=2)
def rough_pair(scene: Scene) -> None:
    _pair(scene, 0.3, 1, scene.rng.uniform(0.5, 1))
    roughen(scene, scene.echoes, scene.rng.uniform(-30, -20))


@harsh("two paths within a cell, under a gain ramp", SLOW_ADC, effort=2)
def pair_under_a_ramp(scene: Scene) -> None:
    """The gain rises through each period, as a time-varying gain does."""
    _pair(scene, 0.3, 1, scene.rng.uniform(0.5, 1))
    rise = scene.rng.uniform(0.2, 1)
    scene.faults.append(lambda x: x * (1 + rise * (np.arange(len(x)) % scene.width) / scene.width))


@harsh("two given paths far within a cell", SLOW_ADC)
def blurred_pair(scene: Scene) -> None:
    _pair(scene, 0.02, 0.3, scene.rng.uniform(0.5, 1))
    scene.paths = 3


@harsh("dense multipath all over the period", SLOW_ADC)
def dense(scene: Scene) -> None:
    place(scene, scene.period * scene.rng.random(30), scene.rng.rayleigh(0.3, 30))


@harsh("a fourth echo beside one of three asked for", SLOW_ADC, effort=2)
def fourth(scene: Scene) -> None:
    """Three paths cannot show four, so the reading is right if it has the three others."""
    beside, scene.paths = scene.echoes[0], 3
    gap = scene.rng.uniform(0.3, 1.5) * scene.rng.choice([-1, 1]) * scene.cell
    scene.echoes.append(Echo(beside.delay + gap, scene.rng.uniform(0.1, 0.3) * scene.phase()))


@harsh("ring-down", SLOW_ADC, effort=2)
def ring_down(scene: Scene) -> None:
    """The transducer rings on after the transmit pulse, at a frequency within the bands."""
    hertz, decay = scene.rng.uniform(0.5e6, 2.5e6), scene.rng.uniform(1, 3) * scene.cell

    def ringing(times: np.ndarray) -> np.ndarray:
        return (times > 0) * np.exp(-np.abs(times) / decay) * np.sin(2 * np.pi * hertz * times)

    scene.echoes.append(Echo(0.0, scene.rng.uniform(0.1, 1), ringing))


@harsh("a dense tail", SLOW_ADC, RADIO, effort=2)
def dense_tail(scene: Scene) -> None:
    length, energy = scene.rng.uniform(1, 4) * scene.cell, 10 ** scene.rng.uniform(-1.5, 0)
    tail(scene, scene.truth[0], length, energy, 40)
