"""What tauscope writes down about a capture: the truth, and the full-rate matched filter.

SigMF has room for it in its metadata. Other formats get a small JSON file beside them, which
counts only while its fingerprint matches the capture.
"""

import json
import zlib
from pathlib import Path
from typing import IO, Any

from pydantic import BaseModel, ConfigDict, ValidationError

from tauscope.host.files.text import read_text
from tauscope.model.errors import InputError

NAMESPACE = "tauscope"
FORMAT_VERSION = 1
_FINGERPRINT_BYTES = 1 << 20


class StoredNotice(BaseModel):
    code: str
    text: str
    level: str


class Notes(BaseModel):
    """`matched_filter` is in dB below its peak, at even steps over one `period`.

    `start` is the time of the first sample, and `traces` says that each column is one shot.
    """

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    format: int = FORMAT_VERSION
    period: float | None = None
    delays: list[float] | None = None
    matched_filter: list[float] | None = None
    warnings: list[str] | None = None
    notices: list[StoredNotice] | None = None
    start: float | None = None
    traces: bool | None = None


def checked_notes(path: Path, notes: dict[str, Any]) -> dict[str, Any]:
    try:
        checked = Notes.model_validate(notes)
    except ValidationError as error:
        key = error.errors()[0]["loc"][0]
        raise InputError(f"{path}: the {NAMESPACE} field {key!r} is damaged; remove it") from None
    if checked.format > FORMAT_VERSION:
        raise InputError(f"{path}: written by a newer tauscope; upgrade to read it")
    return checked.model_dump(exclude_none=True, exclude={"format"})


def sidecar_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.{NAMESPACE}.json")


def fingerprint(file: IO[bytes]) -> str:
    file.seek(0)
    checksum = zlib.crc32(file.read(_FINGERPRINT_BYTES))
    return f"{file.seek(0, 2)}-{checksum:08x}"


def notes_beside(path: Path) -> dict[str, Any]:
    sidecar = sidecar_of(path)
    if not sidecar.is_file():
        return {}
    try:
        notes = json.loads(read_text(sidecar))
    except ValueError:
        raise InputError(f"{sidecar}: not valid JSON; mend or delete it") from None
    with path.open("rb") as file:
        is_current = isinstance(notes, dict) and notes.get("fingerprint") == fingerprint(file)
    return checked_notes(sidecar, notes) if is_current else {}
