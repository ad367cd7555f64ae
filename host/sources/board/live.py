"""A board as a source: its ADC's signal, or a capture played through it."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tauscope.host.sources.board.build_check import held
from tauscope.host.sources.board.connection import open_connection
from tauscope.host.sources.board.driver import Driver
from tauscope.host.sources.board.playback import Cue, Player, play
from tauscope.host.sources.board.stored import StoredSamples
from tauscope.host.sources.live import Live
from tauscope.host.sources.pace import Late, Pace
from tauscope.host.sources.readings import Reading
from tauscope.model.designs import AnyDesign
from tauscope.model.errors import ToolError
from tauscope.model.instrument.converters import plan_adc
from tauscope.model.instrument.cores import core_of, core_shape
from tauscope.model.instrument.protocol import BAUD, block_bytes
from tauscope.model.notices import notice
from tauscope.model.window.design import WindowDesign
from tauscope.model.words import MAX_BLOCK

_BLOCK_SECONDS = 0.2
_LEAST_BLOCK = 16
_AWAY = 0.005  # seconds beyond a block, after which others have waited in the port
_VIRTUAL_SAMPLES = 1 << 24


class OpenBoard(NamedTuple):
    """`cue` puts a signal on a virtual board's inputs. `abandon` ends a wait for blocks."""

    driver: Driver
    cue: Cue | None
    abandon: Callable[[], None]


@contextmanager
def open_board(port: str | None, design: AnyDesign) -> Iterator[OpenBoard]:
    """With no `port`, a virtual one."""
    with ExitStack() as stack:
        terminal = None
        if port is None:
            from tauscope.sim.terminal import check_terminals, open_terminal
            from tauscope.sim.virtual_board import VirtualBoard, virtual_instrument

            check_terminals()
            if sys.stderr.isatty():
                print("starting the virtual board; its first use compiles it", file=sys.stderr)
            board = VirtualBoard(virtual_instrument(design.setup, core_shape(design)))
            stack.callback(board.close)
            terminal = stack.enter_context(open_terminal(board))
        connection = stack.enter_context(open_connection(terminal.name if terminal else str(port)))
        driver = Driver(connection, design, is_virtual=bool(terminal))
        cue = None
        if terminal:
            cue = partial(terminal.cue, settle=driver.settle, offset=driver.timing.offset)
        else:
            # A virtual board drives nothing, and its seconds are not this machine's.
            stack.enter_context(connection.heartbeat())
        try:
            yield OpenBoard(driver, cue, connection.abandoned.set)
        finally:
            if not (terminal or connection.is_lost):
                with suppress(ToolError):
                    driver.stop()


def board_source(
    board: OpenBoard,
    capture: StoredSamples | None,
    design: AnyDesign,
    block: int | None,
    late: Late | None,
) -> Live:
    """Readings without end. Stored samples can wait, so only those from the ADC have a pace."""
    driver, cue, abandon = board
    setup, notes, pace = design.setup, driver.notes, None
    truth = capture.truth if capture else None
    if setup.channel and not capture:
        truth = np.array(setup.channel.delays)
    adc = plan_adc(setup)
    if cue or capture or adc.module == "replay":
        # Stored samples were taken at the setup's period, whatever the board's clock makes.
        if isinstance(design, WindowDesign) and isinstance(driver.design, WindowDesign):
            design = held(design, driver.design.shape)
        driver.use(design)
        notes = [] if cue or capture else [notice("no-adc")]
    if cue:

        def through_pins(codes: np.ndarray, block: int) -> Iterator[Reading]:
            cue(codes)
            return driver.measure(block)

        readings = play(Player(through_pins, _VIRTUAL_SAMPLES), design, capture, block)
    elif capture or adc.module == "replay":
        readings = play(Player(driver.replay, driver.memory_samples), design, capture, block)
    else:
        truth, notes = None, [*notes, *(notice("board-adc", text=text) for text in adc.warnings)]
        readings, pace = driver.measure(block or default_block(design)), Pace(late or "drop")

    if notes:
        readings = (replace(each, notes=(*each.notes, *notes)) for each in readings)
    timed = _timed(readings, driver.design.setup.period, pace)
    return Live(driver.design, timed, truth, pace, abandon)


def _timed(
    readings: Iterator[Reading], period: float, pace: Pace | None
) -> Iterator[tuple[Reading, float]]:
    seconds = 0.0
    for reading in readings:
        seconds += (1 + reading.dropped) * reading.result.block.periods * period
        if not pace:
            yield reading, seconds
            continue
        if any(each.code in ("board-reset", "watchdog") for each in reading.notes):
            pace.begin_again()
        pace.arrived(seconds, at := pace.clock())
        yield reading, seconds
        if pace.clock() - at > _AWAY + reading.result.block.periods * period:
            pace.held_back()


def default_block(design: AnyDesign) -> int:
    """A few results a second, and time for the link to send each twice over."""
    seconds = max(_BLOCK_SECONDS, 2 * 10 * block_bytes(core_of(design)) / BAUD)
    least = 1 if isinstance(design, WindowDesign) else _LEAST_BLOCK  # one shot is a measurement
    return min(max(least, round(seconds / design.setup.period)), MAX_BLOCK)
