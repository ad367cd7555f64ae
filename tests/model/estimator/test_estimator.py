import numpy as np
import pytest
from said import warned
from scenes import (
    AMPLITUDES,
    CHANNELS,
    DELAYS,
    digitise,
    errors,
    estimate,
    make_gains,
    observe,
    raw_bound,
    received,
    reference,
)

from tauscope.model.bank.prediction import predict
from tauscope.model.core.sums import Sums
from tauscope.model.errors import InputError
from tauscope.model.estimator.refine import _damped_solve

SAMPLES = ["real", "complex"]


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize("samples", SAMPLES)
@pytest.mark.parametrize("kind", ["static", "bpsk", "fading"])
@pytest.mark.parametrize(
    "delays", [DELAYS, (0.2, 0.24, 0.7), (0.2, 0.7, 0.24), (0.00001, 0.4, 0.7), (0.3, 0.6, 0.99999)]
)
def test_three_delays_behind_a_butterworth_filter(rng, samples, kind, delays):
    result = observe(reference(3, samples), rng, delays, kind)
    assert abs(errors(result, delays)[0]).max() < 3e-4
    assert result.warnings == []
    found = [path.delay for path in result.paths]
    assert found == sorted(found) and found[0] >= 0 and found[-1] < 1


def test_static_errors_are_near_the_bound_of_the_raw_samples(rng):
    gains = make_gains(rng, "static", 200, 3)
    clean = received(DELAYS, gains)
    found = [
        errors(estimate(reference(3), digitise(rng, clean, 10)), DELAYS)[0] for _ in range(400)
    ]
    ratios = np.sqrt(np.mean(np.square(found), axis=0) / raw_bound(gains[0], 10, 200))
    assert np.all((ratios > 0.9) & (ratios < 1.3)), ratios


@pytest.mark.parametrize("samples", SAMPLES)
@pytest.mark.parametrize("kind", ["static", "fading"])
@pytest.mark.parametrize("snr", [10, 35, 55])
def test_the_error_bars_cover_the_truth(rng, samples, kind, snr):
    results = [observe(reference(3, samples), rng, DELAYS, kind, snr, 200) for _ in range(300)]
    distances, deviations = np.transpose([errors(result, DELAYS) for result in results], (1, 0, 2))
    assert 0.92 <= np.mean(abs(distances) < 1.96 * deviations) <= 0.98
    assert sum(bool(result.warnings) for result in results) <= 1


@pytest.mark.parametrize("kind", ["bpsk", "white"])
def test_the_error_bars_hold_the_floor_that_fast_gains_meet(rng, kind):
    scores = []
    for _ in range(30):
        delays = (np.arange(3) + 0.7 * rng.random(3)) / 3
        clean = received(delays, make_gains(rng, kind, 1000, 3))
        distances, deviations = errors(estimate(reference(3), clean, rounded=False), delays)
        scores.append(distances / deviations)
        assert abs(distances).max() < 5 * predict(reference(3)[0]).floor
    assert np.mean(np.abs(scores) < 1.96) >= 0.92


@pytest.mark.parametrize("samples", SAMPLES)
@pytest.mark.parametrize("kind", ["static", "fading"])
@pytest.mark.parametrize("snr", [20, 55])
@pytest.mark.parametrize("paths", [1, 2, 3])
def test_the_number_of_paths_is_detected(rng, samples, kind, snr, paths):
    right = 0
    for _ in range(20):
        delays = (rng.random() + (np.arange(paths) + 0.5 * rng.random(paths)) / paths) % 1
        result = observe(reference(None, samples), rng, delays, kind, snr, 300)
        right += len(result.paths) == paths and not result.warnings
    assert right >= 19


@pytest.mark.parametrize("samples", SAMPLES)
@pytest.mark.parametrize("periods", [10, 300])
def test_noise_and_an_offset_give_no_path(rng, samples, periods):
    for _ in range(50):
        result = observe(reference(None, samples), rng, [], periods=periods, peak=50, offset=300)
        assert (result.paths, result.warnings) == ([], [])


def test_silence_gives_no_path_and_says_so():
    result = estimate(reference(3), np.zeros((50, CHANNELS)))
    assert result.paths == []
    assert warned(result)[0] == "no-path"


@pytest.mark.parametrize("samples", SAMPLES)
@pytest.mark.parametrize("kind", ["static", "fading"])
@pytest.mark.parametrize("adc", [{"peak": 500, "offset": 900}, {"filtered_noise": True}])
def test_an_offset_or_filtered_noise_is_no_path(rng, samples, kind, adc):
    result = observe(reference(None, samples), rng, DELAYS, kind, 20, **adc)
    assert abs(errors(result, DELAYS)[0]).max() < 3e-4
    assert result.warnings == []


def test_rounding_that_repeats_every_period_is_no_path(rng):
    result = observe(reference(), rng, DELAYS, snr=200, peak=100)
    distances, deviations = errors(result, DELAYS)
    assert np.all(abs(distances) < 4 * deviations)


def test_a_gate_hides_the_transmit_pulse(rng):
    delays = (0.3, 0.5, 0.7)
    codes = digitise(rng, received(delays, make_gains(rng, "static", 500, 3)), 35, offset=100)
    codes[:, :3] = 2000
    result = estimate(reference(None, gate=(0.0, 0.1)), codes)
    assert abs(errors(result, delays)[0]).max() < 3e-4


@pytest.mark.parametrize("scale", [1e-30, 1.0, 1e30])
def test_powers_are_the_squared_gains_at_any_scale(rng, scale):
    clean = scale * received(DELAYS, make_gains(rng, "static", 50, 3))
    result = estimate(reference(3), clean, rounded=False)
    assert abs(errors(result, DELAYS)[0]).max() < 1e-6
    powers = [path.power / scale**2 for path in result.paths]
    assert powers == pytest.approx(np.square(AMPLITUDES[:3]), rel=1e-4)


def test_the_predicted_noise_limit_is_what_one_path_meets(rng):
    found = [
        errors(observe(reference(1), rng, [0.3], snr=20, periods=203), [0.3])[0] for _ in range(200)
    ]
    limit = predict(reference(1)[0]).noise_limit(20, 200)
    assert np.sqrt(np.mean(np.square(found))) == pytest.approx(limit, rel=0.15)


def test_a_block_of_another_design_is_refused():
    with pytest.raises(InputError, match="17 by 17"):
        reference(3)[1].estimate(Sums(np.eye(4), None, 10))


def test_a_step_for_two_paths_at_one_delay_is_no_error():
    twins = np.array([[1, 1 + 1e-15], [1 + 1e-15, 1]])  # singular once it is damped
    assert _damped_solve(twins, np.ones(2), 0) == pytest.approx([0.5, 0.5])
