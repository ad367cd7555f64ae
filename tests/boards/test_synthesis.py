"""The guard around Yosys's mapping of iCE40 multipliers."""

import json

import pytest
from amaranth import Module, Signal, signed
from amaranth.back import rtlil

from tauscope.boards.synthesis import run_yosys

pytestmark = pytest.mark.slow


def synthesised(products, folder):
    """The cells of a registered sum of this many registered products and an input."""
    m, inputs = Module(), [Signal(signed(12), name=name) for name in "abcd"]
    terms = [Signal(signed(24), reset_less=True) for _ in range(products)]
    total = Signal(signed(25), reset_less=True)
    m.d.sync += [term.eq(inputs[2 * k] * inputs[2 * k + 1]) for k, term in enumerate(terms)]
    m.d.sync += total.eq(terms[0] + [*terms, inputs[2]][1])
    (folder / "top.il").write_text(rtlil.convert(m, ports=[*inputs, total]))
    run_yosys("ice40", folder)
    cells = json.loads((folder / "top.json").read_text())["modules"]["top"]["cells"]
    return [cell["type"] for cell in cells.values()]


def test_a_sum_of_two_products_keeps_both_multipliers(tmp_path):
    assert synthesised(2, tmp_path).count("SB_MAC16") == 2


def test_a_sound_mapping_keeps_its_adder_in_the_multiplier(tmp_path):
    assert synthesised(1, tmp_path) == ["SB_MAC16"]
