"""The run, as the measurement leaves it for browsers to fetch. It keeps nothing for any of them."""

import secrets
import threading
import time
from typing import Any, NamedTuple

from tauscope.host.console import warn
from tauscope.host.outputs.csv_file import PATHS, READINGS, CsvTable
from tauscope.host.outputs.page.history import ROW, condensed, rows_of
from tauscope.host.outputs.page.spool import Spool
from tauscope.host.outputs.page.view import View, worded
from tauscope.host.results import Result
from tauscope.model.notices import Notice

STEP_ROWS = 1 << 16  # a browser that is far behind catches up in steps
# A source has stalled after this many of its usual waits, and no sooner than these seconds.
_STALL_WAITS, _STALL_SECONDS = 3, 3.0


class _Timed(NamedTuple):
    """`at` is when it was measured. Times are monotonic, as a Raspberry Pi's clock may jump."""

    result: Result
    at: float
    arrived: float


class Feed:
    """The measurement's thread calls `start`, `add`, `end` and `close`; the server's, the rest."""

    def __init__(self, title: str) -> None:
        self.run, self.count = secrets.token_hex(8), 0
        self.fault: str | None = None  # why the run is not kept whole
        self._title, self._lock = title, threading.Lock()
        self._view: View | None = None
        self._tables: dict[str, tuple[CsvTable, Spool]] = {}
        self._history = Spool()
        self._latest: _Timed | None = None
        self._good: _Timed | None = None
        self._log: dict[tuple[str, str], tuple[Notice, float, int]] = {}
        self._dropped = 0
        self._ending: str | None = None
        self._drawn: tuple[Result, dict[str, Any]] | None = None

    def start(self, view: View) -> None:
        tables = {"readings": READINGS} | ({} if view.setup.thickness else {"paths": PATHS})
        self._view = view
        self._tables = {
            name: (table, Spool(table.header(view.setup).encode()))
            for name, table in tables.items()
        }

    def add(self, result: Result) -> None:
        at = arrived = time.monotonic()
        if (taken := result.basis.block.taken) is not None:
            at -= max(time.time() - taken, 0.0)
        status = result.status
        with self._lock:
            at = max(at, self._latest.at) if self._latest else at
            self._latest = _Timed(result, at, arrived)
            if status == "good":
                self._good = self._latest
            self.count += 1
            self._dropped += result.dropped or 0
            # A browser sees only some of the results, and must not miss the notices of the rest.
            for key, each in {(each.code, each.level): each for each in result.notices}.items():
                before = self._log.get(key)
                self._log[key] = each, at, before[2] + 1 if before else 1
            if not self.fault:
                self._keep(result, status, at)

    def _keep(self, result: Result, status: str, at: float) -> None:
        """A full disk ends the page's record, and not the measurement."""
        assert self._view
        try:
            for table, spool in self._tables.values():
                spool.write(table.rows(self._view.setup, result).encode())
            self._history.write(rows_of(self._view, result, status, at))
        except OSError as error:
            self.fault = (
                f"the page keeps only the first {self.count} results, as its temporary file "
                f"failed ({error.strerror}); set TMPDIR to a folder with room"
            )
            warn(self.fault)

    def end(self, reason: str) -> None:
        self._ending = self._ending or reason

    def close(self) -> None:
        for spool in (self._history, *(spool for _, spool in self._tables.values())):
            spool.close()

    @property
    def latest(self) -> Result | None:
        return self._latest.result if self._latest else None

    def sizes(self) -> dict[str, int]:
        """The bytes of each table, which end with a whole row."""
        with self._lock:
            return {name: len(spool) for name, (_, spool) in self._tables.items()}

    def read(self, table: str, start: int, end: int) -> bytes:
        with self._lock:
            return self._tables[table][1].read(start, end)

    def state(self, seen: int, until: int) -> dict[str, Any]:
        """With a step of the history from its row `seen` on, which does not cross `until`."""
        with self._lock:
            latest, good, log = self._latest, self._good, list(self._log.values())
            rows = len(self._history) // ROW.itemsize
            first = min(seen, rows)
            last = min(first + STEP_ROWS, rows, until if until > first else rows)
            step = self._history.read(first * ROW.itemsize, last * ROW.itemsize)
            state: dict[str, Any] = {"count": self.count, "ending": self._ending}
        state |= {"title": self._title, "run": self.run, "now": time.monotonic()}
        state |= {"first": first, "seen": last, "rows": rows, "sizes": self.sizes()}
        if not (latest and self._view):
            return state
        usual = latest.result.periods * self._view.setup.period
        return state | {
            "layout": self._view.layout,
            "patience": max(_STALL_SECONDS, _STALL_WAITS * usual),
            "latest": self._drawing(self._view, latest.result) | {"at": latest.at},
            "arrived": latest.arrived,
            "good": good and self._view.figures(good.result) | {"at": good.at},
            "history": condensed(step, latest.at, (path.track for path in latest.result.paths)),
            "log": [worded(notice) | {"at": at, "count": count} for notice, at, count in log],
            "dropped": self._dropped,
            "fault": self.fault,
        }

    def _drawing(self, view: View, result: Result) -> dict[str, Any]:
        """Only a result that a browser asks for is drawn, and only once."""
        if not self._drawn or self._drawn[0] is not result:
            self._drawn = result, view.of(result)
        return self._drawn[1]
