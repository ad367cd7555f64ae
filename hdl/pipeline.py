"""Registers, trees and counters from which the bank and the accumulator are made."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import reduce
from operator import or_
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.core.grids import CLUSTER

_LUT_INPUTS = 4


def register(m: Module, value: Any, shape: Any = None, *, reset: bool = False) -> Any:
    """The value one cycle later. Data has no reset, so DSP and RAM cells can absorb it."""
    name = getattr(Value.cast(value), "name", "stage").removesuffix("_later") + "_later"
    later = Signal(value.shape() if shape is None else shape, name=name, reset_less=not reset)
    m.d.sync += later.eq(value)
    return later


class Delayed:
    """`Delayed(m, value)[n]` is the value n cycles later; the registers are shared."""

    def __init__(self, m: Module, value: Any, *, reset: bool = False) -> None:
        self._m, self._reset, self._stages = m, reset, [value]

    def __getitem__(self, cycles: int) -> Any:
        while len(self._stages) <= cycles:
            self._stages.append(register(self._m, self._stages[-1], reset=self._reset))
        return self._stages[cycles]


def count_up(counter: Signal, limit: int) -> Any:
    """The statement that steps a counter from 0 to limit - 1 and round again."""
    return counter.eq(Mux(counter == limit - 1, 0, counter + 1))


def add_with_carry(a: Value, b: Value, carry: Value) -> Value:
    """The signed a + b + carry from one adder: a place below the lowest bit brings the carry in."""
    return (Cat(1, a).as_signed() + Cat(carry, b).as_signed())[1:].as_signed()


def adder_tree(m: Module, terms: Sequence[Value]) -> tuple[Value, int]:
    """The sum, and the cycles that it takes."""
    cycles = 0
    while len(terms) > 1:
        pairs = (terms[index : index + 2] for index in range(0, len(terms), 2))
        terms = [register(m, sum(pair[1:], pair[0])) for pair in pairs]
        cycles += 1
    return terms[0], cycles


def gather(
    m: Module, words: Mapping[tuple[int, int], Value], unit: Value, word: Value
) -> tuple[Value, int]:
    """Picks `words[unit, word]` from rows or lanes whose clusters each run one cycle later.

    Returns it with its latency, counted from cluster 0. The choice must stand from two cycles
    before the word is there until it has come out.

    Each pair of words has a register, whose own reset clears it unless one of them is chosen. ORing
    those takes a quarter fewer LUTs than multiplexers would.
    """
    if len(words) == 1:
        return words[0, 0], 0
    choice = Delayed(m, register(m, Cat(word, unit)))
    line: list[Value] = []
    latency = 0
    for cluster in range(max(each for each, _ in words) // CLUSTER + 1):
        pairs = defaultdict(list)
        for (each, index), value in sorted(words.items()):
            if each // CLUSTER == cluster:
                pairs[(each << len(word) | index) // 2].append(value)
        nodes, ready = [], cluster + 1
        for number, pair in pairs.items():
            here = register(m, choice[cluster][1:] == number)
            nodes.append(register(m, Mux(here, Mux(choice[cluster][0], pair[-1], pair[0]), 0)))
        while len(nodes) + len(line) > _LUT_INPUTS:
            nodes, ready = _or_level(m, nodes), ready + 1
        now = max(latency, ready)
        line = [Delayed(m, each)[now - latency] for each in line]
        line += [Delayed(m, each)[now - ready] for each in nodes]
        line, latency = (_or_level(m, line), now + 1) if len(line) > 1 else (line, now)
    # A long row of clusters ends far from where the word is wanted.
    way_back = (cluster + 1) // 4
    return Delayed(m, line[0])[way_back], latency + way_back


def _or_level(m: Module, values: Sequence[Value]) -> list[Value]:
    starts = range(0, len(values), _LUT_INPUTS)
    return [register(m, reduce(or_, values[start : start + _LUT_INPUTS])) for start in starts]


class Credits(wiring.Component):
    """Counts the free places of a buffer. `take` only while `available`; `give` returns one."""

    def __init__(self, places: int) -> None:
        self._places = places
        super().__init__({"take": In(1), "give": In(1), "available": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        # One bit a place, filled from the bottom: `available` then needs no logic.
        free = Signal(self._places, init=(1 << self._places) - 1)
        m.d.comb += self.available.eq(free[0])
        with m.If(self.take & ~self.give):
            m.d.sync += free.eq(free >> 1)
        with m.If(self.give & ~self.take):
            m.d.sync += free.eq(free << 1 | 1)
        return m


class Scan(wiring.Component):
    """For each job, counts through `groups` groups of `steps` steps, one step a cycle.

    It takes a job every `cycles` cycles at most. `index` counts all the steps, and `job` holds the
    job's payload; they, and the flags for a group's last step and the last group, go with `valid`.
    """

    def __init__(self, job: Any, steps: int, groups: int, cycles: int) -> None:
        if cycles < max(2, steps * groups):
            raise ValueError("a job needs a cycle for each step, and two at least")
        self._steps, self._groups, self._cycles = steps, groups, cycles
        super().__init__(
            {
                "jobs": In(stream.Signature(job)),
                "job": Out(job),
                "valid": Out(1),
                "step": Out(range(steps)),
                "group": Out(range(groups)),
                "index": Out(range(steps * groups)),
                "last_step": Out(1, init=steps == 1),
                "last_group": Out(1, init=groups == 1),
                "done": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        ready = Signal(init=1)
        elapsed = Signal(range(self._cycles))
        m.d.comb += self.jobs.ready.eq(ready)
        # From a register, as `done` clears the index and has users far away.
        before_last = self._steps * self._groups - 2
        ending = self.valid & (self.index == before_last)
        m.d.sync += self.done.eq(ready & self.jobs.valid if before_last < 0 else ending)
        with m.If(self.valid):
            m.d.sync += self.index.eq(self.index + 1)
            self._advance(m, self.step, self.last_step, self._steps)
            with m.If(self.last_step):
                self._advance(m, self.group, self.last_group, self._groups)
        with m.If(self.done):
            m.d.sync += [self.valid.eq(0), self.index.eq(0)]

        with m.If(ready):
            m.d.sync += elapsed.eq(0)
            with m.If(self.jobs.valid):
                m.d.sync += [ready.eq(0), self.valid.eq(1), self.job.eq(self.jobs.payload)]
        with m.Else():
            m.d.sync += [
                elapsed.eq(elapsed + 1),
                ready.eq(elapsed == self._cycles - 2),
            ]
        return m

    @staticmethod
    def _advance(m: Module, counter: Signal, last: Signal, limit: int) -> None:
        if limit > 1:
            m.d.sync += [counter.eq(Mux(last, 0, counter + 1)), last.eq(counter == limit - 2)]
