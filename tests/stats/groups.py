"""A calibrated group of sensors without masks, for the tests of this folder."""

import numpy as np
from scipy.signal import lfilter

from hushsense.stats import Calibration, Reporter, choose_settings, decide_many, reveal


class PlainGroup:
    """Calibrates on `baselines`, which has a row for each sensor."""

    def __init__(self, baselines, window, **choices):
        self.sensors = len(baselines)
        self.settings = choose_settings(self.sensors, window, **choices)
        self.reporters = [Reporter(self.settings, baseline) for baseline in baselines]
        count = min(reporter.calibration_count for reporter in self.reporters)
        self.quiet_sums = sum(reporter.calibration_reports(count) for reporter in self.reporters)
        whole = min(reporter.whole_windows for reporter in self.reporters)
        numbers = reveal(self.settings, self.quiet_sums)
        self.calibration = Calibration.from_revealed(self.settings, numbers, self.sensors, whole)

    def sums(self, readings):
        """With fewer rows than sensors, the last sensors sit out."""
        pairs = zip(self.reporters, readings, strict=False)
        return sum(r.reports(np.reshape(row, (-1, self.settings.window))) for r, row in pairs)

    def decide(self, readings):
        return decide_many(self.settings, self.sums(readings), len(readings), self.calibration)

    def share(self, readings):
        return self.decide(readings).event.mean()


def wander(rng, shape, memory):
    """Normal values of deviation 1 that take about `memory` steps to forget the past."""
    keep = np.exp(-1 / memory)
    noise = rng.normal(size=(shape[0], shape[1] + 3 * memory))
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], noise)[:, -shape[1] :]


def at_first(sensors, size):
    """A change of this size at the first sensor alone, to add to readings."""
    return size * np.eye(sensors)[0][:, None]
