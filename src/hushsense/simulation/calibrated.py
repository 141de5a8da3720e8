"""A simulated group with baselines, which runs the same statistics as `detect` and a network."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hushsense import stats
from hushsense.simulation.pathloss import Floats

BASELINE_WINDOWS = 200


class CalibratedGroup:
    """Sums its sensors' calibration reports as they are added, then judges sums of their reports.

    It keeps no sensor, so a caller can simulate a large group one sensor at a time.
    """

    def __init__(self, settings: stats.Settings) -> None:
        self.settings = settings
        self._quiet_sums: NDArray[np.uint64] = np.zeros(1, np.uint64)
        self._sensors = self._whole_windows = 0

    def add_sensor(self, baseline: Floats) -> stats.Reporter:
        """Every baseline holds the same quiet windows, one a row. Add all before `decide`."""
        reporter = stats.Reporter(self.settings, baseline.ravel())
        if self.settings.scaled:
            reports = reporter.calibration_reports(reporter.calibration_count)
        else:
            reports = reporter.quiet_reports()
        self._quiet_sums = self._quiet_sums + reports
        self._sensors, self._whole_windows = self._sensors + 1, reporter.whole_windows
        return reporter

    def decide(self, sums: NDArray[np.uint64]) -> stats.Decisions:
        """`sums` holds the sum of all sensors' reports for each window, one a row."""
        return stats.decide_many(self.settings, sums, self._sensors, self._calibration)

    @cached_property
    def _calibration(self) -> stats.Calibration:
        return stats.Calibration.from_sums(
            self.settings, self._quiet_sums, self._sensors, self._whole_windows
        )
