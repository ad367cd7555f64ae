"""Samples that arrive as they are taken: from a pipe, a growing file or a sound card."""
