"""A field of sensors and its fusion center, exchanging real messages in one process."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hushsense.detection.options import Baselines, DetectOptions, Readings
from hushsense.errors import HushsenseError
from hushsense.protocol import LocalNetwork
from hushsense.protocol.ring import Vector
from hushsense.stats import Calibration, Decision, Reporter, Settings, decide
from hushsense.verdict import Verdict


class Judgement(NamedTuple):
    decision: Decision
    present: tuple[int, ...]

    def verdict(self, window: int, samples: int, **labels: Any) -> Verdict:
        return self.decision.verdict(
            window=window, sensors=len(self.present), samples=samples, **labels
        )


class InProcessNetwork:
    def __init__(
        self,
        sensors: int,
        options: DetectOptions,
        settings: Sequence[Settings],
        baselines: Baselines | None = None,
    ) -> None:
        self.settings = settings
        self.window = settings[0].window
        self._most_bins = max(channel.binning.bins for channel in settings)
        self._reporters = [
            [Reporter(own, baselines[channel][k] if baselines else None) for k in range(sensors)]
            for channel, own in enumerate(settings)
        ]
        self.network = None
        if options.scheme != "clear":
            self.network = LocalNetwork(
                sensors,
                bits=settings[0].fixed_point.bits,
                length=self._most_bins * len(settings),
                scheme=options.scheme,
                cipher=options.cipher,
                neighbours=options.neighbours,
            )
        self.calibrations: list[Calibration | None] = [None] * len(settings)
        if baselines and options.threshold is None:
            for channel, own in enumerate(baselines):
                whole_windows = min(baseline.whole_windows(self.window) for baseline in own)
                reports = [one.quiet_reports(options.seed) for one in self._reporters[channel]]
                self.calibrations[channel] = Calibration.from_sums(
                    settings[channel], self._sum(dict(enumerate(reports))), sensors, whole_windows
                )

    @property
    def share_outside(self) -> float:
        """Of the readings so far, the share that lay outside the range."""
        reporters = [reporter for channel in self._reporters for reporter in channel]
        return sum(r.outside for r in reporters) / max(sum(r.readings for r in reporters), 1)

    def judge(self, readings: Readings) -> list[Judgement]:
        """One window's decision for each channel. A sensor short of readings sits out."""
        channels_of: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for channel, own in enumerate(readings):
            full = tuple(k for k, values in enumerate(own) if len(values) == self.window)
            channels_of[full].append(channel)
        judgements = {}
        for present, channels in channels_of.items():
            decisions = self._round(readings, present, channels)
            for channel, decision in zip(channels, decisions, strict=True):
                judgements[channel] = Judgement(decision, present)
        return [judgements[channel] for channel in range(len(readings))]

    def _round(
        self, readings: Readings, present: tuple[int, ...], channels: list[int]
    ) -> list[Decision]:
        """One masked sum serves all the channels that the same sensors heard."""
        if len(present) < 2:
            reason = f"fewer than 2 sensors had {self.window} readings"
            return [Decision(reason=reason)] * len(channels)
        vectors = {k: np.zeros((len(channels), self._most_bins), np.uint64) for k in present}
        for row, channel in enumerate(channels):
            for sensor, vector in vectors.items():
                report = self._reporters[channel][sensor].report(readings[channel][sensor])
                vector[row, : report.size] = report
        decisions = []
        for total, channel in zip(self._sum(vectors), channels, strict=True):
            settings, calibration = self.settings[channel], self.calibrations[channel]
            total = total[: settings.binning.bins]
            decisions.append(decide(settings, total, len(present), calibration))
        return decisions

    def _sum(self, vectors: Mapping[int, Vector]) -> Vector:
        if self.network is None:
            total: Vector = np.sum(list(vectors.values()), axis=0, dtype=np.uint64)
            return total
        outcome = self.network.sum(vectors)
        if outcome.total is None:
            raise HushsenseError(f"a round in one process failed: {outcome.reason}")
        return outcome.total
