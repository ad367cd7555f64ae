"""The bursts of an envelope. All places are in samples."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

_OVER_NOISE = 3.0  # times the quiet level of the envelope, at which a peak is an echo
_PROMINENT = 2.0  # times the valley beside it, likewise
_TAIL = 0.02  # of its peak, at which an echo has ended
_NEIGHBOUR = 0.25  # of its peak: a hump this high beside an echo is another
_FAR = 8  # times the way to half its height, beyond which any hump is
CLEAN_ENOUGH = 15.0  # an echo's peak over its ends
_RUNG_OUT = 0.03  # of the strongest echo, at which the transmit pulse has ended
_SILENT = 0.25  # of an echo
_BEATS = 4  # widths of an echo: a probe's ringing may dip for less, and come back

Span = tuple[int, int]


@dataclass(frozen=True)
class Burst:
    """`ends` is the envelope's height where it was cut, `width` the length above half its peak, and
    `beside` the RMS level a little way from it."""

    first: int
    peak: int
    last: int
    height: float
    ends: float
    width: int
    beside: float

    @property
    def span(self) -> Span:
        return self.first, self.last

    @property
    def merit(self) -> float:
        """As a pulse: strong, alone and short. A longer echo is that of several reflectors."""
        return min(self.height / self.beside, CLEAN_ENOUGH) ** 2 * self.height**0.5 / self.width


def quiet_level(envelope: np.ndarray) -> float:
    return max(1.3 * float(np.quantile(envelope, 0.25)), 1e-4 * envelope.max(), 1e-300)


def bursts_of(envelope: np.ndarray) -> list[Burst]:
    """The strongest first claims its stretch; they are returned in order of time."""
    quiet = quiet_level(envelope)
    levels = np.log(np.pad(np.maximum(envelope, quiet), 1, constant_values=quiet))
    least = np.log(quiet * (_OVER_NOISE + np.log10(len(envelope)) / 4))
    peaks = signal.find_peaks(levels, least, prominence=np.log(_PROMINENT))[0] - 1
    found: list[Burst] = []
    for peak in sorted(peaks.tolist(), key=lambda peak: -envelope[peak])[:256]:
        if any(burst.first <= peak < burst.last for burst in found):
            continue
        first = peak - _reach(envelope[peak::-1], quiet)
        last = peak + _reach(envelope[peak:], quiet)
        width = int(np.count_nonzero(envelope[first : last + 1] > envelope[peak] / 2))
        ends = max(envelope[first], envelope[last], quiet)
        apart = np.arange(3 * width // 2, 4 * width)
        around = np.take(envelope, [peak - apart, peak + apart], mode="clip")
        beside = max(float(np.sqrt(np.mean(around**2))), ends)
        found.append(
            Burst(first, peak, last + 1, float(envelope[peak]), float(ends), width, beside)
        )
    return sorted(found, key=lambda burst: burst.peak)


def _reach(flank: np.ndarray, quiet: float) -> int:
    """How far a burst goes from its peak: until it has faded, or to the valley before the next."""
    faded = np.flatnonzero(flank < max(_TAIL * flank[0], 1.3 * quiet))
    flank = flank[: faded[0] + 1] if len(faded) else flank
    lowest = np.minimum.accumulate(flank)
    is_far = np.arange(len(flank)) > _FAR * np.argmax(np.append(flank, 0) < flank[0] / 2)
    is_next = (flank > _PROMINENT * lowest) & ((flank > _NEIGHBOUR * flank[0]) | is_far)
    return int(flank[: np.argmax(is_next)].argmin()) if is_next.any() else len(flank) - 1


def ringing_end(envelope: np.ndarray, sent: Burst, later: list[Burst], width: int) -> int:
    """Where the ringing after the transmit pulse has died away for good, or else the valley
    before the first echo that rises out of it. Echoes are `width` long."""
    reach = _BEATS * width

    def rises(burst: Burst) -> bool:
        """Ringing may beat, but it leaves no silence before a hump."""
        before = envelope[max(burst.peak - reach, sent.peak) : burst.peak - width]
        return not len(before) or _SILENT * burst.height > np.quantile(before, 1 / 3)

    if not (echoes := [burst for burst in later if rises(burst)]):
        return sent.last
    calm = _RUNG_OUT * max(burst.height for burst in echoes)
    calm = max(calm, _OVER_NOISE / 2 * quiet_level(envelope))
    first = next((burst for burst in echoes if burst.height > calm), echoes[0])
    ringing = envelope[sent.last : max(first.first, sent.last) + 1]
    ahead = ndimage.maximum_filter1d(
        ringing, 2 * (reach // 2) + 1, origin=-(reach // 2), mode="constant"
    )
    return sent.last + (int(np.argmax(ahead < calm)) if ahead.min() < calm else len(ringing) - 1)
