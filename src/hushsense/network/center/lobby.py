"""Waiting for sensors, never in silence, and choosing between those with baselines and without."""

import asyncio
import time
from collections.abc import Collection, Iterable
from typing import NamedTuple

from hushsense.network import bodies
from hushsense.network.center.bench import can_sum
from hushsense.network.center.sessions import Sessions
from hushsense.network.lifetime import wait_for_event
from hushsense.network.logbook import INTERVAL, Logbook
from hushsense.network.monitor import GroupMonitor
from hushsense.protocol import Group
from hushsense.readers.stream import listing

GRACE = 10.0  # Seconds after the latest arrival that the first round waits for everyone.
_LATER_GRACE = 2.0  # The same after an outage.
_MIXED = "A sum takes sensors with baselines or sensors without, never both"


class Party(NamedTuple):
    """The sensors that can be summed together."""

    standings: dict[int, bodies.Standing]
    baselines: bool


class Lobby:
    def __init__(
        self, group: Group, sessions: Sessions, status: GroupMonitor, log: Logbook, grace: float
    ) -> None:
        self._group, self._sessions, self._status, self._log = group, sessions, status, log
        self._grace = grace
        self._waiting = ""
        self._said, self._said_at = "", -INTERVAL
        self._left_out: set[int] = set()
        self._left_out_advice = ""

    def advice(self, sensor: int) -> str:
        return self._waiting or (self._left_out_advice if sensor in self._left_out else "")

    async def gather(self, *, first: bool = False) -> Party:
        """Return once a round can start. If `first`, or after a wait, stragglers get some time."""
        grace = self._grace if first else 0.0
        while True:
            party, others = self._divide()
            absent = set(range(len(self._group.sensors))) - party.standings.keys() - others
            if not can_sum(self._group, party.standings):
                grace = grace or min(self._grace, _LATER_GRACE)
                await self.wait(absent, self._shortage(party, others))
                continue
            sessions = self._sessions.open
            awaited = absent | {s for s in party.standings if first and not sessions[s].ready}
            left = self._sessions.last_arrival + grace - time.monotonic()
            if not awaited or not grace or left <= 0:
                break
            reason = f"Rounds start when all have readings, or {grace:g} s after the last arrival."
            await self.wait(awaited, reason, min(left, 1.0))
        self._explain_left_out(party, others)
        return party

    def end_waiting(self) -> None:
        self._waiting = self._said = ""
        self._status.set_waiting([])

    async def wait(self, missing: Collection[int], reason: str, seconds: float = 1.0) -> None:
        """Say what is awaited, and return when something changes or `seconds` have passed."""
        self._waiting = f"Waiting for {self._names(missing)}. {reason}" if missing else reason
        self._status.set_waiting(self._group.names(sorted(missing)), reason)
        now = time.monotonic()
        if now - self._said_at >= (INTERVAL if self._waiting == self._said else 1.0):
            self._said, self._said_at = self._waiting, now
            self._log.limited("waiting", self._waiting, lines=15)
        await wait_for_event(self._sessions.changed, seconds)
        await asyncio.sleep(0.02)  # A crowd that arrives together is counted once.

    def _divide(self) -> tuple[Party, set[int]]:
        """The larger side goes on; the other is left out."""
        everyone = self._sessions.standings()
        having = {sensor: one for sensor, one in everyone.items() if one.baseline}
        lacking = {sensor: one for sensor, one in everyone.items() if not one.baseline}
        if having and len(having) >= len(lacking):
            return Party(having, True), set(lacking)
        return Party(lacking, False), set(having)

    def _shortage(self, party: Party, others: set[int]) -> str:
        count, least = len(party.standings), self._group.min_sensors
        if others:
            having, lacking = (party.standings, others)[:: 1 if party.baselines else -1]
            return (
                f"{_MIXED}, and neither side is large enough. With: {self._names(having)}. "
                f"Without: {self._names(lacking)}. Give --baseline to all sensors or to none."
            )
        ended = self._sessions.ended
        cause = f" No readings left: {self._names(ended)}." if ended else ""
        if count < least:
            return f"Present: {count} of the {least} sensors needed.{cause}"
        return f"Present: {count} sensors, too few for secagg's recovery threshold.{cause}"

    def _explain_left_out(self, party: Party, others: set[int]) -> None:
        if others and others != self._left_out:
            most, remedy = ("have one", "with") if party.baselines else ("have none", "without")
            self._left_out_advice = (
                f"Left out: {self._names(others)}. {_MIXED}, and most here {most}. "
                f"Start those left out again {remedy} --baseline."
            )
            self._log.limited("left out", self._left_out_advice, lines=3)
        self._left_out = others

    def _names(self, sensors: Iterable[int]) -> str:
        return listing(self._group.names(sorted(sensors)), 8)
