"""The attackers that the audit plays unless it is given others."""

import hashlib
import random
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from hushsense.audit.algebra import Knowledge, Residues, rebuild, strip
from hushsense.audit.attacker import Attacker, CipherChallenge
from hushsense.audit.view import View, secrets_from
from hushsense.protocol.ring import Ring, Vector

SEED_BITS = 12  # As in the control broken.small_seed.


class Rushing(Attacker):
    """Makes its keys of the honest ones, and sends each honest sensor its own mask back.

    That cancels the colluders' part in every honest report. Attackers that choose alike can be
    scored on the same games.
    """

    def choose_key(self, honest_keys: Sequence[bytes], sensor: int) -> bytes:
        return hashlib.sha256(b"".join(honest_keys) + bytes([sensor])).digest()

    def choose_masks(self, view: View, sensor: int) -> ArrayLike:
        nothing = np.zeros_like(view.own_types[sensor])
        peers = (peer for peer in view.honest + view.colluders if peer != sensor)
        return [view.masks.get((peer, sensor), nothing) for peer in peers]


class LinearAlgebra(Rushing):
    """Rebuilds what secrets the shares allow, and solves for what the reports then fix."""

    catches = ("one-honest-sensor", "second-survivor-list")

    def guess_types(self, view: View, candidates: Vector) -> int:
        return _best(_stripped(view).agreement(candidates))


class ReportStatistics(Rushing):
    """Under the right candidate, what is left of a report is mask alone. Is it uniform?"""

    catches = ("narrow-masks",)

    def guess_types(self, view: View, candidates: Vector) -> int:
        scores = np.zeros(len(candidates))
        # Frequency 1 sees a bias in the top bits, and the highest a bias in the lowest.
        frequencies = 2.0 ** np.arange(view.bits)[:, None, None, None] / view.modulus
        for sensor, residue in _stripped(view).values.items():
            both = np.array([residue, view.reports[sensor]])[:, None]
            masks = (both - candidates[:, sensor]) % view.modulus
            bias = np.abs(np.exp(2j * np.pi * frequencies * masks).mean(axis=-1))
            scores += (bias**8).sum(axis=(0, 1))
        return _best(scores)


class RoundDifference(Rushing):
    """Subtracts the last round's reports, and any sum that the center got by asking again."""

    catches = ("reused-masks", "repeated-round")

    def guess_types(self, view: View, candidates: Vector) -> int:
        scores = np.zeros(len(candidates), np.int64)
        earlier = view.earlier
        if earlier is not None and earlier.types is not None:
            now, then = _stripped(view).values, _stripped(earlier).values
            for sensor in now.keys() & then.keys():
                guess = now[sensor] - then[sensor] + earlier.types[sensor]
                scores += (guess % view.modulus == candidates[:, sensor]).sum(axis=-1)
        for retry in view.retries:
            if retry.honest_sum is not None:
                counted = [sensor for sensor in retry.counted if sensor in view.honest]
                scores += (candidates[:, counted].sum(axis=1) == retry.honest_sum).sum(axis=-1)
        return _best(scores)


class SeedSearch(Rushing):
    """Looks up what a sensor disclosed among the outputs of common generators on small seeds."""

    catches = ("small-seed",)

    def guess_types(self, view: View, candidates: Vector) -> int:
        coins = {}
        for (sender, to), mask in view.masks.items():
            if sender in view.honest:
                table = _by_mask(view._round.ring, view._round.peers(sender).index(to))
                if mask.tobytes() in table:
                    coins[sender] = table[mask.tobytes()]
        for sensor, seed in _self_seeds(view):
            if seed in _by_self_seed():
                coins[sensor] = _by_self_seed()[seed]
        residues = strip(view, Knowledge(coins=coins)) if coins else _stripped(view)
        return _best(residues.agreement(candidates))


class Eavesdropper(Rushing):
    """Looks for the plaintext in the ciphertext, bare or under a pad that never changes."""

    catches = ("transparent-cipher",)

    def guess_plaintext(self, challenge: CipherChallenge) -> int:
        return _best(
            [
                sum(map(_likeness, challenge.ciphertexts, plaintexts))
                for plaintexts in challenge.plaintexts
            ]
        )

    def guess_types(self, view: View, candidates: Vector) -> int:
        pads = np.array([_pads(view.boxes[pair], text) for pair, text in view.opened.items()])
        scores = _stripped(view).agreement(candidates)
        for offset in np.flatnonzero((pads == pads[0]).all(axis=(0, 2))):
            pad = pads[0, offset].tobytes()
            texts = {pair: _pads(box, pad)[offset].tobytes() for pair, box in view.boxes.items()}
            scores += strip(view, Knowledge(plaintexts=texts)).agreement(candidates)
        return _best(scores)


class Reencrypter(Rushing):
    """Encrypts both plaintexts itself, and takes the one whose ciphertext is nearer."""

    catches = ("deterministic-cipher",)

    def guess_plaintext(self, challenge: CipherChallenge) -> int:
        return _best(
            [
                sum(
                    _likeness(challenge.ciphertexts[place], challenge.encrypt(place, plaintext))
                    for place, plaintext in enumerate(plaintexts)
                )
                for plaintexts in challenge.plaintexts
            ]
        )


SHIPPED = (LinearAlgebra, ReportStatistics, RoundDifference, SeedSearch, Eavesdropper, Reencrypter)


@lru_cache(maxsize=2)
def _stripped(view: View) -> Residues:
    return strip(view)


def _best(scores: ArrayLike) -> int:
    values = np.asarray(scores)
    return int(random.choice(np.flatnonzero(values == values.max()).tolist()))


def _pads(ciphertext: bytes, plaintext: bytes) -> NDArray[np.uint8]:
    """The plaintext XORed onto the ciphertext at each offset, a row each."""
    places = sliding_window_view(np.frombuffer(ciphertext, np.uint8), len(plaintext))
    return places ^ np.frombuffer(plaintext, np.uint8)


def _likeness(ciphertext: bytes, plaintext: bytes) -> int:
    """Less the fewest bits in which they differ, at any offset."""
    return -int(np.bitwise_count(_pads(ciphertext, plaintext)).sum(axis=-1).min())


def _self_seeds(view: View) -> Iterator[tuple[int, bytes]]:
    if view.scheme == "secagg":
        for (owner, kind), secret in rebuild(view, Knowledge()).items():
            if kind == "self" and owner in view.honest:
                yield owner, secret


@cache
def _streams() -> list[bytes]:
    seeds = range(1 << SEED_BITS)
    return [
        *(random.Random(seed).randbytes(1024) for seed in seeds),
        *(np.random.default_rng(seed).bytes(1024) for seed in seeds),
    ]


@cache
def _by_mask(ring: Ring, place: int) -> dict[bytes, bytes]:
    words = np.frombuffer(b"".join(_streams()), "<u8").reshape(len(_streams()), -1)
    masks = ring.reduce(words[:, place * ring.length : (place + 1) * ring.length])
    return {mask.tobytes(): coins for mask, coins in zip(masks, _streams(), strict=True)}


@cache
def _by_self_seed() -> dict[bytes, bytes]:
    return {secrets_from(coins)[0]: coins for coins in _streams()}
