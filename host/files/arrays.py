"""An array of any number of axes as a table: time down the rows, and a column for each shot."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tauscope.host.files.signal import Signal

# The stored values as a table of this height and width, row after row.
Table = Callable[[int, int], Signal]


def long_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Axes of length 1 do not count, so a row vector is a column too."""
    return tuple(length for length in shape if length != 1) if all(shape) else (0,)


def array_signal(
    shape: tuple[int, ...], is_fortran: bool, table: Table, time_is_last: bool = False
) -> Signal:
    """The shots of a scan come in C order, whichever order they are stored in."""
    axes = long_axes(shape) or (1,)
    samples, shots = (axes[-1], axes[:-1]) if time_is_last else (axes[0], axes[1:])
    count = math.prod(shots)
    if is_fortran == time_is_last or count == 1:
        signal = table(samples, count)
    else:
        signal = table(count, samples).transposed()
    if len(shots) < 2:
        return signal
    if is_fortran:
        signal = signal.pick(np.arange(count).reshape(shots[::-1]).T.ravel().tolist())
    return replace(
        signal, scan=shots, turn=lambda: array_signal(shape, is_fortran, table, not time_is_last)
    )
