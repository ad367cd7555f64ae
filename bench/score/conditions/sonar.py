"""What may happen to a sonar."""

from functools import partial

import numpy as np

from score.conditions.listing import benign, harsh, roughen, tail
from score.instruments import AIR, SONAR
from score.scene import Scene, through


def _room(scene: Scene, energy: float) -> None:
    tail(scene, scene.echoes[0].delay + 2e-3, 15e-3, energy, 150)


benign("light reverberation", SONAR)(partial(_room, energy=0.005))
benign("jitter of 50 µs", SONAR)(lambda s: s.shift(50e-6 * s.rng.standard_normal(s.periods)))
benign("automatic gain", SONAR)(lambda s: s.scale(s.rng.uniform(0.5, 1, s.periods)))
harsh("heavy reverberation", SONAR)(partial(_room, energy=0.5))
harsh("a rough wall", SONAR)(lambda scene: roughen(scene, scene.echoes[1:], -6))


@benign("a loudspeaker that rings", SONAR)
def loudspeaker(scene: Scene) -> None:
    peak, quality = scene.rng.uniform(5e3, 10e3), scene.rng.uniform(2, 5)
    scene.pulse = through(scene, lambda f: 1 / (1 - (f / peak) ** 2 + 1j * f / peak / quality))


@benign("air loss", SONAR)
def air_loss(scene: Scene) -> None:
    """About 0.15 dB a metre at 10 kHz, and growing with the square of the frequency."""
    for echo, delay in zip(scene.echoes[1:], scene.truth, strict=True):
        echo.pulse = through(scene, lambda f, m=AIR * delay: np.exp(-0.017 * m * (f / 1e4) ** 2))


@harsh("a wall at 0.5 m/s", SONAR)
def moving_wall(scene: Scene) -> None:
    wall, rate = scene.echoes[1], 2 * 0.5 / AIR * scene.rng.choice([-1, 1])
    wall.delay = wall.delay + rate * scene.period * (scene.periods - 1) * scene.progress
    wall.pulse = lambda times: scene.pulse(times * (1 - rate))


@benign("a wall at 0.5 m/s, with [motion]", SONAR)
def followed_wall(scene: Scene) -> None:
    moving_wall(scene)
    scene.setup += "[motion]\n"
