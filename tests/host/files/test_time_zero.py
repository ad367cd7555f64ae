"""What formats state of their time 0, their rate, their headers and their gaps."""

import json
import struct
import zlib

import h5py
import numpy as np
import pytest
import soundfile
from said import noted, warned
from scipy.io import savemat

from tauscope.host.files.selection import Selection, open_selected
from tauscope.host.files.signal import ALL
from tauscope.model.errors import InputError

CODES = np.random.default_rng(0).normal(0, 30, 1200).round().astype("<i2")
PAIRS = CODES.reshape(-1, 2) @ [1, 1j]
STEP, START = 2e-7, -6e-6


def opened(path, **flags):
    return open_selected(path, Selection(**flags))


def assert_holds(signal, samples=CODES, start=START, rate=5e6):
    assert (signal.sample_rate, signal.gap, warned(signal)) == (rate, None, [])
    assert signal.start == pytest.approx(start, abs=1e-13)
    np.testing.assert_allclose(signal.read(ALL, ALL)[:, 0], samples, atol=1e-4)


def test_a_segments_origin_counts_only_where_there_are_segments(tmp_path):
    for own, start in ((0.0, START), (START + 1e-7, START + 1e-7)):
        with h5py.File(tmp_path / f"{own}.h5", "w") as file:
            file["Channel 1/Channel 1Data"] = CODES
            file["Channel 1"].attrs.update(XInc=STEP, XOrg=START)
            file["Channel 1/Channel 1Data"].attrs["SegmentedXOrg"] = own
        assert_holds(opened(tmp_path / f"{own}.h5"), start=start)


def test_a_spacing_is_a_step_unless_a_rate_is_stated(tmp_path):
    for timing in ({"Spacing": STEP}, {"Spacing": 0.5, "fs": 5e6}):
        np.savez(tmp_path / "a.npz", Data=CODES, StartTime=START, **timing)
        assert_holds(opened(tmp_path / "a.npz"))


def test_a_step_that_counts_i_and_q_apart_and_one_that_disagrees(tmp_path):
    timing = {"sampleInterval": STEP / 2, "zeroIndex": 60.0, "sampleRate": 5e6}
    savemat(tmp_path / "a.mat", timing | {"IQData": PAIRS})
    assert_holds(opened(tmp_path / "a.mat"), PAIRS)
    np.savez(tmp_path / "a.npz", x=CODES, fs=5e6, dt=1e-3)
    assert warned(opened(tmp_path / "a.npz")) == ["rates-disagree"]
    assert_holds(opened(tmp_path / "a.npz", sample_rate=5e6), start=0)


def tektronix(fractions):
    """WFM#003, with a frame for each fraction."""
    later, head = len(fractions) - 1, bytearray(838)
    head[:10] = b"\x0f\x0f:WFM#003"
    struct.pack_into("<Bi", head, 15, 2, 838 + 54 * later)
    struct.pack_into("<Ii", head, 72, later, 0)
    struct.pack_into("<i", head, 78, int(bool(later)))
    struct.pack_into("<2Ii", head, 114, 1, 1, 2)
    struct.pack_into("<I", head, 142, 1)
    struct.pack_into("<d", head, 168, 1.0)
    struct.pack_into("<2dI", head, 488, STEP, START, 1200)
    updates = [struct.pack("<Iddi", 0, each, 0.0, 0) for each in fractions]
    curve = struct.pack("<Iih5I", 0, 0, 0, 0, 0, 2400, 2400, 2400)
    head[784:838] = updates[0] + curve
    return b"".join([head, *updates[1:], curve * later, CODES.tobytes() * len(fractions), bytes(8)])


def test_the_fraction_of_a_step_after_a_tektronix_trigger(tmp_path):
    pytest.importorskip("RigolWFM")
    (tmp_path / "a.wfm").write_bytes(tektronix([0.83]))
    assert_holds(opened(tmp_path / "a.wfm"), start=START + 0.83 * STEP)
    (tmp_path / "a.wfm").write_bytes(tektronix([0.1, 0.9, 0.5]))
    frames = opened(tmp_path / "a.wfm")
    assert frames.segments == pytest.approx(START + STEP * np.array([0.1, 0.9, 0.5]), abs=1e-13)


def test_a_rigol_wfm_says_that_its_time_0_is_in_doubt(tmp_path):
    pytest.importorskip("RigolWFM")
    head = bytearray(276)
    head[:4] = b"\xa5\xa5\0\0"
    struct.pack_into("<I", head, 28, 600)
    struct.pack_into("<f", head, 42, 1.0)
    head[49] = 1  # the first channel is on
    struct.pack_into("<f", head, 100, 5e6)
    (tmp_path / "a.wfm").write_bytes(head + bytes(range(200)) * 3)
    assert warned(opened(tmp_path / "a.wfm")) == ["time-zero-unknown"]
    assert warned(opened(tmp_path / "a.wfm", start=0.0)) == []


def test_either_half_of_a_rohde_and_schwarz_text_pair(tmp_path):
    np.savetxt(tmp_path / "a.Wfm.csv", CODES)
    keys = f"Resolution:{STEP}:\nXStart:{START}:\nHardwareXStart:{2 * START}:\nSource:Ch1:\n"
    for key, start in (("RecordLength", START), ("SignalHardwareRecordLength", 2 * START)):
        (tmp_path / "a.csv").write_text(f"{keys}{key}:1200:\n")
        for name in ("a.csv", "a.Wfm.csv"):
            assert_holds(opened(tmp_path / name), start=start)
    (tmp_path / "a.csv").write_text(f"{keys}RecordLength:1000:\n")
    assert warned(opened(tmp_path / "a.csv")) == ["time-zero-unknown"]


def test_the_data_half_of_a_binary_pair(tmp_path):
    pytest.importorskip("RigolWFM")
    data = tmp_path / "a.Wfm.bin"
    data.write_bytes(struct.pack("<II", 4, 1204) + np.pad(CODES, (4, 0)).astype("<f4").tobytes())
    with pytest.raises(InputError, match=r"Rohde & Schwarz.*a\.bin"):
        opened(data, format="f32")
    keys = {
        "Resolution": STEP, "RecordLength": 1200, "XStart": START, "XStop": START + 1200 * STEP,
        "SignalHardwareRecordLength": 1204, "LeadingSettlingSamples": 4,
        "TraceType": "eRS_TRACE_TYPE_NORMAL", "Source": "eRS_SIGNAL_SOURCE_CH1_TR1",
        "MultiChannelExport": "eRS_ONOFF_OFF", "SignalFormat": "eRS_SIGNAL_FORMAT_FLOAT",
        "NumberOfAcquisitions": 1, "VerticalScale": 1, "VerticalPosition": 0, "VerticalOffset": 0,
        "NofQuantisationLevels": 253, "VerticalDivisionCount": 10,
    }  # fmt: skip
    rows = "".join(f"<Prop Name={json.dumps(k)} Value='{v}'/>" for k, v in keys.items())
    text = f'<?xml version="1.0"?><Database SaveItemType="Data"><Group>{rows}</Group></Database>'
    (tmp_path / "a.bin").write_text(text)
    assert_holds(opened(data))
    assert_holds(opened(data, format="f32"))


def digital_rf(path, codes, index, is_continuous=0):
    path.unlink(missing_ok=True)  # the signal before may still hold it open
    with h5py.File(path, "w") as file:
        file["rf_data"] = codes.view([("r", "<i2"), ("i", "<i2")])[:, None]
        file["rf_data_index"] = np.array(index, "u8")
        rate = {"sample_rate_numerator": 10**7, "sample_rate_denominator": 2}
        file["rf_data"].attrs.update(rate, is_continuous=is_continuous)
    return opened(path)


def test_digital_rf(tmp_path):
    path, first, fill = tmp_path / "a.h5", 8 * 10**15 + 1, np.full(60, -32768, "<i2")
    assert_holds(digital_rf(path, CODES, [[first, 0], [first + 256, 256]]), PAIRS, 0)
    assert (
        "1 samples at sample 256" in digital_rf(path, CODES, [[first, 0], [first + 257, 256]]).gap
    )
    assert warned(opened(path, sample_rate=5e6)) == ["gap-ignored"]
    assert_holds(digital_rf(path, np.r_[fill, CODES, fill], [[first, 0]], 1), PAIRS, 6e-6)
    assert (
        "30 samples at sample 600" in digital_rf(path, np.r_[CODES, fill, CODES], [[0, 0]], 1).gap
    )


def kiwi(path, times):
    body = b"WAVEfmt " + struct.pack("<IHHIIHH", 16, 1, 2, 12000, 48000, 4, 16)
    for time, piece in zip(times, CODES.reshape(6, -1), strict=True):
        body += b"kiwi" + struct.pack("<IBBII", 10, 1, 0, int(time), round(time % 1 * 1e9))
        body += b"data" + struct.pack("<I", piece.nbytes) + piece.tobytes()
    path.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    return opened(path, iq=True)


def test_a_kiwisdrs_chunks_and_their_times(tmp_path):
    path, counts = tmp_path / "a.wav", 100 * np.arange(6)
    for times in (0 * counts, 0 * counts + 7, (604_799.98 + counts / 12000) % 604_800):
        assert_holds(kiwi(path, times), PAIRS, 0, 12000)
    assert kiwi(path, 50 + counts / 12001.1).sample_rate == pytest.approx(12001.1, abs=0.01)
    assert "at sample 400" in kiwi(path, 50 + (counts + 100 * (counts > 300)) / 12000).gap


@pytest.mark.parametrize(("bits", "dtype"), [(16, "<i2"), (24, "<i4")])
def test_sdrangels_header_is_never_samples(tmp_path, bits, dtype):
    head = struct.pack("<IQQII", 5_000_000, 433_000_000, 1_700_000_000_000, bits, 0)
    whole = head + struct.pack("<I", zlib.crc32(head)) + CODES.astype(dtype).tobytes()
    for name, format in (("a.sdriq", None), ("a.sdriq", "cs16"), ("a.cs16", None)):
        (tmp_path / name).write_bytes(whole)
        assert_holds(opened(tmp_path / name, format=format), PAIRS, 0)
    (tmp_path / "a.sdriq").write_bytes(whole[4:])
    with pytest.raises(InputError, match="SDRangel"):
        opened(tmp_path / "a.sdriq", format="cs16")


def test_no_other_header_is_taken_for_bare_samples(tmp_path):
    soundfile.write(tmp_path / "a.wav", CODES, 5_000_000)
    assert_holds(opened(tmp_path / "a.wav", format="s16"), start=0)
    (tmp_path / "a.s16").write_bytes(b"#42400" + CODES.tobytes() + b"\n")
    assert_holds(opened(tmp_path / "a.s16"), start=0, rate=None)
    (tmp_path / "a.r3f").write_bytes(CODES.tobytes())
    assert warned(opened(tmp_path / "a.r3f", format="s16")) == ["header-as-samples"]
    soundfile.write(tmp_path / "a.au", CODES, 8000)
    with pytest.raises(InputError, match="convert it to WAV"):
        opened(tmp_path / "a.au", format="s16")


CELLS = [f"{code / 8:.5e}" for code in CODES]
ROW = ",".join(CELLS)


@pytest.mark.parametrize(
    "text",
    [
        f"{{{ROW}}}\n",
        f"[{' '.join(CELLS)}]",
        f"[[{', '.join(CELLS)}]];\n",
        f":CURVE {ROW}\n",
        f"#9{len(ROW):09}{ROW}\n",
        "[" + ",\n ".join(CELLS) + "]\n",
    ],
    ids=lambda text: text[:6],
)
def test_the_ends_of_a_reply_or_a_list_are_samples_too(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    assert_holds(opened(tmp_path / "a.txt"), CODES / 8, 0, None)


def test_a_cell_that_is_no_number_is_never_dropped_unsaid(tmp_path):
    path = tmp_path / "a.txt"
    for text in (f"<{ROW}", f"{ROW}V", f"ERR,{ROW}", "".join(f"{c}V,{c}\n" for c in CELLS)):
        path.write_text(text)
        assert warned(opened(path)) == ["cells-left-out"]
    path.write_text(f"CH1,{ROW}")
    assert (noted(opened(path)), opened(path).samples) == (["cells-left-out"], 1200)
    for cell in ("", "x"):
        path.write_text(f"{ROW},{cell},{ROW}")
        with pytest.raises(InputError, match="cell 1201"):
            opened(path)


@pytest.mark.parametrize(
    "header", ["1200\nvolts\n3\nchannel A\n", "7\n1e-8 2\n", "12\n\nunit: V\n"]
)
def test_a_header_with_numbers_in_it_is_told_its_flag(tmp_path, header):
    (tmp_path / "a.txt").write_text(header + "\n".join(CELLS))
    lines = header.count("\n")
    with pytest.raises(InputError, match=f"--header {lines}"):
        opened(tmp_path / "a.txt")
    assert_holds(opened(tmp_path / "a.txt", header=lines), CODES / 8, 0, None)


def test_names_keep_their_brackets(tmp_path):
    (tmp_path / "a.csv").write_text("a[0],a[1]\n" + "".join(f"{c},{c}\n" for c in CELLS))
    assert opened(tmp_path / "a.csv").names == ("a[0]", "a[1]")
