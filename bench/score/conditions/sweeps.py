"""What may happen to a cable's sweep, and to a radio's channel estimates."""

import numpy as np

from score import cables
from score.conditions.listing import benign, harsh
from score.sweeps import CABLE, PACKETS, SweepScene, lay

benign("as it should be", CABLE, PACKETS)(lambda scene: None)
benign("no loss", CABLE)(lambda scene: scene.loss.clear())
benign("three times the loss", CABLE)(lambda scene: scene.loss.update(skin=4.8e-6, tangent=12e-4))


@benign("101 points to 60 MHz", CABLE)
def few_points(scene: SweepScene) -> None:
    scene.frequencies = np.linspace(50e3, 60e6, 101)


@benign("two segments", CABLE)
def segments(scene: SweepScene) -> None:
    scene.frequencies = np.r_[0.5:50:0.5, 50:300:2.3] * 1e6


@benign("logarithmic steps", CABLE, effort=0.5)
def logarithmic(scene: SweepScene) -> None:
    scene.frequencies = np.geomspace(1e6, 300e6, 301)


@benign("a tenth of the values are NaN", CABLE, PACKETS)
def missing(scene: SweepScene) -> None:
    scene.spoil = lambda values: np.where(scene.rng.random(len(values)) < 0.1, np.nan, values)


@benign("a length of 75 ohms", CABLE)
def other_cable(scene: SweepScene) -> None:
    first, _, last = scene.parts
    lay(scene, [first, (scene.rng.uniform(0.35, 2), 75.0), last])


@benign("a pinch of 3 pF", CABLE)
def pinch(scene: SweepScene) -> None:
    scene.parts[1] = lambda turn: 1 / (3e-12j * turn)
    scene.slack = 0.15  # it holds the wave back by 0.1 cells


@harsh("from 200 to 300 MHz only", CABLE)
def band_pass(scene: SweepScene) -> None:
    scene.frequencies, scene.slack = np.linspace(200e6, 300e6, 201), 0.15


@harsh("noise that is ten times higher in the upper half", CABLE)
def harmonic_mixing(scene: SweepScene) -> None:
    is_upper = scene.frequencies > 150e6
    scene.spoil = lambda values: (
        values + is_upper * cables.noisy(0 * values, scene.snr - 20, scene.rng)
    )


@harsh("a second cable with three times the loss", CABLE)
def two_losses(scene: SweepScene) -> None:
    near, far = scene.truth
    lengths = np.array([near, near + 3 * (far - near)]) * cables.SPEED

    def values(scene: SweepScene) -> np.ndarray:
        losses = np.exp(-np.outer((1 + 1j) * np.sqrt(scene.frequencies), lengths) * 1.6e-6)
        return (losses * cables.channel(scene.frequencies, scene.truth, np.eye(2))) @ [-0.2, 0.9]

    scene.values = values


@benign("50 packets, each with its own phase", PACKETS)
def own_phases(scene: SweepScene) -> None:
    scene.gains = np.outer(scene.gains, np.exp(2j * np.pi * scene.rng.random(50)))
    scene.snr -= 15


@benign("50 packets that fade", PACKETS)
def fading(scene: SweepScene) -> None:
    scene.gains = np.abs(scene.gains)[:, None] * cables.noisy(np.zeros((3, 50)), 0, scene.rng)


@harsh("50 packets with their own timing", PACKETS)
def own_timing(scene: SweepScene) -> None:
    own_phases(scene)
    lags = scene.rng.uniform(-2, 2, 50) / np.ptp(scene.frequencies)
    scene.spoil = lambda values: values * cables.channel(scene.frequencies, lags, np.eye(50))


@benign("the same, with --relative", PACKETS)
def relative(scene: SweepScene) -> None:
    own_timing(scene)
    scene.is_relative = True


@benign("two paths 0.7 cells apart", PACKETS)
def close_paths(scene: SweepScene) -> None:
    scene.truth[1], scene.snr = scene.truth[0] + 0.7 / np.ptp(scene.frequencies), 40


@harsh("a filter that takes 3 dB off the edges", PACKETS)
def roll_off(scene: SweepScene) -> None:
    across = (scene.frequencies - scene.frequencies.mean()) / np.ptp(scene.frequencies) * 2
    scene.spoil = lambda values: values * (1 - 0.3 * across**4)
