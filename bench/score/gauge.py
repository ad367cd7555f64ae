"""A gauge's usual scene, and the verdict on its thickness."""

from pathlib import Path
from typing import Any

import numpy as np

from score import plain
from score.instruments import Instrument, rows_of
from score.scene import Echo, Scene
from score.verdicts import DEVIATIONS, Verdict

STEEL = 5920.0
PROBE, PROBE_WIDTH = 5e6, 0.4e-6
WALLS = (4e-3, 30e-3)
WALL_SLACK, PLAIN_WALL_SLACK = 0.05e-3, 0.15e-3

_GAUGE = f"""period = 80e-6
speed = {STEEL}
[pulse]
shape = "gaussian"
width = {PROBE_WIDTH}
carrier = {PROBE}
[sampler]
rate = 50e6
[timing]
window = [3e-6, 45e-6]
[thickness]
range = [{0.8 * WALLS[0]}, {1.2 * WALLS[1]}]
"""


def probe(times: np.ndarray, carrier: float = PROBE) -> np.ndarray:
    return np.exp(-4 * np.log(2) * (times / PROBE_WIDTH) ** 2) * np.cos(2 * np.pi * carrier * times)


def gauge(rng: np.random.Generator) -> Scene:
    """A contact probe on a steel wall."""
    scene = Scene(rng, 80e-6, 50e6, 4, probe, (-2e-6, 4e-6), 0.29e-6, _GAUGE, noise=0.01)
    scene.truth, scene.slack = [rng.uniform(*WALLS)], WALL_SLACK
    scene.echoes = train(scene.truth[0], ratio=rng.uniform(0.6, 0.85))
    return scene


def train(thickness: float, ratio: float, gain: Any = 1.0, start: float = 0.2e-6) -> list[Echo]:
    delays = start + 2 * thickness / STEEL * np.arange(1, 40)
    return [Echo(delay, gain * ratio**n) for n, delay in enumerate(delays[delays < 50e-6])]


def _judge_wall(scene: Scene, folder: Path) -> Verdict:
    """With no true thickness, only a reading of none is right. With two, either is."""
    samples, truth = scene.recorded(), np.array(scene.truth)
    result = scene.result(samples, folder)
    is_warned = result is None or bool(result.warnings)
    has_reading = result is not None and result.thickness is not None
    if not len(truth):
        return Verdict(not has_reading, is_warned, plain_is_right=False)
    metres = STEEL / 2 / scene.rate
    gates = rows_of(scene, samples)[:, round(3e-6 * scene.rate) : round(45e-6 * scene.rate)]
    band = slice(0.5 * PROBE / scene.rate, 1.5 * PROBE / scene.rate)
    theirs = metres * plain.echo_spacing(
        gates, 0.8 * WALLS[0] / metres, 1.2 * WALLS[1] / metres, band
    )
    miss = np.abs(theirs - truth).min()
    if not has_reading:
        return Verdict(False, is_warned, miss < PLAIN_WALL_SLACK, plain_error=1e3 * miss)
    error = np.abs(result.thickness - truth).min()
    is_right = error <= max(DEVIATIONS * result.thickness_std, scene.slack)
    scores = (error / result.thickness_std,)
    return Verdict(is_right, is_warned, miss < PLAIN_WALL_SLACK, 1e3 * error, 1e3 * miss, scores)


GAUGE = Instrument("gauge", "mm", gauge, _judge_wall)
