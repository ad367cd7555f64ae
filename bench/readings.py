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
from contextlib import redirect_stdout
from dataclasses import replace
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
from tauscope.model.instrument.framing import FrameDecoder, encode_frame
from tauscope.model.instrument.protocol import BAUD
from tauscope.sim.virtual_board import VirtualBoard

SETUPS = Path(__file__).parent / "setups"
GAUGES = [
    (Path(__file__).parents[1] / "examples" / "steel" / "setup.toml", "ulx3s-25f"),
    (SETUPS / "window-60.toml", "icebreaker"),
]
WALL, SHOTS, LEAST_SHOT_RATE = 12e-3, 200, 1000
# The driver's time for a compact frame, over its time for a plain one.
MOST_DRIVER_TIME = 0.5
# Paths from short blocks.
PATHS, BLOCK, BLOCKS, LEAST_RATE = (SETUPS / "window-48.toml", "ulx3s-25f"), 5, 60, 200
PACKET_BYTES = 300  # what USB brings each millisecond
ROUNDS, DRIVER_ROUNDS = 7, 41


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


class Bench:
    def __init__(self, setup: Path, board: str) -> None:
        self.design = load_any_design(setup)
        self.plan = plan = next(each_plan(self.design, BOARDS[board]))
        sampling = replace(plan.sampling, io_cells=False)
        self.board = VirtualBoard(Instrument(plan.folding.shape, plan.folding, sampling))
        self.stored = synthetic_stored(self.design.front_end)


class Run:
    """The frames of so many blocks' time, which a driver can be given again and again."""

    def __init__(self, bench: Bench, block: int, blocks: int, compact: bool = True) -> None:
        self._design, self._port, board = bench.design, Port(bench.board), bench.board
        driver = Driver(Connection(self._port, "bench", clock=lambda: 0.0), bench.design)
        driver.is_compact = compact
        codes = codes_of(bench.stored, bench.design, 0, bench.stored.periods)
        board.cue(codes, driver.settle, driver.timing.offset)
        self._readings = driver.measure(block)
        next(self._readings)
        seconds = block * bench.plan.sampling.period
        sent = board.run(round(blocks * seconds * BAUD * board.clocks_per_bit))
        self._frames = [encode_frame(each) for each in FrameDecoder().feed(sent)]
        self.readings = self.replay()[0]
        self.rate = len(self.readings) / sum(1 + each.dropped for each in self.readings) / seconds

    def replay(self) -> tuple[list[Reading], float]:
        """All readings but the first, and the time of each: its frame, numbers and recording."""
        self._port.waiting, readings = io.BytesIO(b"".join(self._frames)), []
        with (
            tempfile.TemporaryDirectory() as folder,
            Recorder(Path(folder, "run"), self._design, self._design.setup) as recorder,
        ):
            recorder.write(next(self._readings))
            started = time.process_time()
            for reading in islice(self._readings, len(self._frames) - 1):
                recorder.write(reading)
                readings.append(reading)
            return readings, (time.process_time() - started) / len(readings)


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
    old, new = Run(bench, 1, SHOTS // 2, compact=False), Run(bench, 1, SHOTS)
    # In turns, so that a busy machine slows both alike.
    times = np.array([[run.replay()[1] for run in (old, new)] for _ in range(DRIVER_ROUNDS)])
    (old_time, new_time), share = times.min(axis=0), np.median(times[:, 1] / times[:, 0])
    lines, host_rate = host_results(bench.design, new.readings)
    np.testing.assert_allclose([line["thickness"] for line in lines], WALL, atol=10e-6)
    dropped = sum(line["dropped"] for line in lines)
    print(
        f"{board} at {bench.plan.sample_rate / 1e6:g} MS/s, single shots:\n"
        f"  link: {new.rate:.0f} a second with {dropped} dropped, of "
        f"{reading_rate(bench.design, bench.plan):.0f} at most; plain frames give {old.rate:.0f}\n"
        f"  driver: {new_time * 1e6:.0f} µs a reading with its recording, {share:.2f} of "
        f"the {old_time * 1e6:.0f} µs for plain frames\n"
        f"  host: {host_rate:.0f} thicknesses a second"
    )
    return round(new.rate) >= LEAST_SHOT_RATE and not dropped and share <= MOST_DRIVER_TIME


def paths_are_fast() -> bool:
    bench = Bench(*PATHS)
    run = Run(bench, BLOCK, BLOCKS)
    lines, host_rate = host_results(bench.design, run.readings)
    for line in lines:
        found = [path["delay"] for path in line["paths"]]
        np.testing.assert_allclose(found, bench.stored.truth, atol=30e-9)
        np.testing.assert_equal(line["warnings"], [])
    print(f"three paths in blocks of {BLOCK}: link {run.rate:.0f}, host {host_rate:.0f} a second")
    return min(round(run.rate), 1 / (1 / host_rate + run.replay()[1])) >= LEAST_RATE


def main() -> int:
    return int(not all([*(gauge_is_fast(*each) for each in GAUGES), paths_are_fast()]))


if __name__ == "__main__":
    sys.exit(main())
