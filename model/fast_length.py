"""Lengths that an FFT is quick at. Importing scipy.fft would double a command's start-up."""

from functools import lru_cache


@lru_cache
def fast_length(least: int, real: bool = False) -> int:
    """The first from `least` up with no prime factor over 11, or over 5 for `real` values."""
    odd = [1]
    for prime in (3, 5) if real else (3, 5, 7, 11):
        for factor in odd:
            if factor < least:
                odd.append(factor * prime)
    return min(factor << (-(-int(least) // factor) - 1).bit_length() for factor in odd)
