"""A transmitter's pins, as drawn from the setup's times and as seen on a board."""

import numpy as np

from tauscope.model.setup.transmit import PINS


def drawn(table, ticks, rate):
    """Which pin conducts in each tick from the trigger: +1, -1, 2 for damping, or 0."""
    halves = round(2 * table.cycles)
    signs = [sign * (-1) ** half for sign in table.signs for half in range(halves)]
    edges = np.ceil(np.arange(len(signs) + 1) * rate / (2 * table.frequency) - 0.5).astype(int)
    dead, wave = max(1, int(np.ceil(table.dead_time * rate))), np.zeros(ticks, int)
    for index, sign in enumerate(signs):
        joined = index and signs[index - 1] == sign
        wave[edges[index] + (0 if joined else dead) : edges[index + 1]] = sign
    wave[edges[-1] + dead :][: round(table.damping * rate)] = 2
    return wave


def active_pins(board):
    """Whether each of a virtual board's outputs is off its idle level."""
    table = board.instrument.sampling.adc.transmit
    idle = {f"transmit_{pin}": high for pin, high in (table.idle_high if table else {}).items()}
    return {
        name.removeprefix("transmit_"): level != idle.get(name, 0)
        for name, level in board.outputs.items()
    }


def seen(board):
    """A period of a running board from its trigger on, as `drawn` gives it."""
    ticks, rows = board.instrument.sampling.period_ticks, []
    for _ in range(2 * ticks + 1):
        board.run(board.tick_clocks)
        rows.append(active_pins(board))
    assert all(row.get("enable", True) for row in rows)
    start = 1 + np.diff([int(row["trigger"]) for row in rows]).argmax()
    return np.array([[row[pin] for pin in PINS] for row in rows[start:][:ticks]]) @ [1, -1, 2]
