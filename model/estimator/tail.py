"""Dense multipath as a diffuse tail, which starts at some delay and then decays exponentially
(A. Richter, Estimation of Radio Channel Parameters, 2005). To the distinct paths it is noise."""

from dataclasses import dataclass

import numpy as np
import scipy

from tauscope.model.core.profile import FAR_QUIETER, Profile, noise_floor, over_floor

_LOBE = 3  # cells on either side of a path behind the steep taper; about as many share their noise
_MOST_CELLS = 512
_OUTLIER = 4.0  # nats that a cell costs if a distinct path is to fill it
_LIKELY, _SURE = 5.0, 15.0  # nats: the lobes of a few close paths may reach the first
_DECAYS, _LEVELS = 7, 10  # that are tried before the fit
_STEPS = 4


@dataclass(frozen=True)
class Tail:
    """The echoes in a `cell` have the power `level` at the delay `start`, and it falls by e in
    `decay` seconds. Power counts as a path's does, and noise has that of the `floor`.
    One that is not sure may as well be a few reshaped echoes."""

    start: float
    decay: float
    level: float
    floor: float
    cell: float
    is_sure: bool

    def at(self, delays: np.ndarray) -> np.ndarray:
        after = delays - self.start
        return self.level * np.exp(-np.maximum(after, 0) / self.decay) * (after >= 0)

    def energy(self, window: tuple[float, float]) -> float:
        first, last = np.exp(-np.maximum(np.subtract(window, self.start), 0) / self.decay)
        return float(self.level * self.decay / self.cell * (first - last))


def tail_of(profile: Profile) -> Tail | None:
    """By likelihood, with the cells of distinct paths left out. None if noise explains the rest."""
    count, half = len(profile.bands), profile.parts / 2
    cell, steep = profile.length / count, profile.steep
    first, last = np.ceil((np.array(profile.window) - profile.origin) / cell).astype(int)
    cells = np.arange(first, last, max((last - first) // _MOST_CELLS, 1))
    noise = profile.least_noise * steep.noise_gain
    if profile.sums.periods > 1:  # the floor may be reverberation, which is the same in each shot
        scatter = float(np.median(profile.sums.scatter)) / (profile.sums.periods - 1)
        noise = min(noise, scatter * steep.noise_gain)
    # In one shot, only the cells beside the window can show that, or else the floor's decay.
    beside = noise_floor(steep.steady, profile.parts)
    is_from_beside = beside < noise / FAR_QUIETER
    floor = max(beside if is_from_beside else noise, 1e-12 * steep.steady.max(), 1e-300)
    power = steep.steady[cells % count] / floor + 1e-9
    is_loud = power > over_floor(len(cells) or 1, profile.parts)
    if np.count_nonzero(is_loud) < 2 * _LOBE:
        return None
    at = np.arange(len(cells))
    starts = np.unique([0, is_loud.argmax(), max(power.argmax() - _LOBE, 0)])
    rates = 1 / np.geomspace(_LOBE, 4 * len(cells), _DECAYS)
    sizes = np.geomspace(1, power.max(), _LEVELS)
    after = (at - starts[:, None])[:, None, None]
    levels = 1 + sizes[:, None] * np.exp(-np.abs(after) * rates[:, None, None]) * (after >= 0)
    costs = _cost(power, levels, half)
    best = np.unravel_index(costs.argmin(), costs.shape)
    if (nats := (_cost(power, np.ones(1), half) - costs[best]) / _LOBE) < _LIKELY:
        return None
    start = int(starts[best[0]])
    size, rate = _refined(power[start:], sizes[best[2]], rates[best[1]], profile.parts)
    if is_from_beside and rate * len(cells) < np.log(2):
        return None
    unit = floor / np.mean((profile.compressor.shape * steep.taper) ** 2)
    step, begin = (cells[1] - cells[0]) * cell, profile.origin + cells[start] * cell
    # One that the window cuts into has begun before it.
    early = 0.0 if start else 2 * _LOBE * cell
    level = size * unit * np.exp(rate * early / step)
    return Tail(begin - early, step / rate, level, unit, cell, bool(nats > _SURE))


def _cost(power: np.ndarray, levels: np.ndarray, half: float) -> np.ndarray:
    """In nats, as if the cells were independent."""
    as_noise = half * (np.log(levels) + power / levels)
    as_path = half * (np.log(np.maximum(power, levels)) + 1) + _OUTLIER
    return np.minimum(as_noise, as_path).sum(axis=-1)


def _refined(power: np.ndarray, size: float, rate: float, parts: int) -> tuple[float, float]:
    """Fisher's scoring, for the tail's size over the floor and its rate of decay."""
    at = np.arange(len(power))
    for _ in range(_STEPS):
        tail = size * np.exp(-rate * at)
        is_path = power > (1 + tail) * over_floor(len(power), parts, 0.1)
        is_free = ~scipy.ndimage.maximum_filter1d(is_path, 2 * _LOBE - 1)
        slopes = np.column_stack([tail, -rate * at * tail]) / (1 + tail)[:, None]
        steps = np.linalg.lstsq(slopes[is_free], (power / (1 + tail) - 1)[is_free], 1e-3)[0]
        size, rate = np.array([size, rate]) * np.exp(np.clip(steps, -0.7, 0.7))
    return float(size), float(rate)
