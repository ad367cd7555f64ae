"""From a setup file, and the files that it names, to the model's objects."""

import re
import tomllib
from pathlib import Path

from tauscope.host.files import includes_filter, read_pulse, read_response, read_text
from tauscope.host.files.pulse import noise_density
from tauscope.model.bank.design import Design, design_bank
from tauscope.model.designs import AnyDesign, design_for
from tauscope.model.errors import InputError
from tauscope.model.front_end import FrontEnd
from tauscope.model.setup import Setup
from tauscope.model.setup.messages import parse_setup

_MAX_SETUP_BYTES = 1 << 20


def load_setup(path: str | Path) -> Setup:
    path = Path(path)
    if path.is_file() and path.stat().st_size > _MAX_SETUP_BYTES:
        raise InputError(f"{path}: too large for a setup; the TOML file comes first")
    text = read_text(path)
    try:
        return parse_setup(tomllib.loads(text), path.parent)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_toml_mend(text)}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def load_front_end(setup: Setup) -> FrontEnd:
    if setup.sweep:
        raise InputError(
            "the setup has [sweep], so there are no samples to design for, make or take; "
            "measure a sweep with `tauscope estimate SETUP SWEEP`"
        )
    pulse, analog = setup.pulse, setup.filter
    pulse_samples = filter_samples = None
    key = "pulse.file"
    try:
        if pulse.file:
            pulse_samples = read_pulse(pulse.file, pulse.variable, pulse.sample_rate)
            if analog and setup.sampler.kind != "bandpass" and includes_filter(pulse.file):
                raise InputError(
                    "this pulse was calibrated behind the analog filter and includes it; "
                    "remove the [filter] table"
                )
        key = "filter.file"
        if analog and analog.file:
            filter_samples = read_response(analog.file)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    front_end = FrontEnd(setup, pulse_samples, filter_samples)
    if pulse.file and pulse_samples:
        front_end.pulse.noise_density = noise_density(pulse.file, pulse_samples[0])
    return front_end


def load_design(path: str | Path) -> Design:
    """The bank of a setup with no window."""
    setup = load_setup(path)
    if setup.is_windowed:
        raise InputError(f"{path}: this setup has a window, and no bank; use `tauscope.measure`")
    return design_bank(load_front_end(setup))


def load_any_design(path: str | Path) -> AnyDesign:
    return design_for(load_front_end(load_setup(path)))


def _toml_mend(text: str) -> str:
    values = re.sub(r"""(?m)"[^"\n]*"|'[^'\n]*'|#.*$""", "", text)
    if bare := re.search(r"(?<![\w.])([-+]?)(\.\d[\d_]*|\d[\d_]*\.(?!\d))([eE][-+]?\d+)?", values):
        sign, digits, exponent = bare.groups("")
        digits = f"0{digits}" if digits[0] == "." else f"{digits}0"
        return f"; a point needs a digit on both sides: write {bare[0]} as {sign}{digits}{exponent}"
    if any(quote in text for quote in "“”‘’"):
        return '; replace the curly quotes with plain ones (")'
    if "\N{NO-BREAK SPACE}" in text:
        return "; replace the non-breaking spaces, which pasted text often has, with plain ones"
    if "\\" in text:
        return "; write file names with / or in 'single quotes'"
    return "; write numbers like 2.5e-6, with no unit, and text in quotes"
