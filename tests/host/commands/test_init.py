import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from echoes import delays_of, refusal, saved
from said import warned
from steel import RATE, SPEED, Wall, gaussian, ringing

from tauscope.host.calibration.first_setup import Wishes, first_setup
from tauscope.host.calibration.sample_shots import open_recording
from tauscope.host.files.selection import Selection
from tauscope.host.load import load_front_end, load_setup
from tauscope.model.calibration.notches import smoothness

CONTACT = Wall(20e-3, length=30e-6)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def chosen(values, rate=RATE, traces=False, **wishes):
    selection = Selection(sample_rate=rate, traces=traces)
    return first_setup(open_recording(saved("r.npy", values), selection), Wishes(**wishes), 0.0)


def noise(count, is_complex=False):
    parts = np.random.default_rng(0).standard_normal((2, count))
    return parts[0] + 1j * parts[1] if is_complex else parts[0]


def phases(period, count, rate, start=0.0):
    return (np.arange(int(count * period * rate)) / rate - start) % period


def bump(times):
    return np.exp(-4 * np.log(2) * (times / 0.2e-6) ** 2)


def test_a_scope_file_gives_a_thickness_in_two_commands(tauscope):
    wall = Wall(9e-3, delay_line=11e-6, level=0.3, pulse=ringing, strays=0.2, length=45e-6)
    volts = np.append(np.zeros(120), wall.shots()[:, 0]) / 512 + 0.2
    rows = np.column_stack([(np.arange(len(volts)) - 120) / RATE, volts])
    np.savetxt("shot.csv", rows, delimiter=",", header="time (s),CH1")
    command = ["init", "shot.csv", "--speed", 5920, "--gauge", "-o", "a\\b.toml", "--json"]
    (made,) = tauscope(*command).objects
    assert (made["period"], made["warnings"]) == (None, [])
    assert made["transmit"][0] < 0.1e-6 < 2e-6 < made["transmit"][1] < made["window"][0] < 10e-6
    assert not made["echo"][0] < wall.delay_line < made["echo"][1]  # that one clips
    assert made["band"][0] < 3.5e6 < 6e6 < made["band"][1]
    assert Path(made["plot"]).read_bytes().startswith(b"\x89PNG")
    (result,) = tauscope(*made["command"][1:], "--json").objects
    assert result["thickness"] == pytest.approx(wall.thickness, abs=3e-6)
    assert np.abs(delays_of(result) - wall.arrivals[0]).min() < 0.03e-6


def test_a_scan_of_unsigned_codes_with_every_choice_overridden(tauscope):
    saved("scan.npy", (CONTACT.shots(6) + 512).astype(np.uint16).reshape(-1, 2, 3))
    flags = "--period 1e-3 --transmit 0 3e-6 --echo 12.7e-6 14.3e-6 --window 5e-6 23e-6"
    command = f"init scan.npy --traces --sample-rate 60e6 -o s.toml {flags} --band 4e6 6e6 --json"
    (made,) = tauscope(*command.split()).objects
    assert made["peak"] == pytest.approx(CONTACT.arrivals[1], abs=1e-8)
    assert made["band"] == pytest.approx([4e6, 6e6], abs=0.1e6)
    keys = tomllib.loads(Path("s.toml").read_text("utf-8"))
    assert (keys["period"], keys["sampler"]["bits"]) == (1e-3, 10)
    assert keys["timing"]["window"] == [5e-6, 23e-6]
    (result,) = tauscope(*made["command"][1:], "--json").objects
    assert result["periods"] == 6
    np.testing.assert_allclose(delays_of(result), CONTACT.arrivals[:3], atol=1e-8, rtol=0)


@pytest.mark.parametrize(
    ("period", "count", "start"), [(2e-4, 2, 6e-5), (2e-4 / 1.0000731, 5.5, 1.9e-4)]
)
def test_a_period_and_its_transmit_pulse_wherever_they_begin(period, count, start):
    times = phases(period, count, 50e6, start)
    codes = np.clip(np.rint(2048 * CONTACT.analog(times) + 6 * noise(len(times))), -2048, 2047)
    found = chosen(codes.astype(np.int16), 50e6)
    assert abs(found.period - period) * count * 50e6 < 0.1  # samples, over the recording
    sent = (found.transmit[0] - start + period / 2) % period - period / 2
    assert -1e-6 < sent < 0  # the span holds the whole pulse
    assert found.transmit[1] < found.window[0] < found.transmit[0] + CONTACT.spacing
    assert found.window[1] > found.transmit[0] + 4 * CONTACT.spacing
    assert found.design().notices == []


@pytest.mark.parametrize("case", ["steady", "modulated", "under the noise"])
def test_complex_periods(case):
    times = phases(20e-6, 400, 20e6)
    clean = bump(times - 3e-6) + 0.5j * bump(times - 5.2e-6) - 0.3 * bump(times - 9e-6)
    if case == "modulated":
        clean *= np.random.default_rng(1).choice([-1, 1], 400).repeat(400)
    level = 0.5 if case == "under the noise" else 0.02
    found = chosen(clean + level * noise(len(times), True), 20e6)
    assert abs(found.period - 20e-6) * 400 < level * 0.2e-6  # of the pulse, over the recording
    assert found.transmit is None
    assert found.peak == pytest.approx(3e-6, abs=level * 0.2e-6)
    assert found.window[0] < 2.5e-6 < 9.5e-6 < found.window[1]


def test_a_sonars_chirp_is_timed_at_its_middle():
    def chirp(times):
        return ((times > 0) & (times < 0.01)) * np.sin(2 * np.pi * (3e3 + 4e5 * times) * times)

    times = phases(0.1, 20, 48e3)
    heard = chirp(times - 0.002) + 0.2 * chirp(times - 0.017) + 0.03 * chirp(times - 0.05)
    found = chosen(heard + 0.02 * noise(len(times)), 48e3)
    assert (found.period, found.notices) == (0.1, [])
    assert found.peak == pytest.approx(0.007, abs=1e-4)
    assert found.window[1] > 0.056


@pytest.mark.parametrize("ratio", [0.8, 0.97])
def test_a_fading_train_of_echoes_is_no_period(ratio):
    assert chosen(Wall(15e-3, ratio=ratio, loss=0).shots()[200:]).period is None


def test_a_transmit_pulse_that_does_not_clip_is_known_by_its_shape():
    times = np.arange(3000) / RATE
    bang = (times > 2e-6) * np.exp(-np.abs(times - 2e-6) / 0.5e-6) * np.sin(1.5e7 * times)
    found = chosen(bang + 0.3 * gaussian(times - 20e-6) + 0.002 * noise(3000))
    assert found.transmit[0] < 2e-6 < found.transmit[1]
    assert found.peak == pytest.approx(20e-6, abs=2e-8)


def test_doubtful_pulses_get_a_warning():
    moving = np.hstack([replace(CONTACT, thickness=0.01 + 4e-4 * n).shots() for n in range(12)])
    assert warned(chosen(moving))[0] == "pulse-noisy"
    assert (
        warned(chosen(replace(CONTACT, level=2).shots(), echo=(6e-6, 7.5e-6)))[0] == "pulse-clipped"
    )
    assert warned(chosen(CONTACT.shots(), echo=(12e-6, 22e-6)))[0] == "pulse-holds-echoes"


@pytest.mark.parametrize(("ratio", "is_gauge"), [(0.99, False), (1.01, False), (1.0, True)])
def test_nor_is_one_that_a_gain_holds_level(ratio, is_gauge):
    shot = Wall(15e-3, ratio=ratio, loss=0).shots()[200:]
    assert chosen(shot, speed=SPEED, is_gauge=is_gauge).period is None


def test_nor_is_the_carrier_of_a_few_lone_echoes():
    times = np.arange(3600) / RATE
    bursts = np.exp(-(((times[:, None] - [8e-6, 52e-6]) / 8e-6) ** 8)).sum(axis=1)
    assert chosen(bursts * np.sin(2 * np.pi * 3.6e6 * times) + 0.001 * noise(3600)).period is None


def test_the_transmit_pulse_lasts_as_long_as_the_probe_rings():
    times = np.arange(3600) / RATE
    ring = 10 * np.exp(-times / 1.4e-6) * (np.sin(3e7 * times) + 0.9 * np.sin(2.6e7 * times))
    echoes = sum(0.2 * 0.7**n * gaussian(times - 14e-6 * (n + 1)) for n in range(4))
    found = chosen(np.clip(ring + echoes + 0.001 * noise(3600), -1, 1))
    assert np.abs(ring[times > found.transmit[1]]).max() < 0.2 / 10
    assert found.transmit[1] < found.window[0] < 13e-6
    assert found.peak == pytest.approx(14e-6, abs=2e-8)


@pytest.mark.parametrize("main", [0.0, 3e-12], ids=["at time 0", "early"])
def test_a_terahertz_main_pulse_is_no_transmit_pulse(tauscope, main):
    times, speed = np.arange(-40, 1960) * 0.05e-12, 3e8 / 3.42

    def cycle(delay, width):
        return (times - delay) / width * np.exp(-(((times - delay) / width) ** 2))

    trace = sum(0.25**n * cycle(main + n * 1e-3 / speed, (0.3 + 0.1 * n) * 1e-12) for n in range(4))
    np.savetxt(
        "t.csv", np.c_[times, trace + 2e-4 * noise(2000)], delimiter=",", header="time (s),E"
    )
    (made,) = tauscope(
        "init", "t.csv", "--gauge", "--speed", speed, "-o", "t.toml", "--json"
    ).objects
    assert made["transmit"] is None
    assert made["window"][0] < main == pytest.approx(made["peak"], abs=0.2e-12)
    (result,) = tauscope(*made["command"][1:], "--json").objects
    assert result["thickness"] == pytest.approx(0.5e-3, abs=2e-6)


def test_a_chirp_that_its_echoes_overlap_is_found_whole():
    times, random = phases(0.5, 4, 48e3, 0.1), np.random.default_rng(0)

    def heard(delay):
        age = times - delay  # the loudspeaker gives 30 dB less at the top
        sweep = np.sin(2 * np.pi * (2e3 + 10e3 / 0.4 * age) * age)
        return ((age > 0) & (age < 0.2)) * sweep * 10 ** (-1.5 * age / 0.2)

    room = sum(0.15 * random.standard_normal() * heard(at) for at in random.uniform(1e-3, 0.06, 30))
    found = chosen(heard(0) + room + 0.002 * noise(len(times)), 48e3)
    assert found.period == pytest.approx(0.5, rel=1e-5)
    assert found.cut == pytest.approx((0.1, 0.3), abs=4e-3)
    assert [48e3 * found.chirp.start, 48e3 * found.chirp.end] == pytest.approx([2e3, 12e3], abs=200)


def test_a_laptops_chirp(tauscope, data):
    (made,) = tauscope("init", data / "sonar/laptop.wav", "-o", "s.toml", "--json").objects
    assert made["period"] == pytest.approx(1, abs=1e-4)
    assert np.ptp(made["echo"]) == pytest.approx(0.3, abs=0.01)
    assert made["band"] == pytest.approx([1e3, 15e3], abs=500)


def test_a_gauges_pulse_is_one_hump_of_a_tilted_walls_echo(tauscope):
    times = np.arange(3000) / RATE - 30e-6
    back = gaussian(times - 8e-6) - 0.95 * gaussian(times - 8.45e-6)
    np.savez(
        "s.npz", x=np.clip(8 * gaussian(times) - 0.3 * back + 0.002 * noise(3000), -1, 1), fs=RATE
    )
    flags = "--speed", 5920, "--range", 15e-3, 30e-3, "--json"
    (made,) = tauscope("init", "s.npz", "-o", "s.toml", *flags).objects
    assert (
        smoothness(load_front_end(load_setup("s.toml")).pulse.waveform(times).real)
        > 0.5
        > smoothness(back)
    )
    (result,) = tauscope(*made["command"][1:], "--json").objects
    assert abs(result["thickness"] - 8e-6 * SPEED / 2) < min(3 * result["thickness_std"], 0.4e-3)


def test_a_long_shot_is_looked_at_only_where_it_is_loud():
    shot = np.random.default_rng(0).integers(-2, 3, 1_500_000).astype(np.int16)
    shot[900_000:][:1800] = CONTACT.shots()[:, 0]
    found = chosen(shot)
    assert found.shots.length < len(shot) / 2
    assert found.peak == pytest.approx(900_000 / RATE + CONTACT.spacing, abs=2e-8)


def test_what_is_refused_leaves_no_file(tauscope):
    saved("shot.npy", CONTACT.shots())
    Path("mine.toml").write_text("period = 1")
    rate = ["--sample-rate", RATE]
    for words, cause in (
        (["shot.npy"], "--sample-rate"),
        ([saved("noise.npy", noise(5000)), *rate], "no echo"),
        ([saved("flat.npy", np.ones(5000)), *rate], "no echo"),
        ([saved("short.npy", np.ones(5)), *rate], "too short"),
        ([saved("two.npy", CONTACT.shots(2)), *rate], "--channel"),
        (["shot.npy", *rate, "--echo", 6, 8], "in seconds"),
        (["shot.npy", *rate, "--window", 2e-5, 1e-5], "lower value first"),
        (["shot.npy", *rate, "--band", 4, 6], "--band"),
        (["shot.npy", *rate, "--period", 1], "check the period"),
        (["shot.npy", *rate, "--gauge"], "--speed"),
        (["shot.npy", *rate, "--speed", 5920, "--range", 4, 30], "give metres"),
        (["shot.npy", *rate, "--speed", 5920, "--range", 0.03, 0.004], "lower value first"),
        (["shot.npy", *rate, "-o", "mine.toml"], "did not write"),
        (["shot.npy", *rate, "-o", "shot.npy"], ".toml"),
    ):
        assert cause in refusal(tauscope("init", "-o", "new.toml", *words))
    assert not list(Path().glob("*new*"))
    assert Path("mine.toml").read_text() == "period = 1"
