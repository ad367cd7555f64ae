"""The serial link: requests become accesses on a bus, and the core's results become frames."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.link.frames import TOKEN, FrameReceiver, FrameSender
from tauscope.hdl.link.one_hot import OneHot
from tauscope.hdl.link.uart import UartReceiver, UartTransmitter
from tauscope.model.instrument.protocol import (
    ADDRESS,
    QUEUE_DEPTH,
    REPLY,
    REQUEST_HEADER,
    WORD_BYTES,
    Kind,
    Space,
    offset_of,
)


def bus_signature(address_bits: int) -> wiring.Signature:
    """An access holds `valid` until a pulse of `ready`; `read_data` is taken one clock later.

    `heard` pulses ahead of every request, and `halt` with it unless that reads registers.
    """
    return wiring.Signature(
        {
            "valid": Out(1),
            "ready": In(1),
            "write": Out(1),
            "space": Out(range(len(Space))),
            "address": Out(address_bits),
            "write_data": Out(8 * WORD_BYTES),
            "read_data": In(8 * WORD_BYTES),
            "heard": Out(1),
            "halt": Out(1),
        }
    )


class Link(wiring.Component):
    """Answers requests in order and sends a frame for each block of `results`, or each whole
    payload of `packed`.

    One frame is finished before the next is begun, and a waiting request goes before a waiting
    block. So no write can take effect while a block is partly sent.

    A block's frame begins only while `running`. From the next clock on `sending` is high, and
    its source must then give the whole block.
    """

    def __init__(self, clocks_per_bit: float, address_bits: int, result: data.StructLayout) -> None:
        self._clocks_per_bit = clocks_per_bit
        super().__init__(
            {
                "rx": In(1, init=1),
                "tx": Out(1, init=1),
                "bus": Out(bus_signature(address_bits)),
                "results": In(stream.Signature(result)),
                "packed": In(stream.Signature(TOKEN)),
                "running": In(1),
                "sending": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.uart_in = uart_in = UartReceiver(self._clocks_per_bit)
        m.submodules.uart_out = uart_out = UartTransmitter(self._clocks_per_bit)
        m.submodules.receiver = receiver = FrameReceiver(QUEUE_DEPTH)
        m.submodules.sender = sender = FrameSender()
        m.d.comb += [uart_in.line.eq(self.rx), self.tx.eq(uart_out.line)]
        wiring.connect(m, uart_in.received, receiver.bytes)
        wiring.connect(m, sender.bytes, uart_out.bytes)
        self._serve(m, receiver.tokens, sender.tokens)
        return m

    def _serve(self, m: Module, requests: stream.Interface, out: stream.Interface) -> None:
        bus, results, packed = self.bus, self.results, self.packed
        word = bus.write_data
        count, is_block = Signal(8), self.sending
        header_words = Signal(2)
        position = Signal(range(WORD_BYTES))

        # A byte lasts 40 clocks or more, so each decision can wait for a register.
        token, known, fetched, finished = Signal(TOKEN), Signal(), Signal(), Signal()
        first_byte = requests.payload.byte
        m.d.sync += [
            token.eq(requests.payload),
            known.eq((first_byte == Kind.READ) | (first_byte == Kind.WRITE)),
            fetched.eq(requests.valid & ~requests.ready),
            finished.eq(count == 0),
        ]
        result_bytes = -(-len(results.payload.data) // 8)
        result = Signal(8 * result_bytes)
        result_byte, result_position = Signal(8, reset_less=True), Signal(range(result_bytes))
        m.d.comb += result.eq(results.payload.data)
        m.d.sync += result_byte.eq(result.word_select(result_position, 8))

        take, shift = Signal(), Signal()
        m.d.sync += [take.eq(0), shift.eq(0), bus.heard.eq(0), bus.halt.eq(0), results.ready.eq(0)]
        m.d.sync += packed.ready.eq(0)
        m.d.comb += requests.ready.eq(take)
        with m.If(shift):
            m.d.sync += [word.eq(Cat(word[8:], token.byte)), position.eq(position + 1)]
        with m.If(out.ready):
            m.d.sync += out.valid.eq(0)

        def send(byte: Value | int) -> None:
            m.d.sync += [out.valid.eq(1), out.payload.byte.eq(byte), out.payload.end.eq(0)]

        def header_field(name: str) -> Value:
            return word[8 * (offset_of(REQUEST_HEADER, name) % WORD_BYTES) :]

        fsm = OneHot(m, "idle")
        with fsm.state("idle"):
            m.d.sync += [header_words.eq(0), position.eq(0), is_block.eq(0)]
            with m.If(out.valid | take):
                pass
            with m.Elif(fetched & known):
                send(token.byte | REPLY)
                m.d.sync += [take.eq(1), shift.eq(1), bus.write.eq(token.byte == Kind.WRITE)]
                fsm.go("shift in")
            with m.Elif(fetched):
                fsm.go("skip")
            with m.Elif(results.valid & self.running):
                m.d.sync += is_block.eq(1)
                fsm.go("block")
            with m.Elif(packed.valid & self.running):
                m.d.sync += is_block.eq(1)
                fsm.go("packed")

        with fsm.state("receive"):
            with m.If(fetched & token.end):
                fsm.go("close")
            with m.Elif(fetched & ~out.valid):
                with m.If(~header_words[1]):
                    send(token.byte)
                m.d.sync += [take.eq(1), shift.eq(1)]
                fsm.go("shift in")
        with fsm.state("shift in"):
            with m.If(position == WORD_BYTES - 1):
                fsm.go("word")
            with m.Else():
                fsm.go("receive")
        with fsm.state("word"):
            m.d.sync += header_words.eq(Cat(Const(1), header_words[0]))
            with m.If(~header_words[0]):
                m.d.sync += count.eq(header_field("count"))
                fsm.go("receive")
            with m.Elif(~header_words[1]):
                m.d.sync += [
                    bus.address.eq(header_field("address")),
                    bus.space.eq(header_field("space")),
                ]
                fsm.go("open")
            with m.Else():
                fsm.go("access")
        with fsm.state("open"):
            m.d.sync += [bus.heard.eq(1), bus.halt.eq(bus.write | (bus.space != Space.REGISTERS))]
            fsm.go("decide")

        with fsm.state("pause"):
            fsm.go("decide")
        with fsm.state("decide"):
            with m.If(finished & is_block):
                fsm.go("result")
            with m.Elif(finished):
                fsm.go("close")
            with m.Elif(bus.write):
                fsm.go("receive")
            with m.Else():
                fsm.go("access")
        with fsm.state("access"):
            m.d.sync += bus.valid.eq(~bus.ready)
            with m.If(bus.ready & bus.write):
                fsm.go("next word")
            with m.Elif(bus.ready):
                fsm.go("load")
        with fsm.state("load"):
            m.d.sync += word.eq(bus.read_data)
            fsm.go("reply")
        with fsm.state("reply"):
            with m.If(~out.valid):
                send(word[:8])
                m.d.sync += shift.eq(1)
                with m.If(position == WORD_BYTES - 1):
                    fsm.go("next word")
        with fsm.state("next word"):
            m.d.sync += [bus.address.eq(bus.address + 1), count.eq(count - 1)]
            fsm.go("pause")

        with fsm.state("close"):
            with m.If(~out.valid):
                m.d.sync += [out.valid.eq(1), out.payload.end.eq(1)]
                with m.If(is_block):
                    fsm.go("idle")
                with m.Else():
                    fsm.go("skip")
        with fsm.state("skip"):
            with m.If(fetched & ~take):
                m.d.sync += take.eq(1)
                with m.If(token.end):
                    fsm.go("idle")

        with fsm.state("packed"):
            with m.If(packed.valid & ~out.valid):
                m.d.sync += [out.valid.eq(1), out.payload.eq(packed.payload), packed.ready.eq(1)]
                with m.If(packed.payload.end):
                    fsm.go("idle")

        # A block's header is its kind and a read of one register.
        with fsm.state("block"):
            send(Kind.BLOCK)
            m.d.sync += [
                bus.space.eq(Space.REGISTERS),
                bus.address.eq(ADDRESS["session"]),
                count.eq(1),
                bus.write.eq(0),
            ]
            fsm.go("pause")
        with fsm.state("result"):
            with m.If(results.valid & ~results.ready):
                fsm.go("result byte")
        with fsm.state("result byte"):
            with m.If(~out.valid):
                send(result_byte)
                whole = result_position == result_bytes - 1
                m.d.sync += [
                    result_position.eq(Mux(whole, 0, result_position + 1)),
                    results.ready.eq(whole),
                ]
                with m.If(whole & results.payload.last):
                    fsm.go("close")
                with m.Else():
                    fsm.go("result")
