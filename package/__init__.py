"""Multipath delays from samples taken far below the pulse's Nyquist rate. See `measure`."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tauscope.host.measurement import measure
    from tauscope.model.errors import InputError

__version__ = "0.2.0"
__all__ = ["InputError", "__version__", "measure"]

_HOMES = {"measure": "tauscope.host.measurement", "InputError": "tauscope.model.errors"}


def __getattr__(name: str) -> Any:
    # NumPy and SciPy load on first use, so that the import and `--help` stay quick.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from importlib import import_module

    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
