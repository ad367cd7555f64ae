import numpy as np
import pytest
from said import noted, warned
from scipy import signal
from shots import GAUGE, LOW_RATE, SONAR, chirp, filtered_box, noisy, probe, shot, written

from tauscope import measure
from tauscope.host.load import load_any_design
from tauscope.model.estimator.search import Search
from tauscope.model.window.prediction import predict_window


def check(result, echoes, within):
    """These echoes and no other, each within its error bar, with no warning."""
    assert result.warnings == []
    assert [path.delay for path in result.paths] == pytest.approx(list(echoes), abs=within)
    for path, (delay, gain) in zip(result.paths, echoes.items(), strict=True):
        assert abs(path.delay - delay) < 4.5 * path.delay_std
        assert path.power == pytest.approx(abs(gain) ** 2, rel=0.15)


INSIDE = {8.7e-6: 1.0, 15.013e-6: -0.5, 27.2e-6: 0.3}


@pytest.mark.parametrize("gap", [0.7e-6, 1.2e-6, 3e-6])
@pytest.mark.parametrize("paths", ["", "paths = 3\n"])
def test_what_lies_outside_makes_no_path_and_no_warning(tmp_path, gap, paths):
    clean = shot(probe, 50e6, 50_000, INSIDE | {8e-6 - gap: 31, 28e-6 + gap: 31})
    clean += shot(probe, 50e6, 50_000, {1e-6: 3000})
    codes = np.clip(np.rint(60 * noisy(clean, 4, 0.02) + 25), -2048, 2047).astype(np.int16)
    (result,) = measure(written(tmp_path, paths + GAUGE), codes.ravel())
    check(result, {delay: 60 * gain for delay, gain in INSIDE.items()}, 15e-9)
    assert [np.cos(path.phase) > 0 for path in result.paths] == [True, False, True]
    assert result.periods == 4


@pytest.mark.parametrize("delay", [7.85e-6, 8e-6, 8.15e-6, 27.9e-6, 28.1e-6])
@pytest.mark.parametrize("end", [28e-6, 400e-6])
def test_a_first_echo_on_the_edge_gets_a_warning_and_a_later_one_a_note(tmp_path, delay, end):
    delay += (end - 28e-6) * (delay > 20e-6)
    clean = shot(probe, 50e6, 50_000, {delay: 1, 15e-6: 0.7})
    setup = written(tmp_path, GAUGE, window=[8e-6, end])
    (result,) = measure(setup, noisy(clean, 1, 0.01)[0])
    said = (["first-echo-on-edge"], []) if delay < 15e-6 else ([], ["echo-on-edge"])
    assert (warned(result), noted(result)) == said
    assert min(abs(path.delay - 15e-6) for path in result.paths) < 5e-9


def test_clipping_within_the_window_gets_a_warning_at_any_scale(tmp_path):
    clean = shot(probe, 50e6, 2000, {1e-6: 30, 12e-6: 1.6, 20e-6: 0.5})
    volts = 0.2 * np.clip(noisy(clean, 1, 0.01)[0], -1, 1)
    (result,) = measure(written(tmp_path, GAUGE, period=None), volts)
    assert "clipped" in warned(result)


@pytest.mark.parametrize("end", [28e-6, 120e-6])
def test_single_shots_meet_the_bound_and_their_error_bars_cover(tmp_path, end):
    setup = written(tmp_path, GAUGE, period=None, window=[8e-6, end])
    clean = shot(probe, 50e6, 6500, {15.013e-6: 1})
    results = list(measure(setup, noisy(clean, 120, 0.05).T, block=1))
    assert sum(len(each.paths) != 1 or bool(each.warnings) for each in results) <= 2
    best = [max(each.paths, key=lambda path: path.power) for each in results]
    errors, bars = np.array([(path.delay - 15.013e-6, path.delay_std) for path in best]).T
    # With its phase unknown, an echo is timed by the slope of its envelope.
    slope = np.gradient(np.abs(signal.hilbert(clean)), 1 / 50e6)
    bound = 0.05 / np.sqrt(np.sum(slope**2) / 2)
    assert np.sqrt(np.mean(errors**2)) < 1.25 * bound
    assert 0.9 <= np.mean(np.abs(errors) < 1.96 * bars) < 1

    design = load_any_design(setup)
    snr = 10 * np.log10(np.sum(clean**2) / design.setup.period_samples / 0.05**2)
    assert predict_window(design).noise_limit(snr, 1) == pytest.approx(bound, rel=0.15)


@pytest.mark.parametrize("end", [28e-6, 900e-6])
@pytest.mark.parametrize("shots", [1, 5])
def test_noise_alone_gives_no_path(tmp_path, end, shots):
    setup = written(tmp_path, GAUGE, window=[8e-6, end])
    results = list(measure(setup, noisy(np.ones(50_000), 40, 0.1).ravel(), block=shots))
    assert sum(len(result.paths) for result in results) <= 1


def test_the_longest_window_keeps_the_pulses_resolution(tmp_path):
    echoes = {10e-6: 1, 10.6e-6: -0.6, 2500.0077e-6: 0.2, 5250e-6: 0.4}
    setup = written(tmp_path, GAUGE, period=None, window=[8e-6, 8e-6 + (1 << 18) / 50e6])
    clean = shot(probe, 50e6, 270_000, echoes | {6e-6: 31})
    check(*measure(setup, noisy(clean, 1, 0.01)[0]), echoes, 20e-9)


def test_no_echo_is_lost_or_doubled_where_segments_meet(tmp_path):
    rng = np.random.default_rng(1)
    delays = 10e-6 + np.cumsum(rng.uniform(2e-6, 5e-6, 40))
    echoes = dict(zip(delays, rng.uniform(0.3, 1, 40), strict=True))
    setup = written(tmp_path, GAUGE, period=None, window=[8e-6, 200e-6])
    clean = shot(probe, 50e6, 11_000, echoes)
    check(*measure(setup, noisy(clean, 1, 0.01)[0]), echoes, 20e-9)


@pytest.mark.parametrize("window", [[100e-6, 160e-6], [100e-6, 700e-6]])
def test_a_slow_adc_behind_a_filter_that_rings_into_the_window(tmp_path, window):
    echoes = {103.3e-6: 1, 120.01e-6: -0.5, 157e-6: 0.3}
    clean = shot(filtered_box, 1e6, 1000, echoes | {90.4e-6: 31, window[1] + 5e-6: 31})
    (result,) = measure(written(tmp_path, LOW_RATE, window=window), noisy(clean + 2, 16, 2e-3))
    check(result, echoes, 40e-9)


def test_the_error_bars_of_a_long_window_allow_for_aliases(tmp_path):
    def burst(t):
        return np.cos(2 * np.pi * 40e3 * t) * ((t >= 0) & (t < 200e-6))

    changes = {"shape": '"rectangular"', "width": 200e-6, "bandwidth": None, "carrier": 40e3}
    setup = written(tmp_path, SONAR, rate=192e3, window=[1e-3, 60e-3], **changes)
    delays = 3e-3 + np.arange(12) * (4e-3 + 1 / 12 / 192e3)
    clean = shot(burst, 192e3, 19_200, dict.fromkeys(delays, 1))
    (result,) = measure(setup, noisy(clean, 1, 1e-3)[0])
    found = np.array([(path.delay, path.delay_std) for path in result.paths])
    assert 0.4 < np.sqrt(np.mean(((found[:, 0] - delays) / found[:, 1]) ** 2)) < 1.5


def test_a_long_period_with_no_window_is_a_circle(tmp_path):
    echoes = {0.4e-6: 1, 500e-6: -0.5, 994e-6: 0.7}
    earlier = {delay - 1e-3: gain for delay, gain in echoes.items()}
    clean = shot(filtered_box, 1e6, 1000, echoes | earlier)
    check(*measure(written(tmp_path, LOW_RATE, window=None), noisy(clean, 4, 2e-3)), echoes, 40e-9)


@pytest.mark.parametrize("window", [[3e-3, 30e-3], [3e-3, 7e-3]])
def test_a_chirp_is_compressed_before_it_is_gated(tmp_path, window):
    echoes = {4.1234e-3: 1, 6.0021e-3: -0.5}
    clean = shot(chirp, 48e3, 4800, echoes | {0.5111e-3: 31, window[1] + 2.01e-3: 31})
    (result,) = measure(written(tmp_path, SONAR, window=window), noisy(clean, 20, 0.1).ravel())
    check(result, echoes, 5e-6)


@pytest.mark.parametrize(
    "chips", [[1, 1, 1, 1, 1, 0, 0, 1, 1, 0, 1, 0, 1], signal.max_len_seq(6)[0]]
)
def test_so_is_a_code_that_is_longer_than_the_window(tmp_path, chips):
    def code(t):
        return sum((2 * chip - 1) * probe(t - 0.4e-6 * at) for at, chip in enumerate(chips))

    times = np.arange(-100, 20 * len(chips) + 100) / 50e6
    np.savetxt(tmp_path / "code.csv", np.column_stack([times, code(times)]), delimiter=",")
    text = GAUGE.replace('shape = "gaussian"', 'file = "code.csv"')
    setup = written(tmp_path, text, width=None, carrier=None, period=2e-4, window=[40e-6, 44e-6])
    echoes = {41.003e-6: 1, 42.9e-6: -0.4}
    clean = shot(code, 50e6, 10_000, echoes | {37.11e-6: 31, 47e-6: 31, 20e-6: 31})
    check(*measure(setup, noisy(clean, 2, 0.03).ravel()), echoes, 10e-9)


@pytest.mark.parametrize("end", [30e-6, 150e-6])
def test_complex_samples_behind_a_mixer_keep_each_phase(tmp_path, end):
    text = GAUGE.replace("[timing]", 'samples = "complex"\ncenter = 4.6e6\n[timing]')
    text += '[filter]\nkind = "ideal"\n'
    setup = written(tmp_path, text, period=2e-4, rate=10e6, window=[7.77e-6, end])
    echoes = {12.345e-6: 1j, 25.01e-6: -0.5}

    def analytic(t):
        return np.exp(-4 * np.log(2) * (t / 0.4e-6) ** 2 + 2j * np.pi * 5e6 * t) / 2

    mixer = np.exp(-2j * np.pi * 4.6e6 * np.arange(2000) / 10e6)
    clean = shot(analytic, 10e6, 2000, echoes) * mixer + 0.3 - 0.2j
    (result,) = measure(setup, noisy(clean, 8, 1e-3))
    check(result, echoes, 2e-9)
    assert np.exp(1j * np.array([path.phase for path in result.paths])) == pytest.approx(
        [1j, -1], abs=0.05
    )


@pytest.mark.parametrize("end", [28e-6, 60e-6])
def test_gains_with_no_mean_are_found_from_the_covariance(tmp_path, end):
    rng = np.random.default_rng(2)
    echoes = np.array([shot(probe, 50e6, 5000, {delay: 1}) for delay in (12e-6, 21.3e-6)])
    gains = np.resize([1, -1], 200)[:, None] * rng.uniform(0.5, 1, (100, 2)).repeat(2, axis=0)
    samples = gains @ echoes + noisy(np.zeros(5000), 200, 0.03)
    (result,) = measure(written(tmp_path, GAUGE, period=1e-4, window=[8e-6, end]), samples)
    assert [path.delay for path in result.paths] == pytest.approx([12e-6, 21.3e-6], abs=2e-9)
    assert [path.phase for path in result.paths] == [None, None]


def test_a_period_need_not_be_a_whole_number_of_samples(tmp_path):
    period = 1 / 30e3
    echoes = {12e-6 + number * period: 1 for number in range(12)}
    clean = shot(probe, 50e6, round(12 * period * 50e6), echoes)
    (result,) = measure(written(tmp_path, GAUGE, period=period), noisy(clean, 1, 0.01)[0])
    assert result.periods == 12
    check(result, {12e-6: 1}, 1e-9)


def test_forty_eight_bands_on_request_and_a_warning_where_they_miss_the_pulse(tmp_path):
    setup = written(tmp_path, GAUGE + "[bank]\nbands = 48\n")
    assert len(load_any_design(setup).bands) == 48
    check(*measure(setup, noisy(shot(probe, 50e6, 50_000, INSIDE), 2, 0.01)), INSIDE, 20e-9)
    off = load_any_design(written(tmp_path, GAUGE + "[bank]\nbands = 48\nfirst_band = 2\n"))
    assert warned(off) == ["bands-miss-pulse"]


def test_a_single_shot_of_clear_echoes_needs_no_search_for_its_noise(tmp_path, monkeypatch):
    echoes, setup = INSIDE | {19e-6: 0.02}, written(tmp_path, GAUGE)
    shots = noisy(shot(probe, 50e6, 2000, echoes), 6, 0.002).T
    with monkeypatch.context() as patch:
        patch.setattr(Search, "with_noise_between_peaks", lambda _: None)
        searched = list(measure(setup, shots, 1, traces=True))
    monkeypatch.delattr(Search, "with_own_noise")
    for result, other in zip(measure(setup, shots, 1, traces=True), searched, strict=True):
        check(result, dict(sorted(echoes.items())), 2e-8)
        for path, twin in zip(result.paths, other.paths, strict=True):
            assert path.delay == pytest.approx(twin.delay, abs=0.1 * twin.delay_std)
            assert path.delay_std == pytest.approx(twin.delay_std, rel=0.02)
