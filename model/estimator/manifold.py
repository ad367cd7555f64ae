"""What one path looks like at the bank's whitened outputs, as a function of its delay."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tauscope.model.design import Design
from tauscope.model.design.bands import band_offset
from tauscope.model.design.taps import doppler_grid, tap_response
from tauscope.model.estimator.esprit import adjoint
from tauscope.model.front_end.filters import Ideal

_REACH = 2048  # harmonics kept on either side of the bands
_GRID_PER_BAND = 8
_GATED = 0.05  # directions that a gate leaves with less power hold mostly rounding errors


@dataclass(frozen=True, eq=False)
class Manifold:
    """v(t) = sum_k table[:, k] exp(-j2π harmonics[k] t) for a steady gain; t is in periods.

    `whitening` takes the bank's outputs to these coordinates and `to_bands` takes them to the
    paper's d[n]. A gain that is white in time adds the small term `spread` to `table`, and puts
    the share `floor` of its energy into other directions. `steady_noise` is a factor of the
    noise's spectrum at the Doppler of a steady gain. A mixer moved the harmonic `carrier` to 0.
    Paths are sought at the `allowed` delays only, if those are given.
    """

    harmonics: np.ndarray
    table: np.ndarray
    spread: np.ndarray
    whitening: np.ndarray
    to_bands: np.ndarray
    bands: np.ndarray
    steady_noise: np.ndarray
    is_real: bool = False
    floor: float = 0.0
    carrier: float = 0.0
    allowed: tuple[float, float] | None = None

    @property
    def size(self) -> int:
        return len(self.table)

    @property
    def parts(self) -> int:
        """Real numbers in one coordinate."""
        return 1 if self.is_real else 2

    @property
    def resolution(self) -> float:
        """The Rayleigh limit, in periods."""
        return 1 / len(self.bands)

    def vectors(self, delays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """v(t) and its derivative, each as (size, paths)."""
        both = self._evaluate(self._with_slopes, delays)
        return both[: self.size], both[self.size :]

    def spreads(self, delays: np.ndarray) -> np.ndarray:
        return self._evaluate(self.spread, delays)

    @cached_property
    def grid(self) -> tuple[np.ndarray, np.ndarray]:
        """Evenly spaced delays, and their vectors at unit length."""
        count = _GRID_PER_BAND * len(self.bands)
        delays = np.arange(count) / count
        if self.allowed:
            delays = delays[(delays >= self.allowed[0]) & (delays <= self.allowed[1])]
        vectors = self._evaluate(self.table, delays)
        return delays, vectors / (np.linalg.norm(vectors, axis=0) + 1e-300)

    @cached_property
    def band_noise(self) -> float:
        """The mean power in a band of d[n] for unit noise in these coordinates."""
        return float(
            np.mean(np.abs(self.to_bands @ np.linalg.pinv(self.whitening)) ** 2) * self.size
        )

    @cached_property
    def offset_band(self) -> int:
        """The row of d[n] that these coordinates say least about."""
        outputs = self.whitening @ np.linalg.inv(self.to_bands)
        return int(np.argmin(np.linalg.norm(outputs, axis=0)))

    def rescaled(self, factors: np.ndarray) -> "Manifold":
        """The same with each coordinate multiplied by a factor."""
        column = factors[:, None]
        return replace(
            self,
            table=column * self.table,
            spread=column * self.spread,
            whitening=column * self.whitening,
        )

    @cached_property
    def _with_slopes(self) -> np.ndarray:
        return np.concatenate([self.table, self.table * self._turns])

    @cached_property
    def _turns(self) -> np.ndarray:
        return -2j * np.pi * self.harmonics

    def _evaluate(self, table: np.ndarray, delays: np.ndarray) -> np.ndarray:
        values = table @ np.exp(self._turns[:, None] * delays)
        return np.ascontiguousarray(values.real) if self.is_real else values


def ideal_manifold(bands: int) -> Manifold:
    """The columns of N(τ), in white noise."""
    identity, harmonics = np.eye(bands), np.arange(bands)
    return Manifold(
        harmonics, identity + 0j, 0j * identity, identity, identity, harmonics, identity
    )


def band_manifold(
    bands: np.ndarray,
    spectrum: np.ndarray,
    whitening: np.ndarray | None = None,
    *,
    carrier: float = 0.0,
    allowed: tuple[float, float] | None = None,
) -> Manifold:
    """For outputs d_m = a spectrum[m] exp(-j2π (bands[m] + carrier) t), of consecutive bands.

    `whitening` makes their noise white, and may drop directions.
    """
    whitening = np.eye(len(bands)) if whitening is None else whitening
    table = whitening * spectrum.astype(complex)
    to_bands, white = np.diag(1 / spectrum), np.eye(len(whitening))
    return Manifold(
        bands, table, 0 * table, whitening, to_bands, bands, white, carrier=carrier, allowed=allowed
    )


def steady_doppler(design: Design) -> float:
    """0, unless that lies on the bands' edges, where a brick wall passes half of two harmonics."""
    front_end, offset = design.front_end, band_offset(design.front_end)
    if abs(offset) <= 0.4 or not isinstance(front_end.filter, Ideal):
        return 0.0
    return 1e-6 * offset if design.setup.sampler.kind == "bandpass" else offset


def bank_manifold(design: Design) -> Manifold:
    """The true response of the quantised bank, with white noise at the ADC made white again."""
    front_end, bands, doppler = design.front_end, design.bands, steady_doppler(design)
    is_real = not design.bank.shape.complex_output
    whitening = _whitening(design)

    def response(harmonics: np.ndarray, at: float) -> np.ndarray:
        return whitening @ tap_response(design.taps, at) @ front_end.matrix(harmonics, at).T

    harmonics = front_end.harmonics
    harmonics = harmonics[(harmonics >= bands[0] - _REACH) & (harmonics <= bands[-1] + _REACH)]
    sizes = np.linalg.norm(response(harmonics, doppler), axis=0)
    heard = harmonics[sizes > 1e-7 * sizes.max()]
    harmonics = np.arange(min(heard[0], bands[0]) - 2, max(heard[-1], bands[-1]) + 3)
    table = response(harmonics, doppler)

    # On a grid of delays, the leading eigenvector of the response summed over all Dopplers.
    steady = np.fft.fft(table)
    leading, along, total = (
        np.zeros_like(steady),
        np.zeros(len(harmonics)),
        np.zeros(len(harmonics)),
    )
    for at in doppler_grid(front_end, design.bank.shape.taps):
        vectors = np.fft.fft(response(harmonics, at))
        overlap = np.sum(vectors.conj() * steady, axis=0)
        leading += vectors * overlap
        along += np.abs(overlap) ** 2
        total += np.sum(np.abs(vectors) ** 2, axis=0)
    energy = np.sum(np.abs(steady) ** 2, axis=0)
    spread = np.fft.ifft(leading * energy / (along + 1e-300) - steady)
    floor = max(float(np.quantile(1 - along / (energy * total + 1e-300), 0.9)), 0)
    noise = whitening @ tap_response(design.taps, doppler)
    return Manifold(
        harmonics, table, spread, whitening, design.to_bands, bands, noise, is_real, floor
    )


def _whitening(design: Design) -> np.ndarray:
    """The inverse root of the noise covariance, less the direction of an ADC's offset."""
    shape = design.bank.shape
    rows = design.taps.reshape(shape.outputs, -1)
    covariance = rows @ adjoint(rows)
    # The symmetric root of a balanced matrix keeps each coordinate close to one output.
    balance = np.diagonal(covariance).real ** -0.5
    values, vectors = np.linalg.eigh(covariance * np.outer(balance, balance))
    whitening = adjoint(vectors) / np.sqrt(np.maximum(values, 1e-12))[:, None] * balance
    if design.setup.timing.gate and values[0] < _GATED:
        whitening = whitening[values >= _GATED]
    else:
        whitening = vectors @ whitening
    if not (design.passes_offset and design.spares_a_band):
        return whitening
    offset = whitening @ rows.sum(axis=1)
    axis = int(np.argmax(np.abs(offset)))
    mirror = offset / np.linalg.norm(offset)
    mirror[axis] += mirror[axis] / abs(mirror[axis])
    mirror /= np.linalg.norm(mirror)
    return np.delete(whitening - 2 * np.outer(mirror, mirror.conj() @ whitening), axis, axis=0)
