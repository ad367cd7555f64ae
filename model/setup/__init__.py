"""The keys of a setup file, their rules and their error texts."""

from tauscope.model.setup.bank import MAX_HARMONIC, MAX_TAPS
from tauscope.model.setup.keys import ChannelTable, Setup
from tauscope.model.setup.pulse import FilterTable, PulseTable

__all__ = ["MAX_HARMONIC", "MAX_TAPS", "ChannelTable", "FilterTable", "PulseTable", "Setup"]
