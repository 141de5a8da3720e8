import numpy as np
import pytest

from hushsense import InputError
from hushsense.stats import Binning, RangeSurvey, fit_binning


@pytest.mark.parametrize("seed", range(5))
def test_counts_match_numpy_on_and_between_edges(seed):
    rng = np.random.default_rng(seed)
    bins = int(rng.integers(2, 200))
    readings = np.append(rng.normal(0, 3, 500), np.linspace(-2.1, 3.3, bins + 1))
    expected, _ = np.histogram(readings.clip(-2.1, 3.3), bins, (-2.1, 3.3))
    binning = Binning(bins, -2.1, 3.3)
    assert binning.counts(readings).tolist() == expected.tolist()
    assert binning.counts([readings, readings]).tolist() == [expected.tolist()] * 2


@pytest.mark.parametrize(
    "bad", [(1, 0, 1), (10**6, 0, 1), (4, 1, 1), (4, 2, 1), (4, 0, np.inf), (4, np.nan, 1)]
)
def test_unusable_bins_are_refused(bad):
    with pytest.raises(InputError):
        Binning(*bad)


@pytest.mark.parametrize("wild", [1e9, -1e9, 1e308])
@pytest.mark.parametrize("window", [10, 500])
def test_one_wild_reading_leaves_the_range_alone(wild, window):
    windows = np.random.default_rng(0).normal(size=(5, 3 * window))
    windows[2, 7] = wild
    binning = fit_binning(windows, window)
    assert -6 < binning.low < -1 < 1 < binning.high < 6


@pytest.mark.parametrize("step", [0.01, 1, 5])
@pytest.mark.parametrize("window", [20, 500, 5000])
def test_no_edge_falls_on_a_value_of_stepped_readings(step, window):
    binning = fit_binning([np.random.default_rng(0).poisson(9, 4 * window) * step], window)
    edges = np.linspace(binning.low, binning.high, binning.bins + 1)
    assert edges / step % 1 == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("scale", [1e-15, 1, 1e12])
def test_units_do_not_change_the_counts(scale):
    readings = np.random.default_rng(0).normal(size=2000)
    scaled = fit_binning([readings * scale], 500).counts(readings * scale)
    assert scaled == pytest.approx(fit_binning([readings], 500).counts(readings), abs=1)


def test_a_missing_reading_is_in_no_bin():
    assert Binning(2, 0, 2).counts([[0.5, np.nan, 7], [np.nan] * 3]).tolist() == [[1, 1], [0, 0]]


def test_a_survey_of_padded_rows_equals_one_of_single_windows():
    rng = np.random.default_rng(0)
    windows = (rng.normal(size=(4500, 15)) + np.linspace(0, 9, 4500)[:, None]).round(1)
    windows[rng.random(windows.shape) < 0.3] = np.nan
    survey = RangeSurvey(5)
    for some in np.array_split(windows, 7):
        survey.add(some)
    assert survey.binning() == fit_binning((row[~np.isnan(row)] for row in windows), 5)
