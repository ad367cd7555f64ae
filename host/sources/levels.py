"""One pass over a file's values: are they finite, are they ADC codes, and where is their zero."""

from dataclasses import dataclass

import numpy as np

from tauscope.host.files.signal import Signal

_SIZES = (1e-100, 1e100)  # squares and their sums then stay within a double


@dataclass(frozen=True)
class Levels:
    """Of the real and imaginary parts together. `spare_bits` low bits are zero in every value."""

    low: float
    high: float
    is_whole: bool
    spare_bits: int


@dataclass(frozen=True)
class Coding:
    """How stored values become signed ones: plus `bias`, wrapped to `twos` bits, less `zero`,
    over `step`."""

    zero: float = 0.0
    twos: int = 0
    step: float = 1.0
    bias: float = 0.0

    def decode(self, values: np.ndarray) -> np.ndarray:
        """As float64 or complex128."""
        result = np.array(values, complex if np.iscomplexobj(values) else float, order="C")
        parts = result.view(float)
        if self.twos:
            parts += self.bias
            parts -= (parts >= 2.0 ** (self.twos - 1)) * 2.0**self.twos
        if self.zero:
            parts -= self.zero
        if self.step != 1:
            parts /= self.step
        return result

    def extremes(self, signal: Signal, levels: Levels) -> tuple[float, float]:
        if self.twos:
            ends = [(p.min(), p.max()) for p in map(parts_of, map(self.decode, signal.chunks()))]
            return float(np.min(ends)), float(np.max(ends))
        return (levels.low - self.zero) / self.step, (levels.high - self.zero) / self.step


def measure(signal: Signal) -> Levels:
    """Raises InputError at a NaN, and for a file with no signal."""
    low, high, is_whole, used_bits = np.inf, -np.inf, True, 0
    for row, chunk in signal.tiles():
        parts = parts_of(chunk)
        least, most = float(parts.min()), float(parts.max())
        if not np.isfinite([least, most]).all():
            bad = row + int(np.flatnonzero(~np.isfinite(chunk).all(axis=1))[0])
            raise signal.error(
                f"sample {bad + 1} is NaN or infinite; mend it, or cut the file there. "
                "If it marks over-range, the input clipped"
            )
        low, high = min(low, least), max(high, most)
        if is_whole and signal.stored.kind == "f":
            is_whole = max(-low, high) < 2**53 and bool(np.all(parts == np.rint(parts)))
        if is_whole and not used_bits & 1:
            used_bits |= int(np.bitwise_or.reduce(parts.astype(np.int64), axis=None))
    if not signal.samples:
        raise signal.error("is empty: it holds no samples; record or export it again")
    if (peak := max(-low, high)) and not _SIZES[0] < peak < _SIZES[1]:
        raise signal.error(
            f"its values reach {peak:.3g}, which no signal does; check --format and the byte order"
        )
    spare = (used_bits & -used_bits).bit_length() - 1 if is_whole and used_bits else 0
    return Levels(low, high, is_whole, spare)


def coding_of(signal: Signal, levels: Levels, bits: int, named: str | None) -> Coding:
    """Finds the zero of unsigned codes. `bits` is the ADC's width; `named` is --coding."""
    is_unsigned = signal.stored.kind == "u"
    if signal.format == "wav" and signal.stored.itemsize == 1:
        # WAV's bytes are offset binary by its rules, and the reader has taken 128 off.
        twos = Coding(twos=8, bias=128)
        if not named:
            _refuse_jumps(signal, twos)
        return twos if named == "twos" else Coding()
    if not levels.is_whole or levels.low < 0 or levels.high == 0:
        return Coding()
    width = int(levels.high).bit_length()
    if not (is_unsigned or named or (holds_integers(signal) and width >= bits)):
        return Coding()
    if named == "twos":
        return Coding(twos=width)
    if not named and signal.format not in ("sigmf", "cu8"):
        _refuse_jumps(signal, Coding(twos=width))
    head = parts_of(next(signal.chunks()))
    container = 8 * signal.stored.itemsize
    if width + 1 in (bits, container) and np.median(head) > 0.75 * 2**width:
        width += 1  # a signal that stays just below mid-scale
    return Coding(zero=2.0 ** (width - 1))


def _refuse_jumps(signal: Signal, twos: Coding) -> None:
    """Two's complement read as unsigned jumps from end to end at every change of sign."""
    head = parts_of(next(signal.chunks())).astype(float)
    jumps, wrapped_jumps = (
        np.count_nonzero(np.abs(np.diff(values, axis=0)) > 2 ** (twos.twos - 1))
        for values in (head, twos.decode(head))
    )
    if jumps > 4 * wrapped_jumps + 4:
        raise signal.error(
            "its unsigned values jump between the ends of their range, as two's complement codes "
            "do; say which they are with --coding twos or --coding offset"
        )


def holds_integers(signal: Signal) -> bool:
    """Text has no types, so there whole numbers are integers."""
    return signal.stored.kind in "iu" or signal.format == "csv"


def parts_of(chunk: np.ndarray) -> np.ndarray:
    if not np.iscomplexobj(chunk):
        return chunk
    return np.ascontiguousarray(chunk).view(chunk.real.dtype)
