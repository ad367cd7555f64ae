"""The fits of a long file, spread over the cores. They come back in order, and are the same.

A worker is `python -m` this module, so it needs no fork and never imports the user's script. It
ends with its input. Whatever it fails at is done again here, where any error is then raised.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from functools import lru_cache, partial
from math import prod
from typing import IO

from tauscope.host.fitter import Fit, Fitter, Job
from tauscope.host.fitting import Prepared
from tauscope.host.sources.source import Source
from tauscope.model.core.response import Trace
from tauscope.model.designs import SourceDesign
from tauscope.model.thickness import Samples

# Seconds of fitting: those that tell the pace, and those still ahead that repay starting workers.
_TRIAL, _WORTH = 0.3, 3.0
_MOST_WORKERS = 16  # the one process that reads, follows and prints keeps no more busy

Fitted = Iterator[tuple[Prepared, Fit]]


def fitted(batch: list[Prepared]) -> Fitted:
    return zip(batch, batch[0].fitter.fits([each.job for each in batch]), strict=True)


def fitted_on_all_cores(source: Source, batches: Iterator[list[Prepared]]) -> Fitted:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    total = prod(source.scan.shape) if source.scan else source.stored and source.stored.periods
    spent, done, pool = 0.0, 0, _Pool(source.design, min(cores or 1, _MOST_WORKERS))
    for batch in batches:
        started = time.process_time()
        yield from pool.here(batch)
        if done:  # the first also pays for imports and tables
            spent += time.process_time() - started
        done += sum(each.job.periods for each in batch)
        ahead = spent * (total / done - 1 if total else 1)  # if unknown, as much again
        if pool.size > 1 and spent >= _TRIAL and ahead >= _WORTH:
            with closing(pool):
                yield from pool.spread(batches)


class _Pool:
    """Each thread talks to a process of its own."""

    def __init__(self, design: SourceDesign, size: int) -> None:
        self._design, self.size, self._sends_samples = design, size, False
        self._threads, self._own = ThreadPoolExecutor(size), threading.local()
        self._workers: list[subprocess.Popen[bytes]] = []
        self._lock, self._is_closed = threading.Lock(), False

    def here(self, batch: list[Prepared]) -> Fitted:
        """Samples are bulky and seldom needed, so workers get them only once a fit has asked."""
        jobs = [each.job for each in batch]
        jobs = [
            job._replace(samples=job.samples and partial(self._ask, job.samples)) for job in jobs
        ]
        return zip(batch, batch[0].fitter.fits(jobs), strict=True)

    def _ask(self, samples: Samples) -> Trace | None:
        self._sends_samples = True
        return samples()

    def spread(self, batches: Iterator[list[Prepared]]) -> Fitted:
        design, waiting = pickle.dumps(self._design), deque[tuple[list[Prepared], Future[bytes]]]()
        try:
            for batch in batches:
                waiting.append(
                    (batch, self._threads.submit(self._answer, design, self._task(batch)))
                )
                if len(waiting) > 2 * self.size:
                    yield from self._received(*waiting.popleft())
        except Exception:
            while waiting:
                yield from self._received(*waiting.popleft())
            raise
        while waiting:
            yield from self._received(*waiting.popleft())

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
        for worker in self._workers:
            worker.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            with suppress(OSError), worker:
                pass

    def _task(self, batch: list[Prepared]) -> bytes:
        rows = []
        for _, _, (sums, periods, _, faintest, samples) in batch:
            if samples:
                samples = partial(_given, samples()) if self._sends_samples else _withheld
            rows.append((sums, periods, faintest, samples))
        return pickle.dumps((batch[0].fitter.colouring, rows), pickle.HIGHEST_PROTOCOL)

    def _received(self, batch: list[Prepared], answer: Future[bytes]) -> Fitted:
        if not (fits := answer.result()):
            return self.here(batch)
        return zip(batch, pickle.loads(fits), strict=True)

    def _answer(self, design: bytes, task: bytes) -> bytes:
        """Empty if the worker has none."""
        with suppress(OSError, EOFError):
            with self._lock:
                if self._is_closed:
                    return b""
                if is_new := not hasattr(self._own, "worker"):
                    self._own.worker = _started()
                    self._workers.append(self._own.worker)
            for message in [design] * is_new + [task]:
                _send(self._own.worker.stdin, message)
            return _receive(self._own.worker.stdout)
        return b""


def _started() -> subprocess.Popen[bytes]:
    pipe, command = subprocess.PIPE, [sys.executable, "-P", "-m", __name__]
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(8) + message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    head = pipe.read(8)
    message = pipe.read(size := int.from_bytes(head))
    if len(head) < 8 or len(message) < size:
        raise EOFError
    return message


def _given(trace: Trace | None) -> Trace | None:
    return trace


def _withheld() -> Trace | None:
    raise LookupError


def _serve(tasks: IO[bytes], answers: IO[bytes]) -> None:
    fitter_for = lru_cache(2)(partial(Fitter, pickle.loads(_receive(tasks))))
    while True:
        (colouring, rows), answer = pickle.loads(_receive(tasks)), b""
        fitter = fitter_for(colouring)
        with suppress(Exception):
            jobs = [Job(sums, n, fitter.response.profile(sums), *rest) for sums, n, *rest in rows]
            answer = pickle.dumps(list(fitter.fits(jobs)), pickle.HIGHEST_PROTOCOL)
        _send(answers, answer)


if __name__ == "__main__":
    with suppress(EOFError):
        _serve(sys.stdin.buffer, sys.stdout.buffer)
