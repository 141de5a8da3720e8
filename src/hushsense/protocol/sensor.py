"""A sensor's state machine, for either scheme and for round after round."""

import os
from typing import NamedTuple

from numpy.typing import ArrayLike

from hushsense.protocol import refusals, secagg, zms
from hushsense.protocol.endpoint import Endpoint
from hushsense.protocol.group import Purpose
from hushsense.protocol.messages import FUSION, MAX_NOTE, Kind, Message, Outgoing, Subset
from hushsense.protocol.ring import Random, Vector
from hushsense.protocol.rounds import Round, Steps


class Invitation(NamedTuple):
    round: int
    purpose: Purpose
    note: bytes


class SensorMachine:
    """Feed it what the center sends. When `invitation` is set, `accept` or `decline` it.

    The caller stores `last_round` before it sends a report, and passes it in after a
    restart. `random` replaces the source of masks; it is for the audit.
    """

    def __init__(
        self, endpoint: Endpoint, *, last_round: int = -1, random: Random = os.urandom
    ) -> None:
        if endpoint.index == FUSION:
            raise ValueError("this is the fusion center's key, not a sensor's")
        self.endpoint, self.last_round, self._random = endpoint, last_round, random
        self.invitation: Invitation | None = None
        self._invite: Message | None = None
        self._vector: Vector | None = None  # Accepted, and awaiting the roster.
        self._steps: Steps = {}  # Those still to come.
        self._replies: dict[Kind, tuple[bytes, list[Outgoing]]] = {}  # With the request's tag.

    @property
    def waiting_for(self) -> tuple[int, ...]:
        return (FUSION,) if self._vector is not None or self._steps else ()

    def receive(self, data: bytes | Message) -> list[Outgoing]:
        message = data if isinstance(data, Message) else self.endpoint.open(data)
        if not (message.kind.in_round and message.kind % 2):
            raise refusals.OutOfTurn(f"{message.kind.name} is not a request of a round")
        invite = self._invite
        if invite is None or (message.round, message.nonce) != (invite.round, invite.nonce):
            if message.kind != Kind.INVITE:
                raise refusals.WrongRound(f"a request is of round {message.round}, not in progress")
            self._begin(message)
            return []
        if message.kind in self._replies:
            tag, reply = self._replies[message.kind]
            if tag != message.tag:
                raise refusals.AskedTwice(
                    f"the fusion center changed its {message.kind.name} of round {message.round}"
                )
            return list(reply)
        return self._reply(message, self._step(invite, message))

    def accept(self, vector: ArrayLike, note: bytes = b"") -> list[Outgoing]:
        invitation = self._pending(note)
        self._vector = self.endpoint.group.ring(invitation.purpose).vector(vector)
        return self._answer(b"\1" + note)

    def decline(self, note: bytes = b"") -> list[Outgoing]:
        self._pending(note)
        return self._answer(b"\0" + note)

    def timeout(self) -> list[Outgoing]:
        """Leave the round and forget its secrets. Replies already made can still be repeated."""
        self.invitation, self._vector, self._steps = None, None, {}
        return []

    def _begin(self, invite: Message) -> None:
        if invite.round <= self.last_round:
            raise refusals.AskedTwice(
                f"the fusion center asked for round {invite.round}, "
                f"and this sensor has already seen round {self.last_round}"
            )
        if not 1 <= len(invite.body) <= 1 + MAX_NOTE:
            raise refusals.WrongLength("an invitation is empty or too long")
        if invite.body[0] > max(Purpose):
            raise refusals.Malformed("an invitation is to an unknown kind of round")
        purpose = Purpose(invite.body[0])
        if not self.endpoint.group.ring(purpose).length:
            raise refusals.OutOfTurn("the group file allows no calibration round")
        self.timeout()
        self.last_round, self._invite = invite.round, invite
        self._replies = {Kind.INVITE: (invite.tag, [])}
        self.invitation = Invitation(invite.round, purpose, invite.body[1:])

    def _step(self, invite: Message, request: Message) -> bytes:
        steps = self._steps
        if request.kind == Kind.ROSTER and self._vector is not None:
            steps = self._join(invite, request.body, self._vector)
        if request.kind != next(iter(steps), None):
            raise refusals.OutOfTurn(f"the fusion center's {request.kind.name} is out of turn")
        body = steps[request.kind](request.body)
        del steps[request.kind]  # The secrets go with the last step.
        self._vector, self._steps = None, steps
        return body

    def _join(self, invite: Message, body: bytes, vector: Vector) -> Steps:
        group = self.endpoint.group
        roster = Subset(body, len(group.sensors))
        if len(roster) < group.min_sensors:
            raise refusals.TooFewSensors(
                f"the fusion center asked for a sum of {len(roster)} sensors; "
                f"the group file's least is {group.min_sensors}"
            )
        if self.endpoint.index not in roster:
            raise refusals.OutOfTurn("the roster leaves this sensor out")
        ring = group.ring(Purpose(invite.body[0]))
        round = Round(self.endpoint, ring, invite.round, invite.nonce, invite.body, roster)
        masker = secagg.SecAggMasker if group.scheme == "secagg" else zms.ZmsMasker
        return masker(round, vector, self._random).steps()

    def _pending(self, note: bytes) -> Invitation:
        if self.invitation is None:
            raise ValueError("there is no invitation to answer")
        if len(note) > MAX_NOTE:
            raise ValueError(f"a note has at most {MAX_NOTE} bytes")
        return self.invitation

    def _answer(self, body: bytes) -> list[Outgoing]:
        assert self._invite is not None
        self.invitation = None
        return self._reply(self._invite, body)

    def _reply(self, request: Message, body: bytes) -> list[Outgoing]:
        kind = Kind(request.kind + 1)
        data = self.endpoint.seal(kind, FUSION, body, round=request.round, nonce=request.nonce)
        self._replies[request.kind] = (request.tag, [Outgoing(FUSION, data)])
        return [Outgoing(FUSION, data)]
