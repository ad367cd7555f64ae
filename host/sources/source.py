"""What every source gives to the pipeline."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tauscope.host.sources.capture import Capture
from tauscope.model.datapath import Block
from tauscope.model.design import Design


@dataclass(frozen=True, eq=False)
class SourceBlock:
    """`skipped` periods passed unseen just before this block. `keys` join its result."""

    sums: Block
    warnings: Sequence[str] = ()
    keys: Mapping[str, Any] = field(default_factory=dict)
    skipped: int = 0


@dataclass(frozen=True, eq=False)
class Stored:
    """A source that can be read anywhere: `block(first, length)`, within `periods` outputs."""

    periods: int
    block: Callable[[int, int], Block]


@dataclass(frozen=True, eq=False)
class Source:
    """`design` made the blocks. `truth` holds the true delays, and `matched_filter` the
    full-rate profile in dB, where they are known."""

    design: Design
    blocks: Iterable[SourceBlock]
    truth: np.ndarray | None = None
    matched_filter: np.ndarray | None = None
    stored: Stored | None = None
    capture: Capture | None = None
