"""Every setting against the data sheets' limits, worked out again from its dividers."""

from fractions import Fraction

import numpy as np
import pytest

from tauscope.boards import BOARDS
from tauscope.boards.pll import plls

ULX3S, ECPIX5 = BOARDS["ulx3s-25f"], BOARDS["ecpix5-45f"]


def legal_ecp5_clock(pll, board):
    clock = Fraction(board.oscillator)
    for stage in pll.stages:
        assert 8e6 <= clock <= 400e6
        detector = clock / stage.reference_divider
        fed_back = detector * stage.feedback_divider
        vco = fed_back * stage.loop_divider
        assert detector >= 10e6 and 400e6 <= vco <= 800e6 and fed_back <= 400e6
        assert stage.feedback_divider <= 80
        assert max(stage.loop_divider, stage.output_divider, stage.reference_divider) <= 128
        clock = vco / stage.output_divider
    assert abs(pll.clock / clock - 1) < 1e-14 and len(pll.stages) <= 2
    return clock


def test_the_ice40s_settings_are_within_the_data_sheet():
    for pll in plls(BOARDS["icebreaker"], 9.6e6):
        assert 12e6 / pll.reference_divider >= 10e6 and 533e6 <= pll.vco <= 1066e6
        assert pll.output_divider in (2, 4, 8, 16, 32, 64) and pll.loop_divider == 1
        assert pll.clock == pll.vco / pll.output_divider and pll.source is None


@pytest.mark.parametrize("board", [ULX3S, ECPIX5], ids=["25 MHz", "100 MHz"])
def test_the_ecp5s_settings_are_within_the_data_sheet(board):
    for pll in plls(board, 123456.7):
        assert 24e6 <= legal_ecp5_clock(pll, board) <= board.chip.max_clock


@pytest.mark.parametrize("rate", [44100, 48000, 2_400_000, 9_600_000, 20_480_000, 61_440_000])
def test_round_rates_are_made_to_a_millionth_and_most_exactly(rate):
    near = [pll for pll in plls(ULX3S, rate) if abs(pll.clock / rate % 1 - 0.5) > 0.499]
    ratios = [legal_ecp5_clock(pll, ULX3S) / rate for pll in near]
    error = min(abs(ratio / round(ratio) - 1) for ratio in ratios)
    assert error == 0 if rate % 800 == 0 and rate < 10e6 else error < 1e-6


def test_one_pll_is_used_where_it_is_enough():
    assert all(pll.source is None for pll in plls(ULX3S, 25e6))
    assert [len(pll.stages) for pll in plls(ULX3S, 9.6e6) if pll.clock == 96e6] == [2]


def test_no_two_plls_come_nearer_than_those_chosen():
    """Against all dividers of both, the second's reference divider included."""
    first = np.outer(12.5e6 * np.arange(32, 65), 1 / np.arange(1, 129)).ravel()
    detectors = np.outer(first[first <= 400e6], 1 / np.arange(1, 41)).ravel()
    vcos = np.outer(np.unique(detectors[detectors >= 10e6]), np.arange(1, 81)).ravel()
    vcos = vcos[(vcos >= 400e6) & (vcos <= 800e6)]
    for clock in np.random.default_rng(0).uniform(81e6, 160e6, 10):
        best = np.abs(vcos / np.round(vcos / clock) - clock).min()
        assert min(abs(pll.clock - clock) for pll in plls(ULX3S, clock)) <= best + 1e-3
