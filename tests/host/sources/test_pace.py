"""Telling a live source from a replay, and dating its samples, on a clock that the test moves."""

import numpy as np
import pytest

from tauscope.host.sources.pace import Pace


class Writer:
    """Its bursts come in three reads each, late by a busy machine's delays."""

    def __init__(self, late=None):
        self.now, self.due, self.seconds = 100.0, 100.0, 0.0
        self.pace, self.rng = Pace(late, lambda: self.now), np.random.default_rng(0)

    def write(self, seconds, speed=1.0, burst=0.004, is_drained=True, is_held=False):
        for _ in range(round(seconds / burst)):
            self.due += burst / speed
            delay = self.rng.exponential(1e-3) + 0.08 * (self.rng.random() < 0.1 * burst)
            self.now = max(self.now, self.due + delay)
            for _ in range(3):
                self.seconds += burst / 3
                self.pace.arrived(self.seconds, is_drained=is_drained)
            if is_held:
                self.pace.held_back()
        return self.pace


@pytest.mark.parametrize("burst", [0.001, 0.055, 0.125, 0.24, 1.0])
@pytest.mark.parametrize("speed", [0.995, 1, 1.0002])
def test_a_writer_that_keeps_the_clock_is_live_and_stays_so(burst, speed):
    writer = Writer()
    assert not writer.write(0.5, speed, burst).is_live
    writer.write(max(1, 8 * burst), speed, burst)
    assert all(writer.write(1, speed, burst).may_drop for _ in range(20))
    assert writer.pace.age(writer.seconds - 0.3) == pytest.approx(
        writer.now - writer.due + 0.3, abs=0.02
    )


@pytest.mark.parametrize(
    "how",
    [{"speed": speed} for speed in (0.1, 0.8, 1.2, 30)]
    + [{"is_held": True}, {"is_drained": False}],
    ids=str,
)
def test_a_replay_is_not_live_even_where_the_host_reads_it_at_the_clock_s_pace(how):
    writer = Writer()
    assert not any(writer.write(0.2, **how).is_live for _ in range(150))
    assert writer.pace.is_slow == (how.get("speed", 1) < 1)


def test_the_user_s_word_counts():
    assert Writer("drop").write(3, speed=0.5).may_drop
    kept = Writer("keep").write(3)
    assert kept.is_live and not kept.may_drop


def test_what_piled_up_before_the_host_started_is_old():
    writer = Writer()
    pace = writer.write(2, speed=100)
    assert pace.age(0.5) == pytest.approx(1.5, abs=0.1)
    assert writer.write(1.5).is_live


@pytest.mark.parametrize("is_known", [True, False])
def test_what_waited_in_a_full_pipe_is_old(is_known):
    writer = Writer()
    pace = writer.write(2 if is_known else 0.1)
    if not is_known:
        pace.held_back()
    writer.now += 10
    writer.write(0.02, is_drained=False)
    assert pace.age(writer.seconds) == pytest.approx(10, abs=0.1) and pace.is_choked
    writer.now += 1
    assert not pace.is_choked


def test_a_reader_that_cannot_keep_up_does_not_take_a_live_source_for_a_slow_one():
    writer = Writer()
    writer.write(2)
    for _ in range(40):
        writer.write(0.1, speed=0.5, is_drained=False)
        pace = writer.write(0.004)
    assert pace.is_live and pace.age(writer.seconds) == pytest.approx(4, abs=0.1)


def test_a_slow_crystal_does_not_age_the_samples_though_the_pace_cannot_be_judged():
    writer = Writer("drop")
    assert writer.write(3600, 0.9998, burst=0.5, is_held=True).age(writer.seconds) < 0.1


def test_after_lost_samples_the_age_is_soon_right_again():
    writer = Writer()
    writer.write(2)
    writer.due += 5
    assert all(writer.write(0.1).is_live for _ in range(12))
    assert writer.pace.age(writer.seconds) < 0.1


def test_a_source_that_stops_keeping_the_clock_stops_being_live():
    writer = Writer()
    assert writer.write(2).is_live and not writer.write(3, speed=0.5).is_live
    assert writer.pace.age(writer.seconds) < 0.1
