"""Notices and status in every output, and the faults that no fit of paths would show."""

import csv
import re
from pathlib import Path

import echoes
import numpy as np
import pytest
import steel
from said import noted, values, warned
from shots import GAUGE, noisy, probe, shot, written

from tauscope import measure
from tauscope.model.notices import NOTES, SENTENCES, notice

ROOT = Path(__file__).parents[2]
RADIO = """period = 5e-4
[pulse]
shape = "chirp"
width = 5e-5
bandwidth = 1.2e6
[sampler]
rate = 2e6
samples = "complex"
[timing]
window = [2e-6, 2e-4]
"""
PATHS = {33.1e-6: 1, 58.4e-6: 0.5j, 121.7e-6: -0.3}


def sweep(t):
    return np.exp(1j * np.pi * 1.2e6 / 5e-5 * (t - 2.5e-5) ** 2) * ((t >= 0) & (t < 5e-5))


def radio_samples(periods=40):
    return noisy(shot(sweep, 2e6, 1000, PATHS), periods, 0.03).ravel()


def test_the_page_lists_every_code_at_its_level_and_the_source_uses_every_code():
    page = (ROOT / "docs/notices.md").read_text("utf-8").split("\n## ", 1)[1]
    cells = re.findall(r"^\| (`[^|]*) \|", page, re.M)
    listed = {code: "(note)" in cell for cell in cells for code in re.findall(r"`([a-z-]+)`", cell)}
    assert listed == {code: code in NOTES for code in SENTENCES}
    files = [file for folder in ("host", "model") for file in (ROOT / folder).rglob("*.py")]
    source = "".join(file.read_text("utf-8") for file in files if file.parent.name != "notices")
    used = set(re.findall(r'(?:notice|_none)\(\s*"([a-z-]+)"', source))
    assert used <= set(SENTENCES)
    assert [code for code in SENTENCES if f'"{code}"' not in source] == ["recorded"]


def test_each_shot_has_its_status_in_the_json_the_table_and_the_readings(tauscope, tmp_path):
    walls = steel.Wall(10e-3), steel.Wall(10e-3, level=0), steel.Wall(70e-3, delay_line=5e-6)
    shots = np.hstack([wall.shots() for wall in walls])
    shots[:, 2] = noisy(shot(steel.gaussian, 60e6, 3600, {17e-6: 200, 27e-6: 150}), 1, 2)[0]
    setup, file = steel.setup_file(tmp_path), echoes.saved(tmp_path / "shots.npy", shots)
    command = "estimate", setup, file, "--traces", "--block", 1
    results = tauscope(*command, "--json", "--readings", tmp_path / "r.csv").objects
    statuses = ["good", "lost", "doubtful"]
    assert [each["status"] for each in results] == statuses
    assert [warned(each) for each in results] == [[], ["no-train"], ["two-echoes"]]
    assert results[2]["warnings"] == [results[2]["notices"][-1]["text"]]
    assert re.findall(r"^status: (\w+)$", tauscope(*command).out, re.M) == statuses
    assert [each.status for each in measure(setup, shots, 1)] == statuses

    with (tmp_path / "r.csv").open() as opened:
        good, lost, doubtful = csv.DictReader(opened)
    assert [row["place"] for row in (good, lost, doubtful)] == ["0", "1", "2"]
    assert float(good["thickness"]) == pytest.approx(10e-3, abs=4 * float(good["thickness_std"]))
    assert (lost["status"], lost["thickness"], lost["notices"]) == ("lost", "", "no-train")
    assert (doubtful["status"], float(doubtful["time"])) == ("doubtful", results[2]["time"])


def test_the_readings_of_a_scan_have_each_places_indices_and_the_strongest_path(tauscope, tmp_path):
    delays = 10e-6 + 1e-6 * np.arange(6).reshape(2, 3)
    scan = probe(np.arange(1500)[:, None, None] / 50e6 - delays)
    scan += 0.3 * probe(np.arange(1500) / 50e6 - 22e-6)[:, None, None]
    setup, file = written(tmp_path, GAUGE, period=None), echoes.saved(tmp_path / "scan.npy", scan)
    command = "estimate", setup, file, "--traces", "--block", 1, "--readings"
    assert tauscope(*command, tmp_path / "r.csv").status == 0
    with (tmp_path / "r.csv").open() as opened:
        for row in csv.DictReader(opened):
            place = tuple(map(int, row["place"].split()))
            assert float(row["distance"]) == pytest.approx(2960 * delays[place], abs=1e-6)
    assert place == (1, 2)
    assert "overwrite" in echoes.refusal(tauscope(*command, file))


def test_a_nominal_filter_gets_a_note_of_what_its_cutoff_does(tmp_path):
    setup = echoes.setup_file(tmp_path, top="paths = 1")
    (usual,), (off,) = (
        measure(
            setup, echoes.adc_codes(delays=[1e-6], amplitudes=[1], cutoff=share * echoes.CUTOFF)
        )
        for share in (1, 0.99)
    )
    assert (usual.status, noted(usual)) == ("good", ["nominal-filter"])
    moved = np.mean([b.delay - a.delay for a, b in zip(usual.paths, off.paths, strict=True)])
    assert values(usual, "nominal-filter")["shift"] == pytest.approx(moved, rel=0.2)


def test_a_sound_radio_channel_is_good(tmp_path):
    (result,) = measure(written(tmp_path, RADIO), radio_samples())
    assert [path.delay for path in result.paths] == pytest.approx(list(PATHS), abs=2e-8)
    assert result.status == "good"


@pytest.mark.parametrize("periods", [1, 40])
def test_swapped_i_and_q_are_named(tmp_path, periods):
    (result,) = measure(written(tmp_path, RADIO), radio_samples(periods).conj())
    assert "mirrored" in warned(result)


@pytest.mark.parametrize("hertz", [1000, 333, -60])
def test_a_mixer_offset_that_cancels_the_mean_is_named(tmp_path, hertz):
    samples = radio_samples()
    turned = samples * np.exp(2j * np.pi * hertz * np.arange(len(samples)) / 2e6)
    (result,) = measure(written(tmp_path, RADIO), turned)
    assert "shots-cancel" in warned(result)


@pytest.mark.parametrize(("period", "lost"), [(20, 9), (5, 3), (33, 40)])
def test_lost_samples_make_ghosts_that_are_named(tmp_path, period, lost):
    samples = np.delete(radio_samples(), 1000 * period + 800 + np.arange(lost))
    (result,) = measure(written(tmp_path, RADIO), samples)
    assert values(result, "shots-disagree")["apart"] == pytest.approx(lost / 2e6, abs=0.9e-6)


@pytest.mark.parametrize("end", [22e-6, 200e-6], ids=["with R_dd", "without"])
@pytest.mark.parametrize("late", [5, 2])
def test_two_trigger_times_are_named(tmp_path, end, late):
    shots = [
        shot(probe, 50e6, 11_000, {9e-6 + shift: 1, 15e-6 + shift: 0.5})
        for shift in [0.9e-6] * late + [0] * (10 - late)
    ]
    setup = written(tmp_path, GAUGE, period=None, window=[5e-6, end])
    (result,) = measure(setup, (shots + noisy(np.zeros(11_000), 10, 0.01)).T)
    assert values(result, "shots-disagree")["apart"] == pytest.approx(0.9e-6, abs=0.2e-6)


@pytest.mark.parametrize("end", [28e-6, 90e-6], ids=["one gate", "segments"])
def test_clutter_that_fills_the_window_is_not_taken_for_noise(tmp_path, end):
    setup = written(tmp_path, GAUGE, period=1e-4, window=[8e-6, end])
    clutter = noisy(np.zeros(5000), 1, 1, seed=1)[0]
    (noise,), (result,) = (measure(setup, noisy(size * clutter, 8, 0.1)) for size in (0, 1))
    assert (noise.status, noise.notices) == ("lost", [])
    assert set(warned(result)) & {"not-paths", "unexplained", "diffuse"}


def test_jitter_widens_the_error_bars_of_sums_with_no_covariance(tmp_path):
    rng, setup, scores = np.random.default_rng(0), written(tmp_path, RADIO), []
    for seed in range(12):
        shifts = 40e-9 * rng.standard_normal(16)
        shots = [shot(sweep, 2e6, 1000, {at + s: g for at, g in PATHS.items()}) for s in shifts]
        (result,) = measure(setup, (shots + noisy(np.zeros(1000, complex), 16, 0.03, seed)).ravel())
        assert result.status == "good" and "moving" in noted(result)
        scores.append((result.paths[0].delay - 33.1e-6) / result.paths[0].delay_std)
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4


@pytest.mark.parametrize(
    ("factor", "is_wrong"), [(0.8, True), (1.2, True), (0.87, False), (3, True)]
)
def test_a_signal_in_another_band_names_the_rate(tmp_path, factor, is_wrong):
    clean = shot(
        probe, 50e6 / factor, 1600, {factor * (10e-6 + 6e-6 * n): 0.8**n for n in range(3)}
    )
    (result,) = measure(written(tmp_path, GAUGE, period=None), noisy(clean, 1, 0.01)[0])
    assert ("wrong-band" in warned(result)) == is_wrong
    if is_wrong:
        assert values(result, "wrong-band")["found"] == pytest.approx(factor * 5e6, rel=0.1)


@pytest.mark.parametrize(
    ("changes", "codes"),
    [
        *(({"speed": speed}, ["speed-unit"]) for speed in (5.92, 0.66, 5.92e6, 2e5, 3e11)),
        *(({"speed": speed}, []) for speed in (343, 1480, 2e8, 299_792_458)),
    ],
)
def test_a_speed_in_the_wrong_unit(tmp_path, changes, codes):
    samples = noisy(shot(probe, 50e6, 1600, {15e-6: 1}), 1, 0.01)[0]
    (result,) = measure(written(tmp_path, GAUGE, period=None, **changes), samples)
    assert warned(result) == codes


@pytest.mark.parametrize(
    ("top", "is_wrong"),
    [
        ("period = 2500", True),
        ("period = 2.5\nspeed = 2e8", True),
        ("period = 2.5\nspeed = 1480", False),
    ],
)
def test_a_period_in_the_wrong_unit(tmp_path, top, is_wrong):
    setup = tmp_path / "setup.toml"
    setup.write_text(
        f'{top}\n[pulse]\nshape = "dirac"\n[sampler]\nchannels = 9\n[filter]\nkind = "ideal"\n'
    )
    (result,) = measure(setup, noisy(np.eye(9)[3], 100, 0.01))
    assert warned(result) == ["period-unit"] * is_wrong


@pytest.mark.parametrize("end", [28e-6, 90e-6], ids=["one gate", "segments"])
def test_dense_echoes_are_not_lost_behind_a_stronger_crowd_at_the_windows_start(tmp_path, end):
    setup, rng = written(tmp_path, GAUGE, period=None, window=[8e-6, end]), np.random.default_rng(0)
    for _ in range(4):
        before = dict(zip(rng.uniform(7.2e-6, 7.8e-6, 8), 6 * rng.standard_normal(8), strict=True))
        crowd = dict(
            zip(rng.uniform(10e-6, 20e-6, 200), 0.3 * rng.standard_normal(200), strict=True)
        )
        (result,) = measure(setup, noisy(shot(probe, 50e6, 5000, before | crowd), 1, 0.01)[0])
        assert result.paths and result.status == "doubtful"


def test_a_notice_gives_its_times_with_a_prefix():
    assert "at 13.45 µs lies" in notice("echo-on-edge", delay=13.454e-6, fate="").text
    assert "by 220 ns RMS" in notice("smeared", spread=2.201e-7).text
