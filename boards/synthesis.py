"""The Yosys scripts, with a guard against a fault in its mapping of iCE40 multipliers."""

from pathlib import Path

from tauscope.hdl.yowasp import run_yowasp
from tauscope.model.errors import ToolError

# Eight iCE40 cells share an enable, so one with few users would waste most of a tile.
_ICE40 = "synth_ice40 -device u -dsp -dffe_min_ce_use 6 -top top"
# Picoseconds from one LUT to the next, as routed. With its own figure, a third of this, ABC lets
# control logic grow until that is slower than the longest adder.
_ICE40_WIRE_DELAY = 2500
_TO_MAC16 = (
    "-map +/mul2dsp.v -map +/ice40/dsp_map.v -D DSP_A_MAXWIDTH=16 -D DSP_B_MAXWIDTH=16 "
    "-D DSP_A_MINWIDTH=2 -D DSP_B_MINWIDTH=2 -D DSP_Y_MINWIDTH=11 -D DSP_NAME=$__MUL16X16"
)
_ALL_BUT_ADDERS = "t:$add %n"
_CHECK_FAILED = "problems in 'check -assert'"


def script(family: str, absorbed: str = "") -> list[str]:
    """From a design that has been read to the chip's cells.

    `ice40_dsp` can move one register into two multipliers, as in p <= a*b; q <= c*d; y <= p+q.
    That leaves a product undriven, which later passes hide. So the `coarse` step of `synth_ice40`
    is spelt out here, with a check after that pass. It is made on a copy, cleared bit by bit of
    the dead registers that a sound mapping leaves too. `absorbed` selects what it may take in.
    """
    if family == "ecp5":
        return ["synth_ecp5 -top top"]
    return [
        f"scratchpad -set synth_ice40.abc9.W {_ICE40_WIRE_DELAY}",
        f"{_ICE40} -run :coarse",
        "opt_expr; check; opt_clean; opt -nodffe -nosdff; fsm; opt; wreduce; peepopt; opt_clean",
        "share; techmap -map +/cmp2lut.v -D LUT_WIDTH=4; opt_expr; opt_clean; memory_dff",
        "alumacc -macc-only; maccmap -unmap; opt_clean; wreduce t:$mul",
        f"techmap {_TO_MAC16}",
        "select a:mul2dsp; setattr -unset mul2dsp; opt_expr -fine; wreduce; select -clear",
        f"ice40_dsp {absorbed}",
        "design -push-copy; simplemap; opt_clean; check -assert; design -pop",
        "chtype -set $mul t:$__soft_mul; alumacc; opt; memory -nomap; opt_clean",
        f"{_ICE40} -run map_ram:",
    ]


def run_yosys(family: str, folder: Path) -> None:
    """Makes top.json of top.il. If the check fails, the adders are left outside the multipliers."""
    log = folder / "synthesis.log"

    def run(absorbed: str = "") -> None:
        lines = ["read_rtlil top.il", *script(family, absorbed), "write_json top.json"]
        (folder / "top.ys").write_text("\n".join(lines) + "\n")
        run_yowasp("yosys", "yosys", ["top.ys"], log)

    try:
        run()
    except ToolError:
        if family != "ice40" or _CHECK_FAILED not in log.read_text(errors="replace"):
            raise
        run(_ALL_BUT_ADDERS)
