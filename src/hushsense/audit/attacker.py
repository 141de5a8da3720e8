"""The class that an attacker extends, and what it is handed in the CPA games."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hushsense.audit.view import View
from hushsense.protocol.ring import Vector


@dataclass(frozen=True)
class CipherChallenge:
    """`ciphertexts[i]` encrypts `plaintexts[bit][i]` to `public_keys[i]`, for one secret bit."""

    cipher: str
    public_keys: Sequence[bytes]
    context: bytes  # HPKE's info, or OAEP's label.
    plaintexts: tuple[Sequence[bytes], Sequence[bytes]]
    ciphertexts: Sequence[bytes]
    encrypt: Callable[[int, bytes], bytes]  # `encrypt(i, plaintext)` uses `public_keys[i]`.


class Attacker:
    """Holds the center, the transcript and the colluders. It plays the games it has a guess for.

    `catches` names the controls that it must win. One instance plays all its games.
    """

    catches: ClassVar[Sequence[str]] = ()

    def guess_plaintext(self, challenge: CipherChallenge) -> int:
        """CPA, single and multiple: the secret bit."""
        raise NotImplementedError

    def guess_types(self, view: View, candidates: Vector) -> int:
        """TDA: which of the candidates, shaped (candidates, honest, bins), was reported."""
        raise NotImplementedError

    def estimate_types(self, view: View, prior: Vector) -> ArrayLike:
        """TEA: the honest types, drawn uniformly from `prior`.

        By default, `guess_types` chooses among those that have the right sum.
        """
        possible = prior[(prior.sum(axis=1) == view.honest_sum).all(axis=-1)]
        estimate: Vector = possible[self.guess_types(view, possible)]
        return estimate

    def choose_key(self, honest_keys: Sequence[bytes], sensor: int) -> bytes:
        """A colluder's private X25519 key for the cipher, after seeing the honest public ones."""
        return os.urandom(32)

    def choose_types(
        self, pair: Vector, own: Vector, counted: Sequence[int]
    ) -> tuple[ArrayLike, ArrayLike]:
        """TDA: the two candidates, and the colluders' own types. The arguments are a proposal.

        The candidates must have equal sums over the sensors in `counted`.
        """
        return pair, own

    def choose_masks(self, view: View, sensor: int) -> ArrayLike:
        """In zms, a colluder's masks, a row for each peer. `view` has the honest sensors' boxes."""
        peers, bins = len(view.honest) + len(view.colluders) - 1, len(view.own_types[sensor])
        return np.frombuffer(os.urandom(8 * peers * bins), np.uint64).reshape(peers, bins)
