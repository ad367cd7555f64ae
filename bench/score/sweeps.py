"""A cable on a network analyser, and a radio's channel estimates."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import tauscope
from score import cables, plain
from score.instruments import PLAIN_SLACK, SLACK, Instrument
from score.verdicts import DEVIATIONS, Verdict, matched, paths_are_right

_NEVER = 1.0  # seconds: these delays do not wrap


@dataclass
class SweepScene:
    """`values` gives the clean ones at any frequencies. Paths may also lie at the `repeats`."""

    rng: np.random.Generator
    frequencies: np.ndarray
    values: Callable[["SweepScene"], np.ndarray]
    truth: np.ndarray
    snr: float
    is_reflection: bool = False
    is_relative: bool = False
    repeats: np.ndarray = field(default_factory=lambda: np.zeros(0))
    slack: float = SLACK
    parts: list[cables.Part] = field(default_factory=list)
    loss: dict[str, float] = field(default_factory=dict)
    gains: np.ndarray = field(default_factory=lambda: np.zeros(0))
    spoil: Callable[[np.ndarray], np.ndarray] = np.asarray


def cable(rng: np.random.Generator) -> SweepScene:
    """20 to 35 m of RG-58 with a resistive fault and an open or shorted end, up to 300 MHz."""
    fault, length = rng.uniform(3, 15), rng.uniform(20, 35)
    end, ohms = rng.choice([0.0, cables.OPEN]), rng.uniform(60, 150)
    scene = SweepScene(
        rng,
        np.linspace(rng.choice([50e3, 300e6 / 401]), 300e6, 401),
        lambda s: cables.reflection(s.frequencies, s.parts, end, **s.loss),
        np.zeros(0),
        rng.uniform(45, 70),
        is_reflection=True,
        loss=dict(cables.RG58),
    )
    lay(scene, [(fault, 50.0), lambda turn: ohms, (length - fault, 50.0)])
    return scene


def lay(scene: SweepScene, parts: list[cables.Part]) -> None:
    """Each joint reflects, and an echo may go back and forth between any two."""
    joints = 2 * np.cumsum([part[0] for part in parts if not callable(part)]) / cables.SPEED
    trips = np.unique(np.subtract.outer(joints, joints).clip(0))
    repeats = np.add.outer(joints, np.add.outer(trips, trips)).ravel()
    scene.parts, scene.truth, scene.repeats = parts, joints, np.setdiff1d(repeats, joints)


def packets(rng: np.random.Generator) -> SweepScene:
    """One estimate of three paths that are 2 to 8 cells apart, by Wi-Fi or Bluetooth."""
    frequencies = (cables.WIFI, cables.WIDE_WIFI, cables.BLUETOOTH)[rng.integers(3)]
    delays = np.cumsum(rng.uniform([0, 2, 2], 8)) / np.ptp(frequencies)
    gains = np.array([1, *rng.uniform(0.3, 1, 2)]) * np.exp(2j * np.pi * rng.random(3))
    return SweepScene(
        rng,
        frequencies,
        lambda s: cables.channel(s.frequencies, s.truth, s.gains),
        delays,
        rng.uniform(20, 35),
        gains=gains,
    )


def _judge(scene: SweepScene, folder: Path) -> Verdict:
    frequencies, truth = scene.frequencies, scene.truth - scene.is_relative * scene.truth[0]
    values = scene.spoil(cables.noisy(scene.values(scene), scene.snr, scene.rng))
    (folder / "setup.toml").write_text("[sweep]\n" + 'variable = "S11"' * scene.is_reflection)
    pair = frequencies, values
    (result,) = tauscope.measure(folder / "setup.toml", pair, relative=scene.is_relative)
    cell = 1 / np.ptp(frequencies) / (1 + scene.is_reflection)
    slack, rows = scene.slack * cell, [(p.delay, p.delay_std, p.power) for p in result.paths]

    def is_at(places: np.ndarray, row: tuple[float, float, float]) -> bool:
        return bool(np.any(np.abs(places - row[0]) < max(DEVIATIONS * row[1], slack)))

    paths = np.array([row for row in rows if is_at(truth, row) or not is_at(scene.repeats, row)])
    theirs = _inverse_fft(scene, values)
    miss = np.abs(matched(theirs - scene.is_relative * theirs.min(), truth, _NEVER)[1]).max() / cell
    is_right, is_warned = paths_are_right(paths, truth, _NEVER, slack), bool(result.warnings)
    if not len(paths):
        return Verdict(is_right, is_warned, miss < PLAIN_SLACK, plain_error=miss)
    nearest, errors = matched(paths[:, 0], truth, _NEVER)
    scores = tuple((errors / np.maximum(paths[nearest, 1], 1e-300))[int(scene.is_relative) :])
    return Verdict(
        is_right, is_warned, miss < PLAIN_SLACK, np.abs(errors).max() / cell, miss, scores
    )


def _inverse_fft(scene: SweepScene, values: np.ndarray) -> np.ndarray:
    """Of the first packet, with a Kaiser window. Repeats that it takes for echoes do not count."""
    first = np.nan_to_num(values.reshape(len(values), -1)[:, 0])
    end = 2 * scene.truth.max() + 10 / np.ptp(scene.frequencies)
    delays = plain.swept_peaks(scene.frequencies, first, scene.is_reflection, -end / 4, end, 8)
    is_repeat = np.abs(delays[:, None] - scene.repeats).min(axis=1, initial=1) < end / 400
    is_repeat &= np.abs(delays[:, None] - scene.truth).min(axis=1) > end / 400
    return np.append(delays[~is_repeat], _NEVER / 4)[: len(scene.truth)]


CABLE = Instrument("cable", "cells", cable, _judge)
PACKETS = Instrument("packets", "cells", packets, _judge)
