"""Full-rate recordings, from a few of their samples."""

from pathlib import Path

import numpy as np
from scipy import io, signal

from score import plain
from score.recordings.commands import EXAMPLES, nearest_of, run, verdict_of
from score.verdicts import Row

ALUMINIUM = np.array([6.24, 12.94, 18.70, 25.42]) * 1e-6


def aluminium(data: Path) -> Row:
    """From 25 complex samples a period. The plain method has all 625 real ones."""
    file, flags = data / "ultrasound/contact_notch_aluminium.mat", ("--traces", "--where", "tx=rx")
    Path("setup.toml").write_text((EXAMPLES / "aluminium/setup.toml").read_text())
    run("calibrate", "setup.toml", file, *flags, "--window", 12.2e-6, 13.8e-6, "-o", "pulse.csv")
    run("emulate", "setup.toml", file, *flags, "--start", 5e-6, "-o", "capture")
    (result,) = run("estimate", "setup.toml", "capture")
    scan = io.loadmat(file, simplify_cells=True)["exp_data"]
    traces = scan["time_data"][:, scan["tx"] == scan["rx"]]
    envelope = np.sqrt(np.mean(np.abs(signal.hilbert(traces, axis=0)) ** 2, axis=1))
    theirs = scan["time"][0] + plain.strongest_peaks(envelope[125:], 16) / 25e6
    verdicts = nearest_of(result, ALUMINIUM - 5e-6, theirs, 0.15, 1e-6)
    return Row("recordings", "four echoes of an aluminium block", False, "µs", verdicts)


def photon_counter(data: Path) -> Row:
    """From 17 samples of 128, each histogram with its own reference pulse. Scale and offset are
    fitted for both methods, and the plain one has all 128."""
    scan, columns = np.load(data / "spad/plane.npz"), range(10, 159, 12)
    Path("setup.toml").write_text(
        'period = 128e-10\n[pulse]\nfile = "pulse.csv"\n'
        '[sampler]\nchannels = 17\n[filter]\nkind = "ideal"\n'
    )
    results, theirs = [], []
    for counts, pulse in zip(scan["hists"].T[columns], scan["ref"].T[columns], strict=True):
        np.savetxt(
            "pulse.csv", np.column_stack([(np.arange(128) - 14) * 1e-10, pulse]), delimiter=","
        )
        np.save("capture.npy", np.tile(signal.resample(counts, 17), 32))
        results += run("estimate", "setup.toml", "capture.npy")
        theirs.append((plain.periodic_matched_filter(counts, pulse, 1)[0] + 14 / 128) % 1)
    paths = [max(result["paths"], key=lambda path: path["power"]) for result in results]
    truth, errors, slopes = 1e3 * scan["truth"][columns], [], []
    for delays in (1e10 * np.array([path["delay"] for path in paths]), np.array(theirs)):
        line = np.polyfit(delays, truth, 1)
        errors.append(np.polyval(line, delays) - truth)
        slopes.append(line[0])
    verdicts = [
        verdict_of(result, ours, 1e10 * slopes[0] * path["delay_std"], other, 5)
        for result, path, ours, other in zip(results, paths, *errors, strict=True)
    ]
    return Row("recordings", "a photon counter and a plane", True, "mm", verdicts)


ROWS = [aluminium, photon_counter]
