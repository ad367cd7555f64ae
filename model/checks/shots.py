"""Whether a block's shots agree, as far as Σd and Σ|d|² tell. A fit of R_dd tells it better."""

import numpy as np
from numpy import fft

from tauscope.model.core.profile import Profile
from tauscope.model.core.response import Response
from tauscope.model.core.sums import Sums
from tauscope.model.notices import Notice, notice

_EXCLUSIVE = 0.4  # two echoes share a shot this much less often than their means suggest
_WEAKEST_PAIR = 0.02  # of the mean's energy: one ghost that is 34 dB down
_EVENED = 0.03  # of the strongest band: the weakest that a window keeps
_TONE = 10  # times the median: a band that scatters by more holds a tone, or hum
_SURE = 5  # standard deviations
_CANCELLED = 0.5  # of the signal's energy in the mean


def at_the_rails(response: Response, sums: Sums) -> list[Notice]:
    """Of the samples that clipped, and the outputs that saturated."""
    found = []
    if sums.clipped:
        percent = 100 * sums.clipped / (sums.periods * response.inputs)
        found.append(notice("clipped", count=sums.clipped, percent=percent))
    if sums.saturated:
        found.append(notice("saturated", count=sums.saturated))
    return found


def disagreement(response: Response, profile: Profile) -> list[Notice]:
    """A shot's autocorrelation does not care when it was triggered, and the mean's does. So a lag
    that the mean has and the shots lack lies between an echo and its ghost."""
    sums, power = profile.sums, np.abs(response.pulse) ** 2
    weights = 1 / (power + _EVENED * power.max())  # so that the pulse itself has no lag but 0
    noise = min(profile.floor / profile.noise_gain * (sums.periods - 1), np.median(sums.scatter))
    mean = np.where(response.holes, np.median(np.abs(sums.mean)), np.abs(sums.mean))
    scatter = np.where(response.holes, np.median(sums.scatter), sums.scatter)
    scatter = np.minimum(scatter, _TONE * np.median(scatter))
    of_mean, of_scatter = fft.ifft(weights * mean**2), fft.ifft(weights * (scatter - noise))
    deviation = np.linalg.norm(weights * scatter) / len(mean) / np.sqrt(sums.periods - 1)
    least = np.maximum(_SURE * deviation, noise * np.abs(fft.ifft(weights)))
    sizes, kept = np.abs(of_mean[1:]), np.abs(of_mean + of_scatter)[1:]
    is_clear = sizes > np.maximum(_WEAKEST_PAIR * of_mean[0].real, least[1:])
    if not (is_lacking := is_clear & (kept < _EXCLUSIVE * sizes)).any():
        return []
    lag = 1 + int(np.argmax(sizes * is_lacking))
    return [notice("shots-disagree", apart=min(lag, len(of_mean) - lag) * response.resolution)]


def cancellation(profile: Profile) -> list[Notice]:
    """Noise scatters by as much as the mean's floor says. Echoes that cancel scatter by more."""
    sums, noise = profile.sums, profile.floor / profile.noise_gain
    scatter = float(np.median(sums.scatter))  # a tone keeps to a few bands
    expected = noise * (sums.periods - 1)
    if scatter <= expected * _margin(profile):
        return []
    steady = max(float(np.median(np.abs(sums.mean) ** 2)) - noise, 0)
    share = steady / (steady + scatter - expected)
    return [notice("shots-cancel", percent=100 * share)] if share < _CANCELLED else []


def is_cluttered(profile: Profile) -> bool:
    """Whether the mean's floor is the same from shot to shot, which noise is not."""
    sums, floor = profile.sums, profile.floor / profile.noise_gain
    return sums.periods > 1 and floor * (sums.periods - 1) > _margin(profile) * sums.scatter.mean()


def _margin(profile: Profile) -> float:
    """The factor that a floor is measured to."""
    return float(np.exp(_SURE * 2 / np.sqrt(len(profile.cells))))


def jitter(response: Response, profile: Profile) -> float:
    """Seconds RMS by which the shots move together: that scatters a band by its distance from the
    middle. A common gain or phase scatters all bands alike, and noise adds the same to each."""
    is_heard = ~response.holes
    power, scatter = np.abs(profile.sums.mean[is_heard]) ** 2, profile.sums.scatter[is_heard]
    if not power.any() or not scatter.any():
        return 0.0
    at = (response.frequencies - response.frequencies.mean())[is_heard] * response.resolution
    power, scatter = power / power.max(), scatter / power.max()
    terms = np.column_stack([power * at**2, power * at, power, np.ones(len(at))])
    inverse = np.linalg.pinv(terms)
    sizes = inverse @ scatter
    if sizes[0] <= _SURE * np.linalg.norm(inverse[0] * (scatter - terms @ sizes)):
        return 0.0
    return float(np.sqrt(sizes[0]) / (2 * np.pi) * response.resolution)
