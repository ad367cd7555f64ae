"""`tauscope build`: a bitstream for a board, with its resources and timing."""

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tauscope.boards import BOARDS
from tauscope.boards.loader import find_loader, program
from tauscope.boards.plan import each_plan, reading_rate
from tauscope.host.console import warn
from tauscope.host.files.atomic import make_folder
from tauscope.host.load import load_any_design
from tauscope.model.designs import AnyDesign
from tauscope.model.errors import ToolError
from tauscope.model.instrument.sampling import Sampling
from tauscope.model.notices import warnings_of

if TYPE_CHECKING:
    from tauscope.boards.flow import BuildReport

_RESOURCE_NAMES = {
    "luts": "LUTs",
    "flip_flops": "flip-flops",
    "multipliers": "multipliers",
    "rams": "block RAMs",
    "sprams": "SPRAMs",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("setup", type=Path, help="the setup file")
    parser.add_argument("--board", required=True, choices=list(BOARDS))
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="DIR",
        help="the folder for the bitstream and the tools' logs (default: build/SETUP-BOARD)",
    )
    parser.add_argument("--program", action="store_true", help="load it with openFPGALoader")
    parser.add_argument("--json", action="store_true", help="print the report as one JSON object")


def run(args: argparse.Namespace) -> None:
    design, board = load_any_design(args.setup), BOARDS[args.board]
    next(each_plan(design, board))  # a refusal needs no FPGA tool
    from tauscope.boards import flow

    if args.program:
        find_loader()
    folder = args.output or Path("build", f"{args.setup.stem}-{board.name}")
    make_folder(folder)

    report = flow.build(design, board, folder, lambda text: print(text, file=sys.stderr))
    facts = _facts(report, design)
    print(json.dumps(facts) if args.json else _table(facts), flush=True)
    for warning in () if args.json else facts["warnings"]:
        warn(warning)
    if report.bitstream is None:
        raise ToolError(
            f"timing was missed at every clock that gives this rate, so there is no new "
            f"bitstream; lengthen `period` by {max(0.01, report.clock / report.fmax - 1):.0%} or "
            f"more, or use a larger board. The slowest path is in {report.layout.log}"
        )
    if args.program:
        program(board, report.bitstream)
        print(f"{board.name} is programmed", file=sys.stderr)


def _facts(report: "BuildReport", design: AnyDesign) -> dict[str, Any]:
    plan, sampling = report.plan, report.plan.sampling
    wiring, transmit = plan.board.wiring(sampling), sampling.adc.transmit
    return {
        "board": plan.board.name,
        "timing_met": report.timing_met,
        "bitstream": report.bitstream and str(report.bitstream.resolve()),
        "clock": report.clock,
        "fmax": report.fmax,
        "period": sampling.period,
        "sample_rate": plan.sample_rate,
        "max_sample_rate": plan.max_sample_rate,
        "reading_rate": reading_rate(design, plan),
        "adc": sampling.adc.module,
        "multiplexed": sampling.multiplexed,
        "read": _read(sampling),
        "memory_samples": plan.memory_samples,
        "resources": report.resources,
        "pins": {name: [pin.label for pin in pins] for name, pins in wiring.items()},
        "idle": {
            f"transmit_{pin}": "high" if high else "low"
            for pin, high in (transmit.idle_high if transmit else {}).items()
        },
        "warnings": [*warnings_of(design.notices), *report.warnings],
    }


def _read(sampling: Sampling) -> dict[str, Any] | None:
    if not (bus := sampling.bus_timing):
        return None
    edge = "falling" if bus.on_falling_edge else "rising"
    return {"edge": edge, "setup": bus.setup, "hold": bus.hold, "margin": bus.margin}


def _read_row(read: dict[str, Any]) -> str:
    margin, setup, hold = (f"{read[key] * 1e9:.1f}" for key in ("margin", "setup", "hold"))
    return (
        f"{margin} ns: a {read['edge']} edge reads the bus {setup} ns after it settles, "
        f"and {hold} before it changes"
    )


def _table(facts: dict[str, Any]) -> str:
    verdict = "met" if facts["timing_met"] else "MISSED"
    rows = {
        "board": facts["board"],
        "ADC": facts["adc"] + (", multiplexed on one bus" if facts["multiplexed"] else ""),
        **({"read margin": _read_row(facts["read"])} if facts["read"] else {}),
        "sample rate": f"{facts['sample_rate'] / 1e6:.7g} MS/s "
        f"(the core sustains {facts['max_sample_rate'] / 1e6:.4g})",
        "link": f"{facts['reading_rate']:.0f} single shots a second",
        "clock": f"{facts['clock'] / 1e6:.7g} MHz",
        "timing": f"{verdict}: {facts['fmax'] / 1e6:.1f} MHz",
        **{
            _RESOURCE_NAMES[kind]: f"{count['used']} of {count['available']}"
            for kind, count in facts["resources"].items()
        },
        "sample memory": f"{facts['memory_samples']} samples",
        **{
            f"{name.removeprefix('transmit_')} pin{'s' * (len(pins) > 1)}": " ".join(pins)
            + (f", idle {facts['idle'][name]}" if name in facts["idle"] else "")
            for name, pins in facts["pins"].items()
        },
        "bitstream": facts["bitstream"] or "none",
    }
    return "\n".join(f"{name:<15}{value}" for name, value in rows.items())
