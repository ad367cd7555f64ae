"""Sweeps and packets through `tauscope.measure`, from the telegrapher's equations."""

import numpy as np
import pytest
from said import noted, values, warned

from score.cables import (
    BLUETOOTH,
    RG58,
    WIDE_WIFI,
    WIFI,
    channel,
    noisy,
    reflection,
    write_touchstone,
)
from score.conditions import CONDITIONS
from score.trials import simulated_row
from tauscope import measure
from tauscope.host.files.selection import Selection
from tauscope.host.files.sweeps.sweep import packet_sweep
from tauscope.host.sources.sweep import sweep_source
from tauscope.model.designs import response_of
from tauscope.model.errors import InputError
from tauscope.model.setup.messages import parse_setup
from tauscope.model.sweep import gate

EVEN = np.arange(1, 202) * 2e6
GRIDS = {
    "from one step": EVEN,
    "from near 0 Hz": np.linspace(50e3, 200e6, 101),
    "segments": np.r_[1:60, 60:400:7] * 1e6,
    "logarithmic": np.geomspace(2e6, 200e6, 151),
    "a hole": np.r_[1:80, 110:202] * 2e6,
}
DELAYS, GAINS = np.array([50e-9, 160e-9, 420e-9]), np.array([1, 0.6j, -0.3])
REFLECTION = 'speed = 2e8\n[sweep]\nvariable = "S11"\n'


@pytest.fixture
def measured(tmp_path):
    def run(frequencies, values, setup="[sweep]\n", **keys):
        (tmp_path / "setup.toml").write_text(setup)
        results = list(measure(tmp_path / "setup.toml", (frequencies, values), **keys))
        return results if "block" in keys else results[0]

    return run


def assert_paths(result, delays, within):
    assert result.warnings == []
    assert [path.delay for path in result.paths] == pytest.approx(list(delays), abs=within)
    assert all(
        abs(p.delay - at) <= 5 * p.delay_std for p, at in zip(result.paths, delays, strict=True)
    )


def test_a_background_takes_a_connector_out(measured, tmp_path):
    connector, setup = channel(EVEN, [5e-9], [0.3]), REFLECTION + '[background]\nfile = "load.s1p"'
    write_touchstone(tmp_path / "load.s1p", EVEN, noisy(connector, 60, 1))
    sweep = noisy(connector + channel(EVEN, [5.4e-9, 80e-9], [0.05, -0.1]), 60)
    assert_paths(measured(EVEN, sweep, setup), [5.4e-9, 80e-9], 0.02e-9)
    with pytest.raises(InputError, match=r"background\.file.*other frequencies"):
        measured(EVEN[1:], sweep[1:], setup)


def test_a_dense_packet_of_few_bands_is_never_lost(measured):
    rng, frequencies = np.random.default_rng(3), 4e9 + 7.8e6 * np.arange(51)
    delays = 30e-9 + rng.exponential(15e-9, 300)
    gains = rng.normal(size=(300, 30, 2)) @ [1, 1j] / 25
    results = measured(frequencies, noisy(channel(frequencies, delays, gains), 15), block=1)
    assert all(result.paths and result.first_arrival for result in results)


@pytest.mark.parametrize("grid", GRIDS)
def test_any_frequencies_from_0_to_the_far_end(measured, grid):
    delays, gains = [0, 20e-9, 68e-9, 430e-9], [0.1, 0.5, -0.3, 0.2]
    result = measured(GRIDS[grid], noisy(channel(GRIDS[grid], delays, gains), 50), REFLECTION)
    assert_paths(result, delays, 0.1e-9)
    found = [10 ** (-path.return_loss / 20) * np.cos(path.phase) for path in result.paths]
    assert found == pytest.approx(gains, rel=0.02)
    assert result.paths[2].distance == pytest.approx(6.8, abs=0.01)


@pytest.mark.parametrize("grid", GRIDS)
def test_loss_makes_no_ghost_and_moves_no_echo(measured, grid):
    sweep = reflection(GRIDS[grid], [(40, 50)], **RG58)
    result = measured(GRIDS[grid], noisy(sweep, 60), REFLECTION)
    assert_paths(result, [400e-9], 0.15e-9)
    assert result.paths[0].power == pytest.approx(np.mean(np.abs(sweep) ** 2), rel=0.1)


def test_repeated_sweeps_of_a_cable_counted_from_its_fault(measured):
    sweep = reflection(EVEN, [(12, 50), lambda turn: 150, (18, 50)], 30, **RG58)
    result = measured(EVEN, noisy(np.outer(sweep, np.ones(20)), 35), REFLECTION, relative=True)
    assert [path.distance for path in result.paths[:2]] == pytest.approx([0, 18], abs=0.02)
    assert (result.periods, result.status) == (20, "good")


def test_a_loss_with_no_phase_moves_no_echo_either(measured):
    sweep = channel(EVEN, [300e-9], [-1]) * np.exp(-1e-4 * np.sqrt(EVEN))
    assert_paths(measured(EVEN, noisy(sweep, 60), REFLECTION), [300e-9], 0.02e-9)


@pytest.mark.parametrize("loss", [{}, RG58])
def test_a_pinch_is_one_echo(measured, loss):
    sweep = reflection(EVEN, [(12, 50), lambda turn: 1 / (1e-12j * turn), (18, 50)], 0, **loss)
    result = measured(EVEN, noisy(sweep, 60), REFLECTION)
    pinch, end = result.paths[:2]
    assert (pinch.distance, end.distance) == pytest.approx((12, 30), abs=0.02)
    assert np.cos(pinch.phase) == pytest.approx(-1) and result.status == "good"
    assert values(result, "lumped-echo")["delay"] == pytest.approx(120e-9, abs=1e-9)


def test_echoes_half_a_cell_apart(measured):
    delays = [100e-9, 100.7e-9]
    result = measured(EVEN, noisy(channel(EVEN, delays, [0.3, 0.2]), 60), REFLECTION)
    assert_paths(result, delays, 0.02e-9)


@pytest.mark.parametrize("frequencies", [EVEN, EVEN + 2e9])
def test_gains_that_are_not_real(measured, frequencies):
    result = measured(frequencies, noisy(channel(frequencies, DELAYS, GAINS), 60), REFLECTION)
    assert_paths(result, DELAYS, 0.01e-9)
    assert ("no-step" in noted(result)) == (frequencies[0] > 1e9)


def test_two_bands_far_apart(measured):
    frequencies = np.r_[np.linspace(2.4e9, 2.48e9, 81), np.linspace(5.15e9, 5.35e9, 201)]
    estimate = noisy(channel(frequencies, [20e-9, 60e-9], [1, 0.5]), 30)
    assert_paths(measured(frequencies, estimate), [20e-9, 60e-9], 0.01e-9)


def test_ohms_are_no_reflection(measured):
    sweep = noisy(channel(EVEN, [0, 100e-9], [50, 5]), 30)
    assert warned(measured(EVEN, sweep, REFLECTION)) == ["not-a-reflection"]


def test_the_range_is_said_and_a_window_moves_it(measured):
    sweep = noisy(channel(EVEN, [0, 620e-9], [0.5, 0.3]), 50)
    folded = measured(EVEN, sweep, REFLECTION)
    assert_paths(folded, [0, 120e-9], 0.05e-9)
    assert values(folded, "sweep-range")["reach"] == "0 s to 500 ns (0 m to 50 m)"
    for window, delay in (("550e-9, 900e-9", 620e-9), ("0, 100e-9", 0)):
        result = measured(EVEN, sweep, f"[sweep]\n[timing]\nwindow = [{window}]")
        assert_paths(result, [delay], 0.05e-9)
    with pytest.raises(InputError, match="only within 5e-07 s"):
        measured(EVEN, sweep, "[sweep]\n[timing]\nwindow = [0, 1e-6]")


@pytest.mark.parametrize("delay", [-1e-9, 499e-9])
def test_an_echo_that_may_lie_at_either_end_is_doubtful(measured, delay):
    result = measured(EVEN, noisy(channel(EVEN, [delay], [1]), 50), REFLECTION)
    assert result.status == "doubtful"


@pytest.mark.parametrize("keys", [{}, {"band": [0, 60e6]}])
def test_the_impedance_along_a_line(keys):
    frequencies = np.linspace(50e3, 500e6, 401)
    sweep = reflection(frequencies, [(5, 50), (4, 60), (6, 50)], 50)
    read = packet_sweep("a sweep", frequencies, noisy(sweep, 60), "S11")
    source = sweep_source(read, parse_setup({"sweep": keys}), Selection(), None)
    delays, ohms = response_of(source.design).impedance(next(source.blocks).sums)
    assert np.interp([45e-9, 55e-9, 400e-9], delays, ohms) == pytest.approx([50, 60, 50], abs=0.3)


def packets(frequencies, count, spread=0.0):
    rng = np.random.default_rng(3)
    own = channel(frequencies, rng.uniform(-spread, spread, count), np.eye(count))
    own = own * np.exp(2j * np.pi * rng.random(count))
    return noisy(channel(frequencies, DELAYS, GAINS)[:, None] * own, 25)


@pytest.mark.parametrize("frequencies", [WIFI, WIDE_WIFI, BLUETOOTH], ids=len)
def test_packets_one_to_a_result_or_in_one_block(measured, frequencies):
    estimates = packets(frequencies, 40)
    together = measured(frequencies, estimates)
    assert_paths(together, DELAYS, 0.3e-9)
    alone = measured(frequencies, estimates[:, :3], block=1)
    for number, result in enumerate(alone):
        assert_paths(result, DELAYS, 2e-9)
        assert result.place == [number] and result.paths[0].return_loss is None
        assert result.paths[0].delay_std > 4 * together.paths[0].delay_std


@pytest.mark.parametrize("frequencies", [WIFI, WIDE_WIFI, BLUETOOTH], ids=len)
def test_packets_with_their_own_timing(measured, frequencies):
    estimates = packets(frequencies, 40, spread=150e-9)
    assert "packets-shift" in warned(measured(frequencies, estimates))
    assert_paths(measured(frequencies, estimates, relative=True), DELAYS - DELAYS[0], 0.3e-9)
    for result in measured(frequencies, estimates[:, :4], block=1, relative=True):
        assert_paths(result, DELAYS - DELAYS[0], 2e-9)


def test_relative_delays_where_the_first_path_lies_before_0(measured):
    estimate = noisy(channel(WIFI, DELAYS - 250e-9, GAINS[::-1]), 35)
    assert_paths(measured(WIFI, estimate, relative=True), DELAYS - DELAYS[0], 1e-9)


def test_missing_bands_and_packets(measured):
    frequencies = 312.5e3 * np.fft.fftfreq(64, 1 / 64)
    estimates = packets(frequencies, 30)
    estimates[[0, *range(29, 36)]] = 0
    estimates[np.random.default_rng(0).random(estimates.shape) < 0.03] = np.nan
    estimates[:, 7] = np.nan
    result = measured(frequencies, estimates)
    assert_paths(result, DELAYS, 0.3e-9)
    assert (result.periods, values(result, "packets-lost")["count"]) == (29, 1)


@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize("shape", [(56,), (56, 200)])
def test_noise_alone_has_no_path(measured, shape, relative):
    assert measured(WIFI, noisy(np.zeros(shape), 0), relative=relative).status == "lost"


def test_megahertz_with_no_unit(measured):
    estimate = noisy(channel(BLUETOOTH, DELAYS, GAINS), 30)
    assert warned(measured(BLUETOOTH / 1e6, estimate)) == ["frequency-unit"]


@pytest.mark.parametrize(
    ("frequencies", "estimate", "cause"),
    [
        (WIFI, np.ones(56), "complex values"),
        (WIFI, np.ones((3, 56), complex), "a row for each"),
        (WIFI, np.ones(56, complex), "no phase"),
        (WIFI, np.zeros(56, complex), "0 values other than 0 and NaN"),
        (WIFI[:5], np.ones(5, complex), "needs 8"),
        (WIFI * np.nan, np.ones(56, complex), "frequency is NaN"),
        (WIFI, np.full(56, 1e200j), "peak"),
    ],
)
def test_bad_values(measured, frequencies, estimate, cause):
    with pytest.raises(InputError, match=cause):
        measured(frequencies, estimate)


@pytest.mark.parametrize("instrument", ["cable", "packets"])
def test_a_cut_of_the_scoreboard(instrument):
    chosen = [c for c in CONDITIONS if c.instrument.name == instrument and c.effort >= 1]
    verdicts = [each for condition in chosen for each in simulated_row(condition, 5, 1).verdicts]
    assert len(verdicts) > 5 and all(each.is_right or each.is_warned for each in verdicts)


def test_a_cable_is_measured_where_the_quick_svd_fails(monkeypatch):
    pinv, failed = np.linalg.pinv, []

    def failing(matrix, *limit, **options):
        if limit == (gate._SERIES_ERROR,):
            failed.append(matrix)
            raise np.linalg.LinAlgError("SVD did not converge")
        return pinv(matrix, *limit, **options)

    monkeypatch.setattr(np.linalg, "pinv", failing)
    condition = next(each for each in CONDITIONS if each.instrument.name == "cable")
    (verdict,) = simulated_row(condition, 1, 1).verdicts
    assert failed
    assert verdict.is_right
    assert not verdict.is_warned
