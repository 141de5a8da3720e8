"""The sensor's side: from readings to the vector that it masks."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hushsense.errors import InputError
from hushsense.stats.baseline import (
    ENOUGH_WINDOWS,
    MOST_CALIBRATION_WINDOWS,
    RESAMPLED_WINDOWS,
    Baseline,
    calibration_windows,
)
from hushsense.stats.binning import Binning
from hushsense.stats.counts import Floats
from hushsense.stats.scaling import Scale
from hushsense.stats.series import memory, without_wild
from hushsense.stats.settings import Settings
from hushsense.stats.softbins import soft_roots

# How many of the latest windows show where a sensor stands against its baseline. With an odd
# number, their median does not stop halfway through a step.
_RECENT_WINDOWS = 21


class AudibleChange(NamedTuple):
    """The smallest rise and fall at one sensor that would be heard, in its own units.

    Neither is negative. 0 means any change, and infinity that none is enough.
    """

    rise: float
    fall: float


class Movement(NamedTuple):
    """How far a sensor's latest windows lie from its baseline. For its owner alone."""

    change: float  # In the sensor's own units.
    deviations: float  # How much of it has lasted, against how far quiet stretches stray.


class Reporter:
    """Turns one sensor's windows, on one channel, into fixed-point root histograms.

    A report depends on its window and the baseline alone. `advance` keeps the tallies from which
    the sensor's owner gets advice.
    """

    def __init__(
        self, settings: Settings, baseline: Baseline | ArrayLike | None = None, seed: int = 0
    ) -> None:
        self.settings, self._seed = settings, seed
        self.baseline = (
            baseline if baseline is None or isinstance(baseline, Baseline) else Baseline(baseline)
        )
        if settings.scaled and self.baseline is None:
            raise InputError("a scaled group needs a baseline from each sensor. Give --baseline.")
        self._quiet_level = _quiet_level(settings.binning)
        self.readings = 0
        self.outside = 0  # How many of the readings lay outside the range.
        self.windows = 0
        self.in_one_bin = 0  # How many of the windows had all their readings in one bin.
        self._recent: Floats = np.empty(0)  # The means of the latest windows.

    def reports(self, windows: ArrayLike, advance: bool = False) -> NDArray[np.uint64]:
        """A report for each row of `windows`, where NaN stands for a missing reading.

        With `advance`, the windows are noted too.
        """
        values = self._as_windows(windows)
        if advance:
            self._note(values)
        return self._encode(values)

    def report(self, readings: ArrayLike) -> NDArray[np.uint64]:
        return np.asarray(self.reports(np.asarray(readings)[None])[0])

    def advance(self, windows: ArrayLike) -> None:
        """Take note of one window, or rows of them, once their round has given a verdict."""
        self._note(self._as_windows(np.atleast_2d(np.asarray(windows))))

    def counts(self, readings: ArrayLike) -> NDArray[np.int64]:
        """One window's histogram in equal bins."""
        return np.asarray(self._counts(self._as_windows(np.asarray(readings)[None]))[0])

    @property
    def whole_windows(self) -> int:
        return self._baseline.whole_windows(self.settings.window)

    @property
    def resampled(self) -> bool:
        """Whether the baseline is so short that its calibration windows reuse readings."""
        return self.whole_windows < ENOUGH_WINDOWS

    @property
    def calibration_count(self) -> int:
        """The most windows that this sensor can bring to a calibration."""
        if self.resampled:
            return RESAMPLED_WINDOWS
        return min(self.whole_windows, MOST_CALIBRATION_WINDOWS)

    def calibration_reports(self, count: int) -> NDArray[np.uint64]:
        """Reports of the baseline's first `count` windows. None of them depends on `count`."""
        if not 1 <= count <= self.calibration_count:
            raise ValueError(f"this baseline gives 1 to {self.calibration_count} windows")
        if self.settings.scaled:
            return self._rounded(soft_roots(*self._scale.quiet_scores())[:count])
        return self._encode(self._quiet_windows[:count])

    def quiet_reports(self, seed: int = 0) -> NDArray[np.uint64]:
        """Version 1's calibration: reports of `calibration_windows(alpha)` overlapping windows."""
        settings, count = self.settings, calibration_windows(self.settings.alpha)
        windows = (
            self._baseline.quiet_window(settings.window, i, count, seed) for i in range(count)
        )
        counts = [settings.binning.counts(window + self._quiet_level) for window in windows]
        return settings.fixed_point.encode(counts)

    def smallest_change(self, needed_distance: float) -> AudibleChange:
        """The least shifts of this sensor's readings that would be heard in most windows.

        `needed_distance` comes from `Calibration.needed_distance`.
        """
        count = min(max(4000 // self.settings.window, 9), 100, len(self._quiet_windows))
        quiet = self._quiet_windows[np.arange(count) * len(self._quiet_windows) // count]
        before = self._roots(quiet)
        if self.settings.scaled:
            # Each window is compared with itself, since its drift may be one that all share.
            needed, share = needed_distance, 0.5
        else:
            # Counts in equal bins jump about, so here only the usual histogram is a fair start.
            usual = before.mean(axis=0) / np.linalg.norm(before.mean(axis=0))
            needed, share = needed_distance + float(np.median(1 - before @ usual)), 0.8
            before = usual

        def is_heard(shift: float) -> bool:
            distances = 1 - (self._roots(quiet + shift) * before).sum(axis=1)
            return bool(np.mean(distances >= needed) >= share)

        unit = self.settings.binning.width
        if self.settings.scaled:
            unit = self._quiet_means[1] or abs(self._baseline.level) or 1.0
        return AudibleChange(_least(is_heard, unit), _least(is_heard, -unit))

    @property
    def movement(self) -> Movement | None:
        """None without a baseline, and until `advance` has seen enough windows."""
        if self.baseline is None or self._recent.size < _RECENT_WINDOWS // 2:
            return None
        usual, deviation = self._quiet_means
        # All the recent windows say whether it has moved, and their newer half says how far.
        lasting = float(np.median(self._recent)) - usual
        change = float(np.median(self._recent[self._recent.size // 2 :])) - usual
        if min(abs(change), abs(lasting)) <= 1e-12 * abs(usual):
            return Movement(0.0, 0.0)
        size = min(abs(change), abs(lasting))
        return Movement(change, size / deviation if deviation else math.inf)

    @cached_property
    def quiet_levels(self) -> Floats:
        """The medians of the baseline's windows, or its readings if the windows are resampled."""
        if self.resampled:
            return self._baseline.readings
        return np.asarray(np.median(self._quiet_windows, axis=1))

    @property
    def _baseline(self) -> Baseline:
        if self.baseline is None:
            raise ValueError("this sensor has no baseline")
        return self.baseline

    @cached_property
    def _quiet_windows(self) -> Floats:
        if self.resampled:
            window = self.settings.window
            return self._baseline.resampled_windows(window, RESAMPLED_WINDOWS, self._seed)
        return self._baseline.windows(self.settings.window)

    @cached_property
    def _quiet_means(self) -> tuple[float, float]:
        """The median of the quiet windows' means, and how far a stretch of them may stray."""
        means = without_wild(self._quiet_windows.mean(axis=1), 0.01)
        step = self._baseline.step
        if step is None:
            return self._baseline.level, 0.0
        # Twice the deviation of a median of the recent windows is half that of one window. Drift
        # does not average out so, and a short baseline knows its own level less well.
        share = min(0.25 + memory(means) + ENOUGH_WINDOWS / max(self.whole_windows, 1), 1)
        deviation = float(means.std()) * math.sqrt(share)
        return float(np.median(means)), max(deviation, step / self.settings.window)

    @cached_property
    def _scale(self) -> Scale:
        return Scale(self._baseline.readings, self._quiet_windows, self._baseline.step)

    def _as_windows(self, windows: ArrayLike) -> Floats:
        """Rows of exactly a window's length, in which every missing reading is NaN."""
        values, window = np.ascontiguousarray(windows, dtype=np.float64), self.settings.window
        if values.ndim != 2 or values.shape[1] > window:
            raise ValueError(f"a window holds at most {window} readings")
        if values.shape[1] < window or not np.isfinite(values).all():
            padded = np.full((len(values), window), np.nan)
            np.copyto(padded[:, : values.shape[1]], values, where=np.isfinite(values))
            if np.isnan(padded).all(axis=1).any():
                raise ValueError("a window without readings has no report")
            return padded
        return values

    def _encode(self, windows: Floats) -> NDArray[np.uint64]:
        if self.settings.scaled:
            return self._rounded(soft_roots(*self._scale.scores(windows)))
        return self.settings.fixed_point.encode(self._counts(windows))

    def _roots(self, windows: Floats) -> Floats:
        if self.settings.scaled:
            return soft_roots(*self._scale.scores(windows))
        counts = self._counts(windows)
        return np.asarray(np.sqrt(counts / counts.sum(axis=1, keepdims=True)))

    def _rounded(self, roots: Floats) -> NDArray[np.uint64]:
        return np.asarray(np.rint(roots / self.settings.fixed_point.step), dtype=np.uint64)

    def _corrected(self, windows: Floats) -> Floats:
        if self.baseline is None:
            return windows
        return self.baseline.corrected(windows) + self._quiet_level

    def _counts(self, windows: Floats) -> NDArray[np.int64]:
        return self.settings.binning.counts(self._corrected(windows))

    def _note(self, windows: Floats) -> None:
        if not self.settings.scaled:
            binning, corrected = self.settings.binning, self._corrected(windows)
            self.readings += windows.size - int(np.count_nonzero(np.isnan(windows)))
            self.outside += binning.outside(corrected)
            self.windows += len(windows)
            ends = np.stack([np.fmin.reduce(corrected, 1), np.fmax.reduce(corrected, 1)], axis=1)
            self.in_one_bin += int(np.count_nonzero(binning.counts(ends) == 2))
        if self.baseline is not None:
            means = np.nanmean(windows[-_RECENT_WINDOWS:], axis=1)
            self._recent = np.append(self._recent, means)[-_RECENT_WINDOWS:]


def _least(is_heard: Callable[[float], bool], unit: float) -> float:
    """The size of the least multiple of `unit` that is heard, to within 2%."""
    low, high = 1e-6, 1e6
    if is_heard(low * unit):
        return 0.0
    if not is_heard(high * unit):
        return math.inf
    while high > 1.02 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if is_heard(middle * unit) else (middle, high)
    return high * abs(unit)


def _quiet_level(binning: Binning) -> float:
    """Where every sensor puts its quiet median: 0 if the range allows, else a quarter way up.

    A common level needs no sensor to reveal its own.
    """
    if binning.low < 0 < binning.high:
        return 0.0
    return binning.low + (binning.bins // 4 + 0.5) * binning.width
