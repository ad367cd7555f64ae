"""Numbers with SI prefixes."""

import math

_PREFIXES = dict(zip(range(-15, 15, 3), [*"fpnµm", "", *"kMGT"], strict=True))


def prefix_for(value: float) -> tuple[float, str]:
    """The power of 1000 that brings `value` between 1 and 1000, and its prefix."""
    has_size = value and math.isfinite(value)
    exponent = 3 * math.floor(math.log10(abs(value)) / 3 + 1e-9) if has_size else 0
    exponent = min(max(exponent, min(_PREFIXES)), max(_PREFIXES))
    return 10.0**exponent, _PREFIXES[exponent]


def quantity(value: float, unit: str, digits: int = 6) -> str:
    scale, prefix = prefix_for(value)
    rounded = float(f"{value / scale:.{digits}g}")  # 220 to two digits needs no exponent
    return f"{rounded:.{max(digits, 4)}g} {prefix}{unit}"
