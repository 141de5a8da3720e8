"""The user's choices, and the settings that follow from them and the data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from hushsense.errors import InputError
from hushsense.stats import Baseline, RangeSurvey, Settings, choose_settings
from hushsense.stats.counts import Floats
from hushsense.windowing import thinned

Readings = Sequence[Sequence[Floats]]  # By channel, then by sensor.
Baselines = Sequence[Sequence[Baseline]]

_SURVEYED_QUIET_READINGS = 4_000_000


@dataclass(frozen=True, kw_only=True)
class DetectOptions:
    bins: int | None = None
    range: tuple[float, float] | None = None
    alpha: float = 0.01
    threshold: float | None = None
    preset: str | None = None
    span: int | None = None
    bits: int | None = None
    scheme: str | None = None
    cipher: str = "x25519"
    neighbours: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.scheme not in (None, "zms", "secagg", "clear"):
            raise InputError(f"there is no scheme {self.scheme!r}. Choose zms, secagg or clear.")
        if self.seed < 0:
            raise InputError(f"the seed is {self.seed}. Give a whole number, 0 or more.")
        # Fail before any file is read.
        choose_settings(
            2,
            2,
            bins=self.bins,
            range=self.range or (0, 1),
            alpha=self.alpha,
            threshold=self.threshold,
        )

    @property
    def needs_survey(self) -> bool:
        return self.range is None and self.preset is None

    def settings(
        self,
        sensors: int,
        window: int,
        channels: int = 1,
        surveyed: Iterable[Readings] = (),
        baselines: Baselines | None = None,
        more_to_come: bool = False,
    ) -> list[Settings]:
        """One for each channel. `surveyed` is read only if the range has to come from it."""
        if not self.needs_survey:
            return [self._settings(sensors, window, self.bins, self.range)] * channels
        self._settings(sensors, window, self.bins, (0, 1))  # Fail before the survey, not after.
        surveys = [RangeSurvey(window) for _ in range(channels)]
        for readings in surveyed:
            for channel, survey in enumerate(surveys):
                own = readings[channel]
                if baselines:
                    own = [b.corrected(x) for b, x in zip(baselines[channel], own, strict=True)]
                survey.add(np.concatenate(own))
        settings = []
        for channel, survey in enumerate(surveys):
            quiet = self._quiet_windows(baselines[channel], window) if baselines else None
            binning = survey.binning(self.bins, quiet, more_to_come)
            value_range = (binning.low, binning.high)
            settings.append(self._settings(sensors, window, binning.bins, value_range))
        return settings

    def _settings(
        self, sensors: int, window: int, bins: int | None, value_range: tuple[float, float] | None
    ) -> Settings:
        return choose_settings(
            sensors,
            window,
            bins=bins,
            range=value_range,
            alpha=self.alpha,
            threshold=self.threshold,
            preset=self.preset,
            span=self.span,
            bits=self.bits,
        )

    def _quiet_windows(self, baselines: Sequence[Baseline], window: int) -> Floats:
        count = min(max(_SURVEYED_QUIET_READINGS // (window * len(baselines)), 2), 200)
        return np.array(
            [[b.quiet_window(window, i, count, self.seed) for i in range(count)] for b in baselines]
        )


def as_one_window(readings: Readings) -> tuple[int, Readings]:
    """A common length for recordings of unequal ones, and the longer ones thinned evenly to it.

    A sensor with under 80% of the usual length sits out rather than thin all the others.
    """
    lengths = sorted(len(own) for channel in readings for own in channel if len(own)) or [0]
    usual = lengths[min(len(lengths) // 2, max(len(lengths) - 2, 0))]
    window = min(length for length in lengths if length >= 0.8 * usual)
    return window, [[thinned(values, window) for values in channel] for channel in readings]
