"""Single shots and sums with no R_dd, whose bands are Fourier coefficients of a waveform."""

import numpy as np
import pytest

from tauscope.model.core.manifold import Manifold
from tauscope.model.core.response import NoiseModel
from tauscope.model.core.sums import Sums
from tauscope.model.estimator.choice import choose
from tauscope.model.estimator.diagnosis import Axis
from tauscope.model.estimator.estimate import Fitted, estimate_of
from tauscope.model.estimator.evidence import from_sums
from tauscope.model.estimator.search import Wanted
from tauscope.model.estimator.subspace import signal_rank
from tauscope.model.estimator.trust import Trust

SAMPLES = 1024
BANDS = np.arange(60, 140)
NOISE = 0.01


def echo(delay):
    times = (np.arange(SAMPLES) / SAMPLES - delay + 0.5) % 1 - 0.5
    return np.exp(-((times / 0.01) ** 2)) * np.cos(2 * np.pi * 100 * times)


def bands_of(waveforms):
    return np.fft.fft(waveforms, norm="ortho")[..., BANDS]


TABLE, SAME = np.diag(bands_of(echo(0))), np.eye(len(BANDS))
MANIFOLD = Manifold(BANDS, TABLE, 0 * TABLE, SAME, np.linalg.inv(TABLE), BANDS, SAME)


def solved(rng, clean, shots, noise, origin=0.0):
    outputs = bands_of(clean + NOISE * rng.standard_normal((shots, SAMPLES)))
    powers = np.sum(abs(outputs) ** 2, axis=0)
    block = Sums(np.zeros((0, 0)), None, shots, total=outputs.sum(axis=0), powers=powers)
    evidence = from_sums(MANIFOLD, block, NoiseModel(), noise)
    answer = choose(evidence, Trust(), Wanted())
    return estimate_of([Fitted(evidence, Trust(), Axis(2.0, origin), None, answer)], None)


@pytest.mark.parametrize(("shots", "noise"), [(1, None), (1, (NOISE**2, 500)), (5, None)])
def test_a_train_of_echoes_and_noise_alone(shots, noise):
    rng, scores = np.random.default_rng(0), []
    gains = (-0.8) ** np.arange(12)
    for _ in range(6):
        delays = (np.arange(12) + 0.2 + 0.4 * rng.random(12)) / 12
        result = solved(rng, gains @ [echo(each) for each in delays], shots, noise=noise, origin=5)
        found, deviations = np.array([(path.delay, path.delay_std) for path in result.paths]).T
        scores.append((found - 5 - 2 * delays) / deviations)
        assert result.warnings == []
        assert [path.power for path in result.paths] == pytest.approx(gains**2, rel=0.2)
        assert np.cos(result.paths[0].phase) > 0.9 and np.cos(result.paths[1].phase) < -0.9
    assert 0.75 < np.sqrt(np.mean(np.square(scores))) < 1.25
    assert not any(solved(rng, 0, shots, noise=noise).paths for _ in range(20))


def test_noise_of_fewer_snapshots_than_bands_has_no_rank_whichever_way_its_zeros_round():
    noise = np.random.default_rng(0).standard_normal((21, 38)).view(complex)
    values = np.linalg.svd(noise, compute_uv=False) ** 2
    for zero in (1e-15, -1e-15):
        assert signal_rank(np.append(values, [zero, zero]), 19.0, 2, 1e-14) == 0
