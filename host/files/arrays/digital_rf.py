"""One file of Digital RF, whose index and whose fill values say where samples are missing."""

from dataclasses import replace

import numpy as np

from tauscope.host.files.arrays.containers import Variables
from tauscope.host.files.signal import ALL, Signal

DATA, INDEX = "rf_data", "rf_data_index"
_RUN = 8  # a clipped signal reaches the corner too, but does not stay there


def with_index(signal: Signal, variables: Variables) -> Signal:
    def number(key: str) -> float | None:
        variable = variables.get(f"{DATA}@{key}")
        return float(variable.open().read(ALL, ALL)[0, 0]) if variable else None

    if (above := number("sample_rate_numerator")) and (below := number("sample_rate_denominator")):
        signal = replace(signal, sample_rate=above / below, rate_error=0.0, time_unit=1.0)
    # A row for each unbroken run: its first sample's number since 1970, and its row in this file.
    runs = variables[INDEX].open().read(ALL, ALL).reshape(-1, 2).astype(np.int64)
    lost = np.diff(runs[:, 0] - runs[:, 1])
    if len(breaks := np.flatnonzero(lost)):
        count, row = lost[breaks[0]], runs[breaks[0] + 1, 1]
        return replace(signal, gap=f"its index states a gap of {count} samples at sample {row}")
    return _without_fill(signal) if number("is_continuous") else signal


def _without_fill(signal: Signal) -> Signal:
    """A continuous file has a fixed length. Where nothing was written, it holds NaN or the lowest
    integer."""
    lowest = np.iinfo(signal.stored).min if signal.stored.kind == "i" else np.nan
    fill = lowest * (1 + 1j) if signal.is_complex else lowest
    is_fill = np.concatenate([np.all((x == fill) | np.isnan(x), axis=1) for x in signal.chunks()])
    runs = np.flatnonzero(np.diff(is_fill, prepend=False, append=False)).reshape(-1, 2)
    first, last = 0, signal.samples
    for start, end in runs[np.diff(runs)[:, 0] >= _RUN].tolist():
        if start and end < signal.samples:
            return replace(signal, gap=f"it marks a gap of {end - start} samples at sample {start}")
        first, last = (first, start) if start else (end, last)
    kept = replace(signal, samples=last).skipping(first)
    return replace(kept, start=first / signal.sample_rate if signal.sample_rate else 0.0)
