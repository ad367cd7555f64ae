"""A low-rate capture, checked against its setup and served as rows of one period."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from tauscope.host.files.selection import Selection, channel_choices, open_selected, unit_for
from tauscope.host.files.signal import ALL, Signal, describe, from_array
from tauscope.host.files.streams.binary import RAW_TYPES
from tauscope.host.files.tables.reader import TAKEN
from tauscope.host.files.writers import Contents, Output
from tauscope.host.sources.levels import Coding, Levels, coding_of, holds_integers, measure
from tauscope.model.bank.design import Design
from tauscope.model.datapath import to_codes
from tauscope.model.errors import InputError
from tauscope.model.front_end import FrontEnd
from tauscope.model.notices import Notice, notice
from tauscope.model.prefixes import quantity
from tauscope.model.setup import Setup

ADC_LEVEL = 0.9  # of full scale, for the peak of a capture that has to be made into codes
ARRAY_FORMATS = ("npy", "npz", "mat", "hdf5", "tdms", "csv")
_RATE_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Capture:
    """`signal` is (periods, channels). `truth` holds the true delays of a synthetic capture."""

    signal: Signal
    coding: Coding
    is_codes: bool
    peak: float
    bits: int
    truth: np.ndarray | None = None
    matched_filter: np.ndarray | None = None
    notices: list[Notice] = field(default_factory=list)

    @property
    def periods(self) -> int:
        return self.signal.samples

    @property
    def code_scale(self) -> float:
        """What `codes` multiplies the samples by."""
        return 1.0 if self.is_codes else ADC_LEVEL * 2 ** (self.bits - 1) / (self.peak or 1.0)

    def read(self, first: int, last: int) -> np.ndarray:
        """Periods `first` to `last` - 1, signed, as float64 or complex128."""
        return self.coding.decode(self.signal.read(slice(first, last), ALL))

    def chunks(self) -> Iterator[np.ndarray]:
        return map(self.coding.decode, self.signal.chunks())

    def lean_chunks(self) -> Iterator[np.ndarray]:
        """As `chunks`, but values that need no decoding keep their stored type."""
        return self.signal.chunks() if self.coding == Coding() else self.chunks()

    def codes(self) -> Iterator[np.ndarray]:
        """Chunks of ADC codes. A capture of any scale is first brought to the ADC's range."""
        for chunk in self.chunks():
            yield chunk if self.is_codes else to_codes(chunk * self.code_scale, self.bits)

    def outputs(self, design: Design) -> int:
        """The periods that the bank gives for this capture; raises InputError if too few."""
        shape = design.bank.shape
        _refuse_fewer(self, shape.taps + 1)
        return self.periods - shape.taps + 1


class RateAboveSetup(InputError):
    """The file's sample rate is above the setup's, so it may be a full-rate recording."""


def open_capture(path: str | Path, setup: Setup, selection: Selection) -> Capture:
    return _capture(open_selected(path, selection), setup, selection)


def capture_of(signal: Signal, setup: Setup, selection: Selection) -> Capture:
    """For a bank that is yet to be designed, which may take long: refuses what none could use."""
    capture = _capture(signal, setup, selection)
    _refuse_fewer(capture, (setup.bank.taps or 1) + 1)
    return capture


def _refuse_fewer(capture: Capture, least: int) -> None:
    if capture.periods < least:
        raise capture.signal.error(
            f"too short: {capture.periods} whole periods, and this bank needs {least} or more; "
            "record for longer, or check `period` and `channels`"
        )


def _capture(signal: Signal, setup: Setup, selection: Selection) -> Capture:
    signal = _arranged(signal, setup)
    _check_timing(signal, setup)
    notices = signal.all_notices
    is_uniform, bits = setup.sampler.kind == "uniform", setup.sampler.bits
    if is_uniform and signal.samples % setup.sampler.channels == 0:
        # Whole periods confirm that a first row of 0 is a sample.
        notices = [
            each
            for each in notices
            if (each.code, each.values.get("fate")) != ("names-or-row", TAKEN)
        ]
    if (start := selection.start) is not None:
        signal = replace(signal.skipping(_samples_before(signal, start, setup)), notes={})
    elif abs((signal.start / setup.period + 0.5) % 1 - 0.5) > 0.5 / setup.sampler.channels:
        notices.append(notice("time-zero-first-sample", start=signal.start))
    levels = measure(signal)
    coding = coding_of(signal, levels, bits, selection.coding)
    coding, is_codes = _as_codes(signal, levels, coding, bits, notices)
    if is_uniform:
        signal = signal.folded(setup.sampler.channels)
    if not signal.samples:
        raise signal.error("too short: less than one period; check `period` and `channels`")
    notes = signal.notes if signal.notes.get("period") == setup.period else {}
    truth, profile = (
        np.array(notes[key]) if key in notes else None for key in ("delays", "matched_filter")
    )
    peak = max(map(abs, coding.extremes(signal, levels)))
    capture = Capture(signal, coding, is_codes, peak, bits, truth, profile, notices)
    if _is_flattened(capture):
        notices.append(notice("file-clipped"))
    return capture


def synthetic_capture(front_end: FrontEnd) -> Capture:
    from tauscope.model.synthetic import synthesize

    made, setup = synthesize(front_end), front_end.setup
    signal = from_array(Path("the synthetic channel"), "synthetic", made.samples)
    peak = float(max(np.abs(made.samples.real).max(), np.abs(made.samples.imag).max()))
    is_codes = setup.channel is not None and setup.channel.quantize
    return Capture(signal, Coding(), is_codes, peak, setup.sampler.bits, made.delays)


def capture_contents(setup: Setup, periods: int, *, is_codes: bool) -> Contents:
    """How a capture of this setup is stored."""
    sampler = setup.sampler
    is_uniform = sampler.kind == "uniform"
    shape = (periods * sampler.channels,) if is_uniform else (periods, sampler.channels)
    return Contents(shape, sampler.is_complex, file_rate(setup), sampler.bits if is_codes else None)


def written(output: Output, contents: Contents, periods: int) -> tuple[dict[str, Any], str]:
    """What was written, as JSON keys and as a sentence."""
    facts = {
        "output": str(output.path),
        "sample_rate": contents.sample_rate,
        "channels": contents.channels,
        "samples": contents.shape[0],
        "periods": periods,
    }
    kind = "complex" if contents.is_complex else "real"
    return facts, (
        f"wrote {output.path}: {periods} periods of {math.prod(contents.shape) // periods} {kind} "
        f"samples, {quantity(contents.sample_rate * contents.channels, 'S/s')}"
    )


def file_rate(setup: Setup) -> float:
    """Samples a second in each channel of a capture."""
    return setup.sample_rate if setup.sampler.kind == "uniform" else 1 / setup.period


def _arranged(signal: Signal, setup: Setup) -> Signal:
    """One column for a uniform ADC, and one for each channel of the other samplers."""
    sampler = setup.sampler
    is_uniform, is_array = sampler.kind == "uniform", signal.format in ARRAY_FORMATS
    wanted = 1 if is_uniform else sampler.channels
    parts = 2 if sampler.is_complex and not signal.is_complex else 1
    if not signal.samples:
        raise signal.error("is empty: it holds no samples; record or export it again")
    if signal.is_complex and not sampler.is_complex:
        raise signal.error(
            'holds complex samples and the setup has real ones; set `samples = "complex"`'
        )
    if signal.format in RAW_TYPES and signal.channels == 1 and parts == 1:
        return signal.folded(wanted)  # raw files interleave their channels
    if signal.channels == parts * wanted:
        if parts == 2 and signal.format == "sigmf":
            raise signal.error(
                "its metadata says real channels and the setup has complex samples; "
                'give --iq if they are I and Q, or set `samples = "real"`'
            )
        return signal.paired() if parts == 2 else signal
    is_untimed = is_array and not signal.times and not signal.sample_rate
    if is_uniform and is_untimed and signal.channels == sampler.channels > 2 and parts == 1:
        return signal.flattened()  # a period in each row
    if signal.channels > 1 and is_array and signal.samples in (parts * wanted, sampler.channels):
        raise signal.error(
            f"looks transposed: it is {signal.samples} by {signal.channels}, and time must run "
            "down the rows; give --transpose"
        )
    if parts == 2 and signal.channels <= wanted:
        mend = 'give I and Q, or set `samples = "real"`'
    elif signal.channels > parts * wanted:
        mend = f"choose with --channel {channel_choices(signal)}"
        mend += ", or give --transpose" if signal.channels > signal.samples else ""
    else:
        mend = "save it as (periods, channels), or check `sampler.channels` and `sampler.kind`"
    kind = "complex" if sampler.is_complex else "real"
    raise signal.error(f"has {describe(signal)}, and the setup takes {wanted} {kind}; {mend}")


def _check_timing(signal: Signal, setup: Setup) -> None:
    signal.refuse_gap()
    is_uniform = setup.sampler.kind == "uniform"
    rate, own = file_rate(setup), signal.sample_rate
    if own and abs(own / rate - 1) > signal.rate_error + _RATE_TOLERANCE:
        rule = "channels / period" if is_uniform else "1 / period"
        is_above = own > 1.01 * rate
        mend = "use `tauscope emulate` on a full-rate recording, " if is_above else ""
        if (unit := unit_for(signal, rate)) not in (None, "s"):
            mend = f"give --time-unit {unit} if its times are in {unit}, "
        raise (RateAboveSetup if is_above else InputError)(
            f"{signal.path}: its sample rate is {own:.9g} Hz and the setup's is {rate:.9g} Hz "
            f"({rule}); {mend}mend the setup, or give --sample-rate {rate:.9g} if the file's "
            "is wrong"
        )


def _samples_before(signal: Signal, start: float, setup: Setup) -> int:
    rate = file_rate(setup)
    position = (start - signal.start) * rate
    if start == 0 and position < 0:  # the file begins after its time 0: take the next period
        position = (position + 0.5) % round(rate * setup.period) - 0.5
    if not -0.5 < position < signal.samples:
        raise InputError(
            f"--start: {start:g} s lies outside {signal.path}, which runs from "
            f"{signal.start:.6g} to {signal.start + signal.samples / rate:.6g} s"
        )
    if abs(position - round(position)) > 0.01:
        raise InputError(
            "--start: a capture can only begin at a sample; "
            f"the nearest is at {signal.start + round(position) / rate:.12g} s"
        )
    return round(position)


def _as_codes(
    signal: Signal, levels: Levels, coding: Coding, bits: int, notices: list[Notice]
) -> tuple[Coding, bool]:
    """Whether the values can go through the bit-accurate model as they are."""
    if not levels.is_whole:
        return coding, False
    low, high = coding.extremes(signal, levels)
    width = int(max(-low - 1, high, 0)).bit_length() + 1
    # Codes that fill so little of the range would drown in the bank's own rounding.
    is_small = width < bits - 4
    if width <= bits:
        return coding, signal.stored.kind in "iu" or not is_small
    if not holds_integers(signal):
        return coding, False
    spare = min(levels.spare_bits, 8 * signal.stored.itemsize - bits)
    if width - spare <= bits:  # codes at the top of a wider word
        fits_word = 8 * signal.stored.itemsize - bits == spare
        return replace(coding, step=2.0 ** (spare if fits_word else width - bits)), True
    if signal.format != "wav":
        notices.append(notice("wide-codes", low=low, high=high, bits=bits, width=width))
    return coding, False


def _is_flattened(capture: Capture) -> bool:
    """Whether the first samples pile up at an extreme that the bank does not know as a rail."""
    if capture.is_codes and capture.peak >= 2 ** (capture.bits - 1) - 1:
        return False
    values, counts = np.unique(next(capture.chunks()).view(float), return_counts=True)
    if len(values) < 8 * capture.signal.channels:  # so little noise that every value repeats
        return False
    return any(
        abs(values[end]) > capture.peak / 2 and counts[end] > 10 * max(counts[inner].max(), 2)
        for end, inner in ((0, slice(1, 5)), (-1, slice(-5, -1)))
    )
