"""WAV, Gqrx and SigMF recordings give the readings of the same samples in a raw file."""

import gzip
import io
import struct
import tarfile
import wave

import numpy as np
import pytest
from scipy.io import wavfile

from hushsense.errors import InputError
from tests.readers.helpers import opened, plain, said, table, write
from tests.readers.radio.test_radio import RAW, SIGNAL, STEPS, decibels
from tests.readers.radio.tools import chunk, sigmf_collection, sigmf_recording, wav

EXPECTED = decibels(SIGNAL)
CS16 = RAW["cs16"].tobytes()


def by_scipy(samples):
    wavfile.write(file := io.BytesIO(), 250_000, samples.reshape(-1, 2))
    return file.getvalue()


def in_24_bits():
    with wave.open(file := io.BytesIO(), "wb") as writer:
        writer.setparams((2, 3, 250_000, 0, "NONE", ""))
        writer.writeframes(
            b"".join(int(s * 2**16).to_bytes(3, "little", signed=True) for s in STEPS)
        )
    return file.getvalue()


def rf64():
    sizes = struct.pack("<QQQI", 0, len(CS16), 0, 0)
    data = wav(CS16, before=chunk(b"ds64", sizes), size=2**32 - 1, after=chunk(b"LIST", b"x" * 99))
    sizes_at = data.index(b"ds64") + 8
    return b"RF64" + data[4:sizes_at] + struct.pack("<Q", len(data) - 8) + data[sizes_at + 8 :]


WAVS = {
    "8 bits": by_scipy(RAW["cu8"]),
    "16 bits": by_scipy(RAW["cs16"]),
    "24 bits": in_24_bits(),
    "32 bits": by_scipy((STEPS * 2**24).astype("<i4")),
    "floats": by_scipy(RAW["cf32"]),
    "doubles": by_scipy(STEPS / 128),
    "extensible": wav(RAW["cf32"].tobytes(), 32, encoding=3, extensible=True),
    "other chunks": wav(CS16, before=chunk(b"JUNK", b"odd"), after=chunk(b"LIST", b"x" * 999)),
    "rf64": rf64(),
    "size never written": wav(CS16, size=0),
    "size out of date": wav(CS16, size=4096),
    "size unknown": wav(CS16, size=2**32 - 1),
}


@pytest.mark.parametrize("name", WAVS)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_wav_files(tmp_path, name, pack):
    recording = opened(write(tmp_path, pack(WAVS[name]), "north.bin"), strict=True)
    assert np.allclose(table(recording)[:, 0], EXPECTED, atol=1e-4)
    assert recording.inputs[0].source.radio.sample_rate == 250_000


def test_a_wav_file_that_ends_early_is_read_with_a_warning(tmp_path):
    path = write(tmp_path, wav(CS16, size=2 * len(CS16)), "a.wav")
    recording = opened(path)
    assert np.allclose(table(recording)[:, 0], EXPECTED, atol=1e-4)
    assert "end before the size" in said(recording)
    with pytest.raises(InputError, match="--strict"):
        opened(path, strict=True)


def test_wav_channels_pair_up_as_receivers(tmp_path):
    both = np.hstack([RAW["cs16"].reshape(-1, 2), RAW["cs16"].reshape(-1, 2) // 2])
    got = table(opened(write(tmp_path, wav(both.tobytes(), channels=4), "a.wav")))
    assert np.allclose(got.T, [EXPECTED, decibels(SIGNAL / 2)], atol=1e-4)
    got = table(opened(write(tmp_path, wav(CS16, channels=1), "a.wav")))
    assert np.allclose(got[:, 0], decibels(STEPS / 128), atol=1e-4)


@pytest.mark.parametrize("data", [wav(CS16, encoding=2), wav(CS16, channels=0), wav(CS16)[:30]])
def test_a_wav_file_that_cannot_be_decoded_is_refused(tmp_path, data):
    with pytest.raises(InputError, match=r"a.wav: .*WAV file"):
        opened(write(tmp_path, data, "a.wav"))


XML = '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="433920000"/>'
TUNED = {
    "SDRSharp_20250314_100000Z_433920000Hz_IQ.wav": wav(CS16),
    "baseband_433920000Hz_10-00-00_14-03-2025.wav": wav(CS16),
    "HackRF_20250314_100000Z_433920kHz_IQ.wav": wav(CS16),
    "binary.wav": wav(CS16, before=chunk(b"auxi", struct.pack("<32xI32x", 433_920_000))),
    "xml.wav": wav(CS16, before=chunk(b"auxi", XML.encode("utf-16-le"))),
    "gqrx_20250314_100000_433920000_250000_fc.raw": RAW["cf32"].tobytes(),
    "north_gqrx_20250314_100000_433920000_250000_fc.raw.gz": gzip.compress(RAW["cf32"].tobytes()),
}


@pytest.mark.parametrize("name", TUNED)
def test_the_tuning_comes_from_the_header_or_the_name(tmp_path, name):
    path, band = write(tmp_path, TUNED[name], name), (433.9e6, 434e6)
    assert opened(path).inputs[0].source.radio.band == (433_795_000, 434_045_000)
    raw = opened(write(tmp_path, CS16, "a.cs16"), sample_rate=250e3, center=433.92e6, band=band)
    assert np.allclose(table(opened(path, band=band)), table(raw), atol=1e-4)


@pytest.mark.parametrize("starts", [[640], [640, 2688], [0], [0, 2048], [None]])
def test_sigmf_indices_count_from_the_offset(tmp_path, starts):
    captures = [{} if start is None else {"core:sample_start": start} for start in starts]
    path = sigmf_recording(tmp_path, "a", "ci16_le", RAW["cs16"], captures, offset=640)
    expected = np.concatenate([decibels(part) for part in np.split(SIGNAL, len(starts))])
    assert np.allclose(table(opened(path))[:, 0], expected, atol=1e-4)


NAMES = "north", "roof.2", "yard"


def three_recordings(folder):
    return [
        sigmf_recording(folder, name, "ci16_le", RAW["cs16"] // divisor)
        for name, divisor in zip(NAMES, (1, 2, 4), strict=True)
    ]


@pytest.mark.parametrize(
    "entry", [lambda name: {"name": name, "hash": "0"}, lambda name: [name, "0"]]
)
@pytest.mark.parametrize("options", [{}, {"center": 1e8, "channel_width": 1e5}])
def test_a_collection_is_read_as_its_recordings_are(tmp_path, entry, options):
    expected = opened(*three_recordings(tmp_path), **options)
    path = sigmf_collection(tmp_path, list(map(entry, NAMES)))
    with tarfile.open(tmp_path / "all.sigmf", "w") as archive:
        for part in sorted(tmp_path.glob("*.sigmf-*")):
            archive.add(part, f"all/{part.name}")
    for source in path, tmp_path / "all.sigmf":
        recording = opened(source, **options)
        assert recording.channels == expected.channels
        assert plain(recording, 40) == plain(expected, 40)
    assert opened(path, columns=("Yard", "north")).sensors == ("north", "yard")


@pytest.mark.parametrize(
    ("names", "message"),
    [(["north", "attic"], "needs attic.sigmf-meta"), (["../north"], "outside"), ([], "must name")],
)
def test_a_collection_must_name_recordings_beside_it(tmp_path, names, message):
    three_recordings(tmp_path)
    with pytest.raises(InputError, match=message):
        opened(sigmf_collection(tmp_path, [{"name": name} for name in names]))


LEVELS = np.random.default_rng(7).normal(-90, 5, 640).round(2)


@pytest.mark.parametrize(
    ("datatype", "stored"), [("rf32_le", "<f4"), ("rf64_be", ">f8"), ("ri8", "i1")]
)
def test_real_samples_in_dbm_are_readings(tmp_path, datatype, stored):
    path = sigmf_recording(tmp_path, "a", datatype, LEVELS.astype(stored))
    assert np.array_equal(table(opened(path))[:, 0], np.trunc(LEVELS) if stored == "i1" else LEVELS)


@pytest.mark.parametrize("levels", [LEVELS + 120, 10 ** (LEVELS / 10), LEVELS * 100])
def test_other_one_sided_samples_need_a_flag(tmp_path, levels):
    path = sigmf_recording(tmp_path, "a", "rf64_le", levels)
    with pytest.raises(InputError, match=r"--real-samples levels.*--real-samples waveform"):
        opened(path)
    assert np.array_equal(table(opened(path, real_samples="levels"))[:, 0], levels)
    assert np.allclose(
        table(opened(path, real_samples="waveform"))[:, 0], decibels(levels), atol=1e-3
    )


def test_a_converter_s_offset_is_removed_with_a_warning(tmp_path):
    recording = opened(sigmf_recording(tmp_path, "a", "ri16_le", (STEPS + 2048).astype("<i2")))
    assert np.allclose(table(recording)[:, 0], decibels(STEPS / 2**15), atol=1e-3)
    assert "--real-samples levels" in said(recording)


def test_the_recordings_of_a_collection_may_start_at_different_times(tmp_path):
    paths = [
        sigmf_recording(
            tmp_path,
            name,
            "ci16_le",
            RAW["cs16"],
            [{"core:sample_start": 0, "core:datetime": f"2025-03-14T10:00:00.00{at}Z"}],
        )
        for at, name in enumerate(NAMES)
    ]
    collection = sigmf_collection(tmp_path, [{"name": name} for name in NAMES])
    assert plain(opened(collection), 40) == plain(opened(*paths), 40)
