"""The gauge's own echoes as a result's paths, so that those and the thickness cannot disagree."""

from collections.abc import Sequence
from math import hypot
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from tauscope.model.core.profile import over_floor
from tauscope.model.estimator import Path
from tauscope.model.thickness.echoes import Echo, Echoes
from tauscope.model.thickness.trace import Traces

_by_time = attrgetter("time")


class Timed(NamedTuple):
    """An echo that is not where a peak is."""

    time: float
    deviation: float
    height: float
    phase: float


class Measured(NamedTuple):
    """The echoes that a thickness rests on, as it has timed them. The first may be a surface's.

    They stand for all peaks within `reach` cells of them.
    """

    echoes: Sequence[Echo | Timed]
    has_surface: bool
    reach: float = 1.0


def paths_of(
    echoes: Echoes, measured: Measured | None, jitter: float
) -> tuple[list[Path], np.ndarray]:
    """And the spectrum that they leave. `jitter` is that of the mean."""
    band, (own, _, reach) = echoes.band, measured or Measured((), False)
    told, left = list(own), list[Echo]()
    for echo in echoes.inside:
        if not (echo in own or any(abs(echo.time - each.time) < reach for each in own)):
            (told if echo.is_path else left).append(echo)
    cell = band.response.resolution
    paths = [
        Path(band.seconds(e.time), hypot(e.deviation * cell, jitter), e.height**2, e.phase)
        for e in sorted(told, key=_by_time)
    ]
    return paths, echoes.leaving(left)


def unexplained(
    traces: Traces, blocks: Sequence[Echoes], rests: Sequence[np.ndarray]
) -> list[float]:
    """The share of each window's energy in the spectrum that its paths leave."""
    band, noises = traces.band, np.array([echoes.noise for echoes in blocks])
    left = band.heard_power(np.array(rests))
    left *= left > noises[:, None] * over_floor(len(band.heard), band.parts)
    return np.minimum(left.sum(axis=1) / (traces.heard_power.sum(axis=1) + 1e-300), 1).tolist()
