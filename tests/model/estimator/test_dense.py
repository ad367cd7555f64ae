"""Dense multipath: the tail, the first arrival and the delay spread."""

import numpy as np
import pytest
from said import noted, values, warned
from sonars import distances, sonar_with

from score import rooms
from score.conditions import CONDITIONS
from score.conditions.listing import tail
from score.instruments import radio
from score.radios import uwb
from score.recordings.rooms import uwb_ranging
from score.trials import recorded_row, simulated_row
from tauscope import measure


def read(scene, folder):
    return scene.result(scene.recorded(), folder)


def spread_of(delays, powers):
    return np.sqrt(np.cov(delays, aweights=powers, ddof=0))


def reverberant(seed, energy, echoes):
    """Walls in a tail of 2000 reflections, which decays by e in 10 ms."""
    rng, room = np.random.default_rng(seed), np.zeros(rooms.FINE // 10)
    places = np.rint((2e-3 + rng.exponential(10e-3, 2000)).clip(max=0.09) * rooms.FINE).astype(int)
    np.add.at(room, places, rng.normal(0, (energy / 2000) ** 0.5, 2000))
    walls = rooms.walls(echoes)
    room[: len(walls)] += walls
    return room


def test_resolved_paths_give_the_first_arrival_and_the_spread(tmp_path):
    scene = radio(np.random.default_rng(1))
    scene.paths = 1
    scene.echoes[0].gain *= 0.1  # so that the first is not the one that is shown
    result = read(scene, tmp_path)
    assert abs(result.first_arrival - scene.truth[0]) < 4 * result.first_arrival_std < 0.1e-6
    powers = [abs(echo.gain) ** 2 for echo in scene.echoes]
    assert result.delay_spread == pytest.approx(spread_of(scene.truth, powers), rel=0.02)
    assert "tail" not in noted(result)


def test_noise_alone_has_no_first_arrival(tmp_path):
    scene = uwb(np.random.default_rng(0))
    scene.echoes = []
    assert not {"first_arrival", "delay_spread"} & read(scene, tmp_path).json_keys().keys()


def test_walls_over_a_tail_are_sound_and_their_error_bars_hold(tmp_path):
    setup, scores, decays = sonar_with(tmp_path, paths=2), [], []
    truth = np.flatnonzero(rooms.walls({1.5: 1, 4.0: 1}))[1:] / rooms.FINE * 343 / 2
    for seed in range(10):
        (result,) = measure(setup, rooms.heard(1, reverberant(seed, 0.02, {1.5: 0.3, 4.0: 0.2})))
        assert not result.warnings
        decays.append(values(result, "tail")["decay"])
        scores += [
            (path.distance - true) / path.distance_std
            for path, true in zip(result.paths, truth, strict=True)
        ]
    assert np.median(decays) == pytest.approx(10e-3, rel=0.1)
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_two_walls_within_a_cell_are_resolved_over_a_tail(tmp_path):
    room = reverberant(0, 0.002, {2.0: 0.3, 2.018: 0.25})
    (result,) = measure(sonar_with(tmp_path, paths=2), rooms.heard(1, room))
    assert distances(result) == pytest.approx([2.0, 2.018], abs=2e-3)


def test_a_tail_alone_gives_its_peaks_with_a_warning(tmp_path):
    (result,) = measure(sonar_with(tmp_path, paths=3), rooms.heard(1, reverberant(0, 0.5, {})))
    assert len(result.paths) == 3 and "diffuse" in warned(result) and result.unexplained > 0.7
    assert abs(result.first_arrival - 2e-3) < 3 * result.first_arrival_std < 0.3e-3


def test_the_spread_of_a_dense_channel_is_that_of_its_echoes(tmp_path):
    ratios = []
    for seed in range(12):
        scene = uwb(np.random.default_rng(seed))
        scene.noise = 0.005
        tail(scene, scene.truth[0], 8e-9, 2.0, 200)
        delays, gains = np.array([(echo.delay, abs(echo.gain)) for echo in scene.echoes]).T
        ratios.append(read(scene, tmp_path).delay_spread / spread_of(delays, gains**2))
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)


def test_the_first_arrival_beats_the_first_peak_and_its_error_bar_holds():
    conditions = [each for each in CONDITIONS if each.instrument.name == "radio, first arrival"]
    verdicts = [verdict for each in conditions for verdict in simulated_row(each, 18, 15).verdicts]
    ours, theirs = np.array([(each.error, each.plain_error) for each in verdicts]).T
    assert np.all(np.quantile(ours, [0.5, 0.9]) < np.quantile(theirs, [0.5, 0.9]))
    assert np.mean([abs(each.scores[0]) < 1.96 for each in verdicts]) > 0.85


def test_every_response_of_a_flat_has_a_first_arrival_as_good_as_its_first_peak(data):
    verdicts = recorded_row(uwb_ranging, data).verdicts
    ours, theirs = np.array([(each.error, each.plain_error) for each in verdicts]).T
    assert np.all(np.quantile(ours, [0.5, 0.9]) <= np.quantile(theirs, [0.5, 0.9]))
    assert np.mean([abs(each.scores[0]) < 1.96 for each in verdicts]) >= 0.9
