"""The sample rate behind a column of time stamps that were rounded when they were written."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tauscope.host.files.signal import CHUNK_VALUES, Signal, spans

Times = Callable[[slice], np.ndarray]
_JITTER = 0.02  # of a step
_SINGLE_PRECISION = 1.2e-7  # oscilloscopes often compute their stamps in it
_MANY_JUMPS = 8


def with_times(signal: Signal, times: Times) -> Signal:
    """Sets `sample_rate` and `start` if the stamps are even to their rounding, else `gap`."""
    count = signal.samples
    signal = replace(signal, times=times)
    if count < 2:
        return signal
    pieces = list(spans(0, count, CHUNK_VALUES))
    if not all(np.isfinite(times(rows)).all() for rows in pieces):
        return replace(signal, gap="a time stamp is NaN or infinite")
    first, last = float(times(slice(0, 1))[0]), float(times(slice(count - 1, count))[0])
    if last <= first:
        return replace(signal, gap="the time stamps do not rise")
    digits = [_rounding(times(rows)) for rows in pieces]
    significant, quantum = max(d[0] for d in digits), min(d[1] for d in digits)

    def allowed(stamps: np.ndarray, step: float) -> np.ndarray:
        rounding = np.maximum(quantum, _decade(stamps) * 10.0 ** (1 - significant))
        # Some scopes cut digits off, which is harmless where they are a small part of a step.
        cut_off = np.minimum(0.3 * rounding, 0.1 * step)
        return 0.75 * rounding + cut_off + _SINGLE_PRECISION * np.abs(stamps) + _JITTER * step

    # A weighted line through the stamps, as a correction to the one through the ends.
    step = (last - first) / (count - 1)
    normal, moments = np.zeros((2, 2)), np.zeros(2)
    for rows in pieces:
        index, stamps = np.arange(rows.start, rows.stop), times(rows)
        basis = np.stack([np.ones(len(index)), index / count])
        weighted = basis * (step / allowed(stamps, step)) ** 2
        normal += weighted @ basis.T
        moments += weighted @ (stamps - first - step * index)
    shift, tilt = np.linalg.lstsq(normal, moments)[0]
    start, step = first + shift, step + tilt / count

    worst, fits, jumps, largest = 0.0, True, 0, (0.0, 0)
    for rows in pieces:
        rows = slice(rows.start, min(rows.stop + 1, count))
        stamps = times(rows)
        misses = np.abs(stamps - start - step * np.arange(rows.start, rows.stop))
        worst, fits = (
            max(worst, misses.max()),
            fits and bool(np.all(misses <= allowed(stamps, step))),
        )
        strides = np.abs(np.diff(stamps) / step - 1)
        jumps += int(np.count_nonzero(strides > 0.6))
        if len(strides):
            largest = max(largest, (strides.max(), rows.start + int(strides.argmax())))
    # Rounding coarser than the step makes many jumps; a few of them are lost samples.
    if not fits or step <= 0 or 0 < jumps < min(_MANY_JUMPS, 1 + count // 32):
        before, after = times(slice(largest[1], largest[1] + 2))
        return replace(
            signal,
            gap=f"the time stamps are uneven or have a gap: after sample {largest[1] + 1} they go "
            f"from {before:.9g} to {after:.9g} s, where the mean step is {step:.6g} s",
        )
    error = 2 * worst / (last - first) + 1e-14
    if abs(start - first) <= max(worst / np.sqrt(count) * 4, 1e-9 * step):
        start = first
    return replace(
        signal,
        sample_rate=round_rate(1 / step, likely(error, count)),
        rate_error=error,
        start=float(start),
    )


def with_own_times(clocks: list[Signal]) -> Signal:
    """One signal from its copies, each timed as one of its channels is."""
    first = clocks[0]

    def agrees(other: Signal) -> bool:
        if not (first.sample_rate and other.sample_rate):
            return (first.gap, first.sample_rate) == (other.gap, other.sample_rate)
        slip = abs(other.sample_rate / first.sample_rate - 1) - first.rate_error - other.rate_error
        return slip <= 0 and abs(other.start - first.start) * first.sample_rate < _JITTER

    if all(map(agrees, clocks)):
        return first
    own = tuple(first if agrees(clock) else clock for clock in clocks)
    return replace(first, clocks=own, gap="its channels were sampled at different times")


def likely(error: float, count: int) -> float:
    """The part of a rate's worst-case error that is left after a fit through `count` stamps."""
    return max(error * min(1.0, 8 / count**0.5), 1e-14)


def round_rate(rate: float, error: float) -> float:
    """The round rate or round step within the relative `error`, if chance cannot explain it."""
    for digits in range(min(12, int(-np.log10(error)) - 1)):
        for candidate in (float(f"{rate:.{digits}e}"), 1 / float(f"{1 / rate:.{digits}e}")):
            if abs(candidate / rate - 1) <= error:
                return float(f"{candidate:.15g}")
    return float(rate)


def last_digits(values: np.ndarray) -> np.ndarray:
    """The size of each value's last digit, if all were written alike."""
    significant, quantum = _rounding(values)
    return np.maximum(quantum, _decade(values) * 10.0 ** (1 - significant))


def _decade(values: np.ndarray) -> np.ndarray:
    return 10.0 ** np.floor(np.log10(np.maximum(np.abs(values), 1e-200)) + 1e-12)


def _rounding(stamps: np.ndarray) -> tuple[int, float]:
    """The significant digits that the stamps need, and the power of ten that divides them all."""
    stamps = stamps[:: max(1, len(stamps) // 1000) | 1]
    stamps = stamps[stamps != 0]
    if not len(stamps):
        return 1, np.inf
    decades = _decade(stamps)
    scaled = stamps / decades * 10.0 ** np.arange(13)[:, None]
    is_whole = np.abs(scaled - np.rint(scaled)) <= 4e-15 * np.abs(scaled)
    decimals = np.where(is_whole.any(axis=0), is_whole.argmax(axis=0), 16)
    return int(decimals.max()) + 1, float(np.min(decades / 10.0**decimals))
