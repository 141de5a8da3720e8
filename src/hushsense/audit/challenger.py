"""Runs rounds on the protocol's own state machines, and records what the attacker may see."""

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import msgspec
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from hushsense.audit.attacker import Attacker
from hushsense.audit.moves import integers, move
from hushsense.audit.setups import Setup
from hushsense.audit.view import View
from hushsense.errors import HushsenseError, InputError
from hushsense.protocol import (
    FUSION,
    Endpoint,
    FusionMachine,
    GroupFile,
    Identity,
    Kind,
    SensorMachine,
    peek,
)
from hushsense.protocol.refusals import AskedTwice, Refused
from hushsense.protocol.ring import Random, Vector
from hushsense.stats import FixedPoint


class _Player:
    """A sensor that reports the vector it is handed."""

    def __init__(self, endpoint: Endpoint, random: Random | None) -> None:
        self._machine = (
            SensorMachine(endpoint) if random is None else SensorMachine(endpoint, random=random)
        )

    def answer(self, request: bytes, vector: Vector) -> list[bytes]:
        replies = self._machine.receive(request)
        if self._machine.invitation is not None:
            replies = self._machine.accept(vector)
        return [reply.data for reply in replies]


class _Obliging(_Player):
    """Where a sensor would refuse to be asked twice, this one rewinds and answers."""

    def __init__(self, endpoint: Endpoint, random: Random | None) -> None:
        super().__init__(endpoint, self._draw)
        self._source = random or os.urandom
        self._requests: dict[Kind, bytes] = {}
        self.coins, self._used = b"", 0

    def answer(self, request: bytes, vector: Vector) -> list[bytes]:
        kind = peek(request).kind
        if kind == Kind.INVITE and request != self._requests.get(kind):
            self._requests, self.coins, self._used = {}, b"", 0
        self._requests[kind] = request
        try:
            return super().answer(request, vector)
        except AskedTwice:
            self._machine, self._used = SensorMachine(self._machine.endpoint, random=self._draw), 0
            for earlier in sorted(other for other in self._requests if other < kind):
                super().answer(self._requests[earlier], vector)
            return super().answer(request, vector)

    def _draw(self, size: int) -> bytes:
        start, self._used = self._used, self._used + size
        if self._used > len(self.coins):
            self.coins += self._source(size)[: self._used - len(self.coins)]
        return self.coins[start : self._used]


class Challenger:
    """One set of keys, and round after round under them."""

    def __init__(self, setup: Setup, attacker: Attacker, point: FixedPoint, bins: int) -> None:
        self._setup, self._attacker = setup, attacker
        identities = [Identity.generate(f"s{k}", ["x25519"]) for k in range(setup.honest)]
        seen = [identity.ciphers["x25519"] for identity in identities]
        colluders = range(setup.honest, setup.honest + setup.colluders)
        identities += [_colluder(attacker, seen, sensor) for sensor in colluders]
        center = Identity.generate("fusion", ())
        group = GroupFile(
            name="audit",
            scheme=setup.scheme,
            neighbours=setup.neighbours,
            colluding=min(setup.colluders / len(identities), 0.49),
            window=1,
            bins=bins,
            low=0.0,
            high=1.0,
            span=point.span,
            bits=point.bits,
            fusion=center.key,
            sensors=tuple(identity.public.member("x25519") for identity in identities),
        )
        ends = [Endpoint(group, identity, cipher=setup.cipher) for identity in identities]
        self._held = {FUSION: Endpoint(group, center, cipher=setup.cipher)}
        self._held |= {sensor: ends[sensor] for sensor in colluders}
        self._colluders = {k: _Obliging(ends[k], self._masks_for(k)) for k in colluders}
        honest = _Obliging if setup.forgetful else _Player
        self._players = [honest(end, setup.random and setup.random()) for end in ends[: len(seen)]]
        self._players += self._colluders.values()
        self._round = 0

    def play(self, types: Vector, colluding: Vector) -> View:
        """One round, with the set-up's dropouts."""
        setup = self._setup
        self._vectors = [*types, *colluding]
        self._round += 1
        self._fusion = FusionMachine(self._held[FUSION], self._round)
        gone = dict.fromkeys(setup.vanish_early, Kind.RELAY)
        self._gone = gone | dict.fromkeys(setup.vanish_late, Kind.SURVIVORS)
        view = self._drive(self._fusion, self._gone, setup.late)
        expected = types[setup.counted].sum(axis=0) % view.modulus
        if view.honest_sum is None or (view.honest_sum != expected).any():
            raise HushsenseError(f"a round of {setup.name} did not end in the right sum.")
        return view

    def ask_again(self) -> list[View]:
        """The center cheats. It reruns the last round, each time with one change.

        It counts the late reports after all. It sends a roster without the first sensor. It
        starts afresh without that sensor, under the same round number.
        """
        center, others = self._held[FUSION], range(1, len(self._players))
        reruns = [FusionMachine(center, self._round)] if self._setup.late else []
        reruns.append(FusionMachine(center, self._round, select=lambda _: others))
        for fusion in reruns:
            fusion.nonce = self._fusion.nonce
        reruns.append(FusionMachine(center, self._round, invited=others))
        return [self._drive(fusion, self._gone, ()) for fusion in reruns]

    def _drive(
        self, fusion: FusionMachine, gone: Mapping[int, Kind], late: Collection[int]
    ) -> View:
        """Honest sensors answer first, so the colluders can wait for them. A refusal ends it."""
        colluding = {sensor: self._vectors[sensor].copy() for sensor in self._colluders}
        self._view = view = View(self._held, colluding)
        requests = fusion.start()
        while fusion.outcome is None:
            phase, replies = fusion.phase, []
            for to, request in sorted(requests):
                view.messages.append((FUSION, to, request))
                if to in gone and phase >= gone[to]:
                    continue
                try:
                    answers = self._players[to].answer(request, self._vectors[to])
                except Refused:
                    return view
                view.messages += [(to, FUSION, reply) for reply in answers]
                if phase != Kind.RELAY or to not in late:
                    replies += answers
            requests = [request for reply in replies for request in fusion.receive(reply)]
            if fusion.outcome is None and fusion.phase == phase:
                requests = fusion.timeout()
        view.coins = {k: player.coins for k, player in self._colluders.items() if player.coins}
        view.total, view.counted = fusion.outcome.total, fusion.outcome.counted
        return view

    def _masks_for(self, sensor: int) -> Callable[[int], bytes] | None:
        def chosen(size: int) -> bytes:
            so_far = replace(self._view, messages=list(self._view.messages))
            shape = (len(self._players) - 1, len(self._vectors[sensor]))
            masks = move(self._attacker, "choose_masks", so_far, sensor)
            return integers(self._attacker, "choose_masks", masks, shape).astype("<u8").tobytes()

        return chosen if self._setup.scheme == "zms" else None


def _colluder(attacker: Attacker, honest_keys: list[bytes], sensor: int) -> Identity:
    private = move(attacker, "choose_key", tuple(honest_keys), sensor)
    if not isinstance(private, bytes) or len(private) != 32:
        raise InputError(f"{type(attacker).__name__}.choose_key must return 32 bytes.")
    public = X25519PrivateKey.from_private_bytes(private).public_key().public_bytes_raw()
    return msgspec.structs.replace(
        Identity.generate(f"s{sensor}", ()),
        ciphers={"x25519": public},
        private_ciphers={"x25519": private},
    )
