"""The core: the correction bank and the accumulator."""

from typing import Any


def __getattr__(name: str) -> Any:
    # Not imported above, since `folding` must load without Amaranth.
    if name != "Core":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from tauscope.hdl.core.top import Core

    return Core
