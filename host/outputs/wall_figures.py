"""A gauge's B-scan, and its map of a plane scan."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tauscope.host.outputs.wall_plot import STATUSES, Survey
from tauscope.host.units import reach_of
from tauscope.model.prefixes import prefix_for, quantity

_GOOD, _DOUBTFUL, _LOST = range(len(STATUSES))
_FLOOR_DB = -50
_MM = 1e-3


def b_scan(survey: Survey) -> Figure:
    """The echoes of each shot, and below them the thickness."""
    setup, columns = survey.source.design.setup, survey.columns
    at, status, thickness, thinnest, surface, back_wall = np.array(
        [(c.at, c.status, c.thickness, c.thinnest, c.surface, c.back_wall) for c in columns]
    ).T
    step, label = _along(survey)
    at, (scale, prefix) = at * step, prefix_for(0.999 * reach_of(setup))
    figure = Figure((8, 6.4), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    levels, half = np.array([c.levels for c in columns]).T, np.ptp(at) / (len(at) - 1) / 2
    extent = (at[0] - half, at[-1] + half, *(columns[0].delays[::-1] / scale))
    image = top.imshow(
        levels - levels.max(), "gray_r", aspect="auto", vmin=_FLOOR_DB, extent=extent
    )
    figure.colorbar(image, label="echo (dB)", pad=0.01)
    for delays, colour, name in ((surface, "C9", "surface"), (back_wall, "C2", "back wall")):
        if np.isfinite(delays).any():
            top.plot(at, delays / scale, ".", color=colour, ms=2, label=name)
    top.set(ylabel=f"delay ({prefix}s)")

    for kind, style in ((_GOOD, "C0."), (_DOUBTFUL, "C1x")):
        if (here := status == kind).any():
            bottom.plot(at[here], thickness[here] / _MM, style, ms=4, label=STATUSES[kind])
    if (here := np.isfinite(thinnest) & ~(thinnest >= thickness)).any():
        bottom.plot(at[here], thinnest[here] / _MM, "C4v", ms=3, label="nearer reflector")
    if (here := status == _LOST).any():
        edge = bottom.get_xaxis_transform()
        bottom.plot(at[here], np.full(here.sum(), 0.04), "C3|", transform=edge, label="lost")
    for index, limit in enumerate((setup.thickness and setup.thickness.alarm) or ()):
        bottom.axhline(limit / _MM, color="C3", ls="--", lw=0.8, label="" if index else "alarm")
    bottom.set(xlabel=label, ylabel="thickness (mm)", xlim=extent[:2])
    bottom.ticklabel_format(axis="y", useOffset=False)
    figure.legend(loc="outside lower center", ncols=7, frameon=False, fontsize=9, markerscale=2)
    return _titled(figure, status, thickness)


def thickness_map(survey: Survey) -> Figure:
    """The wall, and beside it the nearest reflector if that differs anywhere."""
    assert survey.grid is not None and survey.source.scan
    scan = survey.source.scan
    axes = [axis for axis, length in enumerate(scan.shape) if length > 1]
    steps = [scan.steps[axis] / _MM for axis in axes] if scan.steps and len(axes) == 2 else None
    status, thickness, thinnest = survey.grid.reshape(scan.shape[axes[0]], -1, 3).T
    maps = {"thickness": thickness}
    if np.any(thinnest < thickness):
        maps["nearest reflector"] = thinnest
    across, down = steps or (1.0, 1.0)
    shape = np.clip(len(status) * down / (status.shape[1] * across), 0.25, 1.5)
    is_wide = shape < 0.7
    size = (
        (8, 1.2 + len(maps) * (0.6 + 6.4 * shape))
        if is_wide
        else (1 + 5.4 * len(maps), 1.4 + 4.6 * shape)
    )
    figure = Figure(size, layout="constrained")
    panels = figure.subplots(*((len(maps), 1) if is_wide else (1, len(maps))), squeeze=False)
    for panel, (name, values) in zip(panels.flat, maps.items(), strict=True):
        _draw_map(panel, values / _MM, status, (across, down), name)
        unit = "mm" if steps else "index"
        panel.set(xlabel=f"first axis ({unit})", ylabel=f"second axis ({unit})")
    legend = panels.flat[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return _titled(figure, status, thickness)


def _draw_map(
    axes: Axes, values: np.ndarray, status: np.ndarray, steps: tuple[float, float], name: str
) -> None:
    """The good places set the colours, so that a false wall does not wash them out."""
    trusted = np.where(status == _GOOD, values, np.nan) if np.any(status == _GOOD) else values
    known = trusted[np.isfinite(trusted)]
    low, high = (known.min(), known.max()) if len(known) else (0, 1)
    x, y = (step * np.arange(count) for step, count in zip(steps, values.shape[::-1], strict=True))
    colours = colormaps["viridis"].with_extremes(bad="0.85")
    mesh = axes.pcolormesh(x, y, values, cmap=colours, vmin=low, vmax=high, rasterized=True)
    bar = axes.figure.colorbar(mesh, ax=axes, label=f"{name} (mm)", pad=0.01)
    bar.ax.ticklabel_format(useOffset=False)
    size = float(np.clip(200 / max(values.shape), 1, 6))
    for kind, style in ((_DOUBTFUL, "C1o"), (_LOST, "C3x")):
        rows, columns = np.nonzero(status == kind)
        axes.plot(x[columns], y[rows], style, ms=size, mew=0.6, mfc="none", label=STATUSES[kind])
    if len(known):
        row, column = np.unravel_index(np.nanargmin(trusted), values.shape)
        axes.plot(x[column], y[row], "w*", mec="k", ms=11, label="least")


def _along(survey: Survey) -> tuple[float, str]:
    """What a step of a column's `at` is on the axis, and its name."""
    scan, setup = survey.source.scan, survey.source.design.setup
    if scan and survey.first and survey.first.place:
        axis = int(np.argmax(scan.shape))
        return (scan.steps[axis] / _MM, "position (mm)") if scan.steps else (1.0, "place")
    if not setup.is_periodic:
        return 1.0, "shot"
    scale, prefix = prefix_for(survey.columns[-1].at)
    return 1 / scale, f"time ({prefix}s)"


def _titled(figure: Figure, status: np.ndarray, thickness: np.ndarray) -> Figure:
    good = thickness[status == _GOOD]
    span = " to ".join(quantity(each(good), "m", 5) for each in (np.min, np.max) if len(good))
    figure.suptitle(f"good readings from {span}" if span else "no good reading", fontsize=11)
    return figure
