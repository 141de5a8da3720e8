"""Waiting for sensors, never in silence, and choosing between those with baselines and without."""

import asyncio
import time
from collections.abc import Collection, Iterable
from typing import NamedTuple

from hushsense.errors import listing
from hushsense.monitoring.monitor import GroupMonitor
from hushsense.network import link_messages
from hushsense.network.center.sessions import Sessions
from hushsense.network.center.suspension import can_sum
from hushsense.network.lifetime import wait_for_event
from hushsense.network.log import INTERVAL, RateLimitedLog
from hushsense.protocol import GroupFile

GRACE = 10.0  # Seconds after the latest arrival that the first round waits for everyone.
_LATER_GRACE = 2.0  # The same after an outage.
_MIXED = "A sum takes sensors with baselines or sensors without, never both"


class EligibleSensors(NamedTuple):
    """The sensors that can be summed together."""

    statuses: dict[int, link_messages.SensorStatus]
    baselines: bool


class QuorumWaiter:
    def __init__(
        self,
        group: GroupFile,
        sessions: Sessions,
        group_monitor: GroupMonitor,
        log: RateLimitedLog,
        grace: float,
    ) -> None:
        self._group, self._sessions, self._monitor, self._log = group, sessions, group_monitor, log
        self._grace = grace
        self._waiting = ""
        self._said, self._said_at = "", -INTERVAL
        self._left_out: set[int] = set()
        self._left_out_advice = ""

    def advice(self, sensor: int) -> str:
        return self._waiting or (self._left_out_advice if sensor in self._left_out else "")

    async def gather(self, *, first: bool = False) -> EligibleSensors:
        """Return once a round can start. If `first`, or after a wait, stragglers get some time."""
        grace = self._grace if first else 0.0
        while True:
            eligible, others = self._divide()
            absent = set(range(len(self._group.sensors))) - eligible.statuses.keys() - others
            if not can_sum(self._group, eligible.statuses):
                grace = grace or min(self._grace, _LATER_GRACE)
                await self.wait(absent, self._shortage(eligible, others))
                continue
            sessions = self._sessions.open
            awaited = absent | {s for s in eligible.statuses if first and not sessions[s].ready}
            left = self._sessions.last_arrival + grace - time.monotonic()
            if not awaited or not grace or left <= 0:
                break
            reason = f"Rounds start when all have readings, or {grace:g} s after the last arrival."
            await self.wait(awaited, reason, min(left, 1.0))
        self._explain_left_out(eligible, others)
        return eligible

    def end_waiting(self) -> None:
        self._waiting = self._said = ""
        self._monitor.set_waiting([])

    async def wait(self, missing: Collection[int], reason: str, seconds: float = 1.0) -> None:
        """Say what is awaited, and return when something changes or `seconds` have passed."""
        self._waiting = f"Waiting for {self._names(missing)}. {reason}" if missing else reason
        self._monitor.set_waiting(self._group.names(sorted(missing)), reason)
        now = time.monotonic()
        if now - self._said_at >= (INTERVAL if self._waiting == self._said else 1.0):
            self._said, self._said_at = self._waiting, now
            self._log.limited("waiting", self._waiting, lines=15)
        await wait_for_event(self._sessions.changed, seconds)
        await asyncio.sleep(0.02)  # A crowd that arrives together is counted once.

    def _divide(self) -> tuple[EligibleSensors, set[int]]:
        """The larger side goes on; the other is left out."""
        everyone = self._sessions.statuses()
        having = {sensor: one for sensor, one in everyone.items() if one.baseline}
        lacking = {sensor: one for sensor, one in everyone.items() if not one.baseline}
        if having and len(having) >= len(lacking):
            return EligibleSensors(having, True), set(lacking)
        return EligibleSensors(lacking, False), set(having)

    def _shortage(self, eligible: EligibleSensors, others: set[int]) -> str:
        count, least = len(eligible.statuses), self._group.min_sensors
        if others:
            having, lacking = (eligible.statuses, others)[:: 1 if eligible.baselines else -1]
            return (
                f"{_MIXED}, and neither side is large enough. With: {self._names(having)}. "
                f"Without: {self._names(lacking)}. Give --baseline to all sensors or to none."
            )
        ended = self._sessions.ended
        cause = f" No readings left: {self._names(ended)}." if ended else ""
        if count < least:
            return f"Present: {count} of the {least} sensors needed.{cause}"
        return f"Present: {count} sensors, too few for secagg's recovery threshold.{cause}"

    def _explain_left_out(self, eligible: EligibleSensors, others: set[int]) -> None:
        if others and others != self._left_out:
            most, remedy = ("have one", "with") if eligible.baselines else ("have none", "without")
            self._left_out_advice = (
                f"Left out: {self._names(others)}. {_MIXED}, and most here {most}. "
                f"Start those left out again {remedy} --baseline."
            )
            self._log.limited("left out", self._left_out_advice, lines=3)
        self._left_out = others

    def _names(self, sensors: Iterable[int]) -> str:
        return listing(self._group.names(sorted(sensors)), 8)
