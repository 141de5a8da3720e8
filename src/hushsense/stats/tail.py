"""A quiet distribution's upper tail, from which p-value and threshold both come."""

import math
import sys
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Tail:
    """log P(statistic ≥ value) at rising `values`: linear between them, and on past the last."""

    values: NDArray[np.float64]
    log_chances: NDArray[np.float64]

    @property
    def _final_slope(self) -> float:
        fall = self.log_chances[-1] - self.log_chances[-2]
        return float(fall / (self.values[-1] - self.values[-2]))

    def pvalue(self, statistic: float) -> float:
        log_chance = float(np.interp(statistic, self.values, self.log_chances))
        if statistic > self.values[-1]:
            log_chance += self._final_slope * (statistic - float(self.values[-1]))
        return max(math.exp(log_chance), sys.float_info.min)

    def pvalues(self, statistics: NDArray[np.float64]) -> NDArray[np.float64]:
        log_chances = np.interp(statistics, self.values, self.log_chances)
        log_chances += self._final_slope * np.maximum(statistics - self.values[-1], 0.0)
        return np.maximum(np.exp(log_chances), sys.float_info.min)

    def threshold(self, alpha: float) -> float:
        log_alpha = math.log(alpha)
        value = float(np.interp(-log_alpha, -self.log_chances, self.values))
        return value + min(log_alpha - float(self.log_chances[-1]), 0.0) / self._final_slope
