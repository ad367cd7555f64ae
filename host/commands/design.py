"""`tauscope design`: what the tool chose for a setup, and what to expect of it."""

import argparse
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from tauscope.boards import fitting_boards
from tauscope.hdl.core.folding import Folding
from tauscope.host.commands.arguments import input_files
from tauscope.host.commands.bank_choice import choice_facts, choice_rows
from tauscope.host.console import warn
from tauscope.host.files import check_output
from tauscope.host.load import load_any_design
from tauscope.model.bank.bands import band_offset
from tauscope.model.bank.design import Design
from tauscope.model.bank.prediction import predict
from tauscope.model.designs import AnyDesign, history_of
from tauscope.model.notices import notice_keys
from tauscope.model.prefixes import quantity
from tauscope.model.window.design import WindowDesign
from tauscope.model.window.prediction import predict_window

_SNR, _PERIODS = 30.0, 1000  # for the noise limit, unless the setup has a noisy channel
_CLOCK = 100e6  # for the count of multipliers; `build` picks the real one


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("setup", type=Path, help="the instrument's TOML file")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="save a picture of the bank")


def run(args: argparse.Namespace) -> None:
    design = load_any_design(args.setup)
    facts = _facts(design)
    if args.plot:
        from tauscope.host.outputs import figures
        from tauscope.host.outputs.design_plot import design_figure, window_figure

        check_output(args.plot, input_files(design.setup, args))
        figures.save(
            window_figure(design) if isinstance(design, WindowDesign) else design_figure(design),
            args.plot,
        )
    if args.json:
        print(json.dumps(facts))
        return
    for name, text in _rows(design, facts):
        print(f"{name:14}{text}")
    for warning in design.notices:
        warn(warning)


def _facts(design: AnyDesign) -> dict[str, Any]:
    setup = design.setup
    if isinstance(design, WindowDesign):
        prediction, shape = predict_window(design), design.shape
        products = shape.samples * shape.bands * (4 if shape.complex_input else 2)
    else:
        prediction, products = predict(design), Folding(design.bank.shape).products
    snr, periods = _SNR, _PERIODS if setup.is_periodic else 1
    if setup.channel and setup.channel.snr is not None:
        snr, periods = setup.channel.snr, setup.channel.periods
    rate = products / setup.period if setup.is_periodic else 0.0
    multipliers = math.ceil(rate / _CLOCK)
    if isinstance(design, WindowDesign):  # they come in pairs, for a band's two parts
        multipliers += multipliers % 2
    nyquist_rate = design.front_end.nyquist_rate
    return {
        "sample_rate": setup.sample_rate,
        "nyquist_rate": nyquist_rate if math.isfinite(nyquist_rate) else None,
        "bands": len(design.bands),
        "first_band": design.first_band,
        "taps": history_of(design) + 1,
        "resolution": prediction.resolution,
        "error_floor": prediction.floor,
        "noise_limit": prediction.noise_limit(snr, periods),
        "snr": snr,
        "periods": periods,
        "multiplications": rate,
        "multipliers": multipliers,
        "boards": fitting_boards(design),
        **(choice_facts(design) if isinstance(design, Design) else {}),
        **notice_keys(design.notices),
    }


def _rows(design: AnyDesign, facts: dict[str, Any]) -> list[tuple[str, str]]:
    setup = design.setup
    kind = "complex" if setup.sampler.is_complex else "real"
    rate = f"{quantity(setup.sample_rate, 'S/s')}, {kind} samples of single shots"
    if setup.is_periodic:
        rate = f"{quantity(setup.sample_rate, 'S/s')}, {setup.period_samples:.9g} {kind} samples"
        rate += f" every {quantity(setup.period, 's')}"
    nyquist = "unbounded"
    if facts["nyquist_rate"]:
        ratio = facts["nyquist_rate"] / setup.sample_rate
        nyquist = quantity(facts["nyquist_rate"], "S/s", 3)
        nyquist += f" for 99 % of the pulse's energy, {ratio:.3g} times the sample rate"
    rows = [("sample rate", rate), ("Nyquist rate", nyquist)]
    is_window = isinstance(design, WindowDesign)
    rows += _window_rows(design) if isinstance(design, WindowDesign) else _bank_rows(design)

    def time(key: str) -> str:
        share = "" if is_window else f" ({facts[key] / setup.period:.2g} T)"
        return quantity(facts[key], "s", 3) + share

    rows.append(("resolution", f"{time('resolution')}; closer paths need more SNR"))
    if not is_window:
        rows.append(("error floor", f"{time('error_floor')} for gains that change every period"))
    unit = "periods" if setup.is_periodic else "shot(s)"
    noise = f"for one path at {facts['snr']:g} dB over {facts['periods']} {unit}"
    rows.append(("noise limit", f"{time('noise_limit')} {noise}"))
    if not setup.is_periodic:
        return [*rows, ("boards", "none; a board needs a `period`")]
    work = f"{facts['multiplications'] / 1e6:.4g} M products a second"
    unsure = "none for certain; `tauscope build` tries, or says why not"
    return [
        *rows,
        ("multipliers", f"{facts['multipliers']} at {quantity(_CLOCK, 'Hz')}, for {work}"),
        ("boards", ", ".join(facts["boards"]) or unsure),
        *(choice_rows(design, facts) if isinstance(design, Design) else []),
    ]


def _bank_rows(design: Design) -> list[tuple[str, str]]:
    shape, count = design.bank.shape, len(design.bands)
    edges = (design.bands[[0, -1]] + band_offset(design.front_end)) / design.setup.period
    bank = (
        f"{shape.structure}, {shape.taps} taps of {shape.tap_bits} bits, "
        f"{shape.sample_bits}-bit samples, {shape.output_bits}-bit outputs"
    )
    return [
        _bands_row(design, edges),
        ("paths", f"up to {count // 2} static or {count - 1} fading"),
        ("bank", bank),
    ]


def _window_rows(design: WindowDesign) -> list[tuple[str, str]]:
    start, end = (quantity(time, "s") for time in design.setup.window)
    gate = f"{design.shape.samples} samples from {quantity(design.start, 's', 4)}"
    gate += ", compressed and fitted in segments" if design.in_segments else ""
    edges = design.bands[[0, -1]] / design.length
    return [("window", f"{start} to {end}"), ("gate", gate), _bands_row(design, edges)]


def _bands_row(design: AnyDesign, edges: np.ndarray) -> tuple[str, str]:
    low, high = (quantity(edge + design.front_end.center, "Hz") for edge in edges)
    return "bands", f"{len(design.bands)}, from {low} to {high}"
