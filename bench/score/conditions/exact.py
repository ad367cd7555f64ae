"""Accuracy, where a bound says what can be reached."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import signal

from score.conditions.listing import at_snr, benign
from score.instruments import SLOW_ADC, place
from score.scene import Scene

_EXACT = replace(SLOW_ADC, name="slow ADC, exact echoes")


def _fading(scene: Scene) -> np.ndarray:
    slow = signal.lfilter(*signal.butter(4, 0.1), scene.gaussian(scene.periods + 100))[100:]
    return slow / 0.1**0.5


def _exact(scene: Scene, decibels: float, periods: int) -> None:
    scene.periods, scene.is_exact = periods, True
    at_snr(scene, decibels)


benign("10 dB, 200 periods", _EXACT, effort=3)(partial(_exact, decibels=10, periods=200))
benign("-20 dB, 2000 periods", _EXACT, effort=2)(partial(_exact, decibels=-20, periods=2000))
benign("-30 dB, 20,000 periods", _EXACT)(partial(_exact, decibels=-30, periods=20_000))


@benign("30 dB, under a tone 10 dB stronger", _EXACT, effort=2)
def tone(scene: Scene) -> None:
    _exact(scene, 30, 1000)
    cycles, size = scene.rng.integers(8) + scene.rng.uniform(0.1, 0.9), 141 * scene.noise
    scene.faults.append(lambda x: x + size * np.cos(2 * np.pi * cycles * np.arange(len(x)) / 24))


def _exact_pair(scene: Scene, cells: float, decibels: float, paths: int | None = None) -> None:
    first = scene.truth[0]
    place(scene, [first, (first + cells * scene.cell) % scene.period], [1, 10 ** (decibels / 20)])
    scene.paths = paths
    _exact(scene, 35, 300)


for _cells, _level in ((4, -28), (5, -45), (0.7, 0), (0.7, -6)):
    benign(f"a second path at {_cells} cells, {_level} dB", _EXACT)(
        partial(_exact_pair, cells=_cells, decibels=_level)
    )
benign("two given paths at 0.5 cells", _EXACT, effort=2)(
    partial(_exact_pair, cells=0.5, decibels=-3, paths=2)
)


@benign("fading gains", _EXACT, effort=2)
def fading(scene: Scene) -> None:
    for echo in scene.echoes:
        echo.gain = echo.gain * _fading(scene)


@benign("unknown symbols", _EXACT)
def symbols(scene: Scene) -> None:
    scene.scale(scene.rng.choice([-1, 1], scene.periods))
