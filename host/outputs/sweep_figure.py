"""A picture of one block of a sweep: its echoes, and for a reflection the line's impedance."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tauscope.host.outputs.figures import draw_paths
from tauscope.host.results import Result
from tauscope.host.units import distance
from tauscope.model.core.response import Response
from tauscope.model.prefixes import prefix_for, quantity

_SHOWN = 1e-4  # of the strongest path's power: weaker ones lie below the picture
_AROUND, _AROUND_CELLS = 0.2, 8
_MOST_OHMS = 4  # times the line's own: an open end runs off the picture


def sweep_figure(response: Response, result: Result) -> Figure:
    setup, origin = response.front_end.setup, result.basis.origin
    first, last = _shown(response, result)
    scale, prefix = prefix_for(0.999 * (last - origin))
    line = response.impedance(result.basis.block.sums)
    figure = Figure((8, 5.6 if line else 3.8), layout="constrained")
    top, *below = figure.subplots(1 + bool(line), sharex=True, squeeze=False)[:, 0]
    delays, levels = replace(result.basis.profile, window=(first, last)).drawn()
    top.plot((delays - origin) / scale, levels, color="0.35", lw=0.8, label="inverse FFT")
    draw_paths(top, result, scale, coloured=False)
    if line:
        delays, ohms = (each[(line[0] >= first) & (line[0] <= last)] for each in line)
        _draw_impedance(below[0], (delays - origin) / scale, ohms)
        for path in result.paths:
            below[0].axvline(path.delay / scale, color="C3", lw=0.5, alpha=0.5)
    ends = (first - origin) / scale, (last - origin) / scale
    [top, *below][-1].set(xlim=ends, xlabel=f"delay ({prefix}s)")
    if setup.speed:
        length, unit = prefix_for(0.999 * distance(setup, last - origin))
        ratio = distance(setup, scale) / length
        metres = top.secondary_xaxis("top", functions=(lambda x: x * ratio, lambda x: x / ratio))
        metres.set_xlabel(f"distance ({unit}m)")
    low, high = response.frequencies[[0, -1]]
    title = f"{quantity(0 if response.parts == 1 else low, 'Hz', 4)} to {quantity(high, 'Hz', 4)}"
    figure.suptitle(f"a sweep, {title}{' (with warnings)' * bool(result.warnings)}", fontsize=11)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure


def _shown(response: Response, result: Result) -> tuple[float, float]:
    """The range may be a thousand times as long as the line."""
    start, end = response.front_end.setup.window
    least = _SHOWN * max((path.power for path in result.paths), default=0)
    delays = [path.delay + result.basis.origin for path in result.paths if path.power > least]
    if not delays:
        return start, end
    around = _AROUND * (max(delays) - start) + _AROUND_CELLS * response.resolution
    return start, min(max(delays) + around, end)


def _draw_impedance(axes: Axes, delays: np.ndarray, ohms: np.ndarray) -> None:
    axes.plot(delays, ohms, color="C0", lw=1.2)
    usual = float(np.median(ohms[: max(len(ohms) // 4, 1)]))
    low, high = ohms.min(initial=usual), min(ohms.max(initial=usual), _MOST_OHMS * usual)
    margin = 0.08 * (high - low) + 0.01 * usual
    axes.set(ylim=(max(low - margin, 0), high + margin), ylabel="impedance (Ω)")
    axes.grid(axis="y", lw=0.4)
