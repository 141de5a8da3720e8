"""Why a message from another party was refused. A refusal never changes a party's state.

A caller's own mistakes, such as a vector of the wrong shape, raise ValueError instead.
"""

from hushsense.errors import HushsenseError


class Refused(HushsenseError):
    """A message was dropped. The text is safe to log: it quotes nothing from the message."""


class Malformed(Refused):
    """The bytes are not a message of this protocol."""


class Oversized(Refused):
    """Longer than any message of this group."""


class WrongVersion(Refused):
    """Of another version of the protocol."""


class WrongLength(Refused):
    """Authentic, but its body is not the size that the group file implies."""


class UnknownKey(Refused):
    """From a key that the group file does not let speak to this party."""


class Forged(Refused):
    """Altered, made without the sender's key, or meant for another recipient."""


class GroupMismatch(Refused):
    """Authentic, but made under another group file, or a notice that ours differs."""


class WrongRound(Refused):
    """Authentic, but of a round that is not in progress: delayed or replayed."""


class OutOfTurn(Refused):
    """Of this round, but not awaited: too late, too early, or from outside the roster."""


class SecondReport(Refused):
    """A sensor answered one request in two different ways. The first answer stands."""


class AskedTwice(Refused):
    """The center reused a round number, or changed a request that was already answered."""


class TooFewSensors(Refused):
    """The center asked for a sum over fewer sensors than the group file allows."""


class Substituted(Refused):
    """What the center relayed is not what a peer sent for this round, roster and recipient."""
