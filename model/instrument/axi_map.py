"""The exported core's registers and data words. Its gateware and its C header follow this."""

import zlib
from dataclasses import astuple, dataclass

from tauscope.model.instrument.cores import CoreShape, tap_count
from tauscope.model.window.shape import WindowShape
from tauscope.model.words import MAX_BLOCK

# A window's core has other packets, which software for the first version would misread.
VERSION, WINDOW_VERSION = 1, 2
RESULT_BITS = 64
RUN, LIVE, TOTALS = 1, 2, 4


@dataclass(frozen=True)
class AxiRegister:
    offset: int
    access: str
    meaning: str


_SETTING = "read, write when stopped"
REGISTERS = {
    "version": AxiRegister(0x00, "read", f"{VERSION} for a bank, {WINDOW_VERSION} for a window"),
    "shape": AxiRegister(0x04, "read", "a checksum of the core's sizes and widths"),
    "control": AxiRegister(
        0x08,
        "read, write",
        f"{RUN} to run, plus {LIVE} for a live source, plus {TOTALS} for the sums of d[n]",
    ),
    "block": AxiRegister(0x0C, _SETTING, f"periods a block, 1 to {MAX_BLOCK}"),
    "window": AxiRegister(
        0x10, _SETTING, "a window's core only: the sample of a period at which the gate opens"
    ),
    "taps": AxiRegister(0x100, _SETTING, "the first tap; one signed word each"),
}


@dataclass(frozen=True)
class Gate:
    """Where a window's gate opens after a reset, among the samples of a period."""

    first_sample: int
    period_samples: int


def registers(shape: CoreShape) -> dict[str, AxiRegister]:
    """Those that a core of this shape has."""
    is_window = isinstance(shape, WindowShape)
    return {name: each for name, each in REGISTERS.items() if is_window or name != "window"}


def version(shape: CoreShape) -> int:
    return WINDOW_VERSION if isinstance(shape, WindowShape) else VERSION


def shape_checksum(shape: CoreShape) -> int:
    return zlib.crc32(" ".join(str(int(field)) for field in astuple(shape)).encode())


def address_bits(shape: CoreShape) -> int:
    return (REGISTERS["taps"].offset + 4 * tap_count(shape) - 1).bit_length()


def part_bits(shape: CoreShape) -> int:
    """The room for a sample's real part in TDATA, and above it for its imaginary part."""
    return 16 if shape.sample_bits <= 16 else 32
