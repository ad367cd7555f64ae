"""Radios that are judged by more than their paths: by Doppler shifts, and by the first arrival."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from score import plain
from score.instruments import PLAIN_SLACK, SLACK, Instrument, radio
from score.scene import Echo, Scene
from score.verdicts import DEVIATIONS, Verdict

_CHIRP_BAND = 1.2e6
_UWB_RATE, _UWB_BAND, _ROLLOFF = 998.4e6, 499.2e6, 0.35
_UWB = f"""period = {128 / _UWB_RATE}
[pulse]
shape = "raised-cosine"
bandwidth = {_UWB_BAND}
[sampler]
rate = {_UWB_RATE}
samples = "complex"
[timing]
window = [15e-9, 110e-9]
"""


def shifted(scene: Scene, delay: float, hertz: float, gain: complex) -> Echo:
    """The shift goes on within each pulse, which is what moves a chirp's peak."""
    times = scene.period * (np.arange(scene.periods) - (scene.periods - 1) / 2)
    turned = gain * np.exp(2j * np.pi * hertz * times)
    return Echo(delay, turned, lambda at: scene.pulse(at) * np.exp(2j * np.pi * hertz * at))


def radar(rng: np.random.Generator) -> Scene:
    """The radio's three paths, of which two move. `truth` has rows of delay, shift and gain."""
    scene = replace(radio(rng), periods=128, paths=None)
    scene.setup += "[motion]\n"
    shifts = [0, *rng.uniform(-0.48, 0.48, 2) / scene.period]
    sizes = [1, *rng.uniform(0.7, 1, 2)]
    rows = zip(scene.truth, shifts, sizes, strict=True)
    scene.truth = [(delay, hertz, size * scene.phase()) for delay, hertz, size in rows]
    return scene


def _bounds(scene: Scene) -> np.ndarray:
    """The least deviations of the delays and of the shifts, from the waveform's own slopes."""

    def slope(delay: float, hertz: float, gain: complex, axis: int) -> np.ndarray:
        """A real chirp's ends are not sharp, so they say nothing of the delay here."""
        echo = shifted(scene, delay, hertz, gain)
        own, middles = (
            echo.pulse or scene.pulse,
            scene.progress * (scene.periods - 1) * scene.period,
        )
        if axis == 0:
            sweep = _CHIRP_BAND / scene.support[1]
            echo.pulse = lambda at: own(at) * sweep * (scene.support[1] / 2 - at)
        else:
            echo.gain = echo.gain * middles
        return 2j * np.pi * scene.clean([echo])

    rows = [slope(*row, axis) for axis in (0, 1) for row in scene.truth]
    rows += [unit * scene.clean([shifted(scene, *row)]) for row in scene.truth for unit in (1, 1j)]
    sizes = np.linalg.norm(rows, axis=1)
    scaled = np.array(rows) / sizes[:, None]
    information = 2 * (scaled.conj() @ scaled.T).real / scene.noise**2
    deviations = np.sqrt(np.diagonal(np.linalg.inv(information))) / sizes
    return deviations[: 2 * len(scene.truth)].reshape(2, -1)


def _judge_movers(axis: int, scene: Scene, folder: Path) -> Verdict:
    """Errors are in cells of delay for `axis` 0, and in cycles a block for 1. The plain method is
    the highest point of a range-Doppler map near each truth."""
    scene.echoes = [shifted(scene, *row) for row in scene.truth]
    samples, truth = scene.recorded(), np.array([row[:2] for row in scene.truth])
    result, units = scene.result(samples, folder), (scene.cell, 1 / (scene.periods * scene.period))
    pulse = scene.pulse(np.arange(100) / scene.rate)
    places = truth * (scene.rate, scene.period)
    theirs = plain.range_doppler(samples.reshape(scene.periods, -1), pulse, places)
    miss = np.abs(theirs / (scene.rate, scene.period) - truth).max(axis=0) / units
    plainly = {"plain_is_right": bool(miss.max() < PLAIN_SLACK), "plain_error": miss[axis]}
    if not result or len(result.paths) != len(truth):
        return Verdict(False, not result or bool(result.warnings), **plainly)
    found = np.array([(path.delay, path.doppler or 0, path.delay_std) for path in result.paths])
    nearest = np.linalg.norm((found[:, None, :2] - truth) / units, axis=2).argmin(axis=0)
    errors, bounds = (found[nearest, :2] - truth).T, _bounds(scene)
    bars = np.array([found[nearest, 2], bounds[1]])
    slack = SLACK * np.array(units)[:, None]
    return Verdict(
        bool(np.all(np.abs(errors) < np.maximum(DEVIATIONS * bars, slack))),
        bool(result.warnings),
        error=np.abs(errors[axis]).max() / units[axis],
        scores=tuple(errors[0] / bars[0]) if axis == 0 else (),
        over_bound=tuple(errors[axis] / bounds[axis]),
        **plainly,
    )


def _raised_cosine(times: np.ndarray) -> np.ndarray:
    at = times * _UWB_BAND + 1e-9
    return np.sinc(at) * np.cos(np.pi * _ROLLOFF * at) / (1 - (2 * _ROLLOFF * at) ** 2)


def uwb(rng: np.random.Generator) -> Scene:
    """One impulse response, with a direct path of gain 1."""
    scene = Scene(
        rng, 128 / _UWB_RATE, _UWB_RATE, 1, _raised_cosine, (-20e-9, 20e-9), 1 / _UWB_BAND, _UWB,
        noise=10 ** -rng.uniform(1.5, 2.2), is_complex=True,
    )  # fmt: skip
    scene.truth = [rng.uniform(25e-9, 50e-9)]
    scene.echoes = [Echo(scene.truth[0], scene.phase())]
    return scene


def _judge_arrival(scene: Scene, folder: Path) -> Verdict:
    """A warning is about the paths, so here only a missing arrival counts as one. The first peak
    needs a third of the highest, or it takes this pulse's sidelobe for a path."""
    samples, (truth,) = scene.recorded(), scene.truth
    result = scene.result(samples, folder)
    miss = abs(plain.first_peak(samples, 1 / 3) / scene.rate - truth) / scene.cell
    if not result or result.first_arrival is None:
        return Verdict(False, True, miss < PLAIN_SLACK, plain_error=miss)
    error, deviation = result.first_arrival - truth, result.first_arrival_std
    is_right = abs(error) < max(DEVIATIONS * deviation, SLACK * scene.cell)
    cells, scores = abs(error) / scene.cell, (error / deviation,)
    return Verdict(is_right, False, miss < PLAIN_SLACK, cells, miss, scores)


RADAR_DELAYS = Instrument("radio with [motion], delays", "cells", radar, partial(_judge_movers, 0))
RADAR_SHIFTS = Instrument("radio with [motion], shifts", "cycles", radar, partial(_judge_movers, 1))
UWB = Instrument("radio, first arrival", "cells", uwb, _judge_arrival)
