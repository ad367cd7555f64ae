"""`tauscope info`: what a file holds."""

import argparse
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from tauscope.host.commands.file_arguments import (
    add_file_arguments,
    add_traces_argument,
    selection_of,
)
from tauscope.host.files.arrays.variables import AmbiguousVariable
from tauscope.host.files.formats import IsScan, format_of, locate, sweep_in
from tauscope.host.files.selection import Selection, open_selected
from tauscope.host.files.sweeps.sweep import Sweep
from tauscope.host.sources.levels import measure
from tauscope.host.sources.recording import is_recording
from tauscope.model.errors import InputError
from tauscope.model.notices import notice, notice_keys
from tauscope.model.prefixes import quantity

Facts = dict[str, Any]

_SLOWEST_LIKELY_RATE = 1e3
_UNITS = {
    "sample_rate": "S/s",
    "duration": "s",
    "start": "s",
    "truth": "s",
    "frequency": "Hz",
    "band": "Hz",
    "scan_steps": "m",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a capture, recording, pulse or sweep")
    parser.add_argument("--json", action="store_true", help="one JSON object on standard output")
    add_traces_argument(parser)
    add_file_arguments(parser)


def run(args: argparse.Namespace) -> None:
    path = locate(args.file)
    facts: Facts = dict.fromkeys(("format", "sample_rate", "channels", "samples"))
    format, selection = format_of(path, args.format), selection_of(args)
    if is_recording(path):
        facts |= _recorded_run(path)
    elif sweep := _sweep_in(path, selection):
        facts |= _sweep(sweep, "sweep" if format == "csv" else format)
    else:
        facts |= _signal(path, selection)
    notices = facts.pop("notices", [])
    if args.json:
        print(json.dumps(facts | notice_keys(notices)))
        return
    rows = (f"{key.replace('_', ' '):<13}{_text(key, value)}" for key, value in facts.items())
    print(*rows, *notices, sep="\n")


def _sweep_in(path: Path, selection: Selection) -> Sweep | None:
    try:
        return sweep_in(path, selection)
    except AmbiguousVariable:
        return None


def _signal(path: Path, selection: Selection) -> Facts:
    try:
        signal = open_selected(path, selection)
    except IsScan:
        return _signal(path, replace(selection, traces=True))
    except AmbiguousVariable as error:
        warning = notice("several-arrays")
        return {"format": error.format, "variables": error.shapes, "notices": [warning]}
    if signal.segments and signal.channels == 1 and signal.gap:
        shots = _signal(path, replace(selection, traces=True))
        return shots | {
            "notices": [*shots["notices"], notice("unusable", text=f"{signal.gap}; give --traces")]
        }
    if not signal.samples:
        raise signal.error("is empty: it holds no samples; record or export it again")
    rate, notices = signal.sample_rate, list(signal.notices)
    if signal.gap:
        notices.append(notice("unusable", text=signal.gap))
    if rate and rate < _SLOWEST_LIKELY_RATE and signal.unit_advice:
        notices.append(notice("low-rate", rate=rate, advice=signal.unit_advice))
    facts = {
        "format": signal.format,
        "sample_rate": rate,
        "channels": signal.channels,
        "samples": signal.samples,
        "complex": signal.is_complex,
        "type": "text" if signal.format == "csv" else signal.stored.name,
    }
    optional: Facts = {
        "scan": list(signal.scan),
        "scan_steps": list(signal.scan_steps),
        "duration": rate and signal.samples / rate,
        "start": signal.start,
        "frequency": signal.frequency,
        "names": list(signal.names) if any(signal.names) else None,
        "variable": signal.variable,
        "variables": signal.variables if len(signal.variables) > 1 else None,
        "truth": signal.notes.get("delays"),
    }
    try:
        levels = measure(signal)
        optional["range"] = [levels.low, levels.high]
    except InputError as error:
        notices.append(notice("unusable", text=error))
    if signal.scan and not signal.times and signal.scan[-1] > signal.samples:
        notices.append(notice("transposed", sign="the scan's last axis is longer than its first"))
    elif signal.channels > signal.samples and not selection.traces:
        notices.append(notice("transposed", sign="more channels than samples"))
    return facts | {key: value for key, value in optional.items() if value} | {"notices": notices}


def _recorded_run(path: Path) -> Facts:
    with path.open("rb") as file:
        lines = sum(piece.count(b"\n") for piece in iter(lambda: file.read(1 << 20), b""))
    return {"format": "blocks", "blocks": max(0, lines - 1)}


def _sweep(sweep: Sweep, format: str) -> Facts:
    return {
        "format": format,
        "channels": sweep.parameters.shape[1],
        "samples": len(sweep.frequencies),
        "complex": True,
        "band": sweep.frequencies[[0, -1]].tolist(),
        "names": sweep.names,
        "notices": list(sweep.notices),
    }


def _text(key: str, value: Any) -> str:
    if value is None:
        return "not stated"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        lines = (f"{name} {' × '.join(map(str, shape))}".strip() for name, shape in value.items())
        return f"\n{'':13}".join(lines)
    if isinstance(value, list):
        joint = {"range": " to ", "band": " to ", "scan": " × "}.get(key, ", ")
        return joint.join(_text(key, part) for part in value)
    if key in _UNITS:
        return quantity(value, _UNITS[key], 8)
    return f"{value:.7g}" if isinstance(value, float) else str(value)
