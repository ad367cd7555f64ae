"""A state machine with a register for each state.

Amaranth's own numbers its states. Decoding those of the link took an iCE40 seven LUTs in series.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from amaranth import Module, Signal


class OneHot:
    """Starts in the state `first`. In one clock, a state may take one `go` at most."""

    def __init__(self, m: Module, first: str) -> None:
        self._m, self._first = m, first
        self._entering: dict[str, Signal] = {}
        self._leaving = Signal()

    @contextmanager
    def state(self, name: str) -> Iterator[None]:
        active = Signal(init=name == self._first, name=_named("in", name))
        self._leaving = Signal(name=_named("leave", name))
        self._m.d.sync += active.eq(self._entry(name) | (active & ~self._leaving))
        with self._m.If(active):
            yield

    def go(self, name: str) -> None:
        self._m.d.comb += [self._entry(name).eq(1), self._leaving.eq(1)]

    def _entry(self, name: str) -> Signal:
        if name not in self._entering:
            self._entering[name] = Signal(name=_named("enter", name))
        return self._entering[name]


def _named(verb: str, state: str) -> str:
    return "_".join([verb, *state.split()])
