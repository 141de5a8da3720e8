"""Waits for a quorum, logs who is missing, and keeps sensors with and without baselines apart."""

import asyncio
import time
from collections.abc import Collection, Iterable
from typing import NamedTuple

from hushsense.errors import listing
from hushsense.monitoring.monitor import GroupMonitor
from hushsense.network.center.sessions import Sessions
from hushsense.network.group_settings import needs_baselines
from hushsense.network.lifetime import wait_for_event
from hushsense.network.link_messages import SensorStatus
from hushsense.network.log import INTERVAL, RateLimitedLog
from hushsense.protocol import GroupFile

GRACE = 10.0  # Seconds after the latest arrival that the first round waits for everyone.
_LATER_GRACE = 2.0  # The same after an outage.
_MIXED = "A sum takes sensors with baselines or sensors without, never both"


class EligibleSensors(NamedTuple):
    """The sensors that can be summed together, and those present that cannot."""

    statuses: dict[int, SensorStatus]
    baselines: bool
    left_out: set[int]

    @property
    def why_left_out(self) -> str:
        return "has no baseline" if self.baselines else "the others have no baseline"


class QuorumWaiter:
    """Says when a round can start, and until then tells the log, page and sensors why not."""

    def __init__(
        self,
        group: GroupFile,
        sessions: Sessions,
        monitor: GroupMonitor,
        log: RateLimitedLog,
        grace: float,
    ) -> None:
        self._group, self._sessions, self._monitor, self._log = group, sessions, monitor, log
        self.grace = grace
        self.leaving: set[int] = set()  # Not in the next group file: invited only if needed.
        self._wants_everyone = self._after_outage = False
        self._waiting = ""
        self._said, self._said_at = "", -INTERVAL
        self._left_out: set[int] = set()
        self._left_out_advice = ""

    def advice(self, sensor: int) -> str:
        return self._waiting or (self._left_out_advice if sensor in self._left_out else "")

    def eligible(self) -> EligibleSensors:
        """The larger side goes on. A scaled group takes only sensors with baselines."""
        everyone = self._sessions.statuses()
        if self.leaving and self._group.masking.can_sum(everyone.keys() - self.leaving):
            everyone = {sensor: everyone[sensor] for sensor in everyone.keys() - self.leaving}
        having = {sensor: one for sensor, one in everyone.items() if one.baseline}
        lacking = {sensor: one for sensor, one in everyone.items() if not one.baseline}
        # Those who are learning will have a baseline, so the others must not run ahead without.
        expected = len(having) + len(self._sessions.learning())
        if needs_baselines(self._group) or (expected and expected >= len(lacking)):
            return EligibleSensors(having, True, set(lacking))
        return EligibleSensors(lacking, False, set(having))

    def want_everyone(self) -> None:
        """Give stragglers the full grace before the next round."""
        self._wants_everyone = True

    async def gather(self) -> EligibleSensors | None:
        """Who can start a round now; or None, after a wait of at most a second."""
        eligible = self.eligible()
        statuses, sessions = eligible.statuses, self._sessions.open
        awaited = set(range(len(self._group.sensors))) - statuses.keys() - eligible.left_out
        if not self._group.masking.can_sum(statuses):
            self._after_outage = True
            await self.wait(awaited, self._shortage(eligible))
            return None
        grace = min(self.grace, _LATER_GRACE) * self._after_outage
        if self._wants_everyone:
            grace = self.grace
            awaited |= {sensor for sensor in statuses if not sessions[sensor].ready}
        left = self._sessions.last_arrival + grace - time.monotonic()
        if awaited - self.leaving and left > 0:
            reason = f"Rounds start when all have readings, or {grace:g} s after the last arrival."
            await self.wait(awaited - self.leaving, reason, min(left, 1.0))
            return None
        self._wants_everyone = self._after_outage = False
        self._explain_left_out(eligible)
        return eligible

    def end_waiting(self) -> None:
        self._waiting = self._said = ""
        self._monitor.set_waiting([])

    def show_waiting(self, missing: Collection[int], reason: str) -> None:
        self._waiting = f"Waiting for {self._names(missing)}. {reason}" if missing else reason
        self._monitor.set_waiting(self._group.names(sorted(missing)), reason)
        now = time.monotonic()
        if now - self._said_at >= (INTERVAL if self._waiting == self._said else 1.0):
            self._said, self._said_at = self._waiting, now
            self._log.limited("waiting", self._waiting, lines=15)

    async def wait(self, missing: Collection[int], reason: str, seconds: float = 1.0) -> None:
        """Say what is awaited, and return when something changes or `seconds` have passed."""
        self.show_waiting(missing, reason)
        await wait_for_event(self._sessions.changed, seconds)
        await asyncio.sleep(0.02)  # Sensors that arrive together are counted once.

    def _shortage(self, eligible: EligibleSensors) -> str:
        count, least = len(eligible.statuses), self._group.min_sensors
        if learning := self._sessions.learning():
            return f"Still learning a baseline: {self._names(learning)}."
        if eligible.left_out:
            sides = (eligible.statuses, eligible.left_out)
            having, lacking = sides if eligible.baselines else reversed(sides)
            return (
                f"{_MIXED}, and neither side is large enough. With: {self._names(having)}. "
                f"Without: {self._names(lacking)}. Give --baseline to all sensors or to none."
            )
        ended = self._sessions.ended
        cause = f" No readings left: {self._names(ended)}." if ended else ""
        if count < least:
            return f"Present: {count} of the {least} sensors needed.{cause}"
        return f"Present: {count} sensors, too few for secagg's recovery threshold.{cause}"

    def _explain_left_out(self, eligible: EligibleSensors) -> None:
        if eligible.left_out and eligible.left_out != self._left_out:
            most, remedy = ("have one", "with") if eligible.baselines else ("have none", "without")
            self._left_out_advice = (
                f"Left out: {self._names(eligible.left_out)}. {_MIXED}, and most here {most}. "
                f"Start those left out again {remedy} --baseline."
            )
            self._log.limited("left out", self._left_out_advice, lines=3)
            for name in self._group.names(sorted(eligible.left_out)):
                self._monitor.set_activity(name, eligible.why_left_out)
        self._left_out = eligible.left_out

    def _names(self, sensors: Iterable[int]) -> str:
        return listing(self._group.names(sorted(sensors)), 8)
