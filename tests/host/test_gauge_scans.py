"""A gauge's commands on scans, runs and reference blocks."""

import csv
import tomllib
from pathlib import Path

import numpy as np
import pytest
import steel
from echoes import refusal, saved
from said import warned
from steel import RATE, SPEED, Wall, back_walls, shot_of

from score.recordings import walls
from score.trials import recorded_row
from tauscope import measure
from tauscope.host.files.selection import Selection
from tauscope.host.load import load_front_end, load_setup
from tauscope.host.outputs import wall_figures, wall_plot
from tauscope.host.pipeline import results_of
from tauscope.host.sources.file import file_source

INIT = "init scan.npz --traces --gauge --speed 5920 --range 5e-3 20e-3 -o g.toml --json"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def immersed(thickness, surface):
    """From 10 µs on. With no thickness, the probe is off the part."""
    echoes = [(surface, 2.0), *back_walls(thickness, -0.3, surface, 0.5, 4)] if thickness else []
    return shot_of(*echoes, length=40e-6)[600:, 0]


def scan_of(thicknesses, **steps):
    surfaces = np.linspace(21e-6, 24e-6, thicknesses.size)
    shots = np.array([*map(immersed, thicknesses.flat, surfaces)]).T
    np.savez(
        "scan.npz", shots=shots.reshape(-1, *thicknesses.shape), fs=RATE, tDelay=10e-6, **steps
    )


def survey_of(setup, block=1):
    source = file_source(
        "scan.npz", load_front_end(load_setup(setup)), Selection(traces=True), block
    )
    survey = wall_plot.Survey(source)
    for result in results_of(source):
        survey.add(result)
    return survey


def test_a_plane_scan_from_init_to_its_map(tauscope):
    truth = np.full((13, 8), 12e-3)
    truth[9, 2], truth[0, :2] = 9e-3, 0
    scan_of(truth, xStep=1e-3, yStep=2e-3)
    (made,) = tauscope(*INIT.split()).objects
    assert (made["warnings"], made["command"][-2:]) == ([], ["--block", "1"])
    assert tomllib.loads(Path("g.toml").read_text("utf-8"))["thickness"] == {"range": [5e-3, 20e-3]}
    with Path("g.toml").open("a") as setup:
        setup.write("alarm = [10e-3, 13e-3]\n")
    outcome = tauscope(*made["command"][1:], "--json", "--readings", "r.csv", "--plot", "map.png")
    assert len(outcome.objects) == truth.size
    with Path("r.csv").open() as file:
        rows = {tuple(map(int, row["place"].split())): row for row in csv.DictReader(file)}
    for place, wall in np.ndenumerate(truth):
        assert rows[place]["status"] == ("good" if wall else "lost")
        assert float(rows[place]["thickness"] or 0) == pytest.approx(wall, abs=5e-6)
        assert rows[place]["alarm"] == "low" * (place == (9, 2))
    assert "measured 104 of 104 places" in outcome.err
    said = dict(line.split(None, 1) for line in outcome.err.split("\n\n")[1].splitlines())
    assert said["readings"] == "104: 102 good, 0 doubtful, 2 lost"
    assert said["least"].endswith("at place 9 2 (9, 4 mm)")
    assert said["alarms"] == "1 low, 0 high"
    values = [float(said[name].split()[0]) for name in ("least", "greatest", "mean")]
    assert values == pytest.approx([9, 12, 12 - 3 / 102], abs=5e-3)
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")

    axes = wall_figures.thickness_map(survey_of("g.toml")).axes[0]
    marks = {line.get_label(): line.get_xydata().tolist() for line in axes.lines}
    assert marks == {"doubtful": [], "lost": [[0, 0], [0, 2]], "least": [[9, 4]]}


def test_a_line_scans_picture_has_each_thickness_and_keeps_the_least(tauscope, monkeypatch):
    truth = np.linspace(11e-3, 13e-3, 20)
    truth[13] = 8e-3
    scan_of(truth, xStep=0.5e-3)
    (made,) = tauscope(*INIT.split(), "--mode", 2).objects
    said = tauscope(*made["command"][1:], "--plot", "b.svg").out
    assert "(mode 2)" in said and "at place 13 (6.5 mm)" in said.split("\n\n")[-1]
    assert "position (mm)" in Path("b.svg").read_text("utf-8")
    drawn = wall_figures.b_scan(survey_of("g.toml")).axes[1].lines[0].get_xydata()
    np.testing.assert_allclose(drawn, np.c_[0.5 * np.arange(20), 1e3 * truth], atol=0.02)

    monkeypatch.setattr(wall_plot, "_MOST_COLUMNS", 4)
    columns = survey_of("g.toml").columns
    assert len(columns) <= 4
    assert min(each.thickness for each in columns) == pytest.approx(8e-3, abs=2e-5)


def test_a_surface_that_moves_in_a_periodic_capture_is_no_fault(tmp_path):
    setup = steel.setup_file(tmp_path, (4e-6, 29e-6), top=f"speed = {SPEED}\nperiod = 30e-6")
    surfaces = 21e-6 + 50e-9 * np.arange(32)
    results = list(measure(setup, np.concatenate([immersed(12e-3, at) for at in surfaces]), 1))
    assert [each.status for each in results] == ["good"] * 32


def blocks(*thicknesses, ratio=0.7):
    """Their speed is 2 % above the setup's, and their zero is 0.42 µs."""
    return [shot_of(*back_walls(each / 1.02, 0.6, 0.42e-6, ratio)) for each in thicknesses]


@pytest.mark.parametrize(("keys", "ratio"), [("mode = 1", 0), ("mode = 1", 0.7), ("", 0.7)])
def test_two_blocks_give_the_speed_and_the_zero(tauscope, tmp_path, keys, ratio):
    setup = steel.setup_file(tmp_path, keys=keys)
    names = map(saved, ("a.npy", "b.npy"), blocks(15e-3, 25e-3, ratio=ratio))
    command = "calibrate", setup, *names, "--thickness", 15e-3, 25e-3, "-o", "new.toml", "--json"
    (made,) = tauscope(*command).objects
    assert made["warnings"] == []
    assert abs(made["speed"] - 1.02 * SPEED) < 4 * made["speed_std"] < 20
    assert abs(made["zero"] - 0.42e-6) < 4 * made["zero_std"] < 20e-9
    (result,) = measure("new.toml", blocks(20e-3, ratio=ratio)[0])
    assert result.thickness == pytest.approx(20e-3, abs=10e-6)
    assert load_setup("new.toml").thickness.zero == pytest.approx(made["zero"], rel=1e-6)


def test_blocks_in_the_columns_of_one_file_and_thicknesses_that_do_not_suit_them(
    tauscope, tmp_path
):
    setup = steel.setup_file(tmp_path, keys="mode = 1")
    name = saved("s.npy", np.hstack(blocks(15e-3, 20e-3, 25e-3)))

    def calibrate(*thicknesses):
        return tauscope("calibrate", "--thickness", *thicknesses, setup, name, "--traces", "--json")

    assert calibrate(15e-3, 20e-3, 25e-3).objects[0]["zero"] == pytest.approx(0.42e-6, abs=5e-9)
    assert warned(calibrate(15e-3, 21e-3, 25e-3).objects[0]) == ["blocks-disagree"]
    assert "one order" in refusal(calibrate(25e-3, 20e-3, 15e-3))
    assert "as many" in refusal(calibrate(15e-3, 20e-3))


def test_calibrate_has_the_warnings_of_estimate(tauscope, tmp_path):
    setup = steel.setup_file(tmp_path)
    for code, shots in (
        ("walls-differ", np.hstack([Wall(15e-3).shots(3), Wall(10e-3).shots()])),
        ("delay-line", shot_of((9e-6, 0.9), (18e-6, 0.15))),
    ):
        words = setup, saved("s.npy", shots), "--traces", "--json"
        (result,) = tauscope("estimate", *words).objects
        (made,) = tauscope("calibrate", *words, "--thickness", result["thickness"]).objects
        assert warned(made) == warned(result) and code in warned(made)


def test_keys_that_make_no_sense(tauscope, tmp_path):
    for keys, cause in (
        ("mode = 4", "mode"),
        ("alarm = [2e-3, 1e-3]", "thinner"),
        ("mode = 2\ndelay_line = false", "remove one"),
    ):
        assert cause in refusal(tauscope("design", steel.setup_file(tmp_path, keys=keys)))


@pytest.mark.parametrize("recording", walls.ROWS, ids=lambda each: each.__name__)
def test_real_steps_and_scans(data, recording):
    row = recorded_row(recording, data)
    assert np.mean([each.is_right for each in row.verdicts]) >= 0.99
    assert row.share(right=True, warned=False) >= 0.9
    # A scan's truth is the middle of what two gates give, and those stray from it too.
    wrong = [each for each in row.verdicts if not (each.is_right or each.is_warned)]
    assert [each for each in wrong if abs(each.error - each.plain_error) > 0.1] == []
