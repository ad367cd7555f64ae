"""Each instrument's usual scene, and the verdict on what tauscope and the plain method read."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

from score import plain
from score.scene import Echo, Scene, Waveform, tabulated
from score.verdicts import Verdict, matched, paths_are_right

SLACK = 0.05  # cells: a delay this near is right, whatever its error bar says
PLAIN_SLACK = 0.25  # cells, for a method that has no error bars
AIR = 343.0

_SLOW = """period = 2.5e-6
[pulse]
{pulse}
[sampler]
channels = 24
samples = "{samples}"
[filter]
kind = "butterworth"
order = 8
cutoff = 2.88e6
"""
_SONAR = f"""period = 0.1
speed = {AIR}
[pulse]
shape = "chirp"
width = 10e-3
bandwidth = 8e3
carrier = 8e3
[sampler]
rate = 48000
[timing]
sync = "signal"
window = [1e-3, 35e-3]
"""
_RADIO = """period = 500e-6
[pulse]
shape = "chirp"
width = 50e-6
bandwidth = 1.2e6
[sampler]
rate = 2e6
samples = "complex"
[timing]
window = [2e-6, 200e-6]
"""


@dataclass(frozen=True)
class Instrument:
    name: str
    unit: str
    scene: Callable[[np.random.Generator], Scene]
    judge: Callable[[Scene, Path], Verdict]


def chirp(times: np.ndarray, width: float, bandwidth: float, carrier: float = 0.0) -> np.ndarray:
    cycles = carrier * times + bandwidth / width / 2 * (times - width / 2) ** 2
    return np.exp(2j * np.pi * cycles) * ((times >= 0) & (times < width))


@cache
def behind_the_filter(is_chirp: bool) -> Waveform:
    """By stepping the Butterworth filter's state equations, in units of its corner."""
    times, corner = np.arange(-200, 24_000) * 0.25e-9, 2 * np.pi * 2.88e6
    sent = chirp(times, 1e-6, 6e6) if is_chirp else np.exp(-4 * np.log(2) * (times / 10e-9) ** 2)
    system, steps = signal.butter(8, 1, analog=True), (times - times[0]) * corner
    real, imag = (signal.lsim(system, part, steps)[1] for part in (sent.real, sent.imag))
    values = real + 1j * imag if is_chirp else real
    return tabulated(times, values / np.abs(values).max())


def slow_adc(rng: np.random.Generator, samples: str | None = None, is_chirp: bool = False) -> Scene:
    """Three echoes at least 2.5 cells apart, whose number is given in half of the trials."""
    samples = samples or str(rng.choice(["real", "complex"]))
    pulse = 'shape = "gaussian"\nwidth = 10e-9'
    pulse = 'shape = "chirp"\nwidth = 1e-6\nbandwidth = 6e6' if is_chirp else pulse
    setup, period = _SLOW.format(pulse=pulse, samples=samples), 2.5e-6
    scene = Scene(
        rng, period, 9.6e6, 400, behind_the_filter(is_chirp), (-50e-9, 6e-6), period / 17, setup,
        noise=0.3 * 10 ** -rng.uniform(1, 2), is_complex=samples == "complex",
    )  # fmt: skip
    delays = (rng.random() + (np.arange(3) + 0.55 * rng.random(3)) / 3) % 1 * period
    place(scene, delays, [1, *rng.uniform(0.3, 1, 2)])
    scene.paths, scene.slack = 3 if rng.random() < 0.5 else None, SLACK * scene.cell
    return scene


def radio(rng: np.random.Generator) -> Scene:
    """A channel sounder's chirp in a window, over three paths."""
    scene = Scene(
        rng, 500e-6, 2e6, 32, lambda at: chirp(at, 50e-6, 1.2e6), (0, 50e-6), 1 / 1.2e6, _RADIO,
        noise=10 ** -rng.uniform(0.5, 1.5), is_complex=True,
    )  # fmt: skip
    place(scene, 10e-6 + 60e-6 * (np.arange(3) + 0.8 * rng.random(3)), [1, *rng.uniform(0.3, 1, 2)])
    scene.paths, scene.slack = 3 if rng.random() < 0.5 else None, SLACK * scene.cell
    return scene


def sonar(rng: np.random.Generator) -> Scene:
    """The direct sound, which delays count from, and two walls. The first echo is the direct."""

    def sent(times: np.ndarray) -> np.ndarray:
        return chirp(times, 10e-3, 8e3, 8e3).real

    scene = Scene(rng, 0.1, 48e3, 6, sent, (-2e-3, 14e-3), 1 / 8e3, _SONAR, noise=0.01, paths=2)
    direct, walls = rng.uniform(5e-3, 40e-3), 3e-3 + 15e-3 * (np.arange(2) + 0.8 * rng.random(2))
    gains = rng.uniform(0.1, 0.3, 2)
    scene.echoes = [Echo(direct, 1.0), *map(Echo, direct + walls, gains)]
    scene.truth, scene.slack = walls.tolist(), 2 * SLACK * scene.cell
    return scene


def place(scene: Scene, delays: Any, sizes: Any) -> None:
    scene.echoes = [Echo(at, size * scene.phase()) for at, size in zip(delays, sizes, strict=True)]
    scene.truth = list(delays)


def _judge_paths(scene: Scene, folder: Path, method: Callable[..., np.ndarray]) -> Verdict:
    samples, truth = scene.recorded(), np.array(scene.truth)
    result = scene.result(samples, folder)
    paths = np.array([(p.delay, p.delay_std, p.power) for p in result.paths] if result else [])
    is_right = paths_are_right(paths, truth, scene.period, scene.slack)
    is_warned = result is None or bool(result.warnings)
    if not len(truth):
        return Verdict(is_right, is_warned, plain_is_right=False)
    theirs = np.append(method(scene, samples), np.nan)[: len(truth)]
    miss = np.abs(matched(theirs, truth, scene.period)[1]).max() / scene.cell
    if not len(paths):
        return Verdict(is_right, is_warned, miss < PLAIN_SLACK, plain_error=miss)
    nearest, errors = matched(paths[:, 0], truth, scene.period)
    return Verdict(
        is_right,
        is_warned,
        plain_is_right=miss < PLAIN_SLACK,
        error=np.abs(errors).max() / scene.cell,
        plain_error=miss,
        scores=tuple(errors / np.maximum(paths[nearest, 1], 1e-300)),
        over_bound=tuple(errors / scene.bound()) if scene.is_exact and is_right else (),
    )


def rows_of(scene: Scene, samples: np.ndarray) -> np.ndarray:
    return samples[: len(samples) // scene.width * scene.width].reshape(-1, scene.width)


def _on_the_mean_period(scene: Scene, samples: np.ndarray) -> np.ndarray:
    times = np.arange(scene.width) / scene.rate + scene.period * np.arange(-1, 4)[:, None]
    mean, pulse = rows_of(scene, samples).mean(axis=0), scene.pulse(times).sum(axis=0)
    return scene.period * plain.periodic_matched_filter(mean, pulse, len(scene.truth))


def _on_each_ping(scene: Scene, samples: np.ndarray) -> np.ndarray:
    """The pings' envelopes are averaged: a sonar's from its direct sound, a radio's from time 0."""
    times = np.arange(round(scene.support[1] * scene.rate)) / scene.rate
    envelopes = rows_of(scene, plain.matched_filter(samples, scene.pulse(times)))
    first, last = 0, scene.width
    if "sync" in scene.setup:
        envelopes = np.array([np.roll(each, -each.argmax()) for each in envelopes])
        first, last = round(1e-3 * scene.rate), round(35e-3 * scene.rate)
    power = np.mean(envelopes**2, axis=0)[first:last]
    return (first + plain.strongest_peaks(np.sqrt(power), len(scene.truth))) / scene.rate


SLOW_ADC = Instrument(
    "slow ADC", "cells", slow_adc, lambda scene, at: _judge_paths(scene, at, _on_the_mean_period)
)
RADIO = Instrument(
    "radio", "cells", radio, lambda scene, at: _judge_paths(scene, at, _on_each_ping)
)
SONAR = Instrument("sonar", "cells", sonar, RADIO.judge)
