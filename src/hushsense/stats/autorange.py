"""Bins suited to the data, for use where one process holds every sensor's readings.

Each occupied bin adds noise to the statistic, so a typical window is cut into only a few, with a
thin one at the low end: added power shows first among the lowest readings. More bins of the same
width then reach out to the windows that lie elsewhere. They cost nothing while empty, and without
them a loud event would put every sensor in the last bin, where all agree.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hushsense.stats.binning import Binning
from hushsense.stats.counts import Floats, Indices
from hushsense.windowing import fewest_readings

_MOST_BINS = 64
_MOST_WIDENING = 8  # A stuck sensor's readings go to an end bin before they blunt all others.
_REMEMBERED_WINDOWS = 4096


class _Cuts(NamedTuple):
    """Where a window's readings would best be cut into a low, a middle and a high part."""

    low: float
    high: float
    step: float  # The least gap between two different readings, or 0.


class RangeSurvey:
    """Looks at each window once, in bounded memory, then chooses the bins."""

    def __init__(self, window: int) -> None:
        self._window = window
        self._kept = np.empty((0, 3))  # The `_Cuts` of every `_stride`-th window.
        self._seen, self._stride = 0, 1
        self._lowest, self._highest = math.inf, -math.inf

    def add(self, pooled: Floats) -> None:
        """Take all sensors' readings of one window, or of one a row. NaN is no reading."""
        ordered = np.sort(np.atleast_2d(pooled))
        sizes = np.count_nonzero(~np.isnan(ordered), axis=1)
        judged = sizes >= 2 * fewest_readings(self._window)
        if not judged.any():
            return
        ordered, sizes = ordered[judged], sizes[judged]
        cuts = _cuts(ordered, sizes, self._window)
        # Brief bursts barely change the top fifth, so they get bins of their own. A burst is 8
        # readings, or one in 400 if that is more.
        burst_sizes = np.minimum(np.maximum(8, sizes // 400), sizes // 2)
        bursts = ordered[np.arange(len(ordered)), sizes - burst_sizes]
        self._lowest = min(self._lowest, float(cuts[:, 0].min()))
        self._highest = max(self._highest, float(cuts[:, 1].max()), float(bursts.max()))
        self._kept = np.concatenate([self._kept, cuts[-self._seen % self._stride :: self._stride]])
        self._seen += len(cuts)
        while len(self._kept) >= _REMEMBERED_WINDOWS:
            self._kept, self._stride = self._kept[::2], 2 * self._stride

    def binning(
        self, bins: int | None = None, quiet: Floats | None = None, more_to_come: bool = False
    ) -> Binning:
        """The range, and the number of bins unless given.

        `quiet` holds baseline windows in the shape (sensors, windows, readings).
        `more_to_come` leaves room for events that the survey has not seen.
        """
        if quiet is None:
            kept = self._kept if len(self._kept) else np.array([[0.0, 1.0, 0.0]])
            usual = _Cuts(*np.quantile(kept, 0.5, axis=0, method="lower").tolist())
        else:
            ordered = np.sort(quiet.reshape(1, -1))
            usual = _Cuts(*_cuts(ordered, np.array([quiet.size]), self._window)[0].tolist())
        lowest, highest = min(self._lowest, usual.low), max(self._highest, usual.high)
        # Fitted for power (see `benchmarks/verdicts.py detection`): 1 below t = 343, 7 at 5,000.
        inner = min(max(1, round(math.cbrt(self._window) / 2) - 2), _MOST_BINS // 2)
        start, width = usual.low, (usual.high - usual.low) / inner
        if not width:
            # Readings that are usually all the same. Keep them off an edge.
            width = (highest - lowest) / 8 or abs(start) / 8 or 1.0
            start -= width / 2
        if quiet is not None and (drift := _drift(quiet)) and 2 * (drift[1] - drift[0]) > width:
            # Narrower bins would measure little but the drift. Another day's may go further.
            width, inner = 2 * (drift[1] - drift[0]), 1
            start = drift[0] - width / 4
        if usual.step > width / 1000:
            # Readings that come in steps: every edge lies halfway between two steps.
            steps_down = math.ceil((usual.low - start) / usual.step - 1e-6)
            steps_wide = math.ceil((start + width - usual.low) / usual.step - 1e-6) + steps_down
            start, width = usual.low - steps_down * usual.step, steps_wide * usual.step
            inner = max(min(inner, round((usual.high - start) / width)), 1)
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


def _cuts(ordered: Floats, sizes: Indices, window: int) -> Floats:
    """Where to cut off the top fifth, and a low bin with ten or so of a sensor's readings.

    Each row of `ordered` has `sizes` rising readings and then NaN. It gives a row of `_Cuts`.
    """
    rows, places = np.arange(len(ordered)), np.arange(ordered.shape[1] - 1)
    trimmed = (sizes > 4).astype(np.intp)[:, None]  # One wild reading at each end must not count.
    with np.errstate(over="ignore"):
        gaps = np.diff(ordered)
    usable = gaps > 1e-12 * abs(ordered[:, 1:])
    usable &= (places >= trimmed) & (places < sizes[:, None] - 1 - trimmed)
    varied = usable.any(axis=1)
    step = np.where(varied, np.where(usable, gaps, np.inf).min(axis=1), 0.0)
    shares_below = np.where(usable, (places + 1 - trimmed) / (sizes[:, None] - 2 * trimmed), np.inf)
    low, high = (
        ordered[rows, np.where(varied, abs(shares_below - share).argmin(axis=1), trimmed[:, 0])]
        + step / 2
        for share in (min(max(10 / window, 0.02), 0.2), 0.8)
    )
    return np.column_stack([low, np.maximum(high, low + step), step])


def _drift(quiet: Floats) -> tuple[float, float] | None:
    """The span of the quiet windows' medians, if it is clearly more than chance would give."""
    shuffled = np.random.default_rng(0).permutation(quiet.ravel()).reshape(quiet.shape)
    (least, most), (chance_least, chance_most) = (
        np.quantile(np.median(windows, axis=-1), [0.01, 0.99]).tolist()
        for windows in (quiet, shuffled)
    )
    # The quarter is a margin for the sampling error of both spans.
    return (least, most) if most - least > 1.25 * (chance_most - chance_least) else None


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
    # Few enough digits that a person can copy the range and get the same bins.
    digits = 4 - math.floor(math.log10(width))
    return Binning(inner + below + above + 2, round(low, digits), round(high, digits))


def _whole_bins(distance: float) -> int:
    return math.floor(min(max(distance, 0), _MOST_BINS))
