"""The cocotb bench of the core, inside the harness. `tauscope.sim.core` prepares and judges it."""

import json
from pathlib import Path
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import FallingEdge, RisingEdge, Timer, with_timeout

from tauscope.sim.arguments import bench_arguments

_CLOCK_NS = 10
_POLL_CYCLES = 500
_NEXT_TAP_CYCLES = 40


@cocotb.test()
async def play_takes(dut: Any) -> None:
    arguments = bench_arguments()
    dut.rst.value = 1
    Clock(dut.clk, _CLOCK_NS, "ns", impl="gpi").start(start_high=False)
    await _cycles(dut, 2)
    dut.rst.value = 0
    for number, take in enumerate(arguments["takes"]):
        Path(f"{number}.stimulus").rename("stimulus.hex")
        await _prepare(dut, take, arguments["jump_cycles"])
        dut.play.value = 1
        await _cycles(dut, 2)
        await _access_taps(dut, take["probes"], len(take["probes"]) * arguments["jump_cycles"])
        if take["cut"] is None:
            await _wait_for_quiet(dut, arguments["patience"], take["deadline"])
            dut.blocked.value = 0
            await _wait_for_quiet(dut, arguments["patience"], take["deadline"])
            assert dut.played.value, "the core stopped taking samples"
        else:
            await _cycles(dut, take["cut"])
        counters = {name: int(getattr(dut, name).value) for name in ("cycles", "waits")}
        Path(f"{number}.json").write_text(json.dumps(counters))
        dut.play.value = 0
        await _cycles(dut, 1)
        for name in ("outputs", "results"):
            Path(f"{name}.hex").rename(f"{number}.{name}")


async def _prepare(dut: Any, take: dict[str, Any], jump_cycles: int) -> None:
    """Resets for as short a time as the taps allow."""
    for name in ("block_length", "live", "send_totals", "stall", "blocked"):
        getattr(dut, name).value = take[name]
    dut.rst.value = take["hard_reset"]
    dut.restart.value = not take["hard_reset"] or bool(take["requests"])
    await _cycles(dut, 1)
    dut.rst.value = 0
    await _access_taps(
        dut, take["requests"], 2 * jump_cycles + _NEXT_TAP_CYCLES * len(take["requests"])
    )
    dut.restart.value = 0
    await _cycles(dut, 1)


async def _access_taps(dut: Any, requests: list[tuple[int, int | None]], most_cycles: int) -> None:
    """Each request is a payload and, for a read, the word that it must give."""

    async def access() -> None:
        for payload, expected in requests:
            dut.request.value, dut.requesting.value = payload, 1
            await RisingEdge(dut.request_taken)
            await RisingEdge(dut.clk)
            if expected is not None:
                found = dut.tap_value.value.to_signed()
                assert found == expected, f"a tap reads back as {found}, not {expected}"

    if requests:
        await with_timeout(access(), most_cycles * _CLOCK_NS, "ns")
        dut.requesting.value = 0
        await _cycles(dut, 1)


async def _wait_for_quiet(dut: Any, patience: int, deadline: int) -> None:
    for _ in range(0, deadline, _POLL_CYCLES):
        await _cycles(dut, _POLL_CYCLES)
        if int(dut.quiet.value) > patience:
            return
    raise AssertionError("the core keeps sending after it should have finished")


async def _cycles(dut: Any, count: int) -> None:
    """Ends on a falling edge, where writes race with nothing."""
    if count > 1:
        await Timer((count - 1) * _CLOCK_NS + 1, "ns")
    await FallingEdge(dut.clk)
