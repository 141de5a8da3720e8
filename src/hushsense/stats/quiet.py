"""From a calibration's quiet windows to a statistic and its distribution when nothing happens."""

import math
from dataclasses import dataclass

import numpy as np

from hushsense.stats.baseline import ENOUGH_WINDOWS
from hushsense.stats.counts import Floats
from hushsense.stats.series import memory, without_wild
from hushsense.stats.settings import Settings
from hushsense.stats.tail import Tail

# A steady shared change counts this many times as much as one sensor's. In the paper's scenario,
# 2 detects best of 1, 2 and 4.
_SHARED_WEIGHT = 2.0
# However the shared level drifts, what exceeds this many times its mean square counts in full.
# Normal drift gets there in 0.3% of windows.
_SHARED_ONSET = 9.0
# Sensors that never varied still leave this much room, in squared scores: twice the deviation of
# the noise that they add to the shared change.
_LEAST_SCALE = 0.04
# The tail is fitted to at least this many effective windows, where the baseline has them.
_TAIL_WINDOWS = 10
# With fewer effective windows than this, the tail would be too heavy to hear anything.
_FEWEST_EFFECTIVE = 6
# The share by which the threshold widens if successive quiet windows are all but the same.
# Fitted, as the constants in scaling.py are, from 0 to 4.
_DRIFT_WIDENING = 1.5
# A resampled baseline takes its own spread for the true one. Its scaled threshold is widened by
# this much for each whole window; with fewer, the resampled median's error covers more of that.
# Fitted to the false-alarm rates of baselines of 1, 3 and 8 windows.
_RESAMPLED_WIDENING = 0.07


@dataclass(frozen=True)
class Weighting:
    """How much of the shared change enters the statistic."""

    weight: float = 0.0
    excess_weight: float = 0.0  # For what lies beyond `onset`, if that comes to more.
    onset: float = 0.0

    def statistic(self, disagreement: Floats, shared: Floats) -> Floats:
        counted = np.maximum(self.weight * shared, self.excess_weight * (shared - self.onset))
        return np.asarray(np.maximum(disagreement, 0) + counted)


@dataclass(frozen=True)
class QuietModel:
    """How a window's measures make its statistic, and what that is when nothing happens."""

    tail: Tail
    weighting: Weighting
    statistics: Floats  # Of the quiet windows, in the calibration's order.
    least_scale: float  # Differences below this say nothing.
    memory: float = 0.0  # Of successive quiet windows, from 0 to 1.
    effective_windows: float = math.inf


def uncalibrated_model(settings: Settings, sensors: int) -> QuietModel:
    """For a group that has lost its calibration. It allows for no drift, which then gives alarms.

    The scores of steady, independent sensors are standard normal, and the statistic is then χ².
    So is 4t/K times the diameter of equal bins. A hidden sum does not show how many of those are
    occupied, so all are counted, and weak events are missed.
    """
    counted = settings.scaled and not settings.disagreement_only
    freedom, unit = sensors - 1 + counted, 1.0
    if not settings.scaled:
        freedom, unit = freedom * (settings.bins - 1), sensors / (4 * settings.window)
    # Wilson and Hilferty: the cube root of χ² is near normal.
    normal, variance = np.linspace(-1.5, 12, 55), 2 / (9 * freedom)
    values = unit * freedom * (1 - variance + normal * math.sqrt(variance)) ** 3
    logs = np.log([math.erfc(z / math.sqrt(2)) / 2 for z in normal])
    tail = Tail(np.append(0, values), np.append(0, logs))
    return QuietModel(tail, Weighting(float(counted)), np.empty(0), _LEAST_SCALE)


def fit_quiet_model(
    settings: Settings,
    disagreement: Floats,
    shared: Floats | None,
    *,
    calibrated: int,
    sensors: int,
    whole_windows: int,
    in_time_order: bool,
) -> QuietModel:
    """From the quiet windows of `calibrated` sensors, for a window in which `sensors` report."""
    statistics, weighting = _for_group_of(disagreement, calibrated, sensors), Weighting()
    # With a range, sampling noise alone gives a scale of 1/2 in d·t/K, even if no window showed it.
    least_scale = 0.5 * sensors / settings.window
    if settings.scaled:
        statistics, least_scale = statistics * (calibrated / sensors), _LEAST_SCALE
    if shared is not None:
        weighting, statistics = _with_shared(statistics, shared, settings, calibrated, sensors)

    count, remembered = statistics.size, 0.0
    if whole_windows < ENOUGH_WINDOWS:
        effective = count / 2  # Resampled windows allow for the level's error themselves.
        widening = _RESAMPLED_WIDENING * whole_windows * settings.scaled
    else:
        if in_time_order:
            remembered = memory(statistics, lag=math.ceil(count / whole_windows))
        # Sensors that drifted within the baseline will drift beyond it. Both square roots are
        # fitted, among the powers 0, 1/2, 1 and 2.
        effective = max(min(whole_windows, count) * math.sqrt(1 - remembered), _FEWEST_EFFECTIVE)
        widening = _DRIFT_WIDENING * math.sqrt(remembered)
    ordinary = without_wild(np.sort(statistics), settings.alpha)
    tail = _fit_tail(ordinary, settings.alpha, effective, least_scale)
    if widening and not settings.scaled:
        # One sensor adds at most 2(K − 1) to the diameter, so leave it half of that.
        reach = float(np.median(statistics)) + sensors - 1
        room = reach / max(tail.threshold(settings.alpha), least_scale) - 1
        widening = min(widening, max(room, 0.0))
    tail = Tail(tail.values * (1 + widening), tail.log_chances)
    return QuietModel(tail, weighting, statistics, least_scale, remembered, effective)


def _with_shared(
    disagreement: Floats, shared: Floats, settings: Settings, calibrated: int, sensors: int
) -> tuple[Weighting, Floats]:
    """Weigh the shared change by how steady it was, and add it to the quiet windows' statistics."""
    each = float(without_wild(disagreement, settings.alpha).mean()) / (sensors - 1) + 1e-3
    usual = max(float(without_wild(shared, settings.alpha).mean()), each)
    # What exceeds one sensor's noise is drift, which grows with the number of sensors.
    resized = each + (usual - each) * sensors / calibrated
    # By the likelihood ratio, a direction with v times the variance gets 1/v² of the weight.
    steadiness = each / resized
    weighting = Weighting(
        _SHARED_WEIGHT * steadiness**2, _SHARED_WEIGHT * steadiness, _SHARED_ONSET * resized
    )
    return weighting, weighting.statistic(disagreement, shared * (resized / usual))


def _fit_tail(statistics: Floats, alpha: float, effective: float, least_scale: float) -> Tail:
    """The rising `statistics` themselves, with an exponential tail fitted to the top ones."""
    count = statistics.size
    top = math.ceil(count * min(0.5, max(10 * alpha, _TAIL_WINDOWS / effective)))
    onset = statistics[max(count - top - 1, 0)]
    scale = max(float(statistics[-top:].mean() - onset), least_scale)
    # Allowing for the error in the fitted scale turns the exponential into a Lomax tail.
    evidence = top * effective / count
    excesses = np.geomspace(1e-2, 1e4, 300)
    log_top = math.log(top / count) - evidence * np.log1p(excesses / evidence)
    values, first = np.unique(statistics[:-top], return_index=True)
    return Tail(
        np.concatenate([values, onset + scale * excesses]),
        np.concatenate([np.log1p(-first / count), log_top]),
    )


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
