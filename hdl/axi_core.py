"""The core behind AXI4-Stream data ports and AXI4-Lite registers."""

from amaranth import Cat, ClockDomain, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tauscope.hdl.cores import AnyCore, make_core
from tauscope.hdl.ports import parts_of, samples_of
from tauscope.hdl.window.folding import WindowFolding
from tauscope.hdl.workload import AnyFolding
from tauscope.model.instrument import axi_map
from tauscope.model.instrument.axi_map import REGISTERS, Gate
from tauscope.model.instrument.cores import port_shape, tap_count
from tauscope.model.words import MAX_BLOCK

_OKAY, _SLVERR = 0, 2


class AxiCore(wiring.Component):
    """`model.axi_map` has the registers, and docs/export.md the whole contract.

    Samples come `folding.beat` channels a beat. They are counted from reset, and `s_axis_tuser`
    marks the beat of channel 0. Each block leaves as one packet. Stopping the core in mid-packet
    ends that packet short. An access that the map does not allow changes nothing and answers
    SLVERR.

    A window's core takes whole periods too, and needs a `gate` to know their length.
    """

    def __init__(self, folding: AnyFolding, gate: Gate | None = None) -> None:
        if (gate is not None) != isinstance(folding, WindowFolding):
            raise ValueError("a window's core needs a gate, and a bank takes none")
        self._folding, self._gate, shape = folding, gate, folding.shape
        self._beats = gate.period_samples if gate else port_shape(shape).channels // folding.beat
        address = axi_map.address_bits(shape)
        sample = axi_map.part_bits(shape) * (1 + shape.complex_input) * folding.beat
        channels = {
            # prefix: (whether it comes in, its payload)
            "s_axis_t": (True, {"data": sample, "user": 1}),
            "m_axis_t": (False, {"data": axi_map.RESULT_BITS, "last": 1}),
            "s_axi_aw": (True, {"addr": address}),
            "s_axi_w": (True, {"data": 32, "strb": 4}),
            "s_axi_b": (False, {"resp": 2}),
            "s_axi_ar": (True, {"addr": address}),
            "s_axi_r": (False, {"data": 32, "resp": 2}),
        }
        members = {"aclk": In(1), "aresetn": In(1)}
        for prefix, (inward, payload) in channels.items():
            forward, backward = (In, Out) if inward else (Out, In)
            members |= {prefix + name: forward(width) for name, width in payload.items()}
            members |= {f"{prefix}valid": forward(1), f"{prefix}ready": backward(1)}
        super().__init__(members)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.domains.sync = domain = ClockDomain(local=True)
        m.d.comb += [domain.clk.eq(self.aclk), domain.rst.eq(~self.aresetn)]
        m.submodules.core = core = make_core(self._folding)

        # The core leaves its restart some cycles late, and would drop samples until then.
        run, started = Signal(), Signal(3)
        m.d.sync += started.eq(Mux(run, Cat(1, started), 0))
        m.d.comb += core.restart.eq(~run)
        opening = Signal(range(self._beats), init=self._gate.first_sample if self._gate else 0)
        self._registers(m, core, run, opening)
        self._samples(m, core, run & started[-1], opening)
        self._results(m, core, run)
        return m

    def _samples(self, m: Module, core: AnyCore, running: Signal, opening: Signal) -> None:
        shape, sample = self._folding.shape, core.samples.payload
        channel = Signal(range(self._beats))
        now = Mux(self.s_axis_tuser, 0, channel)
        m.d.comb += [
            core.samples.valid.eq(self.s_axis_tvalid & running),
            self.s_axis_tready.eq(core.live | running & core.samples.ready),
            sample.first.eq(now == opening),
        ]
        parts = (part for each in samples_of(sample) for part in parts_of(each))
        for index, part in enumerate(parts):
            m.d.comb += part.eq(self.s_axis_tdata.word_select(index, axi_map.part_bits(shape)))
        with m.If(self.s_axis_tvalid & self.s_axis_tready):
            m.d.sync += channel.eq(Mux(now == self._beats - 1, 0, now + 1))

    def _results(self, m: Module, core: AnyCore, run: Signal) -> None:
        """AXI never withdraws a beat, so one waits here, out of a restart's reach."""
        results, unfinished, cut = core.results, Signal(), Signal()
        m.d.sync += cut.eq(unfinished & (cut | ~run))
        with m.If(self.m_axis_tvalid):
            m.d.sync += self.m_axis_tvalid.eq(~self.m_axis_tready)
        with m.Elif(cut):
            m.d.sync += [self.m_axis_tvalid.eq(1), self.m_axis_tdata.eq(0), self.m_axis_tlast.eq(1)]
            m.d.sync += [unfinished.eq(0), cut.eq(0)]
        with m.Elif(run & results.valid):
            m.d.comb += results.ready.eq(1)
            m.d.sync += [
                self.m_axis_tvalid.eq(1),
                self.m_axis_tdata.eq(results.payload.data),
                self.m_axis_tlast.eq(results.payload.last),
                unfinished.eq(~results.payload.last),
            ]

    def _registers(self, m: Module, core: AnyCore, run: Signal, opening: Signal) -> None:
        """One access at a time; reads and writes take turns when both wait."""
        word, value = Signal(len(self.s_axi_awaddr) - 2), Signal(32)
        writes, whole, response = Signal(), Signal(), Signal(2)
        block = Signal.like(core.block_length, init=1)
        first_tap = REGISTERS["taps"].offset // 4
        shape = self._folding.shape
        readable = {
            "version": axi_map.version(shape),
            "shape": axi_map.shape_checksum(shape),
            "control": Cat(run, core.live, core.send_totals),
            "block": block,
            **({"window": opening} if self._gate else {}),
        }

        def selects(name: str) -> Signal:
            return word == REGISTERS[name].offset // 4

        m.d.comb += [
            core.block_length.eq(block),
            core.taps.payload.write.eq(writes),
            core.taps.payload.data.eq(value),
            self.s_axi_rdata.eq(value),
            self.s_axi_rresp.eq(response),
            self.s_axi_bresp.eq(response),
        ]
        m.d.sync += core.taps.payload.address.eq(word - first_tap)
        with m.FSM():
            with m.State("idle"):
                with m.If(self.s_axi_awvalid & self.s_axi_wvalid & ~(self.s_axi_arvalid & writes)):
                    m.d.sync += writes.eq(1)
                    m.next = "accept"
                with m.Elif(self.s_axi_arvalid):
                    m.d.sync += writes.eq(0)
                    m.next = "accept"
            with m.State("accept"):
                m.d.comb += [self.s_axi_awready.eq(writes), self.s_axi_wready.eq(writes)]
                m.d.comb += self.s_axi_arready.eq(~writes)
                m.d.sync += [
                    word.eq(Mux(writes, self.s_axi_awaddr, self.s_axi_araddr)[2:]),
                    value.eq(Mux(writes, self.s_axi_wdata, 0)),
                    whole.eq(self.s_axi_wstrb.all()),
                    response.eq(_SLVERR),
                ]
                m.next = "decode"
            with m.State("decode"):
                m.next = "answer"
                is_tap = (word >= first_tap) & (word < first_tap + tap_count(shape))
                with m.If(is_tap & (~writes | whole & ~run)):
                    m.next = "tap"
                with m.Elif(~writes):
                    for name, content in readable.items():
                        with m.If(selects(name)):
                            m.d.sync += [value.eq(content), response.eq(_OKAY)]
                with m.Elif(whole & selects("control")):
                    m.d.sync += [Cat(run, core.live).eq(value), response.eq(_OKAY)]
                    # A run keeps the length of its packets.
                    with m.If(~(run & value[0])):
                        m.d.sync += core.send_totals.eq(value[2] & self._folding.totals)
                with m.Elif(whole & selects("block") & ~run & (value != 0) & (value <= MAX_BLOCK)):
                    m.d.sync += [block.eq(value), response.eq(_OKAY)]
                if self._gate:
                    with m.Elif(whole & selects("window") & ~run & (value < self._beats)):
                        m.d.sync += [opening.eq(value), response.eq(_OKAY)]
            with m.State("tap"):
                m.d.comb += core.taps.valid.eq(1)
                with m.If(core.taps.ready):
                    m.next = "fetch"
            with m.State("fetch"):
                m.d.sync += [value.eq(core.tap_value), response.eq(_OKAY)]
                m.next = "answer"
            with m.State("answer"):
                m.d.comb += [self.s_axi_bvalid.eq(writes), self.s_axi_rvalid.eq(~writes)]
                with m.If(Mux(writes, self.s_axi_bready, self.s_axi_rready)):
                    m.next = "idle"
