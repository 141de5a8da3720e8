"""Keeps a sensor that is always late, or always quits, from spoiling round after round."""

from collections.abc import Collection
from dataclasses import dataclass

from hushsense.protocol import GroupFile

PENALTIES = (3, 12, 48, 192)  # Rounds to sit out, for the first strike and each later one.
ROUNDS_TO_FORGIVE = 16  # Clean rounds that take one strike away.
# Rounds running that a sensor may slow. In secagg, stray faults are meant to be borne.
_PATIENCE = {"zms": 2, "secagg": 3}
_CROWD = 2.5  # Times the share expected to vanish. So many faults at once are the network's.


@dataclass
class _Record:
    strikes: int = 0
    until: int = 0  # The first round in which it is invited again.
    late_streak: int = 0
    clean_streak: int = 0


def is_sparse(group: GroupFile) -> bool:
    return group.scheme == "secagg" and not group.guarantee.complete


def can_sum(group: GroupFile, sensors: Collection[int]) -> bool:
    """Whether a round of just these sensors could end in a sum."""
    if len(sensors) < group.min_sensors:
        return False
    if group.scheme == "zms" or len(sensors) == len(group.sensors):
        return True
    members, threshold = set(sensors), group.guarantee.threshold_for(len(sensors))
    return all(group.graph.support(sensor, members) >= threshold for sensor in members)


class SuspensionPolicy:
    def __init__(self, group: GroupFile) -> None:
        self._group = group
        self._records: dict[int, _Record] = {}
        self._round = 0

    def rounds_left(self, sensor: int) -> int:
        record = self._records.get(sensor)
        return max(record.until - self._round, 0) if record else 0

    def choose(self, present: Collection[int]) -> list[int]:
        """Those to invite. If the rest are too few, the least suspect are called back early."""
        suspended = {sensor for sensor in present if self.rounds_left(sensor)}
        chosen = set(present) - suspended
        while suspended and not can_sum(self._group, chosen):
            fewest = min(self._records[sensor].strikes for sensor in suspended)
            chosen |= {sensor for sensor in suspended if self._records[sensor].strikes == fewest}
            suspended -= chosen
        return sorted(chosen)

    def judge(
        self,
        invited: Collection[int],
        counted: Collection[int],
        caused_abort: set[int],
        late: set[int],
    ) -> list[int]:
        """Take note of a round, and return those whom it sends to the bench."""
        self._round += 1
        if is_sparse(self._group):
            # It takes a crowd to void such a round, and benching a crowd would void the next.
            late, caused_abort = late | caused_abort, set()
            if len(late) > _CROWD * self._group.vanishing * len(invited) + 1:
                return []
        struck = []
        for sensor in invited:
            if sensor in caused_abort or sensor in late:
                record = self._records.setdefault(sensor, _Record())
                record.clean_streak, record.late_streak = 0, record.late_streak + 1
                if sensor in caused_abort or record.late_streak >= _PATIENCE[self._group.scheme]:
                    record.strikes = min(record.strikes + 1, len(PENALTIES))
                    record.until = self._round + PENALTIES[record.strikes - 1]
                    struck.append(sensor)
            elif sensor in self._records and sensor in counted:
                self._credit(sensor)
        return struck

    def _credit(self, sensor: int) -> None:
        record = self._records[sensor]
        record.until, record.late_streak = 0, 0
        record.clean_streak += 1
        if record.clean_streak >= ROUNDS_TO_FORGIVE:
            record.strikes, record.clean_streak = record.strikes - 1, 0
        if record.strikes <= 0:
            del self._records[sensor]
