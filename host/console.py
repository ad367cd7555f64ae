"""Advice that belongs to no single result."""

import sys


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)
