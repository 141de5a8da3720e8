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


class RangeSurvey:
    """Looks at each window once, in bounded memory, then chooses the bins."""

    def __init__(self, window: int) -> None:
        self._window = window
        self._kept: list[tuple[float, float]] = []
        self._seen, self._stride = 0, 1
        self._lowest, self._highest = math.inf, -math.inf

    def add(self, pooled: Floats) -> None:
        """Take all sensors' readings of one window."""
        if pooled.size < 2 * self._window:
            return  # Such a window gets no verdict.
        low, high = _cuts(pooled, self._window)
        self._lowest, self._highest = min(self._lowest, low), max(self._highest, high)
        if self._seen % self._stride == 0:
            self._kept.append((low, high))
            if len(self._kept) == _REMEMBERED_WINDOWS:
                self._kept, self._stride = self._kept[::2], 2 * self._stride
        self._seen += 1

    def binning(
        self, bins: int | None = None, quiet: Floats | None = None, more_to_come: bool = False
    ) -> Binning:
        """The range, and the number of bins unless given.

        `quiet` holds baseline windows in the shape (sensors, windows, readings).
        `more_to_come` leaves room for events that the survey has not seen.
        """
        if quiet is None:
            start, stop = np.quantile(self._kept or [(0, 1)], 0.5, axis=0, method="lower").tolist()
        else:
            start, stop = _cuts(quiet.ravel(), self._window)
        lowest, highest = min(self._lowest, start), max(self._highest, stop)
        inner = min(max(1, round(math.cbrt(self._window) / 2) - 2), _MOST_BINS // 2)
        width = (stop - start) / inner
        if not width:
            # Readings that are usually all the same. Keep them off an edge.
            width = (highest - lowest) / 8 or abs(start) / 8 or 1.0
            start -= width / 2
        if quiet is not None:
            # Quiet sensors drift apart. Bins narrower than the drift would measure little else.
            least, most = np.quantile(np.median(quiet, axis=-1), [0.01, 0.99]).tolist()
            if 1.5 * (most - least) > width:
                width, inner = 1.5 * (most - least), 1
                start = (least + most - width) / 2
        if more_to_come:
            lowest, highest = min(lowest, start - 8 * width), max(highest, start + 32 * width)
        reaching = _reaching(start, width, inner, lowest, highest)
        return reaching if bins is None else Binning(bins, reaching.low, reaching.high)


def fit_binning(windows: Iterable[Floats], window: int) -> Binning:
    """The default bins for windows that each hold all sensors' readings."""
    survey = RangeSurvey(window)
    for pooled in windows:
        survey.add(pooled)
    return survey.binning()


def _reaching(start: float, width: float, inner: int, lowest: float, highest: float) -> Binning:
    """`inner` bins from `start`, an end bin each side, and more out to `lowest` and `highest`."""
    needed = (highest - lowest) / width / (_MOST_BINS - 2)
    if needed > 1:
        widening = math.ceil(min(needed, _MOST_WIDENING))
        start -= (widening - 1) // 2 * width
        width, inner = width * widening, math.ceil(inner / widening)
    below = _whole_bins((start - lowest) / width)
    above = _whole_bins((highest - start) / width - inner)
    spare = _MOST_BINS - inner - 2
    below = min(below, max(spare // 2, spare - above))
    above = min(above, spare - below)
    low, high = start - (below + 1) * width, start + (inner + above + 1) * width
    return Binning(inner + below + above + 2, *_shortened(low, high, width))


def _whole_bins(distance: float) -> int:
    return math.floor(min(max(distance, 0), _MOST_BINS))


def _shortened(low: float, high: float, width: float) -> tuple[float, float]:
    """Few enough digits that a person can copy the range and get the same bins."""
    digits = 3 - math.floor(math.log10(width))
    return round(low, digits), round(high, digits)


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
