"""`tauscope run`: live delays from a board, a stream of samples or a sound card."""

import argparse
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from tauscope.host.commands import run_board, run_stream
from tauscope.host.commands.arguments import count, input_files
from tauscope.host.commands.file_arguments import add_capture_arguments, selection_of
from tauscope.host.commands.report import add_report_arguments, chosen_outputs, report
from tauscope.host.commands.run_ending import Ending
from tauscope.host.files import check_output
from tauscope.host.load import load_any_design
from tauscope.host.outputs.page.address import Address
from tauscope.host.sources.live import followed
from tauscope.model.errors import InputError
from tauscope.model.setup import Setup

# What each source or job has no use for.
_UNUSED = {
    "self_test": ("capture", "record", "plot", "csv", "readings", "relative", "serve", "late"),
    "snapshot": ("blocks", "record", "plot", "csv", "readings", "relative", "serve", "late"),
    "port": ("idle", "volume"),
    "virtual": ("idle", "volume", "late"),
    "stream": ("capture", "self_test", "snapshot", "volume"),
    "audio": ("capture", "self_test", "snapshot", "idle"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("setup", type=Path, metavar="SETUP")
    add_source = parser.add_mutually_exclusive_group(required=True).add_argument
    run_stream.add_arguments(parser, add_source)
    run_board.add_arguments(parser, add_source)
    add("--blocks", type=count, metavar="N", help="stop after N results (default: at Ctrl-C)")
    add("--record", type=Path, metavar="FILE", help="keep the blocks, for `tauscope estimate`")
    add("--serve", type=_address, metavar="[HOST:]PORT", help="show the results on a live page")
    add("--stay", action="store_true", help="serve on after the source ends, until Ctrl-C")
    add_report_arguments(parser)
    add_capture_arguments(parser)


def _address(text: str) -> Address:
    try:
        return Address.parse(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def run(args: argparse.Namespace) -> None:
    design = load_any_design(args.setup)
    _check(args, design.setup)
    # Everything that can be refused is refused before the source is touched.
    with _ordinary_end(args), Ending() as ending, ExitStack() as stack:
        if args.self_test or args.snapshot:
            run_board.run_job(design, args)
            return
        is_board = args.stream is None and args.audio is None
        opening = (run_board if is_board else run_stream).checked_source(design, args)
        outputs = chosen_outputs(design.setup, args)
        if args.port or args.audio is not None:
            # Loaded on first use, these would stall the run in its middle. A stream is under way
            # already, and would only pile up meanwhile.
            for name in ("scipy.ndimage", "scipy.optimize"):
                import_module(name)
        if args.serve:
            from tauscope.host.outputs.page.server import serving  # slow to import

            stay = ending.wait if args.stay else None
            outputs.insert(0, stack.enter_context(serving(args.serve, args.setup.name, stay)))
        with opening as live, followed(live, design.setup, args.record, args.blocks) as source:
            report(replace(source, selection=selection_of(args)), [*outputs, ending.output], args)


def _check(args: argparse.Namespace, setup: Setup) -> None:
    given = {flag for flag, value in vars(args).items() if value not in (None, False)}
    for job, flags in _UNUSED.items():
        if job in given and (unused := [flag for flag in flags if flag in given]):
            raise InputError(f"--{job} has no use for --{unused[0]}; remove one".replace("_", "-"))
    if args.stay and not args.serve:
        raise InputError("--stay keeps the page served; add --serve PORT, or remove it")
    if args.record:
        check_output(args.record, input_files(setup, args))
        if args.record.exists() and args.record.stat().st_size:
            raise InputError(
                f"--record: {args.record} exists, and a measurement cannot be made again; "
                "name a new file, or delete that one"
            )


def _ordinary_end(args: argparse.Namespace) -> AbstractContextManager[None]:
    """An interrupt is the ordinary end of a run that has no other."""
    has_an_end = args.blocks or args.self_test or args.snapshot
    return nullcontext() if has_an_end else suppress(KeyboardInterrupt)
