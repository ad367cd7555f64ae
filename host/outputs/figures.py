"""The pictures that --plot saves. No window is opened, so no display is needed."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tauscope.host.files import atomic_write
from tauscope.host.outputs.pictures import picture_format
from tauscope.host.results import Result
from tauscope.host.sources.source import Source
from tauscope.host.units import distance, reach_of
from tauscope.model.prefixes import prefix_for, quantity
from tauscope.model.setup import Setup

Keys = dict[str, Any]  # a result as its JSON has it

_FLOOR_DB = -40


def save(figure: Figure, path: str | Path) -> None:
    format = picture_format(path)
    with atomic_write(path) as file:
        figure.savefig(file, format=format, dpi=100)


def profile_figure(source: Source, result: Result, gains: np.ndarray | None) -> Figure:
    """The paths of one block over what a matched filter shows."""
    setup, origin = source.design.setup, result.basis.origin
    heights = [3.6] if gains is None else [3.2, 1.6, 1.6]
    figure = Figure((8, sum(heights)), layout="constrained")
    axes, *below = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    scale, prefix = prefix_for(0.999 * setup.period)

    def curve(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        delays = (np.arange(len(levels)) * setup.period / len(levels) - origin) % setup.period
        order = np.argsort(delays)
        return delays[order] / scale, np.maximum(levels[order], _FLOOR_DB - 1)

    if source.matched_filter is not None:
        label = "matched filter, full rate"
        axes.fill_between(
            *curve(source.matched_filter), _FLOOR_DB, color="0.78", lw=0.6, label=label
        )
    levels = result.basis.profile.drawn()[1]
    axes.plot(*curve(levels), color="0.35", lw=0.8, ls="--", label="matched filter, low rate")
    draw_paths(axes, result, scale, coloured=gains is not None)
    axes.set(xlim=(0, setup.period / scale), xlabel=f"delay ({prefix}s)")
    add_distances(axes, setup, scale)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    if gains is not None:
        _draw_gains(below[0], below[1], gains)
    return titled(figure, setup, [result.json_keys()])


def draw_paths(axes: Axes, result: Result, scale: float, *, coloured: bool) -> None:
    """Stems of power in dB, against delay in units of `scale`."""
    strongest = max((path.power for path in result.paths), default=0) or 1.0
    for index, path in enumerate(result.paths):
        delay, colour = path.delay / scale, f"C{index}" if coloured else "C3"
        level = max(10 * np.log10(path.power / strongest + 1e-30), _FLOOR_DB + 1)
        axes.vlines(delay, _FLOOR_DB, level, colour, lw=1.4)
        label = "" if index else "estimate ± 2 std"
        axes.errorbar(
            delay, level, None, 2 * path.delay_std / scale, "o", color=colour, label=label
        )
    if result.truth:
        truth = np.array(result.truth) / scale
        axes.plot(truth, np.full(len(truth), 3.0), "kv", ms=5, label="true delay")
    axes.set(ylim=(_FLOOR_DB, 5), ylabel="power (dB)")


def draw_arrival(axes: Axes, result: Result, scale: float) -> None:
    """On a profile in dB: the first arrival, and the diffuse tail if there is one."""
    if (first := result.first_arrival) is not None:
        bar, spread = (
            2 * (result.first_arrival_std or 0),
            quantity(result.delay_spread or 0, "s", 3),
        )
        axes.axvline(first / scale, color="C2", lw=1, label=f"first arrival; spread {spread}")
        axes.axvspan((first - bar) / scale, (first + bar) / scale, color="C2", alpha=0.25, lw=0)
    if tail := result.basis.tail:
        delays, power = result.basis.profile.thinned(512)
        levels = 10 * np.log10((tail.at(delays) + tail.floor) / power.max())
        axes.plot(
            (delays - result.basis.origin) / scale, levels, "C1--", lw=1, label="diffuse tail"
        )


def add_distances(axes: Axes, setup: Setup, scale: float) -> None:
    if setup.speed:
        length, unit = prefix_for(0.999 * distance(setup, reach_of(setup)))
        ratio = distance(setup, scale) / length
        top = axes.secondary_xaxis(
            "top", functions=(partial(np.multiply, ratio), partial(np.multiply, 1 / ratio))
        )
        top.set_xlabel(f"distance ({unit}m)")


def titled(figure: Figure, setup: Setup, results: list[Keys]) -> Figure:
    kind = "complex" if setup.sampler.is_complex else "real"
    what = "samples" if setup.is_windowed else "samples a period"
    count = "" if setup.is_windowed else f"{setup.sampler.channels} "
    title = f"{count}{kind} {what}, {quantity(setup.sample_rate, 'S/s', 4)}"
    title = "a sweep" if setup.sweep else title
    if thickness := len(results) == 1 and results[0].get("thickness"):
        title = f"thickness {quantity(thickness, 'm', 5)}, from {title}"
    if any(result["warnings"] for result in results):
        title += " (with warnings)"
    figure.suptitle(title, fontsize=11)
    return figure


def _draw_gains(size_axes: Axes, phase_axes: Axes, rows: np.ndarray) -> None:
    scale, prefix = prefix_for(rows[-1, 0].real)
    times, gains = rows[:, 0].real / scale, rows[:, 1:]
    size_axes.plot(times, 20 * np.log10(np.abs(gains) / np.abs(gains).max() + 1e-9), lw=0.7)
    size_axes.set(ylim=(_FLOOR_DB, 2), xlim=(0, times[-1]), ylabel="gain (dB)")
    size_axes.tick_params(labelbottom=False)
    phase_axes.plot(times, np.degrees(np.angle(gains)), ".", ms=1)
    phase_axes.set(xlim=(0, times[-1]), yticks=(-180, 0, 180))
    phase_axes.set(xlabel=f"time ({prefix}s)", ylabel="phase (°)")
