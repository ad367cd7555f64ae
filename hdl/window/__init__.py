"""The window's core: each shot is caught in RAM, and transformed in the silence after it."""
