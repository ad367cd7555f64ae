"""Seeded faults on the line between the driver and the gateware."""

import random
from collections import Counter

import pytest
from link_bench import Bench, is_exact, noise, other_taps, tiny

from tauscope.model.instrument.framing import ESCAPE, FLAG

FAULTS = 1000
KINDS = ("flipped", "lost", "added", "baud", "host restart", "board reset")
BLOCK = 15  # about as long as its frame, so that any delay drops one


class HostKilled(Exception):
    pass


class Fault:
    """Strikes once, some bytes into the traffic of one direction."""

    def __init__(self, rng, bench):
        self.rng, self.bench = rng, bench
        self.kind, self.direction = rng.choice(KINDS), rng.choice(("to_board", "to_host"))
        self.after, self.struck = rng.randrange(rng.choice((30, 150, 500))), False
        setattr(bench, self.direction, self)

    def __call__(self, data):
        if self.struck or len(data) <= self.after:
            self.after -= len(data)
            return data
        self.struck = True
        rng, board = self.rng, self.bench.board
        head, tail = data[: self.after], data[self.after :]
        if self.kind == "flipped":
            return head + bytes([tail[0] ^ 1 << rng.randrange(8)]) + tail[1:]
        if self.kind == "lost":
            return head + tail[rng.choice((1, 1, 2, 20)) :]
        if self.kind == "added":
            extra = rng.choice((bytes([FLAG]), bytes([ESCAPE]), b"\0", rng.randbytes(1)))
            return head + rng.choice((extra, extra, rng.randbytes(300))) + tail
        if self.kind == "baud":
            board.set_host_baud(rng.choice((0.98, 1.02)))
            return data
        if self.direction == "to_board":
            board.send(head)
        if self.kind == "host restart":
            raise HostKilled
        # The reset falls anywhere in a byte.
        if self.direction == "to_board":
            board.run(int(10 * board.clocks_per_bit * len(head)) + rng.randrange(40))
        board.reset()
        return tail if self.direction == "to_board" else data


@pytest.mark.slow
def test_no_wrong_block_is_accepted_and_the_link_recovers():
    rng = random.Random(0)
    random.seed(0)  # the driver's tags and sessions
    designs = [tiny(module="pmod-ad1"), other_taps(tiny(module="pmod-ad1"))]
    bench, codes = Bench(designs[0]), noise(designs[0], 257)
    tally, readings = Counter(), None
    for _ in range(FAULTS):
        fault, good_since = Fault(rng, bench), 0
        started, restart = bench.clocks, rng.random() < 0.3
        while good_since < 2:
            # A host that only listens sends nothing for a fault to strike.
            idle = fault.direction == "to_board" and not fault.struck
            try:
                if readings is None or restart or idle:
                    design, restart = rng.choice(designs), False
                    driver = bench.drive(codes, design)
                    replayed = rng.random() < 0.2
                    source = codes[:13] if replayed else codes
                    readings = driver.replay(source, BLOCK) if replayed else driver.measure(BLOCK)
                retries, damaged = bench.connection.retries, bench.connection.damaged
                reading = next(readings)
            except HostKilled:
                readings = None
                continue
            assert reading.result.block.periods == BLOCK
            assert is_exact(reading, design, source), (fault.kind, fault.direction)
            assert not reading.result.overruns
            good_since += fault.struck
            tally["blocks"] += 1
            tally["dropped"] += reading.dropped
            tally["resets noticed"] += bool(reading.notes)
            tally["retries"] += bench.connection.retries - retries
            tally["damaged"] += bench.connection.damaged - damaged
        tally[fault.kind] += 1
        assert bench.clocks - started < 1_000_000, "recovery took too long"
    print(dict(tally))
    # The faults did harm, and each way of recovering was used.
    assert min(tally.values()) > 20 and len(tally) == len(KINDS) + 5
