"""Numbers that a logger writes in place of a reading."""

import math

import numpy as np

from hushsense.readers.stream import Floats

# A DS18B20 gives -127 unplugged and 85 at power-on, which are -196.6 and 185 in Fahrenheit.
# The others are customary: runs of nines or eights, and the ends of integer types.
_SENTINELS = np.array(
    [
        *(-127, 85, -196.6, 185, 0, -1, -128, 255, 32767, -32767, -32768, 65535, 327.67, -327.68),
        *(655.35, 3276.7, -3276.8, 6553.5, 2**31 - 1, -(2**31), 2**32 - 1, 6999, -6999, 7999),
        *(-7999, -888.88, -888.9, -8888),
        *(sign * nines for sign in (1, -1) for nines in (99, 99.9, 99.99, 999, 999.9, 999.99)),
        *(sign * nines for sign in (1, -1) for nines in (9999, 9999.9, 99999, 999999)),
    ]
)
_LEAST_GAP = 5  # So that 0 among readings near 2 is no sentinel.
_FEWEST_OTHERS = 10


class SentinelWatch:
    """Looks for a well-known sentinel far outside all the other readings."""

    def __init__(self) -> None:
        self._counts: dict[float, int] = {}
        self._sensors: dict[float, int] = {}  # The first that gave each.
        self._low, self._high, self._others = math.inf, -math.inf, 0
        self._reported: set[float] = set()

    def add(self, values: Floats, owners: np.ndarray | None) -> None:
        """`values` are `[row, sensor]`, or in long form one column with its rows' `owners`."""
        rest = values
        while rest.size:  # Only the least or the greatest value can lie outside the others.
            low, high = float(np.fmin.reduce(rest, None)), float(np.fmax.reduce(rest, None))
            suspects = [value for value in {low, high} if value in _SENTINELS]
            for value in suspects:
                rows, columns = np.nonzero(values == value)
                self._counts[value] = self._counts.get(value, 0) + len(rows)
                self._sensors.setdefault(
                    value, int(columns[0] if owners is None else owners[rows[0]])
                )
                rest = rest[rest != value]
            if not suspects:
                if not math.isnan(low):
                    self._low, self._high = min(self._low, low), max(self._high, high)
                    self._others += rest.size
                return

    def news(self) -> list[tuple[float, int, int]]:
        """Each likely sentinel not yet reported, with its count and its first sensor."""
        gap = max(_LEAST_GAP, (self._high - self._low) / 2)
        found = [
            value
            for value in self._counts.keys() - self._reported
            if self._others >= _FEWEST_OTHERS and not self._low - gap <= value <= self._high + gap
        ]
        self._reported.update(found)
        return [(value, self._counts[value], self._sensors[value]) for value in sorted(found)]
