"""The readings a second that a window's board gives its user. Exits with 1 if they are too few.

Each board is simulated as `build` would make it, at its own clock and at 3 Mbaud, from the ADC's
pins on. The link's rate is counted in the board's time, with compact frames and with the frames of
whole words that they replace. The bytes then wait in the port, and the host is timed on them alone.
"""

import io
import json
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from tauscope.boards.catalog import BOARDS
from tauscope.boards.plan import each_plan, reading_rate
from tauscope.hdl.instrument import Instrument
from tauscope.host.load import load_any_design
from tauscope.host.outputs.json_lines import json_lines
from tauscope.host.pipeline import results_of
from tauscope.host.sources.board.connection import Connection
from tauscope.host.sources.board.driver import Driver
from tauscope.host.sources.board.stored import codes_of, synthetic_stored
from tauscope.host.sources.readings import Reading
from tauscope.host.sources.recording import Recorder
from tauscope.host.sources.source import Source
from tauscope.model.designs import AnyDesign
from tauscope.model.instrument.protocol import BAUD
from tauscope.sim.virtual_board import VirtualBoard

SETUPS = Path(__file__).parent / "setups"
GAUGES = [
    (Path(__file__).parents[1] / "examples" / "steel" / "setup.toml", "ulx3s-25f"),
    (SETUPS / "window-60.toml", "icebreaker"),
]
WALL, SHOTS, LEAST_SHOT_RATE = 12e-3, 200, 1000
# The driver's time for a compact frame, over its time for one of whole words.
MOST_DRIVER_TIME = 0.5
# Paths from short blocks.
PATHS, BLOCK, BLOCKS, LEAST_RATE = (SETUPS / "window-48.toml", "ulx3s-25f"), 5, 60, 200
PACKET_BYTES = 300  # what USB brings each millisecond
ROUNDS = 7


class Port:
    """Gives the bytes that are `waiting`, and then runs the board."""

    in_waiting = PACKET_BYTES

    def __init__(self, board: VirtualBoard) -> None:
        self._board, self.waiting = board, io.BytesIO()

    def write(self, data: bytes) -> None:
        self._board.send(data)

    def read(self, size: int) -> bytes:
        # Little enough that no frame is left over when a reply has come.
        return self.waiting.read(size) or self._board.run(1000)


@dataclass
class Run:
    """The `driver_time` of a reading is for its frame, its numbers and its recording."""

    readings: list[Reading]
    rate: float
    driver_time: float


class Bench:
    def __init__(self, setup: Path, board: str) -> None:
        self.design = design = load_any_design(setup)
        self.plan = plan = next(each_plan(design, BOARDS[board]))
        sampling = replace(plan.sampling, io_cells=False)
        self._board = VirtualBoard(Instrument(plan.folding.shape, plan.folding, sampling))
        self.stored = synthetic_stored(design.front_end)

    def run(self, block: int, blocks: int, compact: bool = True) -> Run:
        """Lets so many blocks pass. The driver's time is its best of several rounds."""
        period, board = self.plan.sampling.period, self._board
        port, readings = self._start(block, compact)
        sent = board.run(round(blocks * block * period * BAUD * board.clocks_per_bit))
        count, times = sent.count(b"\x7e") // 2 - 1, []
        for _ in range(ROUNDS):
            port.waiting = io.BytesIO(sent)
            with (
                tempfile.TemporaryDirectory() as folder,
                Recorder(Path(folder, "run"), self.design, self.design.setup) as recorder,
            ):
                taken = [next(readings)]
                recorder.write(taken[0])
                started = time.process_time()
                for reading in islice(readings, count - 1):
                    recorder.write(reading)
                    taken.append(reading)
                times.append((time.process_time() - started) / (count - 1))
            list(islice(readings, 1))
        passed = taken[-1].result.sequence - taken[0].result.sequence
        return Run(taken, (count - 1) / (passed * block * period), min(times))

    def _start(self, block: int, compact: bool) -> tuple[Port, Iterator[Reading]]:
        port, design = Port(self._board), self.design
        driver = Driver(Connection(port, "bench", clock=lambda: 0.0), design)
        driver.is_compact = compact
        codes = codes_of(self.stored, design, 0, self.stored.periods)
        self._board.cue(codes, driver.settle, driver.timing.offset)
        readings = driver.measure(block)
        next(readings)
        return port, readings


def host_results(design: AnyDesign, readings: list[Reading]) -> tuple[list[dict], float]:
    """The JSON lines, and how many the host makes in a second, at its best of several rounds."""
    times = []
    for _ in range(ROUNDS):
        source = Source(design, (each.source_block for each in readings))
        started = time.process_time()
        with redirect_stdout(io.StringIO()) as printed, json_lines(source) as take:
            for result in results_of(source):
                take(result)
        times.append(time.process_time() - started)
    lines = [json.loads(line) for line in printed.getvalue().splitlines()]
    return lines, len(readings) / min(times)


def gauge_is_fast(setup: Path, board: str) -> bool:
    bench = Bench(setup, board)
    old, new = bench.run(1, SHOTS // 3, compact=False), bench.run(1, SHOTS)
    lines, host_rate = host_results(bench.design, new.readings[1:])
    np.testing.assert_allclose([line["thickness"] for line in lines], WALL, atol=10e-6)
    dropped, share = sum(line["dropped"] for line in lines), new.driver_time / old.driver_time
    print(
        f"{board} at {bench.plan.sample_rate / 1e6:g} MS/s, single shots:\n"
        f"  link: {new.rate:.0f} a second with {dropped} dropped, of "
        f"{reading_rate(bench.design, bench.plan):.0f} at most; whole words give {old.rate:.0f}\n"
        f"  driver: {new.driver_time * 1e6:.0f} µs a reading with its recording, {share:.2f} of "
        f"the {old.driver_time * 1e6:.0f} µs for whole words\n"
        f"  host: {host_rate:.0f} thicknesses a second"
    )
    return round(new.rate) >= LEAST_SHOT_RATE and not dropped and share <= MOST_DRIVER_TIME


def paths_are_fast() -> bool:
    bench = Bench(*PATHS)
    run = bench.run(BLOCK, BLOCKS)
    lines, host_rate = host_results(bench.design, run.readings[1:])
    for line in lines:
        found = [path["delay"] for path in line["paths"]]
        np.testing.assert_allclose(found, bench.stored.truth, atol=30e-9)
        np.testing.assert_equal(line["warnings"], [])
    print(f"three paths in blocks of {BLOCK}: link {run.rate:.0f}, host {host_rate:.0f} a second")
    return min(round(run.rate), 1 / (1 / host_rate + run.driver_time)) >= LEAST_RATE


def main() -> int:
    return int(not all([*(gauge_is_fast(*each) for each in GAUGES), paths_are_fast()]))


if __name__ == "__main__":
    sys.exit(main())
