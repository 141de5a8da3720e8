"""Bins suited to the data, for use where one process holds every sensor's readings.

Each occupied bin adds noise to the statistic, so a typical window is cut into only a few, with a
thin bin at each end: added power shows first among the lowest readings. More bins of the same
width then reach out to the windows that lie elsewhere. They cost nothing while empty, and without
them a loud event would put every sensor in the last bin, where all agree.
"""

import math
from collections.abc import Iterable

import numpy as np

from hushsense.stats.binning import Binning
from hushsense.stats.counts import Floats

_MOST_BINS = 64
_MOST_WIDENING = 8  # A stuck sensor's readings go to an end bin before they blunt all others.
_REMEMBERED_WINDOWS = 4096


def fit_binning(
    windows: Iterable[Floats], window: int, bins: int | None = None, quiet: Floats | None = None
) -> Binning:
    """Choose the range, and the number of bins unless given.

    `windows` yields all sensors' readings of one window together. `quiet` holds baseline windows
    in the shape (sensors, windows, readings).
    """
    typical, lowest, highest = _survey(windows, window)
    if quiet is not None:
        typical = _cuts(quiet.ravel(), window)
        lowest, highest = min(lowest, typical[0]), max(highest, typical[1])
    start, stop = typical
    if lowest > highest:
        lowest, highest = typical
    inner = max(1, round(math.cbrt(window) / 2) - 2)
    width = (stop - start) / inner or (highest - lowest) / 8 or abs(start) / 8 or 1.0
    if quiet is not None:
        # Quiet sensors drift apart. Bins narrower than the drift would measure little else.
        drift_low, drift_high = np.quantile(np.median(quiet, axis=-1), [0.01, 0.99])
        if 1.5 * (drift_high - drift_low) > width:
            width, inner = float(1.5 * (drift_high - drift_low)), 1
            start = float(drift_low + drift_high - width) / 2

    needed = (highest - lowest) / width
    if needed > _MOST_BINS - 2:
        widening = min(math.ceil(needed / (_MOST_BINS - 2)), _MOST_WIDENING)
        start -= (widening - 1) // 2 * width
        width, inner = width * widening, math.ceil(inner / widening)
    below = _whole_bins((start - lowest) / width)
    above = _whole_bins((highest - start) / width - inner)
    spare = max(_MOST_BINS - inner - 2, 0)
    below = min(below, max(spare // 2, spare - above))
    above = min(above, spare - below)
    low, high = start - (below + 1) * width, start + (inner + above + 1) * width
    return Binning(bins or inner + below + above + 2, *_shortened(low, high, width))


def _whole_bins(distance: float) -> int:
    return math.floor(min(max(distance, 0), _MOST_BINS))


def _shortened(low: float, high: float, width: float) -> tuple[float, float]:
    """Few enough digits that a person can copy the range and get the same bins."""
    digits = 3 - math.floor(math.log10(width))
    return round(low, digits), round(high, digits)


def _survey(windows: Iterable[Floats], window: int) -> tuple[tuple[float, float], float, float]:
    """The median window's cuts, and the lowest and highest of any window, in bounded memory."""
    kept: list[tuple[float, float]] = []
    stride, lowest, highest = 1, math.inf, -math.inf
    for index, pooled in enumerate(windows):
        low, high = _cuts(pooled, window)
        lowest, highest = min(lowest, low), max(highest, high)
        if index % stride == 0:
            kept.append((low, high))
            if len(kept) == _REMEMBERED_WINDOWS:
                kept, stride = kept[::2], 2 * stride
    if not kept:
        return (0.0, 1.0), lowest, highest
    low, high = np.quantile(kept, 0.5, axis=0, method="lower").tolist()
    return (low, high), lowest, highest


def _cuts(pooled: Floats, window: int) -> tuple[float, float]:
    """Where to cut off a low and a high bin, each with ten or so of a sensor's readings."""
    ordered = np.sort(pooled)
    if ordered.size > 4:
        ordered = ordered[1:-1]  # One wild reading must not count.
    gaps = np.diff(ordered)
    places = np.flatnonzero(gaps)
    if not places.size:
        return float(ordered[0]), float(ordered[0])
    # Readings that come in steps are cut halfway between steps, never through a tie.
    half_step = float(gaps[places].min()) / 2
    shares_below = (places + 1) / ordered.size
    few = min(10 / window, 0.2)
    low, high = (
        float(ordered[places[np.argmin(abs(shares_below - share))]]) + half_step
        for share in (max(few, 0.02), 1 - max(few, 0.1))
    )
    # With one place to cut, the second cut only sets the width.
    return low, high if high > low else low + 2 * half_step
