"""The period of a recording, from the recording alone."""

import numpy as np
from scipy import fft, signal

_LOBE = 0.3  # of its height, at which the correlation's middle lobe ends
_RIVAL = 0.6  # of the highest peak: a period's multiples are all about as high
_LASTING = 0.75  # of the correlation at one period, that its multiples must keep
_SAME_ENERGY = 0.25  # by which the first and the last periods may differ; a wall's echoes fade
_CLEAR = 6.0  # deviations of the correlation
_CANDIDATES, _MULTIPLES = 24, 64
_SHORTEST = 8  # samples
_FINE = 16
_ECHO_LOBES = 200  # a wall's echoes come at most so many of the correlation's lobes apart
_FEW = 8  # periods, which must be much alike: a water path repeats once or twice, and roughly
_LONG = 1 << 21  # samples, from which the correlation takes much memory
_PIECES = 48
_EVEN = 0.03  # by which the energy of one such period may differ from the usual
_SLIP = 0.3  # samples over the whole recording, within which a round period is taken


def find_period(samples: np.ndarray, rate: float) -> float | None:
    """In samples, if the recording repeats unchanged for two periods or more.

    The samples have no offset. A modulated signal repeats in its power alone.
    """
    power = np.abs(samples) ** 2
    if _comes_once(power):
        return None
    power -= power.mean()
    for values in (samples, power):
        if (period := _period_of(values)) == 0:
            return None
        if period:
            times = len(samples) / period
            rounded = (round(period), *(float(f"{period / rate:.{n}e}") * rate for n in range(5)))
            return next((at for at in rounded if abs(at - period) * times < _SLIP), period)
    return None


def _period_of(values: np.ndarray) -> float | None:
    """0 if what repeats is a train of echoes."""
    count, kept = len(values), int(0.55 * len(values))
    length = fft.next_fast_len(int(1.6 * count) + 64, real=True)
    # A real signal's negative frequencies are left out, so the correlation's size is its envelope.
    power = np.abs((fft.fft if np.iscomplexobj(values) else fft.rfft)(values, length)) ** 2
    sums = fft.ifft(power.astype(np.result_type(power, 1j)), length, overwrite_x=True)
    sums, power = sums[: int(0.6 * count)].copy(), power[:0].copy()
    # Each lag is judged by the energy that overlaps there, however few the pulses.
    energy = np.cumsum(np.abs(values) ** 2, dtype=float)
    likeness = energy[::-1][:kept] * (energy[-1] - np.append(0, energy[: kept - 1]))
    likeness = np.abs(sums[:kept]) / np.maximum(np.sqrt(likeness), 0.05 * energy[-1] + 1e-300)
    lobe = _lobe_end(likeness)
    if lobe is None:
        return None
    lags = signal.find_peaks(likeness[lobe:], distance=max(lobe // 2, 1))[0] + lobe
    quiet = _quiet(likeness, lobe)
    least = max(_RIVAL * likeness[lags].max(initial=0), _CLEAR * quiet)
    trains: list[float] = []
    for lag in lags[(likeness[lags] > least) & (lags >= _SHORTEST)][:_CANDIDATES]:
        period = _followed(sums[: len(likeness) + lobe], int(lag), lobe, np.iscomplexobj(values))
        if any(abs(period - each * round(period / each)) < 1 for each in trains):
            continue
        heights = _at_multiples(likeness, period)
        doubt = _CLEAR / 2 * min(quiet, _CLEAR / 2 / np.sqrt(count))
        is_even = len(heights) and heights.min() + doubt > _LASTING * (heights.max() - doubt)
        if is_even and _is_lasting(values, period):
            period = _shortest(likeness, period)
            least_alike = _LASTING * _signal_share(values) * likeness[0]
            is_alike = count > _FEW * period or heights[0] > least_alike
            if is_alike and (period > _ECHO_LOBES * lobe or _is_even(energy, period)):
                return period
            trains.append(period)
    return 0.0 if trains else None


def _comes_once(power: np.ndarray) -> bool:
    """Whether a long recording is loud for a moment, and else holds only noise."""
    if len(power) <= _LONG:
        return False
    levels = power[: len(power) // 256 * 256].reshape(-1, 256).mean(axis=1)
    loud = np.flatnonzero(levels > 2 * np.median(levels))
    return bool(levels.max() > 4 * np.median(levels) and np.ptp(loud) < len(levels) / 20)


def _signal_share(values: np.ndarray) -> float:
    """Of the energy, if most of the samples hold noise alone. It errs on the low side."""
    power = np.abs(values[:: len(values) // 65536 + 1]) ** 2
    return float(1 - 2.5 * np.median(power) / power.mean())


def _is_even(energy: np.ndarray, period: float) -> bool:
    """A wall's echoes may hardly fade, but they do not fill each period alike from first to last.

    `energy` is summed up to each sample.
    """
    count = int(len(energy) / period)
    each = -(-count // _PIECES)
    # Pieces begin where the period is quiet, as a pulse on their edge may fall to either side.
    starts = period * (np.arange(16)[:, None] / 16 + each * np.arange(count // each + 1))
    sums = energy[np.minimum(starts.astype(int), len(energy) - 1)]
    quiet = int(np.argmin(np.diff(sums[:, :-1].sum(axis=1))))
    levels = np.diff(sums[quiet, starts[quiet] < len(energy) + period / 16])
    if len(levels) < 2:
        return True  # `_is_lasting` has compared the two
    usual = np.median(levels)
    if each > 1:  # a gain may fade and swell over so many
        return bool(levels.min() > usual / 10 and levels.max() < 3 * usual)
    noise = np.median(np.abs(np.diff(levels, 2))) if len(levels) > 6 else _EVEN * usual / 3
    trend = abs(np.polyfit(np.linspace(0, 1, len(levels)), levels, 1)[0])
    return bool(max(np.abs(levels - usual).max(), trend) <= _EVEN * usual + 5 * noise)


def _at_multiples(likeness: np.ndarray, period: float) -> np.ndarray:
    lags = np.rint(period * np.arange(1, _MULTIPLES + 1)).astype(int)
    return likeness[lags[lags < len(likeness)]]


def _shortest(likeness: np.ndarray, period: float) -> float:
    """In noise, a multiple of the period may have stood out first."""
    usual = np.mean(_at_multiples(likeness, period))
    for parts in range(min(_MULTIPLES // 2, int(period / _SHORTEST)), 1, -1):
        heights = _at_multiples(likeness, period / parts)
        if np.quantile(heights, 0.2) > _LASTING * usual:
            return period / parts
    return period


def _lobe_end(likeness: np.ndarray) -> int | None:
    """Noise adds a spike at lag 0, which may tower over the pulse's own lobe."""
    if len(likeness) < 8:
        return None
    low = np.flatnonzero(likeness[1:] < _LOBE * likeness[:1])
    if not len(low):
        return None
    first = int(low[0]) + 1
    rising = np.flatnonzero(np.diff(likeness[first:]) > 0)
    return first + int(rising[0]) if len(rising) else None


def _quiet(likeness: np.ndarray, lobe: int) -> float:
    """A short period leaves no lag quiet, and then counts by its likeness alone."""
    return min(float(np.median(likeness[lobe:])), 0.5 * likeness[0] / _CLEAR)


def _followed(sums: np.ndarray, lag: int, lobe: int, is_complex: bool) -> float:
    """The period that ever later multiples of this lag give."""
    period, reach, multiple = float(lag), max(min(lobe, lag // 4), 1), 1
    while True:
        period = _peak_near(sums, multiple * period, reach, is_complex) / multiple
        period = float(np.clip(period, lag - reach, lag + reach))
        last = int((len(sums) - 1 - reach) / period)
        if multiple >= last:
            return period
        multiple = min(2 * multiple, last)


def _peak_near(sums: np.ndarray, lag: float, reach: int, is_complex: bool) -> float:
    """A real signal's carrier is in step there too. A mixer may turn a complex one's."""
    first = max(round(lag) - reach, 0)
    top = first + int(np.abs(sums[first : first + 2 * reach + 1]).argmax())
    around = np.take(sums, top + np.arange(-48, 49), mode="clip") * signal.windows.tukey(97)
    fine = signal.resample(around, _FINE * len(around))
    fine = np.abs(fine) if is_complex else fine.real
    near = _FINE * min(reach + 1, 24)
    at = 48 * _FINE - near + int(fine[48 * _FINE - near : 48 * _FINE + near].argmax())
    before, middle, after = fine[at - 1 : at + 2]
    offset = np.clip((after - before) / (2 * (2 * middle - before - after) + 1e-300), -1, 1)
    return top - 48 + (at + float(offset)) / _FINE


def _is_lasting(values: np.ndarray, period: float) -> bool:
    count = int((len(values) + 1) / period)
    if count < 2:
        return False
    length = round(max(count // 3, 1) * period)
    first, last = (np.sum(np.abs(part) ** 2) for part in (values[:length], values[-length:]))
    return bool(abs(first - last) < _SAME_ENERGY * max(first, last))
