"""Running one round at a time for a group: its number, its driver, and who is to blame for it."""

import time
from collections.abc import Callable, Collection, Iterable, Mapping

from hushsense.monitoring.monitor import GroupMonitor
from hushsense.network import link_messages
from hushsense.network.center.driver import Driver
from hushsense.network.center.sessions import Sessions
from hushsense.network.center.suspension import SuspensionPolicy
from hushsense.network.group_settings import settings_of
from hushsense.network.log import RateLimitedLog
from hushsense.protocol import Endpoint, FusionMachine, Message, Purpose, refusals

Select = Callable[[FusionMachine], Iterable[int]]  # Narrows those who accepted to a roster.

_ROUNDS_RESERVED = 100  # Numbers taken from the history at once, to spare each round a sync.


class RoundRunner:
    """Runs windows' and calibrations' rounds alike, over the group's sessions."""

    def __init__(
        self, endpoint: Endpoint, sessions: Sessions, monitor: GroupMonitor, log: RateLimitedLog
    ) -> None:
        self._endpoint, self._sessions, self._monitor, self._log = endpoint, sessions, monitor, log
        self._weights = settings_of(endpoint.group).product_weights
        self._suspensions = SuspensionPolicy(endpoint.group)
        self._driver: Driver | None = None
        self._reserved = -1
        self._suspended_at: dict[int, float] = {}
        self._unready: Collection[int] = ()

    def receive(self, message: Message) -> None:
        if self._driver is None:
            raise refusals.WrongRound("a reply came before the first round")
        self._driver.receive(message)

    def give_up_on(self, sensor: int) -> None:
        if self._driver is not None:
            self._driver.give_up_on(sensor)

    def choose(self, present: Collection[int]) -> list[int]:
        """Those to invite: all but the suspended, unless they are needed."""
        sessions = self._sessions.open
        self._suspended_at = {
            sensor: moment
            for sensor, moment in self._suspended_at.items()
            if sensor in sessions and sessions[sensor].heard < moment
        }
        return self._suspensions.choose(present, self._unready, self._suspended_at)

    def suspension_of(self, sensor: int) -> str:
        """The end of a sentence about the sensor, or nothing if it is not suspended."""
        if not (left := self._suspensions.rounds_left(sensor)):
            return ""
        rounds = f"{left} round{'s' * (left != 1)}"
        return f"was late or left mid-round, and sits out {rounds} unless it is needed."

    async def run(
        self,
        invite: link_messages.Invite,
        invited: Collection[int],
        select: Select,
        windows: int | None = None,
    ) -> FusionMachine:
        """Returns the finished machine. `windows` is the length of a protocol 2 calibration."""
        endpoint, sessions = self._endpoint, self._sessions
        sessions.round = await self._next_number(sessions.statuses())
        invited = [sensor for sensor in invited if sensor in sessions.open]
        fusion: FusionMachine = FusionMachine(
            endpoint,
            sessions.round,
            Purpose.CALIBRATION if invite.calibration else Purpose.WINDOW,
            invited=invited,
            note=link_messages.encode(invite),
            select=lambda _: select(fusion),
            windows=windows,
            weights=self._weights,
        )
        were_slow = self._driver.stragglers.slow if self._driver else None
        self._driver = driver = Driver(fusion, sessions.send, were_slow)
        deadlines = link_messages.CALIBRATION_DEADLINES if invite.calibration else 1
        outcome = await driver.run(deadlines * endpoint.group.deadline)
        caused_abort = driver.caused_abort(outcome)
        for sensor in self._suspensions.judge(invited, outcome.counted, caused_abort, driver.late):
            self._suspended_at[sensor] = time.monotonic()
            text = f"{endpoint.name(sensor)} {self.suspension_of(sensor)}"
            self._log.limited("suspension", text, lines=5)
        self._unready = outcome.declined
        for sensor in outcome.counted:
            self._suspended_at.pop(sensor, None)
        return fusion

    async def _next_number(self, statuses: Mapping[int, link_messages.SensorStatus]) -> int:
        """Above every number that the history has given or a sensor has seen."""
        # No honest count outruns the clock, so a member cannot use up the numbers.
        ceiling = time.time_ns() // 1000
        seen = [one.last_round for one in statuses.values() if one.last_round < ceiling]
        number = max([self._driver.fusion.round if self._driver else -1, *seen]) + 1
        if number > self._reserved:
            number = await self._monitor.reserve_round(number)
            self._reserved = await self._monitor.reserve_round(number + _ROUNDS_RESERVED)
        return number
