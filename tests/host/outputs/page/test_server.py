"""The page's server, on the loopback interface."""

import http.client
import json
import re
import socket
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import echoes
import numpy as np
import pytest
from echoes import refusal
from streams import GAUGE, next_result, running, send, ultrasound, written

from tauscope import measure
from tauscope.host.load import load_any_design
from tauscope.host.outputs.page import feed
from tauscope.host.outputs.page.address import Address
from tauscope.host.outputs.page.server import serving
from tauscope.host.outputs.page.view import View
from tauscope.host.sources.source import Source
from tauscope.model.datapath import accumulate

CODES = echoes.adc_codes(410)


def fetch(port, path, method="GET", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    connection.request(method, path, headers=headers)
    with connection.getresponse() as response:
        answer = response.status, response.read()
    connection.close()
    return answer


def port_in(text):
    return int(re.search(r"http://127\.0\.0\.1:(\d+)/", text)[1])


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    setup = echoes.setup_file(tmp_path_factory.mktemp("page"))
    return Source(load_any_design(setup), []), next(measure(setup, CODES))


@contextmanager
def served(source, capfd):
    with serving(Address.parse("0"), "setup.toml") as output, output(source) as take:
        yield port_in(capfd.readouterr().err), take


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
            assert [fetch(port, path, Host=name)[0] for path in ("/", "/latest")] == [403, 403]
        assert fetch(port, "/latest", Origin="http://other.example")[0] == 403
        assert {fetch(port, "/latest", method)[0] for method in ("POST", "PUT", "DELETE")} == {405}
        assert fetch(port, "/server.py")[0] == 404
        assert fetch(port, "/state?seen=x")[0] == 400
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


def test_browsers_that_never_read_hold_nothing_up_and_the_history_is_bounded(
    measured, capfd, monkeypatch
):
    monkeypatch.setattr(feed, "KEPT_BYTES", 400_000)
    source, result = measured
    with ExitStack() as stack, served(source, capfd) as (port, take):
        for path in ("/plotly.min.js", "/state") * 4:
            stuck = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            stuck.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode() * 3)
        for block in range(3000):
            take(replace(result, block=block, time=float(block)))
        assert json.loads(fetch(port, "/latest")[1])["block"] == 2999
        state, times = {"run": "", "seen": 0}, []
        while state["seen"] < 3000:
            state = json.loads(fetch(port, "/state?run={run}&seen={seen}".format(**state))[1])
            times += [entry["time"] for entry in state["history"]]
    assert 500 < len(times) < 1500 and times == list(range(3000 - len(times), 3000))


def test_a_boards_level_comes_from_its_sums(measured):
    source, result = measured
    for gain, expected in ((1, -2.1), (0.1, -22.1)):  # the codes' peak is 1600 of 2048
        codes = (gain * CODES.reshape(-1, 24)).round()
        block = replace(
            result.basis.block, sums=next(accumulate(source.design.bank, [codes], [99]))
        )
        shown = View(source).of(replace(result, basis=replace(result.basis, block=block)))
        assert shown["level"]["decibels"] == pytest.approx(expected, abs=0.5)


def test_a_gauges_reading_is_its_thickness(tmp_path):
    setup = tmp_path / "gauge.toml"
    setup.write_text(f"speed = 5920\n{GAUGE}[thickness]\n".replace("[-1e-6,", "[2e-6,"))
    result = next(measure(setup, ultrasound(np.arange(20000) / 50e6 % 100e-6 - 30e-6)))
    view = View(Source(load_any_design(setup), []))
    reading = view.of(result)["reading"]
    assert (reading["name"], reading["value"][-3:]) == ("Thickness", " mm")
    assert float(reading["value"][:-3]) == pytest.approx(5920 * 3.38e-3 / 2, abs=0.005)
    assert view.of(replace(result, thickness=None))["reading"]["value"] == "–"
