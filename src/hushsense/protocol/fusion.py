"""The fusion center's state machine, for either scheme and for one round."""

import os
from collections.abc import Callable, Iterable
from typing import Any

from hushsense.protocol import refusals, secagg, zms
from hushsense.protocol.endpoint import Endpoint
from hushsense.protocol.group import Purpose
from hushsense.protocol.messages import (
    FUSION,
    MAX_NOTE,
    MAX_ROUND,
    NONCE_SIZE,
    Kind,
    Message,
    Outgoing,
    Subset,
)
from hushsense.protocol.ring import Vector
from hushsense.protocol.rounds import Collector, Outcome, Phase, Round, Void


class FusionMachine:
    """Send what `start` returns, then feed it replies and timeouts until `outcome` is set.

    `select` may narrow the roster. It is given the note of each sensor that accepted.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        round: int,
        purpose: Purpose = Purpose.WINDOW,
        *,
        invited: Iterable[int] | None = None,
        note: bytes = b"",
        select: Callable[[dict[int, bytes]], Iterable[int]] = dict.keys,
    ) -> None:
        group = endpoint.group
        if endpoint.index != FUSION:
            raise ValueError("this is a sensor's key, not the fusion center's")
        if not (0 <= round <= MAX_ROUND and len(note) <= MAX_NOTE and group.ring(purpose).length):
            raise ValueError("the round number, note or purpose is out of range")
        self.endpoint, self.round, self.purpose = endpoint, round, purpose
        self.nonce = os.urandom(NONCE_SIZE)  # Old replies stay stale even if a number repeats.
        self.outcome: Outcome | None = None
        self.phase = Kind.INVITE  # The request now awaiting replies.
        self.phases_left = group.masking.phases + 1  # This one included, once started.
        self.accepted: dict[int, bytes] = {}  # Each sensor's note.
        self.declined: dict[int, bytes] = {}
        self._awaited: dict[int, bytes] = {}  # The request that each has yet to answer.
        self._replies: dict[int, Any] = {}
        self._tags: dict[tuple[int, Kind], bytes] = {}
        self._silent: set[int] = set()
        self._vanished: set[int] = set()
        everyone = range(len(group.sensors)) if invited is None else invited
        self._script = self._run(list(everyone), bytes([purpose]) + note, select)

    @property
    def waiting_for(self) -> tuple[int, ...]:
        return tuple(sorted(self._awaited))

    def start(self) -> list[Outgoing]:
        return self._enter(next(self._script))

    def resend(self) -> list[Outgoing]:
        """This phase's requests again, for those who have not answered."""
        return [Outgoing(*request) for request in self._awaited.items()]

    def receive(self, data: bytes | Message) -> list[Outgoing]:
        message = data if isinstance(data, Message) else self.endpoint.open(data)
        sender, kind, name = message.sender, message.kind, self.endpoint.name(message.sender)
        if (message.round, message.nonce) != (self.round, self.nonce):
            raise refusals.WrongRound(f"{name}'s {kind.name} belongs to another round")
        if (sender, kind) in self._tags:
            if self._tags[sender, kind] != message.tag:
                raise refusals.SecondReport(f"{name} sent a second, different {kind.name}")
            return []
        if kind != self.phase + 1 or sender not in self._awaited:
            raise refusals.OutOfTurn(f"{name}'s {kind.name} is late or was not asked for")
        self._replies[sender] = self._parse(sender, message.body)
        self._tags[sender, kind] = message.tag
        del self._awaited[sender]
        return [] if self._awaited else self._advance()

    def timeout(self, sensors: Iterable[int] | None = None) -> list[Outgoing]:
        """This phase's time is up: for all who are awaited, or only for these."""
        late = [*self._awaited] if sensors is None else self._awaited.keys() & set(sensors)
        (self._silent if self.phase == Kind.INVITE else self._vanished).update(late)
        for sensor in late:
            del self._awaited[sensor]
        return self._advance() if late and not self._awaited else []

    def _run(
        self, invited: list[int], invite: bytes, select: Callable[[dict[int, bytes]], Iterable[int]]
    ) -> Collector:
        group = self.endpoint.group
        answers = yield Phase(Kind.INVITE, dict.fromkeys(invited, invite), _parse_answer)
        for sensor, answer in sorted(answers.items()):
            (self.accepted if answer[0] else self.declined)[sensor] = answer[1:]
        roster = sorted(self.accepted.keys() & set(select(dict(self.accepted))))
        if len(roster) < group.min_sensors:
            raise Void(
                f"only {len(roster)} of {len(group.sensors)} sensors could take part; "
                f"the least is {group.min_sensors}"
            )
        subset, ring = Subset.of(roster, len(group.sensors)), group.ring(self.purpose)
        round = Round(self.endpoint, ring, self.round, self.nonce, invite, subset)
        collect = (
            secagg.SecAggCollector(round, roster).collect()
            if group.scheme == "secagg"
            else zms.collect(round, roster)
        )
        return (yield from collect)

    def _enter(self, phase: Phase) -> list[Outgoing]:
        self.phase, self._parse, self._replies = phase.request, phase.parse, {}
        self.phases_left -= 1
        self._awaited = {
            to: self.endpoint.seal(phase.request, to, body, round=self.round, nonce=self.nonce)
            for to, body in phase.bodies.items()
        }
        return self.resend() if self._awaited else self._advance()

    def _advance(self) -> list[Outgoing]:
        try:
            phase = self._script.send(self._replies)
        except StopIteration as finished:
            total, counted = finished.value
            return self._finish(total, counted, None)
        except Void as void:
            return self._finish(None, [], str(void))
        return self._enter(phase)

    def _finish(
        self, total: Vector | None, counted: list[int], reason: str | None
    ) -> list[Outgoing]:
        vanished, silent = tuple(sorted(self._vanished)), tuple(sorted(self._silent))
        self.outcome = Outcome(total, tuple(counted), reason, vanished, silent, (*self.declined,))
        self.phases_left, self._replies = 0, {}
        del self._parse  # It holds the round's messages.
        return []


def _parse_answer(_sender: int, body: bytes) -> bytes:
    if not 1 <= len(body) <= 1 + MAX_NOTE:
        raise refusals.WrongLength("an answer to an invitation is empty or too long")
    if body[0] > 1:
        raise refusals.Malformed("an answer to an invitation is neither yes nor no")
    return body
