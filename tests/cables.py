"""Cables from the telegrapher's equations, and radio channels."""

import numpy as np

SPEED = 2e8
RG58 = {"skin": 1.6e-6, "tangent": 4e-4}  # 0.15 dB/m at 100 MHz, and 0.55 dB/m at 1 GHz
OPEN = 1e12


def reflection(frequencies, parts, end=OPEN, skin=0.0, tangent=0.0, ohms=50.0):
    """S11 of parts in a row: (metres, ohms) is a line, and a function of ω a shunt's ohms.

    `skin` is in nepers a metre at 1 Hz, and `tangent` is the dielectric's tan δ.
    """
    turn = 2 * np.pi * frequencies
    load = np.full(len(turn), end, complex)
    for part in reversed(parts):
        if callable(part):
            load = 1 / (1 / load + 1 / part(turn))
            continue
        metres, own = part
        series = own * (1j * turn / SPEED + 2 * skin * (1 + 1j) * np.sqrt(frequencies))
        shunt = turn * (1j + tangent) / SPEED / own
        own, through = np.sqrt(series / shunt), np.tanh(np.sqrt(series) * np.sqrt(shunt) * metres)
        load = own * (load + own * through) / (own + load * through)
    return (load - ohms) / (load + ohms)


def channel(frequencies, delays, gains):
    return np.exp(-2j * np.pi * np.outer(frequencies, delays)) @ np.asarray(gains)


def noisy(values, decibels, seed=0):
    """With noise so far below a gain of 1."""
    parts = np.random.default_rng(seed).normal(size=(*np.shape(values), 2))
    return values + parts @ [1, 1j] * 10 ** (-decibels / 20) / np.sqrt(2)


def write_touchstone(path, frequencies, values, ohms=50):
    rows = np.column_stack([frequencies, values.real, values.imag])
    np.savetxt(path, rows, header=f"Hz S RI R {ohms}")
    return path
