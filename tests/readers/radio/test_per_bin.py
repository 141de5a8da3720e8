"""With --per-bin, a window of any length covers the band evenly."""

import numpy as np
import pytest

from hushsense.readers.radio.spectra import spread_order
from hushsense.windowing import thinned
from tests.readers.helpers import opened, table, write
from tests.readers.radio.tools import hops, log, noise


def unevenness(bins, count):
    """The Kolmogorov distance of these bins from a uniform spread over the band."""
    shares = (np.sort(bins) + 0.5) / count
    return np.abs(shares - (np.arange(len(bins)) + 0.5) / len(bins)).max()


def bins_in_order(folder, sweeps, count):
    """Each reading is the number of its bin."""
    text = log("keenerd", np.tile(np.arange(count, dtype=float), (sweeps, 1)))
    return table(opened(write(folder, text), per_bin=True))[:, 0].astype(int)


@pytest.mark.parametrize("window", [20, 50, 333, 700])
def test_any_run_of_readings_is_more_even_than_a_random_sample(tmp_path, window):
    bins = bins_in_order(tmp_path, 6, 512)
    assert np.array_equal(np.sort(bins.reshape(6, -1)), np.tile(np.arange(512), (6, 1)))
    runs = [unevenness(bins[at : at + window], 512) for at in range(0, len(bins) - window, 7)]
    # For a random sample, the mean is 0.87 / √window, and 1 in 20 passes 1.36 / √window.
    assert np.mean(runs) < 0.5 / np.sqrt(window)
    assert max(runs) < 1.1 / np.sqrt(window)


@pytest.mark.parametrize("stride", [2, 3, 8, 13, 21, 34, 55, 64, 89])
def test_thinned_readings_still_cover_the_band(stride):
    order = spread_order(50 * stride)
    assert unevenness(thinned(order, 50), len(order)) < 1.63 / np.sqrt(50)  # Random: 1 in 100.


@pytest.mark.parametrize("every", [1, 2, 16, 64])
def test_the_last_readings_of_every_nth_sweep_come_to_every_bin(tmp_path, every):
    sweeps = bins_in_order(tmp_path, 32 * every, 16).reshape(-1, 16)
    assert set(sweeps[::every, -4:].flat) == set(range(16))


def test_a_sweep_that_lacks_a_row_gives_no_lopsided_readings(tmp_path):
    spectra = noise(6)
    rows = hops("keenerd", spectra)
    del rows[9]
    got = table(opened(write(tmp_path, "".join(rows)), per_bin=True)).reshape(-1, 16)
    assert np.array_equal(np.sort(got), np.sort(np.delete(spectra, 2, axis=0)))


@pytest.mark.parametrize("window", [50, 300])
def test_a_signal_at_the_bottom_of_the_band_is_an_event_in_every_window(run, tmp_path, window):
    spectra = [noise(6, 200, seed) for seed in range(3)]
    spectra[0][3:, :80] += 30
    paths = [write(tmp_path, log("keenerd", one), f"{k}.csv") for k, one in enumerate(spectra)]
    flags = "--per-bin", "--window", window, "--range", -75, -15, "--bins", 6, "--alpha", 0.001
    outcome = run("detect", *paths, *flags, "--scheme", "clear", "--json")
    half = 600 // window
    assert [record["event"] for record in outcome.records] == [False] * half + [True] * half
