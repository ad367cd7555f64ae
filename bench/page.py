"""What the live page costs a run, and a phone. Exits with 1 if a target is missed.

Times are processor time. The results are those of real shots, given again and again.
"""

import http.client
import io
import os
import re
import sys
import time
import tracemalloc
from collections.abc import Iterator
from contextlib import closing, redirect_stderr, redirect_stdout
from itertools import cycle, islice
from pathlib import Path

from host import DEMO, ROOT, Row, seconds
from tauscope import measure
from tauscope.host.load import load_any_design
from tauscope.host.outputs.json_lines import json_lines
from tauscope.host.outputs.page.address import Address
from tauscope.host.outputs.page.feed import Feed
from tauscope.host.outputs.page.server import serving
from tauscope.host.outputs.page.view import View
from tauscope.host.pipeline import Take
from tauscope.host.results import Result
from tauscope.host.sources.source import Source
from tauscope.model.synthetic import synthesize

STEEL = ROOT / "examples" / "steel" / "setup.toml"
RESULTS = 20_000


def run_of(setup: Path, block: int) -> tuple[Source, list[Result]]:
    design = load_any_design(setup)
    samples = synthesize(design.front_end).samples.ravel()
    return Source(design, []), list(measure(setup, samples, block=block))


def give(take: Take, results: list[Result], count: int) -> None:
    for result in islice(cycle(results), count):
        take(result)


def cost(name: str, source: Source, results: list[Result], target: float) -> Row:
    with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere), json_lines(source) as take:
        printing = seconds(lambda: give(take, results, RESULTS))
    with closing(Feed(name)) as feed:
        feed.start(View(source))
        feeding = seconds(lambda: give(feed.add, results, RESULTS))
    each = ", ".join(f"{1e6 * total / RESULTS:.0f} µs" for total in (feeding, printing))
    return (
        f"{name}: the page's time for a result over --json's ({each})",
        feeding / printing,
        "≤",
        target,
    )


def memory(source: Source, results: list[Result], count: int) -> float:
    """The most that the feed holds, in bytes."""
    tracemalloc.start()
    with closing(Feed("")) as feed:
        feed.start(View(source))
        give(feed.add, results, count)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def as_a_browser(source: Source, results: list[Result]) -> Iterator[Row]:
    """It loads the page, and then follows 10 s of 1000 results a second."""

    def get(path: str) -> bytes:
        connection.request("GET", path, headers={"Accept-Encoding": "gzip"})
        response = connection.getresponse()
        assert response.status == 200
        return response.read()

    said, files = io.StringIO(), (ROOT / "host" / "outputs" / "page").iterdir()
    with redirect_stderr(said), serving(Address.parse("0"), "") as output, output(source) as take:
        connection = http.client.HTTPConnection(said.getvalue().split("/")[2])
        paths = ["/", *(f"/{file.name}" for file in files if file.suffix in (".js", ".css"))]
        yield "the first load, kB", sum(len(get(path)) for path in paths) / 1e3, "≤", 40
        run, copied = re.findall(r'"run":"(\w+)"', get("/state").decode())[0], 0
        start = time.process_time()
        for seen in range(0, 10_000, 150):
            give(take, results, 150)
            get(f"/state?run={run}&seen={seen}")
            copied += len(get(f"/part/readings?start={copied}"))
        share = 100 * (time.process_time() - start) / 10
        connection.close()
    yield "a gauge at 1000 results a second, with one browser: % of a core", share, "≤", 10


def rows() -> Iterator[Row]:
    gauge = run_of(STEEL, 1)
    yield cost("a gauge", *gauge, 0.5)
    yield cost("three paths", *run_of(DEMO, 200), 1.5)  # it writes two tables
    less, more = (memory(*gauge, count) for count in (RESULTS, 10 * RESULTS))
    yield (
        f"memory at ten times the results, over that before ({less / 1e3:.0f} kB)",
        more / less,
        "≤",
        1.1,
    )
    yield from as_a_browser(*gauge)


def main() -> int:
    missed = False
    for what, value, relation, target in rows():
        missed |= value > target
        verdict = "MISSED" * (value > target)
        print(f"{what:70}{value:8.2f}  {relation} {target:<5}{verdict}", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
