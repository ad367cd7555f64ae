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
