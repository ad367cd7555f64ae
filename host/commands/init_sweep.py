"""`tauscope init`, where the recording is a sweep."""

import argparse
import json
import shlex
from pathlib import Path

from tauscope.host.calibration.sweep_setup import SweepKeys, SweepSetup, sweep_setup
from tauscope.host.commands.arguments import positive
from tauscope.host.commands.file_arguments import selection_of
from tauscope.host.files import atomic_write
from tauscope.host.files.formats import locate, sweep_in
from tauscope.host.files.sweeps.sweep import Sweep
from tauscope.host.outputs.pictures import picture_format
from tauscope.model.designs import response_of
from tauscope.model.errors import InputError
from tauscope.model.notices import notice_keys
from tauscope.model.prefixes import quantity

_FOR_SHOTS = ("gauge", "mode", "range", "period", "transmit", "echo")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--velocity-factor",
        type=positive,
        metavar="SHARE",
        help="for a sweep: the speed as a share of light's, such as 0.66",
    )


def run(args: argparse.Namespace, picture: Path, flags: list[str]) -> bool:
    """False if the recording is no sweep. `flags` read the file the same way again."""
    selection = selection_of(args)
    if not (sweep := sweep_in(locate(args.recording), selection)):
        if args.velocity_factor:
            raise InputError("--velocity-factor is for a sweep over frequency; give --speed in m/s")
        return False
    chosen = sweep.chosen(args.variable, selection)
    is_one_of_several = len(sweep.names) > 1 and not chosen.packets
    variable = args.variable or (chosen.names[0] if is_one_of_several else None)
    found = sweep_setup(sweep, _keys(args, variable), selection)
    response = response_of(found.source.design)

    from tauscope.host.outputs.sweep_figure import sweep_figure  # matplotlib is slow to import

    with atomic_write(args.output) as text, atomic_write(picture) as image:
        text.write(found.keys.text(sweep.path.name).encode())
        sweep_figure(response, found.result).savefig(image, format=picture_format(picture), dpi=100)

    words = ["tauscope", "estimate", str(args.output), args.recording, *flags]
    if any(each.code == "packets-shift" for each in found.result.notices):
        words.append("--relative")
    notices = list(found.result.basis.block.notices)
    band = found.keys.band or sweep.frequencies[[0, -1]].tolist()
    if args.json:
        facts = {"setup": str(args.output), "plot": str(picture), "variable": chosen.names[0]}
        spans = {"band": band, "window": found.source.design.setup.window}
        rest = {"shots": found.result.periods, "command": words, **notice_keys(notices)}
        print(json.dumps(facts | spans | rest))
    else:
        print(*_summary(sweep, chosen, found, band), sep="\n")
        print(
            f"wrote {args.output} and {picture}", *notices, f"next: {shlex.join(words)}", sep="\n"
        )
    return True


def _keys(args: argparse.Namespace, variable: str | None) -> SweepKeys:
    for flag in _FOR_SHOTS:
        if vars(args).get(flag) is not None and vars(args)[flag] is not False:
            raise InputError(f"{args.recording}: is a sweep; leave --{flag} out")
    speed, factor = args.speed, args.velocity_factor
    if speed and factor:
        raise InputError("give one of --speed and --velocity-factor")
    if speed and speed <= 1:  # nothing that is swept travels at a metre a second
        speed, factor = None, speed
    if factor and factor > 1:
        raise InputError(f"--velocity-factor: {factor:g} is above 1; give 0.66 for 66 %")
    return SweepKeys(variable, speed, factor, args.band, args.window)


def _summary(sweep: Sweep, chosen: Sweep, found: SweepSetup, band: list[float]) -> list[str]:
    setup, count = found.source.design.setup, found.result.periods
    kind = "a reflection: out and back" if setup.round_trip else "one way"
    others = [name for name in sweep.names[:16] if name != chosen.names[0] and not chosen.packets]
    rows = {
        "sweep": f"{len(sweep.frequencies)} frequencies" + f", {count} packets" * (count > 1),
        "variable": f"{chosen.names[0]}, {kind}"
        + f"; --variable takes {', '.join(others)} too" * bool(others),
        "band": " to ".join(quantity(each, "Hz", 4) for each in band),
        "resolution": quantity(response_of(found.source.design).resolution, "s", 3),
    }
    if whole := found.keys.whole_band:
        rows["band"] += f"; up to {quantity(whole[1], 'Hz', 4)}, the echoes lose their shape"
    return [f"{name:<10} {text}" for name, text in rows.items()]
