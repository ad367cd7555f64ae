import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from tauscope.host.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# Tests change their working folder, and the variable may be relative to this one.
STARTED_IN = Path.cwd()


@pytest.fixture
def data():
    """The folder of public recordings."""
    folder = os.environ.get("TAUSCOPE_DATA")
    if not folder:
        pytest.skip("TAUSCOPE_DATA does not name the folder of public recordings")
    return (STARTED_IN / folder).resolve()


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def objects(self):
        """Standard output as JSON lines, from a command that must have succeeded."""
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def tauscope(capfd):
    """Runs the command line in this process."""

    def run(*arguments):
        capfd.readouterr()
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capfd.readouterr())

    return run
