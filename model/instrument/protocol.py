"""The registers and frames of the serial link. Gateware, driver and docs derive from this."""

import struct
from dataclasses import dataclass
from dataclasses import fields as fields_of
from enum import IntEnum, IntFlag

from tauscope.model.bank.polyphase import PolyphaseShape
from tauscope.model.bank.shape import BankShape
from tauscope.model.instrument.cores import CoreModel, CoreShape, port_shape
from tauscope.model.window.fixed_point import OUTPUT_BITS
from tauscope.model.window.shape import WindowShape

# A bitstream gives the lowest version that a host must speak to run it.
FIRST_VERSION, VERSION = 1, 2
BAUD = 3_000_000
BYTE_RATE = BAUD / 10  # with a start and a stop bit

# Bytes of requests, each with its CRC and an end mark, that may wait for their replies.
QUEUE_DEPTH = 256
QUEUE_ROOM = QUEUE_DEPTH - 1
WORD_BYTES = 4
PERIOD_COUNT_BITS = 13
SESSION_BITS = 16


class Kind(IntEnum):
    """The first byte of a frame."""

    READ = 0x01
    WRITE = 0x02
    BLOCK = 0x40
    COMPACT = 0x41


# Set in the first byte of a reply, so that a port that echoes is not taken for a board.
REPLY = 0x80


class Space(IntEnum):
    REGISTERS = 0
    TAPS = 1
    SAMPLES = 2
    TRANSMIT = 3


class Mode(IntEnum):
    STOPPED = 0
    MEASURE = 1
    REPLAY = 2
    SNAPSHOT = 3


# Added to a mode, it makes each block end with the sums of d[n].
WITH_TOTALS = 4
# Added to a mode, it stops the board if no request comes for `WATCHDOG_SECONDS`. As a part of the
# mode it cannot outlast its run, so a host that knows nothing of it never meets it.
WATCHED = 8
WATCHDOG_SECONDS = 1.5
# Added to a mode, it asks for compact frames; each step more is a bit for a single shot's parts.
COMPACT = 16
SHOT_BITS_STEP = 32


class Feature(IntFlag):
    TOTALS = 1
    WINDOW = 2
    POLYPHASE = 4
    TRANSMIT = 8
    WATCHDOG = 16
    COMPACT = 32


class Trouble(IntFlag):
    SLIP = 1
    FAULT = 2
    SILENCE = 4


@dataclass(frozen=True)
class Field:
    name: str
    size: int
    meaning: str


REQUEST_HEADER = (
    Field("kind", 1, f"0x{Kind.READ:02X} to read, 0x{Kind.WRITE:02X} to write"),
    Field("count", 1, "words to read or write, at consecutive addresses"),
    Field("tag", 2, "any value; it tells this request's reply from an older one"),
    Field("address", 3, "of the first word"),
    Field("space", 1, ", ".join(f"{space.value} {space.name.lower()}" for space in Space)),
)
BLOCK_HEADER = (
    Field("kind", 1, f"0x{Kind.BLOCK:02X}"),
    Field("session", WORD_BYTES, "the `session` register"),
)


def size_of(fields: tuple[Field, ...]) -> int:
    return sum(field.size for field in fields)


def offset_of(fields: tuple[Field, ...], name: str) -> int:
    return size_of(fields[: [field.name for field in fields].index(name)])


def pack(fields: tuple[Field, ...], **values: int) -> bytes:
    return b"".join(values[field.name].to_bytes(field.size, "little") for field in fields)


@dataclass(frozen=True)
class Register:
    name: str
    meaning: str
    writable: bool = False


def _control(name: str, meaning: str) -> Register:
    return Register(name, meaning, writable=True)


# A register's address is its place here. `version` keeps address 0 in every version.
REGISTERS = (
    Register("version", f"the version that a host must speak, {FIRST_VERSION} or {VERSION}"),
    Register("channels", "samples a period"),
    Register("outputs", "outputs of the bank"),
    Register("taps", "periods that the bank spans"),
    Register("complex_input", "1 if the samples are complex"),
    Register("complex_output", "1 if the taps and outputs are complex"),
    Register("diagonal", "1 if each output takes one channel only"),
    Register("sample_bits", "width of a sample's part"),
    Register("tap_bits", "width of a tap's part"),
    Register("output_bits", "width of an output's part"),
    Register("adc", "fingerprint of the ADC module and its wiring"),
    Register("period", "the period that the board keeps, in seconds, as an IEEE 754 single"),
    Register("period_ticks", "ticks of the period timer a period"),
    Register("memory_samples", "samples that the replay and snapshot memory holds"),
    Register("periods", f"periods from the ADC since the start, modulo {1 << PERIOD_COUNT_BITS}"),
    Register(
        "troubles",
        f"since the last start: {Trouble.SLIP} if the sync slipped, "
        f"plus {Trouble.FAULT} if the ADC misbehaved, "
        f"plus {Trouble.SILENCE} if the watchdog stopped the board",
    ),
    _control("session", f"{SESSION_BITS} bits, sent back in each block; a reset makes it 0"),
    _control("block", "periods a block"),
    _control(
        "settle", "periods of the ADC to skip at the start, while the channel fills with echoes"
    ),
    _control("last_sample", "the last sample in the memory that replay plays or a snapshot fills"),
    _control("external", "1 if the sync input starts each period"),
    _control("offset", "ticks from the edge of the trigger or sync to sample 0"),
    _control("trigger_ticks", "length of the trigger pulse; 0 for none"),
    _control("gate_start", "first sample of a period that the gate blanks"),
    _control("gate_end", "first sample after the gate; the same as `gate_start` for no gate"),
    _control(
        "mode",
        ", ".join(f"{mode.value} {mode.name.lower()}" for mode in Mode)
        + f"; plus {WITH_TOTALS} to get the sums of d[n], plus {WATCHED} to arm the watchdog"
        + f", plus {COMPACT} for [compact frames](#compact-frames)",
    ),
    # The first bitstreams end here, and read as 0 up to address 31.
    Register("features", ", plus ".join(f"{bit} {bit.name}".lower() for bit in Feature)),
    Register("window_samples", "samples in the window's gate; 0 with no window"),
    Register("first_band", "signed: the lowest band of a window or a polyphase bank; else 0"),
)
ADDRESS = {register.name: address for address, register in enumerate(REGISTERS)}
TIMING_REGISTERS = ("external", "offset", "trigger_ticks", "gate_start", "gate_end")


def float_to_word(value: float) -> int:
    return int.from_bytes(struct.pack("<f", value), "little")


def word_to_float(word: int) -> float:
    return struct.unpack("<f", word.to_bytes(WORD_BYTES, "little"))[0]


def word_to_signed(word: int) -> int:
    half = 1 << 8 * WORD_BYTES - 1
    return (word + half) % (2 * half) - half


def least_version(features: Feature) -> int:
    """Some features wait to be asked for. A first host would misuse anything else."""
    patient = Feature.TOTALS | Feature.WATCHDOG | Feature.COMPACT
    return VERSION if features & ~patient else FIRST_VERSION


def shape_features(shape: CoreShape) -> Feature:
    if isinstance(shape, WindowShape):
        return Feature.WINDOW
    return Feature.POLYPHASE if isinstance(shape, PolyphaseShape) else Feature(0)


def shape_registers(shape: CoreShape, period_samples: int) -> dict[str, int]:
    """The registers that describe a core; the others are 0."""
    ports = port_shape(shape)
    registers = {field.name: int(getattr(ports, field.name)) for field in fields_of(BankShape)}
    first_band = shape.first_band if isinstance(shape, WindowShape | PolyphaseShape) else 0
    registers["first_band"] = first_band % (1 << 8 * WORD_BYTES)
    if not isinstance(shape, WindowShape):
        return registers
    return registers | {
        "channels": period_samples,
        "output_bits": OUTPUT_BITS,
        "window_samples": shape.samples,
    }


def block_word_bytes(core: CoreModel) -> int:
    return -(-core.word_bits // 8)


def block_bytes(core: CoreModel) -> int:
    """The length of a block frame's payload."""
    return size_of(BLOCK_HEADER) + core.word_count * block_word_bytes(core)


def least_memory_samples(shape: CoreShape) -> int:
    """The smallest sample memory worth building: a gate, or a bank's history and a short block."""
    if isinstance(shape, WindowShape):
        return 1 << (shape.samples - 1).bit_length()
    return 1 << (shape.channels * (shape.taps + 15) - 1).bit_length()
