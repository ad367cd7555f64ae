"""A gauge from the command line, as docs/thickness.md and docs/calibration.md describe it."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
import steel
from echoes import delays_of, refusal, saved
from said import warned

from tauscope.host.files.selection import Selection
from tauscope.host.load import load_front_end, load_setup
from tauscope.host.sources.file import file_source
from tauscope.model.designs import response_of
from tauscope.model.thickness import Gauge

ROOT = Path(__file__).parents[2]
BLOCK = 6300 * (25.42e-6 - 12.94e-6) / 2  # from the full-rate envelope


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_steel_example(tauscope):
    shutil.copy(ROOT / "examples/steel/setup.toml", ".")
    script = (
        "synth setup.toml -o capture",
        "estimate setup.toml capture --plot steel.png",
        "estimate setup.toml capture --block 1 --csv shots.csv",
        "calibrate setup.toml capture --thickness 12e-3 -o calibrated.toml",
    )
    _, (whole,), blocks, (made,) = (tauscope(*line.split(), "--json").objects for line in script)
    for result in (whole, *blocks):
        assert result["warnings"] == []
        assert abs(result["thickness"] - 12e-3) < 4 * result["thickness_std"] < 1e-5
    assert Path("steel.png").read_bytes().startswith(b"\x89PNG")
    with Path("shots.csv").open() as file:
        assert float(next(csv.DictReader(file))["thickness"]) == blocks[0]["thickness"]
    assert abs(made["speed"] - 5920) < 4 * made["speed_std"] < 2
    assert load_setup("calibrated.toml").speed == pytest.approx(made["speed"], abs=0.01)
    assert "# A 5 MHz probe" in Path("calibrated.toml").read_text("utf-8")


def test_the_aluminium_block_in_two_commands_and_shot_by_shot(tauscope, data):
    name = shutil.copy(data / "ultrasound/contact_notch_aluminium.mat", ".")
    file = name, "--where", "tx=rx", "--json"
    (made,) = tauscope("init", *file, "--speed", 6300, "--gauge", "-o", "first.toml").objects
    (result,) = tauscope("estimate", "first.toml", *file, "--traces").objects
    assert made["warnings"] == []
    misses = np.abs(delays_of(result)[:, None] - [6.24e-6, 12.94e-6, 25.42e-6]).min(axis=0)
    assert misses.max() < 0.06e-6
    assert result["thickness"] == pytest.approx(BLOCK, abs=1e-4)

    # Under the last elements the notch, half way down, outshines the back wall.
    selection = Selection(where="tx=rx", traces=True)
    source = file_source(name, load_front_end(load_setup("first.toml")), selection, 1)
    response = response_of(source.design)
    profiles = [response.profile(block.sums) for block in source.blocks]
    readings = Gauge(response).measure(profiles[::2])
    sure = [each.thickness for each in readings if not each.notices]
    found = [each for each in readings if each.thickness == pytest.approx(BLOCK, abs=1.5e-4)]
    assert len(found) > 2 * len(readings) / 3
    assert len(sure) > len(found) / 2
    assert sure == pytest.approx([BLOCK] * len(sure), abs=1.5e-4)


def test_no_thickness_is_null_with_a_warning(tauscope, tmp_path):
    setup = steel.setup_file(tmp_path, (8e-6, 28e-6))
    shot = saved("shot.npy", steel.Wall(50e-3, length=30e-6).shots())
    (result,) = tauscope("estimate", setup, shot, "--json").objects
    assert (result["thickness"], result["thickness_std"]) == (None, None)
    assert (result["status"], warned(result)) == ("lost", ["no-train"])
    assert "no thickness" in refusal(tauscope("calibrate", setup, shot, "--thickness", 0.05))


def test_the_table_needs_a_speed_and_a_window(tauscope, tmp_path):
    assert "speed" in refusal(tauscope("design", steel.setup_file(tmp_path, top="")))
    assert "thinner" in refusal(tauscope("design", steel.setup_file(tmp_path, keys="range=[2,1]")))
    Path("bank.toml").write_text(
        f"speed = 5920\n{(ROOT / 'examples/gauge.toml').read_text()}\n[thickness]"
    )
    assert "timing.window" in refusal(tauscope("design", "bank.toml"))
