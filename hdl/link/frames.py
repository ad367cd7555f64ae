"""The gateware's side of `framing`. The CRC is bit-serial: a byte on the line lasts long."""

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.primitives import RAM_LATENCY, ram
from tauscope.model.instrument.framing import (
    CRC_BYTES,
    CRC_POLYNOMIAL,
    CRC_RESIDUE,
    ESCAPE,
    ESCAPE_MASK,
    FLAG,
)

# A byte of a frame, or with `end` the mark that follows the last one.
TOKEN = data.StructLayout({"byte": 8, "end": 1})


class _Crc(wiring.Component):
    """`load` takes a byte, and `value` has it 8 clocks later, when `busy` has fallen.

    With `plain` the register only shifts, which brings the CRC's next byte to the low end.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "clear": In(1),
                "load": In(1),
                "byte": In(8),
                "plain": In(1),
                "busy": Out(1),
                "value": Out(32, init=-1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bits, done = Signal(8, reset_less=True), Signal(3)
        feedback = (self.value[0] ^ bits[0]) & ~self.plain
        with m.If(self.busy):
            m.d.sync += [
                self.value.eq(self.value[1:] ^ Mux(feedback, CRC_POLYNOMIAL, 0)),
                bits.eq(bits[1:]),
                done.eq(done + 1),
                self.busy.eq(done != 7),
            ]
        with m.Else():
            m.d.sync += [bits.eq(self.byte), self.busy.eq(self.load)]
        with m.If(self.clear):
            m.d.sync += self.value.eq(-1)
        return m


class FrameReceiver(wiring.Component):
    """Queues the frames whose CRC is right, and gives out each with its CRC and an end mark.

    Nothing of a frame comes out before all of it is checked. A frame that finds too little room
    among the `depth` tokens is left out whole. Bytes must arrive 12 clocks apart or more.
    """

    def __init__(self, depth: int) -> None:
        if depth & (depth - 1):
            raise ValueError("the depth must be a power of two")
        self._depth = depth
        super().__init__(
            {
                "bytes": In(stream.Signature(8, always_ready=True)),
                "tokens": Out(stream.Signature(TOKEN)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crc = crc = _Crc()
        token, arrived, escaped = Signal(TOKEN), Signal(), Signal()
        byte = self.bytes.payload
        m.d.sync += arrived.eq(self.bytes.valid & (byte != ESCAPE))
        with m.If(self.bytes.valid):
            m.d.sync += [
                token.byte.eq(byte ^ Mux(escaped, ESCAPE_MASK, 0)),
                token.end.eq(byte == FLAG),
                escaped.eq(byte == ESCAPE),
            ]

        # The place at `head` is always free, so it never reaches `tail` from behind.
        head, following, committed, tail = (
            Signal(range(self._depth), name=name)
            for name in ("head", "following", "committed", "tail")
        )
        full, overflowed, intact = Signal(), Signal(), Signal()
        m.d.sync += [
            following.eq(head + 1),
            full.eq(following == tail),
            intact.eq(crc.value == CRC_RESIDUE),
        ]
        m.d.comb += [
            self.tokens.payload.eq(ram(m, self._depth, (arrived, head, token), tail)),
            crc.byte.eq(token.byte),
            crc.load.eq(arrived & ~token.end),
            crc.clear.eq(arrived & token.end),
        ]
        with m.If(arrived & token.end):
            m.d.sync += overflowed.eq(0)
            with m.If(intact & ~full & ~overflowed):
                m.d.sync += [committed.eq(following), head.eq(following)]
            with m.Else():
                m.d.sync += head.eq(committed)
        with m.Elif(arrived & full):
            m.d.sync += overflowed.eq(1)
        with m.Elif(arrived):
            m.d.sync += head.eq(following)

        fetching = Signal(RAM_LATENCY)
        m.d.sync += fetching.eq(Cat(tail != committed, fetching))
        m.d.comb += self.tokens.valid.eq(fetching[-1])
        with m.If(self.tokens.valid & self.tokens.ready):
            m.d.sync += [fetching.eq(0), tail.eq(tail + 1)]
        return m


class FrameSender(wiring.Component):
    """Makes a frame of the tokens up to each end mark. `tokens.ready` comes from a register."""

    def __init__(self) -> None:
        super().__init__({"tokens": In(stream.Signature(TOKEN)), "bytes": Out(stream.Signature(8))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crc = crc = _Crc()
        byte, special = Signal(8, reset_less=True), Signal(reset_less=True)
        opened, closing, crc_sent = Signal(), Signal(), Signal(range(CRC_BYTES + 1))
        m.d.sync += special.eq((byte == FLAG) | (byte == ESCAPE))
        m.d.comb += [crc.byte.eq(byte), crc.plain.eq(closing)]

        out = self.bytes
        with m.If(out.ready):
            m.d.sync += out.valid.eq(0)

        def send(value: object, then: str) -> None:
            with m.If(~out.valid):
                m.d.sync += [out.valid.eq(1), out.payload.eq(value)]
                m.next = then

        with m.FSM():
            with m.State("wait"):
                m.d.comb += crc.clear.eq(~opened)
                with m.If(crc.busy):
                    pass
                with m.Elif(closing & (crc_sent != CRC_BYTES)):
                    m.d.sync += [byte.eq(~crc.value[:8]), crc_sent.eq(crc_sent + 1)]
                    m.next = "check"
                with m.Elif(closing | (self.tokens.valid & ~opened)):
                    m.d.sync += [opened.eq(~opened), closing.eq(0), crc_sent.eq(0)]
                    m.next = "flag"
                with m.Elif(self.tokens.valid):
                    m.d.sync += self.tokens.ready.eq(1)
                    m.next = "take"
            with m.State("flag"):
                send(Const(FLAG, 8), "wait")
            with m.State("take"):
                token = self.tokens.payload
                m.d.sync += [self.tokens.ready.eq(0), byte.eq(token.byte), closing.eq(token.end)]
                with m.If(token.end):
                    m.next = "wait"
                with m.Else():
                    m.next = "check"
            with m.State("check"):
                m.d.comb += crc.load.eq(1)
                m.next = "escape"
            with m.State("escape"):
                with m.If(special):
                    send(Const(ESCAPE, 8), "byte")
                with m.Else():
                    m.next = "byte"
            with m.State("byte"):
                send(byte ^ Mux(special, ESCAPE_MASK, 0), "wait")
        return m
