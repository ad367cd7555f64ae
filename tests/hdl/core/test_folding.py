# amaranth: UnusedElaboratable=no
import subprocess
import sys
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tauscope.hdl.core.folding import Budget, Folding, choose_folding, fastest_folding
from tauscope.hdl.core.top import Core
from tauscope.model.bank.polyphase import PolyphaseShape
from tauscope.model.bank.shape import BankShape
from tauscope.model.errors import InputError

UP5K, ECP5_25F, ECP5_85F = Budget(8, 16, 29, 4096), Budget(28, 18, 54), Budget()
PAPER = BankShape(4, 4, 11, True, True, diagonal=True)
REAL_ADC = BankShape(24, 17, 4, False, False)
POLYPHASE = PolyphaseShape(24, 17, 3, False, False, first_band=-8)
WIDE_85F = replace(ECP5_85F, beat=4, ways=4)
UWB = BankShape(64, 64, 1, True, True, diagonal=True)


@pytest.mark.parametrize(
    ("shape", "cycles", "chip", "multipliers"),
    [
        (PAPER, 30e6 / 1.25e6, UP5K, 8),
        (REAL_ADC, 24 * 100 / 25, ECP5_25F, 19),
        (REAL_ADC, 24 * 130 / 65, ECP5_85F, 39),
        (UWB, 130e6 / 2e6, ECP5_85F, 69),
        (UWB, 130e6 / 3e6, WIDE_85F, 111),
        (POLYPHASE, 24 * 130 / 65, ECP5_25F, 10),
        (POLYPHASE, 24 * 125 / 500, WIDE_85F, 57),
    ],
)
def test_the_benchmark_setups_keep_their_multipliers_busy(shape, cycles, chip, multipliers):
    folding = choose_folding(shape, cycles, chip)
    assert folding.cycles <= cycles
    assert folding.multipliers == multipliers
    assert 0.9 <= folding.duty <= 1


def test_products_are_counted_as_by_hand():
    assert Folding(REAL_ADC).products == 17 * 24 * 4 + 153
    assert Folding(POLYPHASE).products == 24 * 3 + 17 * 6 + 153
    assert Folding(UWB).products == 3 * 64 + 3 * 2080
    assert Folding(UWB, winograd=True).products == 3 * 64 + 2 * 2080
    assert Folding(PAPER, short_bank=False, short_lanes=False).products == 4 * 44 + 2 * 16


@given(
    channels=st.integers(1, 64),
    taps=st.integers(1, 49),
    is_complex=st.booleans(),
    diagonal=st.booleans(),
    slack=st.floats(1, 50),
)
def test_a_chosen_folding_fits_and_keeps_up(channels, taps, is_complex, diagonal, slack):
    shape = BankShape(channels, channels, 1 + taps // 8, is_complex, is_complex, diagonal)
    cycles = slack * fastest_folding(shape, ECP5_85F).cycles
    folding = choose_folding(shape, cycles, ECP5_85F)
    assert folding.fits(ECP5_85F)
    assert channels <= folding.cycles <= cycles
    assert folding.duty <= 1


@pytest.mark.parametrize(("cycles", "beat"), [(24, 1), (23, 2), (12, 2), (11, 4), (6, 4)])
def test_a_beat_is_no_wider_than_the_rate_needs(cycles, beat):
    folding = choose_folding(POLYPHASE, cycles, WIDE_85F)
    assert folding.beat == beat and folding.cycles <= cycles and folding.fits(WIDE_85F)


def test_the_totals_take_only_the_ram_that_is_left():
    roomy = choose_folding(PAPER, 22, UP5K)
    lean = replace(roomy, totals=False)
    assert roomy.totals and roomy.rams(4096) == lean.rams(4096) + 3
    assert choose_folding(PAPER, 22, replace(UP5K, rams=lean.rams(4096))) == lean


def test_words_as_wide_as_the_multiplier_take_the_long_complex_product():
    folding = fastest_folding(BankShape(4, 4, 11, True, True, True, sample_bits=16), UP5K)
    assert (folding.grid.planes, folding.lane_multipliers, folding.multiplier_bits) == (4, 2, 16)


@pytest.mark.parametrize(
    ("shape", "cycles", "cause"),
    [
        (PAPER, 21, "need 22; use a longer period"),
        (BankShape(4, 4, 11, True, True, True, tap_bits=18), 1000, "multiplies 16-bit words"),
        (UWB, 1e6, "block RAMs"),
    ],
)
def test_a_refusal_names_its_cause(shape, cycles, cause):
    with pytest.raises(InputError, match=cause):
        choose_folding(shape, cycles, UP5K)


def test_parameters_that_cannot_work_are_refused():
    with pytest.raises(ValueError, match="1 to 3 lanes"):
        Folding(PAPER, lanes=4)
    with pytest.raises(ValueError, match="whole beats"):
        Folding(BankShape(6, 2, 1, False, False), beat=4)
    with pytest.raises(ValueError, match="must divide 4"):
        Folding(POLYPHASE, columns=3)
    with pytest.raises(ValueError, match="of complex outputs"):
        Folding(REAL_ADC, winograd=True)
    with pytest.raises(ValueError, match="another shape"):
        Core(REAL_ADC, Folding(PAPER))


def test_planning_needs_no_amaranth():
    script = "import sys, tauscope.hdl.core.folding; sys.exit('amaranth' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
