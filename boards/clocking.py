"""The core's clock and reset, from a board's oscillator through one PLL or two."""

from typing import Any

from amaranth import ClockDomain, Const, Elaboratable, Instance, Module, Signal, Value
from amaranth.lib import cdc, io

from tauscope.boards.pll import Pll

# An iCE40's block RAMs read as zero for some microseconds after configuration.
_RESET_CYCLES_LOG2 = 10


class Clocking(Elaboratable):
    """Drives `domain`, and holds it in reset until well after the PLL has locked.

    A halved PLL drives `fast_clock` too.
    """

    def __init__(self, family: str, pll: Pll) -> None:
        self._family, self._pll = family, pll
        self.domain, self.fast_clock = ClockDomain("sync"), Signal(name="fast_clock")

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        oscillator = platform.request(platform.default_clk, dir="-")
        clock, locked = Signal(name="core_clock"), Signal()
        if self._family == "ice40":
            m.submodules.pll = self._ice40(oscillator, clock, locked)
        else:
            m.submodules.oscillator = buffer = io.Buffer("i", oscillator)
            *earlier, last = self._pll.stages
            reference, ready = buffer.i, Const(1)
            for pll in earlier:
                between, settled = Signal(name="reference"), Signal(name="reference_locked")
                m.submodules.first_pll = _ecp5(pll, reference, ready, between, settled)
                reference, ready = between, settled
            m.submodules.pll = _ecp5(last, reference, ready, clock, locked)

        m.domains.start = start = ClockDomain(reset_less=True, local=True)
        steady, waited = Signal(), Signal(_RESET_CYCLES_LOG2 + 1)
        running = Signal()
        m.submodules.steady = cdc.FFSynchronizer(locked, steady, o_domain="start")
        with m.If(~steady):
            m.d.start += waited.eq(0)
        with m.Elif(~waited[-1]):
            m.d.start += waited.eq(waited + 1)
        m.d.start += running.eq(waited[-1])
        reset = Signal(init=1)
        m.d.start += reset.eq(~running)
        m.d.comb += [start.clk.eq(clock), self.domain.clk.eq(clock), self.domain.rst.eq(reset)]
        return m

    def _ice40(self, oscillator: Any, clock: Signal, locked: Signal) -> Instance:
        pll = self._pll
        detector = pll.oscillator / pll.reference_divider
        outputs: dict[str, Any] = {"o_PLLOUTGLOBAL": clock}
        if pll.halved:
            outputs = {
                "p_PLLOUT_SELECT_PORTA": "GENCLK",
                "p_PLLOUT_SELECT_PORTB": "GENCLK_HALF",
                "o_PLLOUTGLOBALA": self.fast_clock,
                "o_PLLOUTGLOBALB": clock,
            }
        return Instance(
            "SB_PLL40_2F_PAD" if pll.halved else "SB_PLL40_PAD",
            p_FEEDBACK_PATH="SIMPLE",
            p_DIVR=pll.reference_divider - 1,
            p_DIVF=pll.feedback_divider - 1,
            p_DIVQ=pll.output_divider.bit_length() - 1,
            p_FILTER_RANGE=1 + sum(detector >= step for step in (17e6, 26e6, 44e6, 66e6, 101e6)),
            i_PACKAGEPIN=oscillator.io,
            i_RESETB=Const(1),
            i_BYPASS=Const(0),
            o_LOCK=locked,
            **outputs,
        )


def _ecp5(pll: Pll, reference: Value, ready: Value, clock: Signal, locked: Signal) -> Instance:
    """CLKOP closes the loop, which frees the divider of CLKOS to be anything.

    A second PLL is held in reset until its reference is `ready`.
    """
    feedback = Signal(name="pll_feedback")
    idle = ("STDBY", "PHASESEL0", "PHASESEL1", "PLLWAKESYNC", "ENCLKOP", "ENCLKOS")
    return Instance(
        "EHXPLLL",
        *(("i", name, Const(0)) for name in idle),
        *(("i", name, Const(1)) for name in ("PHASEDIR", "PHASESTEP", "PHASELOADREG")),
        # The loop filter that Project Trellis's ecppll uses.
        a_ICP_CURRENT="12",
        a_LPF_RESISTOR="8",
        a_MFG_ENABLE_FILTEROPAMP="1",
        a_MFG_GMCREF_SEL="2",
        p_PLLRST_ENA="ENABLED" if pll.source else "DISABLED",
        p_FEEDBK_PATH="CLKOP",
        p_CLKI_DIV=pll.reference_divider,
        p_CLKFB_DIV=pll.feedback_divider,
        p_CLKOP_ENABLE="ENABLED",
        p_CLKOP_DIV=pll.loop_divider,
        p_CLKOP_CPHASE=pll.loop_divider - 1,
        p_CLKOS_ENABLE="ENABLED",
        p_CLKOS_DIV=pll.output_divider,
        p_CLKOS_CPHASE=pll.output_divider - 1,
        i_RST=~ready,
        i_CLKI=reference,
        i_CLKFB=feedback,
        o_CLKOP=feedback,
        o_CLKOS=clock,
        o_LOCK=locked,
    )
