"""Raw samples from a board's memory, saved as a capture."""

from typing import Any

import numpy as np

from tauscope.host.files.writers import Contents, Output
from tauscope.host.sources.board.driver import Driver
from tauscope.host.sources.board.playback import Cue
from tauscope.host.sources.board.stored import StoredSamples, codes_of, synthetic_stored
from tauscope.host.sources.capture import capture_contents, written
from tauscope.model.errors import InputError
from tauscope.model.instrument.protocol import Trouble
from tauscope.model.notices import notice, notice_keys
from tauscope.model.prefixes import quantity
from tauscope.model.window.design import WindowDesign

_LONGEST_SECONDS = 10.0
_TROUBLES = {Trouble.SLIP: "snapshot-slips", Trouble.FAULT: "snapshot-faults"}


def save_snapshot(
    driver: Driver,
    output: Output,
    cue: Cue | None,
    capture: StoredSamples | None,
    block: int | None,
) -> tuple[dict[str, Any], str]:
    """`block` periods, or by default as many as the memory holds. A window gives its gates.

    Returns what was written, as JSON keys and as a sentence.
    """
    design, shape = driver.design, driver.ports
    room = driver.memory_samples // shape.channels
    if cue:
        capture = capture or synthetic_stored(design.front_end)
        room = min(room, capture.periods)
        cue(codes_of(capture, design, 0, room))
    periods = block or min(room, max(4 * shape.taps, int(_LONGEST_SECONDS / design.setup.period)))
    if periods > room:
        raise InputError(f"--block: a snapshot can hold {room} periods here; give that or fewer")
    codes, troubles = driver.snapshot(periods)
    troubled = [notice(code) for trouble, code in _TROUBLES.items() if trouble in troubles]
    notes = {"period": design.setup.period, **notice_keys(troubled)}
    if isinstance(design, WindowDesign):
        facts, sentence = _write_gates(output, design, codes, notes)
    else:
        contents = capture_contents(design.setup, periods, is_codes=True)
        output.write(contents, [codes], notes)
        facts, sentence = written(output, contents, periods)
    return facts | notice_keys([*troubled, *driver.live_notices, *driver.notes]), sentence


def _write_gates(
    output: Output, design: WindowDesign, gates: np.ndarray, notes: dict[str, Any]
) -> tuple[dict[str, Any], str]:
    """A column for each shot."""
    shape, rate = design.shape, design.setup.sample_rate
    contents = Contents(gates.T.shape, shape.complex_input, rate, shape.sample_bits, column="shot")
    output.write(contents, [gates.T], notes | {"start": design.start, "traces": True})
    facts, _ = written(output, contents, len(gates))
    return facts | {"start": design.start}, (
        f"wrote {output.path}: {len(gates)} shots of {shape.samples} samples at "
        f"{quantity(rate, 'S/s')}, from {quantity(design.start, 's', 6)} on"
    )
