"""What a sensor does when it has more readings for a window than it needs, or fewer."""

import math

import numpy as np
from numpy.typing import NDArray


def thinned(values: NDArray[np.float64], size: int) -> NDArray[np.float64]:
    """At most `size` rows: the middle one of each of `size` equal stretches.

    Averaging instead would narrow a faster sensor's distribution, and raise false alarms.
    """
    if len(values) <= size:
        return values
    return values[(2 * np.arange(size) + 1) * len(values) // (2 * size)]


def fewest_readings(window: int) -> int:
    """With fewer readings than this, a sensor sits a window out.

    It is four fifths of the window. A short window loses that much by chance, so it may lack
    √window + 1 readings, up to half. With 5% of readings lost at random, a sensor then sits out
    fewer than 1 window in 100, whatever the window's length.
    """
    return window - min(max(window // 5, math.isqrt(window) + 1), window // 2)
