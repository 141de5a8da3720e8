"""The statistic's quiet distribution for real sensors, learnt from sums over their baselines.

This allows for what the model of identical, independent sensors leaves out: differences that
remain after the gain correction (the paper's d0 > 0), and correlation in time.
"""

import math

import msgspec
import numpy as np
from numpy.typing import NDArray

from hushsense.errors import HushsenseError
from hushsense.stats.baseline import ENOUGH_WINDOWS
from hushsense.stats.counts import Floats
from hushsense.stats.settings import Settings
from hushsense.stats.tail import Tail

IMPOSSIBLE = "no honest sensors could produce this sum"


class ImpossibleSum(HushsenseError):
    """Some sensor lied about its baseline."""


class Calibration(msgspec.Struct, frozen=True):
    """The history stores this as JSON, so its fields are part of that format."""

    statistics: tuple[float, ...]  # Of the quiet windows, rising.
    sensors: int
    whole_windows: int  # In the shortest baseline. The quiet windows may overlap.

    @classmethod
    def from_sums(
        cls, settings: Settings, totals: NDArray[np.uint64], sensors: int, whole_windows: int
    ) -> "Calibration":
        point = settings.fixed_point
        if not all(point.is_possible(total, sensors) for total in totals):
            raise ImpossibleSum(IMPOSSIBLE)
        statistics = sorted(max(point.diameter(total, sensors), 0.0) for total in totals)
        return cls(tuple(statistics), sensors, whole_windows)

    def tail(self, sensors: int, settings: Settings) -> Tail:
        """The quiet windows' own distribution, with an exponential tail fitted to the top ones."""
        statistics = self._for_group_of(sensors)
        count = statistics.size
        resampled = self.whole_windows < ENOUGH_WINDOWS
        independent = count / 2 if resampled else min(self.whole_windows, count)
        top = math.ceil(count * min(0.5, max(10 * settings.alpha, 15 / independent)))
        onset = statistics[-top - 1]
        # Sampling noise alone gives a scale of 1/2 in W, even if no quiet window showed it.
        scale = max(float(statistics[-top:].mean() - onset), 0.5 * sensors / settings.window)

        # Allowing for the error in the fitted scale turns the exponential into a Lomax tail.
        evidence = top * independent / count
        excesses = np.geomspace(1e-2, 1e4, 300)
        log_top = math.log(top / count) - evidence * np.log1p(excesses / evidence)
        values, first = np.unique(statistics[:-top], return_index=True)
        return Tail(
            np.concatenate([values, onset + scale * excesses]),
            np.concatenate([np.log1p(-first / count), log_top]),
        )

    def _for_group_of(self, sensors: int) -> Floats:
        """What the quiet windows would have given with another number of sensors.

        Measuring that would take a second sum, whose difference from the first would show one
        sensor's quiet histograms. Instead: the mean distance between two sensors keeps its
        centre, and its near-normal cube root has a deviation in proportion to 1/√(K − 1).
        """
        statistics = np.array(self.statistics)
        if sensors == self.sensors:
            return statistics
        roots = np.cbrt(statistics / (self.sensors * (self.sensors - 1)))
        # More sensors than were calibrated have not been seen to agree any better.
        stretch = max(math.sqrt((self.sensors - 1) / (sensors - 1)), 1.0)
        centre = np.median(roots)
        stretched = np.maximum(centre + (roots - centre) * stretch, 0) ** 3
        if stretched.any():
            stretched *= np.mean(roots**3) / stretched.mean()
        return np.asarray(stretched * (sensors * (sensors - 1)), dtype=np.float64)
