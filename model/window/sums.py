"""The window's bank and accumulator, in floating point."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from tauscope.model.datapath import Block
from tauscope.model.errors import InputError
from tauscope.model.window.design import MOST_COVARIANCE_BANDS, WindowDesign
from tauscope.model.window.fixed_point import output_scale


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
    return Shots(gates, np.zeros(len(gates)), clipped.sum(axis=1))


def clipped_parts(samples: np.ndarray, rails: tuple[float, float] | None) -> np.ndarray:
    """How many of each sample's parts lie on a rail."""
    low, high = rails or (-np.inf, np.inf)
    parts = (samples.real, samples.imag) if np.iscomplexobj(samples) else (samples,)
    return np.sum([(part <= low) | (part >= high) for part in parts], axis=0)


def band_outputs(design: WindowDesign, shots: Shots) -> np.ndarray:
    """d of each shot, as (shots, `design.bands`)."""
    samples, bins = design.shape.samples, design.bands % design.shape.samples
    if np.iscomplexobj(shots.gates):
        outputs = fft.fft(shots.gates)[:, bins]
    else:
        outputs = fft.rfft(shots.gates)[:, np.minimum(bins, samples - bins)]
        outputs = np.where(2 * bins > samples, outputs.conj(), outputs)
    if shots.late.any():
        outputs = outputs * np.exp(-2j * np.pi * np.outer(shots.late, design.bands) / samples)
    return outputs.astype(complex, copy=False)


def sum_shots(
    design: WindowDesign, chunks: Iterable[Shots], lengths: Iterable[int]
) -> Iterator[Block]:
    """Blocks of so many shots. With many bands, or one shot, they hold no R_dd."""
    count, stream = len(design.bands), iter(chunks)
    outputs, clips = np.zeros((0, count), complex), np.zeros(0, int)
    for length in lengths:
        size = count if length > 1 and count <= MOST_COVARIANCE_BANDS else 0
        products, total = np.zeros((size, size), complex), np.zeros(count, complex)
        powers, clipped, missing = np.zeros(count), 0, length
        while missing:
            if not len(outputs):
                if (shots := next(stream, None)) is None:
                    return
                outputs, clips = band_outputs(design, shots), shots.clipped
            used = outputs[:missing]
            if size:
                products += used.T @ used.conj()
            total += used.sum(axis=0)
            powers += np.sum(np.abs(used) ** 2, axis=0)
            clipped += int(clips[:missing].sum())
            outputs, clips, missing = outputs[missing:], clips[missing:], missing - len(used)
        yield Block(products.real, products.imag, length, clipped, 0, total, powers)


def in_bands(design: WindowDesign, block: Block) -> Block:
    """The block as `sum_shots` gives it. A board's is scaled, and has no mirrored bands."""
    total, powers = block.total, block.powers
    if total is None or len(total) not in (len(design.bands), design.shape.bands):
        raise InputError(f"the block is not of this window, which has {len(design.bands)} bands")
    if block.rounded and powers is not None:
        scale = output_scale(design.shape)
        total, powers = total / scale, powers / scale**2
        block = replace(block, real=block.real * 1.0, total=total, powers=powers)
    if len(total) == len(design.bands):
        return block
    powers = None if powers is None else np.concatenate([powers[:0:-1], powers])
    return replace(block, total=np.concatenate([total[:0:-1].conj(), total]), powers=powers)


def band_trace(design: WindowDesign, block: Block) -> np.ndarray:
    """The block's mean gate, as far as its bands show it."""
    total = in_bands(design, block).total
    assert total is not None
    return _gate_of(design, design.bands, total / block.periods)


def path_trace(design: WindowDesign, delays: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The gate that these paths would fill, from well beyond the bands."""
    count = len(design.bands)
    bands = np.arange(design.bands[0] - count, design.bands[-1] + count + 1)
    if not (design.shape.complex_input or design.response.is_low_pass):
        bands = bands[bands > 0]
    places = (delays + design.response.middle - design.start) / design.length
    turns = bands + design.front_end.center * design.length
    outputs = np.zeros(len(bands), complex)
    for place, gain in zip(places, gains, strict=True):
        outputs += gain * np.exp(-2j * np.pi * turns * place)
    return _gate_of(design, bands, outputs * design.spectrum(bands * 1.0))


def _gate_of(design: WindowDesign, bands: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    bins = np.zeros(design.shape.samples, complex)
    np.add.at(bins, bands % len(bins), outputs)
    gate = fft.ifft(bins)
    if design.shape.complex_input:
        return gate
    return gate.real * (1 if design.response.is_low_pass else 2)
