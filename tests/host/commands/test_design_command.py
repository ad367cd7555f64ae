import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[3] / "examples"


def test_the_demo_is_far_below_nyquist_and_fits_the_large_boards(tauscope):
    (facts,) = tauscope("design", EXAMPLES / "demo.toml", "--json").objects
    assert facts["sample_rate"] == pytest.approx(9.6e6)
    assert facts["nyquist_rate"] > 10 * facts["sample_rate"]
    assert facts["error_floor"] < 1e-4 * 2.5e-6
    assert "ulx3s-85f" in facts["boards"] and "icebreaker" not in facts["boards"]


@pytest.mark.parametrize("name", ["demo", "gauge", "paper", "uwb"])
def test_every_example_gives_a_table_and_a_plot(tauscope, tmp_path, name):
    outcome = tauscope("design", EXAMPLES / f"{name}.toml", "--plot", tmp_path / "bank.png")
    assert (outcome.status, outcome.err) == (0, "")
    assert "error floor" in outcome.out
    assert (tmp_path / "bank.png").read_bytes().startswith(b"\x89PNG")


def test_a_bad_setup_gives_one_message_and_status_2(tauscope, tmp_path):
    (tmp_path / "setup.toml").write_text("period = 2.5 us")
    for name, words in (("setup.toml", "no unit"), ("absent.toml", "absent.toml")):
        outcome = tauscope("design", tmp_path / name)
        assert (outcome.status, outcome.out) == (2, "")
        assert words in outcome.err and "Traceback" not in outcome.err


def test_help_imports_nothing_heavy():
    script = "from tauscope.host.cli import main; main(['--help'])"
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-c", script], capture_output=True, text=True
    )
    assert "estimate" in run.stdout and "argparse" in run.stderr
    assert not [name for name in ("scipy", "matplotlib", "amaranth") if name in run.stderr]
