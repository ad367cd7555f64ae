"""The commands of docs/examples.md, run as they are written there."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from echoes import delays_of
from manual import ROOT, blocks, commands, text_of

MICROSTRIP = np.array([0.692, 0.960, 1.147, 1.441]) * 1e-9


@pytest.fixture
def example(tauscope, tmp_path, monkeypatch):
    """Runs one example in a copy of its folder; gives each command's last JSON object."""

    def run(name, download=None):
        scripts = [commands(body) for _, body in blocks(text_of("examples.md"), "sh")]
        (script,) = [each[1:] for each in scripts if each[0] == ["cd", f"examples/{name}"]]
        folder = ROOT / "examples" / name
        for source in [*folder.glob("*.toml"), *filter(None, [download])]:
            shutil.copy(source, tmp_path)
        monkeypatch.chdir(tmp_path)
        results = {words[1]: tauscope(*words[1:], "--json").objects[-1] for words in script}
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        return results

    return run


def test_the_aluminium_block_through_the_model_and_the_verilog(example, data):
    results = example("aluminium", data / "ultrasound/contact_notch_aluminium.mat")
    assert (results["emulate"]["periods"], results["emulate"]["samples"]) == (64, 64 * 25)
    assert results["simulate"]["bit_exact"]
    for command in ("estimate", "simulate"):
        _, first, _, second = results[command]["paths"]
        echoes = np.array([first["delay"], second["delay"]]) + 5e-6
        np.testing.assert_allclose(echoes, [12.94e-6, 25.42e-6], atol=0.06e-6, rtol=0)
        assert second["distance"] - first["distance"] == pytest.approx(0.0393, abs=0.0002)


def test_the_microstrip_from_its_sweep_alone(example, data):
    results = example("microstrip", data / "tdr/P1-MSL_Stepped_140-P2.s2p")
    assert 2.5e9 < results["init"]["band"][1] < 4e9
    steps = [path for path in results["estimate"]["paths"] if path["return_loss"] < 30]
    np.testing.assert_allclose(delays_of({"paths": steps}), MICROSTRIP, atol=0.015e-9, rtol=0)
    assert [round(np.cos(path["phase"])) for path in steps] == [-1, 1, -1, -1]


def test_a_slow_adc_needs_just_this_band_of_the_microstrip(data, tauscope, tmp_path, monkeypatch):
    sweep, setup = data / "tdr/P1-MSL_Stepped_140-P2.s2p", ROOT / "examples/microstrip/setup.toml"
    monkeypatch.chdir(tmp_path)
    tauscope("emulate", setup, sweep, "--variable", "S11", "-o", "capture")
    (result,) = tauscope("estimate", setup, "capture", "--gains", "gains.csv", "--json").objects
    np.testing.assert_allclose(delays_of(result), MICROSTRIP, atol=0.015e-9, rtol=0)
    gains = np.loadtxt("gains.csv", delimiter=",", skiprows=1)[128, 1:]
    assert np.sign(gains).tolist() == [-1, 1, -1, -1]

    Path("less.toml").write_text(setup.read_text().replace("= 23", "= 21"))
    tauscope("emulate", "less.toml", sweep, "--variable", "S11", "-o", "less")
    (narrower,) = tauscope("estimate", "less.toml", "less", "--json").objects
    assert np.abs(delays_of(narrower)[:, None] - MICROSTRIP).min(axis=0).max() > 0.05e-9


def test_the_radio_channel_and_its_gains(example, tauscope):
    result = example("radio")["estimate"]
    np.testing.assert_allclose(delays_of(result), [0.62e-6, 0.82e-6, 2.35e-6], atol=1e-9, rtol=0)
    assert result["warnings"] == []

    tauscope("synth", "full-rate.toml", "-o", "again", "--gains", "a.npy", "--symbols", "s.npy")
    true = np.load("a.npy") / np.load("s.npy")[:, None]
    table = np.loadtxt("gains.csv", delimiter=",", skiprows=1)
    gains = table[:, 1::2] + 1j * table[:, 2::2]
    assert np.linalg.norm(gains - true) < 0.1 * np.linalg.norm(true)
