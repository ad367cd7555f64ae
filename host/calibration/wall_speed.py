"""The speed of sound and the probe's delay, from the echoes of walls of known thickness."""

import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from tauscope.host.calibration.setup_writer import commented, setup_text
from tauscope.host.files import read_text
from tauscope.host.files.selection import Selection
from tauscope.host.load import load_front_end, load_setup
from tauscope.host.pipeline import results_of
from tauscope.host.results import Result
from tauscope.host.sources.file import file_source
from tauscope.model.checks.setup import SOUND_SPEEDS
from tauscope.model.errors import InputError
from tauscope.model.notices import Notice, notice
from tauscope.model.prefixes import quantity
from tauscope.model.setup import Setup
from tauscope.model.setup.messages import parse_setup
from tauscope.model.setup.thickness import ThicknessTable

_NOMINAL_SPEED = 5920.0  # steel's, where a setup has none yet; it only scales the messages
_FAR_OFF = 0.15  # from the setup's own speed: more than alloys of one metal differ
_OFF_THE_LINE = 0.005  # of a block's thickness: no reference block is made that badly
_HINT = re.compile(r"^# (speed|zero) = .*\n", re.M)  # what `init` writes in place of those


@dataclass(frozen=True)
class Speed:
    """`zero` is in seconds, and known from two thicknesses or more."""

    speed: float
    deviation: float
    zero: float | None
    zero_deviation: float | None
    periods: int
    notices: list[Notice]


def gauge_setup(path: Path) -> Setup:
    """Its speed may be missing, as that is what is sought."""
    try:
        return load_setup(path)
    except InputError as error:
        if "speed: [thickness] needs it" not in str(error):
            raise
    setup = parse_setup({"speed": _NOMINAL_SPEED} | tomllib.loads(read_text(path)), path.parent)
    return setup.model_copy(update={"speed": None})


def measure_speed(
    setup: Setup, references: list[str], selection: Selection, thicknesses: list[float]
) -> Speed:
    """There is a reference for each thickness, or one with a shot for each."""
    if not setup.is_windowed:
        raise InputError("--thickness needs `window = [from, to]` in [timing], around the echoes")
    table, nominal = setup.thickness or ThicknessTable(), setup.speed or _NOMINAL_SPEED
    # A reference block need not lie in the range of the walls to be measured.
    least, most = table.range or (0, 0)
    if not (setup.speed and least < min(thicknesses) and max(thicknesses) < most):
        table = table.model_copy(update={"range": None})
    finds_zero = len(set(thicknesses)) > 1
    if finds_zero and table.mode == 1 and table.zero is None:
        table = table.model_copy(update={"range": None})  # it counts from the zero
    trial = setup.model_copy(update={"speed": nominal, "thickness": table})
    results = _results(trial, references, selection, len(thicknesses))

    legs = 2 if setup.round_trip else 1
    ways = legs * np.array(thicknesses)
    times, deviations = (
        legs / nominal * np.array([(r.thickness, r.thickness_std) for r in results]).T
    )
    columns = np.column_stack([ways, np.ones(len(ways))][: 1 + (finds_zero and table.mode == 1)])
    values, errors, misses = _line(columns, times, deviations)
    if values[0] <= 0:
        raise InputError("the thicker block has the earlier echo; give both lists in one order")
    speed, notices = (
        1 / values[0],
        [each for r in results for each in r.notices if each.level == "warning"],
    )
    if np.any(np.abs(misses) > np.maximum(4 * deviations, _OFF_THE_LINE * times)):
        worst = quantity(np.abs(misses).max() * speed / legs, "m", 2)
        notices.append(notice("blocks-disagree", miss=worst))
    if setup.speed and abs(speed / setup.speed - 1) > _FAR_OFF:
        notices.append(notice("speed-differs", ratio=speed / setup.speed))
    elif not setup.speed and not SOUND_SPEEDS[0] < speed < SOUND_SPEEDS[1]:
        notices.append(notice("speed-unlikely"))
    zero: tuple[float | None, float | None] = None, None
    if len(values) > 1:
        zero = (table.zero or 0.0) + values[1], errors[1]
    elif finds_zero:
        zero = _zero_of_trains(results, ways / speed, errors[0] * ways.mean())
    periods = sum(result.periods for result in results)
    return Speed(speed, speed**2 * errors[0], *zero, periods, list(dict.fromkeys(notices)))


def _results(setup: Setup, references: list[str], selection: Selection, count: int) -> list[Result]:
    """As `estimate` gives them, and so with its warnings."""
    front_end, results = load_front_end(setup), []
    if len(references) not in (1, count):
        raise InputError(f"--thickness: give one for each of the {len(references)} references")
    for name in references:
        source = file_source(name, front_end, selection, 1 if count > len(references) else None)
        wanted = count // len(references)
        if wanted > 1 and (not source.scan or np.prod(source.scan.shape) != wanted):
            raise InputError(
                f"{name}: {count} thicknesses need as many references, or shots with --traces"
            )
        found = [result for _, result in zip(range(wanted), results_of(source), strict=False)]
        if not found:
            raise InputError(f"{name}: holds no block; record it again")
        for result in found:
            if not result.thickness:
                shot = f", shot {result.block + 1}" * (wanted > 1)
                why = next(text for text in result.warnings if text.startswith("no thickness"))
                raise InputError(f"{name}{shot}: {why}")
        results += found
    return results


def _line(
    columns: np.ndarray, times: np.ndarray, deviations: np.ndarray
) -> tuple[list[float], list[float], np.ndarray]:
    """The weighted fit, its deviations, which allow for the scatter, and what it misses."""
    inverse = np.linalg.pinv(columns / deviations[:, None])
    values = inverse @ (times / deviations)
    misses = times - columns @ values
    scatter = np.sum((misses / deviations) ** 2) / max(len(times) - len(values), 1)
    return (
        values.tolist(),
        (np.linalg.norm(inverse, axis=1) * max(scatter, 1) ** 0.5).tolist(),
        misses,
    )


def _zero_of_trains(
    results: list[Result], trips: np.ndarray, least: float
) -> tuple[float | None, float | None]:
    """Where the trains of modes 2 and 3 begin, if that is one time: a water path may change."""
    walls = [result.basis.wall for result in results]
    firsts = np.array([wall.echoes[0] if wall and wall.echoes else np.nan for wall in walls])
    is_led = [bool(wall and wall.surface is not None) for wall in walls]
    # The window may have begun after a thin block's first echoes.
    zeros = firsts - trips * np.where(is_led, 1, np.maximum(np.floor(firsts / trips + 0.1), 1))
    if not np.ptp(zeros) < 0.1 * trips.min():
        return None, None
    return float(zeros.mean()), float(np.hypot(least, zeros.std(ddof=1) / len(zeros) ** 0.5))


def calibrated_text(
    path: Path, setup: Setup, speed: float, zero: float | None, folder: Path
) -> str:
    """The setup for `folder`. In its own folder it keeps its comments."""
    if folder.resolve() != path.resolve().parent:
        keys: dict[str, Any] = setup.model_dump(exclude_unset=True) | {"speed": speed}
        if zero is not None:
            keys["thickness"] = (keys.get("thickness") or {}) | {"zero": zero}
        return setup_text(keys, folder)
    text = _HINT.sub(lambda hint: hint[0] * (hint[1] == "zero" and zero is None), read_text(path))
    document = tomlkit.parse(text)
    document["speed"] = commented(speed, "m/s, from a wall of known thickness")
    if zero is not None:
        table = document.setdefault("thickness", tomlkit.table())
        is_inline = isinstance(table, tomlkit.items.InlineTable)
        table["zero"] = zero if is_inline else commented(zero, "seconds, for mode 1")
    return tomlkit.dumps(document)
