"""Whether a board's bitstream was built for a setup, judged from its registers."""

from collections.abc import Mapping
from dataclasses import asdict

from tauscope.boards.plan import MAX_PERIOD_ERROR
from tauscope.host.load import load_front_end
from tauscope.model.design import Design, design_bank
from tauscope.model.errors import InputError
from tauscope.model.instrument.converters import plan_adc
from tauscope.model.instrument.protocol import word_to_float
from tauscope.model.instrument.sampling import SAME_PERIOD, retimed

# What a user would change, for each field of the bank's shape.
_SETUP_KEYS = {
    "channels": "sampler.channels",
    "outputs": "bank.bands",
    "taps": "bank.taps",
    "sample_bits": "sampler.bits",
    "tap_bits": "bank.tap_bits",
    "output_bits": "bank.output_bits",
    "complex_input": "sampler.samples",
    "complex_output": "the bank's output",
    "diagonal": "bank.structure",
}
_CHOICES = {
    "complex_input": ("real", "complex"),
    "complex_output": ("real", "complex"),
    "diagonal": ("full", "diagonal"),
}


def shape_differences(ours: Mapping[str, int], other: Mapping[str, int], where: str) -> list[str]:
    """One phrase for each of these fields of a bank's shape in which `other` differs."""

    def shown(name: str, value: int) -> object:
        return _CHOICES[name][bool(value)] if name in _CHOICES else value

    return [
        f"{_SETUP_KEYS[name]} is {shown(name, value)} in the setup "
        f"and {shown(name, other[name])} {where}"
        for name, value in ours.items()
        if value != other[name]
    ]


def design_for_board(design: Design, registers: Mapping[str, int]) -> tuple[Design, list[str]]:
    """The design for the period that the board really keeps, and a warning if that is another.

    Raises InputError, naming every difference, if the bitstream was built from another setup.
    """
    setup, period = design.setup, word_to_float(registers["period"])
    differences = shape_differences(asdict(design.bank.shape), registers, "on the board")
    adc = plan_adc(setup)
    if abs(period / setup.period - 1) > MAX_PERIOD_ERROR + SAME_PERIOD and adc.module != "replay":
        differences.append(
            f"period is {setup.period:.7g} s in the setup and {period:.7g} s on the board"
        )
    if registers["adc"] != adc.fingerprint:
        differences.append(
            f"[adc] is {adc.module} in the setup, and another module or wiring on the board"
        )
    if differences:
        raise InputError(
            f"the board was built for another setup: {'; '.join(differences)}; "
            "run `tauscope build --program` with this setup, or use the one it was built from"
        )
    actual = retimed(setup, design.bank.shape, design.first_band, period)
    if actual is setup:
        return design, []
    warning = (
        f"the board's clock makes a period of {period:.7g} s, not {setup.period:.7g} s; "
        "the taps and delays are for that period"
    )
    return design_bank(load_front_end(actual)), [warning]
