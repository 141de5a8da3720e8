"""What both schemes share once the roster is known.

A round is in lockstep. In each phase the center sends one request to each sensor still in the
round, and each returns one reply. Sensors reach each other only inside these messages.

    request     reply     zms                        secagg
    INVITE      ANSWER    take part, or sit out      the same
    ROSTER      SHARES    a mask for each peer       a mask key, and Shamir shares for each peer
    RELAY       REPORT    the masked vector          the masked vector
    SURVIVORS   CONFIRM                              tell each peer who is said to have reported
    CONFIRMED   REVEAL                               one share for each peer, never both

So nothing can overtake what it depends on, and a repeated request gets the same reply again.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from hushsense.protocol.endpoint import Endpoint
from hushsense.protocol.graph import sha256
from hushsense.protocol.messages import Kind, Subset
from hushsense.protocol.ring import Ring, Vector

Bodies = dict[int, bytes]  # By sensor.
T = TypeVar("T")


class Round:
    """The terms of one round. Whatever one sensor sends another is bound to all of them."""

    def __init__(
        self,
        endpoint: Endpoint,
        ring: Ring,
        number: int,
        nonce: bytes,
        invite: bytes,
        roster: Subset,
    ) -> None:
        self.endpoint, self.group, self.ring, self.roster = endpoint, endpoint.group, ring, roster
        terms = self.group.digest + number.to_bytes(8) + nonce + sha256(invite) + roster.data
        self.context = sha256(b"hushsense 1 round" + terms)

    def peers(self, sensor: int) -> list[int]:
        return self.group.graph.neighbours(sensor, self.roster if self.roster.data else None)

    def report(self, _sender: int, body: bytes) -> bytes:
        """Checked on arrival, and kept packed until it is summed."""
        self.ring.check(body)
        return body


class Phase(NamedTuple):
    """What the center asks of each sensor. `parse` reads a sender's reply, or raises Refused."""

    request: Kind
    bodies: Bodies
    parse: Callable[[int, bytes], Any]


class Void(Exception):
    """The round cannot end in a sum. Its text is the reason."""


# The center's side of a scheme yields phases, is sent the parsed replies that came in time, and
# returns the sum with the sensors it covers.
Exchange = Generator[Phase, dict[int, Any], T]
Collector = Exchange[tuple[Vector, list[int]]]

# A sensor's side maps each request, in order, to a step that turns its body into the reply's.
# A step that raises has changed nothing.
Steps = dict[Kind, Callable[[bytes], bytes]]


@dataclass(frozen=True)
class Outcome:
    """Either `total` is the exact sum of `counted`, or the round is void and has a `reason`."""

    total: Vector | None
    counted: tuple[int, ...] = ()
    reason: str | None = None
    vanished: tuple[int, ...] = ()  # Were on the roster, then fell silent: the cause, if void.
    silent: tuple[int, ...] = ()  # Never answered the invitation.
    declined: tuple[int, ...] = ()
