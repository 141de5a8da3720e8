"""Who masks with whom: everyone, or Bell et al.'s Harary graph on a shuffled circle."""

import hashlib
from collections.abc import Container

from hushsense.protocol.messages import Subset


def sha256(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


class Graph:
    """Sensors stand on a circle in an order that `seed` fixes, each joined to those nearest."""

    def __init__(self, sensors: int, degree: int, seed: bytes) -> None:
        self._reach = degree // 2
        self._complete = degree >= sensors - 1
        self._circle = list(range(sensors))
        if not self._complete:
            self._circle.sort(key=lambda sensor: sha256(seed + sensor.to_bytes(4)))
        self._place = {sensor: place for place, sensor in enumerate(self._circle)}
        self._known: dict[int, list[int]] = {}

    def neighbours(self, sensor: int, among: Container[int] | None = None) -> list[int]:
        """In rising order, which is the order of every list on the wire."""
        if sensor not in self._known:
            near, place = self._circle, self._place[sensor]
            if not self._complete:
                steps = range(-self._reach, self._reach + 1)
                near = sorted(near[(place + step) % len(near)] for step in steps)
            self._known[sensor] = [other for other in near if other != sensor]
        known = self._known[sensor]
        if among is None or (isinstance(among, Subset) and not among.data):  # Everyone.
            return known.copy()
        return [other for other in known if other in among]

    def support(self, sensor: int, among: Container[int]) -> int:
        """How many holders of this sensor's secrets, itself included, are among these."""
        return len(self.neighbours(sensor, among)) + (sensor in among)
