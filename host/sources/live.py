"""What a live source gives to `tauscope run`, and its way from there into the pipeline."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from tauscope.host.sources.backlog import Backlog
from tauscope.host.sources.pace import Pace
from tauscope.host.sources.readings import Reading
from tauscope.host.sources.recording import Recorder
from tauscope.host.sources.source import Source, SourceBlock
from tauscope.model.designs import AnyDesign
from tauscope.model.setup import Setup

# Seconds that a thread may keep the interpreter from another. The usual 5 ms, at each of a
# source's calls to NumPy, would add up to more than a result may take. Far less costs a busy
# machine more than it saves.
_TURN = 2e-3


@dataclass(frozen=True, eq=False)
class Live:
    """`design` made the blocks: a board's readings, or sums from the host. They may never end.
    Each comes with the seconds of signal up to its end.

    With a `pace`, they are taken as they come, by a thread whose wait `abandon` ends with an
    error. With none they are a replay, and are made as they are wanted.
    """

    design: AnyDesign
    blocks: Iterator[tuple[Reading | SourceBlock, float]]
    truth: np.ndarray | None = None
    pace: Pace | None = None
    abandon: Callable[[], None] = lambda: None


@contextmanager
def followed(
    live: Live, setup: Setup, record: Path | None, results: int | None
) -> Iterator[Source]:
    """A source for so many `results`. Each block is recorded before it is estimated or dropped."""
    with ExitStack() as stack:
        recorder = stack.enter_context(Recorder(record, live.design, setup)) if record else None

        def kept() -> Iterator[tuple[SourceBlock, float]]:
            for block, end in live.blocks:
                if recorder:
                    recorder.write(block)
                yield block.source_block if isinstance(block, Reading) else block, end

        if not live.pace:
            fresh = (replace(block, taken=time.time()) for block, _ in islice(kept(), results))
            yield Source(live.design, fresh, live.truth, is_ready=lambda: False)
            return
        backlog = Backlog(live.pace, live.design.setup.period, results)
        thread = threading.Thread(target=backlog.fill, args=(kept(),), name="source", daemon=True)

        def blocks() -> Iterator[SourceBlock]:
            """The source starts when the outputs are open and its first block is wanted."""
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(_TURN)
            thread.start()
            yield from backlog

        try:
            yield Source(live.design, blocks(), live.truth, is_ready=backlog.is_ready)
        finally:
            backlog.close()
            live.abandon()
            if thread.is_alive():
                thread.join()
