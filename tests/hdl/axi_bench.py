"""cocotb bench of the exported Verilog. It knows the core only as a user's files describe it."""

import itertools
import random

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge
from cocotbext.axi import (
    AxiLiteBus,
    AxiLiteMaster,
    AxiResp,
    AxiStreamBus,
    AxiStreamFrame,
    AxiStreamSink,
    AxiStreamSource,
)

from tauscope.sim.runner import bench_arguments

LIMIT = {"timeout_time": 1, "timeout_unit": "ms"}


class Rig:
    def __init__(self, dut):
        self.dut, self.case = dut, bench_arguments()
        self.c = self.case["constants"]
        clocking = (dut.aclk, dut.aresetn, False)
        self.bus = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axi"), *clocking)
        streams = [AxiStreamBus.from_prefix(dut, name) for name in ("s_axis", "m_axis")]
        self.source = AxiStreamSource(streams[0], *clocking, byte_lanes=1)
        self.sink = AxiStreamSink(streams[1], *clocking, byte_lanes=1)
        for port in (self.source, self.sink, self.bus.write_if, self.bus.read_if):
            port.log.setLevel("WARNING")

    async def reset(self):
        self.dut.aresetn.value = 0
        Clock(self.dut.aclk, 10, "ns", impl="gpi").start(start_high=False)
        await ClockCycles(self.dut.aclk, 16)
        self.dut.aresetn.value = 1
        cocotb.start_soon(self._check_that_beats_stay())
        return self

    async def _check_that_beats_stay(self):
        dut, waiting = self.dut, None
        while True:
            await RisingEdge(dut.aclk)
            beat = (dut.m_axis_tvalid.value, dut.m_axis_tdata.value, dut.m_axis_tlast.value)
            assert waiting is None or beat == waiting
            waiting = beat if dut.m_axis_tvalid.value and not dut.m_axis_tready.value else None

    async def write(self, name, value, index=0):
        address = self.c[f"REG_{name}"] + 4 * index
        return (await self.bus.write(address, value.to_bytes(4, "little"))).resp

    async def read(self, name, index=0):
        return await self.bus.read_dword(self.c[f"REG_{name}"] + 4 * index)

    async def start(self, mode=0):
        await self.bus.write_dwords(self.c["REG_TAPS"], self.case["taps"])
        assert await self.write("BLOCK", self.case["block"]) == AxiResp.OKAY
        assert await self.write("CONTROL", self.c["RUN"] | mode) == AxiResp.OKAY

    def send(self, marked):
        beats = self.case["beats"]
        marks = [int(marked and index == 0) for index in range(len(beats))]
        self.source.send_nowait(AxiStreamFrame(beats, tuser=marks))

    async def expect_results(self, kind="results"):
        for expected in self.case[kind]:
            assert list((await self.sink.recv()).tdata) == [word % 2**64 for word in expected]


def pauses(share, seed):
    generator = random.Random(seed)
    return (generator.random() < share for _ in itertools.count())


@cocotb.test(**LIMIT)
async def results_equal_the_model_under_back_pressure(dut):
    rig = await Rig(dut).reset()
    rig.source.set_pause_generator(pauses(0.3, 1))
    rig.sink.set_pause_generator(pauses(0.6, 2))
    rig.bus.write_if.w_channel.set_pause_generator(pauses(0.5, 3))
    rig.bus.write_if.b_channel.set_pause_generator(pauses(0.5, 4))
    rig.bus.read_if.r_channel.set_pause_generator(pauses(0.5, 5))
    rig.send(marked=False)  # waits for the start, and loses nothing
    assert await rig.read("VERSION") == rig.c["VERSION"]
    assert await rig.read("SHAPE") == rig.c["SHAPE"]
    await rig.start()
    taps = cocotb.start_soon(rig.bus.read_dwords(rig.c["REG_TAPS"], rig.c["TAP_WORDS"]))
    await rig.expect_results()
    assert await taps == rig.case["taps"]


@cocotb.test(**LIMIT)
async def the_totals_come_only_in_a_run_that_starts_with_their_bit(dut):
    rig = await Rig(dut).reset()
    await rig.start(rig.c["TOTALS"])
    await rig.write("CONTROL", rig.c["RUN"])
    assert await rig.read("CONTROL") == rig.c["RUN"] | rig.c["TOTALS"]
    rig.send(marked=True)
    await rig.expect_results("with totals")
    await rig.source.wait()
    await rig.write("CONTROL", 0)
    await rig.write("CONTROL", rig.c["RUN"])
    rig.send(marked=True)
    await rig.expect_results()


@cocotb.test(**LIMIT)
async def a_core_with_no_totals_says_so_in_its_control_word(dut):
    rig = await Rig(dut).reset()
    assert await rig.write("CONTROL", rig.c["TOTALS"]) == AxiResp.OKAY
    assert await rig.read("CONTROL") == rig.c["TOTALS"] * ("with totals" in rig.case)


@cocotb.test(**LIMIT)
async def only_a_window_can_be_moved_and_only_when_stopped(dut):
    rig = await Rig(dut).reset()
    if "moved" not in rig.case:
        assert (await rig.bus.write(0x10, bytes(4))).resp == AxiResp.SLVERR
        return
    assert await rig.read("WINDOW") == rig.c["FIRST_SAMPLE"]
    assert await rig.write("WINDOW", rig.c["CHANNELS"]) == AxiResp.SLVERR
    assert await rig.write("WINDOW", rig.case["moved to"]) == AxiResp.OKAY
    await rig.start()
    assert await rig.write("WINDOW", 0) == AxiResp.SLVERR
    rig.send(marked=True)
    await rig.expect_results("moved")


@cocotb.test(**LIMIT)
async def refused_accesses_change_nothing(dut):
    rig = await Rig(dut).reset()
    await rig.start()
    assert await rig.write("TAPS", 1) == AxiResp.SLVERR
    assert await rig.write("BLOCK", 3) == AxiResp.SLVERR
    assert await rig.write("CONTROL", 0) == AxiResp.OKAY
    for block in (0, rig.c["MAX_BLOCK"] + 1):
        assert await rig.write("BLOCK", block) == AxiResp.SLVERR
    assert await rig.write("VERSION", 9) == AxiResp.SLVERR
    assert await rig.write("TAPS", 1, index=rig.c["TAP_WORDS"]) == AxiResp.SLVERR
    assert (await rig.bus.write(rig.c["REG_BLOCK"], b"\x03")).resp == AxiResp.SLVERR
    assert (await rig.bus.read(0x40, 4)).resp == AxiResp.SLVERR
    assert await rig.read("BLOCK") == rig.case["block"]
    assert await rig.read("TAPS") == rig.case["taps"][0]


@cocotb.test(**LIMIT)
async def a_stop_in_mid_packet_ends_it_and_the_next_run_is_clean(dut):
    rig = await Rig(dut).reset()
    await rig.start()
    rig.sink.pause = True
    rig.send(marked=False)
    await RisingEdge(dut.m_axis_tvalid)
    await rig.write("CONTROL", 0)
    await rig.write("CONTROL", rig.c["LIVE"])  # drops what the source still has
    await rig.source.wait()
    await rig.source.send(AxiStreamFrame([0], tuser=[0]))  # and puts the count out of step
    await rig.source.wait()
    await rig.write("CONTROL", rig.c["RUN"])
    rig.send(marked=True)
    rig.sink.pause = False
    assert len((await rig.sink.recv()).tdata) < rig.c["RESULT_WORDS"]
    await rig.expect_results()


@cocotb.test(**LIMIT)
async def a_live_source_at_the_stated_rate_loses_nothing(dut):
    rig = await Rig(dut).reset()
    await rig.start(rig.c["LIVE"])
    await ClockCycles(dut.aclk, 4)
    beats = rig.c["CHANNELS"] // rig.c["SAMPLES_PER_BEAT"]
    idle = rig.c["CYCLES_PER_PERIOD"] - beats
    rig.source.set_pause_generator(itertools.cycle([0] * beats + [1] * idle))
    rig.send(marked=True)
    await rig.expect_results()
