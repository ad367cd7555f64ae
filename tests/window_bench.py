"""Noise on the pins of a board with a window, and its blocks against the model."""

import tomllib
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from tauscope.hdl.instrument import Instrument
from tauscope.host.load import load_front_end
from tauscope.host.sources.board.driver import Driver
from tauscope.model.designs import design_for
from tauscope.model.setup.messages import parse_setup
from tauscope.model.window.fixed_point import accumulate_window, band_words
from tauscope.sim.virtual_board import VirtualBoard

DELAYS = [10.13e-6, 12.71e-6]
SETUP = f"""
period = 100e-6
pulse = {{shape = "gaussian", width = 0.4e-6, carrier = 5e6}}
sampler = {{rate = 20e6, samples = "real"}}
timing.window = [8e-6, 16e-6]
channel = {{delays = {DELAYS}, amplitudes = [1, -0.4], snr = 15, periods = 8}}
"""


def design_of(**tables):
    return design_for(load_front_end(parse_setup(tomllib.loads(SETUP) | tables, Path())))


@cache
def gauge():
    return design_of()


def board_of(plan):
    """What `build` would make, at its own clock and baud rate."""
    sampling = replace(plan.sampling, io_cells=False)
    return VirtualBoard(
        Instrument(plan.folding.shape, plan.folding, sampling, compact=plan.compact)
    )


def on_the_pins(bench, design, shots):
    """A driver, whole periods of noise that often clips, and the gates that lie in them.

    The periods count from the trigger, so the board has to find the gate's place itself.
    """
    driver, setup = Driver(bench.connect(), design), design.setup
    parts = np.random.default_rng(0).integers(-2300, 2300, (shots, setup.sampler.channels, 2))
    codes = parts.clip(-2048, 2047) @ [1, 1j * setup.sampler.is_complex]
    codes = codes if setup.sampler.is_complex else codes.real
    bench.board.cue(codes, driver.settle, 0)
    first = driver.design.first_sample + round(setup.timing.offset * setup.sample_rate)
    gates = np.roll(codes, -(first % codes.shape[1])).reshape(shots, -1)
    return driver, gates[:, : driver.design.shape.samples]


def assert_are_the_models(readings, design, gates, block):
    lengths = [block] * (len(gates) // block)
    for reading, model in zip(
        readings, accumulate_window(design.shape, [gates], lengths), strict=False
    ):
        found, first = reading.result.block, reading.result.sequence * block
        heard = np.ascontiguousarray(gates[first : first + block, design.heard]).view(float)
        assert band_words(found) == band_words(model)
        assert found.clipped == np.isin(heard, [-2048, 2047]).sum() > 0
        assert not (reading.dropped or reading.result.overruns or reading.result.faults)
