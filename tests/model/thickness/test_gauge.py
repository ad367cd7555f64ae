from dataclasses import replace

import numpy as np
import pytest
import steel
from said import warned
from steel import SPEED, Listed, Wall, gaussian, ringing

from tauscope.host.load import load_any_design
from tauscope.model.designs import response_of
from tauscope.model.thickness import Gauge
from tauscope.model.window.fixed_point import accumulate_window
from tauscope.model.window.spectra import shots_of, spectra_of

# A delay line's echo 20 dB up, its repeat and a second train, and mode-converted echoes.
LINE = {"delay_line": 10.4e-6, "level": 0.09, "noise": 0.7, "strays": 0.1}
CONTACT = {"level": 1.4, "noise": 6.0, "strays": 0.15}  # the first echo clips
SHORT = (8e-6, 28e-6)
NO_THICKNESS = ("no-train", "steady-ringing", "faint-train", "pair-among-others", "two-thicknesses")


def train(thickness, ratio=0.7, count=6, more=()):
    rows = [(10e-6 + 2 * n * thickness / SPEED, 0.5 * ratio**n) for n in range(count)]
    return Listed(thickness, listed=(*rows, *more), length=30e-6)


def assert_right(readings, thickness, within=5e-6):
    for reading in readings:
        assert reading.notices == []
        assert abs(reading.thickness - thickness) < min(4 * reading.deviation, within)


def assert_not_silently_wrong(readings, thickness):
    """A doubt about the cycle must be in the error bar, and only one about the train excuses it."""
    for reading in readings:
        codes = set(warned(reading))
        if reading.thickness is None:
            assert codes and codes <= set(NO_THICKNESS)
        elif not codes & {"delay-line", "hidden-echo", "two-echoes", "train-among-others"}:
            allowed = max(4 * reading.deviation, 20e-6 * bool(codes))
            assert abs(reading.thickness - thickness) < allowed, reading


def assert_beats_envelope_peaks(measure, wall, count):
    shots = wall.shots(count)
    readings = measure(shots)
    assert_right(readings, wall.thickness)
    errors = np.array([each.thickness for each in readings]) - wall.thickness
    deviations = np.array([each.deviation for each in readings])
    peaks = wall.from_envelope_peaks(wall.shots(200)) - wall.thickness
    assert errors.std() < peaks.std() / 8
    assert np.mean(np.abs(errors) < 2 * deviations) >= 0.85
    return errors, deviations


@pytest.mark.parametrize("scene", [LINE, CONTACT], ids=["delay line", "contact"])
def test_the_carrier_beats_envelope_peaks_and_the_error_bars_fit(measure, scene):
    errors, deviations = assert_beats_envelope_peaks(measure, Wall(12e-3, **scene), 16)
    assert np.median(deviations) < 3 * errors.std()


@pytest.mark.slow
@pytest.mark.parametrize("scene", [LINE, CONTACT], ids=["delay line", "contact"])
@pytest.mark.parametrize("thickness", [5e-3, 25e-3, 50e-3])
def test_so_it_does_from_5_to_50_mm(measure, scene, thickness):
    assert_beats_envelope_peaks(measure, Wall(thickness, **scene), 40)


def test_a_second_train_on_top_of_the_first_does_not_bias_it(measure):
    wall = Wall(10e-3, **LINE)  # the delay line is three spacings long, and a little more
    shots = wall.shots(3)
    assert_right(measure(shots), wall.thickness)
    assert np.abs(wall.from_envelope_peaks(shots) - wall.thickness).min() > 8 * 5e-6


def test_1_mm_behind_a_delay_line_is_told_from_half_that_by_a_range(measure):
    shots = Wall(1e-3, **LINE).shots(2)
    for reading in measure(shots):
        assert abs(reading.thickness - 1e-3) < min(4 * reading.deviation, 5e-6)
    assert_right(measure(shots, keys="range = [0.8e-3, 50e-3]"), 1e-3)
    assert_not_silently_wrong(measure(Wall(0.55e-3, **LINE).shots(2)), 0.55e-3)


@pytest.mark.parametrize(
    ("seed", "thickest"),
    [(1918, 50e-3), (1593, 50e-3), (1412, 50e-3), (10051, 3e-3), (10683, 3e-3), (1551, 50e-3)],
    ids=[
        "clipped onset",
        "and alternating",
        "second train",
        "half of it",
        "between the trials",
        "faint",
    ],
)
def test_a_wall_never_slips_silently(measure, seed, thickest):
    wall = steel.harsh_wall(seed, thickest)
    assert_not_silently_wrong(measure(wall.shots(1, seed)), wall.thickness)


@pytest.mark.parametrize("thickness", [1.5e-3, 2.2e-3, 4e-3, 23e-3, 50e-3])
def test_walls_behind_a_delay_line(measure, thickness):
    assert_right(measure(Wall(thickness, **LINE).shots()), thickness)


@pytest.mark.parametrize("ratio", [0.7, -0.7])
@pytest.mark.parametrize("thickness", [1e-3, 1.3e-3, 6e-3])
def test_echoes_of_one_sign_or_alternating_that_overlap_or_not(measure, thickness, ratio):
    (reading,) = measure(train(thickness, ratio).shots(), SHORT)
    assert_right([reading], thickness)
    assert reading.echoes == pytest.approx(10e-6 + 2 * thickness / SPEED * np.arange(6), abs=1e-8)


def test_a_delay_lines_echo_is_left_out_of_the_train(measure):
    wall = Wall(8e-3, **LINE | {"level": 0.4, "pulse": ringing})  # it clips, and is not Gaussian
    for keys in ("", "delay_line = true"):
        (reading,) = measure(wall.shots(), keys=keys)
        assert_right([reading], wall.thickness)
        assert reading.echoes[0] == pytest.approx(wall.arrivals[0], abs=0.15e-6)


def test_strong_echoes_midway_do_not_halve_the_spacing(measure):
    between = [(10e-6 + (n + 0.5) * 20e-3 / SPEED, 0.15 * 0.7**n) for n in range(5)]
    assert_right(measure(train(10e-3, more=between).shots(), SHORT), 10e-3)


def test_a_range_that_holds_twice_the_thickness_gives_none(measure):
    (reading,) = measure(train(5e-3, count=9).shots(), SHORT, keys="range = [8e-3, 12e-3]")
    assert reading.thickness is None
    assert warned(reading)[0] == "outside-range"


def test_a_range_picks_one_of_two_trains(measure):
    other = [(10.9e-6 + 14e-3 * n / SPEED, 0.5 * 0.7**n) for n in range(5)]
    shots = train(11e-3, count=5, more=other).shots()
    (unsure,) = measure(shots, SHORT)
    assert unsure.thickness is None
    assert warned(unsure)[0] == "two-thicknesses"
    assert measure(shots, SHORT, keys="range = [5e-3, 9e-3]")[0].thickness == pytest.approx(
        7e-3, abs=2e-5
    )


def test_a_thin_wall_that_rings_into_the_window_needs_a_range(measure):
    shots, window = Wall(1e-3, level=3.0, length=25e-6).shots(), (3e-6, 20e-6)
    assert set(warned(measure(shots, window)[0])) & {"cycle-slip", "overlapping-train"}
    assert_right(measure(shots, window, keys="range = [0.85e-3, 1.15e-3]"), 1e-3)


@pytest.mark.parametrize("degrees", [70, 90, 110, 130])
def test_a_carrier_that_turns_from_echo_to_echo_gets_a_warning(measure, degrees):
    (reading,) = measure(Wall(10e-3, turn=np.radians(degrees), length=30e-6).shots(), SHORT)
    assert warned(reading)[0] in ("cycle-slip", "carrier-turns")
    assert abs(reading.thickness - 10e-3) < 2.5 * reading.deviation


def test_faint_narrow_echoes_never_slip_silently(measure):
    def narrow(times, loss, phase):
        return np.exp(-2 * (times / 1e-6) ** 2) * np.cos(31.416e6 * times)

    wall = Wall(20e-3, level=0.03, ratio=0.6, noise=8.0, pulse=narrow, length=30e-6)
    pulse = steel.GAUSSIAN.replace("4e-07", "1.177e-6")
    readings = measure(wall.shots(15), (4e-6, 25e-6), pulse=pulse)
    assert_not_silently_wrong(readings, wall.thickness)
    assert any({"cycle-slip", "overlapping-train"} & set(warned(each)) for each in readings)


@pytest.mark.parametrize(
    "listed",
    [(), ((15e-6, 0.5),), ((11e-6, 0.5), (14.3e-6, 0.4), (23.9e-6, 0.45))],
    ids=["noise", "one echo", "uneven echoes"],
)
def test_no_train_gives_no_thickness(measure, listed):
    for reading in measure(Listed(1, listed=listed, length=30e-6).shots(6), SHORT):
        assert (reading.thickness, reading.deviation) == (None, None)
        assert warned(reading)[0] in NO_THICKNESS


def test_silence_and_a_tone_give_no_thickness(measure):
    shots = np.outer(np.sin(0.5 * np.arange(1800)), [0, 100])
    assert [each.thickness for each in measure(shots, SHORT)] == [None, None]


def test_a_boards_sums_give_the_same_thickness(tmp_path):
    design = load_any_design(steel.setup_file(tmp_path, SHORT))
    cut = shots_of(design, Wall(6e-3, **LINE, length=30e-6).shots(4).T * 1.0, rounded=True)
    response = response_of(design)
    blocks = (
        accumulate_window(design.shape, [cut.gates], [4]),
        response.summed([spectra_of(design, cut)], [4]),
    )
    board, model = Gauge(response).measure([response.profile(next(each)) for each in blocks])
    assert_right([board], 6e-3)
    assert board.thickness == pytest.approx(model.thickness, abs=model.deviation / 2)


def test_a_delay_line_in_air_is_not_silently_a_wall(measure):
    shots = Listed(1, listed=((9e-6, 0.9), (18e-6, 0.15)), length=30e-6).shots()
    assert warned(measure(shots, SHORT)[0])[0] == "delay-line"
    assert measure(shots, SHORT, keys="delay_line = true")[0].thickness is None
    assert_right(measure(shots, SHORT, keys="delay_line = false"), 9e-6 * SPEED / 2)


def test_a_pulse_with_no_carrier_is_timed_by_its_envelope(measure):
    wall = replace(train(9e-3, -0.7, 5), pulse=lambda t, *_: np.exp(-2.7726 * (t / 0.2e-6) ** 2))
    assert_right(measure(wall.shots(3) + 30, SHORT, pulse='shape = "gaussian"\nwidth = 2e-7'), 9e-3)


@pytest.mark.slow
def test_random_walls_are_never_silently_wrong(measure):
    quiet = 0
    for seed in range(100):
        random = np.random.default_rng(seed)
        thickness, has_line = 1e-3 * 50 ** random.random(), random.random() < 0.5
        wall = Wall(
            thickness,
            delay_line=random.uniform(7e-6, 20e-6) if has_line or thickness < 4e-3 else 0.0,
            level=random.choice([0.09, 0.3] if has_line or thickness < 4e-3 else [0.5, 1.5]),
            ratio=random.uniform(0.55, 0.9) * random.choice([1, -1], p=[0.85, 0.15]),
            loss=random.uniform(0, 0.15),
            strays=random.choice([0, 0.1, 0.25]),
            noise=random.choice([0.5, 2, 4]),
            pulse=random.choice([gaussian, ringing]) if thickness > 3e-3 else gaussian,
        )
        readings = measure(wall.shots(1, seed))
        assert_not_silently_wrong(readings, thickness)
        quiet += not readings[0].notices
    assert quiet >= 85
