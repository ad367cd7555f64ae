"""The keys of a setup file and the rules between them. docs/setup.md explains each."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from tauscope.model.setup.adc import AdcTable
from tauscope.model.setup.bank import MAX_BANDS, BankTable
from tauscope.model.setup.pulse import FilterTable, PulseTable
from tauscope.model.setup.scene import BackgroundTable, MotionTable, check_scene
from tauscope.model.setup.sweep import LIGHT_SPEED, SweepTable, with_stand_ins
from tauscope.model.setup.table import Number, Positive, Table
from tauscope.model.setup.thickness import ThicknessTable
from tauscope.model.setup.timing import TimingTable
from tauscope.model.setup.transmit import TransmitTable

FORMAT_VERSION = 1
MAX_CHANNELS = 512  # of a bank with taps; a longer period is worked on as a window
MAX_PERIOD_SAMPLES = 1 << 22
MAX_WINDOW_SAMPLES = 1 << 18
MAX_PATHS = MAX_BANDS - 1
_SYNTHETIC_SAMPLES = MAX_PERIOD_SAMPLES  # of a windowed capture, unless `periods` is given
_SAME_RATE = 1e-6
_WHOLE_SAMPLE = 1e-7  # what a double's rounding can leave of the longest period, and more


class SamplerTable(Table):
    kind: Literal["uniform", "bandpass", "delayed"] = "uniform"
    channels: Annotated[int, Field(ge=1, le=MAX_PERIOD_SAMPLES)] = 0  # or `Setup` fills it in
    rate: Positive | None = None
    samples: Literal["real", "complex"] | None = None
    bits: Annotated[int, Field(ge=2, le=18)] = 12
    center: Number | None = None
    offsets: list[float] | None = None

    @property
    def is_complex(self) -> bool:
        return self.samples == "complex" or self.kind == "bandpass"

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        if self.kind != "uniform" and (self.rate or not 1 <= self.channels <= MAX_CHANNELS):
            raise ValueError(
                f"a {self.kind} sampler takes `channels`, from 1 to {MAX_CHANNELS}, and no `rate`"
            )
        if not (self.channels or self.rate):
            raise ValueError(
                "`channels` is missing; add `channels = 24` (samples a period), "
                "or `rate = 50e6` (samples a second)"
            )
        if self.kind == "bandpass" and self.samples == "real":
            raise ValueError('a bandpass bank gives complex samples; set `samples = "complex"`')
        if self.offsets is not None and self.kind != "delayed":
            raise ValueError('`offsets` belongs to `kind = "delayed"`; remove it or change kind')
        if self.offsets is not None and len(self.offsets) != self.channels:
            raise ValueError(
                f"`offsets` has {len(self.offsets)} entries for {self.channels} channels; "
                "give one for each"
            )
        return self


class ChannelTable(Table):
    delays: Annotated[list[float], Field(max_length=MAX_PATHS)]
    amplitudes: list[Number] | None = None
    phases: list[float] | None = None
    modulation: Literal["none", "bpsk", "qpsk"] = "none"
    doppler: Annotated[float, Field(ge=0)] = 0.0
    snr: Annotated[float, Field(ge=-100, le=300)] | None = None
    periods: Annotated[int, Field(ge=1)] = 2000
    level: Positive = 0.8
    quantize: bool = True
    seed: Annotated[int, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _one_entry_a_path(self) -> Self:
        for key, values in (("amplitudes", self.amplitudes), ("phases", self.phases)):
            if values is not None and len(values) != len(self.delays):
                raise ValueError(
                    f"`{key}` has {len(values)} entries for {len(self.delays)} delays; "
                    "give one for each"
                )
        return self


class Setup(Table):
    format: Annotated[int, Field(ge=1)] = FORMAT_VERSION
    period: Annotated[float, Field(ge=1e-15, le=1e6)] = 0.0  # single shots get a stand-in
    paths: Annotated[int, Field(ge=1, le=MAX_PATHS)] | None = None
    speed: Positive | None = None
    round_trip: bool = True
    pulse: PulseTable
    sampler: SamplerTable
    filter: FilterTable | None = None
    bank: BankTable = BankTable()
    channel: ChannelTable | None = None
    adc: AdcTable | None = None
    timing: TimingTable = TimingTable()
    thickness: ThicknessTable | None = None
    transmit: TransmitTable | None = None
    background: BackgroundTable | None = None
    motion: MotionTable | None = None
    sweep: SweepTable | None = None
    _extra_samples: float = PrivateAttr(0.0)

    @property
    def sample_rate(self) -> float:
        """Samples a second over all channels; an I/Q pair is one sample."""
        return self.period_samples / self.period

    @property
    def period_samples(self) -> float:
        """`sampler.channels`, but for a windowed setup whose period ends between two samples."""
        return self.sampler.channels + self._extra_samples

    @property
    def is_periodic(self) -> bool:
        """If not, the input is single shots, and `period` only exceeds every delay."""
        return "period" in self.model_fields_set

    @property
    def is_windowed(self) -> bool:
        return self.timing.window is not None or self.sampler.channels > MAX_CHANNELS

    @property
    def window(self) -> tuple[float, float]:
        """The delays at which paths are sought."""
        start, end = self.timing.window or (0.0, self.period)
        return start, end

    def for_sweep(
        self, window: tuple[float, float], length: float, bands: int, is_reflection: bool
    ) -> Self:
        """With what the sweep itself tells: its delays repeat after `length`."""
        setup = self.model_copy()
        vars(setup)["timing"] = self.timing.model_copy(update={"window": list(window)})
        vars(setup)["sampler"] = self.sampler.model_copy(update={"channels": bands})
        vars(setup)["period"] = length
        if "round_trip" not in self.model_fields_set:
            vars(setup)["round_trip"] = is_reflection
        return setup

    @model_validator(mode="before")
    @classmethod
    def _a_sweep_has_no_pulse(cls, keys: Any) -> Any:
        is_sweep = isinstance(keys, dict) and keys.get("sweep") is not None
        return with_stand_ins(keys, set(cls.model_fields)) if is_sweep else keys

    @model_validator(mode="after")
    def _the_speed_is_given_once(self) -> Self:
        if self.sweep and self.sweep.velocity_factor:
            if self.speed:
                raise ValueError("sweep.velocity_factor: `speed` is given too; remove one of them")
            vars(self)["speed"] = self.sweep.velocity_factor * LIGHT_SPEED
        return self

    @model_validator(mode="after")
    def _period_and_rate_agree(self) -> Self:
        """Fills in what was left out, without marking it as given."""
        sampler, window = self.sampler, self.timing.window
        if self.sweep:
            vars(self)["period"] = 2 * max(map(abs, window)) if window else 1.0
            return self
        if not self.is_periodic:
            if not (sampler.rate and window):
                raise ValueError(
                    "period: missing; add `period = 2.5e-6` (seconds) above the first table, or "
                    "for single shots `rate` to [sampler] and `window` to [timing]"
                )
            reach = max(abs(window[0]), abs(window[1])) + window[1] - window[0]
            vars(self)["period"] = math.ceil(reach * sampler.rate) / sampler.rate
        if not sampler.rate:
            return self
        exact = sampler.rate * self.period
        if self.is_periodic and not 1 <= round(exact) <= MAX_PERIOD_SAMPLES:
            raise ValueError(
                f"sampler.rate: that makes {exact:.6g} samples a period, and the limits are 1 and "
                f"{MAX_PERIOD_SAMPLES}; check the units, or leave `period` out for single shots"
            )
        if sampler.channels and abs(sampler.channels / exact - 1) > _SAME_RATE:
            raise ValueError(
                f"sampler.rate: that makes {exact:.9g} samples a period, and `channels` says "
                f"{sampler.channels}; remove one of them"
            )
        vars(self)["sampler"] = sampler = sampler.model_copy()
        vars(sampler)["channels"] = round(exact)
        if self.is_windowed and abs(exact - round(exact)) > _WHOLE_SAMPLE:
            self._extra_samples = exact - round(exact)
        elif abs(round(exact) / exact - 1) > _SAME_RATE:
            raise ValueError(
                f"sampler.rate: that makes {exact:.9g} samples a period; give a period that holds "
                f"a whole number, such as {round(exact) / (exact / self.period):.9g}, or a "
                "`window` in [timing]"
            )
        return self

    @model_validator(mode="after")
    def _the_timing_suits_the_sampler(self) -> Self:
        self.timing.check(self.period, self.sampler.kind, self.sampler.channels)
        if self.thickness:
            self.thickness.check(self.speed, self.is_windowed)
        check_scene(self.background, self.motion, self.is_periodic)
        if self.transmit and self.is_periodic:
            self.transmit.check(self.period)
        return self

    @model_validator(mode="after")
    def _the_window_suits_the_rest(self) -> Self:
        if not self.is_windowed:
            return self
        start, end = self.window
        if (samples := (end - start) * self.sample_rate) > MAX_WINDOW_SAMPLES + 0.5:
            what = "the window" if self.timing.window else "with no window, a period"
            raise ValueError(
                f"timing.window: {what} holds {samples:.0f} samples, and the limit is "
                f"{MAX_WINDOW_SAMPLES}; give `window = [from, to]` in seconds, "
                f"{MAX_WINDOW_SAMPLES / self.sample_rate:.4g} apart at most"
            )
        if self.timing.gate:
            raise ValueError("timing.gate: use `window` in its place, for the part that is kept")
        if unused := sorted(self.bank.model_fields_set & {"method", "structure", "taps"}):
            raise ValueError(f"bank.{unused[0]}: a window's bank has no taps; remove the key")
        if self.channel and "periods" not in self.channel.model_fields_set:
            fitting = _SYNTHETIC_SAMPLES // self.sampler.channels if self.is_periodic else 1
            vars(self)["channel"] = channel = self.channel.model_copy()
            vars(channel)["periods"] = min(channel.periods, fitting)
        return self

    @model_validator(mode="after")
    def _times_lie_in_the_period(self) -> Self:
        for key, times in (
            ("sampler.offsets", self.sampler.offsets),
            ("channel.delays", self.channel.delays if self.channel else None),
        ):
            for time in times or ():
                if self.is_periodic and not 0 <= time < self.period:
                    raise ValueError(
                        f"{key}: {time:g} lies outside the period; "
                        f"give seconds from 0 to below {self.period:g}"
                    )
        return self

    @model_validator(mode="after")
    def _the_channel_suits_the_sampler(self) -> Self:
        channel = self.channel
        if channel is None:
            return self
        if not self.sampler.is_complex and (channel.phases or channel.modulation == "qpsk"):
            key = "phases" if channel.phases else "modulation"
            raise ValueError(
                f"channel.{key}: complex gains need complex samples; "
                "with real samples use negative amplitudes or BPSK"
            )
        if channel.doppler * self.period > 0.5:
            raise ValueError(
                "channel.doppler: gains change once a period at most; "
                f"give {0.5 / self.period:g} Hz or less"
            )
        return self
