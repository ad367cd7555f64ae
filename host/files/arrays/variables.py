"""Files that hold several named arrays: which one is the signal, and what the others say of it."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from tauscope.host.files.arrays import digital_rf
from tauscope.host.files.arrays.axes import long_axes, side_by_side
from tauscope.host.files.arrays.containers import CONTAINERS, Variable, Variables, damage
from tauscope.host.files.arrays.scan_steps import with_scan_steps
from tauscope.host.files.scopes.over_range import with_rails
from tauscope.host.files.scopes.segments import aligned
from tauscope.host.files.scopes.vendors import (
    PACES,
    Fact,
    Facts,
    meaning,
    paces_disagree,
    with_facts,
)
from tauscope.host.files.signal import ALL, ReadOptions, Signal
from tauscope.host.files.time_axis import with_times
from tauscope.model.errors import InputError
from tauscope.model.notices import notice

_CLEAR_LEAD = 16  # an array this many times the size of any other is the signal
_FAR_START = 1000  # times the signal's length: such a start is more likely in another unit
_SHOT_NUMBER = re.compile(r"(?i)(?<!\d)(?<!ch)(?<!channel)(?<!channel[ _])\d+")


class AmbiguousVariable(InputError):
    def __init__(self, message: str, format: str, shapes: dict[str, tuple[int, ...]]) -> None:
        super().__init__(message)
        self.format, self.shapes = format, shapes


def open_variables(path: Path, format: str, options: ReadOptions) -> Signal:
    with damage(path):
        variables = CONTAINERS[format](path)
        series = _series(variables) if options.traces else {}
        wanted = options.variable
        members = {member for names in series.values() for member in names}
        choices = {name: v for name, v in variables.items() if wanted or name not in members}
        for name, names in series.items():
            shape = (variables[names[0]].size, len(names))
            choices[name] = Variable(shape, partial(_shots, name, names, variables))
        parts = [wanted] if not wanted or wanted in choices else wanted.split(",")
        names = [chosen_variable(path, format, choices, part and part.strip()) for part in parts]
        signals = [choices[n].open() if n in series else _timed(n, variables) for n in names]
        signal = side_by_side(signals)
        if options.where:
            signal = signal.pick(_matching(signal, names[0], variables, options.where))
        else:
            near = _nearby(series.get(names[0], names)[0], variables)
            signal = with_scan_steps(signal, {leaf(key): variables[key] for key in near[::-1]})
    shapes = {key: variable.shape for key, variable in variables.items()}
    return replace(signal, format=format, variable=",".join(names), variables=shapes)


def leaf(name: str) -> str:
    return re.split(r"[./@]", name)[-1]


def chosen_variable(path: Path, format: str, variables: Variables, wanted: str | None) -> str:
    shapes = {name: variable.shape for name, variable in variables.items()}
    arrays = sorted((n for n in shapes if variables[n].size > 1), key=lambda n: -variables[n].size)
    listing = ", ".join(f"{name} {shapes[name]}" for name in arrays[:12]) or "no numeric array"
    if wanted:
        key = wanted.strip("/").replace("/", ".")
        dotted = {name.replace("/", "."): name for name in variables}
        found = [name for dots, name in dotted.items() if f".{dots}".endswith(f".{key}")]
        found = found or [n for n in arrays if f".{key}." in f".{n.replace('/', '.')}"]
        found = [name for name in found if "*" in name or meaning(leaf(name))[0] != "time"] or found
        found = [name for name in found if "*" in name] or found
        if key in dotted or len(found) == 1:
            return dotted.get(key) or found[0]
        raise InputError(
            f"{path}: has {'more than one' if found else 'no'} variable {wanted!r}; "
            f"it holds {listing}"
        )
    signals = [n for n in arrays if meaning(leaf(n))[0] != "time" and n != digital_rf.INDEX]
    if not signals:
        raise InputError(f"{path}: holds no array of samples (pickled objects are never loaded)")
    if len(signals) > 1 and variables[signals[0]].size < _CLEAR_LEAD * variables[signals[1]].size:
        advice = ", or give --traces for the numbered ones" if _series(variables) else ""
        raise AmbiguousVariable(
            f"{path}: holds {listing}; name one with --variable, or in a setup with `variable`"
            + advice,
            format,
            shapes,
        )
    return signals[0]


def _series(variables: Variables) -> dict[str, list[str]]:
    """Vectors of one length whose names differ in a number: cells, segments, numbered groups."""
    numbered: dict[str, list[tuple[int, str]]] = {}
    for name, variable in variables.items():
        if variable.size > 1 and len(long_axes(variable.shape)) == 1:
            for found in _SHOT_NUMBER.finditer(name):
                pattern = f"{name[: found.start()]}*{name[found.end() :]}"
                numbered.setdefault(pattern, []).append((int(found[0]), name))
    return {
        pattern: [name for _, name in sorted(members)]
        for pattern, members in numbered.items()
        if len(members) > 1 and len({variables[name].size for _, name in members}) == 1
    }


def _shots(pattern: str, names: list[str], variables: Variables) -> Signal:
    # Each shot sees what all share and its own group, so thousands stay quick to open.
    owner = re.compile(rf".{{{pattern.index('*')}}}[^./@]*")
    groups = [owner.findall(name)[0] for name in names]
    own: dict[str, Variables] = {group: {} for group in groups}
    shared: Variables = {}
    for key, variable in variables.items():
        own.get(found[0] if (found := owner.match(key)) else "", shared)[key] = variable
    shots = [_timed(name, shared | own[group]) for name, group in zip(names, groups, strict=True)]
    together = side_by_side([replace(shot, start=shots[0].start) for shot in shots])
    return aligned(together, np.array([shot.start for shot in shots]))


def _group(key: str) -> str:
    return re.sub(r"[^./@]*$", "", key).replace("@", "/").replace(".", "/")


def _nearby(name: str, variables: Variables) -> list[str]:
    """The other variables of the same group or of one above it, the nearest first."""
    own = name.replace(".", "/") + "/"
    near = [key for key in variables if key != name and own.startswith(_group(key))]
    return sorted(near, key=lambda key: -len(_group(key)))


def _timed(name: str, variables: Variables) -> Signal:
    signal = variables[name].open()
    other_end = signal.scan[-1] if signal.scan else signal.channels
    facts: Facts = {}
    pace_group = None  # a rate or a step hides those of the groups above it
    for key in _nearby(name, variables):
        (fact, unit), variable = meaning(leaf(key)), variables[key]
        unit = unit or variable.unit
        is_timed = signal.times or "rate" in facts or "step" in facts
        if fact == "time" and variable.size in (signal.samples, other_end):
            axis = variable.open()
            if axis.channels == 1 and not axis.is_complex and axis.samples > 1 and not signal.times:
                signal = signal if axis.samples == signal.samples else signal.transposed()
                stamps = partial(_column, axis, unit or 1.0)
                stamped = with_times(replace(signal, time_unit=unit), stamps)
                if is_timed:  # a nearer rate stands, and the stamps only tell the start
                    start = Fact(stamped.start) if stamped.sample_rate and unit else None
                    facts = ({"start": start} if start else {}) | facts
                else:
                    signal = stamped
        elif fact and variable.size == 1:
            if fact in PACES and is_timed and _group(key) != pace_group:
                continue
            scalar = variable.open()
            value = float(scalar.read(ALL, ALL).real[0, 0])
            is_index = fact == "start" and scalar.stored.kind != "f"
            if np.isfinite(value) and not is_index and (value > 0 or fact not in PACES):
                error = 1.2e-7 if scalar.stored == np.float32 else 1e-14
                facts.setdefault(fact, Fact(value * (unit or 1.0), error, unit))
                pace_group = _group(key) if fact in PACES else pace_group
    signal = with_facts(signal, facts)
    if paces_disagree(signal, facts):
        rates = {"taken": signal.sample_rate, "other": facts["rate"].value}
        doubt = notice("rates-disagree", path=signal.path, **rates)
        signal = replace(signal, notices=(*signal.notices, doubt))
    if name == digital_rf.DATA and digital_rf.INDEX in variables:
        return digital_rf.with_index(signal, variables)
    if not {"start", "segment start"} & set(facts) or signal.times or not signal.sample_rate:
        return signal
    if abs(signal.start) * signal.sample_rate > _FAR_START * signal.samples:
        doubt = notice("time-zero-stated", path=signal.path, start=signal.start)
        signal = replace(signal, notices=(*signal.notices, doubt))
    # A file that states its start is a scope's, where an infinity is a sample out of range.
    return with_rails(signal)


def _column(signal: Signal, unit: float, rows: slice) -> np.ndarray:
    return signal.read(rows, ALL)[:, 0].astype(float) * unit


def _matching(signal: Signal, name: str, variables: Variables, where: str) -> list[int]:
    """The columns at which both sides of `a=b` are equal; a side is a variable or a number."""
    sides = []
    for side in re.split(r"\s*=+\s*", where.strip()):
        if re.fullmatch(r"[+-]?\d+(\.\d*)?", side):
            sides.append(np.full(signal.channels, float(side)))
            continue
        variable = variables[chosen_variable(signal.path, "", variables, side or "=")]
        if variable.size != signal.channels:
            raise signal.error(
                f"--where needs one value for each of the {signal.channels} columns of {name}, "
                f"and {side} has {variable.size}"
            )
        sides.append(variable.open().read(ALL, ALL).ravel())
    if len(sides) != 2:
        raise InputError(f"--where: {where!r} is no comparison; write it like tx=rx or tx=3")
    columns = np.flatnonzero(sides[0] == sides[1])
    if not len(columns):
        raise signal.error(f"no column has {where}; check --where")
    return columns.tolist()
