"""The bit-accurate model of the window's core, and the words that cross its ports.

For the M samples x[n] of one shot's gate, and each band k, the gateware computes

    d_k = floor(sum_n x[n] w[k n mod M] / 2**shift + 1/2)

for the real and the imaginary part alone, where w[i] is `AMPLITUDE` exp(-j 2 pi i / M) rounded to
whole numbers. No input can make |d_k| exceed 2**21, so nothing is ever limited.

Parts at the ADC's rails are counted, but for those in the `guards`: so many samples at the gate's
start and at its end, where no echo of the window lies.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from tauscope.model.bank.shape import BankShape
from tauscope.model.core.sums import Spectra, Sums, summed
from tauscope.model.window.shape import WindowShape
from tauscope.model.words import HEADER, Packet

TABLE_BITS = 16
AMPLITUDE = (1 << TABLE_BITS - 1) - 1
# The widest d whose powers, summed over the longest block, still fit a word.
OUTPUT_BITS = 22
WORD_BITS = 64
# The words of each band, after the header.
BAND_WORDS = ("real", "imag", "power")

Guards = tuple[int, int]
NO_GUARDS = (0, 0)

# Entries of the transform's matrix that are held at a time.
_SLICE_ENTRIES = 1 << 21


def parts(shape: WindowShape) -> int:
    """Real numbers in a sample."""
    return 1 + shape.complex_input


def shift(shape: WindowShape) -> int:
    """Bits dropped from a sum."""
    growth = (shape.samples * parts(shape) - 1).bit_length()
    return max(0, shape.sample_bits + TABLE_BITS - 1 + growth - OUTPUT_BITS)


def output_scale(shape: WindowShape) -> float:
    """The gateware's d_k over the exact transform of the same ADC codes."""
    return AMPLITUDE / 2 ** shift(shape)


def as_bank(shape: WindowShape) -> BankShape:
    """The transform is a bank of one tap, whose period is the gate."""
    return BankShape(
        channels=shape.samples,
        outputs=shape.bands,
        taps=1,
        complex_input=shape.complex_input,
        complex_output=True,
        sample_bits=shape.sample_bits,
        tap_bits=TABLE_BITS,
    )


def table_size(shape: WindowShape) -> int:
    """The table holds a quarter turn of w; each further quarter is -j times the one before."""
    return shape.samples // 4


def tap_count(shape: WindowShape) -> int:
    return 2 * table_size(shape) + len(NO_GUARDS)


def tap_words(shape: WindowShape, guards: Guards = NO_GUARDS) -> list[int]:
    """The signed word for each tap address: each entry's real and imaginary part; the guards."""
    if not (min(guards) >= 0 and max(guards) <= AMPLITUDE and sum(guards) < shape.samples):
        raise ValueError("the guards must each fit a word, and leave some of the gate")
    return [*_quarter_turn(shape).view(float).astype(int).tolist(), *guards]


def window_outputs(shape: WindowShape, codes: np.ndarray) -> np.ndarray:
    """d for ADC codes of (shots, samples), as (shots, bands)."""
    turn = np.outer([1, -1j, -1, 1j], _quarter_turn(shape)).ravel()
    bands = shape.first_band + np.arange(shape.bands)
    # Whole numbers in float64 let BLAS work, and every partial sum stays below 2**53.
    sums = np.zeros((len(codes), shape.bands), complex)
    step = max(1, _SLICE_ENTRIES // shape.bands)
    for start in range(0, shape.samples, step):
        times = np.arange(start, min(start + step, shape.samples))
        sums += codes[:, start : start + step] @ turn[np.outer(times, bands) % shape.samples]
    return np.floor(sums.view(float) / 2 ** shift(shape) + 0.5).view(complex)


def accumulate_window(
    shape: WindowShape,
    chunks: Iterable[np.ndarray],
    lengths: Sequence[int],
    guards: Guards = NO_GUARDS,
) -> Iterator[Sums]:
    """The gateware's blocks of these lengths, for chunks of ADC codes of (shots, samples)."""
    spectra = (_spectra(shape, chunk, guards) for chunk in chunks if len(chunk))
    return summed(spectra, lengths, keeps_covariance=lambda length: False)


def word_count(shape: WindowShape) -> int:
    return len(HEADER) + len(BAND_WORDS) * shape.bands


def band_words(block: Sums) -> list[int]:
    """A block's sums, as they follow the header."""
    if block.total is None or block.powers is None:
        raise ValueError("a window's block needs its total and its powers")
    columns = (block.total.real, block.total.imag, block.powers)
    return np.column_stack([each.astype(np.int64) for each in columns]).ravel().tolist()


def block_of(words: Sequence[int] | np.ndarray, periods: int, clipped: int) -> Sums:
    """The block with these `band_words`."""
    real, imag, powers = np.array(words, np.int64).reshape(-1, len(BAND_WORDS)).T
    no_matrix = np.zeros((0, 0), np.int64)
    return Sums(no_matrix, None, periods, clipped, total=real + 1j * imag, powers=powers)


def encode_result(result: Packet) -> list[int]:
    """The signed words that the core sends for a result."""
    block = result.block
    header = [getattr(block if hasattr(block, name) else result, name) for name in HEADER]
    return header + band_words(block)


def decode_result(shape: WindowShape, words: Sequence[int]) -> Packet:
    """Words may be given signed or as their unsigned bit patterns."""
    if len(words) != word_count(shape):
        raise ValueError(f"a result has {word_count(shape)} words, not {len(words)}")
    half = 1 << WORD_BITS - 1
    values = [(int(word) + half) % (2 * half) - half for word in words]
    header = dict(zip(HEADER, values, strict=False))
    del header["saturated"]
    block = block_of(values[len(HEADER) :], header.pop("periods"), header.pop("clipped"))
    return Packet(block, **header)


def _quarter_turn(shape: WindowShape) -> np.ndarray:
    """The sines are the cosines backwards, so that w[-i] is conj(w[i]) even where a half rounds."""
    angles = 2 * np.pi * np.arange(table_size(shape) + 1) / shape.samples
    cosines = np.round(AMPLITUDE * np.cos(angles))
    return cosines[:-1] - 1j * cosines[:0:-1]


def _spectra(shape: WindowShape, codes: np.ndarray, guards: Guards) -> Spectra:
    values = np.ascontiguousarray(codes, complex if shape.complex_input else float)
    rail = 1 << shape.sample_bits - 1
    heard = values[:, guards[0] : shape.samples - guards[1]].view(float)
    clipped = np.count_nonzero(np.abs(heard + 0.5) > rail - 1, axis=1)
    return Spectra(window_outputs(shape, values), clipped, rounded=True)
