import echoes
import numpy as np
import pytest
from echoes import PERIOD

from tauscope.host.load import load_front_end, load_setup
from tauscope.model.front_end.emulate import Recording, emulate, matched_filter
from tauscope.model.synthetic import synthesize


def recorded(per_period, periods):
    rate = per_period / PERIOD
    values = echoes.train(np.arange(int(periods * per_period) + 1) / rate)
    return Recording(lambda first, last: values[first:last].copy(), len(values), rate, per_period)


def front_end(tmp_path, **keys):
    return load_front_end(load_setup(echoes.setup_file(tmp_path, **keys)))


@pytest.mark.parametrize("per_period", [240, 250, 250.37, 77 * np.pi])
def test_any_number_of_samples_a_period_across_many_segments(tmp_path, per_period):
    samples = np.vstack(list(emulate(front_end(tmp_path), recorded(per_period, 1200))))
    expected = echoes.filtered(np.arange(24) / echoes.RATE)
    assert samples.shape == (1200, 24)
    assert np.abs(samples - expected)[4:-1].max() < 1e-6 * np.abs(expected).max()
    assert np.abs(samples - expected).max() < 1e-3 * np.abs(expected).max()


IDEAL = '[filter]\nkind = "ideal"\n'
SAMPLERS = {
    "no filter, so it aliases": ("", ""),
    "a harmonic on the wall": ("", IDEAL),
    "a mixer": ('samples = "complex"\ncenter = 6e6', echoes.FILTER),
    "a real band-pass": ("center = 7.2e6", IDEAL),
    "bandpass bank": ('kind = "bandpass"\nchannels = 6\ncenter = 1e6', ""),
    "delayed": ('kind = "delayed"\nchannels = 4\noffsets = [0, 3e-7, 1.1e-6, 2.4e-6]', IDEAL),
}


@pytest.mark.parametrize("kind", SAMPLERS)
def test_every_sampler_matches_the_time_domain_channel(tmp_path, kind):
    sampler, analog = SAMPLERS[kind]
    channel = (
        f"[channel]\ndelays = {echoes.DELAYS.tolist()}\namplitudes = {list(echoes.AMPLITUDES)}\n"
        "periods = 4\nquantize = false\n"
    )
    front = front_end(tmp_path, sampler=sampler, rest=analog + channel)
    expected = synthesize(front).samples[0]
    samples = np.vstack(list(emulate(front, recorded(250.25, 8))))
    assert np.abs(samples - expected).max() < 2e-4 * np.abs(expected).max()


def test_the_matched_filter_peaks_at_the_delays(tmp_path):
    power = matched_filter(front_end(tmp_path), recorded(250.37, 20))
    peaks = np.flatnonzero((power > np.roll(power, 1)) & (power > np.roll(power, -1)))
    peaks = peaks[power[peaks] > 0.05 * power.max()]
    np.testing.assert_allclose(peaks / len(power), echoes.DELAYS / PERIOD, atol=2e-3)


@pytest.mark.parametrize("kind", [*SAMPLERS, "a low-pass", "a band far above 0 Hz"])
def test_long_periods_give_the_same_at_a_lower_rate_or_in_pieces(tmp_path, kind, monkeypatch):
    far = {
        "a low-pass": ("", echoes.FILTER),
        "a band far above 0 Hz": ("center = 400e6", echoes.FILTER),
    }
    sampler, analog = (SAMPLERS | far)[kind]
    carrier = 400e6 * ("400e6" in sampler)
    pulse = f"{echoes.GAUSSIAN}\ncarrier = {carrier}" if carrier else echoes.GAUSSIAN
    front = front_end(tmp_path, pulse=pulse, sampler=sampler, rest=analog)
    times = np.arange(3 * 2500) / 1e9
    values = echoes.train(times) * np.cos(2 * np.pi * carrier * times)
    recording = Recording(lambda first, last: values[first:last].copy(), len(values), 1e9, 2500)
    whole, power = np.vstack(list(emulate(front, recording))), matched_filter(front, recording)
    for module in ("emulate", "full_rate"):
        long = 20_000 if "ideal" in analog or "bandpass" in sampler else 1500
        monkeypatch.setattr(f"tauscope.model.front_end.{module}.LONG_SAMPLES", long)
    in_pieces = np.vstack(list(emulate(front, recording)))
    assert 0 < np.abs(in_pieces - whole).max() < 1e-5 * np.abs(whole).max()
    again = matched_filter(front, recording)
    assert again.argmax() / len(again) == pytest.approx(power.argmax() / len(power), abs=2e-3)
