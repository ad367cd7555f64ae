"""The UART against a line that is timed in fractions of a clock."""

import random

import numpy as np
import pytest
from amaranth.sim import Simulator

from tauscope.hdl.link.uart import UartReceiver, UartTransmitter

# 3 Mbaud from 12 to 135 MHz, with the least kind ratios among them.
CLOCKS_PER_BIT = [4, 4.1, 4.5, 4.9, 5.05, 8.33, 16, 45]
BYTES = bytes([0x00, 0xFF, 0x55, 0xAA, 0x80, 0x7F, 0x01]) + random.Random(0).randbytes(7)


def simulate(design, bench):
    simulator = Simulator(design)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()


def line_bits(data):
    return [bit for byte in data for bit in (0, *(byte >> place & 1 for place in range(8)), 1)]


def received(clocks_per_bit, bits, bit_time):
    receiver, found = UartReceiver(clocks_per_bit), bytearray()
    levels = [1, *bits, 1, 1, 1]

    async def bench(ctx):
        for clock in range(int(len(levels) * bit_time) - 1):
            ctx.set(receiver.line, levels[int((clock + 0.3) / bit_time)])
            *_, valid, byte = await ctx.tick().sample(
                receiver.received.valid, receiver.received.payload
            )
            found.extend([byte] * valid)

    simulate(receiver, bench)
    return bytes(found)


@pytest.mark.parametrize("clocks_per_bit", CLOCKS_PER_BIT)
@pytest.mark.parametrize("baud", [0.98, 1.02])
def test_bytes_with_no_gap_arrive_at_two_percent_off(clocks_per_bit, baud):
    assert received(clocks_per_bit, line_bits(BYTES), clocks_per_bit / baud) == BYTES


def test_a_break_gives_no_byte():
    assert received(8, [0] * 35 + [1, *line_bits(b"ok")], 8) == b"ok"


def test_a_glitch_gives_no_byte():
    sixteenths = [0, 0, 0] + [1] * 30 + np.repeat(line_bits(b"ok"), 16).tolist() + [1] * 16
    assert received(16, sixteenths, 1) == b"ok"


@pytest.mark.parametrize("clocks_per_bit", CLOCKS_PER_BIT)
@pytest.mark.parametrize("baud", [0.98, 1.02])
def test_a_host_two_percent_off_reads_what_is_sent_at_full_rate(clocks_per_bit, baud):
    transmitter, levels = UartTransmitter(clocks_per_bit), []

    async def bench(ctx):
        unsent = list(BYTES)
        for _ in range(int((10 * len(BYTES) + 5) * clocks_per_bit)):
            ctx.set(transmitter.bytes.valid, bool(unsent))
            ctx.set(transmitter.bytes.payload, unsent[0] if unsent else 0)
            *_, ready, level = await ctx.tick().sample(transmitter.bytes.ready, transmitter.line)
            levels.append(level)
            del unsent[:ready]

    simulate(transmitter, bench)
    bits, time = [], 0
    for _ in BYTES:
        start = levels.index(0, time)
        middles = [int(start + (bit + 0.5) * clocks_per_bit / baud) for bit in range(10)]
        bits += [levels[middle] for middle in middles]
        time = middles[-1]
    assert bits == line_bits(BYTES)
