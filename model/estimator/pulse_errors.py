"""What a pulse's own errors do to the delays. No fit can see them shift an echo."""

import numpy as np

from tauscope.model.estimator.choice import Answer
from tauscope.model.estimator.halo_shapes import HIDDEN_SHIFT
from tauscope.model.estimator.refine import Fit
from tauscope.model.estimator.trust import Trust
from tauscope.model.front_end import FrontEnd
from tauscope.model.front_end.pulses import Sampled


def calibration_noise(front_end: FrontEnd, frequencies: np.ndarray) -> np.ndarray | None:
    """The variance that the pulse's noise stands for in each band, over the pulse's power there.

    `frequencies` are the bands', in Hz after the mixer. None if the noise is not known.
    """
    pulse = front_end.pulse
    if not pulse.noise_density or not isinstance(pulse, Sampled):
        return None
    # Noise that lies on the pulse alone moves it as far as it would if it filled the period.
    length = np.ptp(pulse.support) - Sampled._MARGIN / pulse.bandwidth
    crowding = 1 / ((frequencies[1] - frequencies[0]) * length)
    powers = np.abs(pulse.spectrum(frequencies + front_end.center)) ** 2
    return crowding * pulse.noise_density / np.maximum(powers, pulse.noise_density)


def pulse_variances(answer: Answer, trust: Trust) -> np.ndarray:
    """Of each delay, in periods squared, for the stated error or the calibration's noise."""
    fit = answer.fit
    # A shift by δ changes an echo by the share (2π δ)² / 12 of its energy, in cells.
    stated = trust.stated * HIDDEN_SHIFT * 3 * (fit.subspace.manifold.cell / np.pi) ** 2
    if trust.calibration is None:
        return np.full(fit.paths, stated)
    return np.maximum(_of_calibration(fit, trust.calibration), stated)


def _of_calibration(fit: Fit, calibration: np.ndarray) -> np.ndarray:
    manifold = fit.subspace.manifold
    # A relative error e in a band changes the signal by e times that band's part of it.
    spectra = np.exp(-2j * np.pi * np.outer(manifold.bands, fit.delays)) @ fit.gains
    pulls = (fit.slopes.conj().T @ manifold.own) * (fit.gains.conj() @ spectra.T)
    moves = np.linalg.pinv(fit.normal_equations()[0], hermitian=True) @ pulls
    return np.abs(moves) ** 2 @ calibration / manifold.parts
