"""Packs a window's blocks into the frames of `model.instrument.compact`, a bit a clock."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.link.frames import TOKEN
from tauscope.hdl.link.one_hot import OneHot
from tauscope.hdl.pipeline import register
from tauscope.hdl.primitives import RAM_LATENCY, ram
from tauscope.hdl.window.folding import PACKED_TOKENS
from tauscope.hdl.window.sums import KEPT_SUM, RESULT
from tauscope.model.instrument.compact import MAX_COMPACT_BLOCK, NO_LIMIT, PREAMBLE, count_bits
from tauscope.model.instrument.protocol import Kind
from tauscope.model.window.fixed_point import BAND_WORDS, OUTPUT_BITS
from tauscope.model.window.shape import WindowShape
from tauscope.model.words import HEADER

_PART_BITS = OUTPUT_BITS + MAX_COMPACT_BLOCK.bit_length()
_POWER_BITS = 2 * (OUTPUT_BITS - 1) + MAX_COMPACT_BLOCK.bit_length()
# With so many bytes of earlier frames still waiting, the link is not keeping up.
_BEHIND = 64
# Room for the longest word, and for what is on its way to the queue.
_WORD_ROOM = 16


class Packer(wiring.Component):
    """Makes a frame's `tokens` of each block of `results`, whose sums it has seen on `kept`.

    The tokens are queued, so that the core is free again long before the frame has left.
    `shot_bits` is as in `CompactForm`. It and `session` may change only in reset.
    """

    def __init__(self, shape: WindowShape) -> None:
        self._shape = shape
        super().__init__(
            {
                "session": In(PREAMBLE["session"]),
                "shot_bits": In(PREAMBLE["limit"]),
                "kept": In(KEPT_SUM),
                "results": In(stream.Signature(RESULT)),
                "tokens": Out(stream.Signature(TOKEN)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        results, is_shot = self.results, register(m, self.shot_bits.any())
        bit, emits, ends, scanning = Signal(reset_less=True), Signal(), Signal(), Signal()
        has_room, is_behind = self._queue(m, bit, emits, ends)
        part_bits, power_bits, scanned = self._measure(m, scanning, is_shot)
        limit = Signal(PREAMBLE["limit"], reset_less=True)

        # A bit for each word of the header, then a ring for the words of a band.
        place = Signal(len(HEADER) + len(BAND_WORDS), init=1)
        shot, sums = (count_bits(self._shape, each) for each in (True, False))
        widths = [Mux(is_shot, shot.get(name, 0), sums.get(name, 0)) for name in HEADER]
        width = Const(0)
        for here, each in zip(place, [*widths, part_bits, part_bits, power_bits], strict=True):
            width |= Mux(here, each, 0)
        width = register(m, width, len(power_bits))

        word, left = Signal(_POWER_BITS, reset_less=True), Signal.like(width, reset_less=True)
        is_part, is_last, padding = Signal(), Signal(), Signal()
        m.d.sync += [word.eq(word[1:]), left.eq(left - 1), bit.eq(word[0] & ~padding)]
        m.d.sync += [emits.eq(0), ends.eq(0), results.ready.eq(0)]

        fsm = OneHot(m, "idle")
        with fsm.state("idle"):
            m.d.sync += [place.eq(1), is_part.eq(0), is_last.eq(0), padding.eq(0)]
            with m.If(results.valid & has_room):
                m.d.sync += scanning.eq(1)
                fsm.go("scan")
        with fsm.state("scan"):
            m.d.sync += limit.eq(Mux(is_shot, self.shot_bits + ~is_behind, NO_LIMIT))
            with m.If(scanned):
                m.d.sync += scanning.eq(0)
                fsm.go("open")
        with fsm.state("open"):
            kind = Const(Kind.COMPACT, PREAMBLE["kind"])
            preamble = Cat(kind, self.session, limit, part_bits, power_bits)
            m.d.sync += [word.eq(preamble), left.eq(len(preamble))]
            fsm.go("shift")
        with fsm.state("shift"):
            with m.If(left.any()):
                m.d.sync += emits.eq(~is_part | (left <= limit))
            with m.Elif(is_last):
                fsm.go("close")
            with m.Else():
                fsm.go("load")
        with fsm.state("load"):
            m.d.sync += [word.eq(results.p.data), left.eq(width)]
            with m.If(results.valid & has_room):
                header, (real, imag, power) = place[: len(HEADER)], place[len(HEADER) :]
                m.d.sync += [
                    place.eq(Cat(0, header[:-1], header[-1] | power, real, imag)),
                    is_part.eq(real | imag),
                    is_last.eq(results.p.last),
                    results.ready.eq(1),
                ]
                fsm.go("shift")
        # Seven zeros fill a last byte that is begun, and begin none that could be filled.
        with fsm.state("close"):
            m.d.sync += [left.eq(7), padding.eq(1)]
            with m.If(padding):
                m.d.sync += ends.eq(1)
                fsm.go("idle")
            with m.Else():
                fsm.go("shift")
        return m

    def _measure(self, m: Module, scanning: Value, is_shot: Value) -> tuple[Value, Value, Value]:
        """The widths of the largest part and power, which stand once the third has pulsed."""
        kept = register(m, self.kept.data)
        adds_part, adds_power = (
            register(m, self.kept.valid & wanted, reset=True)
            for wanted in (~self.kept.is_power, self.kept.is_power & ~is_shot)
        )
        signs = kept[_PART_BITS - 1].replicate(_PART_BITS - 1)
        magnitudes = {
            "part_bits": (adds_part, Cat(1, kept[: len(signs)] ^ signs)),
            "power_bits": (adds_power, kept[:_POWER_BITS]),
        }
        count = Signal(range(_POWER_BITS + 2), reset_less=True)
        m.d.sync += count.eq(Mux(scanning, count + 1, 1))
        begins = register(m, ~scanning) & scanning
        widths = []
        for name, (adds, magnitude) in magnitudes.items():
            # The bits that any number has set leave at the low end, and the last one counts.
            seen, width = Signal(len(magnitude)), Signal(PREAMBLE[name], name=name)
            with m.If(scanning | adds):
                m.d.sync += seen.eq(Mux(scanning, seen[1:], seen | magnitude))
            with m.If(scanning & seen[0]):
                m.d.sync += width.eq(count)
            with m.Elif(begins):
                m.d.sync += width.eq(0)
            widths.append(width)
        return widths[0], widths[1], register(m, count == _POWER_BITS)

    def _queue(self, m: Module, bit: Value, emits: Value, ends: Value) -> tuple[Value, Value]:
        """Queues bytes and end marks. Returns whether a word has room, and `_BEHIND`'s test."""
        token, filled, stores = Signal(TOKEN, reset_less=True), Signal(3), Signal()
        m.d.sync += [stores.eq(emits & filled.all() | ends), token.end.eq(ends)]
        with m.If(emits):
            m.d.sync += [token.byte.eq(Cat(token.byte[1:], bit)), filled.eq(filled + 1)]
        with m.If(ends):
            m.d.sync += filled.eq(0)

        head, tail = Signal(range(PACKED_TOKENS)), Signal(range(PACKED_TOKENS))
        fetching = Signal(RAM_LATENCY)
        m.d.sync += [head.eq(head + stores), fetching.eq(Cat(tail != head, fetching))]
        m.d.comb += [
            self.tokens.payload.eq(ram(m, PACKED_TOKENS, (stores, head, token), tail, "queue")),
            self.tokens.valid.eq(fetching[-1]),
        ]
        with m.If(self.tokens.valid & self.tokens.ready):
            m.d.sync += [fetching.eq(0), tail.eq(tail + 1)]
        level = register(m, head - tail, len(head))
        return register(m, level < PACKED_TOKENS - _WORD_ROOM), register(m, level >= _BEHIND)
