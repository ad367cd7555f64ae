"""Which samples of a file are meant, where the file leaves a doubt."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

from tauscope.host.files.formats import open_signal
from tauscope.host.files.scopes.segments import as_shots
from tauscope.host.files.signal import TIME_UNITS, ReadOptions, Signal, channel_choices, describe
from tauscope.host.files.time_axis import round_rate, with_times
from tauscope.model.notices import notice

__all__ = ["Selection", "channel_choices", "open_selected", "unit_for"]
_SETTLED_BY_START = ("time-zero-unknown", "time-zero-screen")


@dataclass(frozen=True)
class Selection(ReadOptions):
    """Each field is the command-line flag of the same name."""

    may_guess: ClassVar[bool] = True

    iq: bool = False
    sample_rate: float | None = None
    coding: str | None = None
    start: float | None = None
    step: str | None = None


def open_selected(path: str | Path, selection: Selection, wants_complex: bool = False) -> Signal:
    """With `wants_complex`, a scan's last axis is I and Q if it has length 2."""
    signal = open_signal(path, selection)
    if wants_complex and signal.has_pair_axis:
        signal = signal.paired()
    if selection.transpose:
        if signal.times:
            raise signal.error("its time stamps say which way time runs; leave --transpose out")
        signal = signal.transposed()
    if selection.traces and signal.segments and signal.channels == 1:
        signal = as_shots(signal)  # so that --channel chooses among the shots
    if names := selection.channel:
        signal = signal.pick([_column(signal, name.strip()) for name in names.split(",")])
    if selection.iq and not signal.is_complex:
        signal = signal.paired()
    if selection.traces and signal.segments:
        signal = as_shots(signal)
    rate = selection.sample_rate
    # A true rate that is a million times the file's also tells the unit of its start.
    if unit := selection.time_unit or (rate and unit_for(signal, rate)):
        signal = _in_unit(signal, TIME_UNITS[unit])
    if rate and signal.gap and not (signal.times or signal.clocks):  # stated, and no rounding
        doubt = notice("gap-ignored", path=signal.path, gap=signal.gap)
        signal = replace(signal, notices=(*signal.notices, doubt))
    if rate:
        signal = replace(signal, sample_rate=rate, rate_error=0.0, gap=None, time_unit=1.0)
    settled = _SETTLED_BY_START * (selection.start is not None) + ("rates-disagree",) * bool(rate)
    signal = replace(signal, notices=tuple(x for x in signal.notices if x.code not in settled))
    return _with_steps(signal, selection.step) if selection.step else signal


def _with_steps(signal: Signal, text: str) -> Signal:
    """One value serves every axis."""
    steps, axes = tuple(map(float, text.split(","))), len(signal.scan) or 1
    if len(steps) not in (1, axes):
        raise signal.error(
            f"its shots lie along {axes} ax{'i' if axes == 1 else 'e'}s, and --step has "
            f"{len(steps)} values; give one, or one for each axis"
        )
    return replace(signal, scan_steps=steps * (axes // len(steps)))


def unit_for(signal: Signal, rate: float) -> str | None:
    """The unit in which the times of a file that names none would give this sample rate."""
    if signal.time_unit is None and (own := signal.sample_rate):
        return next((name for name, s in TIME_UNITS.items() if abs(own / s / rate - 1) < 0.1), None)
    return None


def _in_unit(signal: Signal, seconds: float) -> Signal:
    scale, rate, times = seconds / (signal.time_unit or 1.0), signal.sample_rate, signal.times
    signal = replace(
        signal,
        sample_rate=rate and round_rate(rate / scale, 1e-14),
        start=signal.start * scale,
        times=times and (lambda rows: times(rows) * scale),
        time_unit=seconds,
    )
    return with_times(signal, signal.times) if signal.times and not rate else signal


def _column(signal: Signal, name: str) -> int:
    named = [index for index, own in enumerate(signal.names) if own.casefold() == name.casefold()]
    if len(named) == 1:
        return named[0]
    if name.isdecimal() and 1 <= int(name) <= signal.channels:
        return int(name) - 1
    raise signal.error(
        f"has {describe(signal)} and none is {name!r}; give --channel {channel_choices(signal)}"
    )
