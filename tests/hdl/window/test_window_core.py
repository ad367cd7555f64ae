"""The window's core under cocotb, against its model."""

from functools import cache

import numpy as np
import pytest
from mutation import mutated

from tauscope.hdl.window import lane, top, transform
from tauscope.hdl.window.folding import WindowFolding
from tauscope.model.instrument.cores import WindowModel
from tauscope.model.window.fixed_point import accumulate_window, band_words, tap_words
from tauscope.model.window.shape import WindowShape
from tauscope.sim import window
from tauscope.sim.runner import installed_simulators
from tauscope.sim.window import Shots, WindowSimulation

FOLDINGS = {
    # The last group has a spare lane, and the bands cross a quarter turn.
    "real": WindowFolding(WindowShape(100, 22, 5, complex_input=False), lanes=2),
    # The sums set the pace, the table fills its addresses, and the bands cross 0.
    "complex": WindowFolding(WindowShape(32, -2, 6, True, sample_bits=16), lanes=3, buffers=2),
    # A quarter has an odd length, a lane has bands of either parity, and the table rounds a half.
    "quarters": WindowFolding(WindowShape(60, 12, 5, False), lanes=3, buffers=2, in_quarters=True),
    "least quarters": WindowFolding(WindowShape(8, 1, 2, False, sample_bits=2), in_quarters=True),
    "least": WindowFolding(WindowShape(8, 11, 1, complex_input=False, sample_bits=2)),
}


@cache
def simulation(name):
    # Icarus shows what is left undefined, and needs no time to compile.
    return WindowSimulation(FOLDINGS[name], installed_simulators()[-1])


def shots(shape, count, beyond=0):
    """Full-scale noise; every third shot is the strongest tone in a band."""
    rail, times = 1 << shape.sample_bits - 1, np.arange(shape.samples + beyond)
    parts = np.random.default_rng(0).integers(-rail, rail, (count, len(times), 2))
    for shot in range(0, count, 3):
        angles = 2 * np.pi * (shape.first_band + shot % shape.bands) * times / shape.samples + shot
        parts[shot] = np.where(np.stack([np.cos(angles), np.sin(angles)], 1) > 0, rail - 1, -rail)
    return parts @ [1, 1j] if shape.complex_input else parts[..., 0] * 1.0


def paced(folding, codes, period):
    """Idle cycles for a gate that fills a third of each period."""
    samples = folding.shape.samples
    idle = np.full(codes.shape, max(0, period // 3 // samples - 1))
    idle[:, 0] = period - samples - idle[0, 1:].sum()
    return idle


def words(shape, codes):
    return band_words(next(accumulate_window(shape, [codes], [len(codes)])))


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * ("least" in name)) for name in FOLDINGS]
)
def test_every_word_is_the_models(name):
    folding = FOLDINGS[name]
    codes, size = shots(folding.shape, 7, beyond=5), len(tap_words(folding.shape))
    rng = np.random.default_rng(1)
    gates = codes[:, : folding.shape.samples]
    takes = [
        Shots(
            codes,
            2,
            guards=(1, 3),
            probes=[size, 0, size - 1, size - 2, size - 3, *rng.integers(0, size, 12)],
        ),
        Shots(codes, 1, cut=folding.cycles + folding.shape.samples),
        Shots(gates, 1, stall=0.9, idle=rng.integers(0, 3, gates.shape), guards=(5, 2)),
        Shots(gates[:4], 2, stall=1),
        Shots(gates, 7, live=True, idle=paced(folding, gates, folding.period_cycles(1 / 3))),
    ]
    for take, seen in zip(takes, simulation(name).play(takes), strict=True):
        assert take.cut or not simulation(name).differences(take, *seen)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["real", "complex"])
def test_what_a_live_source_loses_is_counted(name):
    folding = FOLDINGS[name]
    shape, period = folding.shape, folding.period_cycles(0)
    codes = shots(shape, 8)
    idle, hurried = np.zeros((2, *codes.shape), int)
    idle[:, 0] = hurried[:, 0] = 3 * period  # time to send each block
    hurried[1 : 1 + folding.buffers, 0] = 0
    events, firsts = np.zeros((2, *codes.shape), int)
    events[1, 3], events[2, 0], events[3, 5] = 2, 4, 4
    firsts[:, 0] = firsts[1, -2] = 1
    takes = [
        Shots(codes, 4, live=True, idle=hurried),
        Shots(codes, 2, live=True, idle=idle, events=events),
        Shots(codes, 4, live=True, idle=idle, firsts=firsts),
        Shots(codes, 2, live=True, idle=idle, stall=1),
    ]
    crowded, troubled, broken, unread = (seen for _, seen in simulation(name).play(takes))
    for (result,), lost in ((crowded, folding.buffers), (broken, 1)):
        assert result.overruns == 1
        assert band_words(result.block) == words(shape, np.delete(codes, lost, 0)[:4])
    assert [(each.slips, each.faults) for each in troubled] == [(1, 0), (0, 2), (0, 0), (0, 0)]
    assert [band_words(each.block) for each in unread] == [words(shape, codes[:2])]


@pytest.mark.slow
def test_a_block_longer_than_one_run_is_summed_from_pieces(monkeypatch):
    shape = FOLDINGS["least"].shape
    monkeypatch.setattr(window, "_TAKE_WORDS", 80)
    codes, lengths = shots(shape, 13), [2, 2, 2, 7]
    found = window.simulate_window(
        WindowModel(shape), np.split(codes, [5]), lengths, installed_simulators()[-1]
    )
    for (block, faults), model in zip(
        found, accumulate_window(shape, [codes], lengths), strict=True
    ):
        assert (band_words(block), block.clipped, faults) == (band_words(model), model.clipped, [])


@pytest.mark.slow
def test_a_lane_that_does_not_round_is_caught(monkeypatch):
    monkeypatch.setattr(transform, "Lane", mutated(lane, "(1 << dropped) >> 1", "0").Lane)
    folding = FOLDINGS["complex"]
    broken = WindowSimulation(folding, installed_simulators()[-1], top.WindowCore(folding))
    take = Shots(shots(folding.shape, 2), 2)
    assert "d values differ" in broken.differences(take, *broken.play([take])[0])[0]
