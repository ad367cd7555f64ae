"""An ADC's timing in ticks of a board's clock, and the values for the timing registers."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from tauscope.model.bank.shape import BankShape
from tauscope.model.errors import InputError
from tauscope.model.instrument import transmit
from tauscope.model.instrument.converters import Adc, plan_adc
from tauscope.model.setup import Setup
from tauscope.model.setup.keys import MAX_CHANNELS

MIN_PERIOD_TICKS = 4
MAX_PERIOD_TICKS = (1 << 32) - 1
# Periods this close count as equal: a board's crystal is tens of times worse.
SAME_PERIOD = 1e-6
# The most that a build may move the period. The bank's size is chosen before the move.
MAX_PERIOD_ERROR = 0.01
# Cycles that a gate's crossing from a doubled clock takes, beyond one for each sample.
CROSSING_CYCLES = 16

_DEFAULT_TRIGGER_WIDTH = 100e-9
_EYE_MARGIN = 3e-9  # from `data_delay`: the ADC's own spread, and the pins' and wires'
# Of an iCE40UP5K's input register, in IceStorm's timings; its hold time is 0. Only a doubled clock
# is fast enough there for this to matter.
_DOUBLED_SETUP = 3.2e-9
# A falling edge leaves the next register half a cycle, so it is used only where it helps: where
# the rising edge's margin is not ample, and its own is wider by this factor.
_AMPLE_MARGIN, _WORTH_FALLING = 10e-9, 1.1
_SLOWEST_HALF_BIT = 100e-9
_SINGLE_PRECISION = 1e-7  # of the period that a board reports
_OFFSET_SLACK = 1e-5  # of a period, or of as many samples as the longest bank has


class BusTiming(NamedTuple):
    """When a parallel bus is read: `instants` are ticks from the ADC's clock edge, one a word.

    The bus has been steady for `setup` seconds by then, and stays so for `hold`. With a doubled
    clock, `setup` is what the pin's register leaves of that time.
    """

    instants: tuple[float, ...]
    setup: float
    hold: float

    @property
    def on_falling_edge(self) -> bool:
        return self.instants[0] % 1 > 0

    @property
    def margin(self) -> float:
        return min(self.setup, self.hold)


@dataclass(frozen=True)
class Sampling:
    """An ADC on a board whose core runs at `clock` Hz.

    The period timer counts ticks, `divider` to a conversion. A tick is a cycle of the core's
    clock or, for an ADC clocked from outside at `external_rate`, one conversion. It is one too if
    the ADC's clock is `doubled`, at twice the core's; only a window's gate then reaches the core.
    `multiplexed` puts two parallel inputs on one bus. With `io_cells` the register at each pin
    is left to the board's I/O cells. A `stand_in` is the ideal parallel ADC, of any number of
    inputs, that a virtual board has where a real one could only replay.
    """

    adc: Adc
    clock: float
    divider: int
    external_rate: float | None = None
    multiplexed: bool = False
    io_cells: bool = False
    stand_in: bool = False
    doubled: bool = False

    @property
    def has_own_clock(self) -> bool:
        """Whether the timer and the port run on the ADC's clock."""
        return self.doubled or self.adc.external_clock

    @property
    def timer_rate(self) -> float:
        return self.external_rate or self.clock * (1 + self.doubled)

    @property
    def period_ticks(self) -> int:
        return self.divider * self.adc.conversions

    @property
    def period(self) -> float:
        """The period that the board really keeps."""
        return self.period_ticks / self.timer_rate

    @property
    def period_cycles(self) -> int:
        """Whole cycles that the core has for a period."""
        if self.external_rate:
            return int(self.clock * self.period * 0.999)  # two crystals never quite agree
        return self.period_ticks // (1 + self.doubled)

    @property
    def port(self) -> str:
        return "parallel" if self.adc.is_parallel or self.stand_in else self.adc.module

    def ticks(self, seconds: float) -> int:
        """The fewest ticks that last this long."""
        return math.ceil(seconds * self.timer_rate - 1e-6)

    @property
    def bus_timing(self) -> BusTiming | None:
        """On the better edge of the timer's clock; None without a parallel ADC."""
        if not self.adc.is_parallel:
            return None
        rising, falling = self._bus_timing(0.0), self._bus_timing(0.5)
        wider = falling.margin > max(rising.margin, _WORTH_FALLING * rising.margin)
        return falling if wider and rising.margin < _AMPLE_MARGIN else rising

    def _bus_timing(self, fraction: float) -> BusTiming:
        rate, spread = self.timer_rate, self.adc.data_spread
        edges = [0, self.divider // 2, self.divider] if self.multiplexed else [0, self.divider]
        changes = [edge + self.adc.data_delay * rate for edge in edges]
        eyes = list(pairwise(changes))
        instants = [max(round(sum(eye) / 2 - fraction) + fraction, 1 - fraction) for eye in eyes]
        setup = min(at - opens for at, (opens, _) in zip(instants, eyes, strict=True))
        hold = min(closes - at for at, (_, closes) in zip(instants, eyes, strict=True))
        setup = setup / rate - spread - self.doubled * _DOUBLED_SETUP
        return BusTiming(tuple(instants), setup, hold / rate - spread)

    @property
    def reads_on_falling_edge(self) -> bool:
        return bool((bus := self.bus_timing) and bus.on_falling_edge)

    @property
    def read_ticks(self) -> list[int]:
        """Ticks from a parallel ADC's rising clock edge until the port has each word of its bus.

        What a falling edge takes passes one more register on that edge, then one on the rising.
        """
        if not (bus := self.bus_timing):
            return [1]
        return [round(at + 1.5 * bus.on_falling_edge) for at in bus.instants]

    @property
    def serial_lines(self) -> int:
        """The AD7606 sends inputs 5 to 8 on its second line; a Pmod AD1 has a line for each."""
        return -(-self.adc.inputs // 4) if self.port == "ad7606" else self.adc.inputs

    @property
    def serial_bits(self) -> int:
        return 16 * min(self.adc.inputs, 4) if self.port == "ad7606" else 16

    @property
    def half_bit_ticks(self) -> int:
        """Half a cycle of the serial clock, as slow as is useful; 0 if the frame cannot fit."""
        if self.port == "ad7606":
            # 14.5 MHz at most. The read ends before the next conversion's results replace these.
            fastest = self.ticks(34.5e-9)
            slowest = (self.divider - self.ticks(100e-9) - 6) // (2 * self.serial_bits)
        else:
            # 20 MHz at most. After bit 13, 250 ns to acquire; after the last, 86 ns of quiet.
            fastest = self.ticks(25e-9)
            slowest = min(
                (self.divider - self.ticks(250e-9)) // 26,
                (self.divider - self.ticks(86e-9)) // 31,
                (self.divider - self.ticks(10e-9)) // 32,
            )
        return min(slowest, self.ticks(_SLOWEST_HALF_BIT)) if slowest >= fastest else 0

    @property
    def is_workable(self) -> bool:
        """Whether the port can keep to the ADC's data sheet with ticks of this length."""
        adc = self.adc
        if not MIN_PERIOD_TICKS <= self.period_ticks <= MAX_PERIOD_TICKS:
            return False
        if adc.transmit and transmit.objection(adc.transmit, self.timer_rate):
            return False
        if self.external_rate:
            return self.clock >= 1.05 * self.external_rate
        if self.port == "replay":
            return True
        if self.divider < max(2, adc.channels // adc.conversions) and not self.doubled:
            return False
        if self.port != "parallel":
            return self.half_bit_ticks > 0
        bus = self.bus_timing
        if bus and self.doubled:
            return bus.margin > 0
        return not bus or bus.margin + adc.data_spread >= _EYE_MARGIN


def crossing_depth(samples: int) -> int:
    """The words of RAM that take a gate from a doubled clock to the core's."""
    return 1 << ((samples + CROSSING_CYCLES) // 2).bit_length()


def nearest_sampling(adc: Adc, period: float, clock: float) -> Sampling:
    """The timing that comes closest to the period with this clock; it may not be workable."""
    if adc.external_clock:
        return Sampling(adc, clock, 1, external_rate=adc.conversions / period)
    if adc.module == "replay":
        # Stored samples have no instants to keep: they only need to come fast enough.
        return Sampling(replace(adc, conversions=1), clock, max(1, int(clock * period + 1e-6)))
    return Sampling(adc, clock, max(1, round(clock * period / adc.conversions)))


def simulated_sampling(setup: Setup, min_cycles: int, min_clock: float = 0.0) -> Sampling:
    """The setup's exact period from the slowest clock that gives a period `min_cycles`."""
    adc = plan_adc(setup)
    rate = adc.conversions / setup.period
    if adc.transmit:
        min_clock = max(min_clock, transmit.ample_timer_rate(adc.transmit, setup.period))
    least = max(math.ceil(min_cycles / adc.conversions), math.ceil(min_clock / rate), 1)
    for ratio in range(least, least + 2 * adc.inputs + 1000):
        if adc.external_clock:
            # The pin model makes the ADC's clock from the core's, with equal halves.
            sampling = Sampling(adc, rate * max(4, ratio + ratio % 2), 1, external_rate=rate)
        else:
            sampling = Sampling(adc, rate * ratio, ratio, stand_in=adc.module == "replay")
        if sampling.is_workable and sampling.period_cycles >= min_cycles:
            return sampling
    if adc.transmit and (reason := transmit.objection(adc.transmit, sampling.timer_rate)):
        raise InputError(reason)
    raise InputError(f"period: no clock can time the {adc.module} module at this rate; change it")


@dataclass(frozen=True)
class TimingWords:
    """The run-time settings of the acquisition: times in ticks, the gate in samples."""

    external: int
    offset: int
    trigger_ticks: int
    gate_start: int
    gate_end: int
    warnings: tuple[str, ...] = ()


def timing_words(setup: Setup, timer_rate: float, period_ticks: int) -> TimingWords:
    timing, channels, warnings = setup.timing, setup.sampler.channels, []
    offset = round(timing.offset * timer_rate)
    slack = _OFFSET_SLACK * setup.period * min(1, MAX_CHANNELS / channels)
    if abs(offset / timer_rate - timing.offset) > max(
        slack, _SINGLE_PRECISION * abs(timing.offset)
    ):
        warnings.append(
            f"timing.offset: the board's timer steps by {1 / timer_rate:.4g} s, so delays count "
            f"from {offset / timer_rate:.7g} s after the trigger, not {timing.offset:.7g}; "
            "write that value in the setup"
        )
    if timing.sync == "external":
        warnings.append(
            f"an external sync is timed to within {2 / timer_rate:.2g} s; all delays share that "
            "error, which their error bars leave out, and their differences do not have it"
        )
    width = timing.trigger_width or min(_DEFAULT_TRIGGER_WIDTH, setup.period / 2)
    gated = timing.gated_channels(setup.period, channels)
    return TimingWords(
        external=int(timing.sync == "external"),
        offset=offset % period_ticks,
        trigger_ticks=min(max(1, round(width * timer_rate)), period_ticks - 1),
        gate_start=gated[0] if gated else 0,
        gate_end=(gated[-1] + 1) % channels if gated else 0,
        warnings=(*warnings,),
    )


def retimed(setup: Setup, shape: BankShape, first_band: int, period: float) -> Setup:
    """The setup as a board of this true period runs it, held to the bank that was built.

    It is `setup` itself when the periods agree, or when the samples come from memory.
    """
    kept = kept_by_board(setup, period)
    if kept is setup:
        return setup
    bank = setup.bank.model_copy(
        update={
            "structure": shape.structure,
            "bands": shape.outputs,
            "first_band": first_band,
            "taps": shape.taps,
        }
    )
    return kept.model_copy(update={"bank": bank})


def kept_by_board(setup: Setup, period: float) -> Setup:
    """The setup with this period, and with the whole number of samples that a board takes in it.

    It is `setup` itself when its period and rate are those, or when the samples come from memory.
    """
    sampler = setup.sampler
    errors = (period / setup.period - 1, sampler.channels / period / setup.sample_rate - 1)
    same = SAME_PERIOD + _SINGLE_PRECISION
    if max(map(abs, errors)) <= same or plan_adc(setup).module == "replay":
        return setup
    if (reason := why_exact(setup)) and abs(errors[0]) > same:
        raise InputError(
            f"period: the board keeps {period:.10g} s, not {setup.period:.10g} s, and {reason}; "
            "build it again from this setup"
        )
    changes: dict[str, object] = {"channels": sampler.channels, "rate": None}
    if sampler.kind == "delayed" and sampler.offsets is None:
        # Delay lines keep their length.
        lines = range(sampler.channels)
        changes["offsets"] = [line * setup.period / sampler.channels for line in lines]
    kept = setup.model_copy(
        update={"period": period, "sampler": sampler.model_copy(update=changes)}
    )
    kept._extra_samples = 0.0
    return kept


def why_exact(setup: Setup) -> str | None:
    """The reason, if something outside the board depends on the setup's very period."""
    if setup.timing.sync == "external":
        return "an external sync would slip"
    if setup.sampler.kind == "bandpass":
        return "the bandpass filters would be off their bands"
    if setup.sampler.is_complex and setup.sampler.center:
        return "the mixer would no longer make whole cycles in a period"
    return None
