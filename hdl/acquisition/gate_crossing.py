"""Takes each gate from a clock of twice the core's to the core's."""

from amaranth import Module, Mux, Signal
from amaranth.lib import cdc, memory, wiring
from amaranth.lib.wiring import In, Out

from tauscope.model.instrument.sampling import crossing_depth


class GateCrossing(wiring.Component):
    """`word` is a sample in each cycle of the domain `adc`, and `marked` opens a gate of `samples`.

    The gate comes out in `sync`, a sample a cycle. The reader starts a little after the writer and
    is half as fast, so it needs no count of what is written, and half a gate of RAM is enough.
    A mark that comes before the last gate is out is passed over.
    """

    def __init__(self, width: int, samples: int) -> None:
        self._samples = samples
        super().__init__(
            {
                "marked": In(1),
                "word": In(width),
                "valid": Out(1),
                "first": Out(1),
                "sample": Out(width),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.words = words = memory.Memory(
            shape=len(self.word),
            depth=crossing_depth(self._samples),
            init=[],
            attrs={"no_rw_check": 1},
        )
        writer, reader = words.write_port(domain="adc"), words.read_port()
        # Each of these changes once a gate.
        begun, begun_seen, read, read_seen = Signal(), Signal(), Signal(), Signal()
        m.submodules.begun = cdc.FFSynchronizer(begun, begun_seen)
        m.submodules.read = cdc.FFSynchronizer(read, read_seen, o_domain="adc")

        opens, held = Signal(), Signal.like(self.word, reset_less=True)
        m.d.adc += [opens.eq(self.marked & (begun == read_seen) & ~opens), begun.eq(begun ^ opens)]
        later = Signal.like(held, reset_less=True)
        m.d.adc += [held.eq(self.word), later.eq(held)]
        writing, place, _ = self._sweep(m, "adc", opens)
        m.d.comb += [writer.en.eq(writing), writer.addr.eq(place), writer.data.eq(later)]

        taken, starts = Signal(), Signal()
        reading, place, ends = self._sweep(m, "sync", starts)
        m.d.sync += [
            taken.eq(begun_seen),
            starts.eq(taken != begun_seen),
            read.eq(read ^ ends),
            self.valid.eq(reading),
            self.first.eq(reading & ~self.valid),
        ]
        m.d.comb += [reader.addr.eq(place), self.sample.eq(reader.data)]
        return m

    def _sweep(self, m: Module, domain: str, start: Signal) -> tuple[Signal, Signal, Signal]:
        """From the cycle after `start`: whether it is in a gate, the place, and the last place."""
        inside, ends = Signal(), Signal()
        place = Signal(range(self._samples), reset_less=True)
        m.d[domain] += [
            inside.eq(start | inside & ~ends),
            place.eq(Mux(inside, place + 1, 0)),
            ends.eq(inside & (place == self._samples - 2)),
        ]
        return inside, place, ends
