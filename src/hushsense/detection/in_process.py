"""A field of sensors and its fusion center, exchanging real messages in one process."""

from collections.abc import Sequence
from dataclasses import replace

import msgspec
import numpy as np
from numpy.typing import NDArray

from hushsense.detection.options import NO_MASKS, Baselines, DetectOptions
from hushsense.errors import HushsenseError
from hushsense.protocol import LocalNetwork
from hushsense.protocol.ring import Vector
from hushsense.stats import Calibration, Decision, Reporter, Settings, decide_many
from hushsense.stats.counts import Floats
from hushsense.windowing import fewest_readings

Flags = NDArray[np.bool_]

# What one sensor masks in a round, unless a single window takes more. Past this length a round's
# fixed cost no longer shows, and a longer vector would only take memory.
_NUMBERS_IN_ROUND = 2**15


class InProcessNetwork:
    """Makes every party's keys and calibrates; `judge` then takes the windows in time order.

    Many windows share one masked round. If a scheme is named, each has its own, as on a network.
    """

    def __init__(
        self,
        sensors: int,
        options: DetectOptions,
        settings: Sequence[Settings],
        baselines: Baselines | None = None,
    ) -> None:
        self.settings, self.window = settings, settings[0].window
        self.round_for_each_window = options.scheme not in (None, NO_MASKS)
        self.reporters = [  # By channel, then by sensor.
            [
                Reporter(chosen, baselines[channel][k] if baselines else None, options.seed)
                for k in range(sensors)
            ]
            for channel, chosen in enumerate(settings)
        ]
        # A sensor's vector holds each channel's bins in turn.
        self._edges = np.cumsum([0, *(channel.bins for channel in settings)]).tolist()
        self.network = None
        if options.scheme != NO_MASKS:
            self.network = LocalNetwork(
                sensors,
                bits=settings[0].fixed_point.bits,
                length=self._edges[-1],
                scheme=options.scheme,
                cipher=options.cipher,
                neighbours=options.neighbours,
            )
        self.calibrations = [
            self._calibrate(reporters, options.seed)
            if baselines and options.threshold is None
            else None
            for reporters in self.reporters
        ]

    def judge(self, values: Floats) -> tuple[list[list[Decision]], Flags]:
        """Each channel's decisions, and who took part, as `[window, channel, sensor]`.

        `values` is `[window, channel, sensor, reading]`, with NaN for a missing reading.
        """
        counts = np.count_nonzero(~np.isnan(values), axis=-1)
        present = counts >= fewest_readings(self.window)
        summed = present & (present.sum(axis=-1, keepdims=True) >= 2)
        # Where a sensor sits out one of the windows or channels in a round, it masks zeros.
        reports = np.zeros((values.shape[2], len(values), self._edges[-1]), np.uint64)
        spans = [slice(*self._edges[at : at + 2]) for at in range(len(self.settings))]
        for channel, sensor in np.argwhere(summed.any(axis=0)).tolist():
            rows, reporter = summed[:, channel, sensor], self.reporters[channel][sensor]
            windows = values[rows, channel, sensor]
            reports[sensor, rows, spans[channel]] = reporter.reports(windows, advance=True)
        totals = self._sum(reports, summed.any(axis=1), self.round_for_each_window)
        decisions = [
            self._decide(channel, totals[:, span], counts[:, channel], present[:, channel])
            for channel, span in enumerate(spans)
        ]
        return decisions, present

    def _calibrate(self, reporters: Sequence[Reporter], seed: int) -> Calibration:
        """As the group that `group create` makes from the same choices would."""
        settings = reporters[0].settings
        if settings.scaled:
            count = min(reporter.calibration_count for reporter in reporters)
            reports = np.array([reporter.calibration_reports(count) for reporter in reporters])
        else:
            reports = np.array([reporter.quiet_reports(seed) for reporter in reporters])
        totals = self._sum(reports, np.ones(reports.shape[1::-1], bool))
        whole_windows = min(reporter.whole_windows for reporter in reporters)
        return Calibration.from_sums(settings, totals, len(reporters), whole_windows)

    def _sum(self, reports: Vector, taking_part: Flags, one_by_one: bool = False) -> Vector:
        """Add up `reports[sensor, window]`, under masks among `taking_part[window, sensor]`."""
        totals: Vector = np.zeros_like(reports[0])
        if self.network is None:
            return np.sum(reports, axis=0, out=totals)
        at_once = 1 if one_by_one else max(1, _NUMBERS_IN_ROUND // reports.shape[2])
        for start in range(0, len(totals), at_once):
            rows = slice(start, start + at_once)
            if sensors := np.flatnonzero(taking_part[rows].any(axis=0)).tolist():
                outcome = self.network.sum({sensor: reports[sensor, rows] for sensor in sensors})
                if outcome.total is None:
                    raise HushsenseError(f"a round in one process failed: {outcome.reason}")
                totals[rows] = outcome.total
        return totals

    def _decide(
        self, channel: int, totals: Vector, counts: NDArray[np.intp], present: Flags
    ) -> list[Decision]:
        sensors = present.sum(axis=1)
        lengths = np.full(len(totals), self.window)
        if not self.settings[channel].scaled:
            # Histograms of fewer readings are noisier, as if the window had their harmonic mean
            # for its length. A scaled sensor allows for that by itself.
            inverses = (present / np.maximum(counts, 1)).sum(axis=1)
            lengths[:] = np.rint(sensors / np.maximum(inverses, 1 / self.window)).clip(min=2)
        fewest = fewest_readings(self.window)
        lacking = Decision(reason=f"fewer than 2 sensors had at least {fewest} readings")
        decisions = [lacking] * len(totals)
        for length in set(lengths[sensors >= 2].tolist()):
            rows = np.flatnonzero((lengths == length) & (sensors >= 2))
            settings, calibration = self._for_length(channel, length)
            found = decide_many(settings, totals[rows], sensors[rows], calibration)
            for row, decision in zip(rows.tolist(), found, strict=True):
                decisions[row] = decision
        return decisions

    def _for_length(self, channel: int, length: int) -> tuple[Settings, Calibration | None]:
        """A channel's test, for windows of only `length` readings."""
        settings, calibration = self.settings[channel], self.calibrations[channel]
        if calibration and length < self.window:
            # The part of the statistic that comes from chance grows as 1 / length.
            noisier = tuple(value * self.window / length for value in calibration.statistics)
            calibration = msgspec.structs.replace(calibration, statistics=noisier)
        return replace(settings, window=length), calibration
