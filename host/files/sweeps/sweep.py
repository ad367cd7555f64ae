"""A network analyser's sweep over frequency, and its form as a text table."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tauscope.host.files.scopes.over_range import OVER_RANGE
from tauscope.host.files.scopes.vendors import scale_of
from tauscope.host.files.signal import ALL, ReadOptions, Signal
from tauscope.host.files.tables.header import Column
from tauscope.host.files.tables.reader import read_table
from tauscope.host.files.time_axis import last_digits
from tauscope.model.errors import InputError
from tauscope.model.notices import Notice, notice

MAX_SWEEP_VALUES = 1 << 24
_SAME_POINT = 0.1  # of the steps around it; a curve through two so close would ring with noise
_DISAGREEMENT = 0.1  # of the sweep's mean size
_SINGLE_PRECISION = 1.2e-7
_OHMS = 50.0
_IMPEDANCE = r"^(rs?|resistance)\b(?!e)|impedance|ohm|ω|(^|[\W_])z(in|11)?($|[\W_])"
_LAYOUT = "give Touchstone, or rows of frequency, real, imaginary or of frequency, dB, degrees"


@dataclass(frozen=True, eq=False)
class Sweep:
    """`parameters` has a row for each of the rising `frequencies`, and NaN where one is missing.

    It has a column for each name, or else one name and `packets` of this shape. `ohms` is the
    reference impedance, of each port if they differ.
    """

    path: Path
    frequencies: np.ndarray
    parameters: np.ndarray
    names: list[str]
    notices: tuple[Notice, ...] = ()
    packets: tuple[int, ...] = ()
    ohms: tuple[float, ...] = (_OHMS,)
    has_unit: bool = True

    def parameter(self, name: str | None) -> np.ndarray:
        """Without a name, the only one there is."""
        if self.parameters.shape[1] > len(self.names):
            raise InputError(f"{self.path}: holds many packets; choose one with --channel")
        return self.parameters[:, 0 if self.packets else self._column(name)]

    def known(self, name: str | None) -> tuple[np.ndarray, np.ndarray]:
        """The frequencies at which a parameter is not missing, and its values."""
        is_known = np.isfinite(values := self.parameter(name))
        return self.frequencies[is_known], values[is_known]

    def chosen(self, name: str | None, options: ReadOptions) -> "Sweep":
        """The packets of one parameter, which is S11 unless it is named."""
        sweep = self
        if options.traces and not (self.packets or name):
            sweep = replace(self, names=self.names[:1], packets=(len(self.names),))
        elif not self.packets:
            at = self._column(name or ("S11" if "S11" in self.names else None))
            sweep = replace(self, parameters=self.parameters[:, [at]], names=[self.names[at]])
        if not options.channel:
            return sweep
        count, numbers = sweep.parameters.shape[1], options.channel.split(",")
        if not all(each.strip().isdecimal() and 1 <= int(each) <= count for each in numbers):
            raise InputError(
                f"{self.path}: has {count} packet(s); give --channel 1 to {count}, and name a "
                "parameter with --variable"
            )
        columns = [int(each) - 1 for each in numbers]
        return replace(sweep, parameters=sweep.parameters[:, columns], packets=(len(columns),))

    @property
    def reflected_ohms(self) -> float | None:
        """The reference impedance, if the first parameter is a reflection."""
        found = re.fullmatch(r"S(\d+)_?\1", self.names[0])
        return self.ohms[min(int(found[1]), len(self.ohms)) - 1] if found else None

    def _column(self, name: str | None) -> int:
        if name is None and len(self.names) == 1:
            return 0
        if name is None or name.upper() not in self.names:
            raise InputError(
                f"{self.path}: holds {', '.join(self.names[:16])}; name one with --variable"
            )
        return self.names.index(name.upper())


def ordered_sweep(
    path: Path,
    frequencies: np.ndarray,
    parameters: np.ndarray,
    names: list[str],
    is_single: bool = False,
) -> Sweep:
    """From rows in any order. Where segments overlap, the readings of a frequency are averaged.

    `is_single` says that the frequencies were stored in single precision.
    """
    if not np.isfinite(frequencies).all():
        raise InputError(f"{path}: a frequency is NaN or infinite; export it again")
    # SCPI instruments write 9.9e37 for infinity and 9.91e37 for NaN.
    is_mark = np.isclose(np.maximum(abs(parameters.real), abs(parameters.imag)), OVER_RANGE, 0.01)
    parameters = np.where(np.isfinite(parameters) & ~is_mark, parameters, np.nan)
    points, at = np.unique(frequencies, return_inverse=True)
    if len(points) < 2:
        raise InputError(f"{path}: empty or truncated; export the sweep again")
    steps = np.diff(points)
    around = np.minimum(np.append(steps[1:], np.inf), np.append(np.inf, steps[:-1]))
    is_new = (steps > _SAME_POINT * around) | np.isinf(around)
    at = np.append(0, np.cumsum(is_new))[at]
    counts = np.bincount(at)
    means = np.zeros((len(counts), parameters.shape[1]), complex)
    np.add.at(means, at, parameters / counts[at, None])
    notices = []
    size = np.mean(np.nan_to_num(np.abs(means)))
    if np.any(np.abs(parameters - means[at]) > _DISAGREEMENT * size):
        notices.append(notice("sweeps-disagree", path=path))
    rising = _unrounded(np.bincount(at, frequencies) / counts, is_single)
    return Sweep(path, rising, means, names, tuple(notices))


def packet_sweep(
    path: Path, frequencies: np.ndarray, values: np.ndarray, name: str, unit: float | None = None
) -> Sweep:
    """`values` has the frequencies along its first axis, and packets along any others."""
    hertz, is_single = frequencies.astype(float) * (unit or 1.0), frequencies.dtype == np.float32
    columns = values.reshape(len(values), math.prod(values.shape[1:])).astype(complex)
    if not columns.size:
        raise InputError(f"{path}: holds no values; save the sweep again")
    name = name.upper() if re.fullmatch(r"s\d+", name) else name
    sweep = ordered_sweep(path, hertz, columns, [name], is_single)
    return replace(sweep, packets=values.shape[1:] or (1,), has_unit=bool(unit))


def _unrounded(frequencies: np.ndarray, is_single: bool) -> np.ndarray:
    """Even steps, with or without gaps, if these are such but for their rounding."""
    steps = np.diff(frequencies)
    step = np.mean(steps[steps < 1.5 * steps.min()])
    places = np.append(0, np.cumsum(np.rint(steps / step)))
    even = np.polyval(np.polyfit(places, frequencies, 1), places)
    if np.abs(frequencies - even).max() < 1e-7 * step:
        return frequencies
    allowed = last_digits(frequencies) + _SINGLE_PRECISION * is_single * np.abs(frequencies)
    is_even = np.all(np.abs(frequencies - even) <= np.minimum(allowed, _SAME_POINT * step))
    return even if is_even else frequencies


def table_sweep(path: Path, options: ReadOptions) -> Sweep:
    """A column of frequencies, and for each parameter two more or one of complex numbers."""
    table, columns, _ = read_table(path, options)
    if table.samples * table.channels > MAX_SWEEP_VALUES:
        raise table.error(f"too large for a sweep, which has {MAX_SWEEP_VALUES} values at most")
    rows = table.read(ALL, ALL).T
    counts = np.all(np.diff(rows[0]) == 1) and any(each.is_frequency for each in columns[1:])
    usable = list(range(columns[0].is_index or bool(counts), len(columns)))
    axis = next((at for at in usable if columns[at].says("freq|hz")), usable[0])
    usable = [at for at in usable if at != axis and not columns[at].is_frequency]
    if table.is_complex:
        firsts, values = usable, [rows[at] for at in usable]
    elif len(usable) % 2 or not usable:
        raise table.error(f"has {table.channels} columns, and delays need the phase too; {_LAYOUT}")
    else:
        firsts, pairs = usable[::2], zip(usable[::2], usable[1::2], strict=True)
        values = [_joined(table, columns, rows, *pair) for pair in pairs]
    # Antenna analysers save the impedance, and their reference is 50 ohms.
    values = [
        (each - _OHMS) / (each + _OHMS) if columns[at].says(_IMPEDANCE) else each
        for at, each in zip(firsts, values, strict=True)
    ]
    found = [re.search(r"s\d\d", " ".join(columns[at].labels)) for at in firsts]
    names = [name[0].upper() for name in found if name]
    if len(set(names)) < len(firsts):
        names = ["S11"] if len(firsts) == 1 else [str(n) for n in range(1, len(firsts) + 1)]
    named = "".join(re.findall(r"[\W_]([kmg]?hz)\b", " ".join(columns[axis].labels))[:1])
    unit = columns[axis].scale if columns[axis].unit else scale_of("rate", named)
    frequencies = rows[axis].real * (unit or 1.0)
    sweep = ordered_sweep(path, frequencies, np.column_stack(values), names)
    return replace(sweep, has_unit=bool(unit))


def _joined(
    table: Signal, columns: list[Column], rows: np.ndarray, first: int, second: int
) -> np.ndarray:
    if columns[first].says(r"(^|[\W_])im|phase|deg|rad|angle"):
        first, second = second, first
    size, angle = columns[first], columns[second]
    if not angle.says("phase|deg|rad|ang|°"):
        is_named = size.says(r"(^|[\W_])re") or size.says(_IMPEDANCE)
        looks_like_db = not is_named and -np.nanmin(rows[first]) > 3 * max(
            np.nanmax(rows[first]), 3
        )
        if looks_like_db or size.says("db|mag"):
            raise table.error(f"name its columns in a header row; {_LAYOUT}")
        return rows[first] + 1j * rows[second]
    if np.nanmin(rows[first]) < 0 and not size.says("db|log"):
        raise table.error("a magnitude is negative; if it is in decibels, add (dB) to its name")
    if not angle.says("deg|rad|°") and np.nanmax(np.abs(rows[second])) < 10:
        raise table.error("the phase may be in degrees or radians; add (deg) or (rad) to its name")
    radians = rows[second] if angle.says(r"\brad|_rad") else np.radians(rows[second])
    sizes = -np.abs(rows[first]) if size.says("loss") and size.says("db") else rows[first]
    return (10 ** (sizes / 20) if size.says("db|log") else sizes) * np.exp(1j * radians)
