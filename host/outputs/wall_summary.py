"""The lines that end a gauge's run or scan: its least, greatest and mean reading."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from tauscope.host.outputs.endings import keeps_files
from tauscope.host.pipeline import Take
from tauscope.host.results import Result
from tauscope.host.sources.source import Source
from tauscope.model.prefixes import quantity

_Extreme = tuple[float, str]  # a reading, and where it was


@contextmanager
def wall_summary(source: Source, *, is_aside: bool) -> Iterator[Take]:
    """It `is_aside`, on standard error, where standard output is for programs."""
    tally = _Tally(source)

    def finish() -> None:
        if tally.statuses.total() > 1:
            print("", *tally.lines(), sep="\n", file=sys.stderr if is_aside else sys.stdout)

    try:
        yield tally.add
    except BaseException as error:
        if keeps_files(error) and not isinstance(error, OSError):
            finish()
        raise
    finish()


def where(source: Source, result: Result) -> str:
    """A result's place in its scan, or else its block."""
    if result.place is None:
        when = f" ({quantity(result.time, 's')})" * source.design.setup.is_periodic
        return f"block {result.block}{when}"
    steps = source.scan.steps if source.scan else ()
    lengths = ", ".join(
        f"{1e3 * step * at:.6g}" for step, at in zip(steps, result.place, strict=False)
    )
    return f"place {' '.join(map(str, result.place))}" + f" ({lengths} mm)" * bool(steps)


class _Tally:
    """Good and doubtful readings are kept apart, so that one false wall spoils no figure."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.statuses, self._alarms, self._sums = (
            Counter[str](),
            Counter[str | None](),
            dict[str, float](),
        )
        self._least, self._greatest = dict[str, _Extreme](), dict[str, _Extreme]()

    def add(self, result: Result) -> None:
        status = result.status
        self.statuses[status] += 1
        self._alarms[result.alarm] += 1
        self._sums[status] = self._sums.get(status, 0.0) + (result.thickness or 0.0)
        for kept, sign, key, value in (
            (self._least, 1, status, result.thickness),
            (self._greatest, -1, status, result.thickness),
            (self._least, 1, "reflector" if status == "good" else "doubted", result.thinnest),
        ):
            if value and (key not in kept or sign * value < sign * kept[key][0]):
                kept[key] = value, where(self._source, result)

    def lines(self) -> list[str]:
        counts = ", ".join(f"{self.statuses[each]} {each}" for each in ("good", "doubtful", "lost"))
        rows = [("readings", f"{self.statuses.total()}: {counts}")]
        kind = "good" if self.statuses["good"] else "doubtful"
        if count := self.statuses[kind]:
            rows += [("least", _told(self._least[kind])), ("greatest", _told(self._greatest[kind]))]
            rows += [("mean", f"{_length(self._sums[kind] / count)}, of the {kind} readings")]
        least = self._least.get(kind, (float("inf"), ""))[0]
        for key, name, remark in (
            ("doubtful", "least", ", doubtful"),
            ("reflector", "thinnest", ", a reflector above the back wall"),
            ("doubted", "thinnest", ", where the reading is not good"),
        ):
            if key in self._least and self._least[key][0] < least:
                rows.append((name, _told(self._least[key]) + remark))
                least = least if key == "doubtful" else self._least[key][0]
        if (table := self._source.design.setup.thickness) and table.alarm:
            rows.append(("alarms", f"{self._alarms['low']} low, {self._alarms['high']} high"))
        return [f"{name:<9} {text}" for name, text in rows]


def _length(metres: float) -> str:
    return quantity(metres, "m", 5)


def _told(extreme: _Extreme) -> str:
    return f"{_length(extreme[0])} at {extreme[1]}"
