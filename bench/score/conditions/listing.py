"""How a condition is listed, and the changes that several instruments share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from score.instruments import SLOW_ADC, Instrument, slow_adc
from score.scene import Echo, Scene

Change = Callable[[Scene], None]


@dataclass(frozen=True)
class Condition:
    """`effort` multiplies the number of trials."""

    instrument: Instrument
    name: str
    is_benign: bool
    change: Change
    effort: float = 1.0


CONDITIONS: list[Condition] = []
COMPLEX = replace(SLOW_ADC, scene=partial(slow_adc, samples="complex"))
CHIRPED = replace(SLOW_ADC, scene=partial(slow_adc, samples="complex", is_chirp=True))


def _listed(is_benign: bool, name: str, *where: Instrument, effort: float = 1.0) -> Callable:
    def add(change: Change) -> Change:
        CONDITIONS.extend(Condition(each, name, is_benign, change, effort) for each in where)
        return change

    return add


benign, harsh = partial(_listed, True), partial(_listed, False)


def at_snr(scene: Scene, decibels: float) -> None:
    scene.noise = float(np.sqrt(np.mean(np.abs(scene.clean()) ** 2))) * 10 ** (-decibels / 20)


def times_of(scene: Scene, samples: np.ndarray) -> np.ndarray:
    return np.arange(len(samples)) / scene.rate


def roughen(scene: Scene, echoes: list[Echo], decibels: float) -> None:
    """Six facets within a cell and a half of each echo."""
    for echo in list(echoes):
        sizes = scene.gaussian(6) * 10 ** (decibels / 20) / 6**0.5
        places = scene.rng.uniform(-1.5, 1.5, 6) * scene.cell
        scene.echoes += [
            Echo(echo.delay + at, echo.gain * s) for at, s in zip(places, sizes, strict=True)
        ]
    scene.slack *= 2  # facets move the echo's peak, and no one delay is the truth


def tail(scene: Scene, start: float, length: float, energy: float, count: int) -> None:
    delays = scene.rng.exponential(length, count)
    gains = scene.gaussian(count) * (energy / count) ** 0.5
    scene.echoes += map(Echo, start + delays, gains)
