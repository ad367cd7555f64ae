"""A release, taken from the repository's history, and run in processes of its own."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

FIRST, SECOND, THIRD = "19a7f07", "161564d", "808e386"
_ROOT = Path(__file__).parents[1]
_COMMAND_LINE = "import sys; from tauscope.host.cli import main; sys.exit(main(sys.argv[1:]))"


class Release:
    """Skips the test where the history is not at hand."""

    def __init__(self, folder, commit=FIRST):
        try:
            git = ["git", "-C", _ROOT, "archive", commit]
            archive = subprocess.run(git, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            pytest.skip(f"this is not a git checkout that holds the release {commit}")
        self.root = folder / "tauscope"
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
            files.extractall(self.root)
        # As a namespace package it would lose to the installed one.
        named = self.root / "package" / "__init__.py"
        (self.root / "__init__.py").write_text(named.read_text() if named.exists() else "")
        self._options = {"env": os.environ | {"PYTHONPATH": str(folder)}, "text": True}

    def start(self, script, *arguments):
        check = f"import tauscope; assert tauscope.__file__.startswith({str(self.root)!r})\n"
        command = [sys.executable, "-c", check + script, *map(str, arguments)]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        return subprocess.Popen(command, **pipes, **self._options)

    def __call__(self, *arguments):
        """The status and the two outputs of a command."""
        with self.start(_COMMAND_LINE, *arguments) as process:
            out, err = process.communicate()
        return process.returncode, out, err
