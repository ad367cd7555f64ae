"""A setup from a recording alone: what `init` chooses, and the text that it writes."""

import tomllib
from dataclasses import dataclass, field, replace
from math import ceil, floor, log10
from pathlib import Path

import numpy as np
import tomlkit

from tauscope.host.calibration.sample_shots import Recording, SampleShots
from tauscope.host.calibration.setup_writer import commented
from tauscope.model.calibration.bursts import Span
from tauscope.model.calibration.chirp import Chirp, find_chirp
from tauscope.model.calibration.notches import without_notches
from tauscope.model.calibration.response import Echo
from tauscope.model.calibration.shot_map import Cut
from tauscope.model.errors import InputError
from tauscope.model.front_end import FrontEnd
from tauscope.model.notices import Notice, notice
from tauscope.model.prefixes import quantity
from tauscope.model.setup.bank import MAX_BANDS
from tauscope.model.setup.keys import MAX_WINDOW_SAMPLES
from tauscope.model.setup.messages import parse_setup
from tauscope.model.window.design import WindowDesign, design_window

Times = tuple[float, float]

LEAST_ECHO = 8  # samples
_LOUD_EDGE = 0.2
_LOUD_PART = 0.05
_FAR_ENERGY = 0.1
_FEW_AVERAGED = 0.25
_LONGEST_TRAIN, _THICKEST = 200, 0.2  # echoes, and metres of wall


@dataclass(frozen=True)
class Wishes:
    """The choices that a user has made. A `period` of 0, or an empty `transmit`, means none."""

    period: float | None = None
    transmit: Times | None = None
    echo: Times | None = None
    band: Times | None = None
    window: Times | None = None
    speed: float | None = None
    is_gauge: bool = False
    mode: int | None = None
    range: Times | None = None

    @property
    def trips(self) -> Times:
        """Seconds through the thinnest and the thickest wall and back, or 0 if not known."""
        if not (self.range and self.speed):
            return 0.0, 0.0
        return 2 * self.range[0] / self.speed, 2 * self.range[1] / self.speed


@dataclass(frozen=True, eq=False)
class FirstSetup:
    """Times are in seconds after time 0. `bands` are the bank's first and their number."""

    recording: Recording
    shots: SampleShots
    wishes: Wishes
    period: float | None
    transmit: Times | None
    cut: Times
    echo: Echo
    window: Times
    bands: tuple[int, int] | None = None
    notices: list[Notice] = field(default_factory=list)
    chirp: Chirp | None = None

    @property
    def peak(self) -> float:
        return self.cut[0] + self.echo.peak / self.shots.rate

    @property
    def pulse(self) -> tuple[np.ndarray, np.ndarray]:
        values = self.echo.values
        return (np.arange(len(values)) - self.echo.peak) / self.shots.rate, values

    def design(self) -> WindowDesign:
        setup = parse_setup(tomllib.loads(self.text("pulse.csv", None)), Path())
        return design_window(FrontEnd(setup, self.pulse))

    def text(self, pulse_name: str, band: Times | None) -> str:
        recording, speed, is_gauge = self.recording, self.wishes.speed, self.wishes.is_gauge
        name = "".join(each for each in recording.signal.path.name if each.isprintable())
        note, setup = tomlkit.comment, tomlkit.document()
        setup.add(note(f"Made by `tauscope init` from {name}."))
        setup.add(note("Delays count from the recording's time 0 to each echo's peak."))
        if self.period:
            setup["period"] = commented(_short(self.period), "seconds from pulse to pulse")
        else:
            setup.add(note("The input is single shots, so there is no `period`."))
        if speed:
            setup["speed"] = commented(_short(speed), "m/s")
        else:
            setup.add(note("speed = 5920 # m/s, to have distances too; this is steel's"))
        setup.add(note("paths = 3 # their number is detected unless it is given"))

        pulse, sampler, timing = tomlkit.table(), tomlkit.table(), tomlkit.table()
        cut = f"The echo at {quantity(self.peak, 's', 4)}, cut from {between(self.cut, 's')}."
        if self.chirp:
            cut = f"An ideal chirp like the one heard from {between(self.cut, 's')}."
        pulse.add(note(cut + (f" The bands follow it: {between(band, 'Hz')}." if band else "")))
        pulse["file"] = pulse_name
        sampler["rate"] = commented(_short(recording.rate), "samples a second")
        sampler["samples"] = "complex" if recording.signal.is_complex else "real"
        if recording.bits:
            sampler["bits"] = commented(recording.bits, "the least that hold the codes")
        if self.transmit:
            timing.add(note(f"The transmit pulse, {between(self.transmit, 's')}, stays outside."))
        window = [*map(_short, self.window)]
        timing["window"] = commented(window, "seconds; echoes are sought here only")
        setup.update(pulse=pulse, sampler=sampler)
        if self.bands:
            bank = dict(zip(("first_band", "bands"), map(int, self.bands), strict=True))
            setup["bank"] = commented(bank, "from --band; it holds for this window only")
        setup["timing"] = timing
        if is_gauge:
            setup["thickness"] = _thickness_table(self.wishes)
        else:
            setup.add(tomlkit.nl()).add(note("[thickness] # fit a wall's echoes; needs `speed`"))
        return tomlkit.dumps(setup)


def _thickness_table(wishes: Wishes) -> tomlkit.items.Table:
    table = tomlkit.table()
    if wishes.mode:
        starts = ("time 0", "the surface", "back wall")[wishes.mode - 1]
        table["mode"] = commented(wishes.mode, f"from {starts} to back wall")
    if wishes.range:
        table["range"] = commented([*map(_short, wishes.range)], "metres")
    if wishes.mode == 1:
        table.add(tomlkit.comment("zero = 0.0 # seconds in probe and cable; `calibrate` finds it"))
    table.add(tomlkit.comment("alarm = [9.5e-3, 10.5e-3] # metres"))
    return table


def _short(value: float) -> float:
    return float(f"{value:.13g}")


def first_setup(recording: Recording, wishes: Wishes, zero: float) -> FirstSetup:
    """Time 0 is at `zero` on the file's axis."""
    period, shots = _shots(recording, wishes, zero)
    folded = None if recording.are_traces else period
    layout, notices = shots.layout, list(recording.signal.notices)
    transmit: Span | None = None
    chirp = None if wishes.echo else find_chirp(layout.shots.mean(axis=0))
    if wishes.transmit is None and not chirp:
        has_surface = wishes.is_gauge and wishes.mode != 1
        fired = -shots.start * shots.rate
        transmit = layout.transmit(fired, is_periodic=bool(folded), has_surface=has_surface)
    elif wishes.transmit and wishes.transmit[0] < wishes.transmit[1]:
        transmit = _span(shots, wishes.transmit, folded, "--transmit", 1)
    within = transmit[1] if transmit else 0, shots.length
    if wishes.window:
        within = _span(shots, wishes.window, folded, "--window", LEAST_ECHO)

    cut, echo, doubts = (
        _ideal(chirp, shots) if chirp else _pulse(recording, shots, wishes, within, folded)
    )
    notices += doubts

    window = wishes.window
    if window is None:
        # An echo on the window's edge must lie within the shot too.
        loud = np.flatnonzero(np.abs(echo.values) > _LOUD_PART) - echo.peak
        before, after = (0, 0) if folded else (ceil(-loud[0]) + 1, ceil(loud[-1]) + 2)
        peak = cut[0] + round(echo.peak)
        room = min(max(within[0], before), peak - 1), max(shots.length - after, peak + 2)
        # A gauge needs three trips through the wall to tell its train from other echoes.
        reach = ceil(3 * wishes.trips[1] * shots.rate) if wishes.is_gauge else None
        low, high = layout.window(echo, room, reach)
        if high - low >= MAX_WINDOW_SAMPLES:
            high = low + MAX_WINDOW_SAMPLES * 99 // 100
            notices.append(notice("window-limit", samples=MAX_WINDOW_SAMPLES))
        window = _rounded(_times(shots, (low, high)))
    # A period's times are those of the turn that the window's middle lies in.
    turns = floor(sum(_times(shots, cut)) / 2 / folded) if folded else 0
    if folded and not wishes.window:
        turns = ceil(window[1] / folded - 1e-9) - 1
        window = _within_period(window, turns, folded)
    shots = replace(shots, start=shots.start - turns * (folded or 0))
    shown = _times(shots, transmit) if transmit else None
    found = FirstSetup(
        recording,
        shots,
        wishes,
        period,
        shown,
        _times(shots, cut),
        echo,
        window,
        None,
        notices,
        chirp,
    )
    return _with_band(found, wishes.band) if wishes.band else found


def _shots(recording: Recording, wishes: Wishes, zero: float) -> tuple[float | None, SampleShots]:
    """The period, and the shots that it cuts the recording into."""
    duration = recording.signal.samples / recording.rate
    if wishes.range and wishes.trips[0] > duration:
        raise InputError(
            f"--range: give metres; sound takes longer through {wishes.range[0]:g} m and back "
            f"than the recording's {quantity(duration, 's', 4)}"
        )
    if wishes.period is not None:
        return wishes.period or None, recording.shots(wishes.period or None, zero)
    if (period := recording.period()) and period > wishes.trips[1]:
        shots = recording.shots(period, zero)
        top = max((burst.height for burst in shots.layout.bursts), default=0)
        loud = sum(burst.height > _LOUD_PART * top for burst in shots.layout.bursts)
        # What repeats with one echo in each period is a wall's train, unless it goes on and on.
        is_short = shots.total < _LONGEST_TRAIN and period * (wishes.speed or 0) < 2 * _THICKEST
        if loud > 1 or (loud and not (wishes.is_gauge and is_short)):
            return period, shots
    return None, recording.shots(None, zero)


def _ideal(chirp: Chirp, shots: SampleShots) -> tuple[Span, Echo, list[Notice]]:
    """What is heard of a chirp holds the room's echoes too, so it is no pulse."""
    mean, values = shots.layout.shots.mean(axis=0), chirp.waveform()
    gain = np.vdot(values, mean[chirp.first : chirp.last])
    values = values * gain / abs(gain)
    values = values if np.iscomplexobj(mean) else values.real
    echo = Echo(values, (len(values) - 1) / 2, 0.0, len(shots.layout.shots), 0.0, 0.0)
    return (chirp.first, chirp.last), echo, []


def _pulse(
    recording: Recording, shots: SampleShots, wishes: Wishes, within: Span, period: float | None
) -> tuple[Span, Echo, list[Notice]]:
    layout = shots.layout
    if wishes.echo:
        cut = Cut(_span(shots, wishes.echo, period, "--echo", LEAST_ECHO))
    else:
        try:
            cut = layout.cleanest_echo(within)
        except InputError as error:
            raise recording.signal.error(
                f"{error} from {between(_times(shots, within), 's')}; say where one is with "
                "--echo FROM TO, or give --period to average the periods"
            ) from None
    echo = layout.echo(cut)
    # The other humps must not pass for the echoes of a thin wall.
    is_short = 2 * wishes.trips[0] * shots.rate > len(echo.values)
    if is_short and not (wishes.echo or layout.is_clipped(cut)):
        echo = without_notches(echo)
    # A scan's echoes are meant to move, and one clear shot gives a gauge its pulse.
    is_enough = wishes.is_gauge and recording.are_traces and echo.noise < _LOUD_EDGE
    count = 1 if is_enough else len(layout.shots)
    return cut.span, echo, echo_notices(echo, count, layout.is_clipped(cut), "--echo")


def echo_notices(echo: Echo, shots: int, is_clipped: bool, flag: str) -> list[Notice]:
    """Doubts about a pulse that was cut from so many shots, where `flag` would move the cut."""
    found = []
    if echo.edge > _LOUD_EDGE:
        found.append(notice("pulse-cut-short", share=echo.edge, flag=flag))
    elif echo.apart > _FAR_ENERGY:
        found.append(notice("pulse-holds-echoes", share=echo.apart, flag=flag))
    if is_clipped:
        found.append(notice("pulse-clipped", flag=flag))
    if shots >= 4 and echo.averaged <= _FEW_AVERAGED * shots:
        found.append(notice("pulse-noisy", averaged=echo.averaged, shots=shots))
    return found


def between(pair: Times, unit: str) -> str:
    return " to ".join(quantity(value, unit, 4) for value in pair)


def _span(shots: SampleShots, times: Times, period: float | None, flag: str, least: int) -> Span:
    span = shots.span(times, period)
    if span[1] - span[0] < least:
        raise InputError(
            f"{flag}: give two rising times in seconds, {least} samples or more apart; a shot "
            f"runs from {shots.start:.6g} to {shots.time(shots.length):.6g} s"
        )
    return span


def _times(shots: SampleShots, span: Span) -> Times:
    return shots.time(span[0]), shots.time(span[1] - 1)


def _rounded(times: Times) -> Times:
    """Inwards, by less than a three-hundredth of their distance."""
    places = 2 - floor(log10(max(times[1] - times[0], 1e-30) / 3))
    step = 10.0**-places
    return round(ceil(times[0] / step) * step, places), round(floor(times[1] / step) * step, places)


def _within_period(window: Times, turns: int, period: float) -> Times:
    start, end = (float(f"{time - turns * period:.6g}") for time in window)
    return start, min(end, period, start + period)


def _with_band(found: FirstSetup, band: Times) -> FirstSetup:
    """The bands' spacing depends a little on their number, so it takes a few rounds."""
    design = found.design()
    for _ in range(3):
        first, last = ceil(band[0] * design.length), floor(band[1] * design.length)
        first = -last if design.survey.is_low_pass else first
        if not 4 <= last - first + 1 <= MAX_BANDS:
            raise InputError(
                f"--band: that makes {max(last - first + 1, 0)} bands, {1 / design.length:.4g} Hz "
                f"apart, and 4 to {MAX_BANDS} can be set; give other Hz, or another --window"
            )
        found = replace(found, bands=(first, last - first + 1))
        design = found.design()
    return found
