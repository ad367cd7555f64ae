"""The pipeline, called from Python."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tauscope.host.files.selection import Selection
from tauscope.host.files.signal import Signal, from_array
from tauscope.host.files.sweeps.sweep import Sweep, packet_sweep
from tauscope.host.load import load_front_end, load_setup
from tauscope.host.pipeline import results_of
from tauscope.host.results import Result
from tauscope.host.sources.file import setup_source, signal_source
from tauscope.host.sources.sweep import sweep_source
from tauscope.model.errors import InputError


def measure(
    setup: str | os.PathLike[str],
    source: str | os.PathLike[str] | ArrayLike | tuple[ArrayLike, ArrayLike],
    block: int | None = None,
    *,
    traces: bool = False,
    relative: bool = False,
) -> Iterator[Result]:
    """A result for each `block` periods, or one for all, as `tauscope estimate` gives them.

    `setup` names a setup file. `source` names a capture or a recorded run, or is an array laid
    out as a `.npy` capture would be. With `traces`, each column is one shot. For a setup with
    [sweep], it names a sweep, or is a pair: the frequencies in Hz, and the complex values, with a
    column for each packet. `relative` is the flag of that name. Bad input raises InputError.
    """
    if not isinstance(setup, str | os.PathLike):
        raise InputError(f"setup: must name a setup file, not be a {type(setup).__name__}")
    if block is not None and not (isinstance(block, int | np.integer) and block >= 1):
        raise InputError(f"block: must be a whole number of periods, 1 or more, not {block!r}")
    keys, length = load_setup(Path(setup)), block and int(block)
    selection = Selection(traces=traces)
    if isinstance(source, str | os.PathLike):
        opened = setup_source(Path(source), keys, selection, length, relative)
    elif keys.sweep:
        opened = sweep_source(
            _sweep(source, keys.sweep.variable), keys, selection, length, relative
        )
    else:
        # With no period, the columns of an array can only be shots.
        selection = Selection(traces=traces or not keys.is_periodic)
        signal = _signal(source, selection.traces)
        opened = signal_source(signal, load_front_end(keys), selection, length)
    for advice in opened.design.notices:
        warnings.warn(advice.text, RuntimeWarning, stacklevel=2)
    return results_of(opened, relative)


def _signal(samples: Any, are_traces: bool) -> Signal:
    try:
        values = np.asarray(samples)
    except ValueError:
        raise InputError("source: its rows differ in length") from None
    if are_traces and values.ndim > 2 and values.size:
        values = values.reshape(len(values), -1)
    if values.dtype.kind not in "iufc" or values.ndim not in (1, 2):
        raise InputError(
            "source: must be a file's name, or numbers in one or two axes, "
            f"not {values.dtype} of shape {values.shape}"
        )
    return from_array(Path("the array"), "npy", values[:, None] if values.ndim == 1 else values)


def _sweep(pair: Any, name: str | None) -> Sweep:
    try:
        frequencies, values = (np.asarray(each) for each in pair)
    except (TypeError, ValueError):
        raise InputError("source: the setup has [sweep], so give (frequencies, values)") from None
    is_axis = frequencies.ndim == 1 and frequencies.dtype.kind in "iuf"
    if not (is_axis and values.dtype.kind == "c" and values.shape[:1] == frequencies.shape):
        raise InputError(
            "source: must be real frequencies and complex values with a row for each, not "
            f"{frequencies.dtype} of shape {frequencies.shape} and {values.dtype} of {values.shape}"
        )
    return packet_sweep(Path("the array"), frequencies, values, name or "the values")
