"""Turns the validator's findings into messages that name the key and the mend."""

import difflib
import typing
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from tauscope.model.errors import InputError
from tauscope.model.setup.keys import FORMAT_VERSION, Setup

_EXAMPLES = {
    "pulse": 'a [pulse] table with `file = "pulse.csv"` or a `shape`, or [sweep] for a sweep',
    "sampler": "a [sampler] table with `channels = 24` (samples a period) or a `rate`",
}


def parse_setup(keys: dict[str, Any], folder: Path = Path()) -> Setup:
    """Validate the contents of a setup file that lies in `folder`."""
    version = keys.get("format")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"format: this setup has version {version} and this tauscope reads up to "
            f"{FORMAT_VERSION}; upgrade tauscope"
        )
    try:
        return Setup.model_validate(keys, context={"folder": folder})
    except ValidationError as error:
        # A misspelt key is also a missing one, and the spelling is the cause.
        findings = sorted(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise InputError("\n  ".join(_explain(found) for found in findings[:5])) from None


def _explain(found: ErrorDetails) -> str:
    names = [part for part in found["loc"] if isinstance(part, str)]
    key, given, kind = ".".join(names), found["input"], found["type"]
    if kind == "value_error":
        return f"{key}: {found['ctx']['error']}" if key else str(found["ctx"]["error"])
    if kind == "missing":
        return f"{key}: missing; add {_EXAMPLES.get(key, 'it')}"
    if kind == "extra_forbidden":
        return f"{key}: unknown key; {_place_for(names)}"
    if kind == "model_type":
        return f"{key}: must be a table; write [{key}] on a line of its own, and its keys below"
    if kind == "path_type":
        return f"{key}: must be a file name in quotes, not {given!r}"
    message = f"{key}: {found['msg'].replace('Input should', 'must')}, not {given!r}"
    if kind in ("float_type", "int_type") and isinstance(given, str):
        return f"{message}; write a plain number in SI units, with no quotes"
    return message


def _place_for(names: list[str]) -> str:
    tables: dict[str, type[BaseModel]] = {"": Setup}
    for name, field in Setup.model_fields.items():
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                tables[name] = kind
    *parents, key = names
    for name, table in tables.items():
        if key in table.model_fields:
            return f"move it to [{name}]" if name else "move it above the first table"
    known = list(tables.get(".".join(parents), Setup).model_fields)
    if close := difflib.get_close_matches(key.lower(), known, n=1):
        return f"did you mean `{close[0]}`?"
    return f"the keys here are {', '.join(known)}"
