"""Runs for the page: real results, a server for them, and requests to it."""

import http.client
import re
import time
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import steel

from tauscope import measure
from tauscope.host.load import load_any_design
from tauscope.host.outputs.page.address import Address
from tauscope.host.outputs.page.server import serving
from tauscope.host.sources.source import Source

LINE = 9.4e-6


def wall(thickness, level=0.085):
    """A shot of 60 µs through a delay line. A `level` over 0.1 clips."""
    return steel.Wall(thickness, delay_line=LINE, level=level, noise=0.7).shots()[:, 0]


def in_air():
    return steel.shot_of((LINE, -0.85), noise=0.7)[:, 0]


def on_a_step():
    walls = (*steel.back_walls(12e-3, 0.2, LINE), *steel.back_walls(11e-3, 0.15, LINE))
    return steel.shot_of((LINE, -0.8), *walls)[:, 0]


def gauge_setup(folder):
    top = f"speed = {steel.SPEED}\nperiod = 60e-6"
    return steel.setup_file(folder, (7e-6, 30e-6), "alarm = [10.5e-3, 12.5e-3]", top)


def source_of(setup):
    return Source(load_any_design(setup), [])


@dataclass
class Gauge:
    """A result of each kind. The good wall is 12 mm, and the thin one 9.87 mm."""

    source: Source
    good: object
    thin: object
    doubtful: object
    lost: object

    @classmethod
    def made(cls, folder):
        shots = np.concatenate([wall(12e-3), wall(9.87e-3), on_a_step(), in_air()])
        setup = gauge_setup(folder)
        return cls(source_of(setup), *measure(setup, shots, block=1))


def changed(result, **block):
    basis = replace(result.basis, block=replace(result.basis.block, **block))
    return replace(result, basis=basis)


def aged(result, seconds):
    return changed(result, taken=time.time() - seconds)


def port_in(text):
    return int(re.search(r"http://127\.0\.0\.1:(\d+)/", text)[1])


@contextmanager
def served(source, capfd, port=0, title="setup.toml", stay=None):
    with serving(Address("127.0.0.1", port), title, stay) as output, output(source) as take:
        yield port_in(capfd.readouterr().err), take


def fetch(port, path, method="GET", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    connection.request(method, path, headers=headers)
    with connection.getresponse() as response:
        answer = response.status, response.read()
    connection.close()
    return answer


def await_line(process, words):
    """On standard error."""
    while words not in (line := process.stderr.readline().decode()):
        assert line
    return line
