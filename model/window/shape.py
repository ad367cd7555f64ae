"""A window's bank as the gateware sees it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class WindowShape:
    """Output i of a shot is d_k = sum_n x[n] exp(-j2π k n / samples), for k = first_band + i.

    x holds the `samples` of the gate, which is the window with a guard at either end. The band
    k may be negative or beyond `samples`, as it names the frequency before the ADC.
    """

    samples: int
    first_band: int
    bands: int
    complex_input: bool
    sample_bits: int = 12
