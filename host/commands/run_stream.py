"""The sources of `tauscope run` that need no board: a stream of samples, and a sound card."""

import argparse
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import fields, replace
from typing import Any

import numpy as np

from tauscope.host.commands.arguments import positive
from tauscope.host.commands.file_arguments import selection_of
from tauscope.host.files.selection import Selection
from tauscope.host.sources.live import Live
from tauscope.host.sources.pace import Pace
from tauscope.host.sources.stream import audio
from tauscope.host.sources.stream.inlet import IDLE_SECONDS, open_inlet
from tauscope.host.sources.stream.layout import check_flags
from tauscope.host.sources.stream.pieces import row_frames
from tauscope.host.sources.stream.raw import raw_blocks
from tauscope.host.sources.stream.source import check_sync, default_block, timed_blocks
from tauscope.model.designs import AnyDesign
from tauscope.model.errors import InputError


class _Device(argparse.Action):
    """`--audio list` answers at once, as --help does, so it needs no setup."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        if values == "list":
            print(audio.device_list())
            parser.exit()
        setattr(namespace, self.dest, values)


def add_arguments(parser: argparse.ArgumentParser, add_source: Callable[..., object]) -> None:
    add_source("--stream", metavar="FILE", help="raw samples as they come; - is standard input")
    add_source(
        "--audio",
        nargs="?",
        const="",
        action=_Device,
        metavar="DEVICE",
        help="a sound card plays the pulse and listens; `--audio list` shows the devices",
    )
    parser.add_argument(
        "--late",
        choices=("drop", "keep"),
        help="blocks that the host is too slow for (default: drop them if the source is live)",
    )
    add = parser.add_argument_group("streams and sound cards").add_argument
    add(
        "--idle",
        type=positive,
        metavar="SECONDS",
        help=f"end when a file has not grown for this long (default: {IDLE_SECONDS:g})",
    )
    add("--volume", type=_volume, help=f"the pulse's peak, up to 1 (default: {audio.VOLUME:g})")


def _volume(text: str) -> float:
    if (value := positive(text)) > 1:
        raise argparse.ArgumentTypeError(f"{text} is beyond full scale, which is 1")
    return value


def checked_source(design: AnyDesign, args: argparse.Namespace) -> AbstractContextManager[Live]:
    """Refuses what it can at once. Nothing is opened or played until the result is entered."""
    if not design.setup.is_periodic:
        raise InputError("period: a stream is cut into periods; add `period` to the setup")
    check_sync(design.setup)
    block = args.block or default_block(design.setup)
    if args.stream is not None:
        check_flags(args.stream, design.setup, selection_of(args))
        return _stream(design, block, args)
    for flag in (each.name for each in fields(Selection) if each.name != "channel"):
        if getattr(args, flag, None):
            raise InputError(f"--audio has no use for --{flag.replace('_', '-')}; remove it")
    if args.channel and not (args.channel.isdecimal() and int(args.channel) >= 1):
        raise InputError("--channel: give one of the sound card's inputs, by its number from 1")
    played = audio.one_period(design.front_end, args.volume or audio.VOLUME)
    return _card(design, block, played, args)


@contextmanager
def _stream(design: AnyDesign, block: int, args: argparse.Namespace) -> Iterator[Live]:
    pace = Pace(args.late)
    with open_inlet(args.stream, args.idle, pace) as inlet:
        blocks = raw_blocks(inlet, design, selection_of(args), block)
        yield Live(design, blocks, pace=pace, abandon=inlet.abandon)


@contextmanager
def _card(
    design: AnyDesign, block: int, played: np.ndarray, args: argparse.Namespace
) -> Iterator[Live]:
    front_end, channel = design.front_end, int(args.channel or 1)
    advice, pace = audio.latency_notices(front_end, args.relative), Pace(args.late or "drop")
    with audio.open_card(front_end, played, args.audio, channel, pace) as card:
        blocks = timed_blocks(design, card.pieces(row_frames(design.setup)), block, card.metered)
        advised = ((replace(each, notices=[*each.notices, *advice]), end) for each, end in blocks)
        yield Live(design, advised, pace=pace, abandon=card.abandon)
