"""The C headers that go with an exported core."""

import textwrap

from tauscope.hdl.core.folding import Folding
from tauscope.model import words
from tauscope.model.bank import Bank
from tauscope.model.instrument import axi_map

_FUNCTIONS = """\
/* Stops the core, loads the taps and starts it. `mode` is 0 or TAUSCOPE_LIVE.
   Returns 0, or -1 if there is another core at `base` or the block length is out of range,
   or -2 if a tap does not read back. */
static inline int tauscope_start(volatile uint32_t *base, const int32_t *taps, uint32_t block,
                                 uint32_t mode)
{
    uint32_t i;
    if (base[TAUSCOPE_REG_VERSION / 4] != TAUSCOPE_VERSION
        || base[TAUSCOPE_REG_SHAPE / 4] != TAUSCOPE_SHAPE
        || block < 1 || block > TAUSCOPE_MAX_BLOCK)
        return -1;
    base[TAUSCOPE_REG_CONTROL / 4] = mode;
    for (i = 0; i < TAUSCOPE_TAP_WORDS; i++)
        base[TAUSCOPE_REG_TAPS / 4 + i] = (uint32_t)taps[i];
    for (i = 0; i < TAUSCOPE_TAP_WORDS; i++)
        if (base[TAUSCOPE_REG_TAPS / 4 + i] != (uint32_t)taps[i])
            return -2;
    base[TAUSCOPE_REG_BLOCK / 4] = block;
    base[TAUSCOPE_REG_CONTROL / 4] = mode | TAUSCOPE_RUN;
    return 0;
}

/* R_dd[row][column] of a result, which holds the Hermitian half only. */
static inline void tauscope_entry(const struct tauscope_result *result, int row, int column,
                                  int64_t *real, int64_t *imag)
{
    int lag = (row - column + TAUSCOPE_OUTPUTS) % TAUSCOPE_OUTPUTS;
    int mirrored = lag * TAUSCOPE_OUTPUTS + row >= TAUSCOPE_REAL_WORDS;
    int index = mirrored ? (TAUSCOPE_OUTPUTS - lag) * TAUSCOPE_OUTPUTS + column
                         : lag * TAUSCOPE_OUTPUTS + row;
    *real = result->sums[index];
    *imag = 0;
#if TAUSCOPE_IMAG_WORDS
    if (lag)
        *imag = (mirrored ? -1 : 1) * result->sums[TAUSCOPE_REAL_WORDS - TAUSCOPE_OUTPUTS + index];
#endif
}"""


def core_header(folding: Folding) -> str:
    shape = folding.shape
    reals, imags = words.part_counts(shape)
    constants = {
        "VERSION": axi_map.VERSION,
        "SHAPE": f"0x{axi_map.shape_checksum(shape):08X}u",
        "RUN": f"{axi_map.RUN}u",
        "LIVE": f"{axi_map.LIVE}u",
        "CHANNELS": shape.channels,
        "COMPLEX_INPUT": int(shape.complex_input),
        "SAMPLE_BITS": shape.sample_bits,
        "PART_BITS": axi_map.part_bits(shape),
        "OUTPUTS": shape.outputs,
        "HISTORY_PERIODS": shape.taps - 1,
        "CYCLES_PER_PERIOD": folding.cycles,
        "MAX_BLOCK": words.MAX_BLOCK,
        "TAP_WORDS": words.tap_count(shape),
        "REAL_WORDS": reals,
        "IMAG_WORDS": imags,
        "RESULT_WORDS": words.word_count(shape),
    }
    registers = [
        f"/* {register.access}: {register.meaning} */\n"
        f"#define TAUSCOPE_REG_{name.upper()} 0x{register.offset:03X}"
        for name, register in axi_map.REGISTERS.items()
    ]
    result = [
        "/* One packet of m_axis, as a DMA engine stores it for a little-endian processor. */",
        "struct tauscope_result {",
        *(f"    int64_t {name};" for name in words.HEADER),
        "    int64_t sums[TAUSCOPE_REAL_WORDS + TAUSCOPE_IMAG_WORDS];",
        "};",
    ]
    defines = [f"#define TAUSCOPE_{name} {value}" for name, value in constants.items()]
    parts = ["#include <stdint.h>", *map("\n".join, (defines, registers, result)), _FUNCTIONS]
    return _guarded("CORE", "The registers and results of tauscope_core.", parts)


def taps_header(bank: Bank) -> str:
    values = textwrap.indent(textwrap.fill(", ".join(map(str, words.tap_words(bank))), 96), "    ")
    parts = [
        '#include "tauscope_core.h"',
        f"#if TAUSCOPE_SHAPE != 0x{axi_map.shape_checksum(bank.shape):08X}u\n"
        '#error "these taps are for a core of another shape"\n#endif',
        f"static const int32_t tauscope_taps[TAUSCOPE_TAP_WORDS] = {{\n{values}\n}};",
    ]
    return _guarded("TAPS", "The taps of one setup, in address order.", parts)


def _guarded(name: str, summary: str, parts: list[str]) -> str:
    head = f"/* {summary} Written by `tauscope export`. */"
    guard = f"#ifndef TAUSCOPE_{name}_H\n#define TAUSCOPE_{name}_H"
    return "\n\n".join([head, guard, *parts, "#endif\n"])
