"""A window's short blocks in few bytes. docs/protocol.md has the layout.

Every number of a frame is as wide as the largest of its kind there needs. Sums are exact. A single
shot leaves out its powers, and the low bits of its parts where those exceed a limit.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil, log2, sqrt

import numpy as np

from tauscope.model.core.sums import Sums
from tauscope.model.designs import AnyDesign
from tauscope.model.instrument.cores import core_of
from tauscope.model.instrument.framing import line_bytes
from tauscope.model.instrument.protocol import (
    BYTE_RATE,
    COMPACT,
    SESSION_BITS,
    SHOT_BITS_STEP,
    Kind,
    block_bytes,
)
from tauscope.model.window.design import WindowDesign
from tauscope.model.window.fixed_point import OUTPUT_BITS, block_of, output_scale, parts
from tauscope.model.window.shape import WindowShape
from tauscope.model.words import EVENTS, Packet

MAX_COMPACT_BLOCK = 255
SHORT_SEQUENCE_BITS = 16
# The fields that open a frame, lowest first, with their widths.
PREAMBLE = {"kind": 8, "session": SESSION_BITS, "limit": 5, "part_bits": 5, "power_bits": 6}
NO_LIMIT = (1 << PREAMBLE["limit"]) - 1

_NOISE_ALLOWED = 10 ** (0.1 / 10) - 1  # 0.1 dB
# For replies, and for a signal whose bytes need more escapes than chance would give.
_LINK_SHARE = 0.97
_WORD = np.dtype("<i8")
_WORD_BITS = 8 * _WORD.itemsize


def count_bits(shape: WindowShape, is_shot: bool) -> dict[str, int]:
    """The header words that follow the preamble, with their widths."""
    growth = 0 if is_shot else MAX_COMPACT_BLOCK.bit_length()
    clipped = (shape.samples * parts(shape)).bit_length() + growth
    events = dict.fromkeys(EVENTS, max(1, growth))
    return {"sequence": SHORT_SEQUENCE_BITS, "clipped": clipped, **events}


@dataclass(frozen=True)
class CompactForm:
    """Sums of `block` shots or, with `shot_bits`, single shots.

    A part of a shot then keeps that many bits at least, and one more while the link keeps up.
    """

    shape: WindowShape
    block: int
    shot_bits: int = 0

    def __post_init__(self) -> None:
        longest = 1 if self.shot_bits else MAX_COMPACT_BLOCK
        if not (1 <= self.block <= longest and 0 <= self.shot_bits <= OUTPUT_BITS):
            raise ValueError("no compact frame holds such a block")

    @classmethod
    def exact(cls, shape: WindowShape, block: int) -> "CompactForm | None":
        """The shortest form that loses nothing, if the block has one."""
        if block > MAX_COMPACT_BLOCK:
            return None
        return cls(shape, block, OUTPUT_BITS if block == 1 else 0)

    @property
    def mode(self) -> int:
        """What asks a board for this form, when it is added to the `mode` register."""
        return COMPACT + SHOT_BITS_STEP * self.shot_bits

    def payload_bytes(self, part_bits: int, power_bits: int = 0) -> int:
        header = sum([*PREAMBLE.values(), *count_bits(self.shape, bool(self.shot_bits)).values()])
        return -(-(header + self.shape.bands * (2 * part_bits + power_bits)) // 8)

    def rate(self, part_bits: int, power_bits: int = 0) -> float:
        """Frames a second that the link carries, with numbers of these widths."""
        return BYTE_RATE / line_bytes(self.payload_bytes(part_bits, power_bits))


class CompactDecoder:
    """Reads the frames of one run, in their order."""

    def __init__(self, form: CompactForm, session: int) -> None:
        self._form, self._sequence = form, 0
        self._prefix = bytes([Kind.COMPACT]) + session.to_bytes(SESSION_BITS // 8, "little")
        widths = PREAMBLE | count_bits(form.shape, bool(form.shot_bits))
        *starts, self._header_bits = np.cumsum([0, *widths.values()]).tolist()
        fields = [(at, (1 << bits) - 1) for at, bits in zip(starts, widths.values(), strict=True)]
        self._fields = fields[list(widths).index("limit") :]
        self._no_matrix = np.zeros((0, 0), np.int64)

    def __call__(self, frame: bytes) -> Packet | None:
        """None for a frame of another run or form."""
        form, header_bits = self._form, self._header_bits
        header = int.from_bytes(frame[: header_bits // 8 + 1], "little")
        values = [header >> at & mask for at, mask in self._fields]
        limit, part_bits, power_bits, sequence, clipped, *events = values
        kept = min(limit, part_bits)
        length, places, up, down, masks = _layout(header_bits, form.shape.bands, kept, power_bits)
        if len(frame) != length or not frame.startswith(self._prefix):
            return None
        words = np.ndarray(length, _WORD, frame + bytes(_WORD.itemsize), strides=(1,))[places]
        words <<= up
        words >>= down
        if form.shot_bits:
            if dropped := part_bits - kept:
                # The middle of what the missing bits could have been.
                words = (words << dropped) + (1 << dropped - 1)
            squares, total = words * words, words.astype(float).view(complex)
            powers = squares[::2] + squares[1::2]
            block = Sums(self._no_matrix, None, 1, clipped, 0, total, powers)
        else:
            sums = np.zeros((form.shape.bands, 3), np.int64)
            sums[:, : 2 + bool(power_bits)] = (words & masks).reshape(len(sums), -1)
            block = block_of(sums, form.block, clipped)
        self._sequence += (sequence - self._sequence) % (1 << SHORT_SEQUENCE_BITS)
        return Packet(block, self._sequence, *events)


def live_form(design: WindowDesign, block: int) -> CompactForm | None:
    """The form for blocks that cannot wait. Where sums of several shots would be too long for the
    link and the shots themselves are not, it is that of single shots."""
    shape, needed = design.shape, 1 / (_LINK_SHARE * design.setup.period)
    least = least_shot_form(design)
    widths = range(least.shot_bits, OUTPUT_BITS + 1)
    fitting = [CompactForm(shape, 1, bits) for bits in widths if least.rate(bits) >= needed]
    if block == 1:
        return fitting[-1] if fitting else least
    if sums := CompactForm.exact(shape, block):
        loud, growth = _echo_bits(design) + 1, ceil(log2(block))
        if fitting and sums.rate(loud + growth, 2 * loud + growth) * block < needed:
            return fitting[-1]
    return sums


def shot_rate(design: AnyDesign, compact: bool = True, totals: bool = True) -> float:
    """Single shots a second that the link carries, however loud they are."""
    if compact and isinstance(design, WindowDesign):
        form = least_shot_form(design)
        return form.rate(form.shot_bits)
    return BYTE_RATE / line_bytes(block_bytes(core_of(design, totals)))


def least_shot_form(design: WindowDesign) -> CompactForm:
    """The narrowest that adds under 0.1 dB to an ideal ADC's noise, beside a full-scale echo."""
    shape = design.shape
    noise = (shape.samples * parts(shape) / 2 * output_scale(shape) ** 2 + 1) / 12
    # Whole numbers that are cut to a step of q gain an error of power (q² - 1) / 12.
    spare = int(log2(sqrt(12 * _NOISE_ALLOWED * noise + 1)))
    return CompactForm(shape, 1, max(1, _echo_bits(design) - spare))


def _echo_bits(design: WindowDesign) -> int:
    """The width of d, for one echo of the pulse that reaches the ADC's rails."""
    shape, pulse = design.shape, design.spectrum(design.bands * 1.0)
    sides = 1 if shape.complex_input or design.survey.is_low_pass else 2
    peak = sides * np.abs(np.fft.ifft(pulse, 8 * len(pulse), norm="forward")).max() / shape.samples
    largest = np.abs(pulse).max() / peak * output_scale(shape) * (1 << shape.sample_bits - 1)
    return min(OUTPUT_BITS, int(largest).bit_length() + 1)


@lru_cache(maxsize=256)
def _layout(
    first: int, bands: int, part_bits: int, power_bits: int
) -> tuple[int, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A payload's length, and for each number: the byte at which to read a word, the shifts up and
    down that leave the number with its sign, and a mask that takes the sign off a power."""
    kinds = 2 + bool(power_bits)
    widths = np.tile([part_bits, part_bits, power_bits][:kinds], bands)
    ends = first + np.cumsum(widths)
    places, offsets = np.divmod(ends - widths, 8)
    masks = np.tile([-1, -1, (1 << power_bits) - 1][:kinds], bands)
    return -(-int(ends[-1]) // 8), places, _WORD_BITS - offsets - widths, _WORD_BITS - widths, masks
