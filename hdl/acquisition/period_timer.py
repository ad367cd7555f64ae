"""The time base: the trigger, the sync input and the instants of conversion."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.pipeline import register

# Ticks from position 0 to the edge on the trigger pin, and from there to `edge` below.
_TO_PIN = 4
_FROM_PIN = 3


class PeriodTimer(wiring.Component):
    """Counts periods of `conversions` × `divider` ticks.

    `trigger` rises once a period and stays up for `trigger_ticks`. `start` asks for a conversion
    every `divider` ticks; the one marked `first` comes `offset` ticks after the trigger, less
    one tick for the register in the ADC port.

    With `external`, a rising edge on `sync` is expected where the trigger's would be. One tick
    early or late is the jitter of any synchroniser and moves nothing. An edge elsewhere pulses
    `slip` and restarts the period from that edge; a missing one pulses `slip` too. `trigger` and
    `sync` each pass one more register on the way to their pins.

    With a `lead`, `fire` pulses that many ticks before each rise of `trigger`.

    While `enable` is low only `start` runs. A silent period follows its rise, in which the
    conversions fall into step. With `external` there is one more before it, to find the sync.
    """

    def __init__(self, conversions: int, divider: int, lead: int = 0) -> None:
        self._divider, self._lead = divider, lead
        self._ticks = conversions * divider
        super().__init__(
            {
                "enable": In(1),
                "external": In(1),
                "offset": In(range(self._ticks)),
                "trigger_ticks": In(range(self._ticks)),
                "sync": In(1),
                "trigger": Out(1),
                "fire": Out(1),
                "start": Out(1),
                "first": Out(1),
                "slip": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        position, wraps, live = Signal(range(self._ticks)), Signal(), Signal()
        m.d.sync += [
            position.eq(Mux(wraps, 0, position + 1)),
            wraps.eq(position == self._ticks - 2),
        ]
        moves, found = self._follow_sync(m, position, wraps, live), Signal()
        with m.If(wraps & ~moves):
            m.d.sync += [found.eq(1), live.eq(found | ~self.external)]
        with m.If(~self.enable):
            m.d.sync += [position.eq(0), wraps.eq(0), found.eq(0), live.eq(0)]

        rises, falls, high = Signal(), Signal(), Signal()
        m.d.sync += [
            rises.eq((position == 0) & live),
            falls.eq(position == self.trigger_ticks),
            high.eq((high | rises) & ~falls & self.enable),
            self.trigger.eq(high),
        ]

        if self._lead:
            # `live` rises with the next period, which is too late for its burst.
            coming = (found | ~self.external) & self.enable
            early = position == (_TO_PIN - 2 - self._lead) % self._ticks
            triggers = register(m, self.trigger_ticks != 0)
            m.d.sync += self.fire.eq(early & coming & triggers)

        zero, due, was_live = Signal(), Signal(), Signal()
        phase = Signal(range(self._divider))
        m.d.sync += [
            zero.eq((position == self.offset) & self.enable),
            was_live.eq(live),
            self.first.eq(zero & was_live),
        ]
        if self._divider == 1:
            m.d.comb += self.start.eq(1)
        else:
            m.d.sync += [
                phase.eq(Mux(zero | due, 0, phase + 1)),
                due.eq((phase == self._divider - 2) & ~zero),
                self.start.eq(zero | due),
            ]
        return m

    def _follow_sync(self, m: Module, position: Signal, wraps: Signal, live: Signal) -> Value:
        """Returns whether the position is being moved."""
        expected = _TO_PIN + _FROM_PIN
        levels, edge = Signal(2, reset_less=True), Signal()
        window, is_near, seen = Signal(3), Signal(), Signal()
        opens = position == (expected - 2) % self._ticks
        m.d.sync += [
            levels.eq(Cat(self.sync, levels)),
            edge.eq(levels[0] & ~levels[1] & self.external),
            window.eq(Cat(opens, window)),
            is_near.eq(opens | window[:2].any()),
            seen.eq((seen | edge) & window[:2].any()),
            self.slip.eq(window[2] & ~seen & ~edge & self.external & live),
        ]
        moves = edge & ~Mux(live, is_near, window[1])
        with m.If(moves):
            resumed = (expected + 1) % self._ticks
            m.d.sync += [
                position.eq(resumed),
                wraps.eq(resumed == self._ticks - 1),
                Cat(window, is_near).eq(0),
                self.slip.eq(live),
            ]
        return moves
