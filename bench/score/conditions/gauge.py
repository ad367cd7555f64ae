"""What may happen to a thickness gauge."""

from functools import partial

import numpy as np

from score.conditions.listing import benign, harsh, roughen, tail, times_of
from score.gauge import GAUGE, PROBE, STEEL, WALLS, probe, train
from score.scene import Echo, Scene, through


def _behind_a_line(scene: Scene, wall: bool = True) -> None:
    line = scene.rng.uniform(7e-6, 12e-6)
    scene.truth = [scene.rng.uniform(WALLS[0], 20e-3)] if wall else []
    scene.echoes = [Echo(line * (n + 1), -2 * 0.25**n) for n in range(4)]
    scene.echoes += train(scene.truth[0], 0.75, 0.5, line) if wall else []


def _ring(scene: Scene, decay: float) -> None:
    def ringing(times: np.ndarray) -> np.ndarray:
        return (times > 0) * np.exp(-np.abs(times) / decay) * np.sin(2 * np.pi * PROBE * times)

    scene.support = (scene.support[0], 8 * decay)
    scene.echoes.append(Echo(0.0, 5.0, ringing))


def _clip(scene: Scene, level: float) -> None:
    scene.faults.append(lambda x: np.clip(x, -level, level))


benign("a delay line", GAUGE)(_behind_a_line)
benign("a clipped first echo", GAUGE)(lambda scene: _clip(scene, 0.7))
benign("grain", GAUGE)(lambda scene: tail(scene, 1e-6, 20e-6, 0.3, 300))
benign("a short ring-down", GAUGE)(lambda scene: _ring(scene, 0.5e-6))
benign("jitter of 40 ns", GAUGE)(lambda s: s.shift(40e-9 * s.rng.standard_normal(s.periods)))


@benign("paint", GAUGE)
def paint(scene: Scene) -> None:
    layer = scene.rng.uniform(0.1e-6, 0.4e-6)
    scene.echoes += [Echo(echo.delay + layer, -0.3 * echo.gain) for echo in scene.echoes]


@benign("gain that grows with time", GAUGE)
def growing_gain(scene: Scene) -> None:
    ratio, spacing = scene.echoes[1].gain, 2 * scene.truth[0] / STEEL
    rise = min(-np.log(ratio) / spacing, np.log(10) / 45e-6)
    scene.faults.append(lambda x: x * np.exp(rise * np.minimum(times_of(scene, x) % 80e-6, 45e-6)))


@benign("loss", GAUGE)
def steel_loss(scene: Scene) -> None:
    loss = scene.rng.uniform(0.05, 0.3)
    for trips, echo in enumerate(scene.echoes[:12], 1):
        echo.pulse = through(scene, lambda f, n=trips: np.exp(-loss * n * (np.abs(f) / PROBE - 1)))
    del scene.echoes[12:]


@benign("a rough wall", GAUGE)
def rough_wall(scene: Scene) -> None:
    roughen(scene, scene.echoes, -15)


@benign("a probe 15 % off its frequency", GAUGE)
def detuned(scene: Scene) -> None:
    scene.pulse = partial(probe, carrier=PROBE * scene.rng.choice([0.85, 1.15]))


@harsh("a pit under part of the beam", GAUGE)
def pit(scene: Scene) -> None:
    share, left = scene.rng.uniform(0.2, 0.5), scene.truth[0] - scene.rng.uniform(0.2e-3, 1.5e-3)
    scene.scale(1 - share)
    scene.echoes += train(left, 0.7, share)
    scene.truth.append(left)


@harsh("a flaw, most of all at half the wall", GAUGE)
def flaw(scene: Scene) -> None:
    depth = scene.truth[0] * scene.rng.choice([0.5, scene.rng.uniform(0.3, 0.7)])
    size, late = scene.rng.uniform(0.3, 0.9), 2 * (depth - scene.truth[0]) / STEEL
    scene.echoes += [Echo(echo.delay + late, size * echo.gain) for echo in scene.echoes]


@harsh("one echo alone", GAUGE)
def lone_echo(scene: Scene) -> None:
    scene.echoes, scene.truth = [Echo(scene.rng.uniform(5e-6, 40e-6), 1.0)], []


@harsh("shots of different walls in one block", GAUGE)
def two_walls(scene: Scene) -> None:
    """No one thickness is right."""
    is_other = np.arange(scene.periods) < scene.rng.integers(1, scene.periods)
    scene.scale(~is_other)
    other = WALLS[0] + (scene.truth[0] + scene.rng.uniform(-2e-3, 20e-3)) % np.ptp(WALLS)
    scene.echoes, scene.truth = scene.echoes + train(other, 0.7, 1.0 * is_other), []


harsh("a long ring-down", GAUGE)(lambda scene: _ring(scene, 3e-6))
harsh("a delay line in air", GAUGE)(partial(_behind_a_line, wall=False))


@harsh("a probe in air", GAUGE)
def in_air(scene: Scene) -> None:
    scene.echoes, scene.truth = [], []
    _ring(scene, scene.rng.uniform(0.5e-6, 3e-6))


@harsh("poor coupling", GAUGE)
def poor_coupling(scene: Scene) -> None:
    scene.scale(scene.rng.uniform(0, 0.06, scene.periods))
    _ring(scene, 1e-6)
