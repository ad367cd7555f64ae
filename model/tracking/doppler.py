"""What a path's motion does to the bands. A Doppler shift counts in cycles a period here."""

from functools import cached_property

import numpy as np

from tauscope.model.core.profile import smoothed
from tauscope.model.core.response import Response

FASTEST_RATE = 0.03  # seconds of delay a second: 5 m/s for a sonar in air
_SMOOTHED = 0.06  # of the band: finer detail of the group delay is a code's
_NUDGE = 0.01  # of a band


class Doppler:
    """An echo whose delay grows by r seconds a second has the shift -r `carrier` there, and in
    each band its `scale` times that. A signal at 0 Hz says nothing of its carrier, which is then
    0, and all its bands shift alike."""

    def __init__(self, response: Response) -> None:
        self._response, setup = response, response.front_end.setup
        hertz = response.frequencies + response.front_end.center
        self.pulse = np.where(response.holes, 0, response.pulse)
        self.weights = np.abs(self.pulse) ** 2 / np.sum(np.abs(self.pulse) ** 2)
        self.middle = float(self.weights @ hertz)  # Hz
        carrier = float(self.weights @ np.abs(hertz)) if response.parts == 1 else self.middle
        is_known = not setup.sampler.is_complex or abs(carrier) > np.ptp(hertz) / 2
        self.carrier = carrier * setup.period * is_known  # cycles a period
        self.scales = hertz / carrier if is_known else np.ones(len(hertz))
        self.fastest = max(FASTEST_RATE * abs(self.carrier), 0.5)
        self._offsets = (hertz - self.middle) * setup.period

    @cached_property
    def _lags(self) -> np.ndarray:
        """The periods after a pulse's time 0 at which each band sounds."""
        response = self._response
        nudge, spectrum = _NUDGE / response.length, response.front_end.spectrum
        turns = spectrum(response.frequencies) * spectrum(response.frequencies + nudge).conj()
        width = _SMOOTHED * len(turns)
        delays = np.angle(turns) / (2 * np.pi * nudge * response.front_end.setup.period)
        # `smoothed` takes powers, so the delays are lifted above 0 for it.
        lifted = smoothed(np.abs(turns) * (delays - delays.min()), width)
        return lifted / (smoothed(np.abs(turns), width) + 1e-300) + delays.min()

    def cycles(self, shots: int) -> np.ndarray:
        """What a shift of 1 turns each band of each shot by, from the middle shot's time 0."""
        return self.scales * (np.arange(shots)[:, None] - (shots - 1) / 2 + self._lags)

    @cached_property
    def coupling(self) -> float:
        """The periods by which a shift of 1 makes an echo seem early. An up-chirp's is its length
        over its bandwidth, and a little for the pulse's own stretching."""
        weighted = self.weights * self._offsets
        return float(weighted @ self.cycles(1)[0] / (weighted @ self._offsets))

    @cached_property
    def blur(self) -> np.ndarray:
        """The rest of one shot's `cycles`, which reshapes the echo."""
        rest = self.cycles(1)[0] - self.coupling * self._offsets
        return rest - self.weights @ rest

    @cached_property
    def blur_size(self) -> float:
        """In radians RMS."""
        return float(2 * np.pi * np.sqrt(self.weights @ self.blur**2))
