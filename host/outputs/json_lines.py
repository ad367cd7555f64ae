"""Results as one JSON object a line."""

import json
from collections.abc import Iterator
from contextlib import contextmanager

from pydantic_core import to_json

from tauscope.host.pipeline import Take
from tauscope.host.results import Result
from tauscope.host.sources.source import Source


@contextmanager
def json_lines(source: Source) -> Iterator[Take]:
    yield lambda result: print(end=json_line(result), flush=True)


def json_line(result: Result) -> str:
    """The paths are all numbers, which this encoder writes ten times as fast as `json`."""
    keys = result.json_keys()
    paths = to_json(keys.pop("paths")).decode().replace(",", ", ").replace(":", ": ")
    return f'{{"paths": {paths}, {json.dumps(keys)[1:]}\n'
