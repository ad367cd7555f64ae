"""Chooses a board's clock, folding and memory for a design. Needs no Amaranth."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from math import ceil

from tauscope.boards.board import Board
from tauscope.boards.catalog import BOARDS
from tauscope.boards.pll import SAME_CLOCK, Pll
from tauscope.boards.timings import acquisition_rams, board_timings, timing_warnings
from tauscope.boards.window_room import window_budget
from tauscope.hdl.core.folding import MOST_WAYS, WIDEST_BEAT, Budget, ram_blocks
from tauscope.hdl.window.folding import WindowFolding
from tauscope.hdl.workload import AnyFolding, Workload
from tauscope.model.bank.design import Design, restructured
from tauscope.model.errors import InputError
from tauscope.model.instrument.compact import shot_rate
from tauscope.model.instrument.converters import CONVERTERS, Adc, plan_adc
from tauscope.model.instrument.cores import AnyDesign, CoreShape
from tauscope.model.instrument.protocol import least_memory_samples
from tauscope.model.instrument.sampling import (
    CROSSING_CYCLES,
    MAX_PERIOD_ERROR,
    MAX_PERIOD_TICKS,
    SAME_PERIOD,
    Sampling,
    why_exact,
)
from tauscope.model.setup import Setup
from tauscope.model.window.shape import WindowShape

_WANTED_MEMORY_SAMPLES = 1 << 14
# A window's core is small: the slowest of its builds on an iCE40 reached 47 MHz.
_SURE_WINDOW_CLOCK = 42e6
# Several ways spread over the die: they reached 135 MHz or more on an 85F.
_SURE_WAYS_CLOCK = 130e6


@dataclass(frozen=True)
class BuildPlan:
    board: Board
    pll: Pll
    sampling: Sampling
    folding: AnyFolding
    memory_samples: int
    warnings: tuple[str, ...] = ()
    compact: bool = False  # whether the link has a packer

    @property
    def clock(self) -> float:
        return self.pll.clock

    @property
    def sample_rate(self) -> float:
        """Samples a second that the board really takes, or replays."""
        return self.sampling.timer_rate * self.sampling.adc.channels / self.sampling.period_ticks

    @property
    def max_sample_rate(self) -> float:
        """Samples a second that the core sustains at this clock."""
        samples = self.sampling.adc.channels
        cycles = Workload(self.folding.shape, samples).cycles(self.folding)
        beat = 2 if self.sampling.doubled else self.folding.beat
        return self.clock * min(samples / cycles, beat)


def reading_rate(design: AnyDesign, plan: BuildPlan) -> float:
    """Single shots a second that the link carries, as far as the core has the time to pack them."""
    folding, sampling = plan.folding, plan.sampling
    rate = shot_rate(design, plan.compact, folding.totals)
    if isinstance(folding, WindowFolding) and folding.packed_cycles > sampling.period_cycles:
        return min(rate, 1 / sampling.period / ceil(folding.packed_cycles / sampling.period_cycles))
    return rate


def fitting_boards(design: AnyDesign) -> list[str]:
    """The names of the boards whose clock for the design is known to close, smallest first."""
    return [name for name, board in BOARDS.items() if _fits(design, board)]


def polyphase_offer(design: AnyDesign) -> tuple[Design | None, list[str]]:
    """The polyphase bank for a full bank's setup, if it fits more boards, and those boards."""
    if not isinstance(design, Design) or design.bank.shape.structure != "full":
        return None, []
    if len(fitting := fitting_boards(design)) == len(BOARDS):
        return None, []
    other = restructured(design, "polyphase")
    more = [name for name in fitting_boards(other) if name not in fitting] if other else []
    return other if more else None, more


def plan_builds(design: AnyDesign, board: Board) -> list[BuildPlan]:
    """Ways to build the design, best first; each is on a slower clock than those before it.

    Raises InputError, with what would fit, if there is none.
    """
    return list(each_plan(design, board))


def each_plan(design: AnyDesign, board: Board) -> Iterator[BuildPlan]:
    """`plan_builds`, worked out one at a time."""
    plan_adc(design.setup)  # no other board would mend this
    try:
        candidates = _candidates(design, board)
    except InputError as error:
        others = fitting_boards(design)
        advice = f"it fits {', '.join(others)}" if others else "it fits no supported board"
        if board.name in polyphase_offer(design)[1]:
            advice += '; with `structure = "polyphase"` in [bank] it fits this one'
        raise InputError(f"{board.name}: {error}. As it is, {advice}") from None
    ceiling = float("inf")
    for pll, sampling in candidates:
        if pll.clock < ceiling:
            ceiling = 0.97 * pll.clock
            yield _plan(design, board, pll, sampling)


def _fits(design: AnyDesign, board: Board) -> bool:
    try:
        candidates = _candidates(design, board)
    except InputError:
        return False
    sure = max(board.chip.sure_clock, _SURE_WINDOW_CLOCK * design.setup.is_windowed)
    workload = Workload.on_board(design)
    one_way = workload.least_cycles(replace(_core_budget(design.setup, workload, board), ways=1))
    return any(
        pll.clock <= sure and (sampling.period_cycles >= one_way or pll.clock <= _SURE_WAYS_CLOCK)
        for pll, sampling in candidates
    )


def _candidates(design: AnyDesign, board: Board) -> list[tuple[Pll, Sampling]]:
    """The clocks that suit the ADC, the core and the period, in order of preference."""
    setup, workload = design.setup, Workload.on_board(design)
    adc = plan_adc(setup)
    least_cycles = workload.least_cycles(_core_budget(setup, workload, board))
    timings, doubled_cycles = board_timings(setup, board), _doubled_cycles(setup, workload, board)
    timings = [(pll, each) for pll, each in timings if not each.doubled or doubled_cycles]

    def error(sampling: Sampling) -> float:
        return 0.0 if adc.module == "replay" else abs(sampling.period / setup.period - 1)

    def needed(sampling: Sampling) -> int:
        return doubled_cycles if sampling.doubled else least_cycles

    usable = [each for each in timings if _is_usable(each[1], needed(each[1]))]
    allowed = SAME_PERIOD if why_exact(setup) else MAX_PERIOD_ERROR
    close = [each for each in usable if error(each[1]) <= allowed]
    if not close:
        raise InputError(_refusal(setup, board, [each[1] for each in timings], needed))

    def preference(candidate: tuple[Pll, Sampling]) -> tuple[bool, bool, float, float]:
        clock, off = candidate[0].clock, error(candidate[1])
        is_hard = clock > board.chip.easy_clock
        if off <= SAME_PERIOD:
            return False, is_hard, off > SAME_CLOCK, abs(clock - board.chip.easy_clock)
        # Timing that closes matters more than a small error, which the host makes good.
        return True, is_hard, max(off, 1e-3) if is_hard else off, abs(clock - board.chip.easy_clock)

    return sorted(close, key=preference)


def _doubled_cycles(setup: Setup, workload: Workload, board: Board) -> int:
    """The fewest that a period needs with a doubled clock; 0 if there is no room for that."""
    shape, budget = workload.shape, _core_budget(setup, workload, board)
    if not isinstance(shape, WindowShape):
        return 0
    beside = {"transmitter": bool(setup.transmit), "doubled": True, "packer": False}
    try:
        least = workload.least_cycles(window_budget(budget, shape, board, **beside))
    except InputError:
        return 0
    return max(least, shape.samples + CROSSING_CYCLES)


def _is_usable(sampling: Sampling, least_cycles: int) -> bool:
    chip = CONVERTERS.get(sampling.adc.module)
    rate = 0 if sampling.external_rate else sampling.timer_rate / sampling.divider
    if chip and rate > chip.max_rate * (1 + SAME_PERIOD):
        return False
    return sampling.period_cycles >= least_cycles and sampling.is_workable


def _refusal(
    setup: Setup, board: Board, timings: list[Sampling], needed: Callable[[Sampling], int]
) -> str:
    """Names a period that the board can keep at a clock that closes timing."""
    easy = [each for each in timings if each.clock <= board.chip.easy_clock or each.doubled]
    options = [period for each in easy for period in _periods_near(each, needed(each))]
    if not options:
        mend = "shorten" if timings[0].period_ticks > MAX_PERIOD_TICKS else "lengthen"
        return f"its clocks cannot time a period of {setup.period:g} s; {mend} `period`"
    nearest = min(options, key=lambda period: abs(period - setup.period))
    mend = f"`period = {nearest:.9g}` ({setup.sampler.channels / nearest / 1e6:.6g} MS/s)"
    if setup.sampler.rate:
        mend = f"`period = {nearest:.9g}` with `rate = {setup.sampler.channels / nearest:.9g}`"
    rate = f"{setup.sample_rate / 1e6:.6g} MS/s"
    timed = (each for each in timings if abs(each.period / setup.period - 1) <= MAX_PERIOD_ERROR)
    lacks_cycles = any(each.doubled and each.period_cycles < needed(each) for each in timed)
    if lacks_cycles or board.chip.max_clock * setup.period < min(map(needed, timings)):
        less = "a shorter `timing.window`" if setup.is_windowed else "fewer `bank.bands` or taps"
        return f"{rate} is too fast for its multipliers; use {mend}, or {less}"
    if min(options) > setup.period * (1 + MAX_PERIOD_ERROR):
        return f"{rate} is too fast for its clocks; use {mend}"
    because = f", and with any other {why_exact(setup)}" if why_exact(setup) else ""
    return f"its PLL cannot make a period of {setup.period:.9g} s{because}; the nearest is {mend}"


def _periods_near(sampling: Sampling, least_cycles: int) -> list[float]:
    conversions = sampling.adc.conversions
    if sampling.external_rate:
        return [max(least_cycles / 0.998, 1.051 * conversions) / sampling.clock]
    if sampling.doubled:
        return [sampling.period] * _is_usable(sampling, least_cycles)
    least = max(sampling.divider - 1, ceil(least_cycles / conversions))
    nearby = (replace(sampling, divider=divider) for divider in range(least, least + 4))
    return [each.period for each in nearby if _is_usable(each, least_cycles)]


def _free_rams(adc: Adc, board: Board) -> int:
    """Those left by the link's queue and the acquisition."""
    return board.rams - 1 - acquisition_rams(adc, board)


def _core_budget(setup: Setup, workload: Workload, board: Board) -> Budget:
    """Several ways cost much logic, so they are only for a period that one cannot keep."""
    adc, shape = plan_adc(setup), workload.shape
    spare = _free_rams(adc, board) - _memory_rams(shape, board, least_memory_samples(shape))
    budget = Budget(board.multipliers, board.multiplier_bits, spare, board.ram_bits)
    most_cycles = board.chip.max_clock * setup.period * (1 + SAME_PERIOD)
    if board.family == "ice40" or workload.least_cycles(budget) <= most_cycles:
        return budget
    beat = WIDEST_BEAT if adc.module == "replay" else 1
    spare = _free_rams(adc, board) - _memory_rams(shape, board, least_memory_samples(shape), beat)
    return replace(budget, rams=spare, ways=MOST_WAYS, beat=beat)


def _memory_rams(shape: CoreShape, board: Board, samples: int, beat: int = 1) -> int:
    width = shape.sample_bits * (1 + shape.complex_input)
    if samples * 16 * ceil(width / 16) <= board.bulk_ram_bits:
        return 0
    if beat > 1:
        copies = beat * (1 + shape.complex_input)
        return copies * ram_blocks(shape.sample_bits, samples // beat, board.ram_bits)
    return ceil(samples * 9 / board.ram_bits) * ceil(width / 9)


def _window_core(
    workload: Workload, shape: WindowShape, budget: Budget, sampling: Sampling, board: Board
) -> tuple[AnyFolding, int, bool]:
    """The folding, the RAMs taken beside it, and whether there is room for compact frames."""
    beside = {"transmitter": bool(sampling.adc.transmit), "doubled": sampling.doubled}
    if sampling.doubled:
        workload = replace(workload, quarters="freely")
    with suppress(InputError):
        rest = window_budget(budget, shape, board, packer=True, **beside)
        return workload.choose(sampling.period_cycles, rest), budget.rams - rest.rams, True
    rest = window_budget(budget, shape, board, packer=False, **beside)
    folding = replace(workload, every_shot=False).choose(sampling.period_cycles, rest)
    return folding, budget.rams - rest.rams, False


def _plan(design: AnyDesign, board: Board, pll: Pll, sampling: Sampling) -> BuildPlan:
    setup, workload = design.setup, Workload.on_board(design)
    shape, budget = workload.shape, _core_budget(setup, workload, board)
    if isinstance(shape, WindowShape):
        folding, rams, compact = _window_core(workload, shape, budget, sampling, board)
    else:
        folding, rams, compact = workload.choose(sampling.period_cycles, budget), 0, False
    spare = _free_rams(sampling.adc, board) - folding.rams(board.ram_bits) - rams
    samples = least_memory_samples(shape)
    # A memory over many blocks is slow, and the core's share is only an estimate.
    most = min(spare // 2, 16 if pll.clock <= board.chip.easy_clock else 4)
    most = max(most, _memory_rams(shape, board, samples, folding.beat))
    while (
        samples < _WANTED_MEMORY_SAMPLES
        and _memory_rams(shape, board, 2 * samples, folding.beat) <= most
    ):
        samples *= 2

    warnings = timing_warnings(setup, sampling)
    off = sampling.period / setup.period - 1
    if sampling.port != "replay" and abs(off) > SAME_PERIOD:
        rate = setup.sampler.channels / sampling.period
        also = f" and `rate = {rate:.9g}`" if setup.sampler.rate else ""
        warnings.append(
            f"the PLL cannot make the setup's period: the board keeps {sampling.period:.9g} s "
            f"({off * 1e6:+.0f} ppm), and `tauscope run` computes delays for that; write "
            f"`period = {sampling.period:.9g}`{also} to use the same for every command"
        )
    return BuildPlan(board, pll, sampling, folding, samples, (*warnings,), compact)
