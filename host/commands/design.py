"""`tauscope design`: what the tool chose for a setup, and what to expect of it."""

import argparse
import json
import math
from pathlib import Path
from typing import Any

from tauscope.boards import fitting_boards
from tauscope.hdl.core.folding import Folding
from tauscope.host.commands.arguments import input_files
from tauscope.host.console import warn
from tauscope.host.files import check_output
from tauscope.host.load import load_design
from tauscope.host.units import quantity
from tauscope.model.design import Design
from tauscope.model.design.bands import band_offset
from tauscope.model.estimator.prediction import predict

_SNR, _PERIODS = 30.0, 1000  # for the noise limit, unless the setup has a noisy channel
_CLOCK = 100e6  # for the count of multipliers; `build` picks the real one


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("setup", type=Path, help="the instrument's TOML file")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="save a picture of the bank")


def run(args: argparse.Namespace) -> None:
    design = load_design(args.setup)
    facts = _facts(design)
    if args.plot:
        from tauscope.host.outputs import figures
        from tauscope.host.outputs.design_plot import design_figure

        check_output(args.plot, input_files(design.setup, args))
        figures.save(design_figure(design), args.plot)
    if args.json:
        print(json.dumps(facts))
        return
    for name, text in _rows(design, facts):
        print(f"{name:14}{text}")
    for warning in design.warnings:
        warn(warning)


def _facts(design: Design) -> dict[str, Any]:
    setup, shape, prediction = design.setup, design.bank.shape, predict(design)
    snr, periods = _SNR, _PERIODS
    if setup.channel and setup.channel.snr is not None:
        snr, periods = setup.channel.snr, setup.channel.periods
    products = Folding(shape).products / setup.period
    nyquist_rate = design.front_end.nyquist_rate
    return {
        "sample_rate": setup.sample_rate,
        "nyquist_rate": nyquist_rate if math.isfinite(nyquist_rate) else None,
        "bands": len(design.bands),
        "first_band": design.first_band,
        "taps": shape.taps,
        "resolution": prediction.resolution,
        "error_floor": prediction.floor,
        "noise_limit": prediction.noise_limit(snr, periods),
        "snr": snr,
        "periods": periods,
        "multiplications": products,
        "multipliers": math.ceil(products / _CLOCK),
        "boards": fitting_boards(design),
        "warnings": design.warnings,
    }


def _rows(design: Design, facts: dict[str, Any]) -> list[tuple[str, str]]:
    setup, shape, period = design.setup, design.bank.shape, design.setup.period
    kind = "complex" if shape.complex_input else "real"
    rate = f"{quantity(setup.sample_rate, 'S/s')}, {shape.channels} {kind} samples"
    nyquist = "unbounded"
    if facts["nyquist_rate"]:
        ratio = facts["nyquist_rate"] / setup.sample_rate
        nyquist = quantity(facts["nyquist_rate"], "S/s", 3)
        nyquist += f" for 99 % of the pulse's energy, {ratio:.3g} times the sample rate"
    low, high = (design.bands[[0, -1]] + band_offset(design.front_end)) / period
    low, high = (quantity(edge + design.front_end.center, "Hz") for edge in (low, high))
    bank = (
        f"{'diagonal' if shape.diagonal else 'full'}, {shape.taps} taps of {shape.tap_bits} bits, "
        f"{shape.sample_bits}-bit samples, {shape.output_bits}-bit outputs"
    )

    def time(key: str) -> str:
        return f"{quantity(facts[key], 's', 3)} ({facts[key] / period:.2g} T)"

    noise = f"for one path at {facts['snr']:g} dB over {facts['periods']} periods"
    work = f"{facts['multiplications'] / 1e6:.4g} M products a second"
    return [
        ("sample rate", f"{rate} every {quantity(period, 's')}"),
        ("Nyquist rate", nyquist),
        ("bands", f"{len(design.bands)}, from {low} to {high}"),
        ("paths", f"up to {len(design.bands) // 2} static or {len(design.bands) - 1} fading"),
        ("bank", bank),
        ("resolution", f"{time('resolution')}; closer paths need more SNR"),
        ("error floor", f"{time('error_floor')} for gains that change every period"),
        ("noise limit", f"{time('noise_limit')} {noise}"),
        ("multipliers", f"{facts['multipliers']} at {quantity(_CLOCK, 'Hz')}, for {work}"),
        ("boards", ", ".join(facts["boards"]) or "none; `tauscope build` says why"),
    ]
