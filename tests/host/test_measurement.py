import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import tauscope as package

ROOT = Path(__file__).parents[2]
GAUGE = ROOT / "examples" / "gauge.toml"


@pytest.fixture
def capture(tauscope, tmp_path):
    assert tauscope("synth", GAUGE, "-o", tmp_path / "capture.npy").status == 0
    return tmp_path / "capture.npy"


def test_a_path_and_an_array_give_the_commands_numbers(tauscope, capture):
    printed = tauscope("estimate", GAUGE, capture, "--block", 900, "--json").objects
    samples = np.load(capture)
    assert [result.json_keys() for result in package.measure(GAUGE, capture, 900)] == printed
    for line in printed:
        del line["truth"]  # it lies beside the file
    for source in (samples, samples.reshape(-1, 24)):
        results = list(package.measure(str(GAUGE), source, block=900))
        assert [result.json_keys() for result in results] == printed
    assert results[1].paths[2].delay == printed[1]["paths"][2]["delay"]
    assert results[1].paths[2].distance is None


def test_a_recorded_run_is_a_source():
    stored = ROOT / "tests/host/sources/fixtures"
    first = next(package.measure(stored / "recording_v1.toml", stored / "recording_v1.jsonl"))
    assert first.paths and first.sequence == 0


@pytest.mark.parametrize(
    ("source", "block", "cause"),
    [
        (np.zeros((2, 2, 2, 2)), None, "axes"),
        (["a", "b"], None, "numbers"),
        ([[1, 2], [3]], None, "length"),
        (np.full(2400, np.nan), None, "NaN"),
        (np.arange(30.0), None, "too short"),
        ("absent.npy", None, "absent.npy"),
        (np.ones(2400), 0, "block"),
        (np.ones(2400), 1.5, "block"),
    ],
)
def test_bad_input_is_refused_at_the_call(source, block, cause):
    with pytest.raises(package.InputError, match=cause):
        package.measure(GAUGE, source, block)


def test_the_import_loads_no_library():
    script = "import sys, tauscope; print(tauscope.__version__, 'numpy' in sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.split() == [package.__version__, "False"]


def test_the_wheel_lists_every_package():
    tool = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = {
        ".".join([name, *path.parent.relative_to(ROOT / folder).parts])
        for name, folder in tool["package-dir"].items()
        for path in (ROOT / folder).rglob("__init__.py")
    }
    assert found == set(tool["packages"])


def test_only_the_commands_know_argparse_and_imports_go_one_way():
    forbidden = {"model": "hdl sim boards host", "hdl": "sim boards host", "sim": "boards host"}
    forbidden |= {"boards": "sim host", "host": ""}
    for folder, others in forbidden.items():
        for path in (ROOT / folder).rglob("*.py"):
            text = path.read_text("utf-8")
            assert not any(f"from tauscope.{other}" in text for other in others.split()), path
            if path.name != "cli.py" and path.parent.name != "commands":
                assert "import argparse" not in text and "host.commands" not in text, path
