import gzip
import json
import tarfile

import numpy as np
import pandas as pd
import pytest
import sigmf

from hushsense.errors import InputError
from hushsense.readers.alignment.baselines import load_baselines
from hushsense.readers.options import parse_band, parse_frequency
from tests.readers.helpers import opened, plain, said, table, write

# Six sweeps of 3550 to 3570 MHz, in bins of 1 MHz.
SPECTRA = np.random.default_rng(3).normal(-60, 8, (6, 20)).round(2)


def mean_power(levels):
    return 10 * np.log10(np.nanmean(10 ** (np.asarray(levels) / 10), axis=-1))


def each_bin(path, bins=20, **options):
    return np.sort(table(opened(path, per_bin=True, **options)).reshape(-1, bins))


def sweeps(tool, spectra=SPECTRA, pause=1):
    lines = []
    for sweep, spectrum in enumerate(spectra):
        for turn, hop in enumerate((0, 2, 1, 3) if "hackrf" in tool else range(4)):
            levels = [f"{level:.2f}" for level in spectrum[5 * hop : 5 * hop + 5]]
            edges = [(3550 + 5 * at) * (1e6 if tool == "soapy" else 10**6) for at in (hop, hop + 1)]
            second = 5 * sweep + pause + turn * (tool in ("soapy", "old hackrf"))
            time = f"12:00:{second:02}" + f".{turn:06}" * (tool == "hackrf")
            fields = ["2024-05-06", time, *edges, "1000000.00", 20, *levels]
            lines.append(", ".join(map(str, fields + levels[-1:] * (tool == "osmocom"))) + "\n")
    return "".join(lines)


@pytest.mark.parametrize("tool", ["osmocom", "keenerd", "hackrf", "old hackrf", "soapy"])
def test_each_tool_gives_the_same_readings(tmp_path, tool):
    path = write(tmp_path, sweeps(tool))
    assert np.allclose(table(opened(path))[:, 0], mean_power(SPECTRA))
    band = opened(path, band=(3553e6, 3561e6))
    assert np.allclose(table(band)[:, 0], mean_power(SPECTRA[:, 3:11]))
    assert np.array_equal(each_bin(path), np.sort(SPECTRA))
    split = opened(path, channel_width=10e6)
    assert split.channels == ((3550e6, 3560e6), (3560e6, 3570e6))
    assert np.allclose(table(split, channel=1)[:, 0], mean_power(SPECTRA[:, 10:]))
    assert plain(band, 6)[0][0] == "2024-05-06T12:00:01" + "+00:00" * (tool == "soapy")


@pytest.mark.parametrize("word", ["-inf", "nan", "-nan", "-1.#J", "-1.#IND00", "-101"])
def test_unmeasured_bins_are_left_out_of_the_mean(tmp_path, word):
    spectra = SPECTRA.copy()
    spectra[0, 4] = spectra[2, 7] = np.nan
    path = write(tmp_path, sweeps("osmocom", spectra).replace("nan", word))
    assert np.allclose(table(opened(path, missing=("-101",)))[:, 0], mean_power(spectra))


def test_a_file_cut_anywhere_gives_only_whole_sweeps(tmp_path):
    text = sweeps("keenerd")
    for cut in range(2, 130):
        recording = opened(write(tmp_path, text[:-cut]))
        assert np.allclose(table(recording)[:, 0], mean_power(SPECTRA[:5]))
        assert "left out" in said(recording)


def test_a_file_that_starts_within_a_sweep(tmp_path):
    path = write(tmp_path, sweeps("osmocom")[200:])
    assert np.allclose(table(opened(path, format="rtl_power"))[:, 0], mean_power(SPECTRA[1:]))


@pytest.mark.parametrize("lost", [8, 9, 11])
def test_a_lost_row_voids_only_its_own_channel_and_sweep(tmp_path, lost):
    lines = sweeps("keenerd").splitlines(keepends=True)
    del lines[lost]
    (window,) = opened(write(tmp_path, "".join(lines)), channel_width=5e6).windows(None)
    for channel, (levels,) in enumerate(window.readings):
        expected = mean_power(SPECTRA[:, 5 * channel : 5 * channel + 5])
        assert np.allclose(levels, np.delete(expected, 2) if channel == lost % 4 else expected)


def test_cropped_rows_are_spread_over_their_range(tmp_path):
    path = write(tmp_path, sweeps("osmocom").replace("1000000.00", "1180000.00"))
    assert np.array_equal(each_bin(path), np.sort(SPECTRA))


@pytest.mark.parametrize("size", [8, 20, 40])
def test_receivers_out_of_step_are_compared_on_the_same_bins(tmp_path, size):
    paths = [
        write(tmp_path, sweeps("keenerd", pause=pause), f"r{pause}.csv") for pause in (1, 2, 3)
    ]
    windows = plain(opened(*paths, per_bin=True), size)
    assert len(windows) == (3 if size == 40 else 6)
    for _, _, readings in windows:
        assert readings["r1"] == readings["r2"] == readings["r3"]
        assert len(readings["r1"]) == size


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": (3550, 3570)}, "covers 3550 to 3570 MHz, not 3550 to 3570 Hz"),
        ({"channel_width": 1e5}, "no frequency bin in 3550 to 3550.1 MHz"),
        ({"channel_width": 1e9}, "holds 0 channels"),
        ({"channel_width": 1}, "holds 20,000,000 channels"),
    ],
)
def test_a_band_that_does_not_fit_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        opened(write(tmp_path, sweeps("hackrf")), **options)


def test_frequencies():
    assert parse_band("868.3M:2.4 GHz") == (868_300_000, 2_400_000_000)
    assert parse_frequency("12.5k") == parse_frequency("1.25e4") == 12_500
    for text in "nan", "inf", "-5M", "1e99", "", "5T":
        with pytest.raises(InputError, match="not a frequency"):
            parse_frequency(text)


def test_real_rtl_power(shared_data):
    path = shared_data / "sdr" / "rtl_power-wide.csv"
    levels = pd.read_csv(path, header=None)[6].to_numpy().reshape(7, 920)
    assert np.allclose(table(opened(path, band=(88e6, 108e6)))[:, 0], mean_power(levels[:, 8:28]))
    short = opened(shared_data / "sdr" / "rtl_power-no-spaces.csv", per_bin=True)
    assert sorted(table(short)[:, 0]) == [-24.15, -24.14, 14.07]


def decibels(samples, average=16):
    return 10 * np.log10((np.abs(samples - samples.mean()) ** 2).reshape(-1, average).mean(axis=1))


STEPS = np.random.default_rng(4).normal(3, 12, 2 * 4096).round()  # I, Q, I, Q...
SIGNAL = (STEPS / 128).view(complex)
RAW = {
    "cu8": (STEPS + 128).astype("u1"),
    "cs8": STEPS.astype("i1"),
    "cs16": (STEPS * 256).astype("<i2"),
    "cf32": (STEPS / 128).astype("<f4"),
}


@pytest.mark.parametrize("kind", RAW)
def test_every_sample_type_gives_the_same_decibels(tmp_path, kind):
    data = RAW[kind].tobytes()
    for recording in (
        opened(write(tmp_path, data + b"\1", f"a.{kind}")),
        opened(write(tmp_path, gzip.compress(data), f"a.{kind}.gz")),
        opened(write(tmp_path, data, "a.bin"), format=kind),
    ):
        assert np.allclose(table(recording)[:, 0], decibels(SIGNAL), atol=1e-4)


def test_complex_arrays_are_iq(tmp_path):
    np.save(tmp_path / "a.npy", SIGNAL)
    readings = table(opened(tmp_path / "a.npy", average=64))[:, 0]
    assert np.allclose(readings, decibels(SIGNAL, 64), atol=1e-4)


def test_silence_and_nan_give_finite_readings(tmp_path):
    assert table(opened(write(tmp_path, b"\x7f" * 64, "a.cu8"))).tolist() == [[-300], [-300]]
    damaged = RAW["cf32"].copy()
    damaged[0] = np.nan
    readings = table(opened(write(tmp_path, damaged.tobytes(), "a.cf32")))[:, 0]
    assert np.allclose(readings, decibels(SIGNAL)[1:], atol=0.01)


def test_a_tone_falls_in_its_own_channel_with_its_own_power(tmp_path):
    tone = 0.1 * np.exp(2j * np.pi * 0.131 * np.arange(8192))
    path = write(tmp_path, tone.astype("c8").tobytes(), "a.cf32")
    recording = opened(path, sample_rate=4e6, center=100e6, channel_width=1e6)
    assert recording.channels[2] == (100e6, 101e6)
    assert np.allclose(table(recording, channel=2), -20, atol=0.01)
    assert all(table(recording, channel).max() < -60 for channel in (0, 1, 3))
    with pytest.raises(InputError, match="--sample-rate and --center-freq"):
        opened(path, channel_width=1e6)


def sigmf_pair(folder, datatype, data, captures):
    write(folder, data.tobytes(), "a.sigmf-data")
    fields = {"core:datatype": datatype, "core:sample_rate": 1600, "core:version": "1.2.0"}
    return write(
        folder,
        json.dumps({"global": fields, "captures": captures, "annotations": []}),
        "a.sigmf-meta",
    )


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf-data", "a.sigmf", "a.sigmf.gz"])
def test_sigmf_pairs_and_archives(tmp_path, name):
    captures = [{"core:sample_start": 0, "core:datetime": "2024-05-06T12:00:00Z"}]
    sigmf_pair(tmp_path, "ci16_be", RAW["cs16"].astype(">i2"), captures)
    if "-" not in name:
        with tarfile.open(tmp_path / name, "w:gz" if name.endswith("gz") else "w") as archive:
            for part in "a.sigmf-meta", "a.sigmf-data":
                archive.add(tmp_path / part, f"a/{part}")
    recording = opened(tmp_path / name)
    assert np.allclose(table(recording)[:, 0], decibels(SIGNAL), atol=1e-4)
    assert plain(recording, 100)[1][0] == "2024-05-06T12:00:01+00:00"


def test_sigmf_captures_keep_their_own_times(tmp_path):
    captures = [
        {"core:sample_start": 2048 * at, "core:datetime": f"2024-05-06T1{at}:00:00Z"}
        for at in (0, 1)
    ]
    windows = plain(opened(sigmf_pair(tmp_path, "cf32_le", RAW["cf32"], captures)), 128)
    assert windows[1][0] == "2024-05-06T11:00:00+00:00"
    assert np.allclose(windows[1][2]["a"], decibels(SIGNAL[2048:]), atol=1e-4)


def test_real_iq_and_sigmf(shared_data):
    path = shared_data / "sdr" / "wmbus_868.625M_2400k.cu8"
    samples = ((np.fromfile(path, "u1") - 127.5) / 128).view(complex)
    assert np.allclose(table(opened(path))[:4096, 0], decibels(samples[:65536]), atol=1e-3)
    path = shared_data / "sdr" / "sigmf_logo.sigmf-meta"
    samples = sigmf.fromfile(str(path)).read_samples(0, 65536).astype(float)
    expected = np.column_stack([decibels(channel) for channel in samples.T])
    assert np.allclose(table(opened(path))[:4096], expected, atol=0.01)


def part_of_band(folder, name, hops):
    lines = sweeps("keenerd").splitlines(keepends=True)
    return write(folder, "".join(line for at, line in enumerate(lines) if at % 4 in hops), name)


@pytest.mark.parametrize("band", [None, (3500e6, 3600e6)])
def test_sweeps_of_different_bands_are_compared_where_they_overlap(tmp_path, band):
    paths = part_of_band(tmp_path, "a.csv", (0, 1, 2)), part_of_band(tmp_path, "b.csv", (1, 2, 3))
    recording = opened(*paths, band=band)
    assert np.allclose(table(recording).T, mean_power(SPECTRA[:, 5:15]))
    assert "only 3555 to 3565 MHz is compared" in said(recording)


def test_sweeps_that_share_no_band_are_refused(tmp_path):
    paths = part_of_band(tmp_path, "a.csv", (0, 1)), part_of_band(tmp_path, "b.csv", (2, 3))
    with pytest.raises(InputError, match=r"a.csv: 3550 to 3560 MHz\n.*b.csv: 3560 to 3570 MHz"):
        opened(*paths)


def test_a_baseline_is_read_over_the_band_of_the_readings(tmp_path):
    narrow, broad = part_of_band(tmp_path, "a.csv", (1,)), part_of_band(tmp_path, "b.csv", (0, 1))
    assert np.allclose(load_baselines([str(broad)], opened(narrow)), mean_power(SPECTRA[:, 5:10]))
    with pytest.raises(InputError, match="the readings: 3550 to 3560 MHz"):
        load_baselines([str(narrow)], opened(broad))


def test_samples_of_different_bands_get_a_note(tmp_path):
    paths = [write(tmp_path, bytes(range(256)), f"a_{at}M_250k.cu8") for at in (433, 868)]
    assert "2 different bands" in said(opened(*paths))
