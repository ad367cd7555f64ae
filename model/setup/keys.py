"""The keys of a setup file and the rules between them. docs/setup.md explains each."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tauscope.model.setup.adc import AdcTable
from tauscope.model.setup.bank import MAX_BANDS, BankTable
from tauscope.model.setup.pulse import FilterTable, PulseTable
from tauscope.model.setup.table import Number, Positive, Table
from tauscope.model.setup.thickness import ThicknessTable
from tauscope.model.setup.timing import TimingTable
from tauscope.model.setup.transmit import TransmitTable

FORMAT_VERSION = 1
MAX_CHANNELS = 512
MAX_PATHS = MAX_BANDS - 1


class SamplerTable(Table):
    kind: Literal["uniform", "bandpass", "delayed"] = "uniform"
    channels: Annotated[int, Field(ge=1, le=MAX_CHANNELS)]
    samples: Literal["real", "complex"] | None = None
    bits: Annotated[int, Field(ge=2, le=18)] = 12
    center: Number | None = None
    offsets: list[float] | None = None

    @property
    def is_complex(self) -> bool:
        return self.samples == "complex" or self.kind == "bandpass"

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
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
    period: Annotated[float, Field(ge=1e-15, le=1e6)]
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

    @property
    def sample_rate(self) -> float:
        """Samples a second over all channels; an I/Q pair is one sample."""
        return self.sampler.channels / self.period

    @model_validator(mode="after")
    def _times_lie_in_the_period(self) -> Self:
        for key, times in (
            ("sampler.offsets", self.sampler.offsets),
            ("channel.delays", self.channel.delays if self.channel else None),
        ):
            for time in times or ():
                if not 0 <= time < self.period:
                    raise ValueError(
                        f"{key}: {time:g} lies outside the period; "
                        f"give seconds from 0 to below {self.period:g}"
                    )
        return self

    @model_validator(mode="after")
    def _the_timing_suits_the_sampler(self) -> Self:
        self.timing.check(self.period, self.sampler.kind, self.sampler.channels)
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
