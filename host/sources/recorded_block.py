"""A recording's later lines: one block each. See docs/running.md."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from tauscope.host.sources.readings import Reading
from tauscope.host.sources.source import Lock, SourceBlock
from tauscope.model.core.sums import Sums
from tauscope.model.designs import AnyDesign
from tauscope.model.notices import Notice, notice_keys, stored_notices
from tauscope.model.sync.shape import Shape
from tauscope.model.window.design import WindowDesign
from tauscope.model.words import EVENTS, Packet


@dataclass(frozen=True, eq=False)
class HostReading:
    """A block that the host summed itself, from a stream. It has none of a board's counts."""

    source_block: SourceBlock


Recorded = Reading | HostReading


def block_fields(recorded: Recorded) -> dict[str, Any]:
    if isinstance(recorded, Reading):
        return recorded.counts | _notes(recorded.notes) | _sum_fields(recorded.result.block)
    block = recorded.source_block
    fields = {"skipped": block.skipped, "keys": dict(block.keys)} | _notes(block.notices)
    if block.level is not None:
        fields["level"] = block.level
    if block.lock:
        numbers = asdict(replace(block.lock, shape=None))
        fields["lock"] = {key: value for key, value in numbers.items() if value is not None}
        if shape := block.lock.shape:
            fields["shape"] = asdict(shape) | {"gains": np.array(shape.gains).view(float).tolist()}
    return fields | {"rounded": block.sums.rounded} | _sum_fields(block.sums)


def recorded_block(
    fields: dict[str, Any], design: AnyDesign, missing: int, notes: list[Notice]
) -> Recorded:
    """`missing` blocks before it could not be read, and `notes` join its own."""
    sums, notices = (
        _sums(fields, design),
        (*stored_notices(fields["notes"], fields.get("notices")), *notes),
    )
    if "skipped" in fields:
        skipped = int(fields["skipped"]) + missing * sums.periods
        block = SourceBlock(sums, notices, dict(fields["keys"]), skipped)
        if "level" in fields:
            block = replace(block, level=float(fields["level"]))
        if "lock" in fields:
            numbers: dict[str, Any] = {key: float(v) for key, v in dict(fields["lock"]).items()}
            lock = Lock(**numbers)
            if "shape" in fields:
                lock = replace(lock, shape=_shape(dict(fields["shape"])))
            block = replace(block, lock=lock)
        return HostReading(block)
    result = Packet(sums, int(fields["sequence"]), *(int(fields[name]) for name in EVENTS))
    return Reading(result, int(fields["dropped"]) + missing, notices)


def _shape(fields: dict[str, Any]) -> Shape:
    gains = np.array(fields["gains"], float).reshape(-1, 2) @ [1, 1j]
    if not (np.isfinite(gains).all() and gains.any()):
        raise ValueError("a gain is not a number")
    return Shape((*gains,), float(fields["delay"]), float(fields["deviation"]))


def _notes(notices: Sequence[Notice]) -> dict[str, Any]:
    texts, objects = notice_keys(notices).values()
    return {"notes": texts} | ({"notices": objects} if objects else {})


def _sum_fields(block: Sums) -> dict[str, Any]:
    upper = _upper_triangle(len(block.real))
    fields = {
        "periods": block.periods,
        "clipped": block.clipped,
        "saturated": block.saturated,
        "real": block.real[upper].tolist(),
        "imag": None if block.imag is None else block.imag[upper].tolist(),
    }
    if block.total is not None:
        parts = np.ascontiguousarray(block.total).view(float)
        fields["total"] = parts.astype(block.real.dtype).tolist()
    if not (block.rounded and block.has_covariance):  # all but a board's bank
        fields["powers"] = block.output_powers.tolist()
    return fields


@cache
def _upper_triangle(size: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(size)


def _sums(fields: dict[str, Any], design: AnyDesign) -> Sums:
    is_rounded = fields.get("rounded", True)
    kind = np.int64 if is_rounded else np.float64
    if isinstance(design, WindowDesign):
        # A board leaves out the mirror images of a real signal's bands.
        outputs, is_complex = design.shape.bands if is_rounded else len(design.bands), True
        size, wanted = (
            outputs if fields["real"] else 0,
            {"total"} | (set() if fields["real"] else {"powers"}),
        )
    else:
        outputs, is_complex = design.bank.shape.outputs, design.bank.shape.complex_output
        size, wanted = outputs, {"total"} & fields.keys()

    def numbers(key: str, count: int) -> np.ndarray:
        values = np.array(fields[key], kind).reshape(count)
        if not np.isfinite(values).all():
            raise ValueError("a sum is not a number")
        return values

    def matrix(key: str, mirror: int) -> np.ndarray:
        rows, columns = _upper_triangle(size)
        values, full = numbers(key, len(rows)), np.zeros((size, size), kind)
        full[columns, rows] = mirror * values
        full[rows, columns] = values
        return full

    periods, clipped, saturated = (int(fields[key]) for key in ("periods", "clipped", "saturated"))
    if periods < 1:
        raise ValueError("a block has a period at least")
    imag = matrix("imag", -1) if is_complex and size else None
    block = Sums(matrix("real", 1), imag, periods, clipped, saturated)
    if "total" in wanted:
        parts = numbers("total", outputs * (1 + is_complex)).astype(float)
        block = replace(block, total=parts.view(complex) if is_complex else parts)
    return replace(block, powers=numbers("powers", outputs)) if "powers" in wanted else block
