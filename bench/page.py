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

from timing import ROOT, Row, report, seconds

from tauscope import measure
from tauscope.host.load import load_any_design
from tauscope.host.outputs.csv_file import PATHS, READINGS
from tauscope.host.outputs.json_lines import json_lines
from tauscope.host.outputs.page.address import Address
from tauscope.host.outputs.page.feed import Feed
from tauscope.host.outputs.page.server import serving
from tauscope.host.outputs.page.view import View
from tauscope.host.pipeline import Take
from tauscope.host.results import Result
from tauscope.host.sources.source import Source
from tauscope.model.synthetic import synthesize

DEMO = ROOT / "examples" / "demo.toml"
STEEL = ROOT / "examples" / "steel" / "setup.toml"
RESULTS = 20_000


def run_of(setup: Path, block: int) -> tuple[Source, list[Result]]:
    design = load_any_design(setup)
    samples = synthesize(design.front_end).samples.ravel()
    return Source(design, []), list(measure(setup, samples, block=block))


def give(take: Take, results: list[Result], count: int) -> None:
    for result in islice(cycle(results), count):
        take(result)


def costs(source: Source, results: list[Result]) -> tuple[float, float, float]:
    """Microseconds a result: for the page, for --json, and for the rows of both CSV files."""

    def each(take: Take) -> float:
        return 1e6 * seconds(lambda: give(take, results, RESULTS // 4), 7) / (RESULTS // 4)

    with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere), json_lines(source) as take:
        printing = each(take)
    with closing(Feed("")) as feed:
        feed.start(View(source))
        feeding = each(feed.add)
    setup = source.design.setup
    return feeding, printing, each(lambda one: (READINGS.rows(setup, one), PATHS.rows(setup, one)))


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
    ours, json, _ = costs(*gauge)
    yield f"a gauge's result ({ours:.0f} µs) over --json ({json:.0f} µs)", ours / json, "≤", 0.5
    # Here the page keeps both tables, and making their rows is most of its work.
    ours, json, tables = costs(*run_of(DEMO, 200))
    what = f"three paths ({ours:.0f} µs; --json {json:.0f} µs) over their CSV rows alone"
    yield what, ours / tables, "≤", 1.5
    less, more = (memory(*gauge, count) for count in (RESULTS, 10 * RESULTS))
    yield (
        f"memory at ten times the results, over that before ({less / 1e3:.0f} kB)",
        more / less,
        "≤",
        1.1,
    )
    yield from as_a_browser(*gauge)


if __name__ == "__main__":
    sys.exit(report(rows()))
