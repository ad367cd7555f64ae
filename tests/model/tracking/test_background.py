"""[background], from a file and as a memory."""

import echoes
import numpy as np
import pytest
import shots
from said import warned
from sonars import distances, nearest, sonar_with

from score import rooms
from score.recordings.rooms import walker
from score.trials import recorded_row
from tauscope import InputError, measure

ROOM = rooms.hall(1, 0.3, 0.5)
FROM_FILE = '[background]\nfile = "empty.npy"\n'
PROBE = """
[pulse]
shape = "gaussian"
width = 0.4e-6
carrier = 5e6
[sampler]
rate = 50e6
[timing]
window = [1e-6, 20e-6]
"""


def walking(time):
    return 1.2 + time


def traces(count, found, seed):
    """Shots in columns: a probe that rings down, and echoes as delays and gains."""
    times = np.arange(1200) / 50e6
    ringing = 3 * np.exp(-times / 2.5e-6) * np.sin(2 * np.pi * 4.6e6 * times)
    clean = ringing + sum(gain * shots.probe(times - delay) for delay, gain in found)
    return clean[:, None] + np.random.default_rng(seed).normal(0, 0.01, (1200, count))


@pytest.mark.parametrize(("tables", "first"), [(FROM_FILE, 2), ("[background]\nmemory = 1.0", 3)])
def test_a_walker_is_all_that_is_left_of_a_room(tmp_path, tables, first):
    np.save(tmp_path / "empty.npy", 0.7 * rooms.heard(6, ROOM, ppm=-20, seed=1)[1234:])
    heard = rooms.heard(12, ROOM, [(0.1, walking)], ppm=30)
    results = list(measure(sonar_with(tmp_path, tables), heard, 1))
    for result in results[first:]:
        path, error = nearest(result, walking)
        assert abs(error) < 3e-3
        assert sum(each.power for each in result.paths) < 1.05 * path.power
    assert len({nearest(result, walking)[0].track for result in results[first:]}) == 1
    unknown = ["background-unknown" in warned(result) for result in results]
    assert unknown == [first > 2] * 2 + [False] * 10


def test_an_empty_room_has_no_paths_however_quiet_it_is(tmp_path):
    setup = sonar_with(tmp_path, "[background]\nmemory = 0.5")
    results = list(measure(setup, rooms.heard(10, ROOM, ppm=30, noise=1e-5), 1))
    assert not any(result.paths or result.warnings for result in results[2:])


def test_a_memory_takes_in_what_has_come_to_stay(tmp_path):
    before, after = (
        rooms.heard(n, rooms.walls(walls)) for n, walls in ((10, {1: 0.3}), (10, {1: 0.3, 2: 0.1}))
    )
    setup = sonar_with(tmp_path, "[background]\nmemory = 0.4")
    results = list(measure(setup, np.append(before, after), 1))
    assert [distances(result) for result in results[10:13]] == [pytest.approx([2], abs=1e-3)] * 3
    assert not any(result.paths or result.warnings for result in results[3:10] + results[16:])


@pytest.mark.parametrize(("empty", "block"), [(1, 1), (1, 16), (64, 16)])
def test_a_ring_down_goes_and_its_recording_adds_no_ghosts(tmp_path, empty, block):
    np.save(tmp_path / "empty.npy", traces(empty, [], seed=1))
    (tmp_path / "probe.toml").write_text(PROBE + FROM_FILE)
    found = [(3e-6, 0.2), (9e-6, -0.1)]
    for result in measure(tmp_path / "probe.toml", traces(16, found, seed=2), block):
        assert result.status == "good" and result.periods == block
        for path, (delay, gain) in zip(result.paths, found, strict=True):
            assert abs(path.delay - delay) < 4 * path.delay_std
            assert path.power**0.5 == pytest.approx(abs(gain), abs=0.02)


def test_a_bank_loses_its_steady_echoes(tmp_path):
    np.save(tmp_path / "empty.npy", echoes.adc_codes(seed=1, delays=[0.5e-6], amplitudes=[1]))
    setup = echoes.setup_file(tmp_path, "", rest=echoes.FILTER + FROM_FILE)
    codes = echoes.adc_codes(delays=[0.5e-6, 1.7e-6], amplitudes=[1, 0.1])
    (result,) = measure(setup, codes)
    assert result.main_path.delay == pytest.approx(1.7e-6, abs=2e-9)


def test_a_lone_reflection_that_has_changed_is_warned_of(tmp_path):
    times = np.arange(1200)[:, None] / 50e6
    noise = np.random.default_rng(0).normal(0, 0.003, (2, 1200, 4))
    np.save(tmp_path / "empty.npy", shots.probe(times - 5e-6) + noise[0])
    (tmp_path / "probe.toml").write_text(PROBE + FROM_FILE)
    for level, codes in ((1.0, []), (1.2, ["background-changed"])):
        (result,) = measure(tmp_path / "probe.toml", level * shots.probe(times - 5e-6) + noise[1])
        assert warned(result) == codes


def test_a_board_and_its_recorded_run_take_a_background(tauscope, tmp_path):
    gauge = f"period = 100e-6\n{PROBE}".replace("50e6", "20e6")
    for name, delays, gains in (("empty", [4e-6], [1]), ("scene", [4e-6, 11e-6], [1, 0.1])):
        channel = f"[channel]\ndelays = {delays}\namplitudes = {gains}\nsnr = 30\n"
        (tmp_path / f"{name}.toml").write_text(
            gauge + channel + FROM_FILE.replace(".npy", "") * (name == "scene")
        )
        flags = ("--virtual", "--block", 8, "--blocks", 2, "--record", tmp_path / name, "--json")
        results = tauscope("run", tmp_path / f"{name}.toml", *flags).objects
    strongest = [max(each["paths"], key=lambda path: path["power"]) for each in results]
    assert [path["delay"] for path in strongest] == pytest.approx([11e-6] * 2, abs=10e-9)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (FROM_FILE, "background.file.*empty.npy"),
        ("[background]", "one of `file"),
        ("[background]\nmemory = 1.0", "background.memory.*period"),
        ("[motion]", "motion.*period"),
    ],
)
def test_refusals_name_their_cause(tmp_path, tables, words):
    (tmp_path / "probe.toml").write_text(PROBE + tables)
    with pytest.raises(InputError, match=words):
        list(measure(tmp_path / "probe.toml", traces(2, [], seed=0)))


def test_a_walker_in_a_measured_room_is_found_in_nine_pings_of_ten(data):
    assert np.mean([verdict.is_right for verdict in recorded_row(walker, data).verdicts]) >= 0.9
