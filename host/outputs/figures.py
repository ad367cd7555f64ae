"""The pictures that --plot saves. No window is opened, so no display is needed."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tauscope.host.files import atomic_write
from tauscope.host.outputs.plot import picture_format
from tauscope.host.outputs.profile import echo_profile
from tauscope.host.results import Result
from tauscope.host.sources.source import Source
from tauscope.host.units import distance, prefix_for, quantity
from tauscope.model.setup import Setup

Keys = dict[str, Any]  # a result as its JSON has it

_FLOOR_DB = -40
_LISTED_PATHS = 10


def save(figure: Figure, path: str | Path) -> None:
    format = picture_format(path)
    with atomic_write(path) as file:
        figure.savefig(file, format=format, dpi=100)


def profile_figure(source: Source, last: Result, gains: np.ndarray | None) -> Figure:
    """The paths of one block over what a matched filter shows."""
    design, matched_filter, result = source.design, source.matched_filter, last.json_keys()
    setup, paths, origin = design.setup, result["paths"], last.basis.origin
    heights = [3.6] if gains is None else [3.2, 1.6, 1.6]
    figure = Figure((8, sum(heights)), layout="constrained")
    axes, *below = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    scale, prefix = prefix_for(0.999 * setup.period)

    def curve(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        delays = (np.arange(len(levels)) * setup.period / len(levels) - origin) % setup.period
        order = np.argsort(delays)
        return delays[order] / scale, np.maximum(levels[order], _FLOOR_DB - 1)

    if matched_filter is not None:
        label = "matched filter, full rate"
        axes.fill_between(*curve(matched_filter), _FLOOR_DB, color="0.78", lw=0.6, label=label)
    label = "matched filter, low rate"
    axes.plot(
        *curve(echo_profile(design, last.basis.block.sums)[1]),
        color="0.35",
        lw=0.8,
        ls="--",
        label=label,
    )
    strongest = max((path["power"] for path in paths), default=0) or 1.0
    for index, path in enumerate(paths):
        delay, colour = path["delay"] / scale, "C3" if gains is None else f"C{index}"
        level = max(10 * np.log10(path["power"] / strongest + 1e-30), _FLOOR_DB + 1)
        axes.vlines(delay, _FLOOR_DB, level, colour, lw=1.4)
        label = "" if index else "estimate ± 2 std"
        axes.errorbar(
            delay, level, None, 2 * path["delay_std"] / scale, "o", color=colour, label=label
        )
    if result.get("truth"):
        truth = np.array(result["truth"]) / scale
        axes.plot(truth, np.full(len(truth), 3.0), "kv", ms=5, label="true delay")
    axes.set(xlim=(0, setup.period / scale), ylim=(_FLOOR_DB, 5))
    axes.set(xlabel=f"delay ({prefix}s)", ylabel="power (dB)")
    if setup.speed:
        length, unit = prefix_for(0.999 * distance(setup, setup.period))
        ratio = distance(setup, scale) / length
        top = axes.secondary_xaxis("top", (lambda x: x * ratio, lambda x: x / ratio))
        top.set_xlabel(f"distance ({unit}m)")
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    _title(figure, setup, [result])
    if gains is not None:
        _draw_gains(below[0], below[1], gains)
    return figure


def tracks_figure(setup: Setup, results: list[Keys]) -> Figure:
    """Delay and power against time, one colour for each path."""
    figure = Figure((8, 5), layout="constrained")
    delay_axes, power_axes = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    scale, prefix = prefix_for(0.999 * setup.period)
    time_scale, time_prefix = prefix_for(results[-1]["time"])
    tracks: dict[int, list[tuple[float, ...]]] = {}
    for result in results:
        for path in result["paths"]:
            row = result["time"], path["delay"], path["delay_std"], path["power"]
            tracks.setdefault(path["track"], []).append(row)
    strongest = max((row[3] for rows in tracks.values() for row in rows), default=0) or 1.0
    longest = sorted(tracks, key=lambda number: -len(tracks[number]))[:_LISTED_PATHS]
    for number, rows in tracks.items():
        times, delays, deviations, powers = np.array(rows).T
        times, colour = times / time_scale, f"C{number - 1}"
        label = f"path {number}" if number in longest else ""
        bars = 2 * deviations / scale
        delay_axes.errorbar(times, delays / scale, bars, fmt=".", ms=4, color=colour, label=label)
        power_axes.plot(times, 10 * np.log10(powers / strongest + 1e-30), ".-", ms=3, color=colour)
    for index, delay in enumerate(results[0].get("truth", ())):
        delay_axes.axhline(delay / scale, color="k", lw=0.5, label="" if index else "true delay")
    low, high = delay_axes.get_ylim()
    edge = 0.02 * setup.period / scale
    delay_axes.set(ylim=(max(low, -edge), min(high, 51 * edge)), ylabel=f"delay ({prefix}s)")
    power_axes.set(xlabel=f"time ({time_prefix}s)", ylabel="power (dB)")
    if tracks:
        figure.legend(loc="outside lower center", ncols=6, frameon=False, fontsize=9)
    _title(figure, setup, results)
    return figure


def _title(figure: Figure, setup: Setup, results: list[Keys]) -> None:
    kind = "complex" if setup.sampler.is_complex else "real"
    title = (
        f"{setup.sampler.channels} {kind} samples a period, {quantity(setup.sample_rate, 'S/s', 4)}"
    )
    if any(result["warnings"] for result in results):
        title += " (with warnings)"
    figure.suptitle(title, fontsize=11)


def _draw_gains(size_axes: Axes, phase_axes: Axes, rows: np.ndarray) -> None:
    scale, prefix = prefix_for(rows[-1, 0].real)
    times, gains = rows[:, 0].real / scale, rows[:, 1:]
    size_axes.plot(times, 20 * np.log10(np.abs(gains) / np.abs(gains).max() + 1e-9), lw=0.7)
    size_axes.set(ylim=(_FLOOR_DB, 2), xlim=(0, times[-1]), ylabel="gain (dB)")
    size_axes.tick_params(labelbottom=False)
    phase_axes.plot(times, np.degrees(np.angle(gains)), ".", ms=1)
    phase_axes.set(xlim=(0, times[-1]), yticks=(-180, 0, 180))
    phase_axes.set(xlabel=f"time ({prefix}s)", ylabel="phase (°)")
