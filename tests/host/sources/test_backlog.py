"""What a host gets of a live source when it is slow, on a clock that the test moves."""

import threading
import time
from itertools import islice

import echoes
import numpy as np
import pytest

from tauscope.host.load import load_any_design
from tauscope.host.sources.backlog import Backlog
from tauscope.host.sources.board.live import _timed
from tauscope.host.sources.live import Live, followed
from tauscope.host.sources.pace import Pace
from tauscope.host.sources.readings import Reading
from tauscope.host.sources.source import SourceBlock
from tauscope.model.core.sums import Spectra, Sums
from tauscope.model.errors import ToolError
from tauscope.model.notices import notice
from tauscope.model.words import Packet

PERIOD = 1e-3
SHOT = Sums.of(Spectra(np.ones((1, 75), complex)), with_covariance=False)


class Gauge:
    """It fires once a period, and sends so many shots at a time."""

    def __init__(self, late=None, burst=1, results=None):
        self.now, self.fired, self.burst = 0.0, 0, burst
        self.pace = Pace(late, lambda: self.now)
        self.backlog = Backlog(self.pace, PERIOD, results)
        self.blocks, self.notices = iter(self.backlog), {}

    def wait(self, seconds):
        end = self.now + seconds
        while (due := (self.fired + self.burst) * PERIOD) <= end:
            self.now = due
            self.pace.arrived(due)
            for shot in range(self.fired, self.fired + self.burst):
                notices = self.notices.get(shot, ())
                block = SourceBlock(SHOT, notices, {"dropped": 0, "shot": shot})
                self.backlog.put(block, (shot + 1) * PERIOD)
            self.fired += self.burst
        self.now = end

    def shown(self, seconds, each, once=0.003):
        """Blocks with their ages when they are shown, by a host that takes so long for them."""
        shown, end = [], self.now + seconds
        while self.now < end:
            while (shown and shown[-1][0].keys["shot"] == self.fired - 1) or not self.fired:
                self.wait(PERIOD)
            batch = [next(self.blocks)]
            while self.backlog.is_ready():
                batch.append(next(self.blocks))
            self.wait(once + each * len(batch))
            shown += [(block, self.now - block.keys["shot"] * PERIOD) for block in batch]
        return shown


def codes(block):
    return [each.code for each in block.notices]


@pytest.mark.parametrize(("burst", "oldest"), [(1, 0.01), (10, 0.02), (250, 0.35)])
def test_a_host_that_keeps_up_gets_every_shot_however_they_come(burst, oldest):
    blocks, ages = zip(*Gauge(burst=burst).shown(4, each=2e-4), strict=True)
    assert [block.keys["shot"] for block in blocks] == list(range(len(blocks)))
    assert len(blocks) > 3500 and max(ages) < oldest and not any(map(codes, blocks))


@pytest.mark.parametrize(
    ("each", "once", "least", "oldest"),
    [(0.002, 0.003, 400, 0.17), (0.03, 0.003, 28, 0.2), (0.002, 0.06, 120, 0.35), (0.5, 0, 2, 0.7)],
)
def test_a_slow_host_gets_new_shots_and_the_count_of_the_others(each, once, least, oldest):
    gauge = Gauge()
    start, rest = gauge.shown(2, each, once), gauge.shown(5, each, once)
    assert max(age for _, age in rest) < oldest and len(rest) >= 5 * least
    shot = -1
    for block, _ in start + rest:
        missing, shot = block.keys["shot"] - shot - 1, block.keys["shot"]
        assert block.keys["dropped"] == block.skipped == missing
        assert block.notices == [notice("dropped", count=missing)] or not missing


def test_a_slow_first_fit_costs_no_shot():
    gauge = Gauge("drop")
    shown = gauge.shown(0.5, each=0.5) + gauge.shown(2, each=2e-4)
    assert not any(block.keys["dropped"] for block, _ in shown)


def test_dropped_blocks_pass_on_what_still_matters():
    gauge = Gauge("drop")
    gauge.notices = {5: [notice("board-reset"), notice("slips", count=1)]}
    gauge.wait(2)
    assert codes(next(gauge.blocks)) == ["dropped", "board-reset"]


def test_a_block_is_dated_and_an_old_one_says_so():
    gauge = Gauge("keep")
    gauge.wait(3)
    before, block, after = time.time(), next(gauge.blocks), time.time()
    assert before - 3 <= block.taken <= after - 2.99
    assert block.keys["shot"] == 0 and block.notices == [notice("late", age=3.0)]


def test_memory_is_bounded_by_dropping_or_by_waiting():
    live, kept = Gauge(), Gauge("keep")
    for gauge in (live, kept):
        gauge.wait(20)
    assert kept.backlog.must_wait() and not live.backlog.must_wait()
    assert len(live.backlog._waiting) < 10_000
    assert next(live.blocks).keys["dropped"] == live.fired - 1


def test_a_slow_stream_that_the_host_falls_behind_is_pointed_out_once(capsys):
    gauge = Gauge()
    for shot in range(40):
        gauge.now += 0.1
        gauge.pace.arrived(shot * PERIOD)
        gauge.backlog.put(SourceBlock(SHOT), shot * PERIOD)
    assert not any(block.skipped or block.notices for block in islice(gauge.blocks, 40))
    assert capsys.readouterr().err.count("--late drop") == 1


@pytest.mark.parametrize(("notes", "age"), [((), 5), ((notice("board-reset"),), 0)])
def test_a_board_s_dropped_blocks_count_as_time_and_a_reset_begins_it_anew(notes, age):
    now = [0.0]
    pace = Pace("drop", lambda: now[0])

    def readings():
        for _ in range(200):
            now[0] += 10 * PERIOD
            yield Reading(Packet(SHOT, 0, 0, 0, 0), dropped=9)
        now[0] += 5 + PERIOD
        yield Reading(Packet(SHOT, 0, 0, 0, 0), notes=notes)

    *_, (_, end) = _timed(readings(), PERIOD, pace)
    assert end == pytest.approx(2.001) and pace.age(end) == pytest.approx(age, abs=0.005)


def test_a_board_s_blocks_that_waited_in_the_port_are_old():
    now = [0.0]
    pace = Pace("keep", lambda: now[0])
    for _, end in _timed([Reading(Packet(SHOT, 0, 0, 0, 0))] * 500, PERIOD, pace):
        assert pace.age(end) == pytest.approx(now[0] + PERIOD - end, abs=0.011)
        now[0] += 0.01


@pytest.fixture
def design(tmp_path):
    return load_any_design(echoes.setup_file(tmp_path))


def bank_block(design, number):
    outputs = np.ones((5, design.bank.shape.outputs))
    return SourceBlock(Sums.of(Spectra(outputs)), keys={"shot": number}), 0.0


def test_dropped_blocks_are_recorded_and_are_no_results(design, tmp_path):
    now, has_come, is_over = [0.0], threading.Event(), threading.Event()
    is_taken = threading.Event()

    def blocks():
        yield bank_block(design, 0)
        is_taken.wait()
        for number in range(1, 50):
            now[0] += 2
            yield bank_block(design, number)
        has_come.set()
        is_over.wait()
        raise ToolError("abandoned")

    live = Live(design, blocks(), pace=Pace("drop", lambda: now[0]), abandon=is_over.set)
    with followed(live, design.setup, tmp_path / "run.jsonl", 2) as source:
        next(source.blocks)
        is_taken.set()
        assert has_come.wait(60)
        assert [block.keys for block in source.blocks] == [{"shot": 49, "dropped": 48}]
    assert len((tmp_path / "run.jsonl").read_bytes().splitlines()) == 1 + 50
    assert "source" not in [thread.name for thread in threading.enumerate()]


def test_a_replay_is_read_as_far_as_it_is_wanted_and_fails_in_turn(design, tmp_path):
    def blocks():
        yield from (bank_block(design, number) for number in range(5))
        raise ToolError("unplugged")

    with followed(Live(design, blocks(), pace=Pace()), design.setup, tmp_path / "r", 3) as source:
        assert [block.keys["shot"] for block in source.blocks] == [0, 1, 2]
    assert len((tmp_path / "r").read_bytes().splitlines()) == 1 + 3
    with followed(Live(design, blocks(), pace=Pace()), design.setup, None, None) as source:
        assert len(list(islice(source.blocks, 5))) == 5
        with pytest.raises(ToolError, match="unplugged"):
            next(source.blocks)
