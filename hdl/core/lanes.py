"""The accumulator's arithmetic: each lane sums one wrapped diagonal of R_dd at a time."""

from typing import Any

from amaranth import Array, Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.core import winograd
from tauscope.hdl.core.blocks import JOB
from tauscope.hdl.core.folding import Folding
from tauscope.hdl.core.grids import CLUSTER
from tauscope.hdl.core.readout import place_layout
from tauscope.hdl.core.totals import VALUE_LATENCY, Totals
from tauscope.hdl.pipeline import Delayed, Scan, add_with_carry, gather, register
from tauscope.hdl.ports import pair_layout, parts_of
from tauscope.hdl.primitives import MULTIPLIER_LATENCY, RAM_LATENCY, multiply, ram
from tauscope.model.words import sum_bits

# The stages in `Lanes`' table. Those of the sums count back from where they meet the terms.
_ADDRESS = 3
_READ = _ADDRESS + RAM_LATENCY
_OPERAND = _READ + 1
_PRODUCT = _OPERAND + MULTIPLIER_LATENCY
_TERM = _PRODUCT + 1
_WRITE = _TERM + 1
_SUM_READ = _TERM - 1
_SUM_ADDRESS = _SUM_READ - RAM_LATENCY
_FETCH = _SUM_ADDRESS - 2


def _sum_layout(folding: Folding) -> data.StructLayout:
    """A carry through a whole sum would set the clock. So where sums are split, the one out of the
    lower half is stored, and joins the upper half with the next term or when the sum is fetched."""
    bits = sum_bits(folding.shape)
    low = bits // 2 if folding.split_sums else 0
    return data.StructLayout({"low": low, "carry": int(folding.split_sums), "high": bits - low})


def _add(total: data.View, before: data.View, term: Value) -> list[Any]:
    bits = len(before.low)
    if not bits:
        return [total.high.eq(before.high + term)]
    wide = Cat(term, term[-1].replicate(bits + len(before.high) - len(term)))
    high = add_with_carry(before.high, wide[bits:], before.carry)
    return [Cat(total.low, total.carry).eq(before.low + wide[:bits]), total.high.eq(high)]


class Lanes(wiring.Component):
    """For each job, adds d d^H of the next period in the ring to one side of the sums.

    In step i of a pass, every lane gets y = d[i], and lane k has x = d[i - lag - k]. So x moves
    one lane on with each step. The values that a pass starts with are shifted into a second chain
    during the steps before it, which is why the lanes run lanes - 1 cycles behind the scan.

    `release` pulses when a period has been read, `finished` when a kept block's sums are all
    written. A `fetch` is served in any cycle that has no step.

    Stages count cycles from the lanes' step. Each cluster of lanes is one later than the last.
    Winograd's product has its adders before the multipliers, so its PRODUCT is the TERM. With
    several ways the ring may lie across the die, and all stages from READ on are one later. Where
    the parts take passes of their own, a cycle after PRODUCT sets the sign of the second one.

        stage         holds                                     when
        ADDRESS       the places of x and y in the ring         3: lag, sum, wrap
        READ          x and y                                   RAM_LATENCY later
        OPERAND       their parts, and the sums of those        1 later
        PRODUCT       a product for each multiplier             MULTIPLIER_LATENCY later
        TERM          the words of y x*, and their sums so far  1 later
        WRITE         the new sums                              1 later

        SUM_READ      the sums so far                           1 before TERM
        SUM_ADDRESS   their place, at each lane's RAM           RAM_LATENCY before that
        FETCH         the choice of a step's or a fetch's       2 before that
    """

    def __init__(self, folding: Folding) -> None:
        self._folding = folding
        shape = folding.shape
        self._far = int(folding.ways > 1)
        self._lead = folding.lanes - 1 + self._far
        self.scan = Scan(JOB, shape.outputs, len(folding.passes), folding.accumulator_cycles)
        super().__init__(
            {
                "write": In(1),
                "address": In(range(folding.output_depth)),
                "value": In(pair_layout(shape.output_bits, shape.complex_output)),
                "jobs": In(stream.Signature(JOB)),
                "release": Out(1),
                "finished": Out(1),
                "fetch": In(stream.Signature(place_layout(folding))),
                "fetched": Out(stream.Signature(signed(sum_bits(shape)), always_ready=True)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        folding = self._folding
        m.submodules.scan = scan = self.scan
        wiring.connect(m, wiring.flipped(self.jobs), scan.jobs)
        lead = self._lead + folding.parts_apart
        m.d.comb += [
            self.release.eq(Delayed(m, scan.done, reset=True)[folding.lanes]),
            self.finished.eq(Delayed(m, scan.done & scan.job.keep, reset=True)[lead + _WRITE]),
        ]

        busy, fresh = Delayed(m, scan.valid), Delayed(m, scan.valid & scan.job.first)
        own = Delayed(m, Cat(scan.index, scan.job.side))
        place = self.fetch.p
        wanted = Mux(busy[lead + _FETCH], own[lead + _FETCH], Cat(place.index, place.side))
        address = Delayed(m, wanted)
        # In a long line, one register would give the place to write and a far cluster's to read.
        is_long = folding.lanes > CLUSTER * (_WRITE - _SUM_ADDRESS)
        written = Delayed(m, own[lead + _FETCH]) if is_long else address

        y, lane_terms = self._terms(m)
        stored = {}
        split = _sum_layout(folding)
        for lane, terms in enumerate(lane_terms):
            late = lane // CLUSTER
            totals = [Signal(split, reset_less=True) for _ in terms]
            write = (busy[lead + _WRITE + late], written[_WRITE - _FETCH + late], Cat(totals))
            at = address[_SUM_ADDRESS - _FETCH + late]
            read = ram(m, folding.sum_depth, write, at, f"lane{lane}_sums")
            before = register(m, Mux(fresh[lead + _SUM_READ + late], 0, read))
            for word, (total, term) in enumerate(zip(totals, terms, strict=True)):
                stored[lane, word] = before.word_select(word, split.size)
                m.d.sync += _add(total, split(stored[lane, word]), term)

        picked, latency = gather(m, stored, place.lane, place.word)
        value = Cat(split(picked).low, split(picked).high + split(picked).carry)
        ready = ~busy[lead + _FETCH]
        taken = Delayed(m, self.fetch.valid & ready & (place.total == 0), reset=True)
        valid = taken[_TERM - _FETCH + latency]
        if folding.totals:
            totals = self._totals(m, y, busy)
            ready = Mux(place.total, totals.fetch.ready, ready)
            valid = register(m, valid | totals.fetched.valid, reset=True)
            value = register(m, Mux(place.total, totals.fetched.p, value), self.fetched.p.shape())
        m.d.comb += [
            self.fetch.ready.eq(ready),
            self.fetched.valid.eq(valid),
            self.fetched.p.eq(value),
        ]
        return m

    def _totals(self, m: Module, y: list[Value], busy: Delayed) -> Totals:
        m.submodules.totals = totals = Totals(self._folding)
        scan, step = self.scan, Signal.like(totals.steps.p)
        now = self._lead + _READ - VALUE_LATENCY
        m.d.comb += [
            step.row.eq(scan.step),
            step.trip.eq(scan.group),
            step.job.eq(scan.job),
            totals.steps.valid.eq(busy[now]),
            totals.steps.p.eq(Delayed(m, step)[now]),
            totals.value.eq(Cat(y)),
            totals.fetch.valid.eq(self.fetch.valid & self.fetch.p.total),
            totals.fetch.p.eq(self.fetch.p),
        ]
        return totals

    def _terms(self, m: Module) -> tuple[list[Value], list[list[Value]]]:
        """The parts of y, and for each lane the words of y x* that it adds in this step."""
        folding, scan = self._folding, self.scan
        lead, ahead, lags = self._lead, folding.lanes - 1, [lag for lag, _ in folding.passes]
        slot = Signal(len(self.address) - len(scan.step))
        with m.If(scan.done):
            m.d.sync += slot.eq(slot + 1)
        fields = {"step": scan.step, "group": scan.group, "slot": slot}
        layout = data.StructLayout({name: each.shape() for name, each in fields.items()})
        steps = Delayed(m, layout(Cat(fields.values())))
        starts = Delayed(m, scan.step == 0)
        real_passes = sum(not imaginary for _, imaginary in folding.passes)
        imaginary = Delayed(m, steps[lead].group >= real_passes)
        first_pass = Delayed(m, steps[lead].group == 0)

        y = self._read(m, steps[ahead], [0] * len(lags))
        shared = [Delayed(m, each) for each in self._row_operands(y, imaginary[_READ])]
        x = self._column_operands(self._read(m, steps[ahead], lags))
        if ahead:
            early = self._read(m, steps[0], [lag + ahead for lag in lags])
            next_x = self._column_operands(early)

        terms = []
        for lane in range(folding.lanes):
            late = lane // CLUSTER
            if lane and lane % CLUSTER == 0:
                x, next_x = ([register(m, each) for each in chain] for chain in (x, next_x))
            if lane:
                next_x = [register(m, each) for each in next_x]
                load = starts[lead + _READ + late]
                x = [Mux(load, new, old) for new, old in zip(next_x, x, strict=True)]
            x = [register(m, each) for each in x]
            row = [each[_OPERAND - _READ + late] for each in shared]
            pairs = list(zip(row, x, strict=True))
            if folding.winograd:
                pairs = winograd.factors(row, x, 0 if lane else first_pass[_OPERAND])
                bits = signed(folding.shape.output_bits + 1)
                pairs = [(register(m, a, bits), register(m, b, bits)) for a, b in pairs]
            words = [multiply(m, *pair, f"lane{lane}_product{k}") for k, pair in enumerate(pairs)]
            if not folding.winograd:
                words = [
                    register(m, each) for each in self._join(m, words, imaginary[_PRODUCT + late])
                ]
            terms.append(words)
        return y, terms

    def _read(self, m: Module, step: data.View, lags: list[int]) -> list[Value]:
        """The parts of d[step - lag], with the lag of the step's pass, from a copy of the ring."""
        size = self._folding.shape.outputs
        ahead = register(m, Array(-lag % size for lag in lags)[step.group], range(size))
        total = register(m, register(m, step.step) + ahead)
        row = register(m, Mux(total >= size, total - size, total), range(size))
        address = Cat(row, Delayed(m, step.slot)[_ADDRESS])
        write = (self.write, self.address, self.value)
        return parts_of(Delayed(m, ram(m, self._folding.output_depth, write, address))[self._far])

    # With y = a + jb and x = c + jd, y x* = (ac + bd) + j(bc - ad). Three multipliers make
    # a(c - d), (a + b)d and (b - a)c; two make ac and bd in one pass, bc and ad in another.

    def _row_operands(self, y: list[Value], imaginary: Value) -> list[Value]:
        if len(y) == 1 or self._folding.winograd:
            return y
        a, b = y
        if self._folding.lane_multipliers == 3:
            return [a, a + b, b - a]
        return [Mux(imaginary, b, a), Mux(imaginary, a, b)]

    def _column_operands(self, x: list[Value]) -> list[Value]:
        return [x[0] - x[1], x[1], x[0]] if self._folding.lane_multipliers == 3 else x

    @staticmethod
    def _join(m: Module, products: list[Value], imaginary: Value) -> list[Value]:
        if len(products) == 3:
            return [products[0] + products[1], products[0] + products[2]]
        if len(products) == 2:
            first, second = products
            first, second = register(m, first), register(m, Mux(imaginary, ~second, second))
            return [add_with_carry(first, second, register(m, imaginary))]
        return products
