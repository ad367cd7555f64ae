"""Whether a block's shots are of one wall, and whether its echoes have the pulse's frequency."""

import numpy as np
from scipy import fft

from tauscope.model.checks import band as band_checks
from tauscope.model.notices import Notice, notice
from tauscope.model.thickness.echoes import Echoes
from tauscope.model.thickness.paths import Measured

_DEGREE = 6  # jitter of a cell or so shapes the mean's spectrum no more finely than this
_WEAKEST = 0.015  # of the energy of the back wall's echoes
_SURE = 5.0  # deviations
_DETUNED = 0.1  # of the carrier, from which the band is worth checking


def shots_differ(echoes: Echoes, measured: Measured) -> list[Notice]:
    """Jitter and coupling scatter the shots by a smooth multiple of the echoes' spectrum. Shots of
    different walls leave ripples beside that, which are lags that they do not share."""
    trace, band, sums = echoes.trace, echoes.trace.band, echoes.trace.profile.sums
    if sums.periods < 2:
        return []
    weights = np.abs(trace.profile.compressor.filter * band.taper) ** 2
    scatter = sums.scatter * weights
    noise = np.minimum(trace.noise / band.noise_gain * sums.periods * band.taper**2, scatter)
    deviation = np.sqrt(np.sum(noise * (2 * scatter - noise)) / (sums.periods - 1))
    energy = np.sum(np.abs(measured.gains[measured.has_surface :]) ** 2)
    smooth = np.polynomial.legendre.legvander(2 * band.frequencies, _DEGREE)
    # A transmit pulse stays while the surface moves, and the surface while the coupling changes.
    is_wall = echoes.is_inside & (echoes.times > measured.times[0] + 1)
    parts = (echoes.spectra[some].sum(axis=0) for some in (echoes.is_inside, is_wall))
    for mean in [trace.spectrum, *parts][: 2 + measured.has_surface]:
        levels = (np.abs(mean) ** 2 + scatter, weights)
        basis = np.hstack([smooth * each[:, None] / (each.max() or 1) for each in levels])
        left = scatter - basis @ np.linalg.lstsq(basis, scatter)[0]
        if np.abs(fft.fft(left)).max() <= max(_WEAKEST * energy, _SURE * deviation):
            return []
    return [notice("walls-differ")]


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
