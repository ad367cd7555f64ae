"""What the field does in ten lines. tauscope should never do worse."""

import numpy as np
from scipy import signal


def strongest_peaks(envelope: np.ndarray, count: int) -> np.ndarray:
    """In samples, each placed by a parabola."""
    peaks = signal.find_peaks(envelope)[0]
    peaks = peaks[np.argsort(-envelope[peaks])[:count]]
    before, top, after = (envelope[peaks + step] for step in (-1, 0, 1))
    return peaks + (after - before) / (2 * (2 * top - before - after))


def periodic_matched_filter(period: np.ndarray, pulse: np.ndarray, count: int) -> np.ndarray:
    """The strongest echoes of one period, as fractions of it."""
    fine = 32 * len(period)
    spectrum = np.fft.fft(period - period.mean()) * np.fft.fft(pulse).conj()
    envelope = np.abs(signal.resample(np.fft.ifft(spectrum), fine))
    return (strongest_peaks(np.pad(envelope, 1, "wrap"), count) - 1) / fine


def matched_filter(samples: np.ndarray, pulse: np.ndarray) -> np.ndarray:
    """The envelope, at the sample on which the pulse would begin."""
    analytic = pulse if np.iscomplexobj(samples) else signal.hilbert(pulse.real)
    return np.abs(signal.correlate(samples, analytic, "full", "fft"))[len(pulse) - 1 :]


def first_peak(response: np.ndarray, share: float = 0.1) -> float:
    """In samples: the first peak of an impulse response with that share of its highest size."""
    envelope = np.abs(signal.resample(response, 16 * len(response)))
    return signal.find_peaks(envelope, share * envelope.max())[0][0] / 16


def after_the_direct_sound(
    samples: np.ndarray, pulse: np.ndarray, period: int, span: slice
) -> np.ndarray:
    """Each ping's complex matched filter over a `span` of samples after its highest peak."""
    trace = signal.correlate(samples, signal.hilbert(pulse.real), "full", "fft")[len(pulse) - 1 :]
    directs = signal.find_peaks(abs(trace), abs(trace).max() / 2, distance=0.9 * period)[0]
    around = [
        trace[at - 32 : at + span.stop + 32] for at in directs if at + span.stop + 32 < len(trace)
    ]
    lates = [strongest_peaks(abs(each[:64]), 1)[0] - 32 for each in around]
    turns = 2j * np.pi * np.fft.fftfreq(span.stop + 64)
    return np.array(
        [
            np.fft.ifft(np.fft.fft(each) * np.exp(turns * late))
            for each, late in zip(around, lates, strict=True)
        ]
    )[:, 32:][:, span]


def range_doppler(shots: np.ndarray, pulse: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The map's highest point near each row of samples and cycles a shot, to 1/8 of either bin."""
    traces = signal.correlate(shots, pulse[None], "full", "fft")[:, len(pulse) - 1 :]
    found, count = [], len(shots)
    for delay, shift in near:
        cut = signal.resample(traces[:, round(delay) - 8 : round(delay) + 8], 128, axis=1)
        shifts = (np.arange(-6, 7) + round(8 * count * shift)) / (8 * count)
        power = np.abs(np.exp(-2j * np.pi * np.outer(shifts, np.arange(count))) @ cut)
        row, column = np.unravel_index(power.argmax(), power.shape)
        found.append((round(delay) - 8 + column / 8, shifts[row]))
    return np.array(found)


def echo_spacing(shots: np.ndarray, least: float, most: float, band: slice) -> float:
    """In samples: the highest peak of the shots' autocorrelation between two lags.

    `band` is in cycles a sample.
    """
    count = 2 * shots.shape[1]
    power = np.mean(np.abs(np.fft.fft(shots - shots.mean(), count)) ** 2, axis=0)
    frequencies = np.fft.fftfreq(count)
    envelope = np.abs(np.fft.ifft(power * (band.start < frequencies) * (frequencies < band.stop)))
    found = strongest_peaks(envelope[int(least) : int(most)], 1)
    return float(int(least) + found[0]) if len(found) else np.nan


def two_gates(shot: np.ndarray, gate: slice, least: float, most: float) -> float:
    """In samples: from the envelope's flank in the first `gate` to that in one which follows it."""
    envelope = np.abs(signal.hilbert(shot - shot.mean()))

    def flank(start: int, stop: int) -> int:
        return start + int(np.argmax(envelope[start:stop] > envelope[start:stop].max() / 2))

    surface = flank(gate.start, gate.stop)
    return flank(surface + int(least), surface + int(most)) - surface


def swept_peaks(
    frequencies: np.ndarray,
    values: np.ndarray,
    is_real: bool,
    first: float,
    last: float,
    count: int,
) -> np.ndarray:
    """An analyser's time domain: the delays of the strongest peaks under a Kaiser window."""
    low = -frequencies[-1] if is_real else frequencies[0]
    window = np.interp(frequencies, np.linspace(low, frequencies[-1], 999), np.kaiser(999, 6))
    weights = window * np.minimum(np.gradient(frequencies), 3 * np.median(np.diff(frequencies)))
    delays = np.arange(first, last, 0.125 / (frequencies[-1] - low))
    trace = np.exp(2j * np.pi * np.outer(delays, frequencies)) @ (weights * values)
    peaks = strongest_peaks(np.abs(trace.real if is_real else trace), count)
    return first + peaks * (delays[1] - first)
