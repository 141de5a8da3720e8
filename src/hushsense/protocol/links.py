"""How secrets travel in one round: from sensor to sensor by way of the center, and to the center.

                      version 1                  version 2
keys                  long-term                  from session keys, held in memory only
a box is bound to     the round                  the round, and a fresh nonce from each end
reports and shares    reach the center in clear  are encrypted to the center
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from hushsense.protocol.endpoint import Endpoint
from hushsense.protocol.keys import KEY_SIZE, PairKeys, SessionKey, is_authentic, mac
from hushsense.protocol.messages import FUSION, NONCE_SIZE, TAG_SIZE, Kind
from hushsense.protocol.refusals import Malformed, Substituted, WrongLength

_GCM_NONCE = 12
_NONCE_OF = b"%c%.11b"  # Version 2's: the kind of reply, and 11 bytes of its sender's nonce.


# What a party brings to a version 2 round: its session key, then a nonce that is fresh each time.
Offer = bytes
OFFER_SIZE = KEY_SIZE + NONCE_SIZE


class Links(ABC):
    """One party's protected paths to the others, for the round with this `context`.

    A box opens only for its recipient, in the same round and with the same `label`.
    """

    def __init__(self, endpoint: Endpoint, context: bytes) -> None:
        self._endpoint, self._context = endpoint, context

    @abstractmethod
    def agree(self) -> None:
        """Make the round's keys now. Raises Refused if another party's is unusable."""

    @abstractmethod
    def box_size(self, plaintext_size: int) -> int: ...

    @abstractmethod
    def box(self, to: int, plaintext: bytes, label: bytes = b"") -> bytes: ...

    def unbox(self, sender: int, box: bytes, label: bytes = b"") -> bytes:
        try:
            return self._unbox(sender, box, label)
        except (InvalidTag, ValueError):
            raise self._substituted(sender) from None

    @abstractmethod
    def vouch(self, to: int, statement: bytes) -> bytes:
        """A tag for one peer. Statements start with a letter, so none is also a message."""

    def verify(self, sender: int, statement: bytes, tag: bytes) -> None:
        if not self._is_vouched(sender, statement, tag):
            raise self._substituted(sender)

    @abstractmethod
    def for_center(self, kind: Kind, body: bytes) -> bytes:
        """The body of a reply that would help an eavesdropper to the sum, as it is sent."""

    @abstractmethod
    def from_sensor(self, kind: Kind, sender: int, body: bytes, size: int) -> bytes:
        """The center's reading of such a body, which must come to `size` bytes."""

    @abstractmethod
    def _unbox(self, sender: int, box: bytes, label: bytes) -> bytes: ...

    @abstractmethod
    def _is_vouched(self, sender: int, statement: bytes, tag: bytes) -> bool: ...

    def _substituted(self, sender: int) -> Substituted:
        return Substituted(
            f"what the fusion center relayed from {self._endpoint.name(sender)} was not made with "
            "that sensor's key for this round and these sensors"
        )


class LongTermLinks(Links):
    """Version 1: a box is the group's cipher and a tag, or without a cipher, AES-GCM."""

    def agree(self) -> None:
        """Long-term keys were checked with the group file."""

    def box_size(self, plaintext_size: int) -> int:
        if (cipher := self._endpoint.cipher) is None:
            return _GCM_NONCE + plaintext_size + TAG_SIZE
        return cipher.ciphertext_size(plaintext_size) + TAG_SIZE

    def box(self, to: int, plaintext: bytes, label: bytes = b"") -> bytes:
        endpoint, context = self._endpoint, self._context + label
        if endpoint.cipher is None:
            nonce = os.urandom(_GCM_NONCE)  # A counter could repeat after a restart.
            return nonce + AESGCM(endpoint.keys(to).aead_out).encrypt(nonce, plaintext, context)
        ciphertext = endpoint.encrypt(to, plaintext, context)
        return ciphertext + self.vouch(to, b"box" + context + ciphertext)

    def vouch(self, to: int, statement: bytes) -> bytes:
        return mac(self._endpoint.keys(to).mac_out, statement)

    def for_center(self, kind: Kind, body: bytes) -> bytes:
        return body

    def from_sensor(self, kind: Kind, sender: int, body: bytes, size: int) -> bytes:
        _check_size(kind, body, size)
        return body

    def _unbox(self, sender: int, box: bytes, label: bytes) -> bytes:
        endpoint, context = self._endpoint, self._context + label
        if endpoint.cipher is None:
            aead = AESGCM(endpoint.keys(sender).aead_in)
            return aead.decrypt(box[:_GCM_NONCE], box[_GCM_NONCE:], context)
        ciphertext = box[:-TAG_SIZE]
        self.verify(sender, b"box" + context + ciphertext, box[-TAG_SIZE:])
        return endpoint.decrypt(sender, ciphertext, context)

    def _is_vouched(self, sender: int, statement: bytes, tag: bytes) -> bool:
        return is_authentic(self._endpoint.keys(sender).mac_in, statement, tag)


class SessionLinks(Links):
    """Version 2: AES-GCM under session keys, around the group's cipher if it has another.

    `offers` are those of the other parties, as the center relayed them. A false one gives keys or
    nonces that the true party does not share, so its box does not open and no report leaves.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        context: bytes,
        session: SessionKey,
        nonce: bytes,
        offers: Mapping[int, Offer],
    ) -> None:
        super().__init__(endpoint, context)
        self._session, self._nonce, self._offers = session, nonce, offers
        self._agreed: dict[int, tuple[PairKeys, bytes]] = {}  # With the other party's nonce.

    def agree(self) -> None:
        for party in self._offers:
            self._agree_with(party)

    def box_size(self, plaintext_size: int) -> int:
        cipher = self._endpoint.cipher
        return (cipher.ciphertext_size(plaintext_size) if cipher else plaintext_size) + TAG_SIZE

    def box(self, to: int, plaintext: bytes, label: bytes = b"") -> bytes:
        if self._endpoint.cipher is not None:
            plaintext = self._endpoint.encrypt(to, plaintext, self._context)
        return self._encrypt(Kind.SHARES, to, plaintext, label)

    def vouch(self, to: int, statement: bytes) -> bytes:
        keys, their_nonce = self._agreed.get(to) or self._agree_with(to)
        return mac(keys.mac_out, statement + self._nonce + their_nonce)

    def for_center(self, kind: Kind, body: bytes) -> bytes:
        return self._encrypt(kind, FUSION, body, b"")

    def from_sensor(self, kind: Kind, sender: int, body: bytes, size: int) -> bytes:
        _check_size(kind, body, size + TAG_SIZE)
        try:
            return self._decrypt(kind, sender, body, b"")
        except InvalidTag:
            name = self._endpoint.name(sender)
            raise Malformed(f"{name}'s {kind.name} was not encrypted for this round") from None

    def _unbox(self, sender: int, box: bytes, label: bytes) -> bytes:
        plaintext = self._decrypt(Kind.SHARES, sender, box, label)
        if self._endpoint.cipher is None:
            return plaintext
        return self._endpoint.decrypt(sender, plaintext, self._context)

    def _is_vouched(self, sender: int, statement: bytes, tag: bytes) -> bool:
        keys, their_nonce = self._agreed.get(sender) or self._agree_with(sender)
        return is_authentic(keys.mac_in, statement + their_nonce + self._nonce, tag)

    def _encrypt(self, kind: Kind, to: int, plaintext: bytes, label: bytes) -> bytes:
        keys, their_nonce = self._agreed.get(to) or self._agree_with(to)
        bound = self._context + self._nonce + their_nonce + label
        # This never repeats, since a sensor makes each kind of reply once for each nonce it draws.
        gcm_nonce = _NONCE_OF % (kind, self._nonce)
        return AESGCM(keys.aead_out).encrypt(gcm_nonce, plaintext, bound)

    def _decrypt(self, kind: Kind, sender: int, ciphertext: bytes, label: bytes) -> bytes:
        keys, their_nonce = self._agreed.get(sender) or self._agree_with(sender)
        bound = self._context + their_nonce + self._nonce + label
        return AESGCM(keys.aead_in).decrypt(_NONCE_OF % (kind, their_nonce), ciphertext, bound)

    def _agree_with(self, party: int) -> tuple[PairKeys, bytes]:
        offer, long_term = self._offers[party], self._endpoint.group.party_keys[party]
        keys = self._session.keys(long_term, offer[:KEY_SIZE])
        return self._agreed.setdefault(party, (keys, offer[KEY_SIZE:]))


def _check_size(kind: Kind, body: bytes, size: int) -> None:
    if len(body) != size:
        raise WrongLength(f"a {kind.name} has {len(body)} bytes instead of {size}")
