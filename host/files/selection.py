"""Which samples of a file are meant, where the file leaves a doubt."""

from dataclasses import dataclass, replace
from pathlib import Path

from tauscope.host.files.formats import open_signal
from tauscope.host.files.signal import ReadOptions, Signal, describe


@dataclass(frozen=True)
class Selection(ReadOptions):
    """Each field is the command-line flag of the same name."""

    transpose: bool = False
    channel: str | None = None
    iq: bool = False
    sample_rate: float | None = None
    coding: str | None = None
    start: float | None = None


def open_selected(path: str | Path, selection: Selection, wants_complex: bool = False) -> Signal:
    """With `wants_complex`, a scan's last axis is I and Q if it has length 2."""
    signal = open_signal(path, selection)
    if wants_complex and signal.has_pair_axis:
        signal = signal.paired()
    if selection.transpose:
        if signal.times:
            raise signal.error("its time stamps say which way time runs; leave --transpose out")
        signal = signal.transposed()
    if names := selection.channel:
        signal = signal.pick([_column(signal, name.strip()) for name in names.split(",")])
    if selection.iq and not signal.is_complex:
        signal = signal.paired()
    if rate := selection.sample_rate:
        signal = replace(signal, sample_rate=rate, rate_error=0.0, gap=None)
    return signal


def _column(signal: Signal, name: str) -> int:
    named = [index for index, own in enumerate(signal.names) if own.casefold() == name.casefold()]
    if len(named) == 1:
        return named[0]
    if name.isdecimal() and 1 <= int(name) <= signal.channels:
        return int(name) - 1
    raise signal.error(
        f"has {describe(signal)} and none is {name!r}; give --channel {channel_choices(signal)}"
    )


def channel_choices(signal: Signal) -> str:
    names = signal.names
    if all(names) and 0 < len(set(names)) == len(names) <= 8:
        return " or ".join(names)
    return "1" if signal.channels == 1 else f"1 to {signal.channels}"
