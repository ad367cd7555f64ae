"""Echoes that look like another wall than the true one, and the nearest reflector among them."""

from itertools import product
from math import comb

import numpy as np
import pytest
from said import warned
from steel import RATE, SPEED, Wall, back_walls, ringing, shot_of

RANGE = "range = [4e-3, 30e-3]"
WINDOW = (2e-6, 58e-6)


def is_right_or_warned(reading, *walls):
    return bool(reading.notices) or min(abs(reading.thickness - each) for each in walls) < 30e-6


@pytest.mark.parametrize("noise", [0.0, 2.0])
def test_one_echo_is_no_wall(measure, noise):
    (reading,) = measure(shot_of((20e-6, 0.8), pulse=ringing, noise=noise))
    assert (reading.thickness, reading.thinnest, len(reading.paths)) == (None, None, 1)


@pytest.mark.parametrize("start", [0.0, 12e-6], ids=["in air", "after an echo"])
@pytest.mark.parametrize("decay", [0.5e-6, 2e-6])
def test_nor_is_a_probe_that_rings(measure, start, decay):
    age = np.maximum(np.arange(3600) / RATE - start, 0)[:, None]
    shot = np.rint(480 * np.exp(-age / decay) * np.sin(2 * np.pi * 5e6 * age))
    assert measure(shot, WINDOW)[0].notices


def test_a_water_path_of_nearly_two_walls_is_left_out(measure):
    echoes = [(16.4e-6 * (n + 1), 3 * 0.3**n) for n in range(3)]
    for n, gain in enumerate((-0.3, -0.15)):
        echoes += back_walls(25e-3, gain, 16.4e-6 * (n + 1), 0.4)
    (reading,) = measure(shot_of(*echoes), keys=RANGE)
    assert (reading.notices, reading.mode) == ([], 2)
    assert abs(reading.thickness - 25e-3) < min(4 * reading.deviation, 50e-6)


def test_a_delay_line_is_left_out_though_time_0_is_wrong(measure):
    shots = Wall(7e-3, delay_line=9e-6, level=0.09, noise=0.7).shots()[240:]
    (reading,) = measure(np.pad(shots, ((0, 240), (0, 0))), WINDOW, keys=RANGE)
    assert reading.thickness == pytest.approx(7e-3, abs=5e-6)


@pytest.mark.parametrize(("part", "size"), [(1 / 2, 0.3), (1 / 2, 0.6), (1 / 3, 0.5), (0.47, 0.6)])
@pytest.mark.parametrize("surface", [0.2e-6, 26e-6], ids=["contact", "under water"])
def test_a_flaw_is_the_thinnest_point_and_not_the_wall(measure, part, size, surface):
    flaws = back_walls(28e-3, -0.4 * size, surface - 56e-3 * (1 - part) / SPEED)
    (reading,) = measure(
        shot_of((surface, 0.95), *back_walls(28e-3, -0.4, surface), *flaws), WINDOW, keys=RANGE
    )
    assert reading.thickness == pytest.approx(28e-3, abs=10e-6)
    assert reading.thinnest == pytest.approx(28e-3 * part, abs=0.1e-3)


@pytest.mark.parametrize(("part", "size"), [(1 / 2, 0.3), (1 / 2, 0.45), (1 / 3, 0.4)])
def test_nor_is_it_silently_the_wall_where_its_own_repeats_fill_the_train(measure, part, size):
    echoes = [
        (
            0.2e-6 + 40e-3 / SPEED * (flaws * part + walls),
            comb(flaws + walls, flaws) * (0.8 * size) ** flaws * (0.8 - 0.8 * size) ** walls,
        )
        for flaws, walls in product(range(12), range(9))
    ]
    assert is_right_or_warned(measure(shot_of(*echoes[1:]), WINDOW, keys=RANGE)[0], 20e-3)


@pytest.mark.parametrize("depth", [0.15e-3, 0.3e-3, 0.45e-3, 0.8e-3, 1.5e-3, 3e-3])
def test_a_pit_does_not_make_the_wall_slip(measure, depth):
    shot = shot_of(*back_walls(14e-3, 0.35), *back_walls(14e-3 - depth, 0.15))
    (reading,) = measure(shot, WINDOW, keys=RANGE)
    assert reading.thickness == pytest.approx(14e-3, abs=30e-6)
    if depth > 0.4e-3:  # half a cell
        assert reading.thinnest == pytest.approx(14e-3 - depth, abs=0.1e-3)


@pytest.mark.parametrize("share", [0.2, 0.5, 0.8])
@pytest.mark.parametrize("surface", [0.2e-6, 30e-6], ids=["contact", "under water"])
def test_across_a_step_the_thinnest_point_is_the_thinner_wall(measure, share, surface):
    walls = back_walls(10e-3, -0.5 * share, surface) + back_walls(15e-3, 0.5 * share - 0.5, surface)
    keys = f"{RANGE}\nalarm = [12e-3, 20e-3]"
    (reading,) = measure(shot_of((surface, 0.95), *walls), WINDOW, keys=keys)
    assert is_right_or_warned(reading, 10e-3, 15e-3)
    assert (reading.thinnest, reading.alarm) == (pytest.approx(10e-3, abs=50e-6), "low")


def test_mode_converted_echoes_are_not_the_thinnest_point(measure):
    for wall in Wall(12e-3, strays=0.25), Wall(12e-3, delay_line=10e-6, level=0.09, strays=0.25):
        (reading,) = measure(wall.shots(), WINDOW)
        assert reading.thinnest == reading.thickness == pytest.approx(12e-3, abs=5e-6)


@pytest.mark.parametrize("other", [10e-3, 14.8e-3])
def test_shots_of_different_walls_in_one_block_get_a_warning(measure, other):
    shots = np.hstack([Wall(15e-3).shots(3), Wall(other).shots()])
    assert "walls-differ" in warned(measure(shots, block=4)[0])


def test_shots_that_differ_in_trigger_and_coupling_get_none(measure):
    changes = ((0, 0.5), (40e-9, 0.3), (-30e-9, 0.6), (15e-9, 0.4))
    shots = np.hstack([shot_of(*back_walls(15e-3, gain, 0.2e-6 + late)) for late, gain in changes])
    (reading,) = measure(shots, block=4)
    assert (reading.notices, reading.thickness) == ([], pytest.approx(15e-3, abs=2e-6))


def test_nor_does_a_coupling_that_changes_behind_a_steady_delay_line(measure):
    shots = [shot_of((22e-6, 0.95), *back_walls(9e-3, -gain, 22e-6)) for gain in (0.1, 0.3, 0.2)]
    (reading,) = measure(np.hstack(shots), block=3)
    assert (reading.notices, reading.thickness) == ([], pytest.approx(9e-3, abs=2e-6))
