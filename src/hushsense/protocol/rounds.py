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

from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hushsense.protocol import opening
from hushsense.protocol.encoding import Encoding, SumStatistics, Weights
from hushsense.protocol.endpoint import Endpoint
from hushsense.protocol.graph import sha256
from hushsense.protocol.keys import SessionKey
from hushsense.protocol.links import Links, LongTermLinks, Offer, SessionLinks
from hushsense.protocol.messages import Kind, Subset
from hushsense.protocol.ring import Vector

Bodies = dict[int, bytes]  # By sensor.
T = TypeVar("T")


class Freshness(NamedTuple):
    """One party's session key and nonce in a version 2 round, and the other parties' offers."""

    session: SessionKey
    nonce: bytes
    offers: Mapping[int, Offer]


class Round:
    """The terms of one round. Whatever one sensor sends another is bound to all of them."""

    def __init__(
        self,
        endpoint: Endpoint,
        invitation: opening.Invitation,
        nonce: bytes,
        roster: Subset,
        weights: Weights | None = None,
        fresh: Freshness | None = None,
    ) -> None:
        self.endpoint, self.roster, self._fresh = endpoint, roster, fresh
        self.group = group = endpoint.group
        self.ring = group.ring(invitation.purpose, invitation.windows)  # Of the reports.
        self.encoding: Encoding | None = None
        if group.hides_sum(invitation.purpose):
            self.encoding = Encoding(group, invitation.windows * group.channels, weights)
            self.ring = self.encoding.ring
        terms = [group.digest, invitation.round.to_bytes(8), nonce]
        terms.append(sha256(opening.invite_body(group, invitation)))
        if group.protocol > 1:
            unused = weights is None or self.encoding is None
            terms.append(sha256(b"" if unused else np.asarray(weights, ">i8").tobytes()))
        terms.append(roster.data)
        self.context = sha256(b"hushsense %d round" % group.protocol + b"".join(terms))

    @cached_property
    def links(self) -> Links:
        if self.group.protocol == 1:
            return LongTermLinks(self.endpoint, self.context)
        assert self._fresh is not None
        return SessionLinks(self.endpoint, self.context, *self._fresh)

    def peers(self, sensor: int) -> list[int]:
        return self.group.graph.neighbours(sensor, self.roster)

    def rosters(self, sensors: list[int]) -> Bodies:
        """The center's ROSTER for each of these sensors."""
        if self._fresh is None:
            return dict.fromkeys(sensors, opening.roster_body(self.group, self.roster, ()))
        offers = self._fresh.offers
        return {
            sensor: opening.roster_body(
                self.group, self.roster, [offers[peer] for peer in self.peers(sensor)]
            )
            for sensor in sensors
        }

    def report(self, masked: Vector) -> bytes:
        """A sensor's REPORT."""
        return self.links.for_center(Kind.REPORT, self.ring.pack(self.ring.reduce(masked)))

    def read_report(self, sender: int, body: bytes) -> bytes:
        """Checked on arrival, and kept packed until it is summed."""
        packed = self.links.from_sensor(Kind.REPORT, sender, body, self.ring.packed_size)
        self.ring.check(packed)
        return packed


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
    """How a round ended. Exactly one of `total`, `statistics` and `reason` is set.

    `total` is the exact sum over the sensors in `counted`. A round that hides the sum gives its
    `statistics` instead. A void round has a `reason`.
    """

    total: Vector | None
    counted: tuple[int, ...] = ()
    reason: str | None = None
    vanished: tuple[int, ...] = ()  # Were on the roster, then fell silent: the cause, if void.
    silent: tuple[int, ...] = ()  # Never answered the invitation.
    declined: tuple[int, ...] = ()
    statistics: SumStatistics | None = None

    @property
    def void(self) -> bool:
        return self.total is None and self.statistics is None
