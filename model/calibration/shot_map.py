"""Where a recording's transmit pulse and echoes lie. All places are in samples."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage, signal

from tauscope.model.calibration.bursts import (
    CLEAN_ENOUGH,
    Burst,
    Span,
    bursts_of,
    quiet_level,
    ringing_end,
)
from tauscope.model.calibration.notches import SMOOTH, smoothness
from tauscope.model.calibration.response import Echo, average_echo
from tauscope.model.errors import InputError

_WEAKEST = 0.02  # of the strongest echo, for an echo to widen the window
_STEADY = 0.7  # the share of an echo's energy that the mean of the shots must keep
_EARLY = 0.05  # of a shot: a strong burst that begins this soon is the transmit pulse
_LONGER = 2.5  # times an echo's length, from which a first burst that clips is, too
_ALIKE = 0.85  # the correlation that echoes of one pulse keep
_CLIPPED_SHOTS = 0.2
_CLIPPING_COST = 100.0  # to an echo that clips all along
_RECOVERY = 0.2  # of the carrier: anything slower is no echo
_NOISY = 30.0  # a peak over the median, below which the noise outside the band is filtered away
_LOOKED_AT = 24  # single shots
_PIECE = 1 << 19  # values that are filtered at once


@dataclass(frozen=True)
class Cut:
    """Where the pulse is: in one `shot`, or in all."""

    span: Span
    shot: int | None = None


@dataclass(frozen=True, eq=False)
class ShotMap:
    """`shots` is (shots, samples), with no offset. `clipped` says which samples clip."""

    shots: np.ndarray
    clipped: np.ndarray

    @cached_property
    def envelope(self) -> np.ndarray:
        return self._envelope_of(_pieces(self._level))

    @cached_property
    def bursts(self) -> list[Burst]:
        return bursts_of(self.envelope)

    def transmit(self, zero: float, *, is_periodic: bool, has_surface: bool) -> Span | None:
        """The transmit pulse and its ringing. Time 0 is at sample `zero`.

        A burst that clips some way into a shot may be a surface's echo, if the shot `has_surface`.
        """
        if len(self.bursts) < 2:
            return None
        top = max(burst.height for burst in self.bursts)
        loud = [each for each in self.bursts if each.height > top / 4 or self._clips(each)]
        first, others = loud[0], [each for each in self.bursts if each.peak > loud[0].last]
        if not others:
            return None
        usual = min(each.width for each in sorted(others, key=lambda each: -each.height)[:3])
        is_early = first.first - zero < max(3 * usual, _EARLY * len(self.envelope))
        if self._clips(first):
            # Time 0 of a free-running recording means nothing.
            is_long = first.width > _LONGER * usual and zero >= 0 and self._is_steady(first.span)
            may_be_surface = has_surface and first.first - zero > usual
            may_be_surface = may_be_surface and not any(map(self._clips, others))
            is_sent = is_periodic or ((is_early or is_long) and not may_be_surface)
        elif not is_periodic and zero > -usual and self.envelope[0] > first.height / 4:
            is_sent = True  # the recording begins within it
        else:
            likeness = self._likeness(first, max(others, key=lambda each: each.merit))
            if self._is_one_cycle(first):  # a terahertz pulse, whose echoes are only duller
                is_sent = (is_early or is_periodic) and (likeness or 1) < _ALIKE / 2
            elif not is_periodic and first.first <= max(zero, 0) and zero > -usual:
                is_sent = True
            else:
                is_sent = (is_early or is_periodic) and (likeness or 1) < _ALIKE
        if not is_sent:
            return None
        last = first  # it may be several bursts that clip, one hard on the other
        while len(others) > 1 and self._clips(others[0]) and others[0].first < last.last + usual:
            last, *others = others
        return first.first, ringing_end(self.envelope, last, others, usual)

    def cleanest_echo(self, within: Span) -> Cut:
        """Of those that peak `within`."""
        found = [burst for burst in self.bursts if within[0] <= burst.peak < within[1]]
        if not found:
            raise InputError("no echo stands out of the noise")
        # What comes before the first strong echo may be crosstalk.
        top = max(burst.height for burst in found)
        first = next(burst for burst in found if burst.height > top / 2)
        best = max(found, key=lambda each: self._merit(each) / (1 + 99 * (each.peak < first.peak)))
        if not self.do_shots_differ:
            return Cut(self._widened(best))
        # The echoes move from shot to shot, so single shots must show their ends.
        own = [
            (shot, burst)
            for shot in np.unique(np.linspace(0, len(self.shots) - 1, _LOOKED_AT).astype(int))
            for burst in bursts_of(self._envelope_of([self._level[[shot]]]))
            if within[0] <= burst.peak < within[1]
        ]
        shot, burst = max(own, key=lambda each: self._merit(each[1], each[0]), default=(0, best))
        if not own or (
            self._is_steady(best.span) and self._merit(best) > self._merit(burst, shot) / 2
        ):
            return Cut(self._widened(best))
        return Cut(self._widened(burst), int(shot))

    def echo(self, cut: Cut) -> Echo:
        """The mean of the shots there, or of those like the strongest or the cut's own."""
        first, last = cut.span
        windows, is_steady = (
            self.shots[:, first:last],
            cut.shot is None and self._is_steady(cut.span),
        )
        if self._carrier:  # take out the line that the echo rides on
            drift = self.shots[:, [first, last - 1]] - self._level[:, [first, last - 1]]
            windows = windows - np.linspace(drift[:, 0], drift[:, 1], windows.shape[1], axis=1)
        anchor = int(np.argmax(np.linalg.norm(windows, axis=1))) if cut.shot is None else cut.shot
        return average_echo(windows, anchor, self._level[anchor], is_steady=is_steady)

    def window(self, echo: Echo, within: Span, reach: int | None = None) -> Span:
        """Around the echoes that the pulse's own filter shows `within`, with quiet ends.

        A gauge's begins as early as it can, to hear flaws and thinner walls, and goes on for
        `reach` samples after the strong echoes.
        """
        late = max(len(echo.values) - 1 - round(echo.peak), 0)
        envelope = self._envelope_of(
            signal.oaconvolve(rows, echo.values[None, ::-1].conj(), axes=1)[:, late:][
                :, : rows.shape[1]
            ]
            for rows in _pieces(self._level)
        )
        bursts = [each for each in bursts_of(envelope) if within[0] <= each.peak < within[1]]
        bursts = bursts or [each for each in self.bursts if within[0] <= each.peak < within[1]]
        if not bursts:
            return within
        strongest, (low, high) = max(bursts, key=lambda burst: burst.height), within
        # In a long shot, noise has many chances to pass for a late echo.
        noise = min(
            quiet_level(envelope) * np.sqrt(5 * np.log(10 * len(envelope))), strongest.height / 2
        )
        bursts = [each for each in bursts if each.height > max(_WEAKEST * strongest.height, noise)]
        first, last = bursts[0].peak, bursts[-1].peak
        margin = max(8 * strongest.width, (last - first) // 10)

        def quietest(start: int, end: int) -> int:
            start, end = (min(max(at, low), high) for at in (start, end))
            return start + int(envelope[start:end].argmin()) if end > start else start

        start = quietest(first - margin, first - margin // 2)
        if reach is not None:
            start = min(start, max(low, first - max(reach, last - first)))
            last = max(last, strongest.last + reach)
        return start, quietest(last + margin // 2, last + margin)

    def is_clipped(self, cut: Cut) -> bool:
        shots = slice(None) if cut.shot is None else [cut.shot]
        return bool(self.clipped[shots, slice(*cut.span)].any(axis=1).mean() > _CLIPPED_SHOTS)

    @property
    def do_shots_differ(self) -> bool:
        return not all(self._is_steady(burst.span) for burst in self.bursts)

    def _likeness(self, burst: Burst, echo: Burst) -> float | None:
        """The correlation of a strong burst with an echo, if that is clean enough to tell."""
        if echo.height < CLEAN_ENOUGH / 2 * echo.ends or burst.height < echo.height:
            return None
        one, other = (self.echo(Cut(self._widened(each))).values for each in (burst, echo))
        sums = signal.fftconvolve(one, other[::-1].conj())
        best = np.abs(sums if np.iscomplexobj(sums) else signal.hilbert(sums)).max()
        return float(best / (np.linalg.norm(one) * np.linalg.norm(other)))

    def _is_one_cycle(self, burst: Burst) -> bool:
        """Whether at most three half cycles reach a third of its peak: a probe rings longer."""
        values = self.shots[0, slice(*burst.span)]
        loud = values[np.abs(values) > np.abs(values).max() / 3]
        return not np.iscomplexobj(values) and int(np.count_nonzero(np.diff(np.sign(loud)))) <= 2

    @cached_property
    def _level(self) -> np.ndarray:
        """The shots without an amplifier's slow recovery, where a carrier tells it from echoes."""
        if not self._carrier:
            return self.shots
        high_pass = signal.butter(2, _RECOVERY * self._carrier, "high", fs=1, output="sos")
        return np.vstack(
            [signal.sosfiltfilt(high_pass, rows, padtype=None) for rows in _pieces(self.shots)]
        )

    @cached_property
    def _carrier(self) -> float | None:
        """In cycles a sample, if real shots have one with little below it."""
        if np.iscomplexobj(self.shots):
            return None
        power = np.mean(np.abs(fft.rfft(self.shots[:8])) ** 2, axis=0)
        slopes = np.maximum(power - 5 * np.median(power), 0) * np.arange(len(power))
        middle = int(np.searchsorted(np.cumsum(slopes), slopes.sum() / 2))
        if middle < 16:
            return None
        below, around = power[middle // 5 : middle // 2], power[middle * 4 // 5 : middle * 6 // 5]
        return middle / self.shots.shape[1] if around.mean() > 2 * below.mean() else None

    def _merit(self, burst: Burst, shot: int | None = None) -> float:
        """An echo that just touches the rails is a better pulse than one among others, and a
        burst of interference, at other frequencies than the rest, is none."""
        shots = slice(_LOOKED_AT) if shot is None else slice(shot, shot + 1)
        clipped = float(self.clipped[shots, slice(*burst.span)].sum(axis=1).mean())
        cost = _CLIPPING_COST ** min(clipped / burst.width, 1) * (1 + min(clipped, 1) / 2)
        values = self._level[shots, slice(*burst.span)]
        whole = values[0] if shot is not None else self._level[:, slice(*burst.span)].mean(axis=0)
        ratio = (_pitch(values) + 1e-9) / (self._usual_pitch + 1e-9)
        return (
            burst.merit
            / cost
            * (min(ratio, 1 / ratio) * float(np.clip(smoothness(whole), SMOOTH / 2, SMOOTH))) ** 2
        )

    @cached_property
    def _usual_pitch(self) -> float:
        strongest = sorted(self.bursts, key=lambda burst: -burst.height)[:5]
        return float(
            np.median([_pitch(self._level[:_LOOKED_AT, slice(*b.span)]) for b in strongest])
        )

    def _clips(self, burst: Burst) -> bool:
        return self.is_clipped(Cut(burst.span))

    def _widened(self, burst: Burst) -> Span:
        """With room for the taper."""
        more = max((burst.last - burst.first) // 8, (11 - burst.last + burst.first) // 2, 1)
        return max(burst.first - more, 0), min(burst.last + more, len(self.envelope))

    def _is_steady(self, span: Span) -> bool:
        windows = self._level[:, slice(*span)]
        scatter = np.mean(np.var(windows, axis=0)) - np.median(self._scatter)
        return bool(np.mean(np.abs(windows.mean(axis=0)) ** 2) * (1 / _STEADY - 1) >= scatter)

    @cached_property
    def _scatter(self) -> np.ndarray:
        return np.var(self._level, axis=0)

    def _envelope_of(self, pieces: Iterable[np.ndarray]) -> np.ndarray:
        """Of the mean, and of whatever varies between the shots more than noise does."""
        total, power, count = np.zeros(1), np.zeros(1), 0
        for rows in pieces:
            total, power = total + rows.sum(axis=0), power + np.sum(np.abs(rows) ** 2, axis=0)
            count += len(rows)
        mean = total / count
        scatter = np.maximum(power / count - np.abs(mean) ** 2, 0)
        if np.abs(mean).max() < _NOISY * np.median(np.abs(mean)):
            mean = _within_band(mean)
        steady, varying = (self._smoothed(each) for each in (np.abs(mean) ** 2, scatter))
        excess = varying - np.median(varying) * (1 + 8 / np.sqrt(count))
        return np.sqrt(np.maximum(steady, 0) + np.maximum(excess, 0))

    def _smoothed(self, power: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter1d(power, self._ripple, mode="constant")

    @cached_property
    def _ripple(self) -> float:
        """The smoothing that takes the carrier out of a signal's square."""
        power = np.mean(np.abs(fft.fft(self._level[:8])) ** 2, axis=0)
        power = ndimage.uniform_filter1d(power, max(len(power) // 200, 1), mode="wrap")
        power = np.where(power > min(3 * np.median(power), power.max() / 4), power, 0)
        frequencies = fft.fftfreq(len(power))
        if np.iscomplexobj(self.shots):
            middle = np.angle(power @ np.exp(2j * np.pi * frequencies)) / (2 * np.pi)
            frequencies = 2 * ((frequencies - middle + 0.5) % 1 - 0.5)
        spread = np.sqrt(power @ frequencies**2 / (power.sum() + 1e-300))
        return float(np.clip(0.25 / (spread + 1e-9), 0.5, min(len(power) / 50 + 0.5, 500)))


def _within_band(values: np.ndarray) -> np.ndarray:
    spectrum = fft.fft(values)
    power = ndimage.gaussian_filter1d(
        np.abs(spectrum) ** 2, min(len(values) / 200, 64), mode="wrap"
    )
    kept = fft.ifft(spectrum * np.maximum(1 - np.quantile(power, 0.2) / (power + 1e-300), 0.2))
    return kept if np.iscomplexobj(values) else kept.real


def _pitch(values: np.ndarray) -> float:
    """The RMS frequency of these rows, in radians a sample."""
    return float(np.linalg.norm(np.diff(values)) / (np.linalg.norm(values) + 1e-300))


def _pieces(shots: np.ndarray) -> list[np.ndarray]:
    return np.array_split(shots, min(len(shots), shots.size // _PIECE + 1))
