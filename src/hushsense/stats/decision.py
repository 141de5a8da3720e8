"""The fusion center's side: from the sum to a verdict."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushsense.stats.calibration import IMPOSSIBLE, Calibration
from hushsense.stats.null import quiet_tail
from hushsense.stats.settings import Settings
from hushsense.verdict import Verdict


@dataclass(frozen=True)
class Decision:
    """Without a verdict, `event` is None and `reason` set. A fixed threshold has no `pvalue`."""

    statistic: float | None = None
    threshold: float | None = None
    pvalue: float | None = None
    event: bool | None = None
    reason: str | None = None

    def verdict(self, **labels: Any) -> Verdict:
        """`labels` are the verdict's other fields, such as its window and sensors."""
        return Verdict(
            statistic=self.statistic,
            threshold=self.threshold,
            p_value=self.pvalue,
            event=self.event,
            reason=self.reason,
            **labels,
        )


def decide(
    settings: Settings,
    total: NDArray[np.uint64],
    sensors: int,
    calibration: Calibration | None = None,
) -> Decision:
    """The paper's test: an event when the statistic reaches the threshold."""
    point = settings.fixed_point
    if sensors < 2:
        return Decision(reason="fewer than 2 sensors took part")
    if not point.is_possible(total, sensors):
        return Decision(reason=IMPOSSIBLE)
    statistic = point.diameter(total, sensors)
    if point.rounding == "norm":
        statistic = max(statistic, 0.0)  # The paper's own rounding is left as it falls.
    if settings.threshold is not None:
        return Decision(statistic, settings.threshold, None, statistic >= settings.threshold)
    if settings.precision_fault:
        return Decision(statistic, reason=settings.precision_fault)
    if not total.any():
        return Decision(reason=IMPOSSIBLE)
    if calibration is None:
        tail = quiet_tail(total, sensors, settings.window, point)
    else:
        tail = calibration.tail(sensors, settings)
    threshold = tail.threshold(settings.alpha)
    if np.count_nonzero(total) == 1:
        # Every reading fell in one bin: perfect agreement, whatever rate was asked.
        return Decision(statistic, max(threshold, statistic + 1e-9), 1.0, False)
    return Decision(statistic, threshold, tail.pvalue(statistic), statistic >= threshold)
