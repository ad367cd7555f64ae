"""The tutorials, followed as they are written, in a fresh copy of the examples."""

import csv
import re
import runpy
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from manual import ROOT, blocks, commands, is_quoted_from, text_of

NEEDS_HARDWARE = {"--program", "--port", "--audio"}  # tests/test_docs.py parses these commands


@pytest.fixture
def follow(tauscope, tmp_path, monkeypatch):
    """Runs a page's commands, and checks each output, setup and picture that it shows."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=_made_by_examples)
    monkeypatch.chdir(tmp_path)

    def run(words):
        match words:
            case ["cd", folder]:
                monkeypatch.chdir(folder)
            case ["python", script]:
                runpy.run_path(script)
            case ["echo", line, ">>", name]:
                with Path(name).open("a") as file:
                    print(line, file=file)
            case ["tauscope", *arguments]:
                outcome = tauscope(*_ending(arguments))
                assert outcome.status == 0, outcome.err
                return outcome.out
            case _:
                pytest.fail(f"this test cannot run {words}")
        return ""

    def follow(name, *, virtual=False):
        page, output = text_of(name), None
        left_out = NEEDS_HARDWARE | (set() if virtual else {"--virtual"})
        for language, body in blocks(page, "sh", "text"):
            if language == "sh":
                is_left_out = left_out & set(body.split())
                output = None if is_left_out else "".join(map(run, commands(body)))
            elif output is not None:
                assert is_quoted_from(body, output), f"{name} has\n{body}\nfor\n{output[-3000:]}"
        for picture in re.findall(r"\]\(img/(.*?)\)", page):
            assert Path(picture).read_bytes().startswith(b"\x89PNG")

    return follow


def _made_by_examples(folder, names):
    """What a reader of the tutorials has left in the clone."""
    made = {"cable.toml", "calibrated.toml"} | ({"gauge.toml"} if "plate" in folder else set())
    return [name for name in names if name in made or name.endswith((".png", ".csv", ".wav"))]


def _ending(arguments):
    """A live page takes a free port, and ends by itself."""
    if "--serve" not in arguments:
        return arguments
    return [*(each for each in arguments if each != "--stay"), "--serve", 0, "--blocks", 2]


def assert_shows_a_part_of(setup, page):
    ((_, shown),) = blocks(text_of(page), "toml")
    assert tomllib.loads(shown).items() <= tomllib.loads(Path(setup).read_text("utf-8")).items()


def test_the_slow_adc(follow, tauscope):
    follow("tutorial-slow-adc.md")
    assert_shows_a_part_of("demo.toml", "tutorial-slow-adc.md")
    (result,) = tauscope("estimate", "demo.toml", "capture", "--json").objects
    for path, truth in zip(result["paths"], [327e-9, 427e-9, 1790e-9], strict=True):
        assert abs(path["delay"] - truth) < 2 * path["delay_std"]
    assert "ulx3s-25f" in tauscope("design", "demo.toml", "--json").objects[0]["boards"]


def test_the_gauge_and_its_scan(follow):
    follow("tutorial-gauge.md")
    with Path("scan.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["status"] for row in rows] == 151 * ["good"] + 9 * ["lost"]
    wall = 12e-3 - 3e-3 * np.exp(-(((0.5 * np.arange(151) - 25) / 6) ** 2))
    assert [float(row["thickness"]) for row in rows[:151]] == pytest.approx(wall, abs=3e-6)
    assert float(rows[110]["thinnest"]) == pytest.approx(7e-3, abs=3e-5)


def test_the_cable_and_its_faults(follow, tauscope):
    follow("tutorial-cable.md")
    (result,) = tauscope("estimate", "cable.toml", "cable.s1p", "--json").objects
    strong = [path for path in result["paths"] if path["return_loss"] < 40]
    assert [path["distance"] for path in strong] == pytest.approx([9, 10.5, 22, 30], abs=0.03)
    assert [round(np.cos(path["phase"])) for path in strong] == [1, -1, -1, -1]
    assert [notice["code"] for notice in result["notices"]] == ["sweep-range", "lumped-echo"]


def test_the_sonar_and_its_walker(follow, tauscope):
    follow("tutorial-sonar.md")
    assert_shows_a_part_of("walker.toml", "tutorial-sonar.md")
    results = tauscope("estimate", "walker.toml", "walker.wav", "--block", 3, "--json").objects
    assert [result["status"] for result in results] == 10 * ["good"]
    for result in results:
        (path,) = result["paths"]
        assert path["distance"] == pytest.approx(2 + 0.5 * result["time"], abs=0.01)
        assert path["velocity"] == pytest.approx(0.5, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tutorial-slow-adc.md", "tutorial-gauge.md"])
def test_the_virtual_boards_too(follow, name):
    follow(name, virtual=True)


@pytest.mark.parametrize(
    ("quote", "holds"),
    [
        ("least  9.002 mm\n…\nstatus: good\n", True),
        ("least 9.004 mm\n", False),
        ("least 9 m\n", False),
        ("alarms 25\n", False),
        ("least 9 mm\nstatus: good\n", False),
        ("status: good\n…\nleast 9 mm\n", False),
    ],
)
def test_a_quote_must_be_what_was_printed(quote, holds):
    assert is_quoted_from(quote, "least 9 mm\nalarms 24\nstatus: good\n") == holds
