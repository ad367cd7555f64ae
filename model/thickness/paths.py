"""The gauge's own echoes as a result's paths, so that those and the thickness cannot disagree."""

import numpy as np

from tauscope.model.core.profile import over_floor
from tauscope.model.estimator import Path
from tauscope.model.estimator.trust import UNEXPLAINED
from tauscope.model.thickness.choice import Wall
from tauscope.model.thickness.echoes import Echoes
from tauscope.model.thickness.thin import ThinWall

_TAIL, _IN_TAIL = 4.0, 0.1  # cells after an echo, and the share of it that may ring there


def paths_of(
    echoes: Echoes, wall: Wall, thin: ThinWall | None, jitter: float
) -> tuple[list[Path], float]:
    """And the share of the window's energy that they leave. `jitter` is that of the mean."""
    band, times, heights = echoes.trace.band, echoes.times, echoes.heights
    after = times[:, None] - times
    is_ripple = np.any((after > 0) & (after < _TAIL) & (heights[:, None] < _IN_TAIL * heights), 1)
    is_shown = (
        echoes.is_clear & ~is_ripple & (heights**2 > UNEXPLAINED * heights.max(initial=0) ** 2)
    )
    is_shown[[*wall.backs, *([] if wall.surface is None else [wall.surface])]] = True
    rows = np.column_stack([times, echoes.deviations, heights, echoes.phases])
    is_told = is_shown.copy()
    if thin and len(thin.times):
        is_thin = (times > thin.times[0] - 1) & (times < thin.times[-1] + 1)
        is_shown, is_told = is_shown & ~is_thin, is_told | is_thin
        deviations = thin.deviation * np.arange(1, len(thin.times) + 1)
        more = np.column_stack([thin.times, deviations, np.abs(thin.gains), np.angle(thin.gains)])
        rows = np.vstack([rows[is_shown], more])
    else:
        rows = rows[is_shown]
    cell = band.response.resolution
    paths = [
        Path(band.seconds(time), float(np.hypot(deviation * cell, jitter)), height**2, phase)
        for time, deviation, height, phase in sorted(rows.tolist())
    ]
    rest = echoes.residual + echoes.spectra[~is_told & echoes.is_inside].sum(axis=0)
    left, whole = (band.cell_power(each)[band.heard] for each in (rest, echoes.trace.spectrum))
    is_loud = left > echoes.noise * over_floor(len(left), echoes.trace.profile.parts)
    return paths, float(min(left[is_loud].sum() / (whole.sum() + 1e-300), 1))
