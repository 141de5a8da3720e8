"""Shamir's secret sharing over the field of 65521 elements, many elements at a time.

Elements are little-endian 16-bit words. The holder with index i gets the value at x = i + 1.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from hushsense.protocol.ring import Random

PRIME = 65521
_GENERATOR = 17
Elements = NDArray[np.int64]


@cache
def _tables() -> tuple[Elements, Elements]:
    """Powers of the generator and their logarithms, which turn products into sums."""
    powers = np.ones(1, np.int64)
    while len(powers) < PRIME - 1:
        powers = np.concatenate([powers, powers * pow(_GENERATOR, len(powers), PRIME) % PRIME])
    logs = np.zeros(PRIME, np.int64)  # The zero for log 0 lets `combine` skip its diagonal.
    logs[powers[: PRIME - 1]] = np.arange(PRIME - 1)
    return powers, logs


def _uniform(random: Random, count: int) -> Elements:
    found = np.empty(0, np.int64)
    while len(found) < count:
        words = np.frombuffer(random(2 * (count - len(found))), "<u2")
        found = np.concatenate([found, words[words < PRIME]])
    return found


def deal(
    random: Random, size: int, holders: Sequence[int], threshold: int
) -> tuple[bytes, list[bytes]]:
    """A fresh uniform secret of `size` bytes, and a share of the same size for each holder."""
    powers, logs = _tables()
    coefficients = _uniform(random, threshold * size // 2).reshape(threshold, -1)
    exponents = logs[np.array(holders) + 1, None] * np.arange(threshold) % (PRIME - 1)
    shares = (powers[exponents] @ coefficients % PRIME).astype("<u2").tobytes()
    secret = coefficients[0].astype("<u2").tobytes()
    return secret, [shares[start : start + size] for start in range(0, len(shares), size)]


def combine(holders: Sequence[int], shares: Sequence[bytes]) -> bytes:
    """Lagrange's interpolation at zero: the weight of x[i] is Π x[j] / (x[j] - x[i]), j ≠ i."""
    powers, logs = _tables()
    x = np.array(holders) + 1
    exponents = logs[x].sum() - logs[x] - logs[(x - x[:, None]) % PRIME].sum(axis=1)
    values = np.frombuffer(b"".join(shares), "<u2").reshape(len(x), -1)
    secret: Elements = powers[exponents % (PRIME - 1)] @ values % PRIME
    return secret.astype("<u2").tobytes()
