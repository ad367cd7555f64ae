"""Neither batches nor other cores may change a result, its place, or an error's."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import numpy as np
import pytest
import steel
from sonars import sonar_with
from steel import Wall, back_walls, harsh_wall, shot_of

from score import rooms
from tauscope import InputError, measure
from tauscope.host import batches, workers
from tauscope.host.files import signal
from tauscope.host.files.selection import Selection
from tauscope.host.load import load_setup
from tauscope.host.outputs.json_lines import json_line
from tauscope.host.pipeline import results_of
from tauscope.host.sources.file import setup_source
from tauscope.model.thickness import trains

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    """Walls of every kind, silence, and last of all lone back walls that are timed by flanks."""
    folder = tmp_path_factory.mktemp("scan")
    shots = [harsh_wall(seed).shots(2, seed) for seed in range(1, 13)]
    shots += [np.zeros((3600, 1), np.int16), shot_of()]
    shots += [
        shot_of((20e-6, 3.0), (20.25e-6, 2), *back_walls(9e-3, -0.3, 20e-6, count=1), count=6)
    ]
    np.save(folder / "scan.npy", np.hstack(shots))
    return steel.setup_file(folder, keys="range = [3e-3, 60e-3]"), folder / "scan.npy"


def source_of(setup, capture, block=1, traces=True):
    return setup_source(capture, load_setup(setup), Selection(traces=traces), block)


def keys_of(source, **options):
    return [result.json_keys() for result in results_of(source, **options)]


@pytest.fixture
def answers(monkeypatch):
    """Makes every file long, and notes whether a worker answered for each batch."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    monkeypatch.setattr(workers, "_TRIAL", 0)
    monkeypatch.setattr(workers, "_WORTH", 0)
    monkeypatch.setattr(batches, "_VALUES", 400)
    monkeypatch.setattr(batches, "_ONE_BY_ONE", 2)
    noted, received = [], workers._Pool._received

    def noting(pool, batch, answer):
        noted.append(bool(answer.result()))
        return received(pool, batch, answer)

    monkeypatch.setattr(workers._Pool, "_received", noting)
    return noted


def test_results_do_not_depend_on_where_batches_end(scan):
    whole = keys_of(source_of(*scan))
    assert {each["status"] for each in whole} == {"good", "doubtful", "lost"}
    assert {each["thickness_mode"] for each in whole} == {2, 3, None}
    for pauses in ([False], [True, True, False]):
        assert keys_of(replace(source_of(*scan), is_ready=cycle(pauses).__next__)) == whole


def test_a_live_batch_does_not_wait_for_the_next_block(scan):
    source, taken = source_of(*scan), []
    blocks = (taken.append(block) or block for block in source.blocks)
    results = results_of(replace(source, blocks=blocks, is_ready=lambda: len(taken) < 3))
    assert [(next(results).block, len(taken)) for _ in range(4)] == [(0, 3), (1, 3), (2, 3), (3, 4)]


def test_a_search_finds_no_other_wall_than_the_cheap_answer(scan, monkeypatch):
    only, used = trains.Trains._only, []
    monkeypatch.setattr(
        trains.Trains, "_only", lambda *given: used.append(only(*given)) or used[-1]
    )
    cheap = keys_of(source_of(*scan))
    assert any(used)
    monkeypatch.setattr(trains.Trains, "_only", lambda *_: None)
    assert keys_of(source_of(*scan)) == cheap


def test_a_scan_on_all_cores(scan, answers):
    assert keys_of(source_of(*scan), all_cores=True) == keys_of(source_of(*scan))
    # The first batches that need samples come back, and later ones bring them along.
    assert answers[0]
    assert not all(answers)


def test_workers_get_the_samples_once_a_fit_has_needed_them(scan, answers, tmp_path):
    np.save(tmp_path / "flanks.npy", np.load(scan[1])[:, ::-1])
    files = scan[0], tmp_path / "flanks.npy"
    assert keys_of(source_of(*files), all_cores=True) == keys_of(source_of(*files))
    assert answers
    assert all(answers)


@pytest.mark.parametrize("kind", ["bank", "sonar"])
def test_other_instruments_on_all_cores(tauscope, tmp_path, answers, kind):
    setup, capture, block = EXAMPLES / "demo.toml", tmp_path / "capture.npy", 300
    if kind == "bank":
        tauscope("synth", setup, "-o", capture)
    else:
        setup, block = sonar_with(tmp_path, "[motion]\n[background]\nmemory = 1.0\n"), 2
        np.save(capture, rooms.heard(10, rooms.walls({1.0: 0.2}), [(0.1, lambda t: 2 + t / 9)]))
    printed = tauscope("estimate", setup, capture, "--block", block, "--json").objects
    assert printed == [result.json_keys() for result in measure(setup, capture, block)]
    assert answers
    assert all(answers)


def test_workers_that_die_lose_nothing(scan, answers, monkeypatch):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    monkeypatch.setattr(
        workers, "_started", lambda: subprocess.Popen([sys.executable, "-c", ""], **pipes)
    )
    assert keys_of(source_of(*scan), all_cores=True) == keys_of(source_of(*scan))
    assert answers
    assert not any(answers)


@pytest.mark.parametrize("all_cores", [False, True])
def test_results_come_before_the_error_that_ends_them(scan, answers, all_cores):
    def blocks(source):
        yield from list(source.blocks)[:11]
        raise InputError("cut short")

    source, seen = source_of(*scan), []
    with pytest.raises(InputError, match="cut short"):
        for result in results_of(replace(source, blocks=blocks(source)), all_cores=all_cores):
            seen.append(result.block)
    assert seen == list(range(11))


@pytest.mark.parametrize("order", ["C", "F"])
def test_shots_are_read_across_slabs(tmp_path, monkeypatch, order):
    monkeypatch.setattr(signal, "_SLAB_VALUES", 17 * 3600)
    walls = np.linspace(8e-3, 12e-3, 40)
    shots = np.hstack([Wall(each, length=20e-6).shots() for each in walls])
    np.save(tmp_path / "x.npy", np.pad(shots, ((0, 2400), (0, 0))).copy(order))
    setup = steel.setup_file(tmp_path, (4e-6, 19e-6))
    found = [each.thickness for each in measure(setup, tmp_path / "x.npy", 1, traces=True)]
    np.testing.assert_allclose(found, walls, atol=2e-5)


def test_a_json_line_holds_the_results_keys_to_the_last_digit(scan):
    for result in results_of(source_of(*scan)):
        assert json.loads(json_line(result)) == result.json_keys()


def test_a_gauge_starts_without_scipys_slow_imports(scan):
    script = (
        "import sys, tauscope; next(tauscope.measure(*sys.argv[1:], traces=True));"
        "print(*{'scipy.fft', 'scipy.linalg', 'scipy.special', 'scipy.ndimage'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", script, *scan], text=True).split() == []
