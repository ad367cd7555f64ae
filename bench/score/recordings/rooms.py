"""Radios and sonars in real rooms."""

import io as text_io
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from scipy import signal

from score import plain
from score.instruments import chirp
from score.recordings.commands import EXAMPLES, run, verdict_of
from score.verdicts import Row


def uwb_ranging(data: Path) -> Row:
    """The first path against surveyed positions, with each method's median error taken out."""
    file = np.load(data / "uwb/ranging.npz")
    responses, rate = file["cir"], float(file["fs"])
    np.save("responses.npy", responses)
    Path("setup.toml").write_text(
        '[pulse]\nshape = "raised-cosine"\nbandwidth = 499.2e6\n'
        f'[sampler]\nrate = {rate}\nsamples = "complex"\n[timing]\nwindow = [15e-9, 110e-9]\n'
    )
    results = run("estimate", "setup.toml", "responses.npy", "--traces", "--block", 1)
    firsts = [result["paths"][0] if result["paths"] else {} for result in results]
    envelopes = np.abs(signal.resample(responses, 8 * len(responses))).T
    peaks = [signal.find_peaks(each, 0.1**0.5 * each.max())[0][0] / 8 / rate for each in envelopes]
    ours, theirs = (
        3e8 * (errors - np.nanmedian(errors))
        for errors in np.array([[p.get("delay", np.nan) for p in firsts], peaks]) - file["arrival"]
    )
    verdicts = [
        verdict_of(result, error, 3e8 * path.get("delay_std", 0), other, 0.3)
        for result, path, error, other in zip(results, firsts, ours, theirs, strict=True)
    ]
    return Row("recordings", "UWB ranging in a flat", False, "m", verdicts)


def laptop_sonar(data: Path) -> Row:
    file, setup = data / "sonar/laptop.wav", (EXAMPLES / "sonar.toml").read_text()
    samples, rate = soundfile.read(text_io.BytesIO(file.read_bytes()))
    for old, new in (("0.1", "1.0"), ("10e-3", "0.3"), ("= 8e3", "= 14e3"), ("48000", str(rate))):
        setup = setup.replace(old, new, 1)
    Path("setup.toml").write_text(setup)
    results: list[Any] = run("estimate", "setup.toml", file, "--block", 1)
    envelope = plain.matched_filter(samples, chirp(np.arange(0.3 * rate) / rate, 0.3, 14e3, 8e3))
    directs = signal.find_peaks(envelope, envelope.max() / 2, distance=0.9 * rate)[0]
    verdicts = []
    for direct, result in zip(directs, results + [None] * len(directs), strict=False):
        first, last = int(1e-3 * rate), int(35e-3 * rate)
        theirs = (
            first + plain.strongest_peaks(envelope[direct + first : direct + last], 1)[0]
        ) / rate
        paths = result["paths"] if result else []
        ours = max(paths, key=lambda path: path["power"])["delay"] if paths else np.nan
        verdicts.append(verdict_of(result, 1e3 * ours - 20.580, 0, 1e3 * theirs - 20.580, 0.06))
    return Row("recordings", "a laptop's sonar", True, "ms", verdicts)


ROWS = [uwb_ranging, laptop_sonar]
