"""Whether a board's bitstream was built for a setup, judged from its registers."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tauscope.host.load import load_front_end
from tauscope.model.bank.design import design_bank
from tauscope.model.designs import AnyDesign
from tauscope.model.errors import InputError
from tauscope.model.instrument.converters import plan_adc
from tauscope.model.instrument.cores import core_shape
from tauscope.model.instrument.protocol import (
    Feature,
    shape_features,
    shape_registers,
    word_to_float,
    word_to_signed,
)
from tauscope.model.instrument.sampling import MAX_PERIOD_ERROR, SAME_PERIOD, kept_by_board, retimed
from tauscope.model.notices import Notice, notice
from tauscope.model.prefixes import quantity
from tauscope.model.window.design import WindowDesign, design_window
from tauscope.model.window.shape import WindowShape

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
    "first_band": "bank.first_band",
}
_CHOICES = {
    "complex_input": ("real", "complex"),
    "complex_output": ("real", "complex"),
    "diagonal": ("full", "diagonal"),
}
SAMPLER_FIELDS = ("channels", "complex_input", "sample_bits")
_KINDS = {
    Feature(0): "a bank of taps",
    Feature.WINDOW: "a window",
    Feature.POLYPHASE: "a polyphase bank",
}
# A window that is moved, or a pulse that is measured again, rounds to a slightly other shape.
GATE_SLACK = 0.01  # of the gate's samples, and a step of 4 more
_BAND_SLACK = 1.5


def shape_differences(ours: Mapping[str, int], other: Mapping[str, int], where: str) -> list[str]:
    """One phrase for each of these fields of a bank's shape in which `other` differs."""

    def shown(name: str, value: int) -> object:
        return _CHOICES[name][bool(value)] if name in _CHOICES else word_to_signed(value)

    return [
        f"{_SETUP_KEYS[name]} is {shown(name, value)} in the setup "
        f"and {shown(name, other[name])} {where}"
        for name, value in ours.items()
        if value != other[name]
    ]


def band_difference(design: WindowDesign, other: WindowShape, where: str) -> list[str]:
    """A phrase, unless `other` has the design's bands in all but rounding."""
    ours = design.shape
    edges = [np.add(each.first_band, [0, each.bands - 1]) / each.samples for each in (ours, other)]
    is_close = np.abs(edges[0] - edges[1]).max() * min(ours.samples, other.samples) <= _BAND_SLACK
    is_as_asked = ours.bands == other.bands or not design.setup.bank.bands
    if is_close and is_as_asked and not (design.survey.is_low_pass and other.first_band):
        return []
    spans = (
        f"{each.bands} from " + " to ".join(quantity(hertz, "Hz", 4) for hertz in span)
        for each, span in zip(
            (ours, other), np.array(edges) * design.setup.sample_rate, strict=True
        )
    )
    return ["the bands are {} in the setup and {} {}".format(*spans, where)]


def design_for_board(
    design: AnyDesign, registers: Mapping[str, int]
) -> tuple[AnyDesign, list[Notice]]:
    """The design for the period that the board really keeps, and a warning if that is another.

    Raises InputError, naming every difference, if the bitstream was built from another setup.
    """
    setup, period = design.setup, word_to_float(registers["period"])
    differences, adc = _core_differences(design, registers), plan_adc(setup)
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
    if isinstance(design, WindowDesign):
        return _window_for_board(design, _window_shape(registers), period)
    actual = retimed(setup, design.bank.shape, design.first_band, period)
    if actual is setup:
        return design, []
    warning = (
        f"the board's clock makes a period of {period:.7g} s, not {setup.period:.7g} s; "
        "the taps and delays are for that period"
    )
    return design_bank(load_front_end(actual)), [notice("board-period", text=warning)]


def held(design: WindowDesign, shape: WindowShape) -> WindowDesign:
    """The design with a gate and bands that are nearly its own, around the same middle."""
    first_sample = design.first_sample + (design.shape.samples - shape.samples) // 2
    return replace(design, shape=shape, first_sample=first_sample)


def _core_differences(design: AnyDesign, registers: Mapping[str, int]) -> list[str]:
    shape, where = core_shape(design), "on the board"
    kinds = shape_features(shape), Feature(registers["features"] & sum(_KINDS))
    if kinds[0] != kinds[1]:
        return [f"the setup needs {_KINDS[kinds[0]]} and the board has {_KINDS[kinds[1]]}"]
    ours = shape_registers(shape, design.setup.sampler.channels)
    if not isinstance(design, WindowDesign):
        return shape_differences(ours, registers, where)
    other, samples = _window_shape(registers), design.shape.samples
    found = shape_differences({name: ours[name] for name in SAMPLER_FIELDS}, registers, where)
    if not found and abs(other.samples - samples) > 4 + GATE_SLACK * samples:
        found.append(
            f"the length of timing.window makes a gate of {samples} samples in the setup "
            f"and {other.samples} {where}"
        )
    return found or band_difference(design, other, where)


def _window_shape(registers: Mapping[str, int]) -> WindowShape:
    return WindowShape(
        registers["window_samples"],
        word_to_signed(registers["first_band"]),
        registers["outputs"],
        bool(registers["complex_input"]),
        registers["sample_bits"],
    )


def _window_for_board(
    design: WindowDesign, shape: WindowShape, period: float
) -> tuple[WindowDesign, list[Notice]]:
    setup, actual = design.setup, kept_by_board(design.setup, period)
    if actual is setup:
        return held(design, shape), []
    warning = (
        f"the board's clock makes {actual.sample_rate:.7g} samples a second, not "
        f"{setup.sample_rate:.7g}; the delays are for that rate"
    )
    return held(design_window(load_front_end(actual)), shape), [
        notice("board-period", text=warning)
    ]
