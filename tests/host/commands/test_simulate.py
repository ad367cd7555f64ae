from pathlib import Path

import numpy as np
import pytest
from mutation import mutated

from tauscope.hdl.core import bank, rounding
from tauscope.host.load import load_design
from tauscope.model.synthetic import synthesize
from tauscope.sim import blocks, runner

EXAMPLES = Path(__file__).parents[3] / "examples"
DEMO, PAPER = EXAMPLES / "demo.toml", EXAMPLES / "paper.toml"


def delays(result):
    return np.array([path["delay"] for path in result["paths"]])


def test_the_demo_shows_true_delays_and_the_rate_saved(tauscope, tmp_path, monkeypatch):
    outcome = tauscope("simulate", DEMO, "--plot", tmp_path / "demo.png")
    assert outcome.status == 0, outcome.err
    assert all(text in outcome.out for text in ("true", "0.327000", "bit-exact", "saved"))
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")

    monkeypatch.delattr(runner, "verilate")  # the second run must not compile
    (result,) = tauscope("simulate", DEMO, "--json").objects
    assert result["bit_exact"] is True
    assert delays(result) == pytest.approx([0.327e-6, 0.427e-6, 1.790e-6], abs=3e-4 * 2.5e-6)


def test_the_uwb_example_gives_32_delays(tauscope):
    (result,) = tauscope("simulate", EXAMPLES / "uwb.toml", "--json").objects
    assert result["bit_exact"] is True
    assert len(result["truth"]) == 32
    assert delays(result) == pytest.approx(result["truth"], abs=1e-3 * 500e-9)


@pytest.fixture
def capture(tmp_path):
    """1000 outputs of the paper's bank, from ADC codes."""
    design = load_design(PAPER)
    channel = design.setup.channel.model_copy(update={"periods": 1010})
    np.save(tmp_path / "capture.npy", synthesize(design.front_end, channel).samples)
    return tmp_path / "capture.npy"


@pytest.mark.parametrize(
    ("options", "lengths"), [((), [1000]), (("--block", 150), [150] * 6 + [100])]
)
def test_a_capture_of_several_runs_gives_what_estimate_gives(
    tauscope, capture, monkeypatch, options, lengths
):
    monkeypatch.setattr(blocks, "_TAKE_WORDS", 2500)
    simulated = tauscope("simulate", PAPER, capture, "--json", *options).objects
    assert [result.pop("bit_exact") for result in simulated] == [True] * len(lengths)
    assert [result["periods"] for result in simulated] == lengths
    assert simulated == tauscope("estimate", PAPER, capture, "--json", *options).objects


def test_a_float_capture_is_brought_to_the_adcs_range(tauscope, capture):
    np.save(capture, np.load(capture) * 1.234e-7)
    (result,) = tauscope("simulate", PAPER, capture, "--json").objects
    assert result["bit_exact"] is True
    assert delays(result) == pytest.approx([0.34816e-6, 0.4168e-6], abs=5e-3 * 0.8e-6)


def test_gateware_that_differs_from_the_model_fails(tauscope, capture, monkeypatch):
    truncating = mutated(rounding, "floor + up", "floor").round_and_saturate
    monkeypatch.setattr(bank, "round_and_saturate", truncating)
    outcome = tauscope("simulate", PAPER, capture, "--json")
    assert outcome.status == 1
    assert '"bit_exact": false' in outcome.out
    assert "d[n] values differ" in outcome.err


def test_bad_input_is_refused_before_anything_compiles(tauscope, tmp_path, monkeypatch):
    monkeypatch.delattr(runner, "_verilator")
    np.save(tmp_path / "short.npy", np.ones((5, 4), complex))
    (tmp_path / "bare.toml").write_text(PAPER.read_text().split("[channel]")[0])
    for arguments, cause in (
        ([PAPER, tmp_path / "short.npy"], "too short"),
        ([PAPER, tmp_path / "absent.npy"], "absent.npy"),
        ([tmp_path / "bare.toml"], "[channel]"),
        ([PAPER, "--plot", tmp_path / "absent" / "plot.png"], "absent"),
    ):
        outcome = tauscope("simulate", *arguments)
        assert (outcome.status, outcome.out) == (2, "")
        assert cause in outcome.err
