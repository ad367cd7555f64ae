"""What every reader returns: a table of samples that stays on disk until it is read."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np

from tauscope.model.errors import InputError
from tauscope.model.notices import Notice, stored_notices

CHUNK_VALUES = 1 << 18
_SLAB_VALUES, _LEAST_SLAB, _SLABS = 1 << 20, 16, 2
ALL = slice(None)
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_TIMING = ("sample_rate", "rate_error", "start", "times", "gap", "time_unit")


@dataclass(frozen=True)
class ReadOptions:
    """What a user can tell a reader; each is the command-line flag of the same name.

    With `may_guess`, a doubt about a table's first row is a warning. That is for callers that
    show notices; a pulse or a list of symbols is taken as it stands, or refused.
    """

    may_guess: ClassVar[bool] = False

    format: str | None = None
    variable: str | None = None
    where: str | None = None
    decimal: Literal["point", "comma"] | None = None
    traces: bool = False
    transpose: bool = False
    channel: str | None = None
    header: int | None = None
    time_unit: str | None = None


@dataclass(frozen=True, eq=False)
class Signal:
    """`read(rows, columns)` takes two slices and gives (samples, channels), as stored.

    `stored` is the type of one real number in the file. `rate_error` is the relative doubt that
    rounding leaves in `sample_rate`. `times` gives the time stamps of a slice of rows, if the
    file has any, and `gap` says where they are not evenly spaced. `notes` is what tauscope
    wrote about a file that it made. `scan` is the shape that the channels have in an array of three
    or more axes, and `turn` gives that array with time at its other end. `time_unit` is the
    seconds in the unit that the file gives its times in, or None if it names none. `segments` has
    the start of each shot, if several follow one another. `clocks` has each channel's timing, if
    they differ.
    """

    path: Path
    format: str
    samples: int
    channels: int
    stored: np.dtype
    is_complex: bool
    read: Callable[[slice, slice], np.ndarray]
    sample_rate: float | None = None
    rate_error: float = 0.0
    start: float = 0.0
    times: Callable[[slice], np.ndarray] | None = None
    gap: str | None = None
    frequency: float | None = None
    names: tuple[str, ...] = ()
    variable: str | None = None
    variables: dict[str, tuple[int, ...]] = field(default_factory=dict)
    notes: dict[str, Any] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()
    scan: tuple[int, ...] = ()
    scan_steps: tuple[float, ...] = ()  # metres from place to place, along each axis of a scan
    turn: Callable[[], "Signal"] | None = None
    is_stored_by_channel: bool = False
    time_unit: float | None = 1.0
    segments: tuple[float, ...] = ()
    clocks: tuple["Signal", ...] = ()

    @property
    def has_pair_axis(self) -> bool:
        """Whether the last axis of a scan may be I and Q."""
        return self.scan[-1:] == (2,) and not self.is_complex

    @property
    def all_notices(self) -> list[Notice]:
        """The reader's, and those that were written down with the capture."""
        stored = stored_notices(self.notes.get("warnings"), self.notes.get("notices"))
        return [*self.notices, *stored]

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}: {message}")

    @property
    def unit_advice(self) -> str:
        """The end of a message about a sample rate that is far too low."""
        if self.time_unit is not None:
            return ""
        return "; the file names no unit of time, so if it is not seconds, give --time-unit"

    def refuse_gap(self) -> None:
        if self.gap and self.segments:
            raise self.error(f"{self.gap}; give --traces to take each as a shot")
        if self.gap and self.clocks:
            raise self.error(f"{self.gap}; choose one with --channel {channel_choices(self)}")
        if self.gap:
            raise self.error(
                f"{self.gap}; export it again, or give --sample-rate if no sample is missing"
            )

    def chunks(self) -> Iterator[np.ndarray]:
        for rows in spans(0, self.samples, CHUNK_VALUES // self.channels):
            yield self.read(rows, ALL)

    def tiles(self) -> Iterator[tuple[int, np.ndarray]]:
        """Every value once, in the order that is quickest to read: a first row, and a piece."""
        width = CHUNK_VALUES // max(1, self.samples) if self.is_stored_by_channel else self.channels
        for columns in spans(0, self.channels, width):
            for rows in spans(0, self.samples, CHUNK_VALUES // max(1, min(width, self.channels))):
                yield rows.start, self.read(rows, columns)

    def in_slabs(self) -> "Signal":
        """For reading channel after channel. Neighbours are read together, and kept for a while."""
        if (width := _SLAB_VALUES // max(1, self.samples)) < _LEAST_SLAB:
            return self

        @lru_cache(_SLABS)
        def slab(first: int) -> np.ndarray:
            return np.asfortranarray(
                self.read(ALL, slice(first, min(first + width, self.channels)))
            )

        def read(rows: slice, columns: slice) -> np.ndarray:
            first, last, _ = columns.indices(self.channels)
            starts = range(first - first % width, last, width)
            parts = [slab(at)[rows, max(first - at, 0) : last - at] for at in starts]
            return parts[0] if len(parts) == 1 else np.hstack(parts)

        return replace(self, read=read)

    def transposed(self) -> "Signal":
        if self.turn:
            turned = self.turn()
            layout = ("samples", "channels", "read", "scan", "turn", "is_stored_by_channel")
            return replace(self, **{key: getattr(turned, key) for key in layout})
        return replace(
            self,
            samples=self.channels,
            channels=self.samples,
            read=lambda rows, columns: self.read(columns, rows).T,
            names=(),
            clocks=(),
            is_stored_by_channel=not self.is_stored_by_channel,
        )

    def pick(self, columns: Sequence[int]) -> "Signal":
        chosen = np.array(columns, int)

        def read(rows: slice, wanted: slice) -> np.ndarray:
            indices = chosen[wanted]
            low, high = int(indices.min()), int(indices.max()) + 1
            if high - low > (2 if self.is_stored_by_channel else 64) * len(indices):
                return np.hstack([self.read(rows, slice(at, at + 1)) for at in indices])
            values = self.read(rows, slice(low, high))
            return values if np.all(np.diff(indices) == 1) else values[:, indices - low]

        names = tuple(self.names[column] for column in columns) if self.names else ()
        picked = replace(self, channels=len(chosen), read=read, names=names, scan=(), turn=None)
        picked = replace(picked, scan_steps=())
        clocks = tuple(self.clocks[column] for column in columns) if self.clocks else ()
        if len(set(clocks)) == 1:
            return replace(picked, clocks=(), **{key: getattr(clocks[0], key) for key in _TIMING})
        return replace(picked, clocks=clocks)

    def paired(self) -> "Signal":
        """Neighbouring real channels as I and Q."""
        if self.is_complex or self.channels % 2:
            raise self.error(
                f"I and Q come as pairs of real channels, and this has {describe(self)}; "
                "choose two with --channel, or leave --iq out"
            )

        def read(rows: slice, columns: slice) -> np.ndarray:
            first, last, _ = columns.indices(self.channels // 2)
            parts = self.read(rows, slice(2 * first, 2 * last))
            exact = np.result_type(parts.dtype.newbyteorder("="), np.float32)
            return np.ascontiguousarray(parts, exact).view(np.result_type(exact, np.complex64))

        pairs = replace(self, channels=self.channels // 2, is_complex=True, read=read, names=())
        return replace(pairs, scan=self.scan[:-1] if self.has_pair_axis else (), turn=None)

    def flattened(self) -> "Signal":
        """One channel that runs through the rows, one after the other."""

        def read(rows: slice, columns: slice) -> np.ndarray:
            first, last, _ = rows.indices(self.samples * self.channels)
            whole = self.read(slice(first // self.channels, -(-last // self.channels)), ALL)
            return whole.reshape(-1, 1)[first % self.channels :][: last - first]

        return replace(self, samples=self.samples * self.channels, channels=1, read=read, names=())

    def folded(self, channels: int) -> "Signal":
        """A single channel cut into rows, without the incomplete one at its end."""
        count = self.samples // channels

        def read(rows: slice, columns: slice) -> np.ndarray:
            first, last, _ = rows.indices(count)
            values = self.read(slice(first * channels, last * channels), ALL)
            return values.reshape(-1, channels)[:, columns]

        return replace(self, samples=count, channels=channels, read=read, names=())

    def skipping(self, count: int) -> "Signal":
        left = max(0, self.samples - count)

        def read(rows: slice, columns: slice) -> np.ndarray:
            first, last, _ = rows.indices(left)
            return self.read(slice(first + count, last + count), columns)

        return replace(self, samples=left, read=read, times=None)


def spans(first: int, last: int, step: int) -> Iterator[slice]:
    step = max(1, step)
    return (slice(start, min(start + step, last)) for start in range(first, last, step))


def describe(signal: Signal) -> str:
    kind = "complex" if signal.is_complex else "real"
    return f"{signal.channels} {kind} channel{'s' * (signal.channels != 1)}"


def channel_choices(signal: Signal) -> str:
    names = signal.names
    if all(names) and 0 < len(set(names)) == len(names) <= 8:
        return " or ".join(names)
    return "1" if signal.channels == 1 else f"1 to {signal.channels}"


def from_array(path: Path, format: str, values: np.ndarray) -> Signal:
    """`values` is (samples, channels), in memory."""
    samples, channels = values.shape
    is_complex = np.iscomplexobj(values)
    return Signal(
        path, format, samples, channels, values.real.dtype, is_complex, lambda r, c: values[r, c]
    )
