"""The values at which a recording was clipped, if it was."""

import numpy as np

from tauscope.host.files.signal import Signal
from tauscope.host.sources.levels import Coding, holds_integers, parts_of

_LOOKED_AT = 8  # pieces of the file
_PILED_UP = 3  # times as many samples at an extreme as at any of the next values
_LEAST_PILE = 3  # samples of one piece
_NEXT_VALUES = 4
_LEAST_VALUES = 16  # with fewer, as without noise, every value repeats


def rails_of(
    signal: Signal, coding: Coding, extremes: tuple[float, float], bits: int
) -> tuple[float, float] | None:
    """An extreme counts if it is the ADC's last code, or if samples pile up on it."""
    low, high = extremes
    limit = 2 ** (bits - 1)
    is_codes = holds_integers(signal) and -limit <= low and high < limit
    found = [is_codes and low == -limit, is_codes and high == limit - 1]
    for _, (_, tile) in zip(range(_LOOKED_AT), signal.tiles(), strict=False):
        stored, counts = np.unique(parts_of(tile), return_counts=True)
        order = np.argsort(values := coding.decode(stored))
        values, counts = values[order], counts[order]
        if len(values) < _LEAST_VALUES:
            continue
        for side, (extreme, step) in enumerate(((low, 1), (high, -1))):
            pile, *others = counts[::step][: _NEXT_VALUES + 1]
            # Two interleaved converters have a rail each.
            is_piled = pile >= max(_PILED_UP * sorted(others)[-2], _LEAST_PILE)
            is_far = abs(extreme - np.average(values, weights=counts)) > (high - low) / 4
            found[side] |= bool(values[::step][0] == extreme and is_piled and is_far)
    return (low if found[0] else -np.inf, high if found[1] else np.inf) if any(found) else None
