"""The manual is whole, and names what the product has. Tutorials have their own tests."""

import json
import re
import tomllib
from dataclasses import fields
from pathlib import Path
from typing import get_args

import pytest
from manual import PAGES, ROOT, blocks, commands, text_of

from tauscope.host.cli import COMMANDS, _parser
from tauscope.host.results import PathResult, Result
from tauscope.model.setup.keys import Setup
from tauscope.model.setup.table import Table

MANUAL = "\n".join(page.read_text("utf-8") for page in PAGES)
PROSE = re.sub(r"^```.*?^```", "", MANUAL, flags=re.S | re.M)
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)

# Each table of a setup, and the page that explains it if that is not setup.md.
TABLES = {
    name: kind
    for name, field in Setup.model_fields.items()
    for kind in get_args(field.annotation) or [field.annotation]
    if isinstance(kind, type) and issubclass(kind, Table)
}
PAGE_OF = {
    "adc": "adcs.md",
    "background": "rooms.md",
    "motion": "rooms.md",
    "sweep": "sweeps.md",
    "thickness": "thickness.md",
    "timing": "timing.md",
    "transmit": "transmit.md",
}


def names_in(text):
    """The names and flags that stand within backticks."""
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`]+)`", text))))


def keys_in(value):
    if isinstance(value, list):
        return set().union(*map(keys_in, value))
    return set(value) | keys_in(list(value.values())) if isinstance(value, dict) else set()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8"))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_every_picture_is_shown():
    pictures = [picture.name for picture in (ROOT / "docs/img").iterdir()]
    assert [name for name in pictures if f"img/{name})" not in MANUAL] == []


def test_the_source_and_the_manual_name_only_files_that_exist():
    folders = ["bench", "boards", "examples", "hdl", "host", "model", "sim", "tests"]
    named = set(re.findall(rf"`((?:{'|'.join(folders)})/[\w./-]*)[` ]", PROSE))
    for folder in folders:
        for file in [*(ROOT / folder).rglob("*.py"), *(ROOT / folder).rglob("*.toml")]:
            named |= set(re.findall(r"docs/[\w-]+\.md", file.read_text("utf-8")))
    assert [name for name in sorted(named) if not (ROOT / name).exists()] == []


def test_the_manual_has_every_command_and_flag_and_no_other(tauscope):
    helps = " ".join(tauscope(command, "--help").out for command in COMMANDS)
    flags = set(re.findall(r"--[a-z][a-z-]+", helps))
    assert flags - names_in(PROSE) == set()
    assert set(COMMANDS) - names_in(text_of("commands.md")) == set()
    assert set(re.findall(r"`(--[a-z][a-z-]+)", PROSE)) - flags == set()


@every_page
def test_commands_parse_and_setups_have_known_keys(page):
    text = page.read_text("utf-8")
    for _, script in blocks(text, "sh"):
        for words in commands(script):
            if "tauscope" in words:
                arguments = words[words.index("tauscope") + 1 :]
                _parser(arguments[0]).parse_args(arguments)
    for _, setup in blocks(text, "toml"):
        for name, value in tomllib.loads(setup).items():
            assert name in Setup.model_fields
            assert name not in TABLES or set(value) <= set(TABLES[name].model_fields)


def test_the_manual_has_every_setup_key_and_every_choice():
    assert set(Setup.model_fields) - names_in(text_of("setup.md")) == set()
    for name, table in TABLES.items():
        choices = re.findall(r"'enum': \[(.*?)\]", str(table.model_json_schema()))
        wanted = {*table.model_fields, *re.findall(r"'([\w-]+)'", " ".join(choices))}
        page = re.sub(r"```.*?```", "", text_of(PAGE_OF.get(name, "setup.md")), flags=re.S)
        assert wanted - names_in(page) == set(), name


def test_the_manual_has_every_json_key(tauscope):
    keys = {field.name for kind in (Result, PathResult) for field in fields(kind) if field.repr}
    for pinned in (ROOT / "tests/release").glob("printed_*.json"):
        keys |= keys_in(list(json.loads(pinned.read_text("utf-8")).values()))
    for setup in ("demo.toml", "steel/setup.toml"):
        keys |= keys_in(tauscope("design", ROOT / "examples" / setup, "--json").objects)
    assert keys - names_in(PROSE) == set()


def test_the_api_examples_run_and_find_their_delays(monkeypatch):
    monkeypatch.chdir(ROOT)
    measuring, first, second = (body for _, body in blocks(text_of("api.md"), "python"))
    names = {}
    exec(measuring, names)
    assert names["delays"] == pytest.approx([3.1e-6, 9.8e-6, 17.2e-6], abs=2e-9)
    exec(first, names)
    assert [path.delay for path in names["result"].paths] == pytest.approx([0.2, 0.31], abs=2e-3)
    exec(second, names)
    assert names["delays"] == pytest.approx(names["design"].setup.channel.delays, abs=1e-9)


def test_the_table_of_filters_is_what_design_prints(tauscope, tmp_path):
    rows = re.findall(r"\| Butterworth, order (\d) \| (\S+) \| (\d+) \| (\S+) \|", MANUAL)
    gauge, setup = (ROOT / "examples/gauge.toml").read_text("utf-8"), Path(tmp_path, "setup.toml")
    assert rows
    for order, cutoff, bands, floor in rows:
        text = gauge.replace("order = 8", f"order = {order}")
        setup.write_text(text.replace("cutoff = 300e3", f"cutoff = {cutoff}e6"))
        (design,) = tauscope("design", setup, "--json").objects
        assert design["bands"] == int(bands)
        assert design["error_floor"] / 24e-6 == pytest.approx(float(floor), rel=0.05)
