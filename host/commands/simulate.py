"""`tauscope simulate`: delays through the generated Verilog, checked against the model."""

import argparse
import math
import sys
from pathlib import Path

from tauscope.host.load import load_design
from tauscope.host.report import Reporter, add_report_arguments
from tauscope.host.sources.capture import add_capture_arguments, open_capture, synthetic_capture
from tauscope.host.units import quantity
from tauscope.model.datapath import block_lengths
from tauscope.model.design import Design
from tauscope.model.errors import ToolError
from tauscope.model.estimator.drift import survey_drift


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
    from tauscope.sim.blocks import simulate_blocks, simulated_folding
    from tauscope.sim.core import CoreSimulation

    design = load_design(args.setup)
    if args.capture:
        capture = open_capture(args.capture, design.setup, args)
    else:
        capture = synthetic_capture(design.front_end)
    lengths = block_lengths(capture.outputs(design), args.block)

    first_fault = None
    with Reporter(design, args, capture.truth, capture.matched_filter) as reporter:
        drift = survey_drift(design, reporter.estimator, capture)
        if sys.stderr.isatty():
            print("simulating; a bank of a new size is compiled first", file=sys.stderr)
        simulation = CoreSimulation(simulated_folding(design.bank.shape), args.simulator)
        for block, faults in simulate_blocks(simulation, design.bank, capture.codes(), lengths):
            wrong = [f"the gateware differs from the model: {fault}" for fault in faults]
            reporter.report(block, {"bit_exact": not faults}, [*wrong, *capture.warnings], drift)
            first_fault = first_fault or next(iter(wrong), None)
    if first_fault:
        raise ToolError(first_fault)
    if not args.json:
        print(f"\nbit-exact: in {args.simulator.title()}, every d[n] and R_dd word is the model's")
        print(_rate_saved(design))


def _rate_saved(design: Design) -> str:
    ours, nyquist = design.setup.sample_rate, design.front_end.nyquist_rate
    rate = f"sample rate: {quantity(ours, 'S/s')}"
    if not math.isfinite(nyquist):
        return f"{rate}, for a pulse of unbounded bandwidth"
    needed = f"the pulse's Nyquist rate of {quantity(nyquist, 'S/s', 3)}"
    if nyquist <= ours:
        return f"{rate}, no less than {needed}"
    return f"{rate}, {nyquist / ours:.3g} times below {needed} ({1 - ours / nyquist:.1%} saved)"
