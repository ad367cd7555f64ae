"""Results as a picture. Matplotlib is slow to import, so it loads only when one is drawn."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from tauscope.host.outputs.endings import keeps_files
from tauscope.host.pipeline import Take
from tauscope.host.results import Result
from tauscope.host.sources.source import Source
from tauscope.model.designs import response_of
from tauscope.model.setup import Setup

_PLOTTED_BLOCKS = 1 << 13
_PLOTTED_PROFILES, _PROFILE_POINTS = 512, 600


@contextmanager
def plot(path: Path, gains: list[np.ndarray], source: Source) -> Iterator[Take]:
    """`gains` is where the gain file leaves rows to draw, if there is one."""
    history = _History(source.design.setup)
    try:
        yield history.add
    except BaseException as error:
        if keeps_files(error):
            _draw(path, source, history, gains)
        raise
    _draw(path, source, history, gains)


class _History:
    """Evenly spaced results, in bounded memory: a live run has no end. Some of a window's come
    with their `profiles`: a time, and the powers at even delays across the window."""

    def __init__(self, setup: Setup) -> None:
        self.results: list[dict[str, Any]] = []
        self.profiles: list[tuple[float, np.ndarray]] = []
        self.last: Result | None = None
        self._stride = self._profile_stride = 1
        self._delays = np.linspace(*setup.window, _PROFILE_POINTS) if setup.is_windowed else None

    def add(self, result: Result) -> None:
        self.last = result
        if result.block % self._stride == 0:
            self.results.append(result.json_keys())
            if len(self.results) > _PLOTTED_BLOCKS:
                self.results, self._stride = self.results[::2], 2 * self._stride
        if self._delays is not None and result.block % self._profile_stride == 0:
            delays, power = result.basis.profile.thinned(_PROFILE_POINTS)
            power = np.interp(self._delays + result.basis.origin, delays, power, 0, 0)
            self.profiles.append((result.time, power))
            if len(self.profiles) > _PLOTTED_PROFILES:
                self.profiles, self._profile_stride = self.profiles[::2], 2 * self._profile_stride


def _draw(path: Path, source: Source, history: _History, gains: list[np.ndarray]) -> None:
    if history.last is None:
        return
    from tauscope.host.outputs import figures, shot_figure, sweep_figure, tracks_figure

    response = response_of(source.design)
    if history.last.block:
        figure = tracks_figure.tracks_figure(source.design.setup, history.results, history.profiles)
    elif trace := response.trace(history.last.basis.profile.sums.mean):
        figure = shot_figure.shot_figure(response, history.last, trace)
    elif not response.is_circle:
        figure = sweep_figure.sweep_figure(response, history.last)
    else:
        figure = figures.profile_figure(source, history.last, np.vstack(gains) if gains else None)
    figures.save(figure, path)
