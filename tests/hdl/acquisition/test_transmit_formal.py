"""Proofs by induction. `transmit_proofs` states what they show."""

import pytest
import transmit_proofs
from amaranth import ResetSignal
from formal import verdict
from mutation import mutated

from tauscope.hdl.acquisition import transmitter

_INDUCTION_DEPTH, _REACH = 5, 26

# The proof, and a fault that it must find.
FAULTS = {
    "no dead time": ("dead_time", "waited == self.dead_ticks", "waited <= self.dead_ticks"),
    "a tick short": ("dead_time", "Mux(steady, waited + 1, 1)", "Mux(steady, waited + 1, 2)"),
    "both on": ("pins", "held == each for", "(Cat(held) & each.value) != 0 for"),
    "on when stopped": ("pins", "permitted.eq(self.enable & ", "permitted.eq("),
    "on while loading": ("pins", " & ~disturbed & ~self.port.write", " & ~disturbed"),
    "armed through reset": ("pins", 'name="loaded"', 'name="loaded", reset_less=True'),
    "low in reset": ("pins", "^ self.idle)", "^ Mux(ResetSignal(), 0, self.idle))"),
    "wrong idle level": ("pins", "wiring_word(table) >> 1", "wiring_word(table) >> 2"),
}


@pytest.mark.parametrize("name", ["dead_time", "pins"])
def test_the_pins_are_safe(name, tmp_path):
    proof = getattr(transmit_proofs, name)(transmitter)
    status, log = verdict(tmp_path, proof, "prove", _INDUCTION_DEPTH)
    assert status == "PASS", log


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dead_time", "pins"])
def test_the_pins_can_conduct(name, tmp_path):
    status, log = verdict(tmp_path, getattr(transmit_proofs, name)(transmitter), "cover", _REACH)
    assert status == "PASS", log


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_a_broken_transmitter_has_a_counterexample(fault, tmp_path):
    name, old, new = FAULTS[fault]
    broken = mutated(transmitter, old, new)
    broken.ResetSignal = ResetSignal
    # Without the invariants, only a broken promise can fail.
    with transmit_proofs.promises_only():
        proof = getattr(transmit_proofs, name)(broken)
    status, log = verdict(tmp_path, proof, "bmc", _REACH)
    assert status == "FAIL", log
