"""Stands in for a 5 MHz probe, a water tank and a digitiser. See docs/tutorial-gauge.md.

It writes reference.csv, one shot of a steel block, and scan.npz, a line scan of a damaged plate.
It uses NumPy alone, so the truth that the tutorial checks owes nothing to tauscope.
"""

import numpy as np

RATE = 50e6
STEEL = 5920.0  # m/s
STEP = 0.5e-3  # from place to place of the scan
TIMES = np.arange(2000) / RATE
random = np.random.default_rng(0)


def echo(delay: float) -> np.ndarray:
    age = TIMES - delay
    return np.exp(-((age / 0.24e-6) ** 2)) * np.cos(2 * np.pi * 5e6 * age)


def shot(surface: float, wall: float | None, flaw: float = 0.0) -> np.ndarray:
    """In volts. `surface` is a delay, and `flaw` the share of the beam that meets the flaw."""
    volts = 4 * np.exp(-TIMES / 0.4e-6) * np.sin(2 * np.pi * 5e6 * TIMES)  # the transmit pulse
    if wall:
        volts += 0.8 * echo(surface) - 0.2 * flaw * echo(surface + 2 * 7e-3 / STEEL)
        for trips in range(1, 12):
            volts -= 0.3 * (1 - flaw) * 0.7**trips * echo(surface + 2 * trips * wall / STEEL)
    return np.clip(volts + random.normal(0, 0.002, len(TIMES)), -1, 1)


def plate(place: float) -> np.ndarray:
    """12 mm thick and tilted, with a groove at 25 mm, a flaw at 55 mm, and its end at 75 mm."""
    wall = 12e-3 - 3e-3 * np.exp(-(((place - 25e-3) / 6e-3) ** 2))
    flaw = 0.3 * np.exp(-(((place - 55e-3) / 3e-3) ** 2))
    return shot(16e-6 + 20e-6 * place, wall if place < 75.1e-3 else None, flaw)


reference = np.column_stack([TIMES, shot(16e-6, 10e-3)])
np.savetxt("reference.csv", reference, "%.6g", ",", header="Time (s),Volts", comments="")
shots = np.column_stack([plate(place) for place in STEP * np.arange(160)])
np.savez("scan.npz", shots=shots, sample_rate=RATE, scan_step=STEP)
print("wrote reference.csv and scan.npz")
