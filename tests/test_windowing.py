import numpy as np
import pytest
from scipy import stats

from hushsense.windowing import fewest_readings, thinned


@pytest.mark.parametrize(("length", "size"), [(10, 10), (11, 10), (1000, 7), (59, 20)])
def test_thinning_is_even_and_favours_neither_end(length, size):
    picked = thinned(np.arange(float(length)), size)
    assert len(set(picked)) == size
    assert np.ptp(np.diff(picked)) <= 1
    assert picked.mean() == pytest.approx((length - 1) / 2, abs=0.5)


def test_a_sensor_that_loses_a_twentieth_of_its_readings_seldom_sits_out():
    windows = np.arange(2, 3000)
    fewest = np.array([fewest_readings(window) for window in windows.tolist()])
    assert stats.binom.cdf(fewest - 1, windows, 0.95).max() < 0.01
    assert np.all(fewest >= windows / 2)
    assert fewest_readings(100) == 80
