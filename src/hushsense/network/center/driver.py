"""Gives the center's state machine a clock: retries, each phase's time, and the deadline."""

import asyncio
import time
from collections.abc import Callable, Collection

from hushsense.network.center.stragglers import Move, StragglerTimeout
from hushsense.network.center.suspension import can_sum, is_sparse
from hushsense.network.lifetime import wait_for_event
from hushsense.protocol import FusionMachine, Kind, Message, Outcome, Outgoing, Purpose, refusals

_USABLE = 0.95  # Of the deadline. The rest is for the verdict.
_RUSHED = 0.05  # Of the deadline. Nobody is blamed for missing a phase shorter than this.
_LOOKS = 20  # At a phase that overruns, to see whether it can end.
_SOONEST_RETRY, _LATEST_RETRY = 0.1, 2.0  # Seconds.
_GLANCE = 0.05  # Seconds between looks for a lull.
_MISSING = 1.25  # Times the share expected to vanish. With more missing, no phase ends early.


class Driver:
    """One round. `late` gathers the sensors that overran their time."""

    def __init__(
        self,
        fusion: FusionMachine,
        send: Callable[[int, bytes], None],
        were_slow: Collection[int] = (),
    ) -> None:
        self.fusion, group = fusion, fusion.endpoint.group
        self.stragglers = StragglerTimeout(
            (1 - _MISSING * group.vanishing) * len(group.sensors), were_slow
        )
        # A sensor that misses a calibration cannot be added to it later.
        self._may_end_early = is_sparse(group) and fusion.purpose == Purpose.WINDOW
        self.late: set[int] = set()
        self._send = send
        self._gone: set[int] = set()
        self._rushed: set[int] = set()
        self._asked: set[int] = set()  # In this phase.
        self._answered: set[int] = set()
        self._staying: set[int] = set()  # Those of them who did not decline.
        self._phase = fusion.phase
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
        try:
            self._step(lambda: self._hear(message))
        except (refusals.OutOfTurn, refusals.WrongRound):
            self.stragglers.slow.add(message.sender)
            raise

    def give_up_on(self, sensor: int) -> None:
        self._gone.add(sensor)
        self._step(lambda: self.fusion.timeout([sensor]))

    def caused_abort(self, outcome: Outcome) -> set[int]:
        """Who voided the round. If time ran short, it is those who used it up."""
        if outcome.total is not None:
            return set()
        return (set(outcome.vanished) - self._rushed) | (self.late if self._rushed else set())

    def _hear(self, message: Message) -> list[Outgoing]:
        requests = self.fusion.receive(message)
        if message.sender not in self._answered and message.kind == self._phase + 1:
            self._answered.add(message.sender)
            if message.kind != Kind.ANSWER or message.body[0]:
                self._staying.add(message.sender)
            self.stragglers.hear(message.sender, time.monotonic())
        return requests

    async def _run_phase(self, end: float, rushed_from: float, pause: float) -> None:
        """A phase has an equal share of the time left, less after a lull, more if many are late."""
        fusion, phase, now = self.fusion, self.fusion.phase, time.monotonic()
        rushed, retry = now > rushed_from, now + pause
        fair_end = now + (end - now) / fusion.phases_left
        halfway = (now + fair_end) / 2
        while fusion.outcome is None and fusion.phase == phase:
            now = time.monotonic()
            if now >= fair_end:
                awaited = set(fusion.waiting_for)
                if not rushed and 2 * len(awaited) <= len(self._asked):
                    self.late |= awaited
                pressing = self._are_few(awaited) or now >= (fair_end + end) / 2
                if now >= end or (pressing and self._can_go_on()):
                    (self._rushed if rushed else self.late).update(awaited)
                    self._step(fusion.timeout)
                    return
            move = self._next_move(now)
            if move == Move.END:
                self.late.update(fusion.waiting_for)
                self._step(fusion.timeout)
                return
            if retry <= now < halfway and self.stragglers.is_flowing(now):
                retry = now + _GLANCE  # Repeats would only lengthen the queue.
            if now >= retry or move == Move.ASK_AGAIN:
                for request in fusion.resend():
                    self._send(*request)
                pause = min(1.5 * pause, _LATEST_RETRY)
                retry = now + pause
            look = fair_end if now < fair_end else min(now + (end - fair_end) / _LOOKS, end)
            if self._may_end_early:
                look = min(look, now + _GLANCE)
            await wait_for_event(self._moved_on, min(retry, look) - now)

    def _next_move(self, now: float) -> Move:
        if not self._may_end_early:
            return Move.WAIT
        awaited = set(self.fusion.waiting_for)
        move = self.stragglers.next_move(awaited, len(self._staying), now)
        if move == Move.END and not self._can_go_on():
            self._may_end_early, move = False, Move.WAIT
        return move

    def _are_few(self, awaited: set[int]) -> bool:
        """A sparse graph must keep a margin for those who will vanish later in the round."""
        group = self.fusion.endpoint.group
        share = group.vanishing if is_sparse(group) else 0.5
        return len(awaited) <= max(1, share * len(self._asked))

    def _can_go_on(self) -> bool:
        """Whether the round could end in a sum without those still awaited."""
        group, answered = self.fusion.endpoint.group, self._staying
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
            self._phase, self._answered, self._staying = phase, set(), set()
            self.stragglers.begin_phase(time.monotonic())
            if phase == Kind.ROSTER:
                self._roster = self._asked
            for request in requests:
                self._send(*request)
            self._moved_on.set()
            requests = self.fusion.timeout(self._gone)
        if self.fusion.outcome is not None:
            self._moved_on.set()
