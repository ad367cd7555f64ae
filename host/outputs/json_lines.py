"""Results as one JSON object a line."""

import json
from collections.abc import Iterator
from contextlib import contextmanager

from tauscope.host.pipeline import Take
from tauscope.host.sources.source import Source


@contextmanager
def json_lines(source: Source) -> Iterator[Take]:
    yield lambda result: print(json.dumps(result.json_keys()), flush=True)
