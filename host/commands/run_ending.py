"""SIGTERM and a closed terminal end a run as Ctrl-C does, and cannot cut its last files short."""

import errno
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Self

from tauscope.host.pipeline import Take
from tauscope.host.sources.source import Source

_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Ending:
    """Within it, either raises KeyboardInterrupt, unless the run is ending already.

    A terminal that closes often sends SIGHUP twice, and a print may fail before the first.
    """

    def __enter__(self) -> Self:
        self._is_ending, self._handlers = False, ExitStack()
        self._terminals = [number for number in (1, 2) if os.isatty(number)]
        is_main = threading.current_thread() is threading.main_thread()
        for number in _SIGNALS * is_main:
            if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                self._handlers.callback(signal.signal, number, signal.signal(number, self._stop))
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        with self._handlers:
            self._is_ending = True
            is_closed = self._leave_closed_terminals()
        if is_closed and isinstance(error, OSError) and error.errno == errno.EIO:
            raise KeyboardInterrupt from None

    @contextmanager
    def output(self, source: Source) -> Iterator[Take]:
        """As the last of a run's outputs it is the first to close, and so knows when they begin."""
        try:
            yield lambda result: None
        finally:
            self._is_ending = True

    def wait(self, ready: Callable[[], object]) -> None:
        """Once the run's files are whole, any of the signals ends this quietly, from `ready` on."""
        with suppress(KeyboardInterrupt):
            self._is_ending = False
            ready()
            while True:
                time.sleep(0.2)  # a signal that another thread received is seen only on waking
        self._is_ending = True

    def _stop(self, number: int, frame: object) -> None:
        was_ending, self._is_ending = self._is_ending, True
        self._leave_closed_terminals()
        if not was_ending:
            raise KeyboardInterrupt

    def _leave_closed_terminals(self) -> bool:
        """What is still to be printed then goes nowhere. Returns whether there were any."""
        closed = [number for number in self._terminals if not os.isatty(number)]
        for number in closed:
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), number)
        return bool(closed)
