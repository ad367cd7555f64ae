"""Raw samples from a board's memory, saved as a capture."""

from typing import Any

from tauscope.host.files.writers import Output
from tauscope.host.sources.board.driver import Driver
from tauscope.host.sources.board.playback import Cue, codes_of
from tauscope.host.sources.capture import Capture, capture_contents, synthetic_capture, written
from tauscope.model.errors import InputError
from tauscope.model.instrument.protocol import Trouble

_LONGEST_SECONDS = 10.0
_TROUBLE_WARNINGS = {
    Trouble.SLIP: "the external sync moved or was missing during the snapshot; check the sync",
    Trouble.FAULT: "the ADC did not answer as it should during the snapshot; check its wiring",
}


def save_snapshot(
    driver: Driver,
    output: Output,
    cue: Cue | None,
    capture: Capture | None,
    block: int | None,
) -> tuple[dict[str, Any], str]:
    """`block` periods, or by default as many as the memory holds.

    Returns what was written, as JSON keys and as a sentence.
    """
    setup, shape = driver.design.setup, driver.design.bank.shape
    room = driver.memory_samples // shape.channels
    if cue:
        capture = capture or synthetic_capture(driver.design.front_end)
        room = min(room, capture.periods)
        cue(codes_of(capture, 0, room))
    periods = block or min(room, max(4 * shape.taps, int(_LONGEST_SECONDS / setup.period)))
    if periods > room:
        raise InputError(f"--block: a snapshot can hold {room} periods here; give that or fewer")
    codes, troubles = driver.snapshot(periods)
    troubled = [text for trouble, text in _TROUBLE_WARNINGS.items() if trouble in troubles]
    warnings = [*troubled, *driver.live_warnings, *driver.notes]
    contents = capture_contents(setup, periods, is_codes=True)
    output.write(contents, [codes], {"period": setup.period, "warnings": troubled})
    facts, sentence = written(output, contents, periods)
    return facts | {"warnings": warnings}, sentence
