import tomllib
from pathlib import Path

import numpy as np
import pytest
from echoes import delays_of, refusal
from said import noted, warned

from score.cables import RG58, WIFI, channel, noisy, reflection, write_touchstone

FREQUENCIES = np.linspace(50e3, 250e6, 101)  # 1 / step is 400 ns
SLOW_ADC = """period = {}
[pulse]
shape = "dirac"
[sampler]
channels = 61
samples = "real"
[filter]
kind = "ideal"
"""


@pytest.fixture(autouse=True)
def cable(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sweep = reflection(FREQUENCIES, [(30, 50)], 0, **RG58)
    write_touchstone(Path("cable.s1p"), FREQUENCIES, noisy(sweep, 60))


@pytest.mark.parametrize("speed", ["--speed 2e8", "--velocity-factor 0.667128", "--speed 0.667128"])
def test_a_cable_in_two_commands(tauscope, speed):
    (made,) = tauscope("init", "cable.s1p", *speed.split(), "-o", "cable.toml", "--json").objects
    (result,) = tauscope(*made["command"][1:], "--json").objects
    (end,) = result["paths"]
    assert (end["distance"], np.cos(end["phase"])) == pytest.approx((30, -1), abs=0.01)
    assert (result["status"], noted(result)) == ("good", ["sweep-range"])
    assert Path("cable.png").read_bytes().startswith(b"\x89PNG")


def test_the_table_and_the_picture(tauscope):
    Path("a.toml").write_text("speed = 2e8\n[sweep]\n")
    out = tauscope("estimate", "a.toml", "cable.s1p", "--plot", "a.svg").out
    assert "return loss (dB)" in out and "0 s to 400.1 ns (0 m to 40.01 m)" in out
    assert "impedance" in Path("a.svg").read_text()


def test_a_transmission_goes_one_way(tauscope):
    through = channel(FREQUENCIES, [150e-9], [0.9])
    rows = np.column_stack([FREQUENCIES, *(np.zeros((2, 101))), through.real, through.imag])
    np.savetxt("a.s2p", np.pad(rows, ((0, 0), (0, 4))), header="Hz S RI R 50")
    assert "--variable" in refusal(tauscope("init", "a.s2p", "-o", "a.toml"))
    tauscope("init", "a.s2p", "--variable", "s21", "--speed", "2e8", "-o", "a.toml")
    (result,) = tauscope("estimate", "a.toml", "a.s2p", "--json").objects
    (path,) = result["paths"]
    assert path["distance"] == pytest.approx(30, abs=1e-4) and "return_loss" not in path


def test_init_asks_for_relative_delays_where_packets_shift(tauscope):
    lags = channel(WIFI, np.random.default_rng(0).uniform(0, 200e-9, 20), np.eye(20))
    estimates = noisy(channel(WIFI, [50e-9, 300e-9], [1, 0.5j])[:, None] * lags, 30)
    np.savez("csi.npz", frequency=WIFI, csi=estimates)
    (made,) = tauscope("init", "csi.npz", "-o", "a.toml", "--json").objects
    assert tomllib.loads(Path("a.toml").read_text()) == {"sweep": {}}
    (result,) = tauscope(*made["command"][1:], "--json").objects
    assert delays_of(result) == pytest.approx([0, 250e-9], abs=0.5e-9) and not warned(result)
    each = tauscope(*made["command"][1:], "--block", "5", "--plot", "a.png", "--json").objects
    assert [result["periods"] for result in each] == [5] * 4


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        *((f"{name} a.toml", "has [sweep]") for name in ("design", "simulate", "run --virtual")),
        ("build a.toml --board icebreaker", "has [sweep]"),
        ("export a.toml -o core", "has [sweep]"),
        ("synth a.toml -o x.npy", "has [sweep]"),
        ("emulate a.toml cable.s1p -o x.npy", "has [sweep]"),
        ("estimate a.toml shot.npy", "is no sweep"),
        ("estimate a.toml cable.s1p --start 0", "leave --start out"),
        ("estimate a.toml cable.s1p --gains g.csv", "--gains"),
        ("estimate slow.toml cable.s1p", "tauscope init"),
        ("estimate both.toml cable.s1p", "period: a setup with [sweep] has no use"),
        ("init cable.s1p -o b.toml --velocity-factor 66", "0.66"),
        ("init cable.s1p -o b.toml --band 1e9 2e9", "sweep.band"),
        ("init cable.s1p -o b.toml --period 1e-6", "leave --period out"),
        ("init shot.npy -o b.toml --velocity-factor 0.66", "for a sweep"),
    ],
)
def test_refusals(tauscope, words, cause):
    Path("a.toml").write_text("[sweep]\n")
    Path("slow.toml").write_text(SLOW_ADC.format(4e-7))
    Path("both.toml").write_text("period = 1e-6\n[sweep]\n")
    np.save("shot.npy", np.arange(100.0))
    assert cause in refusal(tauscope(*words.split()))


def test_emulate_keeps_echoes_across_the_whole_range(tauscope):
    delays = [15e-9, 190e-9, 340e-9]
    write_touchstone(Path("a.s1p"), FREQUENCIES, channel(FREQUENCIES, delays, [0.5, -0.3, 0.4]))
    Path("a.toml").write_text(SLOW_ADC.format(370e-9))
    assert not warned(tauscope("emulate", "a.toml", "a.s1p", "-o", "a.npy", "--json").objects[0])
    (result,) = tauscope("estimate", "a.toml", "a.npy", "--json").objects
    assert delays_of(result) == pytest.approx(delays, abs=0.02e-9)
    Path("a.toml").write_text(SLOW_ADC.format(250e-9))
    (made,) = tauscope("emulate", "a.toml", "a.s1p", "-o", "a.npy", "--json").objects
    assert warned(made) == ["echo-folded"]
