"""A file as a source, be it a capture or a recorded run."""

from dataclasses import replace
from pathlib import Path

from tauscope.host.files.formats import locate
from tauscope.host.files.selection import Selection, open_selected
from tauscope.host.files.signal import Signal
from tauscope.host.load import load_front_end
from tauscope.host.sources.capture import capture_of
from tauscope.host.sources.locked import locked_capture, locked_shots
from tauscope.host.sources.recording import is_recording, read_recording
from tauscope.host.sources.samples import modelled_source
from tauscope.host.sources.shots import open_shots, shot_source
from tauscope.host.sources.source import Source
from tauscope.host.sources.sweep import open_sweep, sweep_source
from tauscope.model.bank.design import design_bank
from tauscope.model.errors import InputError
from tauscope.model.front_end import FrontEnd
from tauscope.model.setup import Setup
from tauscope.model.window.design import design_window


def setup_source(
    name: str | Path, setup: Setup, selection: Selection, block: int | None, relative: bool = False
) -> Source:
    """A sweep's front end comes from its file, and any other from the setup."""
    if setup.sweep:
        sweep = open_sweep(Path(name), setup, selection)
        return sweep_source(sweep, setup, selection, block, relative)
    return replace(file_source(name, load_front_end(setup), selection, block), selection=selection)


def file_source(
    name: str | Path, front_end: FrontEnd, selection: Selection, block: int | None
) -> Source:
    path = locate(name)
    if not (path.is_file() and is_recording(path)):
        return signal_source(open_selected(path, selection), front_end, selection, block)
    if block or selection.start is not None:
        raise no_samples(path)
    design, readings = read_recording(path, front_end)
    return Source(design, (reading.source_block for reading in readings))


def signal_source(
    signal: Signal, front_end: FrontEnd, selection: Selection, block: int | None
) -> Source:
    setup = front_end.setup
    is_locked = setup.timing.sync == "signal"
    if setup.is_windowed or selection.traces:
        design = design_window(front_end)
        shots = open_shots(signal, design, selection)
        if not is_locked:
            return shot_source(design, shots, block)
        skip = 0 if selection.start is None else max(round(shots.origin), 0)
        return locked_shots(design, shots, block, skip)
    capture = capture_of(signal, setup, selection)
    source_of = locked_capture if is_locked else modelled_source
    return source_of(design_bank(front_end), capture, block)


def no_samples(path: str | Path) -> InputError:
    return InputError(
        f"{path}: a recorded run holds finished blocks and no samples; "
        "leave out --block, --gains and --start"
    )
