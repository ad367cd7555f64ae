"""Numbers for people: SI prefixes, and as many digits as the error bar supports."""

import math

from tauscope.model.setup import Setup

_PREFIXES = dict(zip(range(-15, 15, 3), [*"fpnµm", "", *"kMGT"], strict=True))


def prefix_for(value: float) -> tuple[float, str]:
    """The power of 1000 that brings `value` between 1 and 1000, and its prefix."""
    exponent = 3 * math.floor(math.log10(abs(value)) / 3 + 1e-9) if value else 0
    exponent = min(max(exponent, min(_PREFIXES)), max(_PREFIXES))
    return 10.0**exponent, _PREFIXES[exponent]


def quantity(value: float, unit: str, digits: int = 6) -> str:
    scale, prefix = prefix_for(value)
    return f"{value / scale:.{digits}g} {prefix}{unit}"


def distance(setup: Setup, delay: float) -> float:
    """Metres, for a setup that has a speed."""
    return delay * (setup.speed or 0.0) / (2 if setup.round_trip else 1)


def reach_of(setup: Setup) -> float:
    """The longest delay, which sets the unit that delays are shown in."""
    return max(map(abs, setup.window))


def decimals_for(deviation: float) -> int:
    """Places after the point that show two digits of `deviation`."""
    return min(max(1 - math.floor(math.log10(deviation)), 0), 9) if deviation > 0 else 9


def aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))
        for row in rows
    )
