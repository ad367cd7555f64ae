"""How far a long scan has got, on standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod

from tauscope.host.pipeline import Take
from tauscope.host.results import Result
from tauscope.host.sources.source import Source

_LONG = 100  # places


@contextmanager
def progress(source: Source) -> Iterator[Take]:
    """A terminal gets one line that is rewritten, and a log a line for each tenth."""
    total = prod(source.scan.shape) if source.scan else 0
    is_terminal, shown = sys.stderr.isatty(), 0
    # Results that scroll past on the terminal show it themselves.
    is_wanted = total >= _LONG and not (is_terminal and sys.stdout.isatty())
    steps, ending = (100, "\r") if is_terminal else (10, "\n")

    def take(result: Result) -> None:
        nonlocal shown
        done = result.block + 1
        if is_wanted and result.place and done * steps // total > shown:
            shown = done * steps // total
            text = f"measured {done} of {total} places ({100 * done // total} %)"
            print(text, end=ending, file=sys.stderr, flush=True)

    try:
        yield take
    finally:
        if shown and is_terminal:
            print(file=sys.stderr)
