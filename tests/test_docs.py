import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_api_examples_run_and_find_their_delays(monkeypatch):
    monkeypatch.chdir(ROOT)
    measuring, first, second = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text("utf-8"), re.S
    )
    names = {}
    exec(measuring, names)
    assert names["delays"] == pytest.approx([3.1e-6, 9.8e-6, 17.2e-6], abs=2e-9)
    exec(first, names)
    assert [path.delay for path in names["result"].paths] == pytest.approx([0.2, 0.31], abs=2e-3)
    exec(second, names)
    assert names["delays"] == pytest.approx(names["design"].setup.channel.delays, abs=1e-9)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8"))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
