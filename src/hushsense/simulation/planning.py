"""Sizing a network: the fewest sensors with which the real verdict meets a goal, and its bytes."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import msgspec
import numpy as np
from scipy.spatial import KDTree

from hushsense import stats
from hushsense.protocol import LocalNetwork
from hushsense.simulation.pathloss import Floats
from hushsense.simulation.placements import bin_chances
from hushsense.simulation.rates import Rate
from hushsense.simulation.scenario import SILENT, Scenario

FEWEST_SENSORS = 3  # With two, each could work out the other's histogram from the sum.
_BATCH = 50


class Plan(msgspec.Struct, frozen=True, kw_only=True):
    """Intervals are 95%. A rate with no occurrence is None, and its interval bounds it."""

    sensors: int
    samples: int
    bins: int
    range: tuple[float, float]
    detection_rate: float | None
    detection_interval: tuple[float, float]
    false_alarm_rate: float | None
    false_alarm_interval: tuple[float, float]
    scheme: str
    round_bytes: int  # Every message of a round, in both directions.
    sensor_bytes: int  # The busiest sensor's share of them.
    positions_km: list[list[float]]


def even_layout(sensors: int, radius_km: float) -> Floats:
    """Positions over a disc, each near the middle of the ground that is closest to it."""
    return radius_km * _lloyd_layout(sensors)


@cache
def _lloyd_layout(sensors: int) -> Floats:
    """Lloyd's algorithm, from a start that is already even if the sensors are many."""
    positions, ground = _fibonacci_spiral(sensors), _fibonacci_spiral(2000 + 20 * sensors)
    for _ in range(40):
        nearest = KDTree(positions).query(ground)[1]
        positions = np.column_stack([np.bincount(nearest, axis) for axis in ground.T])
        positions = positions / np.bincount(nearest)[:, None]
    return positions


def _fibonacci_spiral(points: int) -> Floats:
    places = np.arange(points)
    radii, angles = np.sqrt((places + 0.5) / points), places * np.pi * (3 - math.sqrt(5))
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])


def round_cost(settings: stats.Settings, sensors: int) -> tuple[str, int, int]:
    """Run one real round: its scheme, its bytes, and the bytes of its busiest sensor."""
    bins, traffic = settings.binning.bins, np.zeros(sensors, np.int64)
    network = LocalNetwork(
        sensors, bits=settings.fixed_point.bits, length=bins, min_sensors=FEWEST_SENSORS
    )

    def count(sender: int, recipient: int, data: bytes) -> None:
        traffic[max(sender, recipient)] += len(data)  # The fusion center is party −1.

    network.sum(dict.fromkeys(range(sensors), np.zeros(bins, np.uint64)), count)
    return network.group.scheme, int(traffic.sum()), int(traffic.max())


@dataclass(frozen=True)
class Planner:
    """Sensors lie evenly over the scenario's disc, and the source anywhere in it."""

    scenario: Scenario
    alpha: float
    detection: float
    most_sensors: int
    seed: int

    @property
    def _trials(self) -> int:
        return max(800, math.ceil(12 / (1 - self.detection)))

    @property
    def overloaded(self) -> bool:
        """Whether a source in the middle is above the range of the bins even at the edge."""
        loss = self.scenario.channel.loss_db(self.scenario.sensor_radius_km)
        return bool(self.scenario.power_dbm - loss > self.scenario.range_dbm[1])

    def plan(self, window: int) -> Plan | None:
        """None if even `most_sensors` fall short with windows of this length."""
        sensors = FEWEST_SENSORS
        while sensors < self.most_sensors and not self._suffices(sensors, window, stream=0):
            sensors *= 2
        sizes = range(max(sensors // 2 + 1, FEWEST_SENSORS), min(sensors, self.most_sensors))
        sensors = sizes.start + bisect_left(
            sizes, True, key=lambda size: bool(self._suffices(size, window, stream=0))
        )
        # The search favours a lucky size, so the rate that is reported comes from new trials.
        while not (rate := self._suffices(sensors, window, stream=1)):
            if sensors == self.most_sensors:
                return None
            sensors = min(sensors + 1 + sensors // 20, self.most_sensors)
        return self._describe(sensors, window, rate)

    def detection_map(self, plan: Plan, side: int, trials: int) -> Iterator[Floats]:
        """Rows, south to north, of detection rates on a square grid; NaN outside the area."""
        rng, radius = np.random.default_rng([self.seed, 3]), self.scenario.source_radius_km
        centres = radius * (2 * np.arange(side) + 1 - side) / side
        for north in centres:
            row = np.full(side, np.nan)
            inside = np.hypot(centres, north) <= radius
            sources = np.column_stack([centres, np.full(side, north)])[inside]
            events = self._events(rng, plan.sensors, plan.samples, sources.repeat(trials, axis=0))
            row[inside] = np.reshape(list(events), (-1, trials)).mean(axis=1)
            yield row

    def _settings(self, sensors: int, window: int) -> stats.Settings:
        reach = self.scenario.range_dbm
        return stats.choose_settings(sensors, window, range=reach, alpha=self.alpha)

    def _suffices(self, sensors: int, window: int, *, stream: int) -> Rate | None:
        """The detection rate, if its lower limit meets the goal. Stops once it cannot."""
        rng, trials = np.random.default_rng([self.seed, stream]), self._trials
        needed = bisect_left(
            range(trials + 1), self.detection, key=lambda hits: Rate.of_count(hits, trials).low
        )
        hits = trials
        for event in self._events(rng, sensors, window, self.scenario.draw_sources(rng, trials)):
            hits -= not event
            if hits < needed:
                return None
        return Rate.of_count(hits, trials)

    def _events(
        self, rng: np.random.Generator, sensors: int, window: int, sources: Floats
    ) -> Iterator[bool]:
        """The verdict on one window for each source. A source at NaN is off."""
        settings = self._settings(sensors, window)
        layout = even_layout(sensors, self.scenario.sensor_radius_km)
        for start in range(0, len(sources), _BATCH):
            received = self.scenario.received_dbm(rng, layout, sources[start : start + _BATCH])
            received[np.isnan(received)] = SILENT
            chances = bin_chances(self.scenario, received, np.zeros(sensors), settings.binning)
            for counts in rng.multinomial(window, chances):
                total = settings.fixed_point.encode(counts).sum(axis=0, dtype=np.uint64)
                yield bool(stats.decide(settings, total, sensors).event)

    def _describe(self, sensors: int, window: int, detected: Rate) -> Plan:
        settings, rng = self._settings(sensors, window), np.random.default_rng([self.seed, 2])
        nowhere = np.full((min(math.ceil(10 / self.alpha), 3000), 2), np.nan)
        alarms = Rate.of_count(sum(self._events(rng, sensors, window, nowhere)), len(nowhere))
        scheme, round_bytes, sensor_bytes = round_cost(settings, sensors)
        return Plan(
            sensors=sensors,
            samples=window,
            bins=settings.binning.bins,
            range=self.scenario.range_dbm,
            detection_rate=detected.value,
            detection_interval=(detected.low, detected.high),
            false_alarm_rate=alarms.value,
            false_alarm_interval=(alarms.low, alarms.high),
            scheme=scheme,
            round_bytes=round_bytes,
            sensor_bytes=sensor_bytes,
            positions_km=even_layout(sensors, self.scenario.sensor_radius_km).round(4).tolist(),
        )
