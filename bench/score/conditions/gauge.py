"""What may happen to a thickness gauge."""

from functools import partial
from itertools import product
from math import comb

import numpy as np

from score.conditions.listing import benign, harsh, roughen, tail, times_of
from score.gauge import GAUGE, PROBE, STEEL, WALLS, probe, train
from score.scene import Echo, Scene, through


def _behind_a_line(scene: Scene, wall: bool = True) -> None:
    line = scene.rng.uniform(7e-6, 12e-6)
    scene.truth = [scene.rng.uniform(WALLS[0], 20e-3)] if wall else []
    scene.echoes = [Echo(line * (n + 1), -2 * 0.25**n) for n in range(4)]
    scene.echoes += train(scene.truth[0], 0.75, 0.5, line) if wall else []


def _under_water(scene: Scene, ratio: tuple[float, float], overdrive: float) -> None:
    """The water path repeats, and each repeat has a train of its own."""
    rng = scene.rng
    path, repeat, fading = rng.uniform(12e-6, 30e-6), rng.uniform(0.1, 0.5), rng.uniform(*ratio)
    scene.truth, scene.noise, scene.echoes = [rng.uniform(WALLS[0], 20e-3)], 0.002, []
    for n in range(3):
        start = 0.2e-6 + (n + 1) * path
        scene.echoes += [Echo(start, repeat**n)]
        scene.echoes += train(scene.truth[0], fading, -0.12 * (n + 1) * repeat**n, start)
    _clip(scene, 1 / rng.uniform(1, overdrive))


def _any_wall(scene: Scene) -> None:
    scene.setup = scene.setup[: scene.setup.index("range")]


def _ring(scene: Scene, decay: float) -> None:
    def ringing(times: np.ndarray) -> np.ndarray:
        return (times > 0) * np.exp(-np.abs(times) / decay) * np.sin(2 * np.pi * PROBE * times)

    scene.support = (scene.support[0], 8 * decay)
    scene.echoes.append(Echo(0.0, 5.0, ringing))


def _clip(scene: Scene, level: float) -> None:
    scene.faults.append(lambda x: np.clip(x, -level, level))


benign("a delay line", GAUGE)(_behind_a_line)
benign("under water", GAUGE)(partial(_under_water, ratio=(0.5, 0.8), overdrive=8))
benign("one back wall under water", GAUGE)(partial(_under_water, ratio=(0, 0.03), overdrive=6))
benign("no range", GAUGE)(_any_wall)
benign("a clipped first echo", GAUGE)(lambda scene: _clip(scene, 0.7))
benign("grain", GAUGE)(lambda scene: tail(scene, 1e-6, 20e-6, 0.3, 300))
benign("a short ring-down", GAUGE)(lambda scene: _ring(scene, 0.5e-6))
benign("jitter of 40 ns", GAUGE)(lambda s: s.shift(40e-9 * s.rng.standard_normal(s.periods)))


@benign("mode-converted echoes", GAUGE)
def converted(scene: Scene) -> None:
    late, size = 0.415 * 2 * scene.truth[0] / STEEL, scene.rng.uniform(-0.3, 0.3)
    scene.echoes += [Echo(echo.delay + late, size * echo.gain) for echo in scene.echoes]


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


@harsh("a flaw that shades the wall", GAUGE)
def shading_flaw(scene: Scene) -> None:
    """Sound goes to and fro between the surface, the flaw and the wall in any order."""
    part = scene.rng.choice([1 / 2, 1 / 3, scene.rng.uniform(0.25, 0.75)])
    size, trip = scene.rng.uniform(0.15, 0.55), 2 * scene.truth[0] / STEEL
    scene.echoes = [
        Echo(
            delay,
            comb(flaws + walls, flaws) * 0.8 ** (flaws + walls) * size**flaws * (1 - size) ** walls,
        )
        for flaws, walls in product(range(24), range(24))
        if 0.3e-6 < (delay := 0.2e-6 + trip * (flaws * part + walls)) < 50e-6
    ]


@harsh("a step under the beam", GAUGE)
def step(scene: Scene) -> None:
    share, other = scene.rng.uniform(0.2, 0.8), scene.rng.uniform(*WALLS)
    scene.scale(1 - share)
    scene.echoes += train(other, 0.7, share)
    scene.truth.append(other)


@harsh("a wall of 1 to 3 mm", GAUGE)
def thin_wall(scene: Scene) -> None:
    _behind_a_line(scene, wall=False)
    _any_wall(scene)
    scene.truth = [scene.rng.uniform(1e-3, 3e-3)]
    scene.echoes += train(scene.truth[0], scene.rng.uniform(0.6, 0.9), 0.5, scene.echoes[0].delay)


@harsh("one echo that rings, and no range", GAUGE)
def ringing_echo(scene: Scene) -> None:
    decay, carrier = scene.rng.uniform(0.1e-6, 1e-6), PROBE * scene.rng.uniform(0.85, 1.15)

    def ringing(times: np.ndarray) -> np.ndarray:
        age = np.maximum(times, 0)
        return (
            (1 - np.exp(-age / 0.1e-6)) * np.exp(-age / decay) * np.sin(2 * np.pi * carrier * age)
        )

    _any_wall(scene)
    scene.support = (scene.support[0], 8 * decay)
    scene.echoes, scene.truth = [Echo(scene.rng.uniform(0, 30e-6), 1.0, ringing)], []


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
