"""The page's server, on the loopback interface."""

import base64
import io
import json
import signal
import socket
import tracemalloc
from contextlib import ExitStack, closing
from dataclasses import replace
from types import SimpleNamespace

import echoes
import numpy as np
import pytest
from echoes import refusal
from pages import (
    Gauge,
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
from streams import next_result, running, send, written

from tauscope import measure
from tauscope.host.outputs.csv_file import PATHS, READINGS
from tauscope.host.outputs.page import server, spool
from tauscope.host.outputs.page.address import Address
from tauscope.host.outputs.page.feed import Feed
from tauscope.host.outputs.page.server import serving
from tauscope.host.outputs.page.view import View, worded
from tauscope.model.datapath import accumulate
from tauscope.model.errors import ToolError
from tauscope.model.notices import notice

CODES = echoes.adc_codes(410)
ROUTES = ("/latest", "/state", "/readings.csv", "/part/readings")


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    setup = echoes.setup_file(tmp_path_factory.mktemp("page"))
    return source_of(setup), next(measure(setup, CODES))


@pytest.fixture(scope="module")
def gauge(tmp_path_factory):
    return Gauge.made(tmp_path_factory.mktemp("gauge"))


def test_latest_is_the_line_that_json_printed_last(tmp_path):
    flags = ("--stream", "-", "--format", "s16", "--block", 200, "--json", "--serve", 0)
    with running(echoes.setup_file(tmp_path), *flags) as process:
        port = port_in(process.stderr.readline().decode())
        assert fetch(port, "/latest")[0] == 503
        for part in (CODES[:5000], CODES[5000:]):
            send(process, part.tobytes())
            printed = next_result(process)
            assert json.loads(fetch(port, "/latest")[1]) == printed
        assert process.communicate() == (b"", b"") and process.returncode == 0


def test_it_is_read_only_and_answers_to_its_own_names_alone(measured, capfd):
    with served(measured[0], capfd) as (port, take):
        take(measured[1])
        for name in (f"localhost:{port}", "127.0.0.1:9", "[::1]"):
            assert fetch(port, "/latest", Host=name)[0] == 200
        for name in ("other.example", "localhost.other.example", "localhost@other.example", ""):
            assert {fetch(port, path, Host=name)[0] for path in ("/", *ROUTES)} == {403}
        assert fetch(port, "/latest", Origin="http://other.example")[0] == 403
        for method in ("POST", "PUT", "DELETE"):
            assert {fetch(port, path, method)[0] for path in ROUTES} == {405}
        assert fetch(port, "/server.py")[0] == 404
        for path in ("/state?seen=x", "/state?until=-1", "/part/readings?start=1.5"):
            assert fetch(port, path)[0] == 400
    assert not capfd.readouterr().err


def test_a_host_opens_it_to_this_machines_names():
    assert Address.parse("8000") == Address("127.0.0.1", 8000)
    assert Address.parse("[::1]:80").url == "http://[::1]:80/"
    everywhere, own, reached = Address.parse("0.0.0.0:80"), socket.gethostname(), "192.0.2.7"
    for name in (reached, f"{own}:80", f"{own.partition('.')[0]}.local"):
        assert everywhere.answers_to(name, reached)
    for name in ("192.0.2.8", "localhost", f"{own}.other.example"):
        assert not everywhere.answers_to(name, reached)


def test_a_bad_or_busy_port_is_refused(tauscope, tmp_path):
    start = ("run", echoes.setup_file(tmp_path), "--stream", written(tmp_path / "x.s16", CODES))
    for address in ("70000", "localhost", ":80"):
        assert "[HOST:]PORT" in refusal(tauscope(*start, "--serve", address))
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "in use" in refusal(tauscope(*start, "--serve", taken.getsockname()[1]))


@pytest.mark.parametrize(
    ("ending", "flags"), [(signal.SIGTERM, ()), (signal.SIGINT, ("--blocks", 3))]
)
def test_it_stays_with_the_file_that_readings_wrote(tmp_path, ending, flags):
    flags += ("--stream", "-", "--format", "s16", "--block", 1, "--readings", tmp_path / "r.csv")
    with running(gauge_setup(tmp_path), *flags, "--serve", 0, "--stay") as process:
        send(process, np.concatenate([wall(12e-3), in_air(), wall(9e-3), in_air()[:9]]).tobytes())
        process.stdin.close()
        port = port_in(await_line(process, "stays at"))
        status, table = fetch(port, "/readings.csv")
        assert (status, table) == (200, (tmp_path / "r.csv").read_bytes())
        assert [row.split(b",")[2] == b"lost" for row in table.splitlines()[1:]] == [0, 1, 0]
        assert json.loads(fetch(port, "/latest")[1])["alarm"] == "low"
        process.send_signal(ending)
        assert process.wait() == 0 and not process.stderr.read()


def test_an_interrupt_during_the_run_ends_the_server_too(tmp_path):
    flags = ("--stream", "-", "--format", "s16", "--block", 200, "--json", "--serve", 0, "--stay")
    with running(echoes.setup_file(tmp_path), *flags) as process:
        send(process, CODES[:5000].tobytes())
        next_result(process)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 0 and b"stays" not in process.stderr.read()


def test_it_stays_after_a_failure_only_if_there_is_a_run_to_keep(measured, capfd):
    def stay(announce):
        announce()
        states.append(json.loads(fetch(port_in(capfd.readouterr().err), "/state")[1]))

    states = []
    for count in (2, 0):
        with pytest.raises(ToolError), serving(Address.parse("0"), "", stay) as output:
            with output(measured[0]) as take:
                for _ in range(count):
                    take(measured[1])
                raise ToolError("the board is gone")
    assert [(each["count"], each["ending"]) for each in states] == [(2, "the board is gone")]


def test_a_browser_that_watches_is_told_of_the_end(measured, capfd, monkeypatch):
    def ask_once_more(seconds):
        endings.append(json.loads(fetch(port, "/state")[1])["ending"])
        raise KeyboardInterrupt

    endings = []
    monkeypatch.setattr(server, "time", SimpleNamespace(monotonic=lambda: 0, sleep=ask_once_more))
    for is_watched in (False, True):
        with served(measured[0], capfd) as (port, _):
            fetch(port, "/state" if is_watched else "/latest")
    assert len(endings) == 1 and "input ended" in endings[0]


def test_stay_needs_serve(tauscope, tmp_path):
    outcome = tauscope("run", echoes.setup_file(tmp_path), "--stream", "-", "--stay")
    assert "add --serve" in refusal(outcome)


def test_a_long_run_is_whole_though_browsers_never_read(measured, capfd):
    source, result = measured
    results = [replace(result, block=block, time=block / 7) for block in range(9000)]
    with ExitStack() as stack, served(source, capfd) as (port, take):
        for index, each in enumerate(results):
            take(each)
            if index in (6000, 7000):
                stuck = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
                stuck.sendall(b"GET /paths.csv HTTP/1.1\r\nHost: localhost\r\n\r\n" * 9)
        for name, table in (("readings", READINGS), ("paths", PATHS)):
            rows = (table.rows(source.design.setup, each) for each in results)
            expected = "".join([table.header(source.design.setup), *rows]).encode()
            assert len(expected) > 2 * spool.IN_MEMORY
            assert fetch(port, f"/{name}.csv") == (200, expected)
            copy = b""
            while part := fetch(port, f"/part/{name}?start={len(copy)}")[1]:
                assert part.endswith(b"\n")
                copy += part
            assert copy == expected
        assert fetch(port, "/readings.csv?run=another")[0] == 410


def test_memory_stays_flat(gauge, monkeypatch):
    monkeypatch.setattr(spool, "IN_MEMORY", 4096)
    with closing(Feed("")) as feed:
        feed.start(View(gauge.source))
        tracemalloc.start()
        for _ in range(2000):
            feed.add(gauge.good)
            feed.add(gauge.doubtful)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < feed.sizes()["readings"] / 5


def test_a_full_disk_is_told_and_the_measurement_goes_on(gauge, capfd, monkeypatch):
    monkeypatch.setattr(spool, "IN_MEMORY", 1000)
    monkeypatch.setattr(spool.tempfile, "TemporaryFile", lambda **_: io.FileIO("/dev/full", "r+"))
    with served(gauge.source, capfd) as (port, take):
        for block in range(100):
            take(replace(gauge.good, block=block))
        assert json.loads(fetch(port, "/latest")[1])["block"] == 99
        status, text = fetch(port, "/readings.csv")
        kept = len(fetch(port, "/part/readings")[1].splitlines()) - 1
        assert status == 507 and f"first {kept} results".encode() in text and 5 < kept < 20
    assert capfd.readouterr().err.count("No space left on device") == 1


def test_a_profile_is_drawn_only_for_a_browser_and_only_once(gauge, capfd, monkeypatch):
    drawn, draw = [], View.of
    monkeypatch.setattr(View, "of", lambda view, result: drawn.append(result) or draw(view, result))
    with served(gauge.source, capfd) as (port, take):
        for result in (gauge.good, gauge.lost, gauge.thin):
            take(result)
        state = [json.loads(fetch(port, "/state")[1]) for _ in range(2)][1]
    assert len(drawn) == 1 and drawn[0] is gauge.thin
    profile, echoes = state["latest"]["profile"], state["latest"]["wall"]["echoes"]
    heights = np.frombuffer(base64.b64decode(profile["heights"]), "<u2")
    delays = np.linspace(profile["start"], profile["end"], len(heights))
    assert delays[heights.argmax()] == pytest.approx(9.4e-6, abs=3e-8)
    assert echoes[0] == pytest.approx(9.4e-6 + 2 * 9.87e-3 / 5920, abs=3e-8)
    assert np.interp(echoes[0], delays, heights) / 0xFFFF == pytest.approx(0.1, rel=0.1)


def test_a_boards_level_comes_from_its_sums(measured):
    source, result = measured
    for gain, expected in ((1, -2.1), (0.1, -22.1)):  # the codes' peak is 1600 of 2048
        codes = (gain * CODES.reshape(-1, 24)).round()
        sums = next(accumulate(source.design.bank, [codes], [99]))
        shown = View(source).of(changed(result, sums=sums))
        assert shown["level"]["decibels"] == pytest.approx(expected, abs=0.5)


def test_a_notice_has_prefixes_for_powers_of_ten():
    text = worded(notice("moving-path", delay=1.234e-5, doppler=-2.5e4))["text"]
    assert "near 12.34 µs" in text and "about -25 kHz" in text
