"""What a live source gives to `tauscope run`, which records it before it joins the pipeline."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tauscope.host.sources.readings import Reading
from tauscope.host.sources.source import SourceBlock
from tauscope.model.designs import AnyDesign


@dataclass(frozen=True, eq=False)
class Live:
    """`design` made the blocks: a board's readings, or sums from the host. They may never end."""

    design: AnyDesign
    blocks: Iterator[Reading | SourceBlock]
    truth: np.ndarray | None = None
