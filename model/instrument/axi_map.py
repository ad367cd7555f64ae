"""The exported core's registers and data words. Its gateware and its C header follow this."""

import zlib
from dataclasses import astuple, dataclass

from tauscope.model.bank import BankShape
from tauscope.model.words import MAX_BLOCK, tap_count

VERSION = 1
RESULT_BITS = 64
RUN, LIVE = 1, 2


@dataclass(frozen=True)
class AxiRegister:
    offset: int
    access: str
    meaning: str


REGISTERS = {
    "version": AxiRegister(0x00, "read", f"the version of this map, {VERSION}"),
    "shape": AxiRegister(0x04, "read", "a checksum of the bank's sizes and widths"),
    "control": AxiRegister(0x08, "read, write", f"{RUN} to run, plus {LIVE} for a live source"),
    "block": AxiRegister(0x0C, "read, write when stopped", f"periods a block, 1 to {MAX_BLOCK}"),
    "taps": AxiRegister(0x100, "read, write when stopped", "the first tap; one signed word each"),
}


def shape_checksum(shape: BankShape) -> int:
    return zlib.crc32(" ".join(str(int(field)) for field in astuple(shape)).encode())


def address_bits(shape: BankShape) -> int:
    return (REGISTERS["taps"].offset + 4 * tap_count(shape) - 1).bit_length()


def part_bits(shape: BankShape) -> int:
    """The room for a sample's real part in TDATA, and above it for its imaginary part."""
    return 16 if shape.sample_bits <= 16 else 32
