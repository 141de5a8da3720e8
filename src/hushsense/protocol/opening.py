"""The bodies of the three messages that open a round.

           version 1           version 2
INVITE     purpose, note       purpose, windows, the center's session key, note
ANSWER     yes or no, note     the same, and before the note of a yes, the sensor's offer
ROSTER     the set             the set's length, the set, the offer of each of one's peers
"""

import struct
from collections.abc import Iterable
from typing import NamedTuple

from hushsense.protocol import refusals
from hushsense.protocol.group import GroupFile, Purpose
from hushsense.protocol.keys import KEY_SIZE, check_public_key
from hushsense.protocol.links import OFFER_SIZE, Offer
from hushsense.protocol.messages import MAX_NOTE, Message, Subset, split

_INVITE = struct.Struct(f">BI{KEY_SIZE}s")
_SET_LENGTH = 2  # Bytes. The largest group's set has 6,250.


class Invitation(NamedTuple):
    """What the center asks for in one round."""

    round: int
    purpose: Purpose
    note: bytes
    windows: int = 1  # In each sensor's vector.
    session_key: bytes = b""  # The center's, in version 2.


class Acceptance(NamedTuple):
    """A sensor's answer to an invitation, as the center reads it."""

    accepts: bool
    note: bytes
    offer: Offer = b""


def allowed_windows(group: GroupFile, purpose: Purpose) -> range:
    most = group.calibration_windows if purpose == Purpose.CALIBRATION else 1
    return range(1 if group.protocol > 1 else max(most, 1), most + 1)


def invite_body(group: GroupFile, invitation: Invitation) -> bytes:
    if group.protocol == 1:
        return bytes([invitation.purpose]) + invitation.note
    terms = _INVITE.pack(invitation.purpose, invitation.windows, invitation.session_key)
    return terms + invitation.note


def invitation_in(group: GroupFile, invite: Message) -> Invitation:
    """Read an INVITE, or raise Refused. Whether it is fresh is the state machine's to say."""
    body, start = invite.body, 1 if group.protocol == 1 else _INVITE.size
    if not start <= len(body) <= start + MAX_NOTE:
        raise refusals.WrongLength("an invitation is too short or too long")
    if body[0] > max(Purpose):
        raise refusals.Malformed("an invitation is to an unknown kind of round")
    purpose = Purpose(body[0])
    allowed = allowed_windows(group, purpose)
    if not allowed:
        raise refusals.OutOfTurn("the group file allows no calibration round")
    if group.protocol == 1:
        return Invitation(invite.round, purpose, body[start:], allowed[-1])
    _, windows, session_key = _INVITE.unpack_from(body)
    if windows not in allowed:
        raise refusals.Malformed("an invitation is for more windows than the group allows, or none")
    check_public_key(session_key, "session key")
    return Invitation(invite.round, purpose, body[start:], windows, session_key)


def answer_body(answer: Acceptance) -> bytes:
    return bytes([answer.accepts]) + answer.offer + answer.note


def answer_in(group: GroupFile, body: bytes) -> Acceptance:
    has_offer = group.protocol > 1 and body[:1] == b"\1"
    start = 1 + OFFER_SIZE * has_offer
    if not start <= len(body) <= start + MAX_NOTE:
        raise refusals.WrongLength("an answer to an invitation is too short or too long")
    if body[0] > 1:
        raise refusals.Malformed("an answer to an invitation is neither yes nor no")
    if has_offer:  # Or its peers would refuse their rosters, and seem to be the ones who left.
        check_public_key(body[1 : 1 + KEY_SIZE], "session key")
    return Acceptance(bool(body[0]), body[start:], body[1:start])


def roster_body(group: GroupFile, roster: Subset, offers: Iterable[Offer]) -> bytes:
    if group.protocol == 1:
        return roster.data
    length = len(roster.data).to_bytes(_SET_LENGTH)
    return b"".join([length, roster.data, *offers])


def roster_in(group: GroupFile, body: bytes) -> tuple[Subset, bytes]:
    """The set, and the bytes that hold the offers."""
    if group.protocol == 1:
        return Subset(body, len(group.sensors)), b""
    end = _SET_LENGTH + int.from_bytes(body[:_SET_LENGTH])
    if len(body) < end:
        raise refusals.WrongLength("a roster is shorter than it says")
    return Subset(body[_SET_LENGTH:end], len(group.sensors)), body[end:]


def offers_in(data: bytes, peers: list[int]) -> dict[int, Offer]:
    return dict(zip(peers, split(data, len(peers), OFFER_SIZE), strict=True))
