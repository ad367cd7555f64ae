import echoes
import numpy as np
import pytest
from echoes import CUTOFF, DELAYS, PERIOD, adc_codes, delays_of, refusal, saved, setup_file

ACCURACY = 3e-4 * PERIOD
LATENCY = 0.23 * PERIOD
FROM_FILE = 'file = "pulse.csv"'


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def loop_back(path="loop.npy", delay=LATENCY, **keys):
    return saved(path, adc_codes(2000, seed=1, delays=[delay], amplitudes=[1], **keys) + 40)


def worst_error(tauscope, setup, **keys):
    capture = saved("c.npy", adc_codes(2000, delays=DELAYS + LATENCY, **keys) + 40)
    (result,) = tauscope("estimate", setup, capture, "--json").objects
    return np.abs(delays_of(result) - DELAYS).max()


@pytest.mark.parametrize("scale", [0.9, 1.1])
@pytest.mark.parametrize("nominal", ["pulse and filter", "filter", "response", "nothing"])
def test_a_loop_back_takes_in_a_filter_that_is_10_percent_off(tauscope, tmp_path, scale, nominal):
    if nominal == "response":
        times = np.arange(-100, 2000) * 2e-9
        response = echoes.filtered(times, [0.0], [1], period=4 * PERIOD)
        np.savetxt("pulse.csv", np.column_stack([times, response]), delimiter=",")
    pulse = echoes.GAUSSIAN if nominal == "pulse and filter" else FROM_FILE
    setup = setup_file(tmp_path, pulse=pulse, rest=echoes.FILTER * ("filter" in nominal))
    reference = loop_back(cutoff=scale * CUTOFF)
    (made,) = tauscope("calibrate", setup, reference, "-o", "new.toml", "--json").objects
    assert worst_error(tauscope, "new.toml", cutoff=scale * CUTOFF) < ACCURACY
    assert "cannot" in made["limits"]
    assert bool(made["warnings"]) == (nominal == "nothing")
    if nominal == "pulse and filter":
        assert made["cutoff"] == pytest.approx(scale * CUTOFF, rel=2e-3)
        assert made["latency"] == pytest.approx(LATENCY, rel=2e-3)


def test_without_calibration_that_filter_spoils_the_delays(tauscope, tmp_path):
    capture = saved("c.npy", adc_codes(2000, cutoff=0.9 * CUTOFF))
    (result,) = tauscope("estimate", setup_file(tmp_path), capture, "--json").objects
    assert np.abs(delays_of(result) - DELAYS).max() > 10 * ACCURACY


def test_a_cable_of_known_delay_and_a_filter_of_another_kind(tauscope, tmp_path):
    setup = setup_file(tmp_path, rest=echoes.FILTER.replace("order = 8", "order = 7"))
    reference = loop_back(delay=LATENCY + 4e-7)
    assert (
        "remove [filter]"
        in tauscope("calibrate", setup, reference, "--delay", 4e-7, "-o", "pulse.csv").out
    )
    assert worst_error(tauscope, setup_file(tmp_path, pulse=FROM_FILE, rest="")) < ACCURACY
    twice = setup_file(tmp_path, pulse=FROM_FILE)
    assert "[filter]" in refusal(tauscope("estimate", twice, "c.npy"))


@pytest.mark.parametrize(
    ("sampler", "analog"),
    [
        ('samples = "complex"\ncenter = 6e6', echoes.FILTER),
        ('kind = "delayed"', echoes.FILTER),
        ("center = 7.2e6", echoes.FILTER.replace("8\n", "4\n").replace("2880000", "1600000")),
        ('kind = "bandpass"\nchannels = 12', ""),
        ("", '[filter]\nkind = "ideal"\n'),
    ],
)
def test_other_samplers(tauscope, tmp_path, sampler, analog):
    real = analog.replace("2880000", "2600000").replace("1600000", "1500000")
    for name, delays in (("loop", [LATENCY]), ("c", (DELAYS + LATENCY).tolist())):
        rest = f"{real}[channel]\ndelays = {delays}\nsnr = 50\n"
        pulse = 'shape = "gaussian"\nwidth = 50e-9'
        tauscope("synth", setup_file(tmp_path, pulse=pulse, sampler=sampler, rest=rest), "-o", name)
    setup = setup_file(tmp_path, sampler=sampler, rest=analog)
    assert tauscope("calibrate", setup, "loop", "-o", "new.toml").status == 0
    (result,) = tauscope("estimate", "new.toml", "c", "--json").objects
    np.testing.assert_allclose(delays_of(result), DELAYS, atol=ACCURACY)


def test_a_reference_that_is_no_static_path_is_refused(tauscope, tmp_path):
    setup, codes = setup_file(tmp_path), np.load(loop_back())
    signs = np.random.default_rng(0).choice([-1, 1], 2000).repeat(24)
    for values, cause in (
        (codes * signs, "unmodulated"),
        (np.load(loop_back(period=PERIOD * (1 + 5e-6))), "one clock"),
        (np.clip(2 * codes, -2048, 2047), "clipped"),
        (codes[:240], "too short"),
    ):
        assert cause in refusal(tauscope("calibrate", setup, saved("r.npy", values), "-o", "p.csv"))
    (made,) = tauscope(
        "calibrate", setup, saved("r.npy", adc_codes()), "-o", "p.csv", "--json"
    ).objects
    assert "one path only" in made["warnings"][0]


def test_a_window_around_one_echo_of_a_full_rate_recording(tauscope, tmp_path):
    times = np.arange(-100, 20_000) / 100.15e6
    noise = 0.005 * np.random.default_rng(0).standard_normal(len(times))
    np.savetxt("r.csv", np.column_stack([times, echoes.train(times) + 0.3 + noise]), delimiter=",")
    setup = setup_file(tmp_path, pulse=FROM_FILE)
    command = ["calibrate", setup, "r.csv", "-o", "pulse.csv"]
    assert "--window" in refusal(tauscope(*command))
    assert "runs from" in refusal(tauscope(*command, "--window", 1.6, 2.0))
    (cut,) = tauscope(*command, "--window", 1.6e-6, 1.8e-6, "--json").objects
    assert "cuts the echo short" in cut["warnings"][0]

    (made,) = tauscope(*command, "--window", 1.64e-6, 1.95e-6, "--json").objects
    assert (made["periods"], made["warnings"]) == (80, [])
    pulse = np.loadtxt("pulse.csv", delimiter=",")
    np.testing.assert_allclose(pulse[:, 1], -echoes.gaussian(pulse[:, 0]), atol=0.015)
    (result,) = tauscope("estimate", setup, saved("c.npy", adc_codes(2000)), "--json").objects
    np.testing.assert_allclose(delays_of(result), DELAYS, atol=ACCURACY)
