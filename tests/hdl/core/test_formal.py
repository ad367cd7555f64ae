"""Proofs by induction, with SymbiYosys and Z3. `core_proofs` states what they show."""

import core_proofs
import pytest
from formal import verdict
from mutation import mutated

from tauscope.hdl import pipeline
from tauscope.hdl.core import blocks, intake, period_queue, readout

# The proof, its module, and a fault that it must find within the given number of cycles.
PROOFS = {
    "scan": (pipeline, "self._cycles - 2", "self._cycles - 3", 10),
    "intake": (intake, "room.take.eq(ends)", "room.take.eq(ends & ~self.release)", 14),
    "period_queue": (period_queue, "(self.periods.ready)", "(self.periods.valid)", 10),
    "double_buffer": (blocks, "keep = last & ~held", "keep = last", 10),
    "readout": (readout, "sent = results.valid & results.ready", "sent = results.valid", 10),
}
_INDUCTION_DEPTH, _COVER_DEPTH = 6, 24


@pytest.mark.parametrize("name", PROOFS)
def test_the_control_loses_and_repeats_nothing(name, tmp_path):
    proof = getattr(core_proofs, name)(PROOFS[name][0])
    status, log = verdict(tmp_path, proof, "prove", _INDUCTION_DEPTH)
    assert status == "PASS", log


@pytest.mark.parametrize("name", PROOFS)
def test_the_assumptions_let_the_control_work(name, tmp_path):
    proof = getattr(core_proofs, name)(PROOFS[name][0])
    status, log = verdict(tmp_path, proof, "cover", _COVER_DEPTH)
    assert status == "PASS", log


@pytest.mark.parametrize("name", PROOFS)
def test_a_broken_control_has_a_counterexample(name, tmp_path):
    module, old, new, cycles = PROOFS[name]
    proof = getattr(core_proofs, name)(mutated(module, old, new))
    status, log = verdict(tmp_path, proof, "bmc", cycles)
    assert status == "FAIL", log
