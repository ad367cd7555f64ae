"""How each of a board's clocks would time a setup's ADC and transmitter. Needs no Amaranth."""

from dataclasses import replace

from tauscope.boards.board import Board
from tauscope.boards.pll import Pll, halved_plls, plls
from tauscope.model.errors import InputError
from tauscope.model.instrument import transmit
from tauscope.model.instrument.converters import Adc, plan_adc
from tauscope.model.instrument.sampling import SAME_PERIOD, Sampling, nearest_sampling, timing_words
from tauscope.model.setup import Setup

# With less, a wire of some centimetres more or a warm chip spoils samples.
_THIN_MARGIN = 1e-9


def board_timings(setup: Setup, board: Board) -> list[tuple[Pll, Sampling]]:
    """Some may not be workable. Raises InputError if the pins cannot serve."""
    adc = plan_adc(setup)
    divides_clock = adc.module != "replay" and not adc.external_clock
    clocks = plls(board, adc.conversions / setup.period if divides_clock else None)
    timings = [(pll, _sampling(adc, setup.period, pll, board)) for pll in clocks]
    board.wiring(timings[0][1])
    if setup.is_windowed and adc.is_parallel and divides_clock and not timings[0][1].multiplexed:
        timings += [
            (pll, Sampling(adc, pll.clock, 1, io_cells=True, doubled=True))
            for pll in halved_plls(board)
        ]
    if adc.transmit:
        reasons = (transmit.objection(adc.transmit, each.timer_rate) for _, each in timings)
        if all(reasons):
            fastest = max(each.timer_rate for _, each in timings)
            raise InputError(str(transmit.objection(adc.transmit, fastest)))
    return timings


def acquisition_rams(adc: Adc, board: Board) -> int:
    """An external clock's FIFO and the transmitter's code, where LUTs cannot hold them."""
    if board.family != "ice40":
        return 0
    return adc.external_clock * -(-(1 + adc.inputs * adc.bits) // 16) + bool(adc.transmit)


def timing_warnings(setup: Setup, sampling: Sampling) -> list[str]:
    rate = sampling.timer_rate
    warnings = [*sampling.adc.warnings, *timing_words(setup, rate, sampling.period_ticks).warnings]
    whole = sampling.adc.channels
    if sampling.port != "replay" and abs(whole / setup.period_samples - 1) > SAME_PERIOD:
        warnings.append(
            f"a board's period holds whole samples, {whole} and not {setup.period_samples:.9g}, so "
            f"it samples at {whole / sampling.period:.9g} a second, which `tauscope run` allows "
            f"for; `period = {whole / setup.sample_rate:.9g}` keeps the setup's rate"
        )
    if setup.transmit:
        pins = transmit.wiring_word(setup.transmit), transmit.enable_word(setup.transmit)
        warnings += transmit.transmit_words(setup, rate, *pins).warnings
    if (bus := sampling.bus_timing) and bus.margin < _THIN_MARGIN:
        warnings.append(
            f"the ADC's bus is read with a margin of {bus.margin * 1e9:.1f} ns; if a snapshot "
            "shows spikes, check `adc.data_delay`, or lower the sample rate"
        )
    return warnings


def _sampling(adc: Adc, period: float, pll: Pll, board: Board) -> Sampling:
    two_on_one_bus = adc.module == "ad9238" and adc.inputs * adc.wire_bits > len(board.bus)
    return replace(
        nearest_sampling(adc, period, pll.clock),
        multiplexed=two_on_one_bus and not adc.external_clock,
        io_cells=True,
    )
