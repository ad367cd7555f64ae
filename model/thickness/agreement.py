"""Whether a block's shots are of one wall, and whether its echoes have the pulse's frequency."""

import numpy as np
from numpy import fft

from tauscope.model.checks import band as band_checks
from tauscope.model.notices import Notice, notice
from tauscope.model.thickness.echoes import Echoes, by_height
from tauscope.model.thickness.paths import Measured

_DEGREE = 6  # jitter of a cell or so shapes the mean's spectrum no more finely than this
_WEAKEST = 0.015  # of the energy of the back wall's echoes
_SURE = 5.0  # deviations
_DETUNED = 0.1  # of the carrier, from which the band is worth checking


def shots_differ(echoes: Echoes, measured: Measured) -> list[Notice]:
    """Jitter and coupling scatter the shots by a smooth multiple of the echoes' spectrum. Shots of
    different walls leave ripples beside that, which are lags that they do not share."""
    band, sums = echoes.band, echoes.profile.sums
    if sums.periods < 2:
        return []
    weights = np.abs(echoes.profile.compressor.filter * band.taper) ** 2
    scatter = sums.scatter * weights
    noise = np.minimum(echoes.trace_noise / band.noise_gain * sums.periods * band.taper**2, scatter)
    deviation = np.sqrt(np.sum(noise * (2 * scatter - noise)) / (sums.periods - 1))
    energy = sum(echo.height**2 for echo in measured.echoes[measured.has_surface :])
    smooth = np.polynomial.legendre.legvander(2 * band.frequencies, _DEGREE)
    # A transmit pulse stays while the surface moves, and the surface while the coupling changes.
    of_wall = [echo for echo in echoes.inside if echo.time > measured.echoes[0].time + 1]
    parts = (sum(echo.spectrum for echo in some) for some in (echoes.inside, of_wall))
    for mean in [echoes.spectrum, *parts][: 2 + measured.has_surface]:
        levels = (np.abs(mean) ** 2 + scatter, weights)
        basis = np.hstack([smooth * each[:, None] / (each.max() or 1) for each in levels])
        left = scatter - basis @ np.linalg.lstsq(basis, scatter)[0]
        if np.abs(fft.fft(left)).max() <= max(_WEAKEST * energy, _SURE * deviation):
            return []
    return [notice("walls-differ")]


def wrong_band(echoes: Echoes) -> list[Notice]:
    """A wrong sample rate moves all echoes' frequencies, and a loss those of the later ones.
    Clipping hides which it is."""
    band = echoes.band
    if not (band.turn and echoes.clear) or any(echo.may_clip for echo in echoes.all):
        return []
    least = max(map(by_height, echoes.clear)) / 2
    shifts = [echo.detuning / band.turn for echo in echoes.clear if echo.height > least]
    if max(min(shifts), -max(shifts)) < _DETUNED:
        return []
    return band_checks.wrong_band(band.response, echoes.profile)
