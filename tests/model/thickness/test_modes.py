import numpy as np
import pytest
from said import warned
from steel import SPEED, back_walls, gaussian, ringing, shot_of

RANGE = "range = [4e-3, 30e-3]"


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("surface", [0.9, 3, 12], ids=["whole", "clipped", "far overdriven"])
def test_mode_2_follows_a_surface_of_either_sign_that_may_clip(measure, surface, sign):
    starts = 30e-6 + np.arange(6) * 0.77e-6
    shots = [shot_of((at, surface), *back_walls(17e-3, 0.3 * sign, at, count=1)) for at in starts]
    for start, reading in zip(starts, measure(np.hstack(shots), keys=RANGE), strict=True):
        assert (reading.notices, reading.mode) == ([], 2)
        assert abs(reading.thickness - 17e-3) < min(4 * reading.deviation, 15e-6)
        assert reading.surface == pytest.approx(start, abs=10e-9)


def test_a_lone_back_wall_hard_on_the_surfaces_echo(measure):
    (reading,) = measure(shot_of((30e-6, 3), *back_walls(4.5e-3, -0.3, 30e-6, count=1)), keys=RANGE)
    assert (reading.notices, reading.thickness) == ([], pytest.approx(4.5e-3, abs=20e-6))


def test_echoes_unlike_the_pulse_are_timed_by_their_flanks_and_so_are_their_paths(measure):
    def two_humps(times, loss, phase):
        return ringing(times) + 1.2 * ringing(times - 0.55e-6)

    shot = shot_of((30e-6, 0.8), pulse=ringing, noise=0)
    shot += shot_of(*back_walls(20e-3, -0.2, 30e-6, count=1), pulse=two_humps)
    (reading,) = measure(shot, keys=RANGE)
    assert reading.notices == []
    assert abs(reading.thickness - 20e-3) < min(2 * reading.deviation, 0.15e-3)
    assert np.ptp([reading.surface, *reading.echoes]) * SPEED / 2 == pytest.approx(
        reading.thickness
    )
    assert {reading.surface, *reading.echoes} <= {path.delay for path in reading.paths}


@pytest.mark.parametrize(
    ("keys", "mode", "thickness"),
    [("", 3, 9e-3), ("mode = 3", 3, 9e-3), ("mode = 2", 2, 9.12e-3)],
)
def test_a_coating_counts_in_mode_2_and_not_in_mode_3(measure, keys, mode, thickness):
    shot = shot_of((30e-6, 0.95), *back_walls(9e-3, -0.2, 30e-6 + 0.24e-3 / SPEED))
    (reading,) = measure(shot, keys=keys)
    assert (reading.notices, reading.mode) == ([], mode)
    assert reading.thickness == pytest.approx(thickness, abs=15e-6)


def test_a_surface_that_reflects_less_than_the_back_wall(measure):
    for count, mode in ((1, 2), (4, 3)):
        (reading,) = measure(shot_of((30e-6, 0.3), *back_walls(12e-3, -0.7, 30e-6, 0.4, count)))
        assert (reading.notices, reading.mode) == ([], mode)
        assert reading.surface == pytest.approx(30e-6, abs=5e-9)
        assert reading.thickness == pytest.approx(12e-3, abs=10e-6)


def test_mode_3_needs_two_back_walls_and_mode_1_is_never_guessed(measure):
    assert measure(shot_of((30e-6, 0.9), (36e-6, -0.2)), keys="mode = 3")[0].thickness is None
    assert measure(shot_of((7e-6, 0.9)), keys=RANGE)[0].thickness is None


def test_a_flaw_and_one_back_wall_under_a_contact_probe_are_no_surface_and_wall(measure):
    (reading,) = measure(shot_of((5e-6, 0.3), (9e-6, 0.6)), (2e-6, 14e-6), keys=RANGE)
    assert warned(reading) == ["two-echoes"]


@pytest.mark.parametrize("ratio", [0, 0.2, 0.7])
@pytest.mark.parametrize("pulse", [gaussian, ringing])
def test_mode_1_counts_from_time_0_less_the_zero(measure, ratio, pulse):
    shots = [shot_of(*back_walls(d, 0.6, 0.42e-6, ratio), pulse=pulse) for d in (14e-3, 22e-3)]
    thin, thick = measure(np.hstack(shots), keys="mode = 1\nzero = 0.42e-6")
    assert (thin.notices, thin.mode, thick.notices) == ([], 1, [])
    assert thick.thickness - thin.thickness == pytest.approx(8e-3, abs=10e-6)
    assert abs(thin.thickness - 14e-3) < (4 * thin.deviation if pulse is gaussian else 0.3e-3)


def test_mode_1_warns_where_the_window_misses_the_first_back_wall(measure):
    (reading,) = measure(shot_of(*back_walls(8e-3, 0.6, 0)), keys="mode = 1")
    assert warned(reading) == ["later-echo"]


@pytest.mark.parametrize(("wall", "alarm"), [(9.4e-3, "low"), (10e-3, None), (10.6e-3, "high")])
def test_an_alarm_is_no_warning(measure, wall, alarm):
    (reading,) = measure(shot_of(*back_walls(wall, 0.6)), keys="alarm = [9.5e-3, 10.5e-3]")
    assert (reading.alarm, reading.notices) == (alarm, [])
