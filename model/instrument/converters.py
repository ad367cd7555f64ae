"""The ADC modules that a board can read, and which of them serves a setup."""

import zlib
from dataclasses import dataclass

from tauscope.model.errors import InputError
from tauscope.model.setup import Setup
from tauscope.model.setup.adc import PARALLEL_MODULES, AdcTable
from tauscope.model.setup.transmit import TransmitTable

# A rounded period does not put a rate over a limit.
RATE_SLACK = 1e-3


@dataclass(frozen=True)
class Converter:
    """Data-sheet limits. Rates are conversions a second, of all inputs at once.

    A parallel bus is neither old nor new between the two times of `settles`, from the clock's edge.
    """

    inputs: int
    bits: int
    min_rate: float
    max_rate: float
    latency: int = 0
    settles: tuple[float, float] = (3.5e-9, 7e-9)


CONVERTERS = {
    "ad9226": Converter(inputs=1, bits=12, min_rate=0, max_rate=65e6, latency=7),
    "ad9238": Converter(
        inputs=2, bits=12, min_rate=1e6, max_rate=65e6, latency=7, settles=(2e-9, 6e-9)
    ),
    "parallel": Converter(inputs=2, bits=18, min_rate=0, max_rate=125e6),
    "pmod-ad1": Converter(inputs=2, bits=12, min_rate=0, max_rate=1e6),
    "ad7606": Converter(inputs=8, bits=16, min_rate=0, max_rate=200e3),
}
# The AD7606 filters its inputs and a "parallel" ADC has an unknown latency: neither is assumed.
_DEFAULTS = ("ad9226", "ad9238", "pmod-ad1")


@dataclass(frozen=True)
class Adc:
    """A module as one setup uses it.

    Each of the `conversions` in a period gives `inputs` words of `wire_bits`, of which the top
    `bits` are kept. With `parts` = 2, neighbouring inputs are I and Q. `transmit` is the
    transmitter that shares its timer.
    """

    table: AdcTable
    channels: int
    parts: int
    conversions: int
    bits: int
    wire_bits: int
    latency: int
    warnings: tuple[str, ...] = ()
    transmit: TransmitTable | None = None

    @property
    def module(self) -> str:
        return self.table.module

    @property
    def inputs(self) -> int:
        return self.channels * self.parts // self.conversions

    @property
    def is_parallel(self) -> bool:
        return self.module in PARALLEL_MODULES

    @property
    def external_clock(self) -> bool:
        return self.table.clock == "external"

    @property
    def data_delay(self) -> float:
        """Seconds from the clock's edge in the FPGA to the middle of the bus's change there."""
        if self.external_clock and "data_delay" not in self.table.model_fields_set:
            return sum(CONVERTERS[self.module].settles) / 2  # no trip out of the FPGA and back
        return self.table.data_delay

    @property
    def data_spread(self) -> float:
        """How far the change reaches on either side of `data_delay`."""
        earliest, latest = CONVERTERS[self.module].settles
        return (latest - earliest) / 2

    @property
    def fingerprint(self) -> int:
        """32 bits that change with every [adc] choice that is fixed in a bitstream."""
        table = self.table
        fixed: tuple[str, ...] = (table.module, table.number_format, table.bit_order, table.clock)
        inputs = 0 if self.module == "replay" else self.inputs
        numbers = (inputs, self.latency, round(table.data_delay * 1e12))
        if self.external_clock and "data_delay" in table.model_fields_set:
            fixed += ("delay given",)
        return zlib.crc32(" ".join(map(str, fixed + numbers)).encode())


def plan_adc(setup: Setup) -> Adc:
    """The setup's module or, with no [adc] table, the first usual one that can serve it."""
    _check_for_board(setup)
    sampler = setup.sampler
    parts = 2 if sampler.is_complex else 1
    conversions = sampler.channels if sampler.kind == "uniform" else 1
    needs = (sampler.channels * parts // conversions, sampler.bits, conversions / setup.period)
    usable = [name for name, chip in CONVERTERS.items() if not _objection(chip, *needs)]
    table, warnings = setup.adc, []
    if table is None:
        default = next((name for name in _DEFAULTS if name in usable), "replay")
        table = AdcTable.model_validate({"module": default})
        if default == "replay":
            mend = f'; for live input add [adc] with module = "{usable[0]}"' if usable else ""
            warnings.append(
                f"no default ADC has {needs[0]} input(s) of {needs[1]} bits at {needs[2]:g} "
                f"conversions a second, so a board is fed from its replay memory only{mend}"
            )
    wire_bits, latency = sampler.bits, 0
    if chip := CONVERTERS.get(table.module):
        if objection := _objection(chip, *needs, by_rate=bool(sampler.rate)):
            others = ", ".join(f'"{name}"' for name in [*usable, "replay"])
            raise InputError(f"adc.module: {table.module} {objection}, or use one of {others}")
        wire_bits = sampler.bits if table.module == "parallel" else chip.bits
        latency = chip.latency if table.latency is None else table.latency
    if table.clock == "external" and conversions < 4:
        raise InputError(
            "adc.clock: an external clock needs a uniform sampler of 4 samples a period or more; "
            "remove the key"
        )
    if table.module == "ad7606" and setup.filter is None:
        warnings.append(
            "the AD7606's own low-pass delays every path by 10 µs or more; unless the pulse was "
            'calibrated through it, add [filter] with kind = "butterworth", order = 2 and '
            "cutoff = 15e3 (±5 V range) or 23e3 (±10 V)"
        )
    sizes = (sampler.channels, parts, conversions, sampler.bits, wire_bits, latency)
    return Adc(table, *sizes, (*warnings,), setup.transmit)


def _check_for_board(setup: Setup) -> None:
    if setup.timing.sync == "signal":
        raise InputError(
            'timing.sync: "signal" is for streams and files, and a board cannot follow the first '
            'path; use "internal", or "external" with a pulse on the sync pin'
        )
    if not setup.is_periodic:
        raise InputError(
            "period: a board repeats its pulse; add `period = 1e-3` (seconds) above the first table"
        )


def _objection(
    chip: Converter, inputs: int, bits: int, rate: float, by_rate: bool = False
) -> str | None:
    if inputs > chip.inputs:
        return (
            f"has {chip.inputs} input(s) and the sampler needs {inputs}, counting I and Q; "
            "change [sampler]"
        )
    if bits > chip.bits:
        return f"gives {chip.bits} bits, not {bits}; lower `sampler.bits`"
    slower, faster = ("lengthen `period`", "shorten `period`")
    if by_rate:
        slower, faster = ("lower `sampler.rate`", "raise `sampler.rate`")
    if rate > chip.max_rate * (1 + RATE_SLACK):
        return f"converts {chip.max_rate:g} times a second at most, not {rate:g}; {slower}"
    if rate < chip.min_rate * (1 - RATE_SLACK):
        return f"converts {chip.min_rate:g} times a second at least, not {rate:g}; {faster}"
    return None
