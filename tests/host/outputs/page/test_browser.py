"""The page in headless Chromium, on a phone's screen."""

import csv
import io
import re
import shutil
import time
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from pages import (
    Gauge,
    aged,
    await_line,
    changed,
    fetch,
    gauge_setup,
    in_air,
    port_in,
    served,
    source_of,
    wall,
)
from sonars import sonar_with
from streams import running, send

from score import rooms
from tauscope import measure
from tauscope.host.outputs.page import feed
from tauscope.model.notices import notice

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
pytestmark = pytest.mark.slow

WIDTH = 390
MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"
# The share of the way down a chart of the lowest pixel that has this colour of the theme.
LOWEST = """(canvas, name) => {
    const { width, height } = canvas, pen = canvas.getContext("2d");
    const colour = getComputedStyle(canvas).getPropertyValue(name);
    const bytes = pen.getImageData(0, 0, width, height).data;
    pen.fillStyle = colour;
    const wanted = pen.fillStyle.match(/\\w\\w/g).map((each) => parseInt(each, 16));
    const isWanted = (_, at) => at % 4 == 0 && wanted.every((byte, k) => bytes[at + k] == byte);
    return bytes.findLastIndex(isWanted) / bytes.length;
}"""


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium")
    expect.set_options(timeout=60_000)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser, monkeypatch):
    """It may raise no error, break no rule of its policy, and ask no other host."""
    monkeypatch.setattr(feed, "_STALL_SECONDS", 1e9)
    size, faults = {"width": WIDTH, "height": 800}, []
    with browser.new_context(viewport=size, has_touch=True, timezone_id="Asia/Kolkata") as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        page.on("request", lambda each: "//127.0.0.1:" in each.url or faults.append(each.url))
        yield page
    assert not faults


@pytest.fixture(scope="module")
def gauge(tmp_path_factory):
    return Gauge.made(tmp_path_factory.mktemp("gauge"))


@pytest.fixture(scope="module")
def sonar(tmp_path_factory):
    """The weakest of three walls stands at 2 m for 0.9 s, and then leaves at 0.3 m/s."""
    setup = sonar_with(tmp_path_factory.mktemp("sonar"), "[motion]\n", paths=3)
    mover = 0.1, lambda times: 2 + 0.3 * np.maximum(times - 0.92, 0)
    heard = rooms.heard(20, rooms.walls({1.2: 0.3, 4.4: 0.15}), [mover])
    return source_of(setup), list(measure(setup, heard, block=1))


def visit(page, port):
    page.goto(f"http://127.0.0.1:{port}/")


def shows(page, **texts):
    for name, text in texts.items():
        expect(page.locator(f"#{name.replace('_', '-')}")).to_contain_text(text)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def saved(page, name):
    with page.expect_download() as download:
        button(page, name).tap()
    assert "incomplete" not in download.value.suggested_filename
    return download.value.path().read_bytes()


def table(data):
    return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"), newline="")))


def test_a_reload_after_the_end_has_the_run_its_one_clipped_shot_and_its_lost_row(page, tmp_path):
    shots = [wall(12e-3)] * 20 + [wall(12e-3, level=0.3), in_air()] + [wall(11e-3)] * 20
    flags = ("--stream", "-", "--format", "s16", "--block", 1, "--readings", tmp_path / "r.csv")
    with running(gauge_setup(tmp_path), *flags, "--serve", 0, "--stay") as process:
        visit(page, port_in(await_line(process, "page is at")))
        shows(page, state="Waiting")
        send(process, np.concatenate(shots).tobytes())
        process.stdin.close()
        await_line(process, "stays at")
        page.reload()
        shows(page, state="Ended", value=re.compile(r"^(11\.00|10\.99)\d$"), counts="1 lost")
        shows(page, progress="42 results", clipped="clipped at", log="The ADC clipped")
        data = saved(page, "Save run")
    assert data == (tmp_path / "r.csv").read_bytes() and table(data)[21]["status"] == "lost"


def test_a_page_that_opens_late_saves_and_counts_the_whole_run(page, gauge, capfd, monkeypatch):
    monkeypatch.setattr(feed, "STEP_ROWS", 500)
    values = np.random.default_rng(0).uniform(11e-3, 12e-3, 5130).tolist()
    with served(gauge.source, capfd) as (port, take):
        for value in values:
            take(replace(gauge.good, thickness=value, thinnest=value))
        page.route("**/part/*", lambda route: route.abort())  # its copy never catches up
        visit(page, port)
        assert [float(row["thickness"]) for row in table(saved(page, "Save run"))] == values
        figures = {"least": min(values), "greatest": max(values), "mean": np.mean(values)}
        shows(page, counts="5130 good", **{key: f"{1e3 * x:.3f}" for key, x in figures.items()})

        button(page, "Reset").tap()
        shows(page, least="–")
        for value in (11.4e-3, 11.6e-3):
            take(replace(gauge.good, thickness=value, thinnest=value))
        page.reload()
        shows(page, least="11.400", mean="11.500", greatest="11.600")
    shows(page, progress="only the first 0 of 5132 results")
    with page.expect_download() as download:
        button(page, "Save run").tap()
    assert download.value.suggested_filename.endswith("-incomplete.csv")


def test_one_thin_spot_and_one_warning_in_a_burst_stay_until_the_reset(page, gauge, capfd):
    lost_samples = replace(gauge.good, notices=[notice("samples-lost", lost=7, periods=1)])
    dip = replace(gauge.good, thickness=10.6e-3, thinnest=10.6e-3)
    trend = page.locator("#trend")
    with served(gauge.source, capfd) as (port, take):
        visit(page, port)
        take(gauge.good)
        shows(page, state="Good", alarms="No alarm", warned="No warning")
        assert 0 < trend.evaluate(LOWEST, "--trace") < 0.4
        for result in [*[gauge.good] * 999, dip, *[gauge.good] * 999]:
            take(result)
        shows(page, counts="2000 good", least="10.600")
        assert trend.evaluate(LOWEST, "--trace") > 0.7

        for result in [gauge.thin, lost_samples, *[gauge.good] * 999]:
            take(result)
        shows(page, counts="3000 good, 1 doubtful", state="Good", warned="7 sample(s) were lost")
        shows(page, alarms=re.compile(r"Alarm low: 9\.8[67]\d mm, 1 time"))
        button(page, "Reset").tap()
        shows(page, alarms="No alarm", warned="No warning")
        expect(page.locator("#log li")).to_have_count(0)


@pytest.mark.parametrize("is_paused", [False, True])
def test_a_new_run_leaves_the_old_one_to_be_saved(page, gauge, sonar, capfd, is_paused):
    def until_copied(announce):
        announce()
        shows(page, status=re.compile(r"has stopped|^Paused\.$"))
        expect(page.locator("#progress")).to_have_text("601 results")

    with served(gauge.source, capfd, title="old.toml", stay=until_copied) as (port, take):
        visit(page, port)
        take(gauge.good)
        shows(page, state="Good")
        if is_paused:
            button(page, "Pause").tap()
        for result in [gauge.lost, gauge.thin] * 300:
            take(result)
        whole = fetch(port, "/readings.csv")[1]
    shows(page, progress="This page holds 601 results.")
    with served(sonar[0], capfd, port, "new.toml") as (_, take):
        shows(page, earlier="old.toml")
        if is_paused:
            shows(page, title="old.toml", value=re.compile(r"^(12\.00|11\.99)"))
            assert saved(page, "Save run") == whole
            button(page, "Resume").tap()
        shows(page, title="new.toml", state="Waiting")
        expect(page.locator("#value")).to_be_empty()
        expect(page.locator("canvas:visible, #least:visible")).to_have_count(0)
        take(sonar[1][3])
        shows(page, value=re.compile(r"^1\.(20|19)"), counts="1 good")
        assert saved(page, "Save it") == whole
        button(page, "Dismiss").tap()
        expect(page.locator("#earlier li")).to_have_count(0)


def test_an_old_reading_is_never_live(page, gauge, capfd, monkeypatch):
    with served(gauge.source, capfd) as (port, take):
        visit(page, port)
        take(aged(gauge.good, 27))
        shows(page, state="Late", status="fallen behind", remark=re.compile(r"^(2[7-9]|[3-9]\d) s"))
        take(aged(gauge.good, 0))
        shows(page, state="Good", status="Live")
        page.route("**/state*", lambda route: None)  # no answer, as when the Wi-Fi fades
        shows(page, state="Offline", remark="s old")
        page.unroute_all()
        page.route("**/state*", lambda route: route.abort())
        shows(page, progress="2 results, and has not seen the run end")
        page.unroute_all()
        monkeypatch.setattr(feed, "_STALL_SECONDS", 0.0)
        shows(page, state="Stalled", remark="s old")


def test_a_path_is_chosen_by_touch_or_by_keys_and_stays_so_as_it_moves(page, sonar, capfd):
    source, results = sonar
    rows = page.locator("#paths tbody tr")
    with served(source, capfd) as (port, take):
        visit(page, port)
        take(changed(results[1], level=0.5))
        shows(page, name="the strongest", level_text="−6 dBFS peak", facts="Speed 343 m/s")
        shows(page, facts=re.compile(r"First arrival 1\.(20|19)\d+ ± 0\.0\d+ m"))
        rows.nth(2).locator("td").nth(1).tap()
        shows(page, value=re.compile(r"^4\.(40|39)"))
        rows.nth(2).locator("button").focus()
        page.keyboard.press("Shift+Tab")
        page.keyboard.press("Enter")
        shows(page, value=re.compile(r"^(2\.00|1\.99)"))
        for result in results[2:]:
            take(result)
        far = 2 + 0.3 * (rooms.FIRST_PING + results[-1].time - 0.05 + 2.3 / 343 - 0.92)
        shows(page, progress=f"{len(results) - 1} results", beside=re.compile(r"\+0\.(30|29) m/s"))
        assert float(page.inner_text("#value")) == pytest.approx(far, abs=0.005)
        assert float(page.inner_text("#least")) == pytest.approx(2, abs=0.005)
        expect(rows.nth(1).locator("button")).to_be_focused()
        expect(page.locator("#trend")).to_have_accessible_name(re.compile(r": 1\.2 to 4\.4 m"))
        expect(page.locator("#motion")).to_have_accessible_name(re.compile(r"to 0\.(3|29)\d* m/s"))

        take(replace(results[-1], paths=results[-1].paths[::2]))
        shows(page, state="Lost", remark="Held", counts="1 lost")
        assert len(table(saved(page, "Save paths"))) == 3 * (len(results) - 1) + 2
        button(page, "Strongest").tap()
        button(page, "ft").tap()
        shows(page, value=re.compile(r"^3\.93"), facts="1125.33 ft/s")


def test_a_gauge_holds_converts_and_stores_its_readings_under_any_label(page, gauge, capfd):
    labels = ["<b>", "=1+1", 'pipe 3, "north"', "@Ø;=2", "007"]
    exact = replace(gauge.good, thickness=11.9999e-3, thickness_std=160e-9, thinnest=11.9999e-3)
    with served(gauge.source, capfd, title=MARKUP) as (port, take):
        visit(page, port)
        take(exact)
        shows(page, value="12.000", error="± 0.001 mm", facts="5920 m/s", title=MARKUP)
        for label in labels:
            page.fill("#label", label)
            page.press("#label", "Enter")
        take(replace(gauge.doubtful, notices=[notice("recorded", text=f"{MARKUP} `key`")]))
        take(gauge.lost)
        shows(page, state="Lost", remark="Held from", value="12.000", log="or mode = 1 in")
        shows(page, log=f"{MARKUP} key")
        button(page, "in").tap()
        shows(page, value="0.4724", error="± 0.0001 in", facts="0.2331 in/µs")
        button(page, "Store").tap()
        page.reload()
        shows(page, unit="in", remark="Held from", log=MARKUP)
        expect(page.locator("#stored td:first-child")).to_have_text(["008", *labels[::-1]])
        assert not page.locator("img, b").count() and "`" not in page.inner_text("body")
        rows = table(saved(page, "Save stored"))
        button(page, "Delete <b>").tap()
        shows(page, stored_note="5 readings")
    expected = ["<b>", "'=1+1", 'pipe 3, "north"', "'@Ø;=2", "'007", "'008"]
    assert [row["label"] for row in rows] == expected
    figures = [[row[key] for key in ("value", "std", "unit", "held")] for row in rows[-2:]]
    assert figures == [["12.000", "0.001", "mm", "false"], ["0.4724", "0.0001", "in", "true"]]
    assert rows[0]["clock"].endswith("+05:30")
    assert 0 < time.time() - datetime.fromisoformat(rows[0]["clock"]).timestamp() < 600


def test_the_a_scan_marks_its_echoes_and_zooms_by_buttons_keys_and_fingers(page, gauge, capfd):
    def span():
        label = scan.get_attribute("aria-label")
        return np.array(re.match(r"Echoes from (\S+) to (\S+) µs", label).groups(), float)

    scan = page.locator("#scan")
    with served(gauge.source, capfd) as (port, take):
        visit(page, port)
        take(gauge.good)
        expect(scan).to_have_accessible_name(re.compile(r"surface at 9\.4, B1 at 13\.4., B2 at 17"))
        whole = span()
        assert whole == pytest.approx([7, 30], abs=1)
        button(page, "Zoom in").tap()
        scan.press("+")
        near = span()
        assert np.ptp(near) == pytest.approx(np.ptp(whole) / 4, rel=0.01)
        assert near[0] < 13.45 < near[1]
        scan.press("ArrowRight")
        assert span() == pytest.approx(near + np.ptp(near) / 5, abs=0.02)
        button(page, "Fit").tap()
        assert (span() == whole).all()
        scan.scroll_into_view_if_needed()
        touch, y = page.context.new_cdp_session(page), scan.bounding_box()["y"] + 99
        for kind, apart in (("Start", 30), ("Move", 60), ("Move", 90), ("End", None)):
            fingers = [{"x": 200 + side * apart, "y": y} for side in (-1, 1) if apart]
            touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": fingers})
        assert np.ptp(span()) == pytest.approx(np.ptp(whole) / 3, rel=0.1)


def test_it_is_light_fits_a_phone_and_meets_wcag_aa(page, gauge, sonar, capfd):
    def check(state):
        shows(page, state=state)
        for scheme in ("light", "dark"):
            page.emulate_media(color_scheme=scheme)
            found = page.evaluate(Path(__file__).with_name("contrast.js").read_text())
            assert len(found["texts"]) > 40
            assert [each for each in found["texts"] if each[1] < 4.5] == []
            assert [each for each in found["shapes"] if each[1] < 3] == []
        cut = "all => all.filter(e => e.scrollWidth > e.clientWidth).map(e => e.id)"
        assert page.locator("html, #display > *, .rows, .bar").evaluate_all(cut) == []
        sizes = "all => all.map(e => Math.min(e.offsetWidth, e.offsetHeight))"
        assert min(page.locator("button:visible").evaluate_all(sizes)) >= 44

    with served(gauge.source, capfd) as (port, take):
        take(gauge.good)
        visit(page, port)
        check("Good")
        files = "performance.getEntries().filter(e => !/state|part/.test(e.name))"
        assert 5000 < sum(page.evaluate(f"{files}.map(e => e.transferSize ?? 0)")) < 40_000
        for result, state in ((gauge.doubtful, "Doubtful"), (gauge.thin, "Alarm low")):
            take(result)
            shows(page, state=state)
            button(page, "Store").tap()
            check(state)
        take(gauge.lost)
        check("Lost")
    with served(sonar[0], capfd, port) as (_, take):
        take(sonar[1][3])
        button(page, "Path 2").tap()
        check("Good")
