"""Starts Yosys, nextpnr and the packers, which PyPI has as WebAssembly."""

import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from tauscope.model.errors import ToolError

# nextpnr's static placer can search for ever for the last free cells of a crowded chip.
_HANGS_AT = "Strict legalising"
_PATIENCE = 45.0  # seconds; where that step ends at all, it takes a few


def run_yowasp(package: str, tool: str, arguments: Sequence[str], log: Path) -> None:
    """Runs a tool in the log's folder: it sees no path outside that reliably."""
    script = f"import sys, yowasp_{package} as tools; sys.exit(tools.run_{tool}(sys.argv[1:]))"
    with log.open("w") as output:
        process = subprocess.Popen(
            [sys.executable, "-c", script, *arguments],
            cwd=log.parent,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
        )
    try:
        has_ended = _ends(process, log)
    finally:
        process.kill()
        status = process.wait()
    if status:
        lines = log.read_text(errors="replace").splitlines()
        cause = [line for line in lines if "ERROR" in line][:3] or lines[-3:]
        fault = f"{tool.replace('_', '-')} {'failed' if has_ended else 'hung'}; see {log}"
        raise ToolError("\n  ".join([fault, *cause]))


def _ends(process: subprocess.Popen[bytes], log: Path) -> bool:
    """Waits for the process, unless it stays at the one step that is known to hang."""
    before = ""
    while True:
        try:
            process.wait(_PATIENCE)
            return True
        except subprocess.TimeoutExpired:
            text = log.read_text(errors="replace").rstrip()
        if text == before and _HANGS_AT in text.rpartition("\n")[2]:
            return False
        before = text
