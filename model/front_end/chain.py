"""Everything between the transmitter and the ADC's output: pulse, mixer, filter and sampler."""

from functools import cached_property

import numpy as np

from tauscope.model.errors import InputError
from tauscope.model.front_end.filters import Filter, Ideal, Measured, make_filter
from tauscope.model.front_end.pulses import Dirac, make_pulse
from tauscope.model.notices import Notice, notice
from tauscope.model.setup import MAX_HARMONIC, FilterTable, Setup

MAX_RESPONSE_PERIODS = 4096
_KEPT_HARMONICS = 4096
_MISSED_PULSE = 0.1  # of the pulse's strongest amplitude


class FrontEnd:
    """Channel l samples filter(f - shifts[l]) pulse(f + center) at times n T + offsets[l].

    Frequencies are in Hz and times in seconds, except that a `harmonic` k with a `doppler` ν
    stands for the frequency (k + ν) / T after the mixer.
    """

    def __init__(
        self,
        setup: Setup,
        pulse_samples: tuple[np.ndarray, np.ndarray] | None = None,
        filter_samples: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        sampler, period = setup.sampler, setup.period
        channels = sampler.channels
        self.setup = setup
        self.pulse = make_pulse(setup.pulse, period, pulse_samples)
        self.center = 0.0
        self.shifts = np.zeros(channels)
        self.offsets = np.array(sampler.offsets or np.arange(channels) * period / channels)
        table, ideal_cutoff, passband = setup.filter, setup.sample_rate / 2, 0.0
        if sampler.kind == "bandpass":
            first = 0.0 if sampler.center is None else sampler.center * period - (channels - 1) / 2
            self.shifts = (round(first, 6) + np.arange(channels)) / period
            self.offsets = np.zeros(channels)
            table, ideal_cutoff = table or FilterTable(kind="ideal"), 0.5 / period
        elif sampler.is_complex:
            center = sampler.center or 0.0
            self.center = _coherent_mixer(center, period) if setup.is_periodic else center
        elif sampler.center:
            ideal_cutoff, passband = ideal_cutoff / 2, abs(sampler.center)
        heard = setup.window[1] - setup.window[0]
        self.filter: Filter | None = (
            make_filter(table, heard, ideal_cutoff, passband, filter_samples) if table else None
        )
        self._check(passband)

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        """Pulse times filter after the mixer, for a channel with no shift."""
        pulse = self.pulse.spectrum(frequencies + self.center)
        return pulse * self.filter.response(frequencies) if self.filter else pulse

    def matrix(self, harmonics: np.ndarray, doppler: float) -> np.ndarray:
        """H of (harmonics, channels): a path of gain exp(j2πνn) and delay t gives the samples

        c[n] = exp(j2πνn) sum_k H[k] exp(-j2π (k + ν) t / T).
        """
        period = self.setup.period
        frequencies = (harmonics[:, None] + doppler) / period
        if self.filter and self.setup.sampler.kind == "bandpass":
            gains = self.filter.response(frequencies - self.shifts)
            return (self.pulse.spectrum(frequencies) * gains / period).astype(complex)
        return self.spectrum(frequencies) * np.exp(2j * np.pi * frequencies * self.offsets) / period

    def steering(self, delays: np.ndarray, doppler: float) -> np.ndarray:
        """The samples of one period, as (channels, paths), for paths of gain exp(j2πνn)."""
        cycles = np.outer(self.harmonics + doppler, delays / self.setup.period)
        return self.matrix(self.harmonics, doppler).T @ np.exp(-2j * np.pi * cycles)

    @cached_property
    def harmonics(self) -> np.ndarray:
        """The harmonics that reach the ADC with more than a millionth of the strongest's size."""
        period, pulse = self.setup.period, self.pulse
        reach = pulse.bandwidth + abs(self.center) + (2048 / period if pulse.has_edges else 0)
        if self.filter:
            skirt = 2048 / period + 8 * self.filter.bandwidth if self.filter.has_skirt else 0
            reach = min(reach, np.abs(self.shifts).max() + self.filter.bandwidth + skirt)
        last = int(min(reach * period + 2, MAX_HARMONIC))
        harmonics = np.arange(-last, last + 1)
        frequencies = (harmonics[:, None] + np.array([-0.4, 0, 0.4])) / period
        size = np.abs(self.pulse.spectrum(frequencies + self.center))
        if self.filter:
            nearest = np.clip(np.rint((frequencies - self.shifts[0]) * period), 0, None)
            shifts = self.shifts[np.minimum(nearest.astype(int), len(self.shifts) - 1)]
            size = size * np.abs(self.filter.response(frequencies - shifts))
        size = size.max(axis=1)
        if not size.max() > 1e-9 * self._pulse_spectrum[1].max():
            raise InputError(
                "the pulse has no energy in the band that the front end passes; "
                "check `sampler.center`, `filter.cutoff` and the pulse's time unit (seconds)"
            )
        weakest = np.sort(size)[-_KEPT_HARMONICS:][0]
        return harmonics[size >= max(1e-6 * size.max(), weakest) * (1 - 1e-9)]

    @property
    def span(self) -> float:
        """Periods from the start of the response to its end, not counting a sinc's tails."""
        length = np.ptp(self.pulse.support)
        if self.filter and not isinstance(self.filter, Ideal | Measured):
            length += np.ptp(self.filter.support)
        return float(length / self.setup.period)

    @cached_property
    def nyquist_rate(self) -> float:
        """Samples a second, real or complex as the sampler's are, for 99 % of the pulse's energy.

        Infinite for a Dirac pulse.
        """
        if isinstance(self.pulse, Dirac):
            return np.inf
        frequencies, size = self._pulse_spectrum
        mixed_down = self.center != 0 and not self.pulse.is_complex
        energy = np.cumsum(size**2 * (frequencies * self.center > 0 if mixed_down else 1))
        low, high = frequencies[np.searchsorted(energy, np.array([0.005, 0.995]) * energy[-1])]
        return float(high - low)

    def band_notices(self, low: float, high: float) -> list[Notice]:
        """A warning if bands from `low` to `high` Hz, after the mixer, miss the pulse."""
        if isinstance(self.pulse, Dirac):
            return []
        frequencies, size = self._pulse_spectrum
        low, high = low + self.center, high + self.center
        share = np.abs(self.pulse.spectrum(np.linspace(low, high, 1024))).max() / size.max()
        if share > _MISSED_PULSE:
            return []
        peak = frequencies[np.argmax(size)]
        peak, decibels = peak if self.pulse.is_complex else abs(peak), -20 * np.log10(share + 1e-15)
        return [notice("bands-miss-pulse", low=low, high=high, peak=peak, decibels=decibels)]

    @cached_property
    def _pulse_spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        reach = self.pulse.bandwidth * (100 if self.pulse.has_edges else 1)
        frequencies = np.linspace(-1, 1, 1 << 16) * (reach if np.isfinite(reach) else 1)
        return frequencies, np.abs(self.pulse.spectrum(frequencies))

    def _check(self, passband: float) -> None:
        setup, sampler = self.setup, self.setup.sampler
        if isinstance(self.pulse, Dirac) and self.filter is None and not setup.sweep:
            raise InputError(
                "filter: an ADC cannot sample a Dirac pulse directly; "
                'add a [filter] table, such as `kind = "ideal"`'
            )
        if not sampler.is_complex and self.pulse.is_complex:
            mend = "give it a `carrier`" if setup.pulse.shape else "give a real pulse"
            raise InputError(
                f'sampler.samples: the pulse is complex; set `samples = "complex"` or {mend}'
            )
        if not sampler.is_complex and isinstance(self.filter, Measured) and not self.filter.is_real:
            raise InputError(
                "filter.file: a real ADC needs a real filter; remove the negative frequencies"
            )
        if passband and (self.filter is None or isinstance(self.filter, Measured)):
            raise InputError(
                "sampler.center: with real samples it places an ideal or classical band-pass "
                'filter; add such a [filter], set `samples = "complex"`, or remove `center`'
            )
        if isinstance(self.filter, Ideal) and 0 < passband < self.filter.cutoff:
            raise InputError("sampler.center: the passband reaches below 0 Hz; raise or remove it")
        if self.span > MAX_RESPONSE_PERIODS:
            raise InputError(
                f"pulse and filter last {self.span:.3g} periods, and the limit is "
                f"{MAX_RESPONSE_PERIODS}; check that times are in seconds and `cutoff` in Hz"
            )
        if sampler.offsets:
            order = np.argsort(self.offsets)
            gaps = np.diff(self.offsets[order], append=self.offsets.min() + setup.period)
            if gaps.min() < 1e-6 * setup.period:
                first, second = sorted(np.take(order, gaps.argmin() + np.arange(2), mode="wrap"))
                raise InputError(
                    f"sampler.offsets: entries {first} and {second} are equal, so both channels "
                    "take the same samples; make all offsets distinct"
                )


def _coherent_mixer(center: float, period: float) -> float:
    cycles = round(center * period)
    if abs(center * period - cycles) > 1e-4:
        raise InputError(
            "sampler.center: the mixer must make a whole number of cycles in a period; "
            f"the nearest such frequency is {cycles / period:.10g} Hz"
        )
    return cycles / period
