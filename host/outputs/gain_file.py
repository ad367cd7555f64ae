"""Writing the gain sequences of a capture of any length."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from tauscope.host.files.formats import open_signal
from tauscope.host.files.signal import ALL, describe, spans
from tauscope.host.files.writers import Contents, Output
from tauscope.host.pipeline import Take
from tauscope.host.results import Result
from tauscope.host.sources.capture import Capture
from tauscope.host.sources.source import Source
from tauscope.model.errors import ToolError
from tauscope.model.front_end import FrontEnd
from tauscope.model.gains import recover_gains, remove_symbols

MAX_SYMBOLS = 1 << 24
_PIECE_SAMPLES = 1 << 20
_PLOTTED_PERIODS = 4096


def read_symbols(path: str) -> np.ndarray:
    """One column, or two for the real and the imaginary part."""
    signal = open_signal(path)
    signal = signal.paired() if signal.channels == 2 and not signal.is_complex else signal
    if signal.channels != 1 or not 1 <= signal.samples <= MAX_SYMBOLS:
        raise signal.error(
            f"has {signal.samples} rows of {describe(signal)}; give one symbol a row, "
            f"{MAX_SYMBOLS} at most"
        )
    symbols = signal.read(ALL, ALL)[:, 0] * 1.0
    if not np.all(np.isfinite(symbols) & (symbols != 0)):
        raise signal.error("a symbol is 0 or NaN; give the symbols, such as 1 and -1, not bits")
    return symbols


@contextmanager
def gain_file(
    output: Output, symbols: np.ndarray | None, plotted: list[np.ndarray], source: Source
) -> Iterator[Take]:
    """For a source of one block. Some rows go to `plotted`."""
    front_end, capture = source.design.front_end, source.capture
    assert capture, "gains need the samples"

    def take(result: Result) -> None:
        origin, period = result.basis.origin, front_end.setup.period
        delays = [(path.delay + origin) % period for path in result.paths]
        plotted.append(_write_gains(output, front_end, capture, delays, symbols))

    yield take


def _write_gains(
    output: Output,
    front_end: FrontEnd,
    capture: Capture,
    delays: list[float],
    symbols: np.ndarray | None,
) -> np.ndarray:
    """Writes (periods, paths), and returns some of the rows, each after its time, to plot."""
    if not delays:
        raise ToolError(f"no path was found, so {output.path} was not written")
    setup = front_end.setup
    # Each piece overlaps its neighbours by more than the recovery filter's tails.
    reach = front_end.span + np.abs(front_end.pulse.support).max() / setup.period
    margin = 128 + 2 * int(reach)
    stride, kept = capture.periods // _PLOTTED_PERIODS + 1, []

    def pieces() -> Iterator[np.ndarray]:
        step = max(_PIECE_SAMPLES // setup.sampler.channels, 4 * margin)
        for rows in spans(0, capture.periods, step):
            first, numbers = max(0, rows.start - margin), np.arange(rows.start, rows.stop)
            samples = capture.read(first, rows.stop + margin)
            gains = recover_gains(front_end, samples, np.array(delays))[numbers - first]
            if symbols is not None:
                gains = remove_symbols(gains, symbols[numbers % len(symbols)])
            kept.append(np.column_stack([numbers * setup.period, gains])[numbers % stride == 0])
            yield gains

    is_complex = setup.sampler.is_complex or (symbols is not None and np.iscomplexobj(symbols))
    shape = (capture.periods, len(delays))
    output.write(Contents(shape, is_complex, 1 / setup.period, None, "gains", "path"), pieces())
    return np.vstack(kept)
