"""When to calibrate, with whom, and what is kept of it.

A baseline enters sums over one set of sensors only (see sensor/quiet.py). So a calibration that
failed late, or that was lost with the center's memory, is repeated with exactly its old roster.
"""

import os
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import msgspec

from hushsense.errors import listing
from hushsense.monitoring.monitor import GroupMonitor
from hushsense.network import link_messages
from hushsense.protocol import GroupFile, Outcome
from hushsense.protocol.graph import sha256
from hushsense.stats import Calibration, Settings, short_baseline_advice

Statuses = Mapping[int, link_messages.SensorStatus]

_START_AFRESH = "If that cannot be, record a new baseline on every sensor."


class Calibrated(msgspec.Struct, frozen=True):
    """The history stores this as JSON, so its fields are part of that format."""

    baselines: dict[str, bytes]  # The label of each one summed, by its sensor's key in hex.
    channels: tuple[Calibration, ...]


class CalibrationPlan(NamedTuple):
    calibration: bytes
    roster: list[int]
    repeat: bool = False  # Then it is all of the roster or none.


class Obstacle(NamedTuple):
    missing: list[int]
    reason: str


class Calibrator:
    def __init__(self, group: GroupFile, settings: Settings, group_monitor: GroupMonitor) -> None:
        self._group, self._settings, self._monitor = group, settings, group_monitor
        # Members and precision are left out: one calibration serves a group that changes.
        terms = (group.window, group.bins, group.low, group.high, group.alpha)
        radio = (group.band, group.channel_width, group.per_bin)
        self._digest = sha256(msgspec.json.encode((terms, radio))).hex()
        stored = group_monitor.stored_calibration(self._digest) if group.threshold is None else None
        self.result = None if stored is None else msgspec.convert(stored, Calibrated)

    def is_due(self, statuses: Statuses) -> bool:
        """Given those with baselines: none is stored, or they have all recorded new ones."""
        if self._group.threshold is not None:
            return False
        if self.result is None:
            return True
        summed = self.result.baselines
        pairs = [(summed.get(self._key(s)), one.baseline) for s, one in statuses.items()]
        return any(old for old, _ in pairs) and all(old != new for old, new in pairs)

    def plan(self, statuses: Statuses) -> CalibrationPlan | Obstacle:
        fresh = sorted(sensor for sensor, one in statuses.items() if one.pledged is None)
        pledges = Counter(one.pledged for one in statuses.values() if one.pledged)
        repeats = [self._repeat(pledged, statuses) for pledged, _ in pledges.most_common(8)]
        for repeat in repeats:
            if isinstance(repeat, CalibrationPlan) and len(repeat.roster) >= len(fresh):
                return repeat
        if len(fresh) >= self._group.min_sensors or not repeats:
            return CalibrationPlan(os.urandom(16), fresh)
        return repeats[0]

    async def finish(self, outcome: Outcome, statuses: Statuses, whole_windows: int) -> None:
        assert outcome.total is not None
        group, count = self._group, len(outcome.counted)
        totals = outcome.total.reshape(group.channels, group.calibration_windows, group.bins)
        result = Calibrated(
            {self._key(sensor): statuses[sensor].baseline or b"" for sensor in outcome.counted},
            tuple(Calibration.from_sums(self._settings, t, count, whole_windows) for t in totals),
        )
        await self._monitor.store_calibration(self._digest, result)
        self.result = result

    def describe(self) -> str:
        assert self.result is not None
        first = self.result.channels[0]
        advice = short_baseline_advice(first.whole_windows, self._group.window, self._group.alpha)
        text = f"Calibrated on the baselines of {first.sensors} sensors."
        return f"{text} Warning: {advice}" if advice else text

    def renewed(self, statuses: Statuses) -> list[int]:
        """Those whose baseline is not the one that the stored calibration summed."""
        summed = self.result.baselines if self.result else {}
        return [s for s, one in statuses.items() if summed.get(self._key(s)) != one.baseline]

    def _repeat(
        self, pledged: link_messages.Committed, statuses: Statuses
    ) -> CalibrationPlan | Obstacle:
        size, group = link_messages.KEY_PREFIX, self._group
        wanted = {pledged.roster[at : at + size] for at in range(0, len(pledged.roster), size)}
        roster = [s for s, member in enumerate(group.sensors) if member.key[:size] in wanted]
        lead = "Calibration can only be repeated with the sensors and baselines it began with"
        if len(roster) != len(wanted) or len(roster) < group.min_sensors:
            return Obstacle(
                [], f"{lead}, and they no longer suit the group. Record a new baseline on each."
            )
        missing = [
            sensor
            for sensor in roster
            if sensor not in statuses or statuses[sensor].pledged not in (None, pledged)
        ]
        if missing:
            names = listing(group.names(missing), 8)
            return Obstacle(missing, f"{lead}, so it needs {names}. {_START_AFRESH}")
        return CalibrationPlan(pledged.calibration, roster, repeat=True)

    def _key(self, sensor: int) -> str:
        return self._group.sensors[sensor].key.hex()
