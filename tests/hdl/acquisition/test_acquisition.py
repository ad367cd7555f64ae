"""The acquisition against the pin-level ADC models and the data sheets' timing tables."""

from dataclasses import asdict, dataclass, field, replace

import numpy as np
import pytest
from amaranth import DomainRenamer, Module
from amaranth.lib.wiring import Out
from amaranth.sim import Simulator

from tauscope.hdl.acquisition import top as acquisition
from tauscope.hdl.acquisition.top import Acquisition
from tauscope.model.instrument.converters import plan_adc
from tauscope.model.instrument.sampling import nearest_sampling, simulated_sampling, timing_words
from tauscope.model.setup.messages import parse_setup
from tauscope.sim.adc_models import PinModel

ENABLE_AT = 11


def make_setup(rate, adc=None, timing=None, **sampler):
    sampler = {"channels": 6, **sampler}
    conversions = sampler["channels"] if sampler.get("kind", "uniform") == "uniform" else 1
    keys = {"period": conversions / rate, "pulse": {"shape": "dirac"}, "sampler": sampler}
    return parse_setup(keys | ({"adc": adc} if adc else {}) | {"timing": timing or {}})


def on_clock(setup, clock, **changes):
    sampling = replace(nearest_sampling(plan_adc(setup), setup.period, clock), **changes)
    assert sampling.is_workable
    return sampling


@dataclass
class Trace:
    """Times are cycles of the model's clock."""

    analog: np.ndarray
    pins: dict = field(default_factory=dict)
    sampled: list = field(default_factory=list)
    beats: list = field(default_factory=list)
    slips: list = field(default_factory=list)
    faults: list = field(default_factory=list)

    def edges(self, pin, level=1):
        wave = np.array(self.pins[pin])
        return 1 + np.flatnonzero((wave[1:] == level) & (wave[:-1] != level))

    def periods(self, channels):
        """As (periods, channels, parts), having checked that all are whole."""
        beats = np.array(self.beats)
        assert list(beats[:, 0]) == [index % channels == 0 for index in range(len(beats))]
        return beats[: len(beats) // channels * channels, 1:].reshape(-1, channels, 2)

    def analog_from(self, start, sampling, step=None):
        """One period's samples, from the signal at the instants when they are due."""
        adc = sampling.adc
        instants = start + (step or sampling.divider) * np.arange(adc.conversions)
        parts = self.analog[instants].reshape(adc.channels, adc.parts)
        return np.pad(parts, ((0, 0), (0, 2 - adc.parts)))


def run(setup, sampling, periods, *, chip=None, sync=(), adc_rate=None, unplugged=False, **options):
    """The analog inputs change on every cycle, so a sample from the wrong instant is wrong."""
    adc, external = sampling.adc, sampling.adc.external_clock
    dut, stopped = Acquisition(sampling, options.pop("kept", None)), options.pop("stopped", ())
    model = PinModel(chip or sampling, clock_ratio=4 if external else None, **options)
    domain = "model" if external else "sync"
    m = Module()
    m.submodules.dut, m.submodules.model = dut, DomainRenamer(domain)(model)
    outputs = []
    for name, member in dut.pins.signature.members.items():
        ours, theirs = getattr(dut.pins, name), getattr(model.pins, name)
        if member.flow == Out:
            outputs.append(name)
            m.d.comb += theirs.eq(ours)
        elif name != "sync":
            m.d.comb += ours.eq(-1 if unplugged else theirs)

    cycles = periods * sampling.period_ticks * (4 if external else 1)
    rail = 1 << (adc.bits - 1)
    analog = np.random.default_rng(1).integers(-rail, rail, (cycles, adc.inputs))
    analog[::7], analog[::11] = -rail, rail - 1
    trace = Trace(analog, {name: [] for name in outputs})
    words = asdict(timing_words(setup, sampling.timer_rate, sampling.period_ticks))
    del words["warnings"]
    high = {start + width for start in sync for width in range(2)}

    async def world(ctx):
        ctx.set(dut.settings, words)
        watched = ctx.tick(domain).sample(model.sampled, *(getattr(dut.pins, n) for n in outputs))
        for cycle in range(cycles):
            ctx.set(model.codes, analog[cycle].tolist())
            ctx.set(dut.enable, cycle >= ENABLE_AT and cycle not in stopped)
            ctx.set(dut.pins.sync, cycle in high)
            _, _, sampled, *levels = await watched
            trace.sampled += [cycle] * sampled
            for name, level in zip(outputs, levels, strict=True):
                trace.pins[name].append(level)

    async def core(ctx):
        cycle = 0
        watched = ctx.tick().sample(dut.samples.valid, dut.samples.payload, dut.slip, dut.fault)
        async for _, _, valid, beat, slip, fault in watched:
            trace.beats += [(beat.first, beat.real, beat.imag)] * valid
            trace.slips += [cycle] * slip
            trace.faults += [cycle] * fault
            cycle += 1

    simulator = Simulator(m)
    simulator.add_clock(1 / sampling.clock)
    if external:
        simulator.add_clock(0.25 / (adc_rate or sampling.timer_rate), domain="model")
    simulator.add_testbench(world)
    simulator.add_testbench(core, background=True)
    simulator.run()
    return trace


def follows_trigger(trace, sampling, offset=0, step=None):
    periods = trace.periods(sampling.adc.channels)
    assert len(periods) >= 2
    expected = [
        trace.analog_from(edge + offset, sampling, step)
        for edge in trace.edges("trigger")[: len(periods)]
    ]
    return np.array_equal(periods, expected)


AD9226, AD9238 = {"module": "ad9226"}, {"module": "ad9238"}
PMOD, AD7606 = {"module": "pmod-ad1"}, {"module": "ad7606"}
COMPLEX = {"samples": "complex"}


@pytest.mark.parametrize(
    ("rate", "clock", "adc", "sampler"),
    [
        (65e6, 130e6, AD9226, {}),
        (25e6, 125e6, AD9226 | {"number_format": "twos-complement"}, {}),
        (9.6e6, 48e6, AD9226 | {"bit_order": "reversed"}, {"bits": 10}),
        (12e6, 36e6, AD9238, COMPLEX),
        (50e6, 150e6, AD9238 | {"data_delay": 31e-9}, COMPLEX),
        (2e6, 24e6, AD9238, {"kind": "delayed", "channels": 2}),
        (20e6, 40e6, {"module": "parallel", "latency": 0}, {"bits": 14}),
        (20e6, 80e6, {"module": "parallel", "latency": 13}, {"bits": 8, **COMPLEX}),
    ],
)
def test_parallel_samples_count_from_the_trigger(rate, clock, adc, sampler):
    setup = make_setup(rate, adc, **sampler)
    sampling = on_clock(setup, clock)
    trace = run(setup, sampling, 14)
    assert follows_trigger(trace, sampling)
    assert set(np.diff(trace.edges("trigger"))) == {round(setup.period * clock)}
    assert min(np.diff(trace.edges("clock"))) == round(clock / rate)
    assert not trace.slips and not trace.faults


@pytest.mark.parametrize("clock", [24e6, 36e6, 48e6])
def test_two_inputs_share_a_multiplexed_bus(clock):
    setup = make_setup(12e6, AD9238, **COMPLEX)
    sampling = on_clock(setup, clock, multiplexed=True)
    assert acquisition.pin_signature(sampling).members["data"].shape == 12
    assert follows_trigger(run(setup, sampling, 8), sampling)


@pytest.mark.parametrize(
    "wrong", [{"latency": 6}, {"bit_order": "reversed"}, {"number_format": "twos-complement"}]
)
def test_a_chip_that_differs_from_the_setup_shows(wrong):
    setup = make_setup(65e6, AD9226)
    sampling = on_clock(setup, 130e6)
    chip = replace(sampling, adc=plan_adc(make_setup(65e6, AD9226 | wrong)))
    assert not follows_trigger(run(setup, sampling, 8, chip=chip), sampling)


@pytest.mark.parametrize(
    ("rate", "clock", "adc", "edge"),
    [
        (65e6, 130e6, {}, "falling"),
        (50e6, 150e6, {}, "rising"),
        (65e6, 130e6, {"clock": "external"}, "rising"),
        (20e6, 30e6, {"clock": "external"}, "falling"),
        (65e6, 130e6, {"clock": "external", "data_delay": 16e-9}, "falling"),
    ],
)
def test_the_bus_can_stray_by_the_margin_and_no_further(rate, clock, adc, edge):
    setup = make_setup(rate, AD9226 | adc, channels=4)
    sampling = on_clock(setup, clock)
    bus, delay = sampling.bus_timing, sampling.adc.data_delay
    assert bus.on_falling_edge == (edge == "falling") and bus.margin > 3.4e-9
    later = [(delay + bus.setup - 1e-10, True), (delay + bus.setup + 1e-10, False)]
    earlier = [(delay - bus.hold + 1e-10, True), (delay - bus.hold - 1e-10, False)]
    # No bus changes before the edge that moves it.
    for stray, is_read in later + earlier * (delay - bus.hold > 2e-9):
        other = plan_adc(make_setup(rate, AD9226 | adc | {"data_delay": stray}, channels=4))
        trace = run(setup, sampling, 12, chip=replace(sampling, adc=other))
        assert follows_trigger(trace, sampling, step=4 if adc else None) == is_read, stray


def test_only_the_kept_samples_of_a_long_period_come():
    setup = make_setup(20e6, AD9226, {"offset": 530 / 40e6}, channels=600)
    sampling = on_clock(setup, 40e6)
    trace = run(setup, sampling, 3, kept=5)
    expected = [trace.analog[edge + 530 :: 2][:5, 0] for edge in trace.edges("trigger")]
    assert len(expected) == 2 and np.array_equal(trace.periods(5)[..., 0], expected)


@pytest.mark.parametrize("ticks", [-3, 1, 2, 3, 4, 5, 13, 29])
def test_the_offset_moves_time_zero_by_single_ticks(ticks):
    setup = make_setup(9.6e6, timing={"offset": ticks / 48e6, "trigger_width": 7 / 48e6})
    sampling = on_clock(setup, 48e6)
    trace = run(setup, sampling, 8)
    assert follows_trigger(trace, sampling, ticks % 30)
    assert trace.edges("trigger", 0)[0] - trace.edges("trigger")[0] == 7
    assert min(np.diff(trace.edges("clock"))) == 5


@pytest.mark.parametrize(
    ("gate", "blank"), [((0, 2.5), [0, 1, 2]), ((-1.5, 1), [5, 0]), ((3.2, 6), [4, 5])]
)
def test_the_gate_blanks_its_samples_and_no_others(gate, blank):
    setup = make_setup(10e6, timing={"gate": [edge / 10e6 for edge in gate]}, **COMPLEX)
    sampling = on_clock(setup, 30e6)
    trace = run(setup, sampling, 8)
    periods = trace.periods(6)
    for period, edge in zip(periods, trace.edges("trigger"), strict=False):
        expected = trace.analog_from(edge, sampling)
        expected[blank] = 0
        assert np.array_equal(period, expected)
    assert len(periods) >= 3


def synced(edges, periods, offset=0):
    setup = make_setup(9.6e6, timing={"sync": "external", "offset": offset / 48e6})
    sampling = on_clock(setup, 48e6)
    return run(setup, sampling, periods, sync=edges), sampling


@pytest.mark.parametrize("offset", [0, 12])
@pytest.mark.parametrize("phase", [0, 7, 8, 9, 14, 15, 16, 23])
def test_samples_count_from_an_external_sync(phase, offset):
    edges = np.arange(phase, 300, 30)
    trace, sampling = synced(edges, 10, offset)
    assert follows_trigger(trace, sampling, offset)
    assert set(trace.edges("trigger")) <= set(edges)
    assert not trace.slips


@pytest.mark.parametrize("channels", [2, 3, 4, 5])
def test_a_period_shorter_than_the_synchroniser_still_locks(channels):
    setup = make_setup(10e6, timing={"sync": "external"}, channels=channels)
    sampling, ticks = on_clock(setup, 20e6), 2 * channels
    edges = np.arange(1, 24 * ticks, ticks)
    trace = run(setup, sampling, 24, sync=edges)
    assert follows_trigger(trace, sampling) and not trace.slips
    assert set(trace.edges("trigger")) <= set(edges)


def test_jitter_of_one_tick_is_no_slip():
    trace, _ = synced(20 + 30 * np.arange(8) + [0, 0, 0, 1, -1, 1, 0, -1], 8)
    assert not trace.slips
    assert set(np.diff(trace.edges("trigger"))) == {30}


@pytest.mark.parametrize("jump", [-13, -2, 2, 3, 11])
def test_a_slip_is_reported_and_followed(jump):
    edges = 20 + 30 * np.arange(12) + jump * (np.arange(12) >= 4)
    trace, sampling = synced(edges, 12)
    assert trace.slips and all(-15 < slip - edges[4] < 10 for slip in trace.slips)
    last = trace.periods(6)[-1]
    assert any(np.array_equal(last, trace.analog_from(edge, sampling)) for edge in edges[6:10])
    assert min(np.diff(trace.edges("clock"))) == 5


def test_a_missing_sync_is_reported_every_period():
    trace, _ = synced([], 8)
    assert len(trace.slips) >= 6 and set(np.diff(trace.slips)) == {30}
    assert len(trace.periods(6)) >= 3


def test_the_sync_pin_is_ignored_unless_chosen():
    setup = make_setup(9.6e6)
    sampling = on_clock(setup, 48e6)
    trace = run(setup, sampling, 8, sync=range(5, 240, 17))
    assert follows_trigger(trace, sampling) and not trace.slips


@pytest.mark.parametrize("clock", [22.3e6, 47e6])
def test_an_external_adc_clock_is_crossed_without_loss(clock, monkeypatch):
    monkeypatch.setattr(acquisition, "RATE_WINDOW", 128)
    setup = make_setup(20.48e6, AD9238 | {"clock": "external"}, {"offset": 2 / 20.48e6}, **COMPLEX)
    sampling = on_clock(setup, clock)
    trace = run(setup, sampling, 70)
    assert follows_trigger(trace, sampling, offset=8, step=4)
    assert len(trace.periods(6)) >= 64 and not trace.faults


@pytest.mark.parametrize("rate", [16e6, 25e6])
def test_an_external_clock_off_the_setups_rate_is_a_fault(rate, monkeypatch):
    monkeypatch.setattr(acquisition, "RATE_WINDOW", 128)
    setup = make_setup(20.48e6, AD9226 | {"clock": "external"})
    assert run(setup, on_clock(setup, 47e6), 40, adc_rate=rate).faults


def shortest(trace, sampling, earlier, later):
    """The least time from an edge (pin, level) to the next edge of another kind, in ns."""
    starts, ends = trace.edges(*earlier), trace.edges(*later)
    ends = ends[ends > starts[0]]
    return min(ends - starts[np.searchsorted(starts, ends) - 1]) / sampling.clock * 1e9


@pytest.mark.parametrize(
    ("rate", "clock", "sampler"),
    [(1e6, 36e6, {}), (1e6, 120e6, COMPLEX), (250e3, 24e6, {"kind": "delayed", "channels": 2})],
)
def test_pmod_ad1(rate, clock, sampler):
    setup = make_setup(rate, PMOD, **{"channels": 3} | sampler)
    sampling = on_clock(setup, clock)
    trace = run(setup, sampling, 6)
    assert follows_trigger(trace, sampling) and not trace.faults

    selects, falls, rises = trace.edges("cs_n", 0), trace.edges("sclk", 0), trace.edges("sclk")
    assert set(np.diff(np.searchsorted(falls, selects))) == {16}
    assert shortest(trace, sampling, ("sclk", 0), ("sclk", 0)) >= 50
    assert shortest(trace, sampling, ("sclk", 0), ("sclk", 1)) >= 25
    assert shortest(trace, sampling, ("sclk", 1), ("sclk", 0)) >= 25
    assert shortest(trace, sampling, ("cs_n", 0), ("sclk", 0)) >= 10
    assert shortest(trace, sampling, ("cs_n", 1), ("cs_n", 0)) >= 10
    assert shortest(trace, sampling, ("sclk", 0), ("cs_n", 0)) >= 36 + 50
    tracking = selects[1:] - rises[12::16][: len(selects) - 1]
    assert min(tracking) / clock >= 250e-9


@pytest.mark.parametrize(
    ("rate", "clock", "conversion_time", "sampler"),
    [
        (200e3, 28e6, 3.45e-6, {"kind": "delayed", "channels": 8, "bits": 16}),
        (200e3, 28e6, 4.15e-6, {"kind": "bandpass", "channels": 3}),
        (200e3, 24e6, 4.15e-6, {"channels": 2, "bits": 16}),
        (50e3, 24e6, 4e-6, {"kind": "delayed", "channels": 3}),
    ],
)
def test_ad7606(rate, clock, conversion_time, sampler):
    setup = make_setup(rate, AD7606, **sampler)
    sampling = on_clock(setup, clock)
    trace = run(setup, sampling, 8, conversion_time=conversion_time)
    periods = trace.periods(setup.sampler.channels)
    assert len(periods) >= 3 and follows_trigger(trace, sampling) and not trace.faults

    assert len(trace.edges("reset")) == 1
    assert shortest(trace, sampling, ("reset", 1), ("reset", 0)) >= 50
    assert shortest(trace, sampling, ("reset", 0), ("convst", 1)) >= 25
    assert shortest(trace, sampling, ("convst", 1), ("convst", 0)) >= 25
    assert shortest(trace, sampling, ("convst", 1), ("convst", 1)) >= 5000 - 1e-6
    assert shortest(trace, sampling, ("sclk", 0), ("sclk", 0)) >= 1e3 / 14.5


@pytest.mark.parametrize("restart", [400, 430, 470, 499])
def test_the_ad7606_is_reset_at_each_start(restart):
    """At any moment of a conversion, and the first period after it is still there."""
    setup = make_setup(200e3, AD7606, kind="delayed", channels=2)
    sampling = on_clock(setup, 24e6)
    trace = run(setup, sampling, 8, stopped=range(restart - 3, restart))
    assert len(trace.edges("reset")) == 2 and not trace.faults
    assert shortest(trace, sampling, ("reset", 1), ("reset", 0)) >= 50
    assert shortest(trace, sampling, ("reset", 0), ("convst", 1)) >= 25
    first = next(edge for edge in trace.edges("trigger") if edge > restart + 5)
    assert any(
        np.array_equal(each, trace.analog_from(first, sampling)) for each in trace.periods(2)
    )


@pytest.mark.parametrize(("adc", "rate"), [(PMOD, 500e3), (AD7606, 200e3)])
def test_an_unplugged_serial_adc_is_a_fault(adc, rate):
    setup = make_setup(rate, adc, channels=2)
    trace = run(setup, on_clock(setup, 24e6), 5, unplugged=True)
    assert len(trace.faults) >= 6 and len(trace.periods(2)) >= 2


def test_an_ad7606_left_oversampling_is_a_fault():
    setup = make_setup(100e3, AD7606, channels=2)
    assert run(setup, on_clock(setup, 24e6), 3, conversion_time=8e-6).faults


@pytest.mark.parametrize(
    ("rate", "sampler"), [(1.25e6, {"kind": "bandpass", "channels": 4}), (2e9, {})]
)
def test_a_virtual_board_has_an_adc_where_a_real_one_has_none(rate, sampler):
    setup = make_setup(rate, **sampler)
    sampling = simulated_sampling(setup, min_cycles=5)
    assert sampling.adc.module == "replay"
    assert sampling.period == pytest.approx(setup.period, rel=1e-12)
    assert follows_trigger(run(setup, sampling, 12), sampling)
