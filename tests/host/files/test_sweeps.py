import re

import h5py
import numpy as np
import pytest
from echoes import DELAYS, PERIOD, delays_of, refusal, setup_file
from said import warned
from scipy.io import savemat

from tauscope.host.files.formats import open_signal, sweep_in
from tauscope.host.files.signal import ReadOptions
from tauscope.model.errors import InputError

FREQUENCIES = np.arange(1, 41) * 1e5
ORDERS = {
    "rising": np.arange(40),
    "falling": np.arange(40)[::-1],
    "segments swapped": np.roll(np.arange(40), 17),
    "segments overlapping": np.r_[:25, 20:40],
    "a repeated point": np.r_[:21, 20:40],
}


def gain(frequencies):
    return np.exp(-2j * np.pi * np.outer(frequencies, DELAYS)) @ [1, 0.7, -0.4]


def rows(pattern, frequencies=FREQUENCIES):
    return "".join(
        pattern.format(
            f=f, mhz=f / 1e6, ghz=f / 1e9, re=s.real, im=s.imag, size=abs(s),
            db=20 * np.log10(abs(s)), deg=np.degrees(np.angle(s)),
        ) + "\n"
        for f, s in zip(frequencies, gain(frequencies), strict=True)
    )  # fmt: skip


def assert_is_the_sweep(path, text, parameter=None, **flags):
    path.write_text(text)
    sweep = sweep_in(path, ReadOptions(**flags))
    assert sweep.notices == ()
    np.testing.assert_allclose(sweep.frequencies, FREQUENCIES)
    np.testing.assert_allclose(sweep.parameter(parameter), gain(FREQUENCIES), atol=1e-9)


@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ("#", "{ghz} {size} {deg}"),
        ("# Hz RI R 50", "{f} {re} {im}"),
        ("#S R 50 dB MHZ", "{mhz} {db} {deg}"),
        ("# RI Hz", "{f} {re} {im}"),
    ],
)
def test_a_short_or_reordered_option_line(tmp_path, options, pattern):
    assert_is_the_sweep(tmp_path / "a.s1p", f"{options}\n{rows(pattern)}")


@pytest.mark.parametrize("order", ORDERS)
def test_frequencies_in_any_order(tmp_path, order):
    frequencies, options = FREQUENCIES[ORDERS[order]], "# Hz S RI R 50\n"
    assert_is_the_sweep(tmp_path / "a.s1p", options + rows("{f} {re} {im}", frequencies))
    text = options + rows("{f} 0.1 0 {re} {im} 0 0 0 0", frequencies)
    for noise in ("", "1e5 0.7 0.6 69 0.4\n2e5 2.7 0.5 -33 0.4\n"):
        assert_is_the_sweep(tmp_path / "a.s2p", text + noise, "S21")


def test_faulty_touchstone(tmp_path):
    text, path = rows("{f} 0.1 0 {re} {im} 0 0 0 0"), tmp_path / "a.s2p"
    for faulty, cause in (
        ("# Hz MHz RI\n" + text, "no option line"),
        ("# Hz RI\n" + text + "5e6 0.1 0 1 0\n", "truncated"),
    ):
        path.write_text(faulty)
        with pytest.raises(InputError, match=cause):
            sweep_in(path, ReadOptions())
    path.write_text("# Hz RI\n" + text + rows("{f} 0.1 0 {im} {re} 0 0 0 0"))
    assert warned(sweep_in(path, ReadOptions()))[0] == "sweeps-disagree"


@pytest.mark.parametrize(
    ("header", "pattern", "parameter"),
    [
        ("Frequency,S11_Real,S11_Imag", "{f},{re},{im}", None),
        ("!CSV A.01\nBEGIN CH1_DATA\nFreq(Hz),S21(DB),S21(DEG)", "{f},{db},{deg}", "S21"),
        ("freq[Hz];re:Trc1_S11;im:Trc1_S11;re:Trc2_S21;im:Trc2_S21;", "{f};0;0;{re};{im};", "s21"),
        ("f (MHz)\tPhase (deg)\tMagnitude", "{mhz}\t{deg}\t{size}", None),
        ("! DATA Freq,S11 Real,S11 Imag\nBEGIN", "{f},{re},{im}", "S11"),
        ("Freq1.GHz,Real1,Imag1", "{ghz},{re},{im}", None),
        ("freq,s11", "{f},({re}{im:+}j)", "S11"),
    ],
)
def test_a_sweep_as_a_table(tmp_path, header, pattern, parameter):
    assert_is_the_sweep(tmp_path / "a.csv", f"{header}\n{rows(pattern)}END\n", parameter)
    with pytest.raises(InputError, match="is a sweep"):
        open_signal(tmp_path / "a.csv")


def test_a_row_of_dashes_for_units_leaves_the_names(tmp_path):
    assert_is_the_sweep(tmp_path / "a.csv", "Frequency,Re,Im\n-,-,-\n" + rows("{f},{re},{im}"))


def test_a_table_with_no_header_is_a_sweep_if_named_so(tmp_path):
    assert_is_the_sweep(tmp_path / "a.csv", rows("{f},{re},{im}"), format="sweep")


def test_the_band_advised_for_a_sweep_above_0_hz_fits(tmp_path, tauscope):
    (tmp_path / "a.s1p").write_text("# Hz RI\n" + rows("{f} {re} {im}", np.arange(501, 602) * 1e5))

    def emulate(sampler):
        keys = {"pulse": 'shape = "dirac"', "sampler": sampler, "rest": '[filter]\nkind = "ideal"'}
        command = [setup_file(tmp_path, **keys), tmp_path / "a.s1p", "-o", tmp_path / "c.npy"]
        return tauscope("emulate", *command, "--json")

    keys = re.findall(r"`(\w+ = .*?)`", refusal(emulate("")))
    assert emulate("\n".join(keys)).objects[0]["warnings"] == []
    (result,) = tauscope("estimate", tmp_path / "setup.toml", tmp_path / "c.npy", "--json").objects
    np.testing.assert_allclose(delays_of(result), DELAYS, atol=3e-4 * PERIOD)


PACKETS = gain(FREQUENCIES)[:, None] * np.exp(1j * np.arange(3))


@pytest.mark.parametrize(
    "arrays",
    [
        {"frequency": FREQUENCIES, "csi": PACKETS, "rssi": np.arange(3)},
        {"freq_MHz": FREQUENCIES[::-1] / 1e6, "H": PACKETS[::-1].T},
        {"f": FREQUENCIES, "iq": np.stack([PACKETS.real, PACKETS.imag], axis=-1)},
        {"frequencies": FREQUENCIES, "h_real": PACKETS.real, "h_imag": PACKETS.imag},
    ],
    ids=list,
)
@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.h5"])
def test_packets_in_an_array_file(tmp_path, name, arrays):
    if name == "a.h5":
        with h5py.File(tmp_path / name, "w") as file:
            file.update(arrays)
    else:
        savemat(tmp_path / name, arrays) if name == "a.mat" else np.savez(tmp_path / name, **arrays)
    sweep = sweep_in(tmp_path / name, ReadOptions())
    assert (sweep.packets, sweep.reflected_ohms) == ((3,), None)
    np.testing.assert_allclose(sweep.frequencies, FREQUENCIES)
    np.testing.assert_allclose(sweep.parameters, PACKETS)


def test_samples_beside_a_frequency_are_no_sweep(tmp_path):
    np.savez(tmp_path / "a.npz", frequency=5e6, f=np.arange(9.0), x=np.ones(500, complex))
    assert sweep_in(tmp_path / "a.npz", ReadOptions()) is None


def test_rounded_frequencies_are_even_again_and_uneven_ones_stay(tmp_path):
    even = np.linspace(2.4e9, 2.5e9, 301)
    for frequencies in (even, np.delete(even, [7, 8, 100]), np.geomspace(2.4e9, 2.5e9, 301)):
        (tmp_path / "a.s1p").write_text("# GHz RI\n" + rows("{ghz:.5f} {re} {im}", frequencies))
        read = sweep_in(tmp_path / "a.s1p", ReadOptions()).frequencies
        is_even = frequencies[1] == even[1]
        np.testing.assert_allclose(read, frequencies, rtol=0, atol=500 if is_even else 5001)


@pytest.mark.parametrize("mark", ["NaN", "9.91e37"])
def test_a_missing_value_and_the_reference_impedance(tmp_path, mark):
    text = rows("{f} {re} {im}") + f"4.1e6 {mark} {mark}\n"
    for name, header, ohms in (("a.s1p", "# Hz RI R 75", 75), ("a.txt", "Freq(Hz) Re Im", 50)):
        (tmp_path / name).write_text(f"{header}\n{text}")
        sweep = sweep_in(tmp_path / name, ReadOptions())
        assert sweep.reflected_ohms == ohms
        np.testing.assert_allclose(sweep.known(None)[0], FREQUENCIES)


def test_an_antenna_analysers_ohms_and_a_return_loss(tmp_path):
    reflection = gain(FREQUENCIES) / 3
    ohms, loss = 50 * (1 + reflection) / (1 - reflection), -20 * np.log10(np.abs(reflection))
    for header, first, second in (
        ("Freq,Rs,Xs", ohms.real, ohms.imag),
        ("Freq,|Z| (ohm),Phase (deg)", np.abs(ohms), np.degrees(np.angle(ohms))),
        ("Freq,Return loss (dB),Phase (rad)", loss, np.angle(reflection)),
    ):
        table = np.column_stack([FREQUENCIES, first, second])
        np.savetxt(tmp_path / "a.csv", table, delimiter=",", header=header, comments="")
        sweep = sweep_in(tmp_path / "a.csv", ReadOptions())
        np.testing.assert_allclose(sweep.parameter("S11"), reflection)


def test_empty_cells_are_a_missing_band(tmp_path):
    lines = rows("{f},{re},{im}").splitlines()
    lines[7] = f"{FREQUENCIES[7]},,"
    (tmp_path / "a.csv").write_text("\n".join(["freq,re,im", *lines]))
    known = sweep_in(tmp_path / "a.csv", ReadOptions()).known(None)[0]
    np.testing.assert_allclose(known, np.delete(FREQUENCIES, 7))
