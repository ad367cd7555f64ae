"""`tauscope simulate`: delays through the generated Verilog, checked against the model."""

import argparse
import math
import sys
from contextlib import nullcontext
from pathlib import Path

from tauscope.host.commands.file_arguments import add_capture_arguments, selection_of
from tauscope.host.commands.report import add_report_arguments, chosen_outputs, report
from tauscope.host.load import load_any_design
from tauscope.host.results import Result
from tauscope.host.sources.board.stored import open_stored, synthetic_stored
from tauscope.model.designs import AnyDesign
from tauscope.model.errors import InputError, ToolError
from tauscope.model.prefixes import quantity


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("setup", type=Path, metavar="SETUP", help="the instrument's TOML file")
    parser.add_argument(
        "capture",
        type=Path,
        nargs="?",
        metavar="CAPTURE",
        help="low-rate samples (default: the setup's synthetic channel)",
    )
    parser.add_argument(
        "--simulator",
        choices=("verilator", "icarus"),
        default="verilator",
        help="Icarus must be installed apart, and is far slower (default: %(default)s)",
    )
    add_capture_arguments(parser)
    add_report_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from tauscope.host.sources.simulated import simulated_source

    design = load_any_design(args.setup)
    if design.setup.timing.sync == "signal":
        raise InputError(
            "timing.sync: the gateware cannot follow the signal's clock; remove the key"
        )
    outputs = chosen_outputs(design.setup, args)
    if args.capture:
        capture = open_stored(args.capture, design, selection_of(args))
    else:
        capture = synthetic_stored(design.front_end)
    source = simulated_source(design, capture, args.block, args.simulator)
    faults: list[str] = []

    def note_fault(result: Result) -> None:
        if not (result.bit_exact or faults):
            faults.append(
                next(each.text for each in result.notices if each.code == "not-bit-exact")
            )

    if sys.stderr.isatty():
        print("simulating; a core of a new size is compiled first", file=sys.stderr)
    report(source, [*outputs, lambda _: nullcontext(note_fault)], args)
    if faults:
        raise ToolError(faults[0])
    if not args.json:
        words = "every d and every sum" if design.setup.is_windowed else "every d[n] and R_dd word"
        print(f"\nbit-exact: in {args.simulator.title()}, {words} is the model's")
        print(_rate_saved(design))


def _rate_saved(design: AnyDesign) -> str:
    ours, nyquist = design.setup.sample_rate, design.front_end.nyquist_rate
    rate = f"sample rate: {quantity(ours, 'S/s')}"
    if not math.isfinite(nyquist):
        return f"{rate}, for a pulse of unbounded bandwidth"
    needed = f"the pulse's Nyquist rate of {quantity(nyquist, 'S/s', 3)}"
    if nyquist <= ours:
        return f"{rate}, no less than {needed}"
    return f"{rate}, {nyquist / ours:.3g} times below {needed} ({1 - ours / nyquist:.1%} saved)"
