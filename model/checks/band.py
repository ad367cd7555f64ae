"""Whether the signal's spectrum is the pulse's at all."""

import numpy as np
from numpy import fft

from tauscope.model.core.profile import POINTS_A_CELL, Profile, noise_floor, over_floor
from tauscope.model.core.response import Response
from tauscope.model.notices import Notice, notice

_FAR_BETTER = 2  # times the highest peak
_DETUNED = 0.165  # of the carrier: a probe may be 15 % off, and a rate that is 20 % off is wrong
_FAR = 2  # RMS widths of the pulse's spectrum
_BEYOND = 0.25  # with more of the pulse beside the bands, a shift looks like a tilted channel
_SHIFTS = 129
_LOUD = 2  # times the highest peak that noise makes: coloured noise has longer tails


def mirrored(response: Response, profile: Profile) -> list[Notice]:
    """A chirp that runs the other way compresses once twice its phase is taken out."""
    front_end = response.front_end
    phases = np.angle(front_end.pulse.spectrum(response.frequencies + front_end.center))
    usual, other = (
        np.abs(fft.ifft(profile.bands * turn, POINTS_A_CELL * len(phases)) * POINTS_A_CELL) ** 2
        for turn in (1, np.exp(2j * phases))
    )
    noise = noise_floor(other, profile.parts) * over_floor(len(phases), profile.parts)
    return [notice("mirrored")] if other.max() > max(_FAR_BETTER * usual.max(), noise) else []


def wrong_band(response: Response, profile: Profile) -> list[Notice]:
    """The pulse is moved in frequency until it leaves the bands the signal's centroid."""
    front_end, frequencies = response.front_end, response.frequencies
    noise = profile.floor / profile.noise_gain
    seen = np.where(response.holes, 0, np.abs(profile.sums.mean) ** 2 - noise)
    if seen.mean() <= noise:
        return []
    shifts = np.linspace(-1, 1, _SHIFTS) * np.ptp(frequencies)
    centroid, some = seen @ frequencies / seen.sum(), slice(None, None, len(seen) // _SHIFTS + 1)
    frequencies = frequencies[some]
    moved = np.abs(front_end.pulse.spectrum(frequencies + front_end.center - shifts[:, None])) ** 2
    own = moved[_SHIFTS // 2]
    if max(moved[0].sum(), moved[-1].sum()) > _BEYOND * own.sum():
        return []
    powers = moved * np.abs(response.pulse[some]) ** 2 / np.maximum(own, 1e-6 * own.max())
    centroids = powers @ frequencies / (powers.sum(axis=1) + 1e-300)
    expected = centroids[_SHIFTS // 2]
    width = np.sqrt(np.average((frequencies - expected) ** 2, weights=powers[_SHIFTS // 2]))
    is_heard = powers.sum(axis=1) > 1e-3 * powers[_SHIFTS // 2].sum()
    centroids, shifts = np.maximum.accumulate(centroids[is_heard]), shifts[is_heard]
    if abs(centroid - expected) < width / 2:
        return []
    shift, carrier = np.interp(centroid, centroids, shifts), expected + front_end.center
    if abs(shift) < _FAR * width and (
        abs(carrier) < _FAR * width or abs(shift / carrier) < _DETUNED
    ):
        return []
    return [notice("wrong-band", found=carrier + shift, expected=carrier)]


def unheard_signal(response: Response, times: np.ndarray, trace: np.ndarray) -> list[Notice]:
    """For samples whose bands hold only noise: a burst within the window, at another frequency."""
    front_end, (start, end) = response.front_end, response.front_end.setup.window
    inside = trace[(start <= times) & (times <= end)]
    if len(inside) < len(response.frequencies):
        return []
    steps = np.diff(inside)  # hum and drift hardly show in these
    power, parts = np.abs(steps) ** 2, 1 + np.iscomplexobj(trace)
    # A quiet ADC's steps are mostly 0, so its least step stands in for the noise.
    noise = max(noise_floor(power, parts), power[power > 0].min(initial=np.inf))
    if np.count_nonzero(power > _LOUD * noise * over_floor(len(power), parts)) < POINTS_A_CELL:
        return []
    found = fft.fftfreq(len(steps), times[1] - times[0])[np.abs(fft.fft(steps)).argmax()]
    expected = np.average(response.frequencies, weights=np.abs(response.pulse) ** 2)
    found, center = found if parts == 2 else abs(found), front_end.center
    return [notice("wrong-band", found=found + center, expected=expected + center)]
