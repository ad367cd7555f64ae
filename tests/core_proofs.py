"""What is proved of the core's control, for all inputs and all time.

Each function takes the module that defines a component, and returns a `Proof` of it. Inputs are
free unless a `Proof.assume` names them. `check` states a promise, in terms of ports and of counters
kept here; `invariant` ties internal state to those, so that induction goes through.
"""

from amaranth import Cat, Fragment, Module, Mux, ResetSignal, Signal, Value
from amaranth.back import rtlil
from amaranth.hdl import Assert, Assume, Cover
from amaranth.lib.wiring import In

from tauscope.hdl.core.folding import QUEUED_PERIODS, Folding
from tauscope.model.bank.shape import BankShape
from tauscope.model.words import HEADER, MAX_BLOCK, part_counts, word_count


class Proof:
    def __init__(self, component):
        self.m = Module()
        self.m.submodules.dut = self._fragment = Fragment.get(component, None)
        self._inputs = [
            Value.cast(value)
            for _, member, value in component.signature.flatten(component)
            if member.flow == In
            and isinstance(Value.cast(value), Signal)
            and len(Value.cast(value))
        ]

    def inner(self, path):
        """A signal inside the component, as "name" or "submodule.name"."""
        *parents, name = path.split(".")
        fragment = self._fragment
        for parent in parents:
            fragment = fragment.find_subfragment(parent)
        driven = {
            id(signal): signal
            for statements in fragment.statements.values()
            for statement in statements
            for signal in statement._lhs_signals()
        }
        (found,) = (signal for signal in driven.values() if signal.name == name)
        return found

    def check(self, *conditions, when=1):
        for condition in conditions:
            self.m.d.comb += Assert(~Value.cast(when).bool() | condition, src_loc_at=1)

    invariant = check

    def assume(self, condition, when=1):
        self.m.d.comb += Assume(~Value.cast(when).bool() | condition)

    def reach(self, condition):
        """Shows that the assumptions leave room for this."""
        self.m.d.comb += Cover(condition)

    def past(self, value, cycles=1):
        for _ in range(cycles):
            earlier = Signal(Value.cast(value).shape())
            self.m.d.sync += earlier.eq(value)
            value = earlier
        return value

    def state(self, bits, init=0):
        return Signal(bits, init=init)

    def update(self, state, value, when=1):
        with self.m.If(when):
            self.m.d.sync += state.eq(value)

    def count(self, up, down=0, bits=5):
        counter = self.state(bits)
        self.update(counter, counter + up - down)
        return counter

    def held(self, stream):
        """Whether a stream that was refused still offers the same payload."""
        payload = Value.cast(stream.payload)
        refused = self.past(stream.valid & ~stream.ready)
        return ~refused | (stream.valid & (payload == self.past(payload)))

    def credits(self, path, places, used):
        self.check(used <= places)
        self.invariant(self.inner(f"{path}.free") == ((1 << places) - 1) >> used)

    def rtlil(self):
        self.assume(~ResetSignal())
        return rtlil.convert(self.m, ports=self._inputs)


def moves(stream):
    return stream.valid & stream.ready


def scan(module):
    """Each job taken is given every step once, in order, and the next is taken on time."""
    steps, groups, cycles = 3, 2, 7
    p = Proof(dut := module.Scan(2, steps, groups, cycles))
    age, job = p.state(4, init=cycles - 1), p.state(2)
    p.update(age, Mux(moves(dut.jobs), 0, age + (age < cycles - 1)))
    p.update(job, dut.jobs.payload, when=moves(dut.jobs))
    index = Mux(dut.valid, age, 0)
    p.check(
        dut.jobs.ready == (age == cycles - 1),
        dut.valid == (age < steps * groups),
        dut.index == index,
        dut.step == index % steps,
        dut.group == index // steps,
        dut.last_step == (dut.step == steps - 1),
        dut.last_group == (dut.group == groups - 1),
        dut.done == (age == steps * groups - 1),
        dut.job == job,
    )
    p.invariant(age < cycles, dut.jobs.ready | (p.inner("elapsed") == age))
    p.reach(dut.done)
    return p


def intake(module):
    """Every sample taken is written once, to the next address, and every period becomes one job.

    Nothing is written over a period that is still needed. Only a live source loses anything, only
    for want of room, only whole periods, and never without an overrun.
    """
    channels = 3
    folding = Folding(BankShape(channels, 1, 2, False, False, sample_bits=2))
    p = Proof(dut := module.Intake(folding))
    samples, first = dut.samples, dut.samples.p.first
    channel = p.state(2)
    p.update(channel, Mux(channel == channels - 1, 0, channel + 1), when=moves(samples))
    p.assume(first == (channel == 0), when=samples.valid)

    used, keeping = p.state(4), p.state(1)
    keeps = Mux(first, used < QUEUED_PERIODS, keeping)
    stores = moves(samples) & keeps
    ends = stores & (channel == channels - 1)
    p.update(keeping, keeps & ~ends, when=moves(samples))
    p.update(used, used + ends - dut.release)
    running = p.count(moves(dut.jobs), dut.release)
    p.assume(running > 0, when=dut.release)
    address = p.count(stores, bits=len(dut.address))
    claimed = p.count(moves(dut.claims), moves(dut.jobs) & dut.jobs.payload)

    late = module.WRITE_LATENCY
    p.check(dut.write == p.past(stores, late))
    p.check(dut.address == p.past(address, late), when=dut.write)
    p.check(
        dut.value.real.as_unsigned() == p.past(samples.p.real.as_unsigned(), late), when=dut.write
    )
    p.check(samples.ready, when=dut.live | (used < QUEUED_PERIODS))
    p.check(dut.live & p.inner("broke"), when=moves(samples) & first & ~keeps)
    p.check(p.held(dut.claims), p.held(dut.jobs), claimed == (dut.jobs.valid & dut.jobs.payload))
    # Each period that has ended is in exactly one place.
    on_the_way = sum(p.past(ends, cycles) for cycles in range(1, late + 2))
    waiting = p.inner("queue.level") + dut.claims.valid + dut.jobs.valid
    p.check(used == on_the_way + waiting + running)
    p.credits("room", QUEUED_PERIODS, used)

    base = p.inner("base") + Mux(p.past(ends), channels, 0) + Mux(keeping, channel, 0)
    p.invariant(
        channel < channels,
        p.inner("is_open") == keeping,
        p.inner("closing") == (keeping & (channel == channels - 1)),
        base[: len(address)] == address,
    )
    p.invariant(p.inner("beat") + 1 == channel, used < QUEUED_PERIODS, when=keeping)
    p.invariant(~dut.jobs.valid, dut.jobs.payload, when=dut.claims.valid)
    p.reach(moves(dut.jobs) & dut.jobs.payload)
    p.reach(moves(samples) & ~keeps)
    return p


def period_queue(module):
    """Every claimed period is written to its own slot and offered once, when it is whole."""
    size = 3
    folding = Folding(BankShape(60, size, 1, False, False, output_bits=2))
    p = Proof(dut := module.PeriodQueue(folding))
    row = p.state(2)
    ends = dut.outputs.valid & (row == size - 1)
    p.update(row, Mux(ends, 0, row + 1), when=dut.outputs.valid)
    slot = p.count(ends, bits=len(dut.address) - len(row))
    empty = p.count(moves(dut.claims), ends)
    whole = p.count(ends, moves(dut.periods))
    running = p.count(moves(dut.periods), dut.release)
    p.assume(empty > 0, when=dut.outputs.valid)
    p.assume(running > 0, when=dut.release)

    used = empty + whole + running
    p.check(folding.slots <= 1 << len(slot), dut.claims.ready == (used < folding.slots))
    p.check(dut.write == p.past(dut.outputs.valid))
    p.check(dut.address == p.past(Cat(row, slot)), when=dut.write)
    p.check(dut.periods.valid == (whole > p.past(ends)), p.held(dut.periods))
    p.credits("room", folding.slots, used)
    p.invariant(
        row < size,
        (row == 0) | (empty > 0),
        p.inner("row") == row,
        p.inner("slot") == slot,
        p.inner("notes.level") == empty + whole,
        p.inner("filled.level") + p.past(ends) == whole,
    )
    p.reach(running == folding.slots)
    return p


def double_buffer(module):
    """Every period becomes one job, in blocks of the set length, for any length up to the limit.

    No job goes to a side that is being read. Kept blocks use the sides in turn. A block is dropped
    only if the source is live and the last one has not been released.
    """
    p = Proof(dut := module.DoubleBuffer())
    jobs, job = dut.jobs, dut.jobs.p
    begun = p.past(Value.cast(1))
    p.assume(dut.block_length == p.past(dut.block_length), when=begun)
    p.assume((dut.block_length >= 1) & (dut.block_length <= MAX_BLOCK))
    p.assume(p.held(dut.periods))

    done, side, reading = p.state(len(dut.block_length)), p.state(1), p.state(1)
    p.update(done, Mux(job.last, 0, done + 1), when=moves(jobs))
    p.update(side, side ^ job.keep, when=moves(jobs))
    p.update(reading, reading & ~dut.release | moves(jobs) & job.keep)
    p.assume(reading, when=dut.release)
    may_drop = p.state(1)
    p.update(may_drop, p.past(dut.live) & reading, when=moves(dut.periods))

    p.check(p.held(jobs), p.count(moves(dut.periods), moves(jobs)) == jobs.valid)
    p.check(
        job.first == (done == 0),
        job.last == (done + 1 == dut.block_length),
        job.side == side,
        ~job.keep | (job.last & ~reading),
        job.keep | ~job.last | may_drop,
        when=jobs.valid,
    )
    # A period that waits is taken within three cycles, unless its block must wait for the reader.
    free = dut.periods.valid & ~dut.periods.ready & ~jobs.valid & (dut.live | ~reading)
    p.check(dut.periods.ready, when=p.past(free))

    keeps = jobs.valid & job.keep
    next_done = Mux(jobs.valid, Mux(job.last, 0, done + 1), done)
    p.invariant(
        done < dut.block_length,
        p.inner("number") == next_done + 1,
        p.inner("first") == (next_done == 0),
        p.inner("side") == side ^ keeps,
        p.inner("held") == reading | keeps,
    )
    p.reach(jobs.valid & job.last & ~job.keep)
    p.reach(jobs.valid & job.keep & job.side & ~job.first)
    return p


def readout(module):
    """Each start sends the header and then every sum of its side once, in the model's order."""
    shape = BankShape(4, 4, 1, True, True, output_bits=2)
    folding, size = Folding(shape, lanes=2, totals=True, winograd=True), shape.outputs
    p = Proof(dut := module.Readout(folding))
    plain, longest = word_count(shape), word_count(shape, totals=True)
    count = Mux(dut.send_totals, longest, plain)
    p.assume(dut.send_totals == p.past(dut.send_totals), when=p.past(Value.cast(1)))
    results, place = dut.results, dut.fetch.p
    position, side, busy, asked = p.state(5), p.state(1), p.state(1), p.state(1)
    ends = moves(results) & (position == count - 1)
    p.update(position, Mux(ends, 0, position + 1), when=moves(results))
    p.update(side, ~side, when=ends)
    p.update(busy, busy & ~ends | dut.start)
    p.update(asked, asked & ~dut.fetched.valid | moves(dut.fetch))
    p.assume(~busy & ~dut.release, when=dut.start)
    p.assume(asked, when=dut.fetched.valid)
    p.assume(dut.header.as_value() == p.past(dut.header), when=busy)
    answer = p.state(dut.fetched.p.shape())
    p.update(answer, dut.fetched.p, when=dut.fetched.valid)

    p.check(p.held(results), p.held(dut.fetch), dut.release == p.past(ends))
    p.check(results.p.last == (position == count - 1), when=results.valid)
    p.check(results.p.data == answer, when=results.valid & (position >= len(HEADER)))
    moving, reals = p.inner("advance"), part_counts(shape)[0]
    for number in range(longest):
        here = position == number
        if number < len(HEADER):
            p.check(results.p.data == dut.header[HEADER[number]], when=here & results.valid)
            p.check(~dut.fetch.valid & ~asked, when=here)
        word = max(0, number - len(HEADER))
        lag, row = divmod(word if word < reals else word - reals + size, size)
        if number < plain:
            index, part = lag // folding.lanes * size + row, 0
            p.check(
                place.lane == lag % folding.lanes,
                place.word == (word >= reals),
                place.column == (row - lag) % size,
                when=here & ~moving,
            )
        else:
            index, part = divmod(number - plain, 2)
            row = index
        p.check(
            place.index == index,
            place.total == (number >= plain),
            place.part == part,
            place.side == side,
            place.row == row,
            p.inner("position") == number,
            when=here & ~moving,
        )

    load = p.inner("load")
    p.invariant(
        position < count,
        sum(p.inner("settling")) + load + results.valid + (moving & ~dut.release) == busy,
        dut.fetch.valid + asked == (load & (position >= len(HEADER))),
    )
    p.invariant(position == 0, when=~busy)
    p.reach(moves(results) & (position == 1))
    return p
