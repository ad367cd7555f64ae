"""The background that a setup asks for, read through the same design as the source."""

from pathlib import Path

import numpy as np

from tauscope.host.files.selection import Selection
from tauscope.host.sources.file import file_source
from tauscope.host.sources.source import Source
from tauscope.model.core.band_map import unscaled
from tauscope.model.designs import response_of
from tauscope.model.errors import InputError
from tauscope.model.tracking.background import Background


def background_for(source: Source) -> Background | None:
    setup, response = source.design.setup, response_of(source.design)
    if not setup.background or setup.sweep:  # which has lost it before its line was designed
        return None
    if setup.background.file is None:
        return Background(response, None, (setup.background.memory or 0.0) / setup.period)
    try:
        return Background(response, *_mean_outputs(_opened(setup.background.file, source), source))
    except InputError as error:
        raise InputError(f"background.file: {error}") from None


def _opened(path: Path, source: Source) -> Source:
    """With the capture's flags, unless the file is of another kind."""
    front_end, selection = source.design.front_end, source.selection or Selection()
    try:
        return file_source(path, front_end, selection, None)
    except InputError as error:
        try:
            return file_source(path, front_end, Selection(traces=not source.has_clock), None)
        except InputError:
            raise error from None


def _mean_outputs(empty: Source, source: Source) -> tuple[np.ndarray, int]:
    own, other = response_of(source.design), response_of(empty.design)
    is_same = own.pulse.shape == other.pulse.shape and np.isclose(own.origin, other.origin, atol=0)
    if not (is_same and np.allclose(own.frequencies, other.frequencies)):
        raise InputError("its bands are not this source's; record the empty scene with this setup")
    total, periods = np.zeros(()), 0
    for block in empty.blocks:
        sums = unscaled(other, block.sums)
        if sums.total is None:
            raise InputError("this early bitstream sends no sum of d; build it again")
        total, periods = total + sums.total, periods + sums.periods
    if not total.any():
        raise InputError("it holds no signal; record the empty scene with the transmitter on")
    return total / periods, periods
