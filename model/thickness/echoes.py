"""One block's echoes, as plain numbers: rules on a dozen of them run far faster than on arrays."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import cos, sqrt
from operator import attrgetter

import numpy as np

from tauscope.model.core.profile import POINTS_A_CELL
from tauscope.model.thickness.trace import Traces

# Shares of an echo's height, from which another is as good, casts doubt on it, and counts at all.
EQUAL, RIVAL, FAINT = 0.75, 0.5, 0.15
MOVED = 0.4  # cells that an echo's peak moves, for a misfit as large as the echo
HUMPS = 4.0  # cells within which peaks may be the humps of one echo

by_height = attrgetter("height")


@dataclass(eq=False, slots=True)
class Echo:
    """`EchoTable` has a column for each field, and says what it means."""

    index: int
    time: float
    deviation: float
    arrival: float
    slack: float
    height: float
    size: float
    angle: float
    phase: float
    detuning: float
    misfit: float
    company: float
    clutter: float
    density: float
    may_clip: bool
    is_inside: bool
    is_clear: bool
    is_reflector: bool
    is_path: bool
    spectrum: np.ndarray

    def is_opposite(self, other: "Echo") -> bool:
        return cos(self.phase - other.phase) < -0.5


class Echoes:
    """`all` those of one row of the traces, in order of time, and some kinds of them.

    They leave a `residual` of the `spectrum`. `noise` is a gain's variance in that, and
    `trace_noise` the same as it seemed with the echoes in the way.
    """

    def __init__(
        self, traces: Traces, row: int, found: list[Echo], residual: np.ndarray, noise: float
    ) -> None:
        self.band, self.profile = traces.band, traces.profiles[row]
        self.spectrum, self.trace_noise = traces.spectra[row], traces.noise.item(row)
        self.all, self.residual, self.noise, self._power = found, residual, noise, traces.power[row]
        self.arrivals = [echo.arrival for echo in found]
        self.inside = [echo for echo in found if echo.is_inside]
        self.clear = [echo for echo in found if echo.is_clear]
        self.reflectors = [echo for echo in self.clear if echo.is_reflector]
        least = EQUAL * max(map(by_height, self.clear), default=0)
        self._strong = [echo for echo in self.clear if echo.height >= least]

    @property
    def first_strong(self) -> Echo:
        """A surface's echo, or else the first back wall's. One must be clear."""
        return self._strong[0]

    def height_at(self, time: float) -> float:
        """Of the matched filter."""
        return sqrt(self._power.item(round(time * POINTS_A_CELL) % len(self._power)))

    def leaving(self, some: Iterable[Echo]) -> np.ndarray:
        """The spectrum with all others taken out."""
        spectrum = self.residual
        for echo in some:
            spectrum = spectrum + echo.spectrum
        return spectrum


def strongest(among: Iterable[Echo], count: int = 1) -> list[Echo]:
    return sorted(among, key=by_height, reverse=True)[:count]
