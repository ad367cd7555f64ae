"""What a front end tells the rest: what a path puts in each band, and how noise is coloured."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tauscope.model.core.manifold import Manifold
from tauscope.model.core.profile import Compressor, Profile
from tauscope.model.core.sums import Spectra, Sums, summed
from tauscope.model.front_end import FrontEnd
from tauscope.model.notices import Notice


@dataclass(frozen=True)
class NoiseModel:
    """How the errors of a covariance average down.

    The bank correlates noise in time. That multiplies the variance of a sum over periods by
    `steady` for noise times a slow signal, and by `squared` for noise times noise.
    `floor` is the share of the signal's energy that the model itself may miss. `lags` is the
    noise's correlation from 1 period on.
    """

    steady: float = 1.0
    squared: float = 1.0
    floor: float = 1e-14
    lags: tuple[float, ...] = ()

    def of_mean(self, periods: int) -> float:
        """`steady`, for a sum that may be as short as the bank."""
        lost = sum(2 * min(lag, periods) * value for lag, value in enumerate(self.lags, 1))
        return self.steady - lost / periods

    def snapshots(self, periods: int) -> float:
        """The independent outputs that so many periods are worth."""
        return 1 + (periods - 1) / self.squared


@dataclass(frozen=True, eq=False)
class Stretch:
    """Delays that one fit covers: the `manifold`'s run from `origin` to `length` seconds later.

    It answers for those from `owned[0]` to `owned[1]`, where the profile reaches `peak`. `noise`
    is a power in a whitened coordinate and its degrees of freedom, if the `sums` cannot show it.
    """

    manifold: Manifold
    sums: Sums
    origin: float
    length: float
    owned: tuple[float, float] = (-np.inf, np.inf)
    peak: float = 1.0
    noise: tuple[float, float] | None = None
    noise_model: NoiseModel = field(default_factory=NoiseModel)


@dataclass(frozen=True, eq=False)
class Trace:
    """The mean of a block's shots, from `start` seconds on, and where any of them clipped."""

    start: float
    rate: float
    values: np.ndarray
    clipped: np.ndarray

    @property
    def times(self) -> np.ndarray:
        return self.start + np.arange(len(self.values)) / self.rate


class Response(ABC):
    """A path at the delay t puts `pulse` exp(-j2π `frequencies` (t - `origin`)) into the bands,
    but for its phase. The delays repeat after `length`, and noise is about equal in all bands.

    The frequencies are in Hz after the mixer, and the band at 0 Hz may hold an ADC's offset.
    """

    front_end: FrontEnd
    frequencies: np.ndarray
    pulse: np.ndarray
    origin: float
    length: float
    holes: np.ndarray  # the bands that hold an offset
    parts: int  # real numbers in a band: 1 if they are symmetric about 0 Hz
    inputs: int  # real numbers that the ADC gives in a shot
    is_circle: bool  # whether the delays go round a whole period
    history = 0  # periods that pass before the first output
    needs_scatter = False  # whether one shot has too few bands to show its own noise
    is_line = False  # no diffuse tail is then sought, as a cable's tails are its loss
    is_reflection = False  # whether a gain is the share of the wave that came back
    alias_error = 0.0  # seconds RMS that aliases add to a delay, where no manifold holds them

    @abstractmethod
    def spectra(self, chunks: Iterable[np.ndarray], rounded: bool) -> Iterator[Spectra]:
        """From chunks of (periods, channels), which are ADC codes if `rounded`."""

    @abstractmethod
    def in_bands(self, sums: Sums) -> Sums:
        """From a source's outputs. Raises InputError for those of another design."""

    @abstractmethod
    def stretches(self, sums: Sums, profile: Profile) -> list[Stretch]:
        """Those that may hold a path, the strongest first."""

    @abstractmethod
    def peak_power(self, sums: Sums) -> float:
        """Of the samples that a board's sums describe, in codes squared."""

    def trace(self, bands: np.ndarray) -> Trace | None:
        """The samples that these bands stand for, if one shot's samples can be told from them."""
        return None

    def echoes(self, delays: np.ndarray, gains: np.ndarray) -> Trace | None:
        """Likewise, the samples that these paths would give."""
        return None

    def delay_error(self, delay: float) -> float:
        """Seconds RMS that a path may be off by, beyond what the fit of a manifold shows."""
        return self.alias_error

    def notices(self, sums: Sums, delays: np.ndarray) -> list[Notice]:
        """What the front end has to say of a block in which these paths were found."""
        return []

    def impedance(self, sums: Sums) -> tuple[np.ndarray, np.ndarray] | None:
        """Delays, and the ohms of a line there."""
        return None

    def keeps_covariance(self, periods: int) -> bool:
        return True

    def rounding_energy(self, noise: float) -> float:
        """What a board's rounding leaves in the mean, for a power of noise in each coordinate."""
        return 0.0

    @property
    def aliasing(self) -> float:
        """RMS, beside a path whose gain changes."""
        return 0.0

    @property
    def resolution(self) -> float:
        """One cell, the Rayleigh limit, in seconds."""
        return self.length / len(self.frequencies)

    @property
    def cells(self) -> float:
        """In a period."""
        return self.front_end.setup.period / self.resolution

    @cached_property
    def compressor(self) -> Compressor:
        return Compressor(self.pulse, self.holes)

    @cached_property
    def taper(self) -> np.ndarray:
        """The pulse's own spectrum makes the profile that of a matched filter."""
        return self.compressor.shape / self.compressor.shape.max()

    def summed(self, chunks: Iterable[Spectra], lengths: Iterable[int]) -> Iterator[Sums]:
        return summed(chunks, lengths, self.keeps_covariance)

    def profile(self, sums: Sums) -> Profile:
        bands, window = self.in_bands(sums), self.front_end.setup.window
        return Profile(
            bands, self.compressor, self.taper, self.origin, self.length, window, self.parts
        )
