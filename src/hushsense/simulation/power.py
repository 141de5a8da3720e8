"""Detection rates of hushsense and of other detectors, at equal false alarms.

All detectors see the same windows. Each one's threshold is the quantile of its own scores over
quiet windows, so none gains from a p-value that is too small.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import msgspec
import numpy as np
from numpy.typing import NDArray

from hushsense import stats
from hushsense.simulation import detectors
from hushsense.simulation.pathloss import Floats
from hushsense.simulation.rates import Rate
from hushsense.simulation.scenario import NOISE_MODELS, SILENT, Scenario

# The names in JSON. The first three are hushsense's verdict.
DETECTORS = (
    "hushsense",
    "hushsense-range",
    "hushsense-baseline",
    "paper-threshold",
    "pearson",
    "pearson-128",
    "kruskal-wallis",
    "anderson-darling",
    "mean-power",
)
_OURS = 3
_BASELINE_WINDOWS = 100
_NETWORKS = 12  # Draws of the gain errors; each needs a calibration of its own.


class PowerPoint(msgspec.Struct, frozen=True, kw_only=True):
    detector: str
    noise: str
    drift_db: float
    gain_error_db: float
    sensors: int
    samples: int
    false_alarm_rate: float  # Over the quiet windows, at the matched threshold.
    detection_rate: float | None  # None if no window was detected.
    detection_interval: tuple[float, float]
    own_false_alarm_rate: float | None  # Of hushsense's verdict as it ships, unmatched.


@dataclass(frozen=True)
class Comparison:
    """`scenario` holds the gain errors, and `drift_db` the drift, of the conditions with them."""

    scenario: Scenario
    sensors: int
    window: int
    alpha: float
    drift_db: float
    trials: int
    seed: int

    @property
    def conditions(self) -> list[tuple[float, float]]:
        gains = (0.0, self.scenario.gain_error_db)
        return list(
            dict.fromkeys((drift, gain) for gain in gains for drift in (0.0, self.drift_db))
        )

    @property
    def quiet_trials(self) -> int:
        return max(2 * self.trials, math.ceil(5 / self.alpha))

    @property
    def total_windows(self) -> int:
        return len(self.conditions) * (self.quiet_trials + len(NOISE_MODELS) * self.trials)

    def run(self, advance: Callable[[], None] = lambda: None) -> Iterator[PowerPoint]:
        """`advance` is called after each window."""
        for number, (drift, gain) in enumerate(self.conditions):
            rng = np.random.default_rng([self.seed, number])
            scenario = replace(self.scenario, gain_error_db=gain)
            networks = [
                _Network(self, scenario, drift, rng) for _ in range(_NETWORKS if gain else 1)
            ]
            quiet = _scores(networks, None, self.quiet_trials, advance)
            for noise in NOISE_MODELS:
                event = _scores(networks, noise, self.trials, advance)
                for place, name in enumerate(DETECTORS):
                    alarms, rate = matched_detection(quiet[place], event[place], self.alpha, rng)
                    own = float((quiet[place] >= -math.log(self.alpha)).mean())
                    yield PowerPoint(
                        detector=name,
                        noise=noise,
                        drift_db=drift,
                        gain_error_db=gain,
                        sensors=self.sensors,
                        samples=self.window,
                        false_alarm_rate=alarms,
                        detection_rate=rate.value,
                        detection_interval=(rate.low, rate.high),
                        own_false_alarm_rate=own if place < _OURS else None,
                    )


def matched_detection(
    quiet: Floats, event: Floats, alpha: float, rng: np.random.Generator
) -> tuple[float, Rate]:
    """The false-alarm rate reached, and the detection rate there.

    The interval joins the count's own with the spread that comes from the threshold's error.
    """
    descending, ascending = np.sort(quiet)[::-1], np.sort(event)
    allowed = int(alpha * len(quiet))
    others = rng.binomial(len(quiet), alpha, 1000).clip(max=len(quiet) - 1)
    hits = len(event) - np.searchsorted(ascending, descending[[allowed, *others]], side="right")
    rate, value = Rate.of_count(int(hits[0]), len(event)), hits[0] / len(event)
    least, most = np.quantile(hits[1:], [0.025, 0.975]) / len(event)
    low = max(value - math.hypot(value - rate.low, value - least), 0.0)
    high = min(value + math.hypot(rate.high - value, most - value), 1.0)
    return float((quiet > descending[allowed]).mean()), Rate(rate.value, float(low), float(high))


class _Network:
    """Sensors with fixed gains and a baseline. Positions are drawn afresh for each window."""

    def __init__(
        self, comparison: Comparison, scenario: Scenario, drift_db: float, rng: np.random.Generator
    ) -> None:
        self._scenario, self._drift_db, self._rng = scenario, drift_db, rng
        self._sensors, self._window = sensors, window = comparison.sensors, comparison.window
        self._gains = scenario.draw_gains(rng, sensors)
        reach = scenario.range_dbm
        self._paper = stats.choose_settings(sensors, window, range=reach, preset="paper")
        self._ranged = stats.choose_settings(sensors, window, range=reach, alpha=comparison.alpha)
        baselines = np.hstack([self.draw(None) for _ in range(_BASELINE_WINDOWS)])
        self._reporters = [stats.Reporter(self._ranged, baseline) for baseline in baselines]
        reports = np.stack([reporter.quiet_reports() for reporter in self._reporters])
        totals = reports.sum(axis=0, dtype=np.uint64)
        self._calibration = stats.Calibration.from_sums(
            self._ranged, totals, sensors, _BASELINE_WINDOWS
        )

    def draw(self, noise: str | None) -> Floats:
        """One window's readings, with a source under this noise model, or with none."""
        scenario, rng = self._scenario, self._rng
        received = np.full(self._sensors, SILENT)
        if noise:
            scenario = replace(scenario, noise=noise)
            layout = scenario.draw_layouts(rng, 1, self._sensors)[0]
            received = scenario.received_dbm(rng, layout, scenario.draw_sources(rng, 1)[0])
        drift = self._drift_db * rng.standard_normal()
        return scenario.draw_readings(
            rng, received, self._window, on=bool(noise), gains_db=self._gains, drift_db=drift
        )

    def scores(self, readings: Floats) -> list[float]:
        """In the order of DETECTORS."""
        fitted = replace(self._ranged, binning=stats.fit_binning([readings.ravel()], self._window))
        fitted_counts = fitted.binning.counts(readings)
        paper_counts, paper = self._paper.binning.counts(readings), self._paper.fixed_point
        corrected = [r.counts(own) for r, own in zip(self._reporters, readings, strict=True)]
        return [
            _evidence(fitted, fitted_counts),
            _evidence(self._ranged, self._ranged.binning.counts(readings)),
            _evidence(self._ranged, np.array(corrected), self._calibration),
            paper.diameter(paper.encode(paper_counts).sum(axis=0, dtype=np.uint64), self._sensors),
            detectors.pearson_score(fitted_counts),
            detectors.pearson_score(paper_counts),
            *detectors.rank_statistics(readings),
            detectors.mean_power(readings),
        ]


def _scores(
    networks: list[_Network], noise: str | None, trials: int, advance: Callable[[], None]
) -> Floats:
    scores = np.empty((len(DETECTORS), trials))
    for trial in range(trials):
        network = networks[trial % len(networks)]
        scores[:, trial] = network.scores(network.draw(noise))
        advance()
    return scores


def _evidence(
    settings: stats.Settings,
    counts: NDArray[np.int64],
    calibration: stats.Calibration | None = None,
) -> float:
    """−log of the verdict's p-value. The statistic orders p-values that are equally tiny."""
    total = settings.fixed_point.encode(counts).sum(axis=0, dtype=np.uint64)
    decision = stats.decide(settings, total, len(counts), calibration)
    if decision.pvalue is None or decision.statistic is None:
        return -math.inf
    return -math.log(max(decision.pvalue, 1e-300)) + 1e-9 * decision.statistic
