import json
import pickle
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import sigmf
import soundfile
from scipy.io import savemat, wavfile

from tauscope.host.files import atomic_write, check_output, read_response
from tauscope.host.files.formats import open_signal
from tauscope.host.files.signal import ALL, ReadOptions
from tauscope.host.files.writers import Contents, Output
from tauscope.model.errors import InputError

CODES = np.random.default_rng(0).integers(-100, 100, (500, 4)).astype(np.int16)
IQ = CODES[:, 0::2] + 1j * CODES[:, 1::2]


def values(path, **options):
    signal = open_signal(path, ReadOptions(**options))
    whole = signal.read(ALL, ALL)
    assert whole.shape == (signal.samples, signal.channels)
    last = slice(signal.channels - 1, signal.channels)
    np.testing.assert_array_equal(signal.read(slice(7, 301), last), whole[7:301, last])
    return whole


def recording(folder, data, captures=None, **fields):
    metadata = {
        "global": {f"core:{key}": value for key, value in {"version": "1.2.0", **fields}.items()},
        "captures": [{f"core:{k}": v for k, v in entry.items()} for entry in captures or []],
        "annotations": [],
    }
    (folder / "r.sigmf-meta").write_text(json.dumps(metadata))
    (folder / fields.get("dataset", "r.sigmf-data")).write_bytes(data)
    return folder / "r.sigmf-meta"


@pytest.mark.parametrize(
    ("name", "dtype"), [("a.cu8", "u1"), ("A.CS8", "i1"), ("a.cs16", "<i2"), ("a.cf32", "<f4")]
)
def test_raw_iq(tmp_path, name, dtype):
    np.abs(CODES[:, :2]).astype(dtype).tofile(tmp_path / name)
    expected = np.abs(CODES[:, :1]) + 1j * np.abs(CODES[:, 1:2])
    np.testing.assert_array_equal(values(tmp_path / name), expected)


@pytest.mark.parametrize("array", [CODES, np.asfortranarray(CODES), CODES.astype(">i4"), IQ])
def test_npy_in_any_order(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    np.testing.assert_array_equal(values(tmp_path / "a.npy"), array)


def test_sigmf_with_channels_and_header_bytes(tmp_path):
    data = CODES.astype(">i2")
    raw = b"head" + data[:200].tobytes() + b"second" + data[200:].tobytes() + b"end"
    captures = [{"sample_start": 0, "header_bytes": 4}, {"sample_start": 200, "header_bytes": 6}]
    fields = {"datatype": "ci16_be", "num_channels": 2, "trailing_bytes": 3, "dataset": "r.dat"}
    np.testing.assert_array_equal(values(recording(tmp_path, raw, captures, **fields)), IQ)


@pytest.mark.parametrize("compression", [None, "gz", "xz", "zip"])
def test_archives_of_the_sigmf_package(tmp_path, compression):
    meta = recording(tmp_path, CODES.tobytes(), [{"sample_start": 0}], datatype="ri16_le")
    archive = sigmf.fromfile(meta).archive(tmp_path / "packed", compression=compression)
    np.testing.assert_array_equal(values(archive)[:, 0], CODES.ravel())


def test_sigmf_faults(tmp_path):
    for fields, cause in (
        ({"datatype": "ri16_le", "num_channels": 3}, "truncated"),
        ({"datatype": "ri16_le", "num_channels": 10**9}, "num_channels"),
        ({"datatype": "ri16_le", "sha512": "00"}, "sha512"),
        ({"datatype": "ri16_le", "sample_rate": "1e6"}, "without quotes"),
        ({"datatype": "int16"}, "no SigMF type"),
        ({}, "core:datatype is missing"),
    ):
        with pytest.raises(InputError, match=cause):
            open_signal(recording(tmp_path, CODES.tobytes(), **fields))
    captures = [{"sample_start": 0, "global_index": 50}, {"sample_start": 9, "global_index": 70}]
    meta = recording(tmp_path, CODES.tobytes(), captures, datatype="ri16_le")
    assert "gap at sample 9" in open_signal(meta).gap
    meta.with_suffix(".sigmf-data").unlink()
    with pytest.raises(InputError, match=r"r\.sigmf-data, is missing"):
        open_signal(meta)


@pytest.mark.parametrize(
    ("container", "subtype", "scale"),
    [
        ("WAV", "PCM_16", 256),
        ("RF64", "PCM_24", 65536),
        ("WAV", "PCM_U8", 1),
        ("WAVEX", "FLOAT", 1 / 128),
    ],
)
def test_wav(tmp_path, container, subtype, scale):
    data = CODES / 128 if subtype == "FLOAT" else CODES * np.int16(256)
    soundfile.write(tmp_path / "A.WAV", data, 48000, subtype, format=container)
    np.testing.assert_array_equal(values(tmp_path / "A.WAV"), CODES * float(scale))
    assert open_signal(tmp_path / "A.WAV").sample_rate == 48000


def test_variables_are_named_or_plain_from_the_file(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", first=CODES, second=IQ, fs=2e6)
    with pytest.raises(InputError, match=r"first \(500, 4\), second \(500, 2\).*--variable"):
        open_signal(tmp_path / "a.npz")
    np.testing.assert_array_equal(values(tmp_path / "a.npz", variable="second"), IQ)
    assert open_signal(tmp_path / "a.npz", ReadOptions(variable="first")).sample_rate == 2e6

    run = {"data": CODES, "time": np.arange(500) / 4e6, "tx": [1, 1, 2, 2], "rx": [1, 2, 1, 2]}
    savemat(tmp_path / "a.mat", {"run": run, "note": "text"}, do_compression=True)
    np.testing.assert_array_equal(values(tmp_path / "a.mat", where="tx=rx"), CODES[:, [0, 3]])
    np.testing.assert_array_equal(values(tmp_path / "a.mat", where="run.tx=2"), CODES[:, 2:])
    assert open_signal(tmp_path / "a.mat").sample_rate == 4e6


def test_hdf5_and_matlab_7_3(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("scope/trace", data=CODES, compression="gzip").attrs["fs"] = 5e6
    np.testing.assert_array_equal(values(tmp_path / "a.h5", variable="/scope/trace"), CODES)
    assert open_signal(tmp_path / "a.h5").sample_rate == 5e6

    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        parts = np.ascontiguousarray(IQ.T).view([("real", float), ("imag", float)])
        file.create_dataset("x", data=parts).attrs["MATLAB_class"] = np.bytes_("double")
    with open(tmp_path / "a.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    np.testing.assert_array_equal(values(tmp_path / "a.mat"), IQ)


def test_a_damaged_mat_file_cannot_crash_the_command(tmp_path):
    savemat(tmp_path / "a.mat", {"x": CODES})
    damaged = bytearray((tmp_path / "a.mat").read_bytes())
    damaged[176] = 200  # a data type that SciPy looks up without a check
    (tmp_path / "a.mat").write_bytes(damaged)
    with pytest.raises(InputError, match="damaged"):
        open_signal(tmp_path / "a.mat")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")], object)
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "a.npz", trap)
    (tmp_path / "a.s2p").write_bytes(pickle.dumps(trap[0], 0))
    for read, name in ((open_signal, "a.npy"), (open_signal, "a.npz"), (read_response, "a.s2p")):
        with pytest.raises(InputError):
            read(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


def test_a_huge_header_is_refused_before_allocating(tmp_path):
    with open(tmp_path / "a.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        np.lib.format.write_array_header_1_0(file, header)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (10**12,), "f8", chunks=(1024,))
    for name, cause in (("a.npy", "truncated"), ("a.h5", "never filled")):
        with pytest.raises(InputError, match=cause):
            open_signal(tmp_path / name)


NOTES = {"period": 1e-5, "delays": [2e-6], "start": 8e-6, "traces": True}
WRITTEN = ["a", "a.sigmf", "a.npy", "a.npz", "a.wav", "a.csv", "a.mat", "a.h5", "a.cs16", "a.cf32"]


def write(path, chunks=None):
    output = Output(path)
    chunks = np.array_split(IQ[:, 0], 3) if chunks is None else chunks
    output.write(Contents((500,), True, 1e6, bits=12), chunks, NOTES)
    return output.files[-1] if output.path.suffix == ".sigmf-meta" else output.path


@pytest.mark.parametrize("name", WRITTEN)
def test_what_is_written_reads_back_with_its_truth(tmp_path, name):
    write(tmp_path / name)
    signal = open_signal(tmp_path / name)
    signal = signal if signal.is_complex else signal.paired()
    np.testing.assert_array_equal(signal.read(ALL, ALL), IQ[:, :1])
    assert (signal.notes, signal.start) == (NOTES, 8e-6)
    assert signal.sample_rate == (None if name[2:] in ("npy", "cs16", "cf32") else 1e6)


def test_other_programs_read_what_is_written(tmp_path):
    for name in ("a", "b.sigmf", "a.npy", "a.wav"):
        write(tmp_path / name)
    for name in ("a.sigmf-meta", "b.sigmf"):
        theirs = sigmf.fromfile(tmp_path / name, autoscale=False)
        theirs.validate()
        np.testing.assert_array_equal(theirs.read_samples(), IQ[:, 0])
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), IQ[:, 0])
    np.testing.assert_array_equal(wavfile.read(tmp_path / "a.wav")[1], CODES[:, :2])


def test_the_truth_of_a_replaced_capture_is_dropped(tmp_path):
    write(tmp_path / "a.npy")
    np.save(tmp_path / "a.npy", IQ[:, 1].astype(np.complex64))
    assert open_signal(tmp_path / "a.npy").notes == {}


@pytest.mark.parametrize("name", [name for name in WRITTEN if name != "a.csv"])
def test_a_truncated_or_empty_file_is_refused(tmp_path, name):
    path = write(tmp_path / name)
    whole = path.read_bytes()
    for length in (0, 3, 101, 1801):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"truncated|empty"):
            open_signal(path).read(ALL, ALL)


@pytest.mark.parametrize("name", WRITTEN)
def test_a_failed_write_leaves_the_old_files(tmp_path, name):
    def failing():
        yield IQ[:100, 1]
        raise KeyboardInterrupt

    write(tmp_path / name)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path / name, failing())
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_outputs_that_cannot_be_written(tmp_path):
    source = tmp_path / "in.npy"
    source.touch()
    (tmp_path / "link.npy").symlink_to(source)
    with pytest.raises(InputError, match="overwrite"):
        check_output(tmp_path / "link.npy", [source])
    with pytest.raises(InputError, match="does not exist"), atomic_write(tmp_path / "no" / "a"):
        pass
    with pytest.raises(InputError, match="cannot hold 12-bit complex"):
        write(tmp_path / "a.cu8")


@pytest.mark.parametrize("name", ["a", "a.sigmf", "a.npy", "a.npz", "a.wav", "a.h5", "a.s16"])
def test_long_files_are_streamed(tmp_path, name, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda file: None)
    piece = np.ones(1 << 18)
    Output(tmp_path / name).write(Contents((32 << 18,), False, 1e6, bits=12), [piece] * 32)
    tracemalloc.start()
    total = sum(int(chunk.sum()) for chunk in open_signal(tmp_path / name).chunks())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 32 << 18
    assert peak < (16 << 20) / 4
