"""One sensor's windows on the scale of its own baseline.

A window gets two scores, both in standard deviations of the baseline's windows: its level, and the
spread of its readings. Neither depends on the readings' unit or offset.

Constants marked "fitted" were chosen together, within the bounds given, on the recordings that
benchmarks/recordings.py scores and on simulated drift. docs/method.md says how.
"""

import math
from typing import NamedTuple

import numpy as np

from hushsense.stats.counts import Floats
from hushsense.stats.series import without_wild

# The baseline is scored in this many stretches, each against the others. Fitted, 2 to 10.
_STRETCHES = 4
# A shift shows best on the side of the median where readings crowd together, so the wider side
# counts for less: by the ratio of the widths to this power, up to a limit. Fitted, 1 to 2.5 on the
# paper's scenario, and 1 to 8.
_SKEW_POWER, _MOST_SKEW = 1.5, 3.0
# Beyond so many deviations a value grows only as its logarithm, so that one wild reading counts
# for little and huge changes still differ. Fitted, 1 to 50. The scores' knee also keeps the errors
# in the sensors' scales from turning a large shared change into disagreement.
_LEVEL_KNEE, _SPREAD_KNEE, _SCORE_KNEE = 16.0, 2.0, 10.0
# The spread counts only beyond this score, so that its noise does not blunt the level.
# Fitted, 2 to 5.
_SPREAD_ONSET = 3.5
# A spread can widen without limit but narrow only so far, so narrowing counts this many times over.
# Fitted, 1 to 2, on the paper's additive noise.
_NARROWING = 2
# A baseline of this many windows shows so little of the spread's tail that the onset doubles.
# Fitted to the false-alarm rates of short, heavy-tailed baselines.
_FEW_WINDOWS = 15
# A sensor that reads in steps may settle on the next one at any time. So the deviations of its
# level and spread are at least these shares of a step, falling as 1/√t for windows longer than
# this. Fitted, 0.1 to 1, 0 to 1 and 5 to 50.
_STEP_SHARES, _STEP_WINDOW = np.array([[0.45], [0.09]]), 8
# The score of a sensor that had never moved, when all of a window's readings differ. One such
# sensor then passes the threshold of 1,000 steady ones.
_FIRST_MOVE = 20.0
_NORMAL_99 = 2.326  # The standard normal distribution's 99th percentile.


class Scores(NamedTuple):
    """For each window, how far its level and its spread lie from the baseline's."""

    level: Floats
    spread: Floats


class Scale:
    """What one sensor learnt from its baseline's `readings`, and the `quiet` windows of them."""

    def __init__(self, readings: Floats, quiet: Floats, step: float | None) -> None:
        """`step` is `Baseline.step`: None if the sensor never moved."""
        window = quiet.shape[1]
        low, self._median, high = np.quantile(readings, [0.01, 0.5, 0.99]).tolist()
        self._never_moved = step is None
        self._unit = self._above = self._below = 1.0
        if step is None:
            self._least = np.full((2, 1), 1 / _FIRST_MOVE)
        else:
            above, below = max(high - self._median, step), max(self._median - low, step)
            narrow, wide = sorted((above, below))
            skew = 1 / max((narrow / wide) ** _SKEW_POWER, 1 / _MOST_SKEW)
            self._unit = wide / skew / _NORMAL_99
            self._above, self._below = (skew, 1.0) if above > below else (1.0, skew)
            steps = step / self._unit * min(math.sqrt(_STEP_WINDOW / window), 1)
            self._least = np.maximum(_STEP_SHARES * steps, 1e-6)
        self._onset = _SPREAD_ONSET * (1 + _FEW_WINDOWS * window / readings.size)
        self._quiet = self._features(quiet)
        self._centre, self._deviation = self._fit(self._quiet)

    def scores(self, windows: Floats) -> Scores:
        """Each row's scores depend on that row alone. NaN stands for a missing reading."""
        # Fewer readings vary more, by the square root of their number.
        trust = np.sqrt(np.count_nonzero(~np.isnan(windows), axis=1) / windows.shape[1])
        return self._shaped((self._features(windows) - self._centre) / self._deviation * trust)

    def quiet_scores(self) -> Scores:
        """The baseline's own scores, as they would be had the scale not seen them.

        A window that helped to set the scale looks too ordinary, the more so if the sensor drifts.
        """
        count = self._quiet.shape[1]
        stretch_of = np.arange(count) * _STRETCHES // count
        scores = np.empty_like(self._quiet)
        for stretch in range(_STRETCHES):
            held_out = stretch_of == stretch
            centre, deviation = self._fit(self._quiet[:, ~held_out])
            scores[:, held_out] = (self._quiet[:, held_out] - centre) / deviation
        return self._shaped(scores)

    def _features(self, windows: Floats) -> Floats:
        """The level of each window in the first row, and its spread in the second."""
        present = ~np.isnan(windows)
        count = np.count_nonzero(present, axis=1)
        with np.errstate(over="ignore"):
            offsets = np.where(present, windows - self._median, 0)
            if self._never_moved:
                # Nothing tells how large a change is, so all that counts is how many readings
                # differ. One stray reading does not.
                signs = np.sign(offsets) * (abs(offsets) > 1e-12 * abs(self._median))
                moved = np.maximum(abs(signs).sum(axis=1) - 1, 0) / np.maximum(count - 1, 1)
                return np.stack([np.copysign(moved, signs.sum(axis=1)), np.zeros_like(moved)])
            offsets = np.clip(offsets / self._unit, -1e100, 1e100)
        evened = offsets / np.where(offsets > 0, self._above, self._below)
        # Undoing the softening after the mean leaves a shift of the whole window as large as it is.
        level = _LEVEL_KNEE * np.sinh(np.arcsinh(evened / _LEVEL_KNEE).sum(axis=1) / count)
        # Taken about the window's own mean, so that drift does not change it.
        centred = np.where(present, offsets - (offsets.sum(axis=1) / count)[:, None], 0)
        centred = _softened(centred, _SPREAD_KNEE * max(self._above, self._below))
        return np.stack([level, np.sqrt((centred**2).sum(axis=1) / np.maximum(count - 1, 1))])

    def _fit(self, features: Floats) -> tuple[Floats, Floats]:
        features = np.stack([without_wild(row, 0.01) for row in features])
        deviation = features.std(axis=1, ddof=1, keepdims=True)
        return features.mean(axis=1, keepdims=True), np.maximum(deviation, self._least)

    def _shaped(self, scores: Floats) -> Scores:
        level, spread = scores
        spread = np.where(spread > 0, 1, -_NARROWING) * np.maximum(abs(spread) - self._onset, 0)
        return Scores(_softened(level, _SCORE_KNEE), _softened(spread, _SCORE_KNEE))


def _softened(values: Floats, knee: float) -> Floats:
    return np.asarray(knee * np.arcsinh(values / knee))
