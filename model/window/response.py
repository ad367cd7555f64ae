"""A window as a front end: one gate, or the segments of its compressed trace."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy import fft

from tauscope.model.core.profile import Profile, over_floor
from tauscope.model.core.response import Response, Stretch, Trace
from tauscope.model.core.sums import Spectra, Sums
from tauscope.model.errors import InputError
from tauscope.model.window.clicks import without_clicks
from tauscope.model.window.design import MOST_COVARIANCE_BANDS, WindowDesign
from tauscope.model.window.fixed_point import output_scale
from tauscope.model.window.segments import Segments
from tauscope.model.window.spectra import shots_of, spectra_of

_KAISER = 6  # sidelobes of -44 dB, beside the pulse's own taper: a strong echo fills no segment


class WindowResponse(Response):
    def __init__(self, design: WindowDesign) -> None:
        self._design, self.front_end = design, design.front_end
        self.frequencies = design.bands / design.length
        self.pulse = design.spectrum(design.bands * 1.0)
        self.origin, self.length = design.start - design.survey.middle, design.length
        self.holes = design.bands % design.shape.samples == 0
        self.parts, self.is_circle = 1 if design.survey.is_low_pass else 2, design.is_whole
        self.inputs = (design.heard.stop - design.heard.start) * (1 + design.shape.complex_input)
        self._is_one_sided = not (design.shape.complex_input or design.survey.is_low_pass)
        self._segments = Segments(design, self.compressor) if design.in_segments else None
        self.alias_error = self._segments.alias_error if self._segments else 0.0

    def spectra(self, chunks: Iterable[np.ndarray], rounded: bool) -> Iterator[Spectra]:
        shots = (shots_of(self._design, chunk, rounded=rounded) for chunk in chunks if len(chunk))
        return (spectra_of(self._design, each) for each in shots)

    def keeps_covariance(self, periods: int) -> bool:
        return periods > 1 and len(self.pulse) <= MOST_COVARIANCE_BANDS

    def in_bands(self, sums: Sums) -> Sums:
        """A board's sums are scaled, and have no mirrored bands."""
        count, shape = len(self.pulse), self._design.shape
        if sums.total is None or len(sums.total) not in (count, shape.bands):
            raise InputError(f"the block is not of this window, which has {count} bands")
        if sums.rounded:
            total, powers = (
                sums.total / output_scale(shape),
                sums.output_powers / output_scale(shape) ** 2,
            )
            if len(total) < count:
                total, powers = (
                    np.append(total[:0:-1].conj(), total),
                    np.append(powers[:0:-1], powers),
                )
            sums = replace(sums, real=sums.real * 1.0, total=total, powers=powers)
        return sums

    @cached_property
    def taper(self) -> np.ndarray:
        matched = self.compressor.shape / self.compressor.shape.max()
        return np.sqrt(matched) * np.kaiser(len(matched), _KAISER) if self._segments else matched

    def profile(self, sums: Sums) -> Profile:
        profile = super().profile(sums)
        if not self._segments:
            return profile
        mean = without_clicks(self._design, self.compressor.filter, profile.sums.mean)
        return replace(profile, sums=profile.sums.about(mean))

    def stretches(self, sums: Sums, profile: Profile) -> list[Stretch]:
        if self._segments:
            return self._in_segments(self._segments, profile)
        gate, bands = self._design.gate, profile.sums
        if bands.has_covariance:
            outputs = bands.through(gate.cleaning, gate.is_real)
        else:  # the directions that the gate drops take no noise from the others
            mean = gate.cleaning @ bands.mean
            outputs = bands.through(gate.to_outputs).about(mean.real if gate.is_real else mean)
        return [Stretch(gate.manifold, outputs, self.origin, self.length)]

    def trace(self, bands: np.ndarray) -> Trace:
        return self._trace(self._design.bands, bands)

    def echoes(self, delays: np.ndarray, gains: np.ndarray) -> Trace:
        """From well beyond the bands."""
        design, count = self._design, len(self.pulse)
        bands = np.arange(design.bands[0] - count, design.bands[-1] + count + 1)
        bands = bands[bands > 0] if self._is_one_sided else bands
        turns, outputs = bands + self.front_end.center * self.length, np.zeros(len(bands), complex)
        for place, gain in zip((delays - self.origin) / self.length, gains, strict=True):
            outputs += gain * np.exp(-2j * np.pi * turns * place)
        return self._trace(bands, outputs * design.spectrum(bands * 1.0))

    def _trace(self, bands: np.ndarray, outputs: np.ndarray) -> Trace:
        design = self._design
        bins = np.zeros(design.shape.samples, complex)
        np.add.at(bins, bands % len(bins), outputs)
        gate = fft.ifft(bins) * (1 + self._is_one_sided)
        values = gate if design.shape.complex_input else gate.real
        return Trace(design.start, design.setup.sample_rate, values, np.zeros(len(gate), bool))

    def peak_power(self, sums: Sums) -> float:
        shape, mean = self._design.shape, self.in_bands(sums).mean
        envelope = np.abs(fft.ifft(mean, 8 * len(mean), norm="forward")) / shape.samples
        return float(envelope.max() * (1 + self._is_one_sided)) ** 2

    def _in_segments(self, segments: Segments, profile: Profile) -> list[Stretch]:
        """Without R_dd, the mean stands for the block as one shot of known noise."""
        gate, bands, power = segments.gate, profile.sums, profile.steady
        noise, freedom = _noise_of_mean(profile)
        least = noise * profile.noise_gain * over_floor(len(profile.cells), self.parts)
        if bands.has_covariance:
            # What gains that change add to each cell, beyond the noise.
            changing = profile.power(len(power)) - power
            spread = 1 + 8 / np.sqrt(bands.periods) + 16 / bands.periods
            power = power + np.maximum(changing - np.median(changing[profile.cells]) * spread, 0)
        traces = segments.trace(np.eye(len(power)) if bands.has_covariance else bands.mean)
        stretches = []
        for segment in sorted(segments.split(power), key=lambda each: -each.peak):
            if segment.peak <= least:
                break
            cut, known = segments.cut(traces, segment), None
            if bands.has_covariance:
                outputs = bands.through(gate.cleaning @ cut.T, gate.is_real)
            else:
                outputs = Sums.of(Spectra(cut[None]), False).through(gate.cleaning, gate.is_real)
                known = noise * segments.noise_gain, freedom
            first, low, high = self.origin + self.resolution * np.array(segment.cells)
            length = len(gate.bands) * self.resolution
            stretches.append(
                Stretch(gate.manifold, outputs, first, length, (low, high), segment.peak, known)
            )
        return stretches


def _noise_of_mean(profile: Profile) -> tuple[float, float]:
    """Its power in a band, and the degrees of freedom that it is known to."""
    quiet, sums = profile.floor / profile.noise_gain, profile.sums
    if sums.periods > 1:
        weights = np.abs(profile.compressor.filter) ** 2
        seen = float(np.average(sums.scatter, weights=weights)) / (sums.periods - 1)
        # If they differ, the gains scatter too, or steady clutter lies between the echoes.
        if quiet / 2 < seen < 2 * quiet:
            return seen, len(weights) * (sums.periods - 1.0)
    return quiet, profile.floor_freedom
