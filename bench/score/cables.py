"""Cables from the telegrapher's equations, and radio channels, over frequency."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

SPEED = 2e8
RG58 = {"skin": 1.6e-6, "tangent": 4e-4}  # 0.15 dB/m at 100 MHz, and 0.55 dB/m at 1 GHz
OPEN = 1e12
WIFI = 5.18e9 + 312.5e3 * np.r_[-28:0, 1:29]  # 20 MHz, with no subcarrier at its middle
WIDE_WIFI = 312.5e3 * np.r_[-122:-1, 2:123]
BLUETOOTH = 2.402e9 + 1e6 * np.r_[2:23, 26:77]  # the channels that sounding uses

Part = tuple[float, float] | Callable[[np.ndarray], np.ndarray | float]


def reflection(
    frequencies: np.ndarray,
    parts: Sequence[Part],
    end: float = OPEN,
    skin: float = 0.0,
    tangent: float = 0.0,
    ohms: float = 50.0,
) -> np.ndarray:
    """S11 of parts in a row: (metres, ohms) is a line, and a function of ω a shunt's ohms.

    `skin` is in nepers a metre at 1 Hz, and `tangent` is the dielectric's tan δ.
    """
    turn = 2 * np.pi * frequencies
    load = np.full(len(turn), end, complex)
    for part in reversed(parts):
        if callable(part):
            load = load * part(turn) / (load + part(turn))
            continue
        metres, own = part
        series = own * (1j * turn / SPEED + 2 * skin * (1 + 1j) * np.sqrt(frequencies))
        shunt = turn * (1j + tangent) / SPEED / own
        line, through = np.sqrt(series / shunt), np.tanh(np.sqrt(series) * np.sqrt(shunt) * metres)
        load = line * (load + line * through) / (line + load * through)
    return (load - ohms) / (load + ohms)


def channel(frequencies: np.ndarray, delays: Sequence[float], gains: Sequence) -> np.ndarray:
    """With a column of gains for each packet, there is one of values too."""
    return np.exp(-2j * np.pi * np.outer(frequencies, delays)) @ np.asarray(gains)


def noisy(values: np.ndarray, decibels: float, seed: int | np.random.Generator = 0) -> np.ndarray:
    """With noise so far below a gain of 1."""
    parts = np.random.default_rng(seed).normal(size=(*np.shape(values), 2))
    return values + parts @ [1, 1j] * 10 ** (-decibels / 20) / np.sqrt(2)


def write_touchstone(
    path: Path, frequencies: np.ndarray, values: np.ndarray, ohms: int = 50
) -> Path:
    rows = np.column_stack([frequencies, values.real, values.imag])
    np.savetxt(path, rows, header=f"Hz S RI R {ohms}")
    return path
