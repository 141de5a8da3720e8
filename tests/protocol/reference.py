"""A sensor that follows docs/protocol.md and shares no code with hushsense. It checks only tags."""

import base64
import hashlib
import hmac
import os
import struct
import tomllib
import unicodedata

from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

P = 65521
SUITE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_256_GCM)
FIELDS = """name scheme cipher min_sensors window bins low high alpha threshold span bits rounding
period deadline band channel_width channels per_bin calibration_windows colluding vanishing
neighbours"""


def sha(data):
    return hashlib.sha256(data).digest()


def mac(key, data):
    return hmac.digest(key, data, "sha256")[:16]


def u32(number):
    return number.to_bytes(4, "big")


def agree(private, public):
    return X25519PrivateKey.from_private_bytes(private).exchange(
        X25519PublicKey.from_public_bytes(public)
    )


def hkdf(secret, info):
    key = hmac.digest(bytes(32), secret, "sha256")
    first = hmac.digest(key, info + b"\1", "sha256")
    return first, hmac.digest(key, first + info + b"\2", "sha256")


def encode(value):
    match value:
        case None:
            data = b""
        case str():
            data = unicodedata.normalize("NFC", value).encode()
        case int():
            data = value.to_bytes(8, "big")
        case float():
            data = struct.pack(">d", value)
        case list():
            data = b"".join(map(encode, value))
        case _:
            data = value
    return u32(len(data)) + data


def chunks(data, size):
    return [data[start : start + size] for start in range(0, len(data), size)]


def present(bitmap, candidates):
    missing = int.from_bytes(bitmap, "little")
    return [one for place, one in enumerate(candidates) if not missing >> place & 1]


class ReferenceSensor:
    def __init__(self, group_text, key_text, vector, degree, threshold, random=os.urandom):
        group, keys, raw = tomllib.loads(group_text), tomllib.loads(key_text), base64.b64decode
        self.members = [[s["name"], raw(s["key"]), raw(s["cipher_key"])] for s in group["sensors"]]
        self.fusion, self.public = raw(group["fusion"]), raw(keys["key"])
        self.private, self.hpke = raw(keys["private_key"]), raw(keys["private_ciphers"]["x25519"])
        values = [*map(group.get, FIELDS.split()), self.fusion, self.members]
        self.digest = sha(b"hushsense 1 group" + b"".join(map(encode, values)))
        self.index, count = [m[1] for m in self.members].index(self.public), len(self.members)
        circle = sorted(
            range(count), key=lambda i: sha(b"hushsense 1 graph" + self.digest + u32(i))
        )
        gaps = [abs(circle.index(i) - circle.index(self.index)) for i in range(count)]
        reach = count if degree == count - 1 else degree // 2
        self.neighbours = [i for i, gap in enumerate(gaps) if 0 < min(gap, count - gap) <= reach]
        self.bits, self.scheme, self.threshold = group["bits"], group["scheme"], threshold
        self.vector, self.random = vector and list(vector), random

    def link(self, party, outwards):
        theirs = self.fusion if party < 0 else self.members[party][1]
        order = self.public + theirs if outwards else theirs + self.public
        return hkdf(agree(self.private, theirs), b"hushsense 1 link" + order)

    def reply(self, data):
        assert data[-16:] == mac(self.link(-1, False)[0], data[:-16])
        kind, terms, body = data[1], data[18:42], data[74:-16]
        if kind == 1:
            self.invite, answer = body, bytes([self.vector is not None])
        elif kind == 3:
            self.context = sha(b"hushsense 1 round" + self.digest + terms + sha(self.invite) + body)
            roster = present(body, range(len(self.members)))
            self.peers = [peer for peer in self.neighbours if peer in roster]
            answer = getattr(self, f"{self.scheme}_shares")()
        else:
            step = {5: "report", 7: "confirm", 9: "reveal"}[kind]
            answer = getattr(self, f"{self.scheme}_{step}")(body)
        message = bytes([1, kind + 1]) + self.digest[:16] + terms + self.public + answer
        return message + mac(self.link(-1, True)[0], message)

    def add(self, mask, sign=1):
        self.vector = [value + sign * one for value, one in zip(self.vector, mask, strict=True)]

    def pack(self, vector):
        number = sum(value % 2**self.bits << self.bits * i for i, value in enumerate(vector))
        return number.to_bytes((self.bits * len(vector) + 7) // 8, "little")

    def zms_shares(self):
        boxes = b""
        for peer in self.peers:
            mask = struct.unpack(f"<{len(self.vector)}Q", self.random(8 * len(self.vector)))
            self.add(mask, -1)
            public = X25519PublicKey.from_public_bytes(self.members[peer][2])
            box = SUITE.encrypt(self.pack(mask), public, self.context + u32(self.index) + u32(peer))
            boxes += box + mac(self.link(peer, True)[0], b"box" + self.context + box)
        return boxes

    def zms_report(self, body):
        private = X25519PrivateKey.from_private_bytes(self.hpke)
        for peer, box in zip(self.peers, chunks(body, len(body) // len(self.peers)), strict=True):
            assert box[-16:] == mac(self.link(peer, False)[0], b"box" + self.context + box[:-16])
            packed = SUITE.decrypt(box[:-16], private, self.context + u32(peer) + u32(self.index))
            number = int.from_bytes(packed, "little")
            self.add([number >> self.bits * i for i in range(len(self.vector))])
        return self.pack(self.vector)

    def derive(self, label, owner, secret):
        return b"hushsense 1 " + label + self.context + u32(owner) + secret

    def expand(self, seed):
        word, length = ("I" if self.bits <= 32 else "Q"), len(self.vector)
        layout = struct.Struct(f"<{length}{word}")
        return layout.unpack(hashlib.shake_256(seed).digest(layout.size))

    def secagg_shares(self):
        elements = []
        while len(elements) < 18 * self.threshold:
            word = int.from_bytes(self.random(2), "little")
            elements += [word] * (word < P)

        def share(x):
            values = (sum(c * x**k for k, c in enumerate(elements[j::18])) % P for j in range(18))
            return struct.pack("<18H", *values)

        self.seed, self.held = share(0)[:18], {self.index: share(self.index + 1)}
        self.key = sha(self.derive(b"key", self.index, share(0)[18:]))
        public = X25519PrivateKey.from_private_bytes(self.key).public_key().public_bytes_raw()
        body = public + sha(self.derive(b"commit", self.index, self.seed))
        for peer in self.peers:
            nonce, aead = os.urandom(12), AESGCM(self.link(peer, True)[1])
            body += nonce + aead.encrypt(nonce, share(peer + 1), self.context + public)
        return body

    def unbundle(self, body, size):
        width = (len(self.peers) + 7) // 8
        return zip(present(body[:width], self.peers), chunks(body[width:], size), strict=True)

    def secagg_report(self, body):
        self.add(self.expand(self.derive(b"self", self.index, self.seed)))
        for peer, item in self.unbundle(body, 96):
            aead = AESGCM(self.link(peer, False)[1])
            self.held[peer] = aead.decrypt(item[32:44], item[44:], self.context + item[:32])
            low, high = sorted([self.index, peer])
            seed = self.derive(b"pair", low, u32(high) + agree(self.key, item[:32]))
            self.add(self.expand(seed), 1 if low == self.index else -1)
        return self.pack(self.vector)

    def secagg_confirm(self, body):
        self.survivors = present(body, range(len(self.members)))
        self.peers = [peer for peer in self.peers if peer in self.survivors]
        self.statement = b"survivors" + self.context + sha(body)
        return b"".join(mac(self.link(peer, True)[0], self.statement) for peer in self.peers)

    def secagg_reveal(self, body):
        for peer, tag in self.unbundle(body, 16):
            assert tag == mac(self.link(peer, False)[0], self.statement)
        halves = (
            chunks(self.held[one], 18)[one not in self.survivors] for one in sorted(self.held)
        )
        return b"".join(halves)
