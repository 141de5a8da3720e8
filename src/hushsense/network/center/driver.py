"""Gives the center's state machine a clock: retries, each phase's time, and the deadline."""

import asyncio
import time
from collections.abc import Callable

from hushsense.network.lifetime import wait_for_event
from hushsense.protocol import Fusion, Kind, Message, Outcome, Outgoing

_USABLE = 0.95  # Of the deadline. The rest is for the verdict.
_SOONEST_RETRY, _LATEST_RETRY = 0.1, 2.0  # Seconds.


class Driver:
    """One round. `late` gathers the sensors that it had to wait out."""

    def __init__(self, fusion: Fusion, send: Callable[[int, bytes], None]) -> None:
        self.fusion = fusion
        self.late: set[int] = set()
        self._send = send
        self._gone: set[int] = set()
        self._asked = 0
        self._moved_on = asyncio.Event()

    async def run(self, deadline: float) -> Outcome:
        fusion, end = self.fusion, time.monotonic() + _USABLE * deadline
        self._step(fusion.start, begins=True)
        while fusion.outcome is None:
            await self._run_phase(end, min(max(deadline / 20, _SOONEST_RETRY), _LATEST_RETRY))
        return fusion.outcome

    def receive(self, message: Message) -> None:
        self._step(lambda: self.fusion.receive(message))

    def give_up_on(self, sensor: int) -> None:
        self._gone.add(sensor)
        self._step(lambda: self.fusion.timeout([sensor]))

    async def _run_phase(self, end: float, pause: float) -> None:
        fusion, phase, now = self.fusion, self.fusion.phase, time.monotonic()
        fair_end, retry = now + (end - now) / fusion.phases_left, now + pause
        while fusion.outcome is None and fusion.phase == phase:
            now = time.monotonic()
            if now >= end or (now >= fair_end and self._can_go_on()):
                self.late.update(fusion.waiting_for)
                self._step(fusion.timeout)
                return
            if now >= retry:
                for request in fusion.resend():
                    self._send(*request)
                pause = min(1.5 * pause, _LATEST_RETRY)
                retry = now + pause
            wake = min(retry, fair_end if now < fair_end else end)
            await wait_for_event(self._moved_on, wake - now)

    def _can_go_on(self) -> bool:
        """A phase overruns its share of the time if ending it would only void the round."""
        group, awaited = self.fusion.endpoint.group, len(self.fusion.waiting_for)
        answered = self._asked - awaited
        if self.fusion.phase == Kind.INVITE:
            return answered >= max(group.min_sensors, awaited)
        return group.scheme == "secagg" and answered >= max(group.min_sensors, 2 * awaited)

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
