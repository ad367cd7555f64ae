"""The public recordings, against references that do not come from tauscope or its manual."""

from pathlib import Path

import numpy as np
import pytest
from said import warned
from scenes import behind_a_brick_wall, estimate
from scipy import signal

from score.recordings import lines, slow_adc
from score.trials import recorded_row
from tauscope.host.files.sweeps.touchstone import read_sweep

MICROSTRIP = (Path(__file__).parents[2] / "examples/microstrip/setup.toml").read_text()
LINES = {"Thru_200-P2.s2p": "S21", "Open_50.s1p": "S11", "Short_50.s1p": "S11"}
RADIO = """period = {period}
[pulse]
shape = "raised-cosine"
bandwidth = 499.2e6
[sampler]
channels = 32
samples = "complex"
[filter]
kind = "ideal"
"""
RADIO_RATE = 998.4e6


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def measured(tauscope, setup, *recording):
    Path("setup.toml").write_text(setup)
    assert tauscope("emulate", "setup.toml", *recording, "-o", "capture").status == 0
    return tauscope("estimate", "setup.toml", "capture", "--json").objects[-1]


def strongest(result):
    return max(result["paths"], key=lambda path: path["power"])


@pytest.mark.parametrize(("name", "sign"), [*zip(LINES, (1, 1, -1), strict=True)])
def test_a_plain_line_is_one_path_with_its_sign(tauscope, data, name, sign):
    file = data / f"tdr/P1-MSL_{name}"
    result = measured(
        tauscope, MICROSTRIP.replace("paths = 4", ""), file, "--variable", LINES[name]
    )
    (path,) = result["paths"]
    assert result["warnings"] == [] and 0 < result["unexplained"] < 0.004
    assert np.cos(path["phase"]) == pytest.approx(sign)
    assert abs(path["delay"] - lines.LINES[name]) < (5e-12 if "Thru" in name else 10e-12)


@pytest.mark.parametrize("channels", [9, 49])
def test_the_count_does_not_swing_with_the_band(data, channels):
    instrument = behind_a_brick_wall(channels, 4e-9)
    for name, variable in LINES.items():
        sweep = read_sweep(data / f"tdr/P1-MSL_{name}")
        harmonics = np.append(0, sweep.parameter(variable)[249::250][: channels // 2])
        samples = np.tile(np.fft.irfft(harmonics, channels), (32, 1))
        (path,) = estimate(instrument, samples, rounded=False).paths
        assert abs(path.delay - lines.LINES[name]) < 12e-12


def test_the_stepped_line(tauscope, data):
    file = data / "tdr/P1-MSL_Stepped_140-P2.s2p"
    result = measured(tauscope, MICROSTRIP, file, "--variable", "S11")
    assert [path["delay"] for path in result["paths"]] == pytest.approx(lines.STEPPED, abs=15e-12)
    assert [round(np.cos(path["phase"])) for path in result["paths"]] == [-1, 1, -1, -1]
    assert result["status"] == "good"


def test_the_aluminium_block(data):
    errors = [verdict.error for verdict in recorded_row(slow_adc.aluminium, data).verdicts]
    assert np.all(np.less(errors, [0.03, 0.03, 0.11, 0.03])), errors  # µs; the third echo moves


@pytest.mark.parametrize("name", ["aligned_1", "aligned_6"])
def test_a_room_gets_a_warning_and_no_cancelling_pair(tauscope, data, name):
    responses = np.load(data / f"uwb/{name}.npz")["cir"]
    responses = responses.T if name == "aligned_1" else responses
    np.save("room.npy", responses)
    setup = RADIO.format(period=len(responses) / RADIO_RATE)
    result = measured(tauscope, setup, "room.npy", "--traces", "--sample-rate", RADIO_RATE)
    assert "unexplained" in warned(result)

    # The matched filter's peak, from the band that 32 samples a period keep.
    is_kept = abs(np.fft.fftfreq(len(responses), 1 / len(responses))) < 16
    narrow = np.fft.ifft(np.fft.fft(responses, axis=0) * is_kept[:, None], axis=0)
    profile = np.mean(abs(signal.resample(narrow, 20 * len(responses))) ** 2, axis=1)
    assert strongest(result)["delay"] == pytest.approx(
        profile.argmax() / 20 / RADIO_RATE, abs=2e-10
    )
    gain = len(responses) / np.count_nonzero(is_kept) / 2  # the pulse fills half of all bands
    assert 0.2 < strongest(result)["power"] / (gain**2 * profile.max()) < 5


def test_no_number_of_paths_brings_a_cancelling_pair_into_the_room(tauscope, data):
    setup = RADIO.format(period=128 / RADIO_RATE)
    np.save("room.npy", np.load(data / "uwb/aligned_6.npz")["cir"])
    detected = strongest(
        measured(tauscope, setup, "room.npy", "--traces", "--sample-rate", RADIO_RATE)
    )
    for paths in (5, 8):
        Path("given.toml").write_text(f"paths = {paths}\n{setup}")
        (result,) = tauscope("estimate", "given.toml", "capture", "--json").objects
        assert strongest(result)["delay"] == pytest.approx(detected["delay"], abs=1e-9)
        assert 0.5 < strongest(result)["power"] / detected["power"] < 2


def photon_instrument(scan, column, channels):
    return behind_a_brick_wall(channels, 128.0, (np.arange(128.0) - 14, scan["ref"][:, column]))


def ranged(instrument, scan, column):
    """One histogram, behind a brick wall and repeated. Times are in bins."""
    samples = signal.resample(scan["hists"][:, column], instrument[0].bank.shape.channels)
    return estimate(instrument, np.tile(samples, (32, 1)), rounded=False)


def scatter(delays, truth):
    """In mm, about the best line; and that line's slope in mm a bin."""
    fitted = np.polyfit(delays, 1e3 * truth, 1)
    return np.sqrt(np.mean((np.polyval(fitted, delays) - 1e3 * truth) ** 2)), fitted[0]


def test_the_photon_counter_ranges_a_plane(data):
    scan, columns = dict(np.load(data / "spad/plane.npz")), range(10, 159, 12)
    results = [ranged(photon_instrument(scan, each, 17), scan, each) for each in columns]
    paths = [path for result in results for path in result.paths]
    error, slope = scatter([path.delay for path in paths], scan["truth"][columns])
    bars = slope * np.sqrt(np.mean([path.delay_std**2 for path in paths]))
    assert error <= 1.4 and error / 2 < bars < 2 * error
    assert not any(result.warnings for result in results)


@pytest.mark.parametrize("channels", [21, pytest.param(49, marks=pytest.mark.slow)])
def test_the_plane_is_one_path(data, channels):
    scan = dict(np.load(data / "spad/plane.npz"))
    instrument = photon_instrument(scan, 0, channels)
    counts = [len(ranged(instrument, scan, column).paths) for column in range(0, 159, 5)]
    assert np.mean(np.equal(counts, 1)) >= 0.9
