"""One party's keys in one group: it seals and opens messages, and boxes secrets for peers.

Static X25519 gives each pair of parties a MAC key and an AEAD key for each direction. So a
tag names both sender and recipient, and no message costs a signature.
"""

import os
from functools import cached_property
from hmac import compare_digest
from typing import Any, NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hashes, hmac
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from hushsense.errors import InputError
from hushsense.protocol import refusals
from hushsense.protocol.ciphers import CIPHERS, Cipher, load_x25519
from hushsense.protocol.group import GroupFile, fingerprint
from hushsense.protocol.identity import Identity
from hushsense.protocol.messages import (
    FUSION,
    HEADER,
    NO_NONCE,
    NONCE_SIZE,
    TAG_SIZE,
    VERSION,
    Kind,
    Message,
    peek,
)

_SHA256 = hashes.SHA256()
_GCM_NONCE = 12


class _LinkKeys(NamedTuple):
    mac_out: bytes
    aead_out: bytes
    mac_in: bytes
    aead_in: bytes


class Endpoint:
    """Holds no state of any round: make one for each group and keep it.

    `cipher` replaces the encryption between sensors. It is for the audit's broken controls.
    """

    def __init__(
        self, group: GroupFile, identity: Identity, *, cipher: Cipher | None = None
    ) -> None:
        index = FUSION if identity.key == group.fusion else group.index_of(identity.key)
        if index is None:
            raise InputError(
                f"the key of {identity.name} is not in the group {group.name}. "
                "Add its .pub file to the group, or use the key that the group lists."
            )
        if index != FUSION and group.sensors[index].cipher_key != identity.ciphers.get(
            group.cipher
        ):
            raise InputError(
                f"the group {group.name} lists a cipher key that {identity.name} does not hold. "
                "Add its .pub file to the group again."
            )
        self.group, self.identity, self.index = group, identity, index
        self._private = X25519PrivateKey.from_private_bytes(identity.private_key)
        self._cipher = cipher or (CIPHERS[group.cipher] if group.scheme == "zms" else None)
        self._links: dict[int, _LinkKeys] = {}
        self._cipher_keys: dict[int, Any] = {}

    # Between the center and a sensor.

    def seal(
        self, kind: Kind, to: int, body: bytes = b"", *, round: int = 0, nonce: bytes = NO_NONCE
    ) -> bytes:
        """An authenticated message. Its body is not encrypted."""
        return self._seal(self._link(to), kind, body, round, nonce)

    def open(self, data: bytes) -> Message:
        """Check who sent a message, and under which group file. Freshness is the caller's."""
        if len(data) > self.group.max_message_size:
            raise refusals.Oversized(
                f"a frame of {len(data)} bytes is over the limit of {self.group.max_message_size}"
            )
        header = peek(data)
        sender = self._sender(header.key)
        if not _authentic(self._link(sender), data):
            raise refusals.Forged(f"a message in the name of {self.name(sender)} is not authentic")
        if header.group_id != self.group.id:
            raise refusals.GroupMismatch(
                f"{self.name(sender)} has a different group file: its fingerprint is "
                f"{fingerprint(header.group_id)} and ours is {self.group.fingerprint}. "
                "Give both the same file."
            )
        body, tag = data[HEADER.size : -TAG_SIZE], data[-TAG_SIZE:]
        return Message(header.kind, sender, header.round, header.nonce, body, tag)

    def notice(self, data: bytes) -> bytes | None:
        """The reply that tells a refused message's sender that its group file differs, if so.

        It reaches a key that our file lacks too, at the cost of one X25519 agreement.
        """
        try:
            header = peek(data)
            if header.group_id == self.group.id or header.kind == Kind.MISMATCH:
                return None
            link = self._agree(header.key)
        except (refusals.Refused, ValueError):
            return None
        if not _authentic(link, data):
            return None
        return self._seal(link, Kind.MISMATCH, b"", header.round, header.nonce)

    def name(self, party: int) -> str:
        return "the fusion center" if party == FUSION else self.group.sensors[party].name

    # Between two sensors, by way of the center.

    def box_size(self, plaintext_size: int) -> int:
        if self._cipher is None:
            return _GCM_NONCE + plaintext_size + TAG_SIZE
        return self._cipher.ciphertext_size(plaintext_size) + TAG_SIZE

    def box(self, to: int, plaintext: bytes, context: bytes) -> bytes:
        """Encrypt for one peer, who can tell that it came from us and in which context."""
        if self._cipher is None:
            nonce = os.urandom(_GCM_NONCE)  # A counter could repeat after a restart.
            return nonce + AESGCM(self._link(to).aead_out).encrypt(nonce, plaintext, context)
        if to not in self._cipher_keys:
            self._cipher_keys[to] = self._cipher.load_public(self.group.sensors[to].cipher_key)
        info = box_info(context, self.index, to)
        ciphertext = self._cipher.encrypt(self._cipher_keys[to], plaintext, info)
        return ciphertext + self.vouch(to, b"box" + context + ciphertext)

    def unbox(self, sender: int, box: bytes, context: bytes) -> bytes:
        try:
            if self._cipher is None:
                aead = AESGCM(self._link(sender).aead_in)
                return aead.decrypt(box[:_GCM_NONCE], box[_GCM_NONCE:], context)
            ciphertext = box[:-TAG_SIZE]
            self.verify(sender, b"box" + context + ciphertext, box[-TAG_SIZE:])
            info = box_info(context, sender, self.index)
            return self._cipher.decrypt(self._cipher_private, ciphertext, info)
        except (InvalidTag, ValueError):
            raise self._substituted(sender) from None

    def vouch(self, to: int, statement: bytes) -> bytes:
        """Statements start with a letter and messages with their version, so none is both."""
        return _mac(self._link(to).mac_out, statement)

    def verify(self, sender: int, statement: bytes, tag: bytes) -> None:
        if not compare_digest(_mac(self._link(sender).mac_in, statement), tag):
            raise self._substituted(sender)

    @cached_property
    def _cipher_private(self) -> Any:
        assert self._cipher is not None
        return self._cipher.load_private(self.identity.private_ciphers[self.group.cipher])

    def _substituted(self, sender: int) -> refusals.Substituted:
        return refusals.Substituted(
            f"what the fusion center relayed from {self.name(sender)} was not made with that "
            "sensor's key for this round and these sensors"
        )

    def _sender(self, key: bytes) -> int:
        if self.index != FUSION:
            if key != self.group.fusion:
                raise refusals.UnknownKey("a center's key is not the fusion key of our group file")
            return FUSION
        if (index := self.group.index_of(key)) is None:
            raise refusals.UnknownKey(f"a sender's key is not in the group {self.group.name}")
        return index

    def _seal(self, link: _LinkKeys, kind: Kind, body: bytes, round: int, nonce: bytes) -> bytes:
        if len(nonce) != NONCE_SIZE:
            raise ValueError(f"a nonce has {NONCE_SIZE} bytes")
        data = HEADER.pack(VERSION, kind, self.group.id, round, nonce, self.identity.key) + body
        return data + _mac(link.mac_out, data)

    def _link(self, party: int) -> _LinkKeys:
        if party not in self._links:
            key = self.group.fusion if party == FUSION else self.group.sensors[party].key
            self._links[party] = self._agree(key)
        return self._links[party]

    def _agree(self, theirs: bytes) -> _LinkKeys:
        """The keys leave the group out, so that parties can say that their files differ."""
        ours, secret = self.identity.key, self._private.exchange(load_x25519(theirs))
        out = HKDF(_SHA256, 64, None, b"hushsense 1 link" + ours + theirs).derive(secret)
        back = HKDF(_SHA256, 64, None, b"hushsense 1 link" + theirs + ours).derive(secret)
        return _LinkKeys(out[:32], out[32:], back[:32], back[32:])


def box_info(context: bytes, sender: int, recipient: int) -> bytes:
    """What the public-key cipher binds a box to."""
    return context + sender.to_bytes(4) + recipient.to_bytes(4)


def _mac(key: bytes, data: bytes) -> bytes:
    mac = hmac.HMAC(key, _SHA256)
    mac.update(data)
    return mac.finalize()[:TAG_SIZE]


def _authentic(link: _LinkKeys, data: bytes) -> bool:
    return compare_digest(_mac(link.mac_in, data[:-TAG_SIZE]), data[-TAG_SIZE:])
