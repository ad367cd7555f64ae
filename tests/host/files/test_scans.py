import h5py
import numpy as np
import pytest
from scipy.io import savemat

from tauscope.host.files.selection import Selection, open_selected
from tauscope.host.files.signal import ALL
from tauscope.host.sources.levels import measure
from tauscope.model.errors import InputError

SCAN = np.random.default_rng(0).normal(size=(40, 3, 1, 4, 5))
SHOTS = SCAN.reshape(40, -1)


def hdf5(path, array, matlab=False):
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("x", data=array.T if matlab else array)
        if matlab:
            dataset.attrs["MATLAB_class"] = np.bytes_("double")


WRITERS = {
    "c.npy": np.save,
    "fortran.npy": lambda path, array: np.save(path, np.asfortranarray(array)),
    "a.npz": np.savez,
    "a.mat": lambda path, array: savemat(path, {"x": array}),
    "a.h5": hdf5,
    "matlab.h5": lambda path, array: hdf5(path, array, matlab=True),
}


@pytest.mark.parametrize("time_is_last", [False, True])
@pytest.mark.parametrize("name", WRITERS)
def test_each_place_of_a_scan_is_a_shot_in_c_order(tmp_path, name, time_is_last):
    array = np.ascontiguousarray(np.moveaxis(SCAN, 0, -1)) if time_is_last else SCAN
    WRITERS[name](tmp_path / name, array)
    signal = open_selected(tmp_path / name, Selection(traces=True, transpose=time_is_last))
    assert (signal.samples, signal.channels, signal.scan) == (40, 60, (3, 4, 5))
    np.testing.assert_array_equal(signal.read(ALL, ALL), SHOTS)
    np.testing.assert_array_equal(signal.read(slice(7, 31), slice(17, 43)), SHOTS[7:31, 17:43])
    assert measure(signal).high == SCAN.max()


def test_a_time_vector_says_which_end_of_a_scan_is_time(tmp_path):
    np.savez(tmp_path / "a.npz", x=np.moveaxis(SCAN, 0, -1), t=np.arange(40) * 1e-8)
    signal = open_selected(tmp_path / "a.npz", Selection(traces=True))
    assert signal.sample_rate == 1e8
    np.testing.assert_array_equal(signal.read(ALL, ALL), SHOTS)


def test_a_last_axis_of_two_is_iq_unless_the_shots_are_real(tmp_path):
    path, array = tmp_path / "a.npy", SHOTS.reshape(40, 30, 2)
    np.save(path, array)
    np.testing.assert_array_equal(open_selected(path, Selection(traces=True)).read(ALL, ALL), SHOTS)
    for signal in (
        open_selected(path, Selection()),
        open_selected(path, Selection(traces=True), wants_complex=True),
    ):
        np.testing.assert_array_equal(signal.read(ALL, ALL), array @ [1, 1j])


def test_info_describes_a_scan_that_other_commands_need_the_flag_for(tmp_path, tauscope):
    np.save(tmp_path / "a.npy", SCAN)
    (facts,) = tauscope("info", tmp_path / "a.npy", "--json").objects
    assert (facts["scan"], facts["channels"], facts["warnings"]) == ([3, 4, 5], 60, [])
    with pytest.raises(InputError, match=r"shape \(40, 3, 4, 5\).*--traces"):
        open_selected(tmp_path / "a.npy", Selection())


@pytest.mark.parametrize(
    ("shape", "stated", "steps"),
    [
        ((40, 6), {"xStep": 1e-3}, (1e-3,)),
        ((40, 6), {"dy_mm": 2}, (2e-3,)),
        ((40, 3, 5), {"yStep": 2e-3, "xStep": 5e-4}, (5e-4, 2e-3)),
        ((40, 3, 5), {"scan_step_mm": 0.5, "index_step_mm": 2.0}, (5e-4, 2e-3)),
        ((40, 6), {}, ()),
    ],
)
def test_a_scan_has_its_files_steps_and_start(tmp_path, shape, stated, steps):
    savemat(tmp_path / "a.mat", {"ptx": np.ones(shape), "fs": 1e8, "tDelay": 55e-6, **stated})
    signal = open_selected(tmp_path / "a.mat", Selection(traces=True))
    assert (signal.scan_steps, signal.start, signal.sample_rate) == (steps, 55e-6, 1e8)


def test_the_flag_stands_in_for_the_files_steps(tmp_path, tauscope):
    np.savez(tmp_path / "a.npz", x=np.ones((40, 3, 5)), xStep=1.0, yStep=1.0)
    for values, steps in (("1e-3", [1e-3, 1e-3]), ("1e-3 2e-3", [1e-3, 2e-3]), ("3,4", [3, 4])):
        (facts,) = tauscope("info", tmp_path / "a.npz", "--json", "--step", *values.split()).objects
        assert facts["scan_steps"] == steps
    with pytest.raises(InputError, match="2 axes, and --step has 3 values"):
        open_selected(tmp_path / "a.npz", Selection(traces=True, step="1,2,3"))


@pytest.mark.parametrize("name", ["a.h5", "a.npz"])
def test_numbered_groups_are_shots(tmp_path, name):
    arrays = {}
    for shot in reversed(range(12)):
        group = {"signal": SHOTS[:, shot], "time": 1e-6 + np.arange(40) * 1e-8, "gain": shot}
        arrays |= {f"acq_{shot}/{key}": value for key, value in group.items()}
    if name == "a.npz":
        np.savez(tmp_path / name, **arrays)
    else:
        with h5py.File(tmp_path / name, "w") as file:
            file.update(arrays)
    for variable in (None, "signal"):
        signal = open_selected(tmp_path / name, Selection(traces=True, variable=variable))
        assert (signal.sample_rate, signal.start) == (1e8, 1e-6)
        np.testing.assert_array_equal(signal.read(ALL, ALL), SHOTS[:, :12])
    with pytest.raises(InputError, match="give --traces for the numbered ones"):
        open_selected(tmp_path / name, Selection())
