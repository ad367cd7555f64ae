"""What every source gives to the pipeline."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tauscope.host.files.selection import Selection
from tauscope.host.sources.capture import Capture
from tauscope.model.core.response import Trace
from tauscope.model.core.sums import Sums
from tauscope.model.designs import SourceDesign
from tauscope.model.notices import Notice
from tauscope.model.sync.shape import Shape


@dataclass(frozen=True)
class Lock:
    """Of a block that was locked to its signal: the `drift` taken out, in seconds a second, and
    the first path's delay, where the source has measured them. It has a `shape` where it is
    unlike the pulse."""

    drift: float | None = None
    drift_std: float | None = None
    origin: float | None = None
    origin_std: float | None = None
    shape: Shape | None = None


@dataclass(frozen=True, eq=False)
class SourceBlock:
    """`skipped` periods passed unseen just before this block. `keys` join its result.

    `level` is the block's peak over the ADC's full scale, and `trace` reads its samples again,
    where the source has them. `taken` is when a live block's last shot was, as `time.time` counts.
    """

    sums: Sums
    notices: Sequence[Notice] = ()
    keys: Mapping[str, Any] = field(default_factory=dict)
    skipped: int = 0
    level: float | None = None
    trace: Callable[[], Trace] | None = None
    lock: Lock | None = None
    taken: float | None = None


@dataclass(frozen=True, eq=False)
class Stored:
    """A source that can be read anywhere: `block(first, length)`, within `periods` outputs."""

    periods: int
    block: Callable[[int, int], Sums]


@dataclass(frozen=True)
class Scan:
    """Separate shots, which a result's `place` indexes. `steps` are in metres, if known."""

    shape: tuple[int, ...]
    steps: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Source:
    """`design` made the blocks. `truth` holds the true delays, and `matched_filter` the
    full-rate profile in dB, where they are known. With no clock, the shots are unrelated.

    Blocks are fitted in batches. A live source has `is_ready`, which says whether its next block
    can be had without waiting; a batch ends where it cannot.
    """

    design: SourceDesign
    blocks: Iterable[SourceBlock]
    truth: np.ndarray | None = None
    matched_filter: np.ndarray | None = None
    stored: Stored | None = None
    capture: Capture | None = None
    has_clock: bool = True
    scan: Scan | None = None
    selection: Selection | None = None  # the flags that a file was read with
    is_ready: Callable[[], bool] | None = None
