"""A board proves its own arithmetic: stored samples at full rate, against the model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tauscope.host.sources.board.driver import Driver
from tauscope.host.sources.readings import Reading
from tauscope.model.bank import Bank, BankShape
from tauscope.model.datapath import Block, accumulate
from tauscope.model.words import Result

_MOST_SAMPLES = 4096


def self_test(driver: Driver, block: int) -> Iterator[tuple[Reading, int]]:
    """Blocks without end, each with the count of its words that differ from the model's.

    The taps are random too: a designed bank can have so many zeros that faults would hide.
    """
    shape, rng = driver.design.bank.shape, np.random.default_rng(0)
    parts = 1 + shape.complex_output
    limit = shape.tap_limit // parts
    taps = rng.integers(-limit, limit + 1, (*shape.tap_shape, parts)).astype(float)
    bank = Bank(shape, (taps.view(complex) if shape.complex_output else taps)[..., 0])
    driver.use(replace(driver.design, bank=bank))
    periods = max(min(driver.memory_samples, _MOST_SAMPLES) // shape.channels, shape.taps + 1)
    codes = _pattern(shape, periods - 1 + periods % 2, rng)
    for reading in driver.replay(codes, block):
        sequence = reading.result.sequence
        model = Result(_looped_block(bank, codes, sequence * block, block), sequence)
        pairs = zip(*(driver.core.encode(each) for each in (reading.result, model)), strict=True)
        yield reading, sum(ours != theirs for ours, theirs in pairs)


def _pattern(shape: BankShape, periods: int, rng: np.random.Generator) -> np.ndarray:
    """Random codes of full range, a sixteenth of them at the rails."""
    rail = 1 << (shape.sample_bits - 1)
    size = (periods, shape.channels * (1 + shape.complex_input))
    parts = np.clip(np.rint(rng.uniform(-1, 1, size) * rail * 16 / 15), -rail, rail - 1)
    return parts.view(complex) if shape.complex_input else parts


def _looped_block(bank: Bank, codes: np.ndarray, first: int, length: int) -> Block:
    rolled = np.roll(codes, -(first % len(codes)), axis=0)
    turns = (length + bank.shape.taps) // len(codes) + 1
    return next(accumulate(bank, (rolled for _ in range(turns)), [length]))
