"""What may happen to a radio."""

from functools import partial

from score.conditions.listing import benign, harsh, tail
from score.instruments import RADIO
from score.radios import RADAR_DELAYS, RADAR_SHIFTS, UWB, shifted
from score.scene import Scene


@harsh("a path with a Doppler shift", RADIO)
def unasked_shift(scene: Scene) -> None:
    hertz = 10 ** scene.rng.uniform(1, 3) * scene.rng.choice([-1, 1])
    scene.echoes[1] = shifted(scene, scene.echoes[1].delay, hertz, scene.echoes[1].gain)


def _in_a_sample(scene: Scene, decibels: float) -> None:
    scene.noise = 10 ** (-decibels / 20)


for _level in (0, -20):
    benign(f"{_level} dB a sample", RADAR_DELAYS, RADAR_SHIFTS)(
        partial(_in_a_sample, decibels=_level)
    )


@benign("two paths at one delay, -15 dB", RADAR_DELAYS, RADAR_SHIFTS)
def one_delay(scene: Scene) -> None:
    """Their shifts lie from one and a half to ten cycles a block apart."""
    apart = scene.rng.uniform(1.5, 10) * scene.rng.choice([-1, 1]) / (scene.periods * scene.period)
    scene.truth[1] = (scene.truth[0][0], apart, scene.truth[1][2])
    _in_a_sample(scene, -15)


def _dense(scene: Scene, least: float, most: float) -> None:
    """The tail has from `least` to `most` dB over the direct path."""
    length, energy = scene.rng.uniform(4e-9, 20e-9), 10 ** (scene.rng.uniform(least, most) / 10)
    tail(scene, scene.truth[0], length, energy, scene.rng.choice([15, 60, 200]))
    scene.echoes = [echo for echo in scene.echoes if echo.delay < 0.9 * scene.period]
    scene.noise *= max(energy**0.5 / 2, 1)


benign("a direct path over a dense tail", UWB, effort=2)(partial(_dense, least=-10, most=3))
harsh("a direct path under a dense tail", UWB, effort=2)(partial(_dense, least=3, most=15))
