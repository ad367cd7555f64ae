"""[motion], and paths that move without it."""

import echoes
import numpy as np
import pytest
from said import values, warned
from sonars import distances, nearest, sonar_with

from score import rooms
from score.conditions import CONDITIONS
from score.instruments import chirp
from score.trials import simulated_row
from tauscope import InputError, measure

WALL = rooms.walls({1.0: 0.2})
PERIOD, CARRIER, LIGHT = 500e-6, 2.4e9, 3e8
RADIO = f"""period = {PERIOD}
speed = {LIGHT}
[pulse]
shape = "chirp"
width = 50e-6
bandwidth = 1.2e6
carrier = {CARRIER}
[sampler]
rate = 2e6
samples = "complex"
center = {CARRIER}
[timing]
window = [2e-6, 200e-6]
"""


def approaching(time):
    return 3 - 0.5 * time


def radio(folder, tables="[motion]\n"):
    (folder / "radio.toml").write_text(RADIO + tables)
    return folder / "radio.toml"


def received(shots, paths, noise=0.1):
    """Each path is a delay, a Doppler shift and a gain, which may be one for each shot."""
    times, rng = np.arange(1000 * shots) / 2e6, np.random.default_rng(0)
    samples = noise * rng.standard_normal((len(times), 2)) @ [1, 1j]
    for delay, hertz, gain in paths:
        turned = np.repeat(np.broadcast_to(gain, shots), 1000) * np.exp(2j * np.pi * hertz * times)
        samples += turned * chirp((times - delay) % PERIOD, 50e-6, 1.2e6)
    return samples


def test_a_path_that_moves_gains_as_much_from_a_long_block_as_a_steady_one(tmp_path):
    (result,) = measure(radio(tmp_path), received(256, [(40e-6, 0, 1), (90e-6, -730, 1)], 7))
    steady, moving = result.paths
    assert moving.delay_std == pytest.approx(steady.delay_std, rel=0.2)
    assert abs(moving.delay - 90e-6) < 4 * moving.delay_std
    assert [steady.doppler, moving.doppler] == pytest.approx([0, -730], abs=1)
    assert moving.velocity == pytest.approx(730 / CARRIER * LIGHT / 2, rel=2e-3)
    assert result.status == "good"


def test_delays_and_shifts_are_near_their_bounds_at_minus_20_db():
    for condition in (each for each in CONDITIONS if each.name == "-20 dB a sample"):
        row = simulated_row(condition, 18, 12)
        assert row.share(right=True, warned=False) == 1
        assert row.over_bound < 1.2 * (1 + 2 / np.sqrt(2 * 36))  # two deviations of 36 errors' RMS


def test_two_paths_at_one_delay_keep_their_shifts_and_their_tracks(tmp_path):
    results = measure(radio(tmp_path), received(128, [(50e-6, 300, 1), (50e-6, -140, 1)]), 32)
    for result in results:
        first, second = sorted(result.paths, key=lambda path: -path.doppler)
        assert [first.doppler, second.doppler] == pytest.approx([300, -140], abs=1)
        assert [first.delay, second.delay] == pytest.approx([50e-6] * 2, abs=5e-9)
        if not result.block:
            numbers = first.track, second.track
        assert (first.track, second.track) == numbers


def test_a_chirp_does_not_take_a_shift_for_a_delay(tmp_path):
    """950 Hz moves this chirp's peak by 40 ns."""
    samples = received(16, [(50.1e-6, 950, 1)], 0.02)
    (whole,) = measure(radio(tmp_path), samples)
    *_, single = measure(radio(tmp_path), samples, 1)
    for result in (whole, single):
        assert result.paths[0].delay == pytest.approx(50.1e-6, abs=6e-9)
        assert result.paths[0].doppler == pytest.approx(950, abs=5)


def test_a_path_that_fades_is_not_lost_and_its_shift_is_doubted(tmp_path):
    fading = np.random.default_rng(1).standard_normal((64, 2)) @ [0.5, 0.5j]
    (result,) = measure(radio(tmp_path), received(64, [(40e-6, 200, 1), (90e-6, 0, fading)]))
    assert [path.delay for path in result.paths] == pytest.approx([40e-6, 90e-6], abs=0.1e-6)
    assert "shift-spread" in warned(result)


def test_the_table_and_the_csv_file_show_velocities(tauscope, tmp_path):
    np.save(tmp_path / "x.npy", received(32, [(40e-6, 0, 1), (90e-6, -800, 1)]))
    outcome = tauscope("estimate", radio(tmp_path), tmp_path / "x.npy", "--csv", tmp_path / "x.csv")
    assert "velocity (m/s)" in outcome.out and "+50.0" in outcome.out
    rows = np.genfromtxt(tmp_path / "x.csv", delimiter=",", names=True)
    assert rows["velocity"] == pytest.approx([0, 50], abs=0.05)


def test_noise_alone_has_no_paths_at_any_shift(tmp_path):
    assert not any(result.paths for result in measure(radio(tmp_path), received(320, []), 32))


def test_a_bank_with_taps_is_focused_too(tmp_path):
    setup = echoes.setup_file(
        tmp_path, "", sampler='samples = "complex"', rest=echoes.FILTER + "[motion]"
    )
    times = np.arange(300 * 24) * echoes.PERIOD / 24
    samples = sum(
        echoes.filtered(times, [delay], [1]) * np.exp(2j * np.pi * hertz * times)
        for delay, hertz in ((0.5e-6, 0), (1.4e-6, 9e3), (1.4e-6, -5e3))
    )
    noise = np.random.default_rng(0).standard_normal((len(times), 2)) @ [1, 1j]
    (result,) = measure(setup, samples + 0.05 * abs(samples).max() * noise)
    found = sorted((round(path.doppler, -2), path.delay) for path in result.paths)
    assert [hertz for hertz, _ in found] == [-5e3, 0, 9e3]
    assert [delay for _, delay in found] == pytest.approx([1.4e-6, 0.5e-6, 1.4e-6], abs=3e-9)


def test_without_the_table_a_path_that_vanishes_from_the_mean_is_warned_of(tmp_path):
    (result,) = measure(radio(tmp_path, ""), received(200, [(40e-6, 0, 1), (90e-6, 40, 0.3)]))
    said = values(result, "moving-path")
    assert [said["delay"], said["doppler"]] == pytest.approx([90e-6, 40], rel=0.02)
    assert all(path.doppler is None for path in result.paths)


@pytest.mark.parametrize("block", [2, 3, 6])
@pytest.mark.parametrize("window", ["35e-3", "20e-3"], ids=["sums", "R_dd"])
def test_without_the_table_a_wall_that_walks_through_a_block_is_warned_of(tmp_path, block, window):
    setup = sonar_with(tmp_path)
    setup.write_text(
        setup.read_text().replace("[1e-3, 35e-3]", f"[{window}, 35e-3]".replace("[35", "[1"))
    )
    heard = rooms.heard(6, WALL, [(0.2, lambda time: 5 - 0.5 * time)])
    assert all(result.warnings for result in measure(setup, heard, block))


@pytest.mark.parametrize(("tables", "block"), [("", 1), ("[motion]", 1), ("[motion]", 4)])
def test_a_wall_at_half_a_metre_a_second_is_followed(tmp_path, tables, block):
    results = list(
        measure(sonar_with(tmp_path, tables), rooms.heard(8, WALL, [(0.2, approaching)]), block)
    )
    for result in results:
        path, error = nearest(result, approaching)
        assert abs(error) < max(4 * path.distance_std, 0.3e-3) and result.status == "good"
        assert len(result.paths) == 2 and distances(result)[0] == pytest.approx(1, abs=1e-3)
        if result.block or block > 1:
            assert abs(error) < 0.5e-3
            speeds = [each.velocity for each in result.paths]
            assert speeds == (pytest.approx([0, -0.5], abs=5e-3) if tables else [None] * 2)
    assert len({nearest(result, approaching)[0].track for result in results}) == 1


def test_walkers_keep_their_tracks_as_they_cross_and_turn(tmp_path):
    walkers = [
        (0.1, lambda time: 2 + 1.0 * time),
        (0.1, lambda time: 3.61 - 0.6 * time),
        (0.1, lambda time: 5.4 - abs(time - 1.2) * 0.8),
    ]
    results = list(measure(sonar_with(tmp_path, paths=4), rooms.heard(18, WALL, walkers), 1))
    apart = [result for result in results if abs(result.time - 1.05) > 0.1]
    numbers = [{nearest(result, far)[0].track for result in apart} for _, far in walkers]
    assert numbers == [{2}, {3}, {4}]


def test_a_block_too_long_to_focus_is_refused_by_name(tmp_path, monkeypatch):
    monkeypatch.setattr("tauscope.model.tracking.focusing._MOST_KEPT", 4000)
    with pytest.raises(InputError, match=r"\[motion\].*--block"):
        list(measure(radio(tmp_path), received(32, [(40e-6, 0, 1)])))


@pytest.mark.parametrize("speed", [-0.3, 1.0])
def test_a_wall_that_sets_off_keeps_its_track(tmp_path, speed):
    def far(times):
        return 2 + speed * np.clip(times - 0.92, 0, 0.8)

    heard = rooms.heard(24, rooms.walls({3.5: 0.1, 4.4: 0.05}), [(0.3, far)])
    results = measure(sonar_with(tmp_path, paths=3), heard, block=1)
    assert len({nearest(result, far)[0].track for result in results}) == 1
