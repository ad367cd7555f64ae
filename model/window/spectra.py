"""From a window's gates to their bands, in floating point."""

from dataclasses import dataclass

import numpy as np
from numpy import fft

from tauscope.model.core.sums import Spectra
from tauscope.model.window.design import WindowDesign


@dataclass(frozen=True, eq=False)
class Shots:
    """`gates` is (shots, samples). Each was taken `late` samples after the design's gate, which
    is less than one, and has so many `clipped` parts where the window's echoes lie."""

    gates: np.ndarray
    late: np.ndarray
    clipped: np.ndarray


def shots_of(design: WindowDesign, periods: np.ndarray, *, rounded: bool) -> Shots:
    """From rows of one period each, of ADC codes if `rounded`.

    A gate that passes an end of the period goes on at its other end.
    """
    columns = design.first_sample + np.arange(design.shape.samples)
    gates = np.take(periods, columns, axis=1, mode="wrap")
    rail = 1 << (design.shape.sample_bits - 1)
    clipped = clipped_parts(gates[:, design.heard], (-rail, rail - 1) if rounded else None)
    return Shots(gates, np.zeros(len(gates)), clipped.sum(axis=1, dtype=int))


def clipped_parts(samples: np.ndarray, rails: tuple[float, float] | None) -> np.ndarray:
    """How many of each sample's parts lie on a rail."""
    if rails is None:
        return np.zeros(samples.shape, np.uint8)
    parts = (samples.real, samples.imag) if np.iscomplexobj(samples) else (samples,)
    first, *others = (((part <= rails[0]) | (part >= rails[1])).view(np.uint8) for part in parts)
    return sum(others, first)


def spectra_of(design: WindowDesign, shots: Shots) -> Spectra:
    """d of each shot, as (shots, `design.bands`)."""
    samples, bins = design.shape.samples, design.bands % design.shape.samples
    # NumPy transforms doubles faster than singles.
    if np.iscomplexobj(shots.gates):
        outputs = fft.fft(np.asarray(shots.gates, complex))[:, bins]
    else:
        outputs = fft.rfft(np.asarray(shots.gates, float))[:, np.minimum(bins, samples - bins)]
        outputs = np.where(2 * bins > samples, outputs.conj(), outputs)
    if shots.late.any():
        outputs = outputs * np.exp(-2j * np.pi * np.outer(shots.late, design.bands) / samples)
    return Spectra(outputs, shots.clipped)
