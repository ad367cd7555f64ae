"""A picture of many blocks: range against time, with each path in a colour of its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tauscope.host.outputs.figures import Keys, titled
from tauscope.host.units import distance, reach_of
from tauscope.model.prefixes import prefix_for
from tauscope.model.setup import Setup

_LISTED_PATHS = 10
_SHADED_DB = 35
_LEAST_SHOWN = 0.25  # of the window: paths that keep to less of it are shown from closer


def tracks_figure(
    setup: Setup, results: list[Keys], profiles: Sequence[tuple[float, np.ndarray]] = ()
) -> Figure:
    """`profiles` are times, each with the powers at even delays across the window."""
    lower = ["power"] + ["velocity" if setup.speed else "doppler"] * bool(setup.motion)
    figure = Figure((8, 3.6 + 1.4 * len(lower)), layout="constrained")
    main, *others = figure.subplots(
        1 + len(lower), sharex=True, height_ratios=[2.5] + [1] * len(lower)
    )
    per_second = distance(setup, 1.0) or 1.0
    unit, prefix = prefix_for(0.999 * per_second * reach_of(setup))
    scale = unit / per_second  # seconds of delay in a unit of the axis
    time_scale, time_prefix = prefix_for(results[-1]["time"]) if setup.is_periodic else (1.0, "")

    tracks = _tracks(results, lower[-1])
    strongest = max((rows[:, 3].max() for rows in tracks.values()), default=0) or 1.0
    longest = sorted(tracks, key=lambda number: -len(tracks[number]))[:_LISTED_PATHS]
    for number, rows in tracks.items():
        times, delays, deviations, powers, motions = rows.T
        times, colour = times / time_scale, f"C{number - 1}"
        label = f"path {number}" if number in longest else ""
        bars = 2 * deviations / scale
        main.errorbar(times, delays / scale, bars, fmt=".", ms=4, color=colour, label=label)
        for axes, values in zip(
            others, (10 * np.log10(powers / strongest + 1e-30), motions), strict=False
        ):
            axes.plot(times, values, ".", ms=3, color=colour)
    # Where the paths are resolved, the first arrival is just the first of them.
    arrivals = [
        (each["time"] / time_scale, each["first_arrival"] / scale)
        for each in results
        if each.get("first_arrival") not in (None, *(path["delay"] for path in each["paths"]))
    ]
    if arrivals:
        main.plot(*np.transpose(arrivals), "k_", ms=6, label="first arrival")
    for index, delay in enumerate(results[0].get("truth", ())):
        main.axhline(delay / scale, color="k", lw=0.5, label="" if index else "true delay")

    (start, end), (low, high) = np.divide(setup.window, scale), main.get_ylim()
    if len(profiles) > 1:
        _shade(main, profiles, time_scale, (start, end))
        if not tracks or high - low > _LEAST_SHOWN * (end - start):
            low, high = min(low, start) if tracks else start, end
    edge = 0.02 * reach_of(setup) / scale
    main.set_ylim(max(low, min(start, 0) - edge), min(high, 51 * edge))
    main.set_ylabel(f"distance ({prefix}m)" if setup.speed else f"delay ({prefix}s)")
    labels = ("power (dB)", "velocity (m/s)" if setup.speed else "Doppler shift (Hz)")
    for axes, label in zip(others, labels, strict=False):
        axes.set_ylabel(label)
    others[0].set_ylim(min(others[0].get_ylim()[0], -20), 2)
    others[-1].set_xlabel(f"time ({time_prefix}s)" if setup.is_periodic else "shot")
    if tracks:
        figure.legend(loc="outside lower center", ncols=6, frameon=False, fontsize=9)
    return titled(figure, setup, results)


def _tracks(results: list[Keys], motion: str) -> dict[int, np.ndarray]:
    """Rows of time, delay, deviation, power and that key."""
    tracks: dict[int, list[list[float]]] = {}
    for result in results:
        for path in result["paths"]:
            values = (path.get(key, np.nan) for key in ("delay", "delay_std", "power", motion))
            tracks.setdefault(path["track"], []).append([result["time"], *values])
    return {number: np.array(rows) for number, rows in tracks.items()}


def _shade(
    axes: Axes,
    profiles: Sequence[tuple[float, np.ndarray]],
    time_scale: float,
    ends: tuple[float, float],
) -> None:
    times = np.array([time for time, _ in profiles]) / time_scale
    power = np.array([row for _, row in profiles]).T
    levels = 10 * np.log10(power / (power.max() or 1.0) + 1e-12)
    style: dict[str, Any] = {
        "cmap": "Greys",
        "vmin": -_SHADED_DB,
        "vmax": 10,
        "rasterized": True,
        "zorder": 0,
    }
    axes.pcolormesh(times, np.linspace(*ends, len(power)), levels, shading="nearest", **style)
