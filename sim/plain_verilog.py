"""Verilog for other people's tools: plain names, and nothing for a linter to object to."""

import re
from itertools import count
from typing import Any

from amaranth.back import rtlil

from tauscope.sim.tools import verilog_of

# Without Yosys's shortcuts, which write `!x` for `x == 0` and overlapping cases for a choice.
_SCRIPT = "proc -norom -noopt; pmuxtree; opt_expr -mux_undef -keepdc t:$mux"
_CELL = re.compile(r"^ *cell \$(\w+) .*?^ *end$", re.MULTILINE | re.DOTALL)
_COMPARISONS = {"eq", "ne", "lt", "le", "gt", "ge"}
_SHIFTS = {"shift", "shl", "shr", "sshl", "sshr"}
_AS_WIDE_AS_THE_RESULT = {"add", "sub", "neg", "and", "or", "xor", "not", *_SHIFTS}
_ESCAPED = re.compile(r"\\(\S+) ")


def plain_verilog(design: Any, name: str) -> str:
    netlist = _with_even_widths(rtlil.convert(design, name=name, emit_src=False))
    return _with_plain_names(verilog_of(netlist, _SCRIPT))


def _with_even_widths(netlist: str) -> str:
    """Amaranth leaves it to the language to extend operands and cut results; linters object."""
    numbers = count()

    def widened(found: re.Match[str]) -> str:
        cell, kind, extensions = found[0], found[1], ""
        if kind not in _COMPARISONS | _AS_WIDE_AS_THE_RESULT:
            return cell
        values = dict(re.findall(r"(?:parameter|connect) \\(\w+) (.*)", cell))
        operands = [port for port in ("A" if kind in _SHIFTS else "AB") if port in values]
        ports = operands if kind in _COMPARISONS else [*operands, "Y"]
        width = max(int(values[f"{port}_WIDTH"]) for port in ports)
        for port in ports:
            wire, spare = f"$wide{next(numbers)}", width - int(values[f"{port}_WIDTH"])
            if not spare:
                continue
            cell = re.sub(rf"(parameter \\{port}_WIDTH) .*", rf"\g<1> {width}", cell)
            if port == "Y":
                extensions += f"wire width {spare} {wire}\n"
                cell = re.sub(r"(connect \\Y) (.*)", rf"\1 {{ {wire} \2 }}", cell)
                continue
            extensions += (
                f"wire width {width} {wire}\ncell $pos {wire}_cell\n"
                f"parameter \\A_SIGNED {values[f'{port}_SIGNED']}\n"
                f"parameter \\A_WIDTH {values[f'{port}_WIDTH']}\nparameter \\Y_WIDTH {width}\n"
                f"connect \\A {values[port]}\nconnect \\Y {wire}\nend\n"
            )
            cell = re.sub(rf"(connect \\{port}) .*", rf"\g<1> {wire}", cell)
        return extensions + cell

    return _CELL.sub(widened, netlist)


def _with_plain_names(verilog: str) -> str:
    """Escaped identifiers are legal, but they trip up vendors' packagers and constraint files."""
    taken, plain = set(re.findall(r"\w+", verilog)), {}
    for name in dict.fromkeys(_ESCAPED.findall(verilog)):
        # The last underscore keeps it from being a keyword.
        plain[name] = re.sub(r"\W|^(?=\d)", "_", name) + "_"
        while plain[name] in taken:
            plain[name] += "x"
        taken.add(plain[name])
    return _ESCAPED.sub(lambda found: plain[found[1]] + " ", verilog)
