"""The sensor's side: from readings to the vector that it masks."""

import math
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
from hushsense.stats.settings import Settings
from hushsense.stats.softbins import soft_roots

# How many of the latest windows show where a sensor stands against its baseline.
RECENT_WINDOWS = 30


class AudibleChange(NamedTuple):
    """The smallest rise and fall at one sensor that would be heard, in its own units.

    Both are positive, and infinite if no change that way is enough.
    """

    rise: float
    fall: float


class Movement(NamedTuple):
    """How far a sensor's latest windows lie from its baseline. For its owner alone."""

    change: float  # In the sensor's own units.
    deviations: float  # The same, in standard deviations of the baseline's windows.


class Reporter:
    """Turns one sensor's windows, on one channel, into fixed-point root histograms.

    Making a report changes nothing. `advance` takes note of windows that have been judged.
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
        self._recent: Floats = np.empty(0)  # The means of the latest windows.

    def reports(self, windows: ArrayLike, advance: bool = False) -> NDArray[np.uint64]:
        """A report for each row of `windows`, where NaN stands for a missing reading.

        With `advance`, each window is noted before the next is reported, as on a network.
        """
        values = self._as_windows(windows)
        roots = self._encode(values, advance)
        if advance:
            self._note(values)
        return roots

    def report(self, readings: ArrayLike) -> NDArray[np.uint64]:
        values = self._as_windows(np.asarray(readings)[None])
        self._tally(values)
        return np.asarray(self._encode(values)[0])

    def advance(self, windows: ArrayLike) -> None:
        """Take note of one window, or rows of them, once their round has given a verdict."""
        values = self._as_windows(np.atleast_2d(np.asarray(windows, dtype=np.float64)))
        if self.settings.scaled:
            self._scale.scores(values, follow=True)
        self._note(values)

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
        """The least shifts that put four in five quiet windows `needed_distance` from quiet.

        That distance comes from `Calibration.needed_distance`.
        """
        quiet = self._quiet_windows
        count = min(max(20_000 // self.settings.window, 20), 100, len(quiet))
        quiet = quiet[np.arange(count) * len(quiet) // count]
        usual = self._roots(quiet).mean(axis=0)
        usual /= np.linalg.norm(usual)

        def is_heard(shift: float) -> bool:
            distances = 1 - self._roots(quiet + shift) @ usual
            return bool(np.mean(distances >= needed_distance) >= 0.8)

        unit = float(np.std(self._baseline.readings)) or abs(self._baseline.level) or 1.0
        if not self.settings.scaled:
            unit = self.settings.binning.width
        sizes = []
        for sign in (1, -1):
            low, high = unit * 1e-6, unit * 1e6
            if not is_heard(sign * high):
                high = math.inf
            while 1.02 * low < high < math.inf:
                middle = low * math.sqrt(high / low)
                low, high = (low, middle) if is_heard(sign * middle) else (middle, high)
            sizes.append(high)
        return AudibleChange(*sizes)

    @property
    def movement(self) -> Movement | None:
        """None without a baseline, and until `advance` has seen enough windows."""
        if self.baseline is None or self._recent.size < RECENT_WINDOWS:
            return None
        usual, deviation = self._quiet_means
        change = float(np.median(self._recent)) - usual
        if math.isclose(usual + change, usual, rel_tol=1e-12):
            return Movement(0.0, 0.0)
        return Movement(change, abs(change) / deviation if deviation else math.inf)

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
        means = np.nanmean(self._quiet_windows, axis=1)
        return float(np.median(means)), float(means.std())

    @cached_property
    def _scale(self) -> Scale:
        return Scale(self._baseline.readings, self._quiet_windows)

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

    def _encode(self, windows: Floats, follow: bool = False) -> NDArray[np.uint64]:
        if self.settings.scaled:
            return self._rounded(soft_roots(*self._scale.scores(windows, follow)))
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

    def _tally(self, windows: Floats) -> None:
        if not self.settings.scaled:
            self.readings += windows.size - int(np.count_nonzero(np.isnan(windows)))
            self.outside += self.settings.binning.outside(self._corrected(windows))

    def _note(self, windows: Floats) -> None:
        self._tally(windows)
        if self.baseline is not None:
            means = np.nanmean(windows[-RECENT_WINDOWS:], axis=1)
            self._recent = np.append(self._recent, means)[-RECENT_WINDOWS:]


def _quiet_level(binning: Binning) -> float:
    """Where every sensor puts its quiet median: 0 if the range allows, else a quarter way up.

    A common level needs no sensor to reveal its own.
    """
    if binning.low < 0 < binning.high:
        return 0.0
    return binning.low + (binning.bins // 4 + 0.5) * binning.width
