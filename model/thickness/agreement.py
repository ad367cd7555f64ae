"""Whether a block's shots are of one wall, and whether its echoes have the pulse's frequency."""

import numpy as np
from scipy import fft

from tauscope.model.checks import band as band_checks
from tauscope.model.notices import Notice, notice
from tauscope.model.thickness.echoes import Echoes
from tauscope.model.thickness.trace import EchoTrace

_DEGREE = 6  # jitter of a cell or so shapes the mean's spectrum no more finely than this
_WEAKEST = 0.015  # of the shots' energy
_SURE = 5.0  # deviations
_DETUNED = 0.1  # of the carrier, from which the band is worth checking


def shots_differ(trace: EchoTrace) -> list[Notice]:
    """Jitter and coupling scale the mean's spectrum smoothly against the shots' own. Shots of
    different walls leave ripples in that ratio, which are lags that the two do not share."""
    sums, band = trace.profile.sums, trace.band
    if sums.periods < 2:
        return []
    weights = np.abs(trace.profile.compressor.filter * band.taper) ** 2
    mean, scatter = np.abs(sums.mean) ** 2 * weights, sums.scatter * weights
    smooth = np.polynomial.legendre.legvander(2 * band.frequencies, _DEGREE)
    basis = np.hstack(
        [smooth * each[:, None] / (each.max() or 1) for each in (mean + scatter, weights)]
    )
    lags = np.abs(fft.ifft(scatter - basis @ np.linalg.lstsq(basis, scatter)[0]))
    noise = np.minimum(trace.noise / band.noise_gain * sums.periods * band.taper**2, scatter)
    deviation = np.sqrt(np.sum(noise * (2 * scatter - noise)) / (sums.periods - 1)) / band.count
    is_clear = lags.max() > max(_WEAKEST * np.mean(mean + scatter), _SURE * deviation)
    return [notice("walls-differ")] * bool(is_clear)


def wrong_band(echoes: Echoes) -> list[Notice]:
    """A wrong sample rate moves all echoes' frequencies, and a loss those of the later ones.
    Clipping hides which it is."""
    band, whole = echoes.trace.band, echoes.is_clear.copy()
    if not band.turn or not whole.any() or echoes.may_clip.any():
        return []
    whole &= echoes.heights > echoes.heights[whole].max() / 2
    shifts = 4 * np.pi * band.width * (echoes.tilts / echoes.gains).real[whole] / band.turn
    if max(shifts.min(), -shifts.max()) < _DETUNED:
        return []
    return band_checks.wrong_band(band.response, echoes.trace.profile)
