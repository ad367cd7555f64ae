"""What a live source gives to `tauscope run`, which records it before it joins the pipeline."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from tauscope.host.sources.readings import Reading
from tauscope.host.sources.recording import Recorder
from tauscope.host.sources.source import Source, SourceBlock
from tauscope.model.designs import AnyDesign
from tauscope.model.setup import Setup


@dataclass(frozen=True, eq=False)
class Live:
    """`design` made the blocks: a board's readings, or sums from the host. They may never end."""

    design: AnyDesign
    blocks: Iterator[Reading | SourceBlock]
    truth: np.ndarray | None = None


@contextmanager
def followed(
    live: Live, setup: Setup, record: Path | None, results: int | None
) -> Iterator[Source]:
    """A source for so many `results`. Each block is recorded before it is estimated."""
    with Recorder(record, live.design, setup) if record else nullcontext() as recorder:

        def kept(block: Reading | SourceBlock) -> SourceBlock:
            if recorder:
                recorder.write(block)
            return block.source_block if isinstance(block, Reading) else block

        blocks = map(kept, islice(live.blocks, results))
        yield Source(live.design, blocks, live.truth, is_ready=bool)
