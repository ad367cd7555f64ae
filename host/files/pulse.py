"""The files that a setup names: a pulse against time, and a filter against frequency."""

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from tauscope.host.files.formats import format_of, locate, open_signal
from tauscope.host.files.signal import ALL, ReadOptions, Signal, describe
from tauscope.host.files.sweeps.sweep import table_sweep
from tauscope.host.files.sweeps.touchstone import read_sweep
from tauscope.host.files.text import encoding_of, first_bytes
from tauscope.model.errors import InputError

MAX_ROWS = 1 << 20
FILTER_MARK = "This pulse includes the analog filter."
_NOISE = re.compile(r"^# The noise left in each value is (\d\.\d+e[-+]\d\d) RMS\.", re.M)
_MAX_TEXT_BYTES = 256 * MAX_ROWS


def read_pulse(
    path: str | Path, variable: str | None = None, sample_rate: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Times in seconds, and real or complex values."""
    signal = open_signal(_small(locate(path)), ReadOptions(variable=variable))
    if signal.samples <= 3 < signal.channels and not signal.times:
        signal = signal.transposed()
    if signal.samples > MAX_ROWS or signal.channels > 3:
        raise signal.error(
            f"holds {signal.samples} samples of {describe(signal)}; a pulse is one channel of "
            f"{MAX_ROWS} samples at most. Cut one out with `tauscope calibrate --window`"
        )
    stored = signal.read(ALL, ALL)
    values = stored.astype(complex if signal.is_complex else float)
    if not np.isfinite(values).all():
        row = np.flatnonzero(~np.isfinite(values).all(axis=1))[0] + 1
        raise signal.error(f"sample {row} is NaN or infinite; mend or remove that row")
    if signal.stored.kind == "u":
        values -= np.median(values.real) + (1j * np.median(values.imag) if signal.is_complex else 0)
    times, values = _timed(signal, values, sample_rate)
    if values.shape[1] == 2 and not signal.is_complex:
        values = values[:, :1] + 1j * values[:, 1:]
    if values.shape[1] != 1:
        raise signal.error("give rows of time, value or of time, real, imaginary")
    return times, values[:, 0]


def _timed(
    signal: Signal, values: np.ndarray, sample_rate: float | None
) -> tuple[np.ndarray, np.ndarray]:
    counts, own = np.arange(signal.samples), signal.sample_rate
    if own and sample_rate and abs(sample_rate / own - 1) > signal.rate_error + 1e-6:
        raise signal.error(
            f"its sample rate is {own:.9g} Hz and `sample_rate` says {sample_rate:.9g}; "
            "remove the key, or mend the file"
        )
    if rate := sample_rate or own:
        if signal.gap:
            raise signal.error(f"{signal.gap}; give every sample, or a time column alone")
        return signal.start + counts / rate, values
    if signal.times:
        times = signal.times(ALL)
        if not np.all(np.diff(times) > 0):
            raise signal.error(
                f"{signal.gap or 'has one row'}; give times that rise from row to row"
            )
        return _without_holes(signal, times), values
    if values.shape[1] > 1 and np.all(np.diff(values[:, 0].real) > 0):
        return _without_holes(signal, values[:, 0].real), values[:, 1:]
    raise signal.error("has no rising time column; add one, or give `sample_rate` in [pulse]")


def _without_holes(signal: Signal, times: np.ndarray) -> np.ndarray:
    """Uneven steps are fine, as a circuit simulator takes them; even ones with a hole are not."""
    steps = np.diff(times)
    if len(steps) > 8 and steps.min() > 0:
        usual = np.median(steps)
        if np.mean(np.abs(steps / usual - 1) < 0.1) > 0.9 and steps.max() > 1.5 * usual:
            raise signal.error(
                f"has a gap after {times[steps.argmax()]:.9g} s; fill in the missing rows"
            )
    return times


def includes_filter(path: str | Path) -> bool:
    """Whether `tauscope calibrate` made this pulse from a capture behind the analog filter."""
    return FILTER_MARK in _head(path)


def noise_density(path: str | Path, times: np.ndarray) -> float:
    """E|ΔG(f)|² of the pulse's spectrum, from the noise that its calibration noted; else 0."""
    found = _NOISE.search(_head(path))
    return float(found[1]) ** 2 * np.ptp(times) ** 2 / len(times) if found else 0.0


def _head(path: str | Path) -> str:
    head = first_bytes(locate(path), 1024)
    return head.decode(encoding_of(head) or "ascii", "replace")


def write_pulse(
    file: BinaryIO, times: np.ndarray, values: np.ndarray, noise: float, *, has_filter: bool = False
) -> None:
    """`noise` is the RMS of white noise as strong as the pulse's own is in its band."""
    parts = [values.real, values.imag][: 1 + np.iscomplexobj(values)]
    header = [FILTER_MARK] * has_filter
    header += [f"The noise left in each value is {noise:.2e} RMS."] * (noise > 0)
    header.append("time (s),value" if len(parts) == 1 else "time (s),real,imaginary")
    formats = ["%.15g"] + ["%.9g"] * len(parts)
    np.savetxt(file, np.column_stack([times, *parts]), formats, ",", header="\n".join(header))


def read_response(path: str | Path) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in Hz, and complex gains: a Touchstone file's S21, or a table."""
    path = Path(path)
    format = format_of(_small(path))
    if format == "touchstone":
        sweep = read_sweep(path)
        if len(sweep.names) > 4:
            raise InputError(f"{path}: a filter has two ports; export those as .s2p")
        return sweep.known("S21" if len(sweep.names) == 4 else None)
    if format != "csv":
        raise InputError(
            f"{path}: give Touchstone, or rows of frequency, real, imaginary or of frequency, dB, "
            "degrees"
        )
    sweep = table_sweep(path, ReadOptions())
    return sweep.known("S21" if len(sweep.names) > 1 else None)


def _small(path: Path) -> Path:
    if format_of(path) == "csv" and path.stat().st_size > _MAX_TEXT_BYTES:
        raise InputError(f"{path}: too large; a pulse or a filter has {MAX_ROWS} rows at most")
    return path
