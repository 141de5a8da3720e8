"""From a calibration's quiet windows to a statistic and its tail."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hushsense.stats.baseline import ENOUGH_WINDOWS
from hushsense.stats.counts import Floats
from hushsense.stats.settings import Settings
from hushsense.stats.tail import Tail

if TYPE_CHECKING:
    from hushsense.stats.calibration import Calibration


@dataclass(frozen=True)
class QuietModel:
    """How a window's measures make its statistic, and what that is when nothing happens."""

    tail: Tail
    usual: float
    shared_weight: float = 0.0

    def statistic(self, disagreement: Floats, shared: Floats) -> Floats:
        return np.maximum(disagreement, 0) + self.shared_weight * shared


def uncalibrated_model(sensors: int) -> QuietModel:
    """For a scaled group without its calibration: scores as steady, independent sensors give."""
    # Wilson and Hilferty's cube root of χ²(K).
    normal = np.linspace(-2, 12, 57)
    values = sensors * (1 - 2 / (9 * sensors) + normal * math.sqrt(2 / (9 * sensors))) ** 3
    chances = np.log([math.erfc(z / math.sqrt(2)) / 2 for z in normal])
    return QuietModel(Tail(values, chances), sensors, 1.0)


def fit_quiet_model(calibration: "Calibration", settings: Settings, sensors: int) -> QuietModel:
    statistics = _for_group_of(np.array(calibration.statistics), calibration.sensors, sensors)
    weight, widening, least = 0.0, 1.0, 0.5 * sensors / settings.window
    if settings.scaled:
        statistics *= calibration.sensors / sensors
        least = 0.05
        if calibration.shared and not settings.disagreement_only:
            shared = np.array(calibration.shared)
            ratio = (statistics.mean() / (sensors - 1) + 0.01) / (shared.mean() + 0.01)
            weight = 2 * min(ratio, 1.0)
            statistics += weight * shared
        if statistics.std():
            memory = float(np.corrcoef(statistics[1:], statistics[:-1])[0, 1])
            widening += 2 * max(memory - 2 / math.sqrt(statistics.size), 0)
    statistics = np.sort(statistics)
    count = statistics.size
    resampled = calibration.whole_windows < ENOUGH_WINDOWS
    independent = count / 2 if resampled else min(calibration.whole_windows, count)
    top = math.ceil(count * min(0.5, max(10 * settings.alpha, 15 / independent)))
    onset = statistics[-top - 1]
    scale = max(float(statistics[-top:].mean() - onset), least)
    evidence = top * independent / count
    excesses = np.geomspace(1e-2, 1e4, 300)
    log_top = math.log(top / count) - evidence * np.log1p(excesses / evidence)
    values, first = np.unique(statistics[:-top], return_index=True)
    tail = Tail(
        widening * np.concatenate([values, onset + scale * excesses]),
        np.concatenate([np.log1p(-first / count), log_top]),
    )
    return QuietModel(tail, float(np.median(statistics)), weight)


def _for_group_of(statistics: Floats, calibrated: int, sensors: int) -> Floats:
    """What the quiet windows would have given with another number of sensors.

    Measuring that would take a second sum, whose difference from the first would show one
    sensor's quiet histograms. Instead: the mean distance between two sensors keeps its
    centre, and its near-normal cube root has a deviation in proportion to 1/√(K − 1).
    """
    if sensors == calibrated:
        return statistics
    roots = np.cbrt(statistics / (calibrated * (calibrated - 1)))
    # More sensors than were calibrated have not been seen to agree any better.
    stretch = max(math.sqrt((calibrated - 1) / (sensors - 1)), 1.0)
    centre = np.median(roots)
    stretched = np.maximum(centre + (roots - centre) * stretch, 0) ** 3
    if stretched.any():
        stretched *= np.mean(roots**3) / stretched.mean()
    return np.asarray(stretched * (sensors * (sensors - 1)), dtype=np.float64)
