"""One sensor's windows on the scale of its own baseline."""

import numpy as np

from hushsense.stats.counts import Floats

_FOLDS = 5


class Scale:
    """Turns windows into two scores, for level and spread, in quiet deviations."""

    def __init__(self, readings: Floats, quiet: Floats) -> None:
        self._level = float(np.median(readings))
        self._unit = float(np.std(readings))
        self._quiet = self._features(quiet)
        self._centre, self._deviation = self._fit(self._quiet)

    def _features(self, windows: Floats) -> Floats:
        offsets = windows - self._level
        values = 3 * np.arcsinh(offsets / self._unit / 3) if self._unit else np.sign(offsets)
        spread = np.log(np.nanstd(values, axis=1) + 0.3)
        return np.stack([np.nanmean(values, axis=1), spread], axis=1)

    def _fit(self, features: Floats) -> tuple[Floats, Floats]:
        return features.mean(axis=0), np.maximum(features.std(axis=0), 0.02)

    def scores(self, windows: Floats, follow: bool = False) -> tuple[Floats, Floats]:
        return _shaped((self._features(windows) - self._centre) / self._deviation)

    def quiet_scores(self) -> tuple[Floats, Floats]:
        folds = np.arange(len(self._quiet)) * _FOLDS // len(self._quiet)
        scores = np.empty_like(self._quiet)
        for fold in range(_FOLDS):
            centre, deviation = self._fit(self._quiet[folds != fold])
            scores[folds == fold] = (self._quiet[folds == fold] - centre) / deviation
        return _shaped(scores)


def _shaped(scores: Floats) -> tuple[Floats, Floats]:
    level, spread = scores.T
    spread = np.sign(spread) * np.maximum(abs(spread) - 2, 0) * 2
    return 6 * np.arcsinh(level / 6), 6 * np.arcsinh(spread / 6)
