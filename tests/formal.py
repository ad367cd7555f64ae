"""Runs SymbiYosys and Z3 on a proof."""

import os
import subprocess
import sys
from pathlib import Path

_JOB = """
[options]
mode {mode}
depth {depth}
[engines]
smtbmc --unroll z3
[script]
read_rtlil proof.il
prep -flatten -top top
memory_map
opt -fast
[files]
proof.il
"""


def verdict(folder, proof, mode, depth):
    """SymbiYosys's last word, PASS, FAIL or UNKNOWN, and its log."""
    (folder / "proof.il").write_text(proof.rtlil())
    (folder / f"{mode}.sby").write_text(_JOB.format(mode=mode, depth=depth))
    tools = ["--yosys", "yowasp-yosys", "--smtbmc", "yowasp-yosys-smtbmc"]
    log = subprocess.run(
        ["yowasp-sby", *tools, "--witness", "yowasp-yosys-witness", "-f", f"{mode}.sby"],
        cwd=folder,
        env=os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"},
        capture_output=True,
        text=True,
    ).stdout
    return (folder / mode / "status").read_text().split()[0], log
