"""Results as a table for people."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import cos, degrees, log10, prod, sin

import numpy as np

from tauscope.host.outputs.wall_summary import where
from tauscope.host.pipeline import Take
from tauscope.host.results import PathResult, Result
from tauscope.host.sources.source import Source
from tauscope.host.units import aligned, decimals_for, distance, reach_of
from tauscope.model.notices import setups
from tauscope.model.prefixes import prefix_for, quantity
from tauscope.model.setup import Setup
from tauscope.model.tracking.tracks import wrapped

_MODES: dict[int | None, str] = {1: "from time 0 (mode 1)", 2: "from the surface (mode 2)"}
_REAL_GAIN = 0.5  # the sine of 30°


@contextmanager
def table(source: Source, *, numbered: bool) -> Iterator[Take]:
    """`numbered` names even the first block, as more are to come."""
    yield lambda result: print(table_text(source, result, numbered), flush=True)


def table_text(source: Source, result: Result, numbered: bool) -> str:
    setup = source.design.setup
    unit = "period" if setup.is_periodic else "shot"
    lines = [f"{result.periods} {unit}{'s' * (result.periods != 1)}"]
    if numbered or result.block:
        when = f" at {quantity(result.time, 's')}" if setup.is_periodic else ""
        lines = [f"block {result.block}{when}: {lines[0]}"]
        if result.place and source.scan:
            lines[0] += f" of {prod(source.scan.shape)}, at {where(source, result)}"
    if result.block:
        lines.insert(0, "")
    lines.append(_paths(setup, result) if result.paths else "no path found")
    first = result.first_arrival
    if first is not None and first not in [path.delay for path in result.paths[:1]]:
        lines.append(
            _arrival(setup, first, result.first_arrival_std or 0, result.delay_spread or 0)
        )
    if result.thickness and result.thickness_std and result.basis.wall:
        scale, prefix = prefix_for(max(result.thickness, 1e-3))
        places = decimals_for(result.thickness_std / scale)
        value, std = (f"{x / scale:.{places}f}" for x in (result.thickness, result.thickness_std))
        echoes = len(result.basis.wall.echoes)
        basis = _MODES.get(result.thickness_mode, f"from {echoes} echoes")
        lines.append(f"thickness {value} ± {std} {prefix}m, {basis}")
    if result.thinnest and result.thinnest != result.thickness:
        lines.append(f"thinnest {quantity(result.thinnest, 'm', 4)}")
    if result.alarm:
        lines.append(f"alarm: {result.alarm}")
    # A note on the setup is the same for every block.
    said = [each for each in result.notices if not (result.block and each.code in setups.NOTES)]
    return "\n".join([*lines, *map(str, said), f"status: {result.status}"])


def _paths(setup: Setup, result: Result) -> str:
    paths, reach = result.paths, reach_of(setup)
    columns = [["path", *(str(path.track) for path in paths)]]
    columns += _measured(paths, "delay", "s", reach)
    if result.truth:
        columns += _errors(paths, np.array(result.truth), setup.period, reach)
    if setup.speed:
        columns += _measured(paths, "distance", "m", distance(setup, reach))
    for key, title in (("velocity", "velocity (m/s)"), ("doppler", "Doppler (Hz)")):
        values = [getattr(path, key) for path in paths]
        if largest := max(abs(value or 0) for value in values):
            places = decimals_for(largest / 100)
            columns.append([title, *("" if v is None else f"{v:+z.{places}f}" for v in values)])
    strongest = max(path.power for path in paths) or 1.0
    levels = (10 * log10(max(path.power / strongest, 1e-30)) for path in paths)
    columns.append(["power (dB)", *(f"{level:.1f}" for level in levels)])
    if paths[0].return_loss is not None:
        columns.append(["return loss (dB)", *(f"{path.return_loss:z.1f}" for path in paths)])
    if any(path.phase is not None for path in paths):
        columns.append(["sign", *(_sign(path.phase) for path in paths)])
    return aligned([list(row) for row in zip(*columns, strict=True)])


def _arrival(setup: Setup, first: float, deviation: float, spread: float) -> str:
    scale, prefix = prefix_for(0.999 * reach_of(setup))
    places = decimals_for(deviation / scale)
    value, std = (f"{x / scale:.{places}f}" for x in (first, deviation))
    return f"first arrival {value} ± {std} {prefix}s, delay spread {quantity(spread, 's', 3)}"


def _sign(phase: float | None) -> str:
    """A gain that is far from real has no sign, and shows its phase."""
    if phase is None:
        return ""
    if abs(sin(phase)) > _REAL_GAIN:
        return f"{degrees(phase):+.0f}°"
    return "+" if cos(phase) > 0 else "-"


def _places(paths: list[PathResult], key: str, scale: float) -> int:
    deviations = [std for path in paths if (std := getattr(path, f"{key}_std")) > 0]
    return decimals_for(min(deviations, default=scale / 100) / scale)


def _measured(paths: list[PathResult], key: str, unit: str, reach: float) -> list[list[str]]:
    scale, prefix = prefix_for(0.999 * reach)
    places = _places(paths, key, scale)
    return [
        [title, *(f"{getattr(path, name) / scale:.{places}f}" for path in paths)]
        for title, name in ((f"{key} ({prefix}{unit})", key), ("± std", f"{key}_std"))
    ]


def _errors(
    paths: list[PathResult], truth: np.ndarray, period: float, reach: float
) -> list[list[str]]:
    """Each path beside the true delay that is nearest to it."""
    scale, _ = prefix_for(0.999 * reach)
    places = _places(paths, "delay", scale)
    misses = period * wrapped((np.array([[path.delay] for path in paths]) - truth) / period)
    nearest = np.abs(misses).argmin(axis=1)
    return [
        ["true", *(f"{truth[index] / scale:.{places}f}" for index in nearest)],
        [
            "error",
            *(f"{row[at] / scale:+.{places}f}" for row, at in zip(misses, nearest, strict=True)),
        ],
    ]
