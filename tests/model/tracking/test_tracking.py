import numpy as np
import pytest

from tauscope.model.tracking.drift import common_drift
from tauscope.model.tracking.tracks import Tracker


def followed(positions, seed=0):
    """The track numbers and unwrapped delays of rows of true delays, where NaN is a fade."""
    tracker, rng = Tracker(gate=1 / 17), np.random.default_rng(seed)
    numbers, unwrapped = np.full((2, *positions.shape), np.nan)
    for block, row in enumerate(positions):
        seen = np.flatnonzero(~np.isnan(row))
        delays = (row[seen] + 1e-4 * rng.standard_normal(len(seen))) % 1
        order = np.argsort(delays)
        powers = rng.exponential(size=len(seen))
        tracks = tracker.update(100.0 * block, delays[order], np.full(len(seen), 1e-4), powers)
        numbers[block, seen[order]] = [track.number for track in tracks]
        unwrapped[block, seen[order]] = [track.position for track in tracks]
    return tracker, numbers, unwrapped


BLOCKS = np.arange(60)[:, None]
FADING = np.array([0.2, 0.24, 0.99]) + 0.003 * BLOCKS
FADING[20:35, 1] = FADING[40:42] = np.nan
SCENES = {
    "at the wrap": np.array([0.0, 0.5]) + 0 * BLOCKS,
    "drifting through the wrap": np.array([0.13, 0.17, 0.72]) - 0.03 * BLOCKS,
    "drifting further than the gate": np.array([0.13, 0.17, 0.72]) + 0.21 * BLOCKS,
    "one fast path": np.array([0.4]) + 0.3 * BLOCKS,
    "crossing": np.array([0.3, 0.6]) + np.array([0.0049, -0.005]) * BLOCKS,
    "fading": FADING,
}


@pytest.mark.parametrize("scene", SCENES)
def test_each_path_keeps_its_track(scene):
    _, numbers, unwrapped = followed(SCENES[scene])
    assert np.array_equal(np.nanmin(numbers, axis=0), np.nanmax(numbers, axis=0))
    np.testing.assert_allclose(
        unwrapped - unwrapped[0], SCENES[scene] - SCENES[scene][0], atol=1e-3
    )


def test_a_new_path_gets_a_new_track():
    positions = np.array([0.2, 0.5, 0.8]) + 0 * BLOCKS
    positions[30:, 1] = positions[:30, 2] = np.nan
    assert followed(positions)[1][-1, 2] == 3


def test_only_a_shared_slope_is_a_drift():
    assert common_drift(followed(FADING)[0].tracks).rate == pytest.approx(3e-5, rel=1e-3)
    one_moves = np.array([0.2, 0.6]) + np.array([0.0, 0.002]) * BLOCKS
    assert common_drift(followed(one_moves)[0].tracks) is None
    for seed in range(20):
        assert common_drift(followed(SCENES["at the wrap"][:5], seed)[0].tracks) is None


def test_rival_paths_get_the_tracks_that_suit_them_best_together():
    tracker, ones = Tracker(gate=0.1, is_held=True), np.ones(2)
    tracker.update(0, [0.30, 0.38], 1e-3 * ones, ones)
    # Both are nearest to the first track, and only the second path can reach the other.
    tracks = tracker.update(1, [0.26, 0.33], 1e-3 * ones, ones)
    assert [track.number for track in tracks] == [1, 2]
