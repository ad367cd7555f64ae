"""From blocks to what the user sees: a table or JSON lines, a CSV file and a plot."""

import argparse
import json
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Any, BinaryIO, Self

import numpy as np

from tauscope.host.commands.arguments import count, input_files, picture_format
from tauscope.host.files import atomic_write, check_output
from tauscope.host.units import aligned, decimals_for, distance, prefix_for, quantity
from tauscope.model.datapath import Block
from tauscope.model.design import Design
from tauscope.model.errors import InputError
from tauscope.model.estimator import Estimate, Estimator
from tauscope.model.estimator.drift import Drift, common_drift, follow, new_tracker
from tauscope.model.estimator.tracking import Track, wrapped

MAX_BLOCK = 1 << 40
_PLOTTED_BLOCKS = 1 << 13
_CLEAR_SILENCE = 0.7  # of the longest, from which another silence rivals it

Row = dict[str, Any]


def add_report_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("results").add_argument
    add("--block", type=_block_length, metavar="N", help="periods in each result")
    add("--json", action="store_true", help="one JSON object a block on standard output")
    add("--relative", action="store_true", help="delays from the first path, not from time 0")
    add("--plot", type=_picture, metavar="FILE", help="a picture of the delays: .png, .svg or .pdf")
    add("--csv", type=Path, metavar="FILE", help="a row for each path of each block")


def _block_length(text: str) -> int:
    if (length := count(text)) > MAX_BLOCK:
        raise argparse.ArgumentTypeError(f"{text} is beyond the limit of {MAX_BLOCK} periods")
    return length


def _picture(text: str) -> Path:
    try:
        picture_format(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return Path(text)


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


class Reporter:
    """Estimates and prints each block. The plot and the CSV file are written on leaving.

    They are written after an interrupt or a failed board too, but not after bad input.
    """

    def __init__(
        self,
        design: Design,
        args: argparse.Namespace,
        truth: np.ndarray | None = None,
        matched_filter: np.ndarray | None = None,
    ) -> None:
        self.estimator = Estimator(design)
        self.gains: np.ndarray | None = None  # rows of time and each path's gain, to plot
        self._design, self._setup, self._args = design, design.setup, args
        self._truth = None if truth is None else np.sort(truth)
        self._matched_filter = matched_filter
        self._tracker = new_tracker(design)
        self._first: Track | None = None
        self._blocks = 0
        self._elapsed = (design.bank.shape.taps - 1) / 2  # periods, to the bank's middle tap
        self._history: list[Row] = []
        self._stride = 1
        self._last: tuple[Block, Row, float] | None = None
        self._files = ExitStack()
        self._csv: BinaryIO | None = None
        self._columns = ["track", "delay", "unwrapped_delay", "delay_std", "power"]
        self._columns += ["distance", "distance_std"] if self._setup.speed else []
        taken = input_files(self._setup, args)
        taken += [Path(name) for key in ("record", "gains") if (name := vars(args).get(key))]
        for output in filter(None, (args.plot, args.csv)):
            check_output(output, taken)
            taken.append(output)

    def __enter__(self) -> Self:
        for advice in self._design.warnings:
            warn(advice)
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if isinstance(error, InputError | OSError) and not isinstance(error, BrokenPipeError):
            self._files.__exit__(kind, error, traceback)
            return
        self._files.close()
        if self._args.plot and self._last:
            from tauscope.host.outputs import plots

            if self._blocks > 1:
                figure = plots.tracks_figure(self._setup, self._history)
            else:
                figure = plots.profile_figure(
                    self._design, *self._last, self._matched_filter, self.gains
                )
            plots.save(figure, self._args.plot)

    def skip(self, periods: int) -> None:
        """Periods that passed with no block to show for them."""
        self._elapsed += periods

    def report(
        self,
        block: Block,
        extra: Row | None = None,
        warnings: Iterable[str] = (),
        drift: Drift | None = None,
    ) -> Estimate:
        """`extra` joins the JSON object. `drift` is what was found within this block.

        The paths come back in the order printed, with their delays from time 0.
        """
        period = self._setup.period
        estimate = self.estimator.estimate(block)
        middle = self._elapsed + block.periods / 2
        tracks = follow(self._tracker, middle, estimate, period)
        drift = drift or common_drift(self._tracker.tracks)
        found = list(warnings)
        found += [drift.warning(period)] if drift else []
        origin, paths = self._paths(estimate, tracks)
        result: Row = {
            "paths": paths,
            "warnings": list(dict.fromkeys(found + estimate.warnings)),
            "block": self._blocks,
            "time": middle * period,
            "periods": block.periods,
        }
        if drift:
            result |= {"drift_ppm": 1e6 * drift.rate, "drift_ppm_std": 1e6 * drift.deviation}
        if self._truth is not None:
            result["truth"] = np.sort(self._true_delays(origin)).tolist()
        result |= extra or {}
        print(json.dumps(result) if self._args.json else self._table(result), flush=True)
        self._keep(block, result, origin)
        paths_of = {t.number: path for t, path in zip(tracks, estimate.paths, strict=True)}
        return Estimate([paths_of[row["track"]] for row in paths], result["warnings"])

    def _paths(self, estimate: Estimate, tracks: list[Track]) -> tuple[float, list[Row]]:
        """The delay that counts as 0, and the paths from there on."""
        setup, period = self._setup, self._setup.period
        origin = origin_std = 0.0
        first = self._first_path(estimate, tracks) if self._args.relative and tracks else None
        if first is not None:
            origin, origin_std = estimate.paths[first].delay, estimate.paths[first].delay_std
        rows = []
        for index, (path, track) in enumerate(zip(estimate.paths, tracks, strict=True)):
            delay = min((path.delay - origin) % period, float(np.nextafter(period, 0)))
            deviation = 0.0 if index == first else float(np.hypot(path.delay_std, origin_std))
            row = {"delay": delay, "delay_std": deviation, "power": path.power}
            turns = round(track.position - delay / period) if first is None else 0
            row |= {"track": track.number, "unwrapped_delay": delay + turns * period}
            if setup.speed:
                row["distance"] = distance(setup, delay)
                row["distance_std"] = distance(setup, deviation)
            rows.append(row)
        return origin, sorted(rows, key=lambda row: row["delay"])

    def _first_path(self, estimate: Estimate, tracks: list[Track]) -> int:
        """The path after the longest silence, and from then on that same path while it lasts."""
        for index, track in enumerate(tracks):
            if track is self._first:
                return index
        delays = np.array([path.delay for path in estimate.paths])
        silences = np.diff(delays, prepend=delays[-1] - self._setup.period)
        first = int(silences.argmax())
        if self._first is None:
            self._first = tracks[first]
            if np.count_nonzero(silences > _CLEAR_SILENCE * silences.max()) > 1:
                estimate.warnings.append(
                    "the paths fill the period, so which is first is a guess: the one after the "
                    "longest silence; a longer period would settle it"
                )
        else:
            estimate.warnings.append(
                f"the first path is missing from this block, so delays count from path "
                f"{tracks[first].number}"
            )
        return first

    def _true_delays(self, origin: float) -> np.ndarray:
        truth, period = np.asarray(self._truth), self._setup.period
        if not self._args.relative or not len(truth):
            return truth
        return (truth - truth[np.argmin(np.abs(wrapped((truth - origin) / period)))]) % period

    def _table(self, result: Row) -> str:
        setup, paths = self._setup, result["paths"]
        lines = [f"{result['periods']} periods"]
        if self._args.block or self._blocks:
            lines = [f"block {self._blocks} at {quantity(result['time'], 's')}: {lines[0]}"]
        if self._blocks:
            lines.insert(0, "")
        if not paths:
            lines.append("no path found")
        else:
            columns = [["path", *(str(path["track"]) for path in paths)]]
            columns += _measured(paths, "delay", "s", setup.period)
            if truth := result.get("truth"):
                columns += _errors(paths, np.array(truth), setup.period)
            if setup.speed:
                columns += _measured(paths, "distance", "m", distance(setup, setup.period))
            strongest = max(path["power"] for path in paths) or 1.0
            levels = (10 * np.log10(max(path["power"] / strongest, 1e-30)) for path in paths)
            columns.append(["power (dB)", *(f"{level:.1f}" for level in levels)])
            lines.append(aligned([list(row) for row in zip(*columns, strict=True)]))
        return "\n".join(lines + [f"warning: {text}" for text in result["warnings"]])

    def _keep(self, block: Block, result: Row, origin: float) -> None:
        if self._args.csv:
            if self._csv is None:
                self._csv = self._files.enter_context(atomic_write(self._args.csv))
                self._csv.write(f"block,time,{','.join(self._columns)},warnings\n".encode())
            for path in result["paths"]:
                cells = [self._blocks, result["time"], *(path[key] for key in self._columns)]
                self._csv.write(f"{','.join(map(str, cells))},{len(result['warnings'])}\n".encode())
        if self._args.plot and self._blocks % self._stride == 0:
            self._history.append(result)
            if len(self._history) > _PLOTTED_BLOCKS:  # a live run has no end
                self._history, self._stride = self._history[::2], 2 * self._stride
        self._last = block, result, origin
        self._blocks += 1
        self._elapsed += block.periods


def _places(paths: list[Row], key: str, scale: float) -> int:
    deviations = [path[f"{key}_std"] for path in paths if path[f"{key}_std"] > 0]
    return decimals_for(min(deviations, default=scale / 100) / scale)


def _measured(paths: list[Row], key: str, unit: str, reach: float) -> list[list[str]]:
    scale, prefix = prefix_for(0.999 * reach)
    places = _places(paths, key, scale)
    return [
        [title, *(f"{path[name] / scale:.{places}f}" for path in paths)]
        for title, name in ((f"{key} ({prefix}{unit})", key), ("± std", f"{key}_std"))
    ]


def _errors(paths: list[Row], truth: np.ndarray, period: float) -> list[list[str]]:
    """Each path beside the true delay that is nearest to it."""
    scale, _ = prefix_for(0.999 * period)
    places = _places(paths, "delay", scale)
    misses = period * wrapped((np.array([[path["delay"]] for path in paths]) - truth) / period)
    nearest = np.abs(misses).argmin(axis=1)
    return [
        ["true", *(f"{truth[index] / scale:.{places}f}" for index in nearest)],
        [
            "error",
            *(f"{row[at] / scale:+.{places}f}" for row, at in zip(misses, nearest, strict=True)),
        ],
    ]
