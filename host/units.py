"""Numbers for people: distances, and as many digits as the error bar supports."""

import math

from tauscope.model.setup import Setup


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
