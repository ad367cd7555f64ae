"""A gauge's results as a picture. Matplotlib is slow to import, so it loads only to draw."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tauscope.host.outputs.endings import keeps_files
from tauscope.host.outputs.plot import plot
from tauscope.host.pipeline import Take
from tauscope.host.results import Result
from tauscope.host.sources.source import Source

_MOST_COLUMNS, _ROWS = 1 << 12, 600
STATUSES = ("good", "doubtful", "lost")


@dataclass(frozen=True, eq=False)
class Column:
    """What a B-scan shows of one result: its power at each of the `delays`. NaN is for none."""

    at: float
    status: int
    thickness: float
    thinnest: float
    surface: float
    back_wall: float
    delays: np.ndarray
    levels: np.ndarray


class Survey:
    """A plane scan's `grid` has the status, thickness and thinnest point of each place. Any other
    run has `columns`; as it grows, each keeps the thinnest of ever more results."""

    def __init__(self, source: Source) -> None:
        self.source, self.columns = source, list[Column]()
        self.grid: np.ndarray | None = None
        self.first: Result | None = None
        self.count, self._stride = 0, 1

    def add(self, result: Result) -> None:
        self.first, self.count = self.first or result, self.count + 1
        shape = self.source.scan.shape if self.source.scan else ()
        if result.place and sum(length > 1 for length in shape) > 1:
            if self.grid is None:
                self.grid = np.full((*shape, 3), np.nan)
            self.grid[tuple(result.place)] = _readings(result)
            return
        self.columns.append(_column(result))
        if (self.count - 1) % self._stride:
            self.columns[-2:] = [_thinner(self.columns[-2:])]
        elif len(self.columns) > _MOST_COLUMNS:
            pairs = (self.columns[at : at + 2] for at in range(0, len(self.columns), 2))
            self.columns, self._stride = [*map(_thinner, pairs)], 2 * self._stride


@contextmanager
def wall_plot(path: Path, source: Source) -> Iterator[Take]:
    survey = Survey(source)
    try:
        yield survey.add
    except BaseException as error:
        if keeps_files(error):
            _draw(path, survey)
        raise
    _draw(path, survey)


def _readings(result: Result) -> tuple[int, float, float]:
    return STATUSES.index(result.status), result.thickness or np.nan, result.thinnest or np.nan


def _column(result: Result) -> Column:
    profile, wall, origin = result.basis.profile, result.basis.wall, result.basis.origin
    delays, levels = profile.drawn(_ROWS)
    # `drawn` is relative to the block's own peak, which would make a lost one's noise look loud.
    levels += 10 * np.log10(profile.steady[profile.cells].max() + 1e-300)
    surface = wall.surface if wall and wall.surface is not None else np.nan
    back_wall = wall.echoes[0] if wall and wall.echoes else np.nan
    at = max(result.place) if result.place else result.time
    return Column(
        at,
        *_readings(result),
        surface - origin,
        back_wall - origin,
        (delays[[0, -1]] - origin),
        levels.astype(np.float32),
    )


def _thinner(columns: list[Column]) -> Column:
    return min(columns, key=lambda column: np.nan_to_num(column.thinnest, nan=np.inf))


def _draw(path: Path, survey: Survey) -> None:
    if survey.first and survey.count == 1:
        with plot(path, [], survey.source) as take:
            take(survey.first)
    elif survey.count:
        from tauscope.host.outputs import figures, wall_figures

        is_plane = survey.grid is not None
        figures.save(
            (wall_figures.thickness_map if is_plane else wall_figures.b_scan)(survey), path
        )
