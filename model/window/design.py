"""From a front end to a window's gate and bands."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, floor

import numpy as np

from tauscope.model.errors import InputError
from tauscope.model.fast_length import fast_length
from tauscope.model.front_end import FrontEnd
from tauscope.model.notices import Notice, notice
from tauscope.model.setup import Setup
from tauscope.model.window.gate import Gate
from tauscope.model.window.shape import WindowShape
from tauscope.model.window.survey import Survey, survey_of

# A fit's time grows with the cube of its bands, so more than this are fitted a segment at a time.
MOST_FITTED_BANDS = 160
MOST_COVARIANCE_BANDS = 256
MAX_GATE_SAMPLES = 1 << 22
_PULSES_AROUND = 2  # a cut code rings on for more than its own length once it is compressed
_CELLS_AROUND = 16  # room for the guard of the outermost segments
_TRIAL_CELLS = 48
_LEAST_BANDS = 24  # what the gate drops must leave enough
_WORD = 4  # a board's sine table needs quarter turns


@dataclass(frozen=True, eq=False)
class WindowDesign:
    """The gate starts `first_sample` samples after time 0, which may be before it.

    With `in_segments` the pulse is compressed, and the window then fitted a piece at a time.
    `colouring` is what all echoes have passed, as gains from the first band evenly to the last.
    """

    front_end: FrontEnd
    survey: Survey
    shape: WindowShape
    first_sample: int
    in_segments: bool
    colouring: tuple[complex, ...] | None = None

    @property
    def setup(self) -> Setup:
        return self.front_end.setup

    @property
    def first_band(self) -> int:
        return int(self.bands[0])

    @cached_property
    def bands(self) -> np.ndarray:
        """Those of the shape, and for a real low-pass pulse their mirror images before them."""
        last = self.shape.first_band + self.shape.bands - 1
        return np.arange(-last if self.survey.is_low_pass else self.shape.first_band, last + 1)

    @property
    def start(self) -> float:
        """The time of the gate's first sample."""
        return self.first_sample / self.setup.sample_rate

    @property
    def length(self) -> float:
        return self.shape.samples / self.setup.sample_rate

    @property
    def resolution(self) -> float:
        return self.length / len(self.bands)

    @property
    def is_whole(self) -> bool:
        """Whether the gate is one whole period."""
        return self.setup.is_periodic and self.shape.samples == self.setup.period_samples

    @property
    def heard(self) -> slice:
        """The gate's samples that the paths within the window fill."""
        if self.setup.timing.window is None:
            return slice(0, self.shape.samples)
        survey, rate = self.survey, self.setup.sample_rate
        around = (survey.start, survey.end) if survey.is_long else survey.middle
        first, last = (np.add(self.setup.window, around) - self.start) * rate
        return slice(max(ceil(first - 1e-6), 0), min(floor(last + 1e-6) + 1, self.shape.samples))

    def spectrum(self, bands: np.ndarray) -> np.ndarray:
        """The bands of an echo of gain 1 whose middle lies on the gate's first sample."""
        mixer = np.exp(-2j * np.pi * self.front_end.center * self.start)  # its phase there
        spectrum = mixer * _centred(self.front_end, self.survey, bands / self.length)
        if self.colouring is None:
            return spectrum
        known = np.linspace(self.bands[0], self.bands[-1], len(self.colouring))
        return spectrum * np.interp(bands, known, self.colouring)

    @cached_property
    def gate(self) -> Gate:
        """For a window that is fitted in one piece."""
        return Gate(
            self.shape.samples,
            self.bands,
            self.spectrum,
            np.ones(len(self.bands)),
            self.survey.is_low_pass,
            self.is_whole,
            self.front_end.center * self.length,
        )

    @cached_property
    def notices(self) -> list[Notice]:
        found, (start, end), paths = [], self.setup.window, self.setup.paths
        if paths and (cells := (end - start) / self.resolution) < 2 * paths:
            found.append(notice("narrow-window", cells=cells, paths=paths))
        return found + self.front_end.band_notices(*(self.bands[[0, -1]] / self.length))


def design_window(front_end: FrontEnd) -> WindowDesign:
    """Raises InputError if no bands can work."""
    setup, survey = front_end.setup, survey_of(front_end)
    if setup.sampler.kind != "uniform":
        raise InputError(f"a {setup.sampler.kind} sampler takes no shots; leave --traces out")
    rate, (start, end), asked = setup.sample_rate, setup.window, setup.bank.bands
    cell = max(survey.cell, (end - start) / asked if asked else 0)
    cells = (end - start) / cell
    in_segments = survey.is_long or (not asked and cells + _CELLS_AROUND > MOST_FITTED_BANDS)
    before, after = _margins(front_end, survey, cell, in_segments)
    first = floor((start + survey.middle - before) * rate)
    samples = ceil((end + survey.middle + after) * rate) - first
    # A short window's gate grows at its end, away from the transmit pulse.
    samples = max(samples, ceil((_LEAST_BANDS + 2) * cell * rate) if not asked else 0)
    quarters = ceil(samples / _WORD)
    samples = _WORD * (fast_length(quarters, real=True) if in_segments else quarters)
    if setup.is_periodic and samples >= setup.period_samples:
        samples = floor(setup.period_samples)
        first = round((start + end) / 2 * rate + survey.middle * rate - samples / 2)
        first = first if setup.timing.window else 0
    if samples > MAX_GATE_SAMPLES:
        raise InputError(
            f"the pulse lasts {survey.end - survey.start:.3g} s, so the window needs {samples} "
            f"samples around it, and the limit is {MAX_GATE_SAMPLES}; check the pulse's time unit"
        )
    bands = _bands(front_end, survey, samples)
    sampler, count = setup.sampler, 2 * len(bands) - 1 if survey.is_low_pass else len(bands)
    shape = WindowShape(samples, int(bands[0]), len(bands), sampler.is_complex, sampler.bits)
    # A whole period cuts no echo, so a long pulse needs no compression there.
    in_segments &= count > MOST_FITTED_BANDS or count > cells + 2 * _CELLS_AROUND
    if count <= 2 * (setup.paths or 1):
        raise InputError(
            f"paths: {count} bands are too few for {setup.paths or 1}; "
            "use a shorter pulse, a longer window, or more `bank.bands`"
        )
    return WindowDesign(front_end, survey, shape, first, in_segments)


def _centred(front_end: FrontEnd, survey: Survey, frequencies: np.ndarray) -> np.ndarray:
    turns = np.exp(2j * np.pi * (frequencies + front_end.center) * survey.middle)
    return front_end.setup.sample_rate * front_end.spectrum(frequencies) * turns


def _margins(
    front_end: FrontEnd, survey: Survey, cell: float, in_segments: bool
) -> tuple[float, float]:
    """The gate's reach beyond the middles of echoes on the window's two edges."""
    if in_segments:
        around = _CELLS_AROUND * cell
        around += survey.is_long * _PULSES_AROUND * (survey.end - survey.start)
        return survey.middle - survey.start + around, survey.end - survey.middle + around
    rate = front_end.setup.sample_rate
    samples = ceil(_TRIAL_CELLS * cell * rate)
    length, half = samples / rate, _TRIAL_CELLS // 2 - 1
    bands = round((survey.low + survey.high) / 2 * length) + np.arange(-half, half + 1)
    trial = Gate(
        samples,
        bands,
        lambda bands: _centred(front_end, survey, bands / length),
        np.ones(len(bands)),
        survey.is_low_pass,
    )
    before, after = trial.guards
    return before * length, after * length


def _bands(front_end: FrontEnd, survey: Survey, samples: int) -> np.ndarray:
    """From 0 up for a real low-pass pulse."""
    setup, table = front_end.setup, front_end.setup.bank
    length = samples / setup.sample_rate
    if survey.is_low_pass:
        if table.first_band not in (None, -((table.bands or 0) // 2)):
            raise InputError(
                "bank.first_band: this pulse's bands lie symmetrically about 0 Hz; remove the key"
            )
        last = table.bands // 2 if table.bands else floor(survey.high * length)
        bands, room = np.arange(last + 1), (samples + 1) // 2
    elif table.bands:
        first = table.first_band
        if first is None:
            first = _strongest_run(front_end, survey, length, table.bands)
        bands = first + np.arange(table.bands)
        room = samples if setup.sampler.is_complex else samples // 2
    else:
        return np.arange(ceil(survey.low * length), floor(survey.high * length) + 1)
    bins = bands % samples
    is_folded = not (setup.sampler.is_complex or survey.is_low_pass) and (
        np.any(2 * bins % samples == 0) or len(set(2 * bins < samples)) > 1
    )
    if len(bands) > room or is_folded:
        raise InputError(
            f"bank.bands: bands {1 / length:.4g} Hz apart from {bands[0] / length:.4g} Hz on "
            "would alias onto each other at this rate; use fewer, or remove the key"
        )
    return bands


def _strongest_run(front_end: FrontEnd, survey: Survey, length: float, count: int) -> int:
    low, high = ceil(survey.low * length), floor(survey.high * length)
    if count > high - low:
        first = (low + high - count + 1) // 2
        return first if front_end.setup.sampler.is_complex else max(first, 1)
    power = np.abs(front_end.spectrum(np.arange(low, high + 1) / length)) ** 2
    sums = np.cumsum(np.append(0, power))
    return low + int(np.argmax(sums[count:] - sums[:-count]))
