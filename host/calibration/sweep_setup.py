"""A first setup for a sweep, and the result that it gives."""

import tomllib
from dataclasses import dataclass, replace

import numpy as np
import tomlkit

from tauscope.host.calibration.setup_writer import commented
from tauscope.host.files.selection import Selection
from tauscope.host.files.sweeps.sweep import Sweep
from tauscope.host.pipeline import results_of
from tauscope.host.results import Result
from tauscope.host.sources.source import Source
from tauscope.host.sources.sweep import sweep_source
from tauscope.model.designs import response_of
from tauscope.model.setup.messages import parse_setup

_NARROWER, _MOST_TRIALS = 2 / 3, 4
_LEAST_POINTS = 32
_RESHAPED, _KEPT_SHAPE = 0.025, 0.004  # shares of the energy that paths leave unexplained
_MINOR = 0.05  # of the strongest path's power


@dataclass(frozen=True)
class SweepKeys:
    """What the setup is to say. `whole_band` is the sweep's, if `band` was chosen within it."""

    variable: str | None = None
    speed: float | None = None
    velocity_factor: float | None = None
    band: list[float] | None = None
    window: list[float] | None = None
    whole_band: list[float] | None = None

    def text(self, name: str) -> str:
        note, setup, sweep = tomlkit.comment, tomlkit.document(), tomlkit.table()
        setup.add(note(f"Made by `tauscope init` from {''.join(filter(str.isprintable, name))}."))
        if self.speed:
            setup["speed"] = commented(self.speed, "m/s")
        elif not self.velocity_factor:
            setup.add(note("speed = 2e8 # m/s, to have distances too; this is a common cable's"))
        setup.add(note("round_trip = true # left out, a reflection such as S11 goes out and back"))
        setup.add(note("paths = 3 # their number is detected unless it is given"))
        if self.variable:
            sweep["variable"] = self.variable
        if self.velocity_factor:
            sweep["velocity_factor"] = commented(self.velocity_factor, "of the speed of light")
        if self.whole_band:
            sweep.add(note("In a wider band, the line and its connectors reshape the echoes."))
        if self.band:
            sweep["band"] = commented(self.band, "Hz")
        setup["sweep"] = sweep
        if self.window:
            setup["timing"] = {"window": commented(self.window, "seconds")}
        return tomlkit.dumps(setup)


@dataclass(frozen=True, eq=False)
class SweepSetup:
    keys: SweepKeys
    source: Source
    result: Result


def sweep_setup(sweep: Sweep, keys: SweepKeys, selection: Selection) -> SweepSetup:
    """A line's echoes keep their shape only up to some frequency, so its band may be narrowed."""

    def tried(keys: SweepKeys) -> SweepSetup:
        source = sweep_source(sweep, parse_setup(tomllib.loads(keys.text(""))), selection, None)
        return SweepSetup(keys, source, next(results_of(source)))

    whole, fair = tried(keys), []
    response = response_of(whole.source.design)
    is_line = response.parts == 1 and not whole.result.basis.tail
    if keys.band or not is_line or whole.result.unexplained < _RESHAPED:
        return whole
    low, high = sweep.frequencies[[0, -1]].tolist()
    for top in high * _NARROWER ** np.arange(1, _MOST_TRIALS + 1):
        if np.count_nonzero(sweep.frequencies <= top) < _LEAST_POINTS:
            break
        narrow = tried(replace(keys, band=[low, float(f"{top:.3g}")], whole_band=[low, high]))
        if narrow.result.unexplained < _KEPT_SHAPE and _keeps_paths(narrow, whole.result):
            if narrow.result.status == "good":
                return narrow
            fair.append(narrow)
    return min(fair, key=lambda each: len(each.result.warnings), default=whole)


def _keeps_paths(narrow: SweepSetup, wide: Result) -> bool:
    """A narrower band must not look clean only because it merges or hides echoes."""
    delays = np.array([path.delay for path in narrow.result.paths])
    least = _MINOR * max((path.power for path in wide.paths), default=0)
    reach = response_of(narrow.source.design).resolution / 2
    strong = [path for path in wide.paths if path.power > least]
    return all(np.any(np.abs(delays - path.delay) < reach) for path in strong)
