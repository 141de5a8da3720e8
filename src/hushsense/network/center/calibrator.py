"""When to calibrate, with whom, and what is kept of it.

Where a calibration shows sums, a baseline enters them with one set of sensors only (see
sensor/baseline_guard.py). So one that failed late, or was lost with the center's history, can only
be repeated with exactly its old roster. Where it shows the statistic alone, any roster will do.
"""

import os
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import msgspec

from hushsense.errors import listing
from hushsense.monitoring.monitor import GroupMonitor
from hushsense.network import link_messages
from hushsense.network.center.verdicts import revealed_rows, select_rows
from hushsense.network.group_settings import calibration_digest
from hushsense.protocol import GroupFile, Outcome, Purpose
from hushsense.stats import Calibration, Revealed, Settings

Statuses = Mapping[int, link_messages.SensorStatus]

# The first release put alpha in a calibration's digest. These find one after alpha has changed.
_USUAL_ALPHAS = (0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0001)
_MOST_CLAIMS_TRIED = 8


class Calibrated(msgspec.Struct, frozen=True):
    """The history stores this as JSON, so its fields are part of that format."""

    baselines: dict[str, bytes]  # The label of each one summed, by its sensor's key in hex.
    channels: tuple[Calibration, ...]


class CalibrationPlan(NamedTuple):
    """A calibration's name, and whom to invite to it."""

    calibration: bytes
    roster: list[int]
    repeat: bool = False  # Then it is all of the roster or none.


class Obstacle(NamedTuple):
    """Why no calibration can be made now, and who would have to come."""

    missing: list[int]
    reason: str


class Calibrator:
    """Holds a group's calibration as `result`, and plans the next."""

    def __init__(self, group: GroupFile, settings: Settings, monitor: GroupMonitor) -> None:
        self._group, self._settings, self._monitor = group, settings, monitor
        self._digest = calibration_digest(group).hex()
        self.takes_any_roster = group.hides_sum(Purpose.CALIBRATION)
        self.result: Calibrated | None = None

    async def load(self) -> None:
        """Take up the history's calibration, if it suits this group file."""
        group, monitor = self._group, self._monitor
        released = (
            calibration_digest(group, alpha).hex() for alpha in (group.alpha, *_USUAL_ALPHAS)
        )
        for digest in (self._digest, *released) if group.threshold is None else ():
            if (stored := monitor.stored_calibration(digest)) is not None:
                result = msgspec.convert(stored, Calibrated)
                if result.channels[0].shared or not self._settings.product_weights:
                    self.result = result
                if digest != self._digest:
                    await monitor.store_calibration(self._digest, result)
                return

    def is_due(self, statuses: Statuses) -> bool:
        """`statuses` are of the sensors present with baselines."""
        if self._group.threshold is not None:
            return False
        if self.result is None:
            return True
        uncovered, summed = self.uncovered(statuses), self.result.baselines
        if len(uncovered) == len(statuses):
            return self.takes_any_roster or any(self._key(sensor) in summed for sensor in statuses)
        # A new baseline or member is worth a roster, but half are kept for a lost history.
        affordable = all(
            one.rosters_left > link_messages.MOST_ROSTERS // 2 for one in statuses.values()
        )
        members = sum(self._key(sensor) in summed for sensor in range(len(self._group.sensors)))
        return bool(uncovered) and affordable and len(statuses) >= members

    def uncovered(self, statuses: Statuses) -> list[int]:
        """Those whose baseline is not one that the stored calibration covers."""
        summed = self.result.baselines if self.result else {}
        return [s for s, one in statuses.items() if summed.get(self._key(s)) != one.baseline]

    def plan(self, statuses: Statuses) -> CalibrationPlan | Obstacle:
        group = self._group
        able = {s: one for s, one in statuses.items() if one.quiet_windows or group.protocol == 1}
        if not group.masking.can_sum(able):
            names = listing(group.names(sorted(statuses.keys() - able.keys())), 8)
            return Obstacle([], f"Calibration needs a longer baseline at {names}.")
        if self.takes_any_roster:
            fresh = sorted(sensor for sensor, one in able.items() if one.rosters_left)
            return CalibrationPlan(
                os.urandom(16), fresh if group.masking.can_sum(fresh) else [*able]
            )
        fresh = sorted(sensor for sensor, one in able.items() if one.pledged is None)
        claims = Counter(one.pledged for one in able.values() if one.pledged)
        repeats = [self._repeat(claim, able) for claim, _ in claims.most_common(_MOST_CLAIMS_TRIED)]
        for repeat in repeats:
            if isinstance(repeat, CalibrationPlan) and len(repeat.roster) >= len(fresh):
                return repeat
        if len(fresh) >= group.min_sensors or not repeats:
            return CalibrationPlan(os.urandom(16), fresh)
        return repeats[0]

    def windows(self, statuses: Statuses, roster: list[int]) -> int | None:
        """As many as the shortest baseline has. Protocol 1 always takes the group file's number."""
        if self._group.protocol == 1:
            return None
        return min([self._group.calibration_windows, *(statuses[s].quiet_windows for s in roster)])

    async def finish(self, outcome: Outcome, statuses: Statuses, whole_windows: int) -> None:
        """Raises ImpossibleSum."""
        group, settings, count = self._group, self._settings, len(outcome.counted)
        rows, channels = revealed_rows(group, outcome), []
        for channel in range(group.channels):
            chosen = slice(channel, None, group.channels)
            if group.protocol == 1:  # Its vector runs by channel first.
                chosen = slice(*(group.calibration_windows * at for at in (channel, channel + 1)))
            part = select_rows(rows, chosen)
            if isinstance(part, Revealed):
                channels.append(Calibration.from_revealed(settings, part, count, whole_windows))
            else:
                channels.append(Calibration.from_sums(settings, part, count, whole_windows))
        labels = {self._key(sensor): statuses[sensor].baseline or b"" for sensor in outcome.counted}
        result = Calibrated(labels, tuple(channels))
        await self._monitor.store_calibration(self._digest, result)
        self.result = result

    def _repeat(
        self, claim: link_messages.Committed, statuses: Statuses
    ) -> CalibrationPlan | Obstacle:
        size, group = link_messages.KEY_PREFIX, self._group
        wanted = {claim.roster[at : at + size] for at in range(0, len(claim.roster), size)}
        roster = [s for s, member in enumerate(group.sensors) if member.key[:size] in wanted]
        lead = "Calibration can only be repeated with the sensors and baselines it began with"
        if len(roster) != len(wanted) or len(roster) < group.min_sensors:
            return Obstacle(
                [], f"{lead}, and they no longer suit the group. Record a new baseline on each."
            )
        missing = [
            sensor
            for sensor in roster
            if sensor not in statuses or statuses[sensor].pledged not in (None, claim)
        ]
        if missing:
            return Obstacle(
                missing,
                f"{lead}, so it needs {listing(group.names(missing), 8)}. "
                "If that cannot be, record a new baseline on every sensor.",
            )
        return CalibrationPlan(claim.calibration, roster, repeat=True)

    def _key(self, sensor: int) -> str:
        return self._group.sensors[sensor].key.hex()
