"""The sensor's side: from readings to the vector that it masks."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hushsense.stats.baseline import Baseline, calibration_windows
from hushsense.stats.binning import Binning
from hushsense.stats.counts import Floats
from hushsense.stats.settings import Settings


class Reporter:
    """Turns one sensor's windows, on one channel, into fixed-point root histograms."""

    def __init__(self, settings: Settings, baseline: Baseline | ArrayLike | None = None) -> None:
        self._settings = settings
        self.baseline = (
            baseline if baseline is None or isinstance(baseline, Baseline) else Baseline(baseline)
        )
        self._quiet_level = _quiet_level(settings.binning)
        self.readings = 0
        self.outside = 0  # How many of the readings lay outside the range.

    def counts(self, readings: ArrayLike) -> NDArray[np.int64]:
        values: Floats = np.asarray(readings, dtype=np.float64)
        if values.shape != (self._settings.window,):
            raise ValueError(f"a report needs exactly {self._settings.window} readings")
        if self.baseline is not None:
            values = self.baseline.corrected(values) + self._quiet_level
        self.readings += values.size
        self.outside += self._settings.binning.outside(values)
        return self._settings.binning.counts(values)

    def report(self, readings: ArrayLike) -> NDArray[np.uint64]:
        return self._settings.fixed_point.encode(self.counts(readings))

    def quiet_reports(self, seed: int = 0) -> NDArray[np.uint64]:
        """Reports for `calibration_windows(alpha)` windows of the baseline, one a row."""
        if self.baseline is None:
            raise ValueError("this sensor has no baseline")
        settings, count = self._settings, calibration_windows(self._settings.alpha)
        windows = (
            self.baseline.quiet_window(settings.window, i, count, seed) for i in range(count)
        )
        counts = [settings.binning.counts(window + self._quiet_level) for window in windows]
        return settings.fixed_point.encode(counts)


def _quiet_level(binning: Binning) -> float:
    """Where every sensor puts its quiet median: 0 if the range allows, else a quarter way up.

    A common level needs no sensor to reveal its own.
    """
    if binning.low < 0 < binning.high:
        return 0.0
    return binning.low + (binning.bins // 4 + 0.5) * binning.width
