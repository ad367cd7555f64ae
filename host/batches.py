"""Blocks in batches, which share the cost of each call into NumPy."""

from collections.abc import Callable, Iterator

import numpy as np

from tauscope.host.fitting import Prepared
from tauscope.host.sources.source import Source, SourceBlock
from tauscope.model.designs import response_of

_VALUES = 1 << 14  # shots times bands: a gauge's arrays then stay in the processor's cache
_KEPT_BYTES = 1 << 24
_ONE_BY_ONE = 16  # blocks that the estimator takes, which are only worth another process's while


def batches_of(
    source: Source, prepare: Callable[[SourceBlock], Prepared]
) -> Iterator[list[Prepared]]:
    """Each has one fitter. If the source fails, the blocks before that come first."""
    setup, is_ready = source.design.setup, source.is_ready
    shots = max(_VALUES // len(response_of(source.design).pulse), 1)
    blocks = shots if setup.thickness and not setup.paths else 1 if is_ready else _ONE_BY_ONE
    # Once glibc has seen so large a block freed, it keeps the arrays' memory from batch to batch.
    np.empty(_KEPT_BYTES, np.uint8)
    batch, periods = list[Prepared](), 0
    try:
        for each in map(prepare, source.blocks):
            if batch and each.fitter is not batch[0].fitter:
                yield batch
                batch, periods = [], 0
            batch.append(each)
            periods += each.job.periods
            if periods >= shots or len(batch) == blocks or (is_ready and not is_ready()):
                yield batch
                batch, periods = [], 0
    except (Exception, KeyboardInterrupt):
        if batch:
            yield batch
        raise
    if batch:
        yield batch
