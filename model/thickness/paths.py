"""The gauge's own echoes as a result's paths, so that those and the thickness cannot disagree."""

from dataclasses import dataclass

import numpy as np

from tauscope.model.core.profile import over_floor
from tauscope.model.estimator import Path
from tauscope.model.estimator.trust import UNEXPLAINED
from tauscope.model.thickness.echoes import HUMPS, Echoes

_IN_TAIL = 0.1  # of an echo, that may ring just after it


@dataclass(frozen=True, eq=False)
class Measured:
    """The echoes that a thickness rests on, as it has timed them. The first may be a surface's.

    They stand for all peaks within `reach` cells of them.
    """

    times: np.ndarray
    deviations: np.ndarray
    gains: np.ndarray
    has_surface: bool
    reach: float = 1.0


def paths_of(echoes: Echoes, measured: Measured | None, jitter: float) -> tuple[list[Path], float]:
    """And the share of the window's energy that they leave. `jitter` is that of the mean."""
    band, times, heights = echoes.trace.band, echoes.times, echoes.heights
    after = times[:, None] - times
    is_ripple = np.any((after > 0) & (after < HUMPS) & (heights[:, None] < _IN_TAIL * heights), 1)
    is_told = (
        echoes.is_clear & ~is_ripple & (heights**2 > UNEXPLAINED * heights.max(initial=0) ** 2)
    )
    rows = np.column_stack([times, echoes.deviations, heights, echoes.phases])
    if measured:
        is_own = np.any(np.abs(times[:, None] - measured.times) < measured.reach, axis=1)
        own = [
            measured.times,
            measured.deviations,
            np.abs(measured.gains),
            np.angle(measured.gains),
        ]
        rows, is_told = np.vstack([rows[is_told & ~is_own], np.transpose(own)]), is_told | is_own
    else:
        rows = rows[is_told]
    cell = band.response.resolution
    paths = [
        Path(band.seconds(time), float(np.hypot(deviation * cell, jitter)), height**2, phase)
        for time, deviation, height, phase in sorted(rows.tolist())
    ]
    rest = echoes.residual + echoes.spectra[~is_told & echoes.is_inside].sum(axis=0)
    left, whole = (band.cell_power(each)[band.heard] for each in (rest, echoes.trace.spectrum))
    is_loud = left > echoes.noise * over_floor(len(left), echoes.trace.profile.parts)
    return paths, float(min(left[is_loud].sum() / (whole.sum() + 1e-300), 1))
