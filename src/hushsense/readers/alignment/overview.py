"""Each sensor's count of readings, span, rate and gaps, and a window that suits them."""

from dataclasses import dataclass

import numpy as np

from hushsense.readers.alignment.inputs import Part
from hushsense.readers.stream import Integers

GAP = 3  # A pause of more than this many usual steps is a gap.
_WINDOWS = (10, 20, 50, 100, 200, 500)  # The paper's is the last.
_WINDOWS_WANTED = 20
_BINS_IN_OCTAVE = 8


@dataclass
class SensorOverview:
    """What one sensor's readings cover. Times are nanoseconds on the timeline."""

    readings: int = 0
    missing: int = 0
    first: int = 0
    last: int = 0
    longest_step: int = 0

    def __post_init__(self) -> None:
        # Steps are counted and summed by their logarithm, so their median takes little memory.
        self._steps: dict[int, tuple[int, float]] = {}

    def add(self, times: Integers) -> None:
        steps = np.diff(times, prepend=self.last if self.readings else times[0])
        self.first = self.first if self.readings else int(times[0])
        self.readings, self.last = self.readings + len(times), int(times[-1])
        if len(steps := steps[steps > 0]):
            self.longest_step = max(self.longest_step, int(steps.max()))
            sizes = (np.log2(steps) * _BINS_IN_OCTAVE).astype(np.intp)
            counts, sums = np.bincount(sizes), np.bincount(sizes, steps)
            for size in np.flatnonzero(counts).tolist():
                count, total = self._steps.get(size, (0, 0.0))
                self._steps[size] = count + int(counts[size]), total + float(sums[size])

    @property
    def step(self) -> float | None:
        """The median time from one moment to the next."""
        rest = sum(count for count, _ in self._steps.values()) / 2
        for _, (count, total) in sorted(self._steps.items()):
            if (rest := rest - count) <= 0:
                return total / count
        return None

    @property
    def gaps(self) -> int:
        least = GAP * (self.step or 0)
        return sum(count for count, total in self._steps.values() if total / count > least)


def overview(part: Part) -> list[SensorOverview]:
    sensors, done = [SensorOverview() for _ in part.sensors], 0
    for times, values, _ in part.blocks():
        rows = np.arange(done, done := done + len(values))
        present = np.asarray(~np.isnan(values).all(axis=2))
        for sensor, heard in zip(sensors, present.T, strict=True):
            sensor.missing += int(np.count_nonzero(~heard))
            if heard.any():
                sensor.add((rows if times is None else times)[heard])
    return sensors


def suggested_window(counts: list[int]) -> int | None:
    """The longest usual window that gives twenty verdicts, or else the shortest that gives one."""
    typical = sorted(counts)[len(counts) // 2]
    # The slowest sensor sets a window's span, unless it is so rare that it sits out.
    slowest = min(count for count in counts if 10 * count >= typical)
    fitting = [size for size in _WINDOWS if size * _WINDOWS_WANTED <= slowest]
    return max(fitting, default=_WINDOWS[0] if slowest >= _WINDOWS[0] else None)
