"""`tauscope export`: the core as Verilog with AXI ports, its C header and its taps."""

import argparse
import math
from pathlib import Path

from tauscope.hdl.core.folding import Budget, Folding, choose_folding, fastest_folding
from tauscope.host.console import warn
from tauscope.host.files import atomic_write
from tauscope.host.files.atomic import make_folder
from tauscope.host.files.c_header import bank_header, taps_header
from tauscope.host.load import load_design
from tauscope.model.design import Design
from tauscope.model.errors import InputError
from tauscope.model.instrument.cores import core_of

TOP = "tauscope_core"
_USUAL_CLOCK = 100e6
# No chip is named, so this only bounds the search.
_LARGE_CHIP = Budget(multipliers=1024, rams=1 << 14)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("setup", type=Path, help="the setup file")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="the folder to write into"
    )
    parser.add_argument(
        "--clock",
        type=float,
        metavar="HZ",
        help="the clock at which the core must keep up with the setup "
        "(default: 100e6, or more if the rate needs it)",
    )


def run(args: argparse.Namespace) -> None:
    design = load_design(args.setup)
    core, folding = core_of(design), _folding(design, args.clock)
    from tauscope.hdl.axi_core import AxiCore
    from tauscope.sim.plain_verilog import plain_verilog

    make_folder(args.output)
    files = {
        f"{TOP}.v": plain_verilog(AxiCore(folding), TOP),
        f"{TOP}.h": bank_header(folding),
        "tauscope_taps.h": taps_header(core),
        "tauscope_taps.hex": "".join(f"{tap % 2**32:08x}\n" for tap in core.tap_words),
    }
    for name, text in files.items():
        with atomic_write(args.output / name) as file:
            file.write(text.encode())
        print(args.output / name)
    print(
        f"{folding.multipliers} multipliers, {folding.cycles} cycles a period: a clock of "
        f"{folding.cycles / design.setup.period / 1e6:.6g} MHz or more sustains "
        f"{design.setup.sample_rate / 1e6:.6g} MS/s"
    )
    for warning in design.warnings:
        warn(warning)


def _folding(design: Design, clock: float | None) -> Folding:
    shape, period = design.bank.shape, design.setup.period
    least = fastest_folding(shape, _LARGE_CHIP).cycles
    if clock is None:
        return choose_folding(shape, max(least, _USUAL_CLOCK * period + 1e-6), _LARGE_CHIP)
    if not math.isfinite(clock) or clock * period + 1e-6 < least:
        raise InputError(
            f"--clock: a period takes {least} cycles at least; give {least / period:.9g} Hz or more"
        )
    return choose_folding(shape, clock * period + 1e-6, _LARGE_CHIP)
