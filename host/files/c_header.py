"""The C headers that go with an exported core."""

import textwrap
from collections.abc import Mapping

from tauscope.hdl.core.folding import Folding
from tauscope.hdl.window.folding import WindowFolding
from tauscope.hdl.workload import AnyFolding
from tauscope.model import words
from tauscope.model.instrument import axi_map
from tauscope.model.instrument.axi_map import Gate
from tauscope.model.instrument.cores import CoreModel, tap_count
from tauscope.model.window import fixed_point

_START = """\
/* Stops the core, loads the taps and starts it. `mode` is 0, or TAUSCOPE_LIVE and TAUSCOPE_TOTALS
   joined by |. Returns 0, or -1 if there is another core at `base` or the block length is out of
   range, or -2 if a tap does not read back, or -3 if this core cannot send the totals. */
static inline int tauscope_start(volatile uint32_t *base, const int32_t *taps, uint32_t block,
                                 uint32_t mode)
{
    uint32_t i;
    if (base[TAUSCOPE_REG_VERSION / 4] != TAUSCOPE_VERSION
        || base[TAUSCOPE_REG_SHAPE / 4] != TAUSCOPE_SHAPE
        || block < 1 || block > TAUSCOPE_MAX_BLOCK)
        return -1;
    base[TAUSCOPE_REG_CONTROL / 4] = mode;
    if ((base[TAUSCOPE_REG_CONTROL / 4] ^ mode) & TAUSCOPE_TOTALS)
        return -3;
    for (i = 0; i < TAUSCOPE_TAP_WORDS; i++)
        base[TAUSCOPE_REG_TAPS / 4 + i] = (uint32_t)taps[i];
    for (i = 0; i < TAUSCOPE_TAP_WORDS; i++)
        if (base[TAUSCOPE_REG_TAPS / 4 + i] != (uint32_t)taps[i])
            return -2;
    base[TAUSCOPE_REG_BLOCK / 4] = block;
    base[TAUSCOPE_REG_CONTROL / 4] = mode | TAUSCOPE_RUN;
    return 0;
}"""

_WITH_TOTALS = """\
/* One packet of a run that was started with TAUSCOPE_TOTALS: the sum of each output follows,
   as a real and an imaginary part if the outputs are complex. */
struct tauscope_result_with_totals {
    struct tauscope_result result;
    int64_t totals[TAUSCOPE_TOTAL_WORDS];
};"""

_PLACE = """\
/* Stops the core and moves its gate, for the next tauscope_start.
   Returns 0, or -1 if a period has no such sample. */
static inline int tauscope_place(volatile uint32_t *base, uint32_t first_sample)
{
    if (first_sample >= TAUSCOPE_CHANNELS)
        return -1;
    base[TAUSCOPE_REG_CONTROL / 4] &= ~TAUSCOPE_RUN;
    base[TAUSCOPE_REG_WINDOW / 4] = first_sample;
    return 0;
}"""

_ENTRY = """\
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


def core_header(folding: AnyFolding, gate: Gate | None = None) -> str:
    if not isinstance(folding, WindowFolding):
        return _bank_header(folding)
    if gate is None:
        raise ValueError("a window's core needs a gate")
    return _window_header(folding, gate)


def _bank_header(folding: Folding) -> str:
    shape = folding.shape
    reals, imags = words.part_counts(shape)
    constants = {
        "CHANNELS": shape.channels,
        "OUTPUTS": shape.outputs,
        "HISTORY_PERIODS": shape.taps - 1,
        "CYCLES_PER_PERIOD": folding.cycles,
        "REAL_WORDS": reals,
        "IMAG_WORDS": imags,
        "RESULT_WORDS": words.word_count(shape),
        "TOTAL_WORDS": words.total_count(shape),
    }
    sums = "int64_t sums[TAUSCOPE_REAL_WORDS + TAUSCOPE_IMAG_WORDS];"
    return _with_shared_parts(folding, constants, sums, [_WITH_TOTALS, _START, _ENTRY])


def _window_header(folding: WindowFolding, gate: Gate) -> str:
    shape, share = folding.shape, folding.shape.samples / gate.period_samples
    constants = {
        "CHANNELS": gate.period_samples,
        "WINDOW_SAMPLES": shape.samples,
        "FIRST_SAMPLE": gate.first_sample,
        "FIRST_BAND": f"({shape.first_band})",
        "OUTPUTS": shape.bands,
        "OUTPUT_SCALE": repr(fixed_point.output_scale(shape)),
        "HISTORY_PERIODS": 0,
        "CYCLES_PER_PERIOD": max(folding.period_cycles(share), gate.period_samples),
        "RESULT_WORDS": fixed_point.word_count(shape),
    }
    bands = f"struct {{ int64_t {', '.join(fixed_point.BAND_WORDS)}; }} bands[TAUSCOPE_OUTPUTS];"
    return _with_shared_parts(folding, constants, bands, [_START, _PLACE])


def _with_shared_parts(
    folding: AnyFolding, own: Mapping[str, object], sums: str, rest: list[str]
) -> str:
    shape = folding.shape
    constants = {
        "VERSION": axi_map.version(shape),
        "SHAPE": f"0x{axi_map.shape_checksum(shape):08X}u",
        "RUN": f"{axi_map.RUN}u",
        "LIVE": f"{axi_map.LIVE}u",
        "TOTALS": f"{axi_map.TOTALS}u",
        "COMPLEX_INPUT": int(shape.complex_input),
        "SAMPLE_BITS": shape.sample_bits,
        "PART_BITS": axi_map.part_bits(shape),
        "SAMPLES_PER_BEAT": folding.beat,
        "MAX_BLOCK": words.MAX_BLOCK,
        "TAP_WORDS": tap_count(shape),
        **own,
    }
    registers = [
        f"/* {register.access}: {register.meaning} */\n"
        f"#define TAUSCOPE_REG_{name.upper()} 0x{register.offset:03X}"
        for name, register in axi_map.registers(shape).items()
    ]
    result = [
        "/* One packet of m_axis, as a DMA engine stores it for a little-endian processor. */",
        "struct tauscope_result {",
        *(f"    int64_t {name};" for name in words.HEADER),
        f"    {sums}",
        "};",
    ]
    defines = [f"#define TAUSCOPE_{name} {value}" for name, value in constants.items()]
    parts = ["#include <stdint.h>", *map("\n".join, (defines, registers, result)), *rest]
    return _guarded("CORE", "The registers and results of tauscope_core.", parts)


def taps_header(core: CoreModel) -> str:
    values = textwrap.indent(textwrap.fill(", ".join(map(str, core.tap_words)), 96), "    ")
    parts = [
        '#include "tauscope_core.h"',
        f"#if TAUSCOPE_SHAPE != 0x{axi_map.shape_checksum(core.shape):08X}u\n"
        '#error "these taps are for a core of another shape"\n#endif',
        f"static const int32_t tauscope_taps[TAUSCOPE_TAP_WORDS] = {{\n{values}\n}};",
    ]
    return _guarded("TAPS", "The taps of one setup, in address order.", parts)


def _guarded(name: str, summary: str, parts: list[str]) -> str:
    head = f"/* {summary} Written by `tauscope export`. */"
    guard = f"#ifndef TAUSCOPE_{name}_H\n#define TAUSCOPE_{name}_H"
    return "\n\n".join([head, guard, *parts, "#endif\n"])
