"""Echoes in delay and Doppler shift, from each shot's bands.

They only say along which shifts to sum a block. The estimator then fits the paths in each sum.
Delays count in shares of the response's length here, and shifts in cycles a period.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy import fft

from tauscope.model.core.profile import noise_floor, over_floor
from tauscope.model.core.response import Response
from tauscope.model.fast_length import fast_length
from tauscope.model.tracking.doppler import FASTEST_RATE, Doppler

MOST_MOVERS = 16
SAME_SHIFT = 0.1  # cycles a block: a sum along one loses 0.15 dB of the other
_MOST_CELLS = 1 << 20  # of a map that goes beyond the shifts that the period allows
_WEAKEST = 1e-4  # of the strongest echo's power
MINOR = 0.01  # of it: such an echo counts only within the window, and earns no warning
_LOBE = 2  # cells on either side of an echo
_FEW_SHOTS = 6
_STEPS = 6  # for one echo, and rounds for all
_SETTLED = 0.01  # of the noise: a step that gains less is a tenth of a deviation


@dataclass(eq=False)
class Mover:
    """It adds `bands` to the middle shot. With no `delay` it stands for all that shares its shift,
    such as a room's reverberation."""

    delay: float | None
    shift: float
    bands: np.ndarray
    turns: np.ndarray
    is_coherent: bool = True

    @property
    def energy(self) -> float:
        return float(np.vdot(self.bands, self.bands).real)


class MoverSearch:
    """`rest` is what the `movers` leave of the shots. A steady echo's noise is `steady_noise`
    times that of the others, as it holds the background's too. Strong echoes outside the
    window are taken out as well, so that their sidelobes pass for none within it."""

    def __init__(
        self,
        response: Response,
        doppler: Doppler,
        shots: np.ndarray,
        steady_noise: float = 1.0,
    ) -> None:
        self._response, self._doppler, self._steady_noise = response, doppler, steady_noise
        self.rest, self.movers = shots.astype(complex), list[Mover]()
        count, bands = shots.shape
        self._cycles, self._bands = doppler.cycles(count), np.arange(bands)
        self._energy = float(np.sum(np.abs(doppler.pulse) ** 2))
        self._reach, step = self._widest_shift(), 0.5 / count / np.abs(doppler.scales).max()
        self._shifts = step * np.arange(-ceil(self._reach / step), ceil(self._reach / step) + 1)
        self._delays = np.arange(2 * bands) / (2 * bands)
        start, end = response.front_end.setup.window
        after = (response.origin + self._delays * response.length - start) % response.length
        reach = _LOBE * response.resolution
        is_inside = (after + reach) % response.length <= end - start + 2 * reach
        # How much an echo at each delay counts, beside the strongest.
        self._interest = np.where(is_inside, 1.0, _WEAKEST / MINOR)
        self.noise = self._strongest = 0.0
        # The fit of a phase that is linear in the delay and in the shift.
        weights = doppler.weights / count
        slopes = np.stack(np.broadcast_arrays(-self._bands, self._cycles))
        self._slopes = 2 * np.pi * (slopes - np.sum(slopes * weights, (1, 2), keepdims=True))
        self._normal = np.einsum("ink,jnk->ij", self._slopes * weights, self._slopes)

    def run(self) -> bool:
        """Whether the rest is then noise, minor echoes, and echoes that fade in place."""
        for _ in range(MOST_MOVERS):
            if not (mover := self.strongest()):
                return True
            mover.is_coherent = self._is_coherent(mover)
            is_known = any(
                each.delay and self.is_near(each.delay, mover.delay) for each in self.movers
            )
            if mover.is_coherent or not is_known:
                self._add(mover)
            if not mover.is_coherent:
                self._interest[self.is_near(self._delays, mover.delay)] = 0
        return not mover or mover.energy < MINOR * self._strongest

    def strongest(self) -> Mover | None:
        """The highest peak of the rest's map, if it stands out from the noise."""
        power = self._map()
        self.noise = noise_floor(power[::2, ::2], self._response.parts)
        worth = np.where(np.abs(self._shifts) * len(self.rest) < 1, 1 / self._steady_noise, 1)
        limit = self.noise * over_floor(power.size, self._response.parts)
        # A peak between the points of the map is up to twice as high.
        counts = power * self._interest > _WEAKEST * self._strongest / 2
        scores = power * (counts & (power * worth[:, None] > limit / 2))
        row, column = np.unravel_index(np.argmax(scores), power.shape)
        if not scores[row, column]:
            return None
        # In a few shots, the next aliases are nearly as high.
        shifts = self._shifts[row] + np.arange(-1, 2) * (len(self.rest) < _FEW_SHOTS)
        trials = [
            Mover(self._delays[column], shift, np.zeros(0), np.zeros(0))
            for shift in np.unique(shifts[np.abs(shifts) <= self._shifts[-1]])
        ]
        for trial in trials:
            self._fit(trial, self.rest)
            if self._reach == 0.5 < abs(trial.shift):  # the alias of one at the other end
                trial.shift, trial.turns = trial.shift - round(trial.shift), np.zeros(0)
                self._fit(trial, self.rest)
        mover = max(trials, key=lambda each: each.energy)
        self._strongest = max(self._strongest, counted := mover.energy * self._interest[column])
        is_clear = mover.energy * worth[row] > limit and counted > _WEAKEST * self._strongest
        return mover if is_clear else None

    def _is_coherent(self, mover: Mover) -> bool:
        """An echo that fades or jitters has energy at every shift, and its highest is no shift."""
        gains = (self.rest * mover.turns.conj()) @ mover.bands.conj() / mover.energy
        floor = noise_floor(np.abs(fft.fft(gains)[1:] / len(gains)) ** 2, 2)
        return floor * over_floor(len(gains), 2) < 1

    def is_near(self, delays: np.ndarray | float | None, other: float | None) -> np.ndarray:
        if delays is None or other is None:
            return np.ones((), bool)
        return np.abs((delays - other + 0.5) % 1 - 0.5) * len(self._bands) < _LOBE

    def _widest_shift(self) -> float:
        """An echo that walks through the cells within a block shows which alias of its shift is
        the true one."""
        (count, bands), scales = self.rest.shape, self._doppler.scales
        if count * np.ptp(scales) < 2:
            return 0.5
        setup = self._response.front_end.setup
        fastest = min(FASTEST_RATE, np.ptp(setup.window) / (count * setup.period))
        affordable = _MOST_CELLS / (8 * count * bands * np.abs(scales).max())
        return float(max(min(fastest * abs(self._doppler.carrier), affordable), 0.5))

    def _map(self) -> np.ndarray:
        """The energy of an echo at each shift and delay. Each band is read at its own shift."""
        doppler, points = self._doppler, fast_length(4 * len(self.rest))
        # Single precision halves the time; at unit size, any file's values suit it.
        matched = self.rest * (doppler.pulse.conj() / (len(self.rest) * self._energy**0.5))
        size = float(np.abs(matched).max()) or 1.0
        spectra = fft.fft((matched / size).astype(np.complex64), points, axis=0)
        rows = np.rint(np.outer(self._shifts, doppler.scales) * points).astype(int)
        early = rows / points * (len(self.rest) - 1) / 2 - np.outer(self._shifts, doppler.cycles(1))
        phases = (2 * np.pi * (early % 1)).astype(np.float32)
        focused = spectra[rows % points, self._bands] * (np.cos(phases) + 1j * np.sin(phases))
        gains = fft.ifft(focused, len(self._delays), norm="forward")
        return (size * np.abs(gains).astype(float)) ** 2

    def _add(self, mover: Mover) -> None:
        count = len(self.rest)
        alike = [each for each in self.movers if abs(each.shift - mover.shift) * count < SAME_SHIFT]
        is_dense = len(alike) > 1 or any(self.is_near(each.delay, mover.delay) for each in alike)
        if is_dense and all(each.delay is not None for each in alike):
            mover = Mover(None, alike[0].shift, mover.bands, alike[0].turns)
            self._fit(mover, self.rest)
        self.movers.append(mover)
        self.rest = self.rest - mover.bands * mover.turns
        for _ in range(_STEPS if len(self.movers) > 1 else 0):
            before = np.vdot(self.rest, self.rest).real
            for each in self.movers:
                own = self.rest + each.bands * each.turns
                self._fit(each, own)
                self.rest = own - each.bands * each.turns
            gained = (before - np.vdot(self.rest, self.rest).real) / count
            if gained < _SETTLED * max(self.noise, _WEAKEST * self._strongest):
                break

    def _fit(self, mover: Mover, own: np.ndarray) -> None:
        """Gauss-Newton steps for its delay and shift, and then its bands."""
        if mover.delay is None:
            mover.bands = np.mean(own * mover.turns.conj(), axis=0)
            return
        longest = 0.25 / np.array([len(self._bands), len(own) * np.abs(self._doppler.scales).max()])
        for _ in range(_STEPS):
            if not mover.turns.size:
                mover.turns = np.exp(2j * np.pi * mover.shift * self._cycles)
            echo = self._doppler.pulse * np.exp(-2j * np.pi * self._bands * mover.delay)
            products = own * (mover.turns * echo).conj()
            total = products.sum() + 1e-300
            mover.bands = echo * total / (len(own) * self._energy)
            phases = np.tensordot(self._slopes, (products / total).imag, 2)
            step = np.linalg.lstsq(self._normal, phases)[0]
            if step @ phases * mover.energy < _SETTLED * max(self.noise, 1e-9 * mover.energy):
                return
            delay, shift = np.clip(step, -longest, longest)
            mover.delay, mover.shift = (mover.delay + delay) % 1, mover.shift + shift
            mover.turns = np.exp(2j * np.pi * mover.shift * self._cycles)
        echo = self._doppler.pulse * np.exp(-2j * np.pi * self._bands * mover.delay)
        mover.bands = echo * np.vdot(mover.turns * echo, own) / (len(own) * self._energy)
