"""The blocks that wait between a live source and the pipeline. Old ones give way to new ones."""

import queue
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from math import inf
from typing import NamedTuple

from tauscope.host.console import warn
from tauscope.host.sources.pace import Pace
from tauscope.host.sources.source import SourceBlock
from tauscope.model.notices import Notice, notice
from tauscope.model.words import EVENTS

# These are in seconds.
_PATIENCE = 0.1  # beyond its own length, that a block may wait
_OLD = 1.0  # beyond twice its length, from which a block is said to be late
_WARM_UP = 1.0  # in which none is dropped, since the first fits are slow
_BATCH = 0.05  # that the pipeline should spend on the blocks that it takes at once
_LONGEST_BATCH = 0.2  # the same, on a host that spends half of that on a batch of one
_GIVING_WAY = 0.25  # to a source that is choked, before each batch
_LOOK_EVERY = 0.01
_SIGNALS_EVERY = 0.1  # on Windows, Ctrl-C does not end a wait

_MOST_BYTES = 32 << 20
_BLOCK_BYTES = 2048  # beside its arrays
_KEPT_NOTICES = 8


class _Waiting(NamedTuple):
    block: SourceBlock
    end: float
    since: float
    size: int


@dataclass
class _Gap:
    """Dropped blocks. Their notices pass on, but for the counts of what befell them alone."""

    blocks: int = 0
    periods: int = 0
    notices: dict[Notice, None] = field(default_factory=dict)

    def add(self, block: SourceBlock) -> None:
        self.blocks += 1 + block.keys.get("dropped", 0)
        self.periods += block.skipped + block.sums.periods
        for each in block.notices:
            if each.code not in ("dropped", *EVENTS) and len(self.notices) < _KEPT_NOTICES:
                self.notices[each] = None


def after_gap(
    block: SourceBlock, blocks: int, periods: int, notices: Iterable[Notice] = ()
) -> SourceBlock:
    """The same block, once so many more `blocks` and `periods` before it were dropped."""
    count = blocks + block.keys.get("dropped", 0)
    others = (each for each in (*notices, *block.notices) if each.code != "dropped")
    return replace(
        block,
        notices=[notice("dropped", count=count), *dict.fromkeys(others)],
        keys={**block.keys, "dropped": count},
        skipped=block.skipped + periods,
    )


class Backlog:
    """One thread fills it, and another takes up to so many `results` from it."""

    def __init__(self, pace: Pace, period: float, results: int | None = None) -> None:
        self._pace, self._period = pace, period
        self._wanted = inf if results is None else results
        self._waiting: deque[_Waiting] = deque()
        self._bytes, self._gap = 0, _Gap()
        # Ctrl-C may strike anywhere, and would leave a Condition broken.
        self._lock, self._bell = threading.Lock(), queue.SimpleQueue[None]()
        self._error: BaseException | None = None
        self._has_ended = self._is_closed = self._has_advised = False
        self._warm_at = inf
        self._batch, self._longest_batch, self._batch_began = 0, 1, 0.0
        self._budget, self._single, self._is_batch_over = _BATCH, 0.0, True

    def fill(self, blocks: Iterable[tuple[SourceBlock, float]]) -> None:
        """Each comes with the seconds of signal up to its end. Their error is raised in turn."""
        try:
            for block, end in blocks:
                self.put(block, end)
                while self.must_wait() and not self._is_closed:
                    time.sleep(_LOOK_EVERY)
                if self._is_closed:
                    break
        except BaseException as error:
            self._error = error
        finally:
            self._has_ended = True
            self._bell.put(None)

    def put(self, block: SourceBlock, end: float) -> None:
        sums, now = block.sums, self._pace.clock()
        arrays = (sums.real, sums.imag, sums.total, sums.powers, *sums.shots)
        size = _BLOCK_BYTES + sum([each.nbytes for each in arrays if each is not None])
        with self._lock:
            self._warm_at = min(self._warm_at, now + _WARM_UP)
            self._waiting.append(_Waiting(block, end, now, size))
            self._bytes += size
            while self._bytes > _MOST_BYTES and len(self._waiting) > 1 and self._may_drop():
                self._gap.add(self._oldest().block)
        if self._bell.empty():
            self._bell.put(None)

    def must_wait(self) -> bool:
        """A source that can wait gives no more than there is room for, or than is wanted."""
        with self._lock:
            is_enough = self._bytes > _MOST_BYTES or len(self._waiting) >= self._wanted
        return is_enough and not self._may_drop()

    def close(self) -> None:
        self._is_closed = True

    def is_ready(self) -> bool:
        """A slow host is told no, so that its batch is not old by the time that it is done."""
        is_long = self._batch >= self._longest_batch or self._batch_seconds > _BATCH
        self._is_batch_over |= is_long or not self._waiting
        return not self._is_batch_over

    def __iter__(self) -> Iterator[SourceBlock]:
        while self._wanted and (self.is_ready() or self._begin_batch()):
            with self._lock:
                waiting, gap = self._oldest(), self._gap if self._gap.blocks else None
                self._wanted -= 1
                if gap:
                    self._gap = _Gap()
            self._batch += 1
            block = self._dated(waiting)
            yield after_gap(block, gap.blocks, gap.periods, gap.notices) if gap else block

    @property
    def _batch_seconds(self) -> float:
        return self._pace.clock() - self._batch_began

    def _begin_batch(self) -> bool:
        """Waits for a block; False at the source's end."""
        if self._batch:
            self._size_batches()
        for _ in range(round(_GIVING_WAY / _LOOK_EVERY)):
            if not self._pace.is_choked:
                break
            time.sleep(_LOOK_EVERY)
        while not (self._has_ended or self._waiting):
            with suppress(queue.Empty):
                self._bell.get(timeout=_SIGNALS_EVERY)
        if not self._waiting:
            if self._error:
                raise self._error
            return False
        self._batch, self._batch_began, self._is_batch_over = 0, self._pace.clock(), False
        with self._lock:
            if self._is_overdue(_PATIENCE) and self._may_drop():
                # All but the newest go, so that the host starts level with the source again.
                while len(self._waiting) > self._longest_batch or self._is_overdue(_PATIENCE):
                    self._gap.add(self._oldest().block)
            is_old = self._is_overdue(_OLD)
        if is_old and self._pace.is_slow and not self._has_advised:
            self._has_advised = True
            warn(notice("falling-behind"))
        return True

    def _size_batches(self) -> None:
        """Where even a batch of one is slow, time after time, larger ones come almost free."""
        took, budget = max(self._batch_seconds, 1e-4), 0.99 * self._budget
        if self._batch == 1:
            budget, self._single = 2 * min(took, self._single), took
        self._budget = min(max(budget, _BATCH), _LONGEST_BATCH)
        self._longest_batch = max(int(self._batch * self._budget / took + 0.5), 1)

    def _is_overdue(self, patience: float) -> bool:
        """Whether the oldest block has waited too long, and is not the only one."""
        oldest = self._waiting[0]
        waited = self._batch_began - oldest.since
        length = oldest.block.sums.periods * self._period
        return len(self._waiting) > 1 and waited > patience + length

    def _may_drop(self) -> bool:
        return self._pace.may_drop and self._pace.clock() > self._warm_at

    def _oldest(self) -> _Waiting:
        waiting = self._waiting.popleft()
        self._bytes -= waiting.size
        return waiting

    def _dated(self, waiting: _Waiting) -> SourceBlock:
        block = waiting.block
        if (age := self._pace.age(waiting.end)) is None:
            return block
        notices = block.notices
        if age > _OLD + 2 * block.sums.periods * self._period and self._pace.is_live:
            notices = [*notices, notice("late", age=age)]
        return replace(block, notices=notices, taken=time.time() - age)
