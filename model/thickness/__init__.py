"""A wall's thickness from its train of echoes. docs/thickness.md has the method."""

from tauscope.model.thickness.gauge import Gauge, Reading, Samples

__all__ = ["Gauge", "Reading", "Samples"]
