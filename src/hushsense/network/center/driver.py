"""Gives the center's state machine a clock: retries, each phase's time, and the deadline."""

import asyncio
import time
from collections.abc import Callable

from hushsense.network.center.bench import can_sum, is_sparse
from hushsense.network.lifetime import wait_for_event
from hushsense.protocol import Fusion, Kind, Message, Outcome, Outgoing

_USABLE = 0.95  # Of the deadline. The rest is for the verdict.
_RUSHED = 0.05  # Of the deadline. Nobody is blamed for missing a phase shorter than this.
_LOOKS = 20  # At a phase that overruns, to see whether it can end.
_SOONEST_RETRY, _LATEST_RETRY = 0.1, 2.0  # Seconds.


class Driver:
    """One round. `late` gathers the sensors that overran their time."""

    def __init__(self, fusion: Fusion, send: Callable[[int, bytes], None]) -> None:
        self.fusion = fusion
        self.late: set[int] = set()
        self._send = send
        self._gone: set[int] = set()
        self._rushed: set[int] = set()
        self._asked: set[int] = set()  # In this phase.
        self._roster: set[int] = set()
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
        """A phase has an equal share of the time left, and overruns if many are still awaited."""
        fusion, phase, now = self.fusion, self.fusion.phase, time.monotonic()
        rushed, retry = now > rushed_from, now + pause
        fair_end = now + (end - now) / fusion.phases_left
        while fusion.outcome is None and fusion.phase == phase:
            now = time.monotonic()
            if now >= fair_end:
                awaited = set(fusion.waiting_for)
                if not rushed and 2 * len(awaited) <= len(self._asked):
                    self.late |= awaited
                pressing = self._are_few(awaited) or now >= (fair_end + end) / 2
                if now >= end or (pressing and self._can_do_without(awaited)):
                    (self._rushed if rushed else self.late).update(awaited)
                    self._step(fusion.timeout)
                    return
            if now >= retry:
                for request in fusion.resend():
                    self._send(*request)
                pause = min(1.5 * pause, _LATEST_RETRY)
                retry = now + pause
            look = fair_end if now < fair_end else min(now + (end - fair_end) / _LOOKS, end)
            await wait_for_event(self._moved_on, min(retry, look) - now)

    def _are_few(self, awaited: set[int]) -> bool:
        """A sparse graph must keep a margin for those who will vanish later in the round."""
        group = self.fusion.endpoint.group
        share = group.vanishing if is_sparse(group) else 0.5
        return len(awaited) <= max(1, share * len(self._asked))

    def _can_do_without(self, awaited: set[int]) -> bool:
        """Whether the round could still end in a sum."""
        group, answered = self.fusion.endpoint.group, self._asked - awaited
        if self.fusion.phase == Kind.INVITE:
            return can_sum(group, answered)
        if group.scheme == "zms" or len(answered) < group.min_sensors:
            return False
        threshold = group.guarantee.threshold_for(len(self._roster))
        return all(group.graph.support(sensor, answered) >= threshold for sensor in self._roster)

    def _step(self, step: Callable[[], list[Outgoing]], *, begins: bool = False) -> None:
        phase = None if begins else self.fusion.phase
        requests = step()
        while self.fusion.outcome is None and self.fusion.phase != phase:
            phase, self._asked = self.fusion.phase, {request.to for request in requests}
            if phase == Kind.ROSTER:
                self._roster = self._asked
            for request in requests:
                self._send(*request)
            self._moved_on.set()
            requests = self.fusion.timeout(self._gone)
        if self.fusion.outcome is not None:
            self._moved_on.set()
