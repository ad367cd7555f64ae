"""The distance from place to place of a scan, as a file's other variables state it."""

import re
from dataclasses import replace

import numpy as np

from tauscope.host.files.arrays.containers import Variables
from tauscope.host.files.scopes.vendors import LENGTHS
from tauscope.host.files.signal import ALL, Signal

# `XInc` and `Delta_X` are missing, since oscilloscopes mean a step of time by them.
_OF_AXIS = "{0}step|{0}stepsize|step{0}|stepsize{0}|d{0}|{0}pitch|{0}spacing|scanstep{0}"
_NAMES = (
    _OF_AXIS.format("x") + "|scanstep|scanpitch|scanincrement|scanresolution",
    _OF_AXIS.format("y") + "|indexstep|indexpitch|indexincrement|indexresolution",
    _OF_AXIS.format("z"),
)


def with_scan_steps(signal: Signal, neighbours: Variables) -> Signal:
    """x is the scan's first axis. A line may run along any one axis."""
    steps = [_step(names, neighbours) for names in _NAMES]
    axes = len(signal.scan) or 1
    known = [step for step in (steps if axes == 1 else steps[:axes]) if step][:axes]
    return replace(signal, scan_steps=tuple(known)) if signal.channels > 1 else signal


def _step(names: str, neighbours: Variables) -> float | None:
    pattern = re.compile(f"(?:{names})({'|'.join(LENGTHS)})?")
    for name, variable in neighbours.items():
        found = pattern.fullmatch(re.sub(r"[\W_]", "", name.casefold()))
        if found and variable.size == 1:
            value = abs(float(variable.open().read(ALL, ALL).real[0, 0]))
            if np.isfinite(value):
                return value * (LENGTHS.get(found[1]) or variable.unit or 1.0)
    return None
