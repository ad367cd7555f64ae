"""Starts Yosys, nextpnr and the packers, which PyPI has as WebAssembly."""

import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from tauscope.model.errors import ToolError


def run_yowasp(package: str, tool: str, arguments: Sequence[str], log: Path) -> None:
    """Runs a tool in the log's folder: it sees no path outside that reliably."""
    script = f"import sys, yowasp_{package} as tools; sys.exit(tools.run_{tool}(sys.argv[1:]))"
    with log.open("w") as output:
        status = subprocess.run(
            [sys.executable, "-c", script, *arguments],
            cwd=log.parent,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
        ).returncode
    if status:
        lines = log.read_text(errors="replace").splitlines()
        cause = [line for line in lines if "ERROR" in line][:3] or lines[-3:]
        raise ToolError(f"{tool.replace('_', '-')} failed; see {log}\n  " + "\n  ".join(cause))
