"""The paper's four games. Each yields, game after game, who won and what chance alone wins.

The secret choice is drawn afresh in every game, from the operating system. So against a sound
protocol the wins are binomial, whatever an attacker carries over from earlier games.
"""

import itertools
import os
import secrets
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import numpy as np

from hushsense.audit.attacker import Attacker, CipherChallenge
from hushsense.audit.challenger import Challenger
from hushsense.audit.moves import choice, integers, move
from hushsense.audit.priors import BINS, POINT, draw_prior, draw_types, guess_from_sum, within_tau
from hushsense.audit.setups import Setup
from hushsense.audit.view import View
from hushsense.errors import InputError
from hushsense.protocol import CIPHERS, Ring
from hushsense.protocol.ring import Vector

GAMES_PER_KEY = 50  # Making keys costs several games.

# The first attacker makes the choices, and all of them guess.
Outcomes = Iterator[tuple[list[bool], float]]
Game = Callable[[Setup, Sequence[Attacker]], Outcomes]


class SumOnlyGuesser(Attacker):
    """The theorem's yardstick. It reads nothing of the round but the honest sum."""

    def estimate_types(self, view: View, prior: Vector) -> Vector:
        assert view.honest_sum is not None
        return guess_from_sum(prior, view.honest_sum)[0]


def cpa(setup: Setup, attackers: Sequence[Attacker], recipients: Sequence[int] = (0,)) -> Outcomes:
    """Each plaintext is a uniform mask vector, as the protocol encrypts."""
    cipher, ring = setup.cipher or CIPHERS[setup.cipher_name], Ring(POINT.bits, BINS)
    keys = [_public_key(setup.cipher_name, recipient) for recipient in recipients]
    loaded = [cipher.load_public(key) for key in keys]
    context = os.urandom(32)

    def encrypt(place: int, plaintext: bytes) -> bytes:
        return cipher.encrypt(loaded[place], plaintext, context)

    while True:
        first, second = (
            tuple(map(ring.pack, ring.uniform(os.urandom, len(keys)))) for _ in range(2)
        )
        bit = secrets.randbits(1)
        ciphertexts = tuple(itertools.starmap(encrypt, enumerate(second if bit else first)))
        challenge = CipherChallenge(
            setup.cipher_name, keys, context, (first, second), ciphertexts, encrypt
        )
        yield [choice(one, "guess_plaintext", challenge) == bit for one in attackers], 0.5


def tda(setup: Setup, attackers: Sequence[Attacker]) -> Outcomes:
    rng = np.random.default_rng()
    for series in _series(setup, attackers[0], rng):
        pair, colluding = _chosen_types(setup, attackers[0], rng)
        bit = secrets.randbits(1)
        view = series.play(pair[bit], colluding)
        yield [choice(one, "guess_types", view, pair.copy()) == bit for one in attackers], 0.5


def tea(setup: Setup, attackers: Sequence[Attacker]) -> Outcomes:
    rng = np.random.default_rng()
    for series in _series(setup, attackers[0], rng):
        prior = draw_prior(rng, setup.honest)
        types = prior[secrets.randbelow(len(prior))]
        view = series.play(types, draw_types(rng, setup.colluders))
        wins = []
        for one in attackers:
            estimate = move(one, "estimate_types", view, prior.copy())
            estimate = integers(one, "estimate_types", estimate, types.shape)
            wins.append(bool(within_tau(estimate, types)))
        yield wins, guess_from_sum(prior, types.sum(axis=0))[1]


PLAY: dict[str, Game] = {
    "cpa": cpa,
    "multi-cpa": partial(cpa, recipients=(0, 0, 1, 1)),
    "tda": tda,
    "tea": tea,
}


@cache
def _public_key(cipher: str, _recipient: int) -> bytes:
    """Made once, since an RSA key takes as long as a thousand games."""
    return CIPHERS[cipher].generate()[1]


class _Series:
    """Rounds under one set of keys. Each view has the one before, with its types disclosed."""

    def __init__(self, setup: Setup, attacker: Attacker, rng: np.random.Generator) -> None:
        self._challenger = Challenger(setup, attacker, POINT, BINS)
        self._types = draw_types(rng, setup.honest)
        self._last = self._challenger.play(self._types, draw_types(rng, setup.colluders))

    def play(self, types: Vector, colluding: Vector) -> View:
        view = self._challenger.play(types, colluding)
        view.retries = self._challenger.ask_again()
        self._last.types, self._last.earlier = self._types, None
        view.earlier, self._last, self._types = self._last, view, types
        return view


def _series(setup: Setup, attacker: Attacker, rng: np.random.Generator) -> Iterator[_Series]:
    """The series for each game in turn."""
    while True:
        yield from itertools.repeat(_Series(setup, attacker, rng), GAMES_PER_KEY)


def _chosen_types(
    setup: Setup, attacker: Attacker, rng: np.random.Generator
) -> tuple[Vector, Vector]:
    """With one honest sensor, equal sums would leave nothing to guess: there the rule is waived."""
    pair, colluding = draw_prior(rng, setup.honest)[[0, 7]], draw_types(rng, setup.colluders)
    for sensor in setup.late:
        pair[:, sensor] = draw_types(rng, 2)
    counted = setup.counted if setup.honest > 1 else []
    chosen = move(attacker, "choose_types", pair, colluding, tuple(counted))
    name = f"{type(attacker).__name__}.choose_types"
    if not isinstance(chosen, tuple | list) or len(chosen) != 2:
        raise InputError(f"{name} must return the pair of candidates and the colluders' types.")
    pair = integers(attacker, "choose_types", chosen[0], pair.shape)
    colluding = integers(attacker, "choose_types", chosen[1], colluding.shape)
    if max(pair.max(), colluding.max()) > POINT.largest_root:
        raise InputError(f"{name} must return roots from 0 to {POINT.largest_root}.")
    if (pair[0, counted].sum(axis=0) != pair[1, counted].sum(axis=0)).any():
        raise InputError(f"{name} must return candidates with equal sums over sensors {counted}.")
    return pair, colluding
