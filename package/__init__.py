"""Multipath delays from samples taken far below the pulse's Nyquist rate."""
