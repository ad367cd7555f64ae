"""What is proved of the transmitter, for all inputs and all time. Nothing is assumed.

The reset is a free input too. `core_proofs` explains the form.
"""

from unittest.mock import patch

from amaranth import Cat, Mux, ResetSignal, Signal, Value
from amaranth.back import rtlil
from core_proofs import Proof

from tauscope.hdl.acquisition import top
from tauscope.model.instrument.converters import plan_adc
from tauscope.model.instrument.sampling import nearest_sampling
from tauscope.model.setup.messages import parse_setup

# From a cause to the pins: the transmitter's register, and the one at the pin.
TO_PINS = 2


class ProofThroughReset(Proof):
    def state(self, bits, init=0):
        return Signal(bits, init=init, reset_less=True)

    def past(self, value, cycles=1):
        for _ in range(cycles):
            value, earlier = self.state(len(Value.cast(value))), value
            self.update(value, earlier)
        return value

    def rtlil(self):
        return rtlil.convert(self.m, ports=self._inputs)


def promises_only():
    return patch.object(ProofThroughReset, "invariant", lambda *conditions, when=1: None)


def _at_most_one(bits):
    return (bits & (bits - 1)) == 0


def dead_time(module):
    """A pin begins to conduct only after all have been off for the dead time, and for a tick."""
    dut = module.Interlock()
    p = ProofThroughReset(dut)
    on, longest = dut.conducting, 1 << len(dut.dead_ticks)
    before = p.state(len(dut.dead_ticks) + 1)
    quiet = Mux(on == 0, before + (before < longest), 0)
    p.update(before, quiet)

    begins = (on & ~p.past(on)).any()
    p.check(_at_most_one(on))
    p.check(before >= 1, before >= p.past(dut.dead_ticks), when=begins)

    held, over = Value.cast(p.inner("held")), p.inner("over")
    p.invariant(before <= longest, on == Mux(over, (1 << held) >> 1, 0))
    p.invariant(quiet >= p.inner("waited"), when=~over)
    p.reach(begins & (on == 0b010) & (p.past(on, 4) == 0b001) & (before == 3))
    return p


def pins(module):
    """The acquisition's pins, of which one idles high, whatever is written and whenever."""
    table = {"frequency": 1e6, "dead_time": 0, "negative_idle": "high"}
    keys = {"period": 2e-6, "pulse": {"shape": "dirac"}, "sampler": {"channels": 2}}
    setup = parse_setup(keys | {"adc": {"module": "replay"}, "transmit": table})
    with patch.object(top, "Transmitter", module.Transmitter):
        dut = top.Acquisition(nearest_sampling(plan_adc(setup), setup.period, 6e6))
        p = ProofThroughReset(dut)
    positive, negative = dut.pins.transmit_positive, ~dut.pins.transmit_negative
    on = Cat(positive, negative, dut.pins.transmit_damping)
    write, reset = dut.transmit.write, ResetSignal()

    loaded, loading = p.state(1), p.state(1)
    p.update(loaded, (loaded | write) & ~reset)
    p.update(loading, (write | loading & dut.enable) & ~reset)
    settings = p.inner("transmitter.loaded")

    p.check(_at_most_one(on))
    p.check((on == 0) | (p.past(on) == 0) | (on == p.past(on)))
    for cause in (reset, ~dut.enable, write, loading, ~loaded):
        p.check(on == 0, when=p.past(cause, TO_PINS))
    p.check(on == 0, when=(settings != p.past(settings)) & ~p.past(reset))

    interlock = {name: p.inner(f"transmitter.interlock.{name}") for name in ("held", "over")}
    allowed = Mux(interlock["over"], (1 << Value.cast(interlock["held"])) >> 1, 0)
    p.invariant(p.inner("transmitter.interlock.conducting") == allowed)
    p.invariant(p.inner("transmitter.disturbed") == loading)
    p.invariant(settings == 0, when=~loaded)
    p.reach(negative)
    return p
