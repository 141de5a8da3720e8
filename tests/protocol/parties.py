"""Groups and vectors for the protocol's tests."""

from functools import cache
from hashlib import sha256

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from hushsense.protocol import FUSION, Endpoint, GroupFile, Identity, SensorMachine

SETTINGS = {"name": "field", "window": 20, "bins": 5, "low": -130, "high": -60, "bits": 13}


def identity(index, cipher="x25519"):
    return _generate(index, cipher)


@cache
def _generate(index, cipher):
    name = "center" if index == FUSION else f"s{index}"
    if cipher != "x25519":
        return Identity.generate(name, [cipher])
    # The neighbour graph follows from the keys, so fixed keys make seeded runs repeat exactly.
    private, cipher_private = (sha256(f"{name} {use}".encode()).digest() for use in (1, 2))
    public, cipher_public = (
        X25519PrivateKey.from_private_bytes(key).public_key().public_bytes_raw()
        for key in (private, cipher_private)
    )
    return Identity(name, public, {cipher: cipher_public}, private, {cipher: cipher_private})


def make_group(sensors=4, scheme="zms", cipher="x25519", **changes):
    members = tuple(identity(index, cipher).public.member(cipher) for index in range(sensors))
    keys = {"fusion": identity(FUSION).key, "sensors": members}
    settings = SETTINGS | {"span": 1 << sensors.bit_length()} | keys | changes
    return GroupFile(scheme=scheme, cipher=cipher, **settings)


def make_parties(group, **options):
    identities = (identity(index, group.cipher) for index in range(len(group.sensors)))
    return Endpoint(group, identity(FUSION)), [
        SensorMachine(Endpoint(group, one), **options) for one in identities
    ]


def draw_vectors(group, seed=0):
    rng, most = np.random.default_rng(seed), -(-(2**group.bits) // group.span)
    shape = len(group.sensors), group.ring().length
    return dict(enumerate(rng.integers(0, most, shape, np.uint64, endpoint=True)))


def plain_sum(vectors, counted):
    """In Python's integers, which cannot wrap."""
    return [sum(map(int, column)) for column in zip(*(vectors[i] for i in counted), strict=True)]


def vanish(plan):
    """A tap that loses a sensor's replies from the given kind on."""
    return lambda sender, _to, data: data[1] < plan.get(sender, 255)
