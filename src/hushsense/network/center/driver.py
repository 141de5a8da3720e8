"""Gives the center's state machine a clock: retries, each phase's time, and the deadline."""

import asyncio
import time
from collections.abc import Callable

from hushsense.network.lifetime import wait_for_event
from hushsense.protocol import Fusion, Kind, Message, Outcome, Outgoing

_USABLE = 0.95  # Of the deadline. The rest is for the verdict.
_RUSHED = 0.05  # Of the deadline. Nobody is blamed for missing a phase shorter than this.
_SOONEST_RETRY, _LATEST_RETRY = 0.1, 2.0  # Seconds.


class Driver:
    """One round. `late` gathers the sensors that overran their time."""

    def __init__(self, fusion: Fusion, send: Callable[[int, bytes], None]) -> None:
        self.fusion = fusion
        self.late: set[int] = set()
        self._send = send
        self._gone: set[int] = set()
        self._rushed: set[int] = set()
        self._asked = 0
        self._moved_on = asyncio.Event()

    async def run(self, deadline: float) -> Outcome:
        fusion, end = self.fusion, time.monotonic() + _USABLE * deadline
        self._step(fusion.start, begins=True)
        pause = min(max(deadline / 20, _SOONEST_RETRY), _LATEST_RETRY)
        while fusion.outcome is None:
            await self._run_phase(end, end - _RUSHED * deadline * fusion.phases_left, pause)
        return fusion.outcome

    def receive(self, message: Message) -> None:
        self._step(lambda: self.fusion.receive(message))

    def give_up_on(self, sensor: int) -> None:
        self._gone.add(sensor)
        self._step(lambda: self.fusion.timeout([sensor]))

    def spoilers(self, outcome: Outcome) -> set[int]:
        """Who voided the round. If time ran short, it is those who used it up."""
        if outcome.total is not None:
            return set()
        return (set(outcome.vanished) - self._rushed) | (self.late if self._rushed else set())

    async def _run_phase(self, end: float, rushed_from: float, pause: float) -> None:
        """A phase has an equal share of the time left. It overruns while most are silent."""
        fusion, phase, now = self.fusion, self.fusion.phase, time.monotonic()
        rushed, retry = now > rushed_from, now + pause
        fair_end = now + (end - now) / fusion.phases_left
        stages = (fair_end, (fair_end + end) / 2, end)
        while fusion.outcome is None and fusion.phase == phase:
            now, awaited = time.monotonic(), fusion.waiting_for
            answered = self._asked - len(awaited)
            stragglers = now >= fair_end and len(awaited) <= answered
            if stragglers and not rushed:
                self.late.update(awaited)
            if now >= end or ((stragglers or now >= stages[1]) and self._can_go_on(answered)):
                (self._rushed if rushed else self.late).update(awaited)
                self._step(fusion.timeout)
                return
            if now >= retry:
                for request in fusion.resend():
                    self._send(*request)
                pause = min(1.5 * pause, _LATEST_RETRY)
                retry = now + pause
            wake = min(moment for moment in (retry, *stages) if moment > now)
            await wait_for_event(self._moved_on, wake - now)

    def _can_go_on(self, answered: int) -> bool:
        """Whether the round could still end in a sum without those now awaited."""
        group = self.fusion.endpoint.group
        optional = self.fusion.phase == Kind.INVITE or group.scheme == "secagg"
        return optional and answered >= group.min_sensors

    def _step(self, step: Callable[[], list[Outgoing]], *, begins: bool = False) -> None:
        phase = None if begins else self.fusion.phase
        requests = step()
        while self.fusion.outcome is None and self.fusion.phase != phase:
            phase, self._asked = self.fusion.phase, len(requests)
            for request in requests:
                self._send(*request)
            self._moved_on.set()
            requests = self.fusion.timeout(self._gone)
        if self.fusion.outcome is not None:
            self._moved_on.set()
