"""The commands whose JSON is pinned. Run under the release, this file writes `printed.json`."""

import contextlib
import io
import json
import shlex
import shutil
import tempfile
from pathlib import Path

from tauscope.host.cli import main

EXAMPLES = Path(__file__).parents[1] / "examples"
PRINTED = Path(__file__).parent / "release" / "printed.json"

SCRIPTS = {
    **{
        name: [
            f"design {name}.toml",
            f"synth {name}.toml -o capture",
            "info capture",
            f"estimate {name}.toml capture",
        ]
        for name in ("demo", "gauge", "paper", "uwb")
    },
    "blocks": [
        "synth gauge.toml -o capture.npy",
        "estimate gauge.toml capture.npy --block 900 --relative",
        "simulate gauge.toml --block 900",
    ],
    "radio": [
        "synth radio/full-rate.toml -o full",
        "emulate radio/setup.toml full -o capture",
        "estimate radio/setup.toml capture",
    ],
}


def printed_by(script):
    """The JSON objects of each command, run in a copy of the examples."""
    printed = []
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(EXAMPLES, folder, dirs_exist_ok=True)
        for line in script:
            with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as out:
                assert main([*shlex.split(line), "--json"]) == 0, line
            printed.append([json.loads(text) for text in out.getvalue().splitlines()])
    return printed


if __name__ == "__main__":
    everything = {name: printed_by(script) for name, script in SCRIPTS.items()}
    PRINTED.write_text(json.dumps(everything, separators=(",", ":")) + "\n")
