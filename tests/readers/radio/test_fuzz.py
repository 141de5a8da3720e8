"""Damaged radio files are read or refused, and a live pipe outlasts any damage."""

import gzip
import random

import numpy as np
import pytest

from hushsense.errors import InputError
from hushsense.readers.live import open_live
from hushsense.readers.options import ReadOptions
from tests.readers.helpers import opened, write
from tests.readers.radio.test_radio import RAW, mean_power
from tests.readers.radio.test_samples import LEVELS, TUNED, WAVS
from tests.readers.radio.tools import TOOLS, log, noise, sigmf_collection, sigmf_recording
from tests.readers.sources.test_pipes import Trickle, one_by_one
from tests.readers.test_limits import ROUNDS, damaged

SPECTRA = noise(8)
SEEDS = {
    **{tool: log(tool, SPECTRA).encode() for tool in TOOLS},
    "shared times": log("hackrf", SPECTRA, np.arange(8) // 3 * 0.02).encode(),
    "gzip": gzip.compress(log("osmocom", SPECTRA).encode()),
    **{name: WAVS[name][:900] for name in ("24 bits", "extensible", "rf64")},
    "auxi": TUNED["xml.wav"][:900],
}
OPTIONS = [{}, {}, {"per_bin": True}, {"channel_width": 4e6}, {"band": (2401e6, 2403e6)}]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def check_read_or_refused(path, **options):
    try:
        with opened(path, **options) as recording:
            arrays = [array for window in recording.windows(3) for array in window.readings[0]]
    except InputError as error:
        assert str(error).strip().endswith("."), error  # noqa: PT017
    else:
        assert all(np.isfinite(array).all() and len(array) <= 3 for array in arrays)


@pytest.mark.parametrize("name", SEEDS)
def test_damaged_files(tmp_path, name):
    chance = random.Random(name)
    for _ in range(ROUNDS):
        path = write(tmp_path, damaged(SEEDS[name], chance))
        check_read_or_refused(path, **chance.choice(OPTIONS))


def test_damaged_sigmf_collections(tmp_path):
    captures = [{"core:sample_start": 64, "core:frequency": 1e8}, {"core:sample_start": 200}]
    parts = [
        sigmf_recording(tmp_path, "a", "ci16_le", RAW["cs16"][:800], captures, offset=64),
        sigmf_recording(tmp_path, "b", "rf32_le", LEVELS[:30].astype("<f4"), num_channels=2),
        tmp_path / "b.sigmf-data",
        sigmf_collection(tmp_path, [{"name": "a"}, ["b", "0"]]),
    ]
    chance = random.Random(0)
    for _ in range(2 * ROUNDS):
        whole = (part := chance.choice(parts)).read_bytes()
        part.write_bytes(damaged(whole, chance))
        check_read_or_refused(parts[-1])
        part.write_bytes(whole)


@pytest.mark.parametrize("tool", TOOLS)
def test_a_live_pipe_goes_on_after_any_damage(monkeypatch, tool):
    chance, whole = random.Random(tool), SEEDS[tool]
    for _ in range(ROUNDS // 4):
        Trickle(monkeypatch, [whole, damaged(whole, chance) + b"\n\n", whole])
        got = [values[0] for _, values in one_by_one(open_live("-", ReadOptions()))]
        assert np.allclose(got[-7:], mean_power(SPECTRA[1:]))
