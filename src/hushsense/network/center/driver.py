"""Gives the center's state machine a clock: retries, each phase's time, and the deadline."""

import asyncio
import math
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from hushsense.network.center.stragglers import Move, StragglerTimeout
from hushsense.network.lifetime import wait_for_event
from hushsense.protocol import FusionMachine, Kind, Message, Outcome, Outgoing, Purpose, refusals

# These are chosen, not fitted: each only has to be small beside a deadline of seconds.
_USABLE = 0.95  # Of the deadline. The rest is for the verdict.
_RUSHED = 0.05  # Of the deadline. Nobody is blamed for missing a phase shorter than this.
_OVERTIME_CHECKS = 20  # Of a phase that overruns, to see whether it can end.
_SOONEST_RETRY, _LATEST_RETRY = 0.1, 2.0  # Seconds.
_ROUND_TRIPS = 2  # Before a request is repeated. Under load, earlier repeats only add to the queue.
_STRAGGLER_INTERVAL = 0.05  # Seconds between checks for whether only stragglers are left.
_MISSING = 1.25  # Times the share expected to vanish. With more missing, no phase ends early.


class _PhaseTimes(NamedTuple):
    """The marks that decide when a phase ends, if some replies never come.

        start ---- midpoint ---- share_ends ---- overtime_midpoint ---- round_ends

    | From              | The phase ends without the missing sensors                  |
    |-------------------|-------------------------------------------------------------|
    | start             | in a sparse group only, when `StragglerTimeout` says so     |
    | share_ends        | if few are missing and the round can go on without them     |
    | overtime_midpoint | if the round can go on without them, however many they are  |
    | round_ends        | in any case, which may void the round                       |

    A phase's share is an equal part of the time left. Overtime is taken from the later phases,
    since it is better to hurry those than to void the round now. Unanswered requests are repeated
    at growing intervals throughout, except before `midpoint` while replies are still arriving.
    """

    midpoint: float
    share_ends: float
    overtime_midpoint: float
    round_ends: float
    rushed: bool  # Earlier phases left so little time that nobody is blamed for missing this one.

    @classmethod
    def plan(cls, start: float, round_ends: float, phases: int, deadline: float) -> "_PhaseTimes":
        share = (round_ends - start) / phases
        share_ends, rushed = start + share, share < _RUSHED * deadline
        return cls(start + share / 2, share_ends, (share_ends + round_ends) / 2, round_ends, rushed)

    def next_check(self, now: float) -> float:
        if now < self.share_ends:
            return self.share_ends
        return min(now + (self.round_ends - self.share_ends) / _OVERTIME_CHECKS, self.round_ends)


class Driver:
    """Runs one round in real time. `late` gathers the sensors that overran their time."""

    def __init__(
        self,
        fusion: FusionMachine,
        send: Callable[[int, bytes], None],
        were_slow: Mapping[int, float] | None = None,
    ) -> None:
        self.fusion, group = fusion, fusion.endpoint.group
        self.stragglers = StragglerTimeout(
            (1 - _MISSING * group.vanishing) * len(group.sensors), were_slow
        )
        # A sensor that misses a calibration cannot be added to it later.
        self._may_end_early = group.masking.is_sparse and fusion.purpose == Purpose.WINDOW
        self.late: set[int] = set()
        self._send = send
        self._gone: set[int] = set()  # Their sessions ended, so no phase waits for them.
        self._rushed: set[int] = set()  # They missed a phase that was too short.
        self._asked: set[int] = set()  # In this phase.
        self._asked_at: dict[int, float] = {}  # When each kind of request went out.
        self._round_trip = 0.0  # How long the first reply of the latest phase took.
        self._answered: set[int] = set()
        self._staying: set[int] = set()  # Those of them who did not decline.
        self._phase = fusion.phase
        self._roster: set[int] = set()
        self._moved_on = asyncio.Event()

    async def run(self, deadline: float) -> Outcome:
        fusion, ends = self.fusion, time.monotonic() + _USABLE * deadline
        self._step(fusion.start, begins=True)
        while fusion.outcome is None:
            times = _PhaseTimes.plan(time.monotonic(), ends, fusion.phases_left, deadline)
            pause = max(deadline / 20, _SOONEST_RETRY, _ROUND_TRIPS * self._round_trip)
            await self._run_phase(times, min(pause, _LATEST_RETRY))
        return fusion.outcome

    def receive(self, message: Message) -> None:
        try:
            self._step(lambda: self._hear(message))
        except (refusals.OutOfTurn, refusals.WrongRound):
            # How late a reply to an earlier round is, this driver cannot tell.
            ours = message.round == self.fusion.round
            asked = self._asked_at.get(message.kind - 1, -math.inf) if ours else -math.inf
            self.stragglers.note_slow(message.sender, time.monotonic() - asked)
            raise

    def give_up_on(self, sensor: int) -> None:
        self._gone.add(sensor)
        self._step(lambda: self.fusion.timeout([sensor]))

    def caused_abort(self, outcome: Outcome) -> set[int]:
        """Who voided the round. If time ran short, it is those who used it up."""
        if not outcome.void:
            return set()
        return (set(outcome.vanished) - self._rushed) | (self.late if self._rushed else set())

    def _hear(self, message: Message) -> list[Outgoing]:
        requests = self.fusion.receive(message)
        if message.sender not in self._answered and message.kind == self._phase + 1:
            if not self._answered:
                self._round_trip = time.monotonic() - self._asked_at[self._phase]
            self._answered.add(message.sender)
            if message.kind != Kind.ANSWER or message.body[0]:
                self._staying.add(message.sender)
            self.stragglers.hear(message.sender, time.monotonic())
        return requests

    async def _run_phase(self, times: _PhaseTimes, pause: float) -> None:
        """Return when the machine has left this phase: by the last reply, or by our timeout."""
        fusion, phase, retry_at = self.fusion, self.fusion.phase, time.monotonic() + pause
        while fusion.outcome is None and fusion.phase == phase:
            now = time.monotonic()
            if now >= times.share_ends and self._end_in_overtime(times, now):
                return
            move = self._next_move(now)
            if move == Move.END:
                self.late.update(fusion.waiting_for)
                self._step(fusion.timeout)
                return
            if retry_at <= now < times.midpoint and self.stragglers.is_flowing(now):
                retry_at = now + _STRAGGLER_INTERVAL  # Repeats would only lengthen the queue.
            if now >= retry_at or move == Move.ASK_AGAIN:
                for request in fusion.resend():
                    self._send(*request)
                pause = min(1.5 * pause, _LATEST_RETRY)
                retry_at = now + pause
            wake_at = min(retry_at, times.next_check(now))
            if self._may_end_early:
                wake_at = min(wake_at, now + _STRAGGLER_INTERVAL)
            await wait_for_event(self._moved_on, wake_at - now)

    def _end_in_overtime(self, times: _PhaseTimes, now: float) -> bool:
        """Time the phase out, if the table in `_PhaseTimes` allows it."""
        awaited = set(self.fusion.waiting_for)
        # When most are missing, the network is the likelier cause.
        if not times.rushed and 2 * len(awaited) <= len(self._asked):
            self.late |= awaited
        pressing = self._are_few(awaited) or now >= times.overtime_midpoint
        if now < times.round_ends and not (pressing and self._can_go_on()):
            return False
        (self._rushed if times.rushed else self.late).update(awaited)
        self._step(self.fusion.timeout)
        return True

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
        share = group.vanishing if group.masking.is_sparse else 0.5
        return len(awaited) <= max(1, share * len(self._asked))

    def _can_go_on(self) -> bool:
        """Whether the round could end in a sum without those still awaited."""
        masking = self.fusion.endpoint.group.masking
        if self.fusion.phase == Kind.INVITE:
            return masking.can_sum(self._staying)
        return masking.can_finish(self._roster, self._staying)

    def _step(self, step: Callable[[], list[Outgoing]], *, begins: bool = False) -> None:
        """Apply one input to the machine, and send the requests of each phase that it opens."""
        phase = None if begins else self.fusion.phase
        requests = step()
        while self.fusion.outcome is None and self.fusion.phase != phase:
            phase, self._asked = self.fusion.phase, {request.to for request in requests}
            self._phase, self._answered, self._staying = phase, set(), set()
            self._asked_at[phase] = time.monotonic()
            self.stragglers.begin_phase(self._asked_at[phase])
            if phase == Kind.ROSTER:
                self._roster = self._asked
            for request in requests:
                self._send(*request)
            self._moved_on.set()
            requests = self.fusion.timeout(self._gone)
        if self.fusion.outcome is not None:
            self._moved_on.set()
