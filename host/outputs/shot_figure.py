"""A picture of one block of a window: its trace, the window, and the echoes fitted to it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tauscope.host.outputs.figures import add_distances, draw_arrival, draw_paths, titled
from tauscope.host.results import Result
from tauscope.host.units import reach_of
from tauscope.model.core.response import Response, Trace
from tauscope.model.prefixes import prefix_for

_HEADROOM = 1.6  # over the window's peak: a transmit pulse may run off the picture
_LONG_PULSE = 32  # cells
_AROUND = 0.15  # of the window, at most
_MOST_POINTS = 1 << 13


def shot_figure(response: Response, result: Result, in_bands: Trace) -> Figure:
    """`in_bands` stands in for the samples, where the source has none."""
    setup, block, origin = response.front_end.setup, result.basis.block, result.basis.origin
    scale, prefix = prefix_for(0.999 * reach_of(setup))
    if block.trace:
        trace, label = block.trace(), "trace" if result.periods == 1 else "mean trace"
    else:
        trace, label = in_bands, "trace within the bands"
    start, end = setup.window
    # A long pulse says nothing until it is compressed, and would leave the window a sliver.
    has_trace = bool(np.ptp(response.front_end.pulse.support) < _LONG_PULSE * response.resolution)
    figure = Figure((8, 5.4 if has_trace else 3.8), layout="constrained")
    ratios = (3, 2) if has_trace else None
    panels = figure.subplots(1 + has_trace, sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
    top, bottom = panels[0], panels[-1]
    if has_trace:
        _draw_trace(top, response, result, trace, label, scale)

    delays, levels = result.basis.profile.drawn()
    bottom.plot(
        (delays - origin) / scale, levels, color="0.35", lw=0.8, label="power-delay profile"
    )
    draw_paths(bottom, result, scale, coloured=False)
    if not result.basis.wall:
        draw_arrival(bottom, result, scale)
    for axes in panels:
        label = "window" if axes is top else ""
        axes.axvspan(*np.subtract(setup.window, origin) / scale, color="C0", alpha=0.1, label=label)
    if (wall := result.basis.wall) and wall.echoes:
        marks = np.subtract(wall.echoes, origin) / scale
        style = {"transform": top.get_xaxis_transform(), "ms": 5, "label": "back wall"}
        top.plot(marks, np.full(len(marks), 0.95), "C2v", **style)
    around = _AROUND * (end - start)
    early = min(trace.start, start) if has_trace else start - around / 5
    ends = early, min(max(trace.times[-1], end), end + around / (1 if has_trace else 5))
    bottom.set(xlabel=f"delay ({prefix}s)", xlim=np.subtract(ends, origin) / scale)
    add_distances(top, setup, scale)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return titled(figure, setup, [result.json_keys()])


def _draw_trace(
    axes: Axes, response: Response, result: Result, trace: Trace, label: str, scale: float
) -> None:
    """A complex trace is drawn as its size."""
    origin, is_complex = result.basis.origin, np.iscomplexobj(trace.values)
    times = (trace.times - origin) / scale
    values = np.abs(trace.values) if is_complex else trace.values
    baseline = 0.0 if is_complex else float(np.median(values))
    axes.plot(*thinned(times, values), color="0.45", lw=0.7, label=label)
    if trace.clipped.any():
        axes.plot(times[trace.clipped], values[trace.clipped], "C1.", ms=2, label="clipped")
    steady = [path for path in result.paths if path.phase is not None]
    gains = np.array([path.power**0.5 * np.exp(1j * (path.phase or 0)) for path in steady])
    echoes = response.echoes(np.array([path.delay + origin for path in steady]), gains)
    if steady and echoes:
        at = (echoes.times - origin) / scale
        fitted = np.abs(echoes.values) if is_complex else echoes.values + baseline
        axes.plot(*thinned(at, fitted), color="C3", lw=0.6, alpha=0.8, label="fitted echoes")
    first, last = response.front_end.setup.window
    inside = values[(trace.times >= first) & (trace.times <= last)]
    if reach := _HEADROOM * np.abs(inside - baseline).max(initial=0):
        axes.set_ylim(baseline - reach * (not is_complex), baseline + reach)
    axes.set(ylabel="size" if is_complex else "signal")


def thinned(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The extremes of each stretch, which look like all of the samples."""
    if len(values) <= _MOST_POINTS:
        return times, values
    starts = np.arange(0, len(values), 2 * len(values) // _MOST_POINTS)
    ends = [extreme.reduceat(values, starts) for extreme in (np.minimum, np.maximum)]
    return np.repeat(times[starts], 2), np.column_stack(ends).ravel()
