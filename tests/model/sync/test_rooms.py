"""The lock behind a real loudspeaker, in a hall, and with a clock that is not the setup's."""

import numpy as np
import pytest
import soundfile
from said import values, warned
from scipy import signal
from sonars import distances, sonar_with
from streams import SONAR

from score import plain, rooms
from score.instruments import chirp
from tauscope import measure

WALLS = {1.0: 0.3, 2.5: -0.1, 4.0: 0.05}
ROOM = rooms.walls(WALLS)
LAPTOP = (
    'period = 1.0\n[pulse]\nshape = "chirp"\nwidth = 0.3\nbandwidth = 14e3\ncarrier = 8e3\n'
    '[sampler]\nrate = 48000\n[timing]\nsync = "signal"\nwindow = [1e-3, 35e-3]\n'
)


def test_a_loudspeaker_that_rings_is_learned_from_the_direct_sound():
    for result in measure(SONAR, rooms.heard(4, ROOM, speaker=rooms.loudspeaker(), ppm=50), 1):
        assert distances(result) == pytest.approx(list(WALLS), abs=1e-3)
        assert result.status == "good" and result.unexplained < 1e-3


def test_a_desk_that_only_the_direct_sound_meets_is_no_part_of_the_pulse():
    (result,) = measure(SONAR, rooms.heard(3, rooms.walls(WALLS | {0.09: 0.5})))
    assert distances(result) == pytest.approx(list(WALLS), abs=5e-4)
    assert result.status == "good" and result.unexplained < 1e-3


def test_a_recorded_run_keeps_the_loudspeaker(tauscope, tmp_path):
    heard = rooms.heard(3, ROOM, speaker=rooms.loudspeaker())
    heard.astype("<f4").tofile(tmp_path / "heard.f32")
    flags = ("--stream", tmp_path / "heard.f32", "--idle", 0.01, "--record", tmp_path / "run")
    live = tauscope("run", SONAR, *flags, "--json").objects
    replayed = tauscope("estimate", SONAR, tmp_path / "run", "--json").objects
    assert [each["paths"] for each in replayed] == [each["paths"] for each in live]
    assert [each["status"] for each in replayed] == ["good"] * 3


@pytest.mark.parametrize("seed", range(4))
def test_jitter_in_a_few_pings_is_no_loss_of_samples(seed):
    (result,) = measure(SONAR, rooms.heard(4, ROOM, jitter=50e-6, seed=seed))
    assert result.periods == 4 and result.status == "good"
    assert distances(result) == pytest.approx(list(WALLS), abs=5e-4)


def test_samples_that_are_lost_in_the_second_ping_are_still_counted():
    heard = np.delete(rooms.heard(8, ROOM), np.arange(3) + 6000)
    (result,) = measure(SONAR, heard)
    assert values(result, "samples-lost")["lost"] == 3
    assert distances(result) == pytest.approx(list(WALLS), abs=5e-4)


def test_a_stream_that_starts_badly_is_not_taken_for_one_at_a_wrong_rate():
    gaps = np.r_[4000:4500, 9000:9900, 14000:14700]
    results = list(measure(SONAR, np.delete(rooms.heard(16, ROOM), gaps), 1))
    assert [result.status for result in results[-6:]] == ["good"] * 6


@pytest.mark.parametrize("pings", [2, 4, 12])
@pytest.mark.parametrize("rate", [44100, 50000])
def test_a_wrong_rate_is_named(pings, rate):
    heard = signal.resample_poly(rooms.heard(pings, ROOM), rate, 48000)
    (result,) = measure(SONAR, heard)
    assert values(result, "wrong-rate")["rate"] == pytest.approx(rate, abs=10)


@pytest.mark.parametrize("seed", range(3))
def test_in_a_hall_the_lock_stays_on_the_direct_sound(seed, tmp_path):
    hall, wall = rooms.hall(seed), rooms.walls({0.5: 0.7})
    hall[: len(wall)] = wall
    results = list(measure(sonar_with(tmp_path, paths=1), rooms.heard(5, hall, ppm=30), 1))
    assert [distances(result) for result in results] == [pytest.approx([0.5], abs=3e-3)] * 5


def test_a_direct_sound_that_is_barely_the_highest_of_a_hall_is_locked_on_to(tmp_path):
    times = np.arange(rooms.FINE) / rooms.FINE
    hall = np.random.default_rng(1).normal(size=len(times)) * 10 ** (-1.5 * times) * (times > 0.01)
    hall *= np.sqrt(32 / np.sum(hall**2))
    hall[0] = 1
    results = list(measure(sonar_with(tmp_path), rooms.heard(6, hall, ppm=20), 1))
    assert len(results) == 6 and "first-path-guessed" in warned(results[0])
    assert not any("no-lock" in warned(result) for result in results)


def test_a_wrong_rate_is_named_where_a_long_chirp_no_longer_compresses(tmp_path):
    (tmp_path / "laptop.toml").write_text(LAPTOP)
    times, rng = np.arange(5 * 44100) / 44100, np.random.default_rng(0)
    sent = chirp((times - 0.2) % 1, 0.3, 14e3, 8e3).real
    room = rng.normal(size=8000) * np.exp(-np.arange(8000) / 1500)
    heard = signal.oaconvolve(sent, room)[: len(sent)] + rng.normal(size=len(sent))
    (result,) = measure(tmp_path / "laptop.toml", heard)
    assert values(result, "wrong-rate")["rate"] == pytest.approx(44100, abs=10)


def test_a_measured_room_loses_no_ping(data):
    room = rooms.measured(*soundfile.read(data / "sonar/living_room_1.wav"))[0]
    results = list(measure(SONAR, rooms.heard(12, room, ppm=-40), 1))
    assert len(results) == 12
    assert not {"samples-lost", "no-lock"} & {code for each in results for code in warned(each)}
    assert np.ptp([each.main_path.delay for each in results]) < 2e-6


def test_a_laptop_reads_its_wall_as_steadily_as_a_matched_filter(data, tmp_path):
    (tmp_path / "laptop.toml").write_text(LAPTOP)
    samples, rate = soundfile.read(data / "sonar/laptop.wav")
    results = list(measure(tmp_path / "laptop.toml", samples, 1))
    sent = chirp(np.arange(0.3 * rate) / rate, 0.3, 14e3, 8e3)
    traces = plain.after_the_direct_sound(samples, sent, rate, slice(48, 1680))
    theirs = [(48 + plain.strongest_peaks(abs(trace), 1)[0]) / rate for trace in traces]
    ours = [result.main_path.delay for result in results]
    assert ours == pytest.approx([20.580e-3] * 19, abs=0.01e-3)
    assert np.std(ours) < 1.05 * np.std(theirs)
    # The room's reverberation is already there as the window opens.
    assert all(each.first_arrival < 2e-3 and each.delay_spread > 5e-3 for each in results)
