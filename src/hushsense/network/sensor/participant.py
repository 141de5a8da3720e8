"""A sensor's part in rounds: what it answers, and what it stores before a reply may leave."""

import time

import numpy as np

from hushsense.network import link_messages
from hushsense.network.group_settings import settings_of
from hushsense.network.log import RateLimitedLog
from hushsense.network.sensor.baseline_guard import BaselineGuard
from hushsense.network.sensor.feed import Batch, Feed, SitOut
from hushsense.network.sensor.state import State
from hushsense.protocol import Endpoint, Kind, Message, Outgoing, Purpose, SensorMachine
from hushsense.protocol.messages import Subset
from hushsense.stats import Reporter

_MANY_OUTSIDE, _ENOUGH_TO_TELL = 0.25, 100
_VERDICT_SLACK = 3.0  # Seconds past the deadline that the last verdict is awaited.


class RoundParticipant:
    def __init__(
        self,
        endpoint: Endpoint,
        feed: Feed,
        state: State,
        guard: BaselineGuard | None,
        log: RateLimitedLog,
    ) -> None:
        self.endpoint, self.feed = endpoint, feed
        self._group, self._state, self._guard, self._log = endpoint.group, state, guard, log
        self._machine = SensorMachine(endpoint, last_round=state.last_round)
        plain = [Reporter(settings_of(self._group))] * self._group.channels
        self._reporters = guard.reporters if guard else plain
        self._batch: Batch | None = None
        self._calibration: bytes | None = None
        self._roster: list[int] = []
        self._persisted: set[Kind] = set()  # This round's requests whose replies may leave.
        self._last = False
        self._verdict_due = 0.0
        self._warned_of_range = self._warned_of_baseline = False

    def status(self) -> link_messages.SensorStatus:
        return link_messages.SensorStatus(
            last_round=self._machine.last_round,
            replay=self.feed.replay,
            ready=self.feed.ready,
            baseline=self._guard.label if self._guard else None,
            pledged=self.pledged,
        )

    @property
    def pledged(self) -> link_messages.Committed | None:
        return self._guard.pledged if self._guard else None

    @property
    def finished(self) -> bool:
        """Whether its readings have ended, and their last verdict is in or overdue."""
        return (self.feed.exhausted or self._last) and time.monotonic() >= self._verdict_due

    def note_verdict(self, round: int) -> None:
        if round >= self._machine.last_round:
            self._machine.timeout()
            self._verdict_due = 0.0

    def receive(self, message: Message, invite: link_messages.Invite | None) -> list[Outgoing]:
        """`invite` is the note of an INVITE, which the session has found to be fresh."""
        replies = self._machine.receive(message)
        if invite is not None and self._machine.invitation is not None:
            return self._answer(invite, self._machine.invitation.purpose)
        if message.kind not in self._persisted:
            try:
                self._persist_before_reply(message)
            except BaseException:
                self._machine.timeout()
                raise
            self._persisted.add(message.kind)
        return replies

    def _answer(self, invite: link_messages.Invite, purpose: Purpose) -> list[Outgoing]:
        self._batch, self._calibration, self._persisted = None, None, {Kind.INVITE}
        try:
            if invite.baselines != (self._guard is not None):
                raise SitOut("baseline", "the sensors of a sum all have a baseline, or none has.")
            if purpose == Purpose.CALIBRATION:
                return self._offer_baseline(invite)
            self._verdict_due = time.monotonic() + self._group.deadline + _VERDICT_SLACK
            return self._offer_window(invite)
        except SitOut as reason:
            self._log.limited(reason.excuse, f"Sitting out: {reason}")
            self._last = purpose == Purpose.WINDOW and self.feed.ended
            return self._machine.decline(
                link_messages.encode(link_messages.Answer(reason.excuse, self._last))
            )

    def _offer_window(self, invite: link_messages.Invite) -> list[Outgoing]:
        ended = self.feed.ended  # Asked first: a pipe may add readings and end meanwhile.
        self._batch = batch = self.feed.take(invite.window)
        self._last = self.feed.ended if self.feed.replay else ended
        pairs = zip(self._reporters, batch.readings, strict=True)
        vector = np.concatenate([reporter.report(readings) for reporter, readings in pairs])
        self._check_range()
        self._check_baseline(batch)
        return self._machine.accept(
            vector, link_messages.encode(link_messages.Answer(last=self._last))
        )

    def _offer_baseline(self, invite: link_messages.Invite) -> list[Outgoing]:
        guard = self._guard
        if guard is None or invite.calibration is None or not guard.vector.size:
            raise SitOut("baseline", "the center asked for a calibration that cannot be made.")
        guard.check_invitation(invite.calibration)
        self._calibration = invite.calibration
        note = link_messages.Answer(whole_windows=guard.whole_windows)
        return self._machine.accept(guard.vector, link_messages.encode(note))

    def _persist_before_reply(self, request: Message) -> None:
        """Check and store what must be, before the reply to this request leaves."""
        if self._guard is not None and self._calibration is not None:
            self._persist_calibration(request, self._guard, self._calibration)
        elif request.kind == Kind.RELAY:
            assert self._batch is not None
            self._state.spend(request.round, self._batch.trace)
            self.feed.spend(self._batch)

    def _persist_calibration(
        self, request: Message, guard: BaselineGuard, calibration: bytes
    ) -> None:
        if request.kind == Kind.ROSTER:
            self._roster = self._members(request)
            guard.check_members(self._roster)
        elif request.kind == Kind.RELAY:
            guard.commit(request.round, calibration, self._roster, self._group.scheme == "zms")
        elif request.kind == Kind.SURVIVORS:
            guard.check_members(survivors := self._members(request), survivors=True)
            guard.commit(request.round, calibration, survivors, final=True)

    def _members(self, request: Message) -> list[int]:
        everyone = len(self._group.sensors)
        subset = Subset(request.body, everyone)
        return [sensor for sensor in range(everyone) if sensor in subset]

    def _check_baseline(self, batch: Batch) -> None:
        guard = self._guard
        if guard and not self._warned_of_baseline and guard.starts_like(batch.trace.head):
            self._warned_of_baseline = True
            self._log.write(
                "Warning: the baseline starts with the same readings as the source. They enter "
                "two sums, from which the center may work out one sensor's histogram. "
                "Record the baseline at another time."
            )

    def _check_range(self) -> None:
        if self._warned_of_range:
            return
        readings = sum(reporter.readings for reporter in set(self._reporters))
        outside = sum(reporter.outside for reporter in set(self._reporters))
        if readings >= _ENOUGH_TO_TELL and outside > _MANY_OUTSIDE * readings:
            self._warned_of_range = True
            self._log.write(
                "Warning: many readings lie outside the group's range and go to the end bins, "
                "where they cannot be told apart. The group needs a range that covers them."
            )
