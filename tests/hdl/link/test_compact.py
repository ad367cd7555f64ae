"""Compact frames, from the ADC's pins to the host's results, against the exact words."""

from itertools import islice

import numpy as np
import pytest
import steel
from link_bench import EXAMPLES, Bench
from window_bench import board_of, design_of, gauge, on_the_pins

from tauscope.boards.catalog import BOARDS
from tauscope.boards.plan import each_plan, reading_rate
from tauscope.host.load import load_any_design
from tauscope.host.pipeline import results_of
from tauscope.host.sources.board.block_frames import summed_shots
from tauscope.host.sources.board.driver import Driver
from tauscope.host.sources.board.self_test import self_test
from tauscope.host.sources.source import Source, SourceBlock
from tauscope.model.instrument.compact import CompactDecoder, CompactForm, live_form
from tauscope.model.instrument.protocol import Kind
from tauscope.model.window.fixed_point import (
    accumulate_window,
    band_words,
    block_of,
    window_outputs,
)
from tauscope.model.words import Packet

GAUGES = {"ulx3s-25f": "examples/steel/setup.toml", "icebreaker": "bench/setups/window-60.toml"}
WALL = 12e-3
# Delays and amplitudes: a delay line's echo, and the wall's.
ECHOES = [
    (9.4e-6, 1.0),
    *((9.4e-6 + 2 * n * WALL / steel.SPEED, -0.25 * 0.75**n) for n in (1, 2, 3, 4)),
]
# The peak and the noise, in codes. With the rounding, that noise is an AD9226's 69 dB.
LOUD = (2040, 0.42)


def heard_kinds(bench):
    """A list that gains the first byte of each block frame that the driver's connection gets."""
    kinds, decoder = [], bench.connection._decoder

    def feed(data, feed=decoder.feed):
        payloads = feed(data)
        kinds.extend(each[0] for each in payloads if each[0] in tuple(Kind))
        return payloads

    decoder.feed = feed
    return kinds


def tone(shape, amplitude, phase):
    turns = (shape.first_band + 3) * np.arange(shape.samples) / shape.samples
    return np.clip(np.rint(amplitude * np.cos(2 * np.pi * turns + phase)), -2048, 2047)


@pytest.mark.parametrize(
    ("block", "kind"),
    [(1, Kind.COMPACT), (2, Kind.COMPACT), (255, Kind.COMPACT), (256, Kind.BLOCK)],
)
def test_stored_shots_come_exactly_from_silence_to_the_widest_sums(block, kind):
    shape, bench = gauge().shape, Bench(gauge())
    driver = bench.drive(np.zeros((1, shape.samples)))
    kinds = heard_kinds(bench)
    for amplitude, phase in ((0, 0), (3, 1), (1e6, 0.01), (1e6, np.pi / 2)):
        codes = np.array([tone(shape, amplitude, phase)])
        (model,) = accumulate_window(shape, [codes] * block, [block], driver.core.guards)
        found = next(driver.replay(codes, block)).result.block
        assert band_words(found) == band_words(model)
        assert (found.periods, found.clipped) == (block, model.clipped)
    assert set(kinds) == {kind}


@pytest.mark.parametrize("block", [1, 3])
def test_the_self_test_goes_through_the_packer(block):
    checked = islice(self_test(Driver(Bench(gauge()).connect(), gauge()), block), 9)
    assert [wrong for _, wrong in checked] == [0] * 9


def cut(shot, bits):
    """What docs/protocol.md says that a host makes of a shot's bands."""
    parts = shot.view(float)
    step = 2 ** max(0, int(np.maximum(parts, -parts - 1).max()).bit_length() + 1 - bits)
    return (parts // step * step + step // 2).view(complex)


def test_a_loud_shot_is_cut_to_the_middle_of_its_step_and_further_if_the_link_is_behind():
    driver, gates = on_the_pins(Bench(gauge()), gauge(), 8)
    least, kept = live_form(gauge(), 1).shot_bits, []
    for reading in islice(driver.measure(1), 12):
        shot, block = gates[reading.result.sequence % 8][None], reading.result.block
        exact = window_outputs(gauge().shape, shot)[0]
        kept += [
            bits for bits in (least, least + 1) if np.array_equal(block.total, cut(exact, bits))
        ]
        assert np.array_equal(block.powers, block.total.real**2 + block.total.imag**2)
    assert len(kept) == 12 and (kept[0], kept[-1]) == (least + 1, least)


def test_a_run_that_is_left_in_mid_frame_leaves_nothing_for_the_next():
    bench = Bench(gauge())
    for block in (1, 300, 2, 1, 4):
        assert next(self_test(Driver(bench.connect(), gauge()), block))[1] == 0
        bench.board.run(4321)


def frame(sequence, session=7):
    """Of a silent shot, written out from docs/protocol.md."""
    header = Kind.COMPACT | session << 8 | 15 << 24 | 1 << 29 | sequence % 2**16 << 40
    bits = 40 + 16 + gauge().shape.samples.bit_length() + 3 + 2 * gauge().shape.bands
    return header.to_bytes(-(-bits // 8), "little")


def test_the_sequence_goes_on_past_its_16_bits_and_foreign_frames_are_passed_over():
    decode = CompactDecoder(CompactForm(gauge().shape, 1, 14), 7)
    numbers = [0, 1, 40_000, 65_535, 65_536, 100_000, 140_000]
    assert [decode(frame(number)).sequence for number in numbers] == numbers
    foreign = [frame(0, session=8), frame(0)[:-1], frame(0) + b"\0", frame(0)[:3], b"\x41"]
    assert not any(map(decode, foreign))


def test_a_block_that_lacks_a_shot_is_dropped_whole():
    numbers = (0, 1, 2, 3, 5, 7, 8, 9, 10, 11)
    shots = [Packet(block_of([n, 0, n * n], 1, 1), n, slips=n % 2) for n in numbers]
    found = [
        (each.sequence, band_words(each.block), each.block.periods, each.slips)
        for each in summed_shots(shots, 3)
    ]
    assert found == [(0, [3, 0, 5], 3, 1), (3, [30, 0, 302], 3, 2)]


def test_the_host_takes_the_widest_shots_that_the_link_carries():
    def bits(period, bands):
        timing = {"window": [8e-6, 28e-6]}
        return live_form(
            design_of(period=period, timing=timing, bank={"bands": bands}), 1
        ).shot_bits

    assert bits(1e-3, 48) == bits(2e-3, 75) == 22 > bits(1e-3, 60) == 18 > bits(1e-3, 75) == 14
    assert bits(0.2e-3, 75) == bits(0.1e-3, 75) >= 13


@pytest.fixture(scope="module", params=GAUGES.items(), ids=GAUGES)
def steel_board(request):
    board, setup = request.param
    design = load_any_design(EXAMPLES.parent / setup)
    plan = next(each_plan(design, BOARDS[board]))
    assert reading_rate(design, plan) >= 1000 == round(1 / plan.sampling.period)
    return Bench(design, board_of(plan))


def steel_shots(design, peak, noise, shots, echoes=ECHOES):
    """Gates of codes, and their bands without the noise."""
    times = design.start + np.arange(design.shape.samples) / design.setup.sample_rate
    clean = sum(peak * size * steel.gaussian(times - delay) for delay, size in echoes)
    noisy = clean + np.random.default_rng(0).normal(0, noise, (shots, len(times)))
    return np.rint(noisy), window_outputs(design.shape, clean[None])


def decibels(powers, other):
    return 10 * np.log10(np.mean(powers) / np.mean(other))


@pytest.mark.parametrize("setup", GAUGES.values())
@pytest.mark.parametrize(
    ("full_scale_echoes", "noise", "bonus"), [(1, LOUD[1], 0), (2, LOUD[1], 1), (5, 1, 1)]
)
def test_the_bits_that_are_cut_cost_under_a_tenth_of_a_decibel(
    setup, full_scale_echoes, noise, bonus
):
    design = load_any_design(EXAMPLES.parent / setup)
    echoes = [(delay, 1) for delay, _ in ECHOES[:full_scale_echoes]] + ECHOES[full_scale_echoes:]
    codes, clean = steel_shots(design, LOUD[0], noise, 200, echoes)
    exact, bits = window_outputs(design.shape, codes), live_form(design, 1).shot_bits + bonus
    sent = [cut(shot, bits) for shot in exact]
    assert 0 < decibels(np.abs(sent - clean) ** 2, np.abs(exact - clean) ** 2) < 0.1


@pytest.mark.slow
def test_the_steel_gauge_gives_every_shot_at_3_mbaud(steel_board):
    design, shots = steel_board.design, 12
    signals = [steel_shots(design, *each, shots) for each in (LOUD, (2000, 8), (40, LOUD[1]))]
    driver = steel_board.drive(np.concatenate([codes for codes, _ in signals]))
    readings = list(islice(driver.measure(1), 3 * shots))
    assert [each.result.sequence for each in readings] == list(range(3 * shots))
    assert not any(each.notices for each in readings)

    for first, (codes, clean) in zip(range(0, 3 * shots, shots), signals, strict=True):
        blocks = [each.source_block for each in readings[first : first + shots]]
        sent, exact = [each.sums.total for each in blocks], window_outputs(design.shape, codes)
        assert decibels(np.abs(sent - clean) ** 2, np.abs(exact - clean) ** 2) < 0.1

        models = map(SourceBlock, accumulate_window(design.shape, [codes], [1] * shots))
        ours, theirs = (list(results_of(Source(design, each))) for each in (blocks, models))
        assert {each.status for each in ours} == {"good"}
        bars = [np.square([each.thickness_std for each in side]) for side in (ours, theirs)]
        assert abs(decibels(*bars)) < 0.2
        for one, other in zip(ours, theirs, strict=True):
            assert one.thickness == pytest.approx(other.thickness, abs=other.thickness_std)
            assert one.thickness == pytest.approx(WALL, abs=5 * one.thickness_std)


@pytest.mark.slow
def test_short_blocks_come_with_none_dropped_and_with_their_scatter(steel_board):
    design = steel_board.design
    codes, _ = steel_shots(design, *LOUD, 12)
    driver = steel_board.drive(codes)
    for block in (2, 3):
        models = list(accumulate_window(design.shape, [codes], [block] * (12 // block)))
        readings = list(islice(driver.measure(block), len(models)))
        assert [each.result.sequence for each in readings] == list(range(len(models)))
        ours = [each.result.block.scatter for each in readings]
        assert abs(decibels(ours, [each.scatter for each in models])) < 0.1
