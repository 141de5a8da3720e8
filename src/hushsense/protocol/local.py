"""All parties in one process, exchanging the same bytes as on a network."""

import dataclasses
import os
from collections import deque
from collections.abc import Callable, Mapping, Sequence, Sized

import numpy as np
from numpy.typing import ArrayLike

from hushsense.protocol.ciphers import DEFAULT_CIPHER, Cipher
from hushsense.protocol.encoding import Noise
from hushsense.protocol.endpoint import Endpoint
from hushsense.protocol.fusion import FusionMachine
from hushsense.protocol.group import GroupFile, default_scheme
from hushsense.protocol.identity import Identity
from hushsense.protocol.messages import FUSION
from hushsense.protocol.ring import MAX_BITS, Random
from hushsense.protocol.rounds import Outcome
from hushsense.protocol.sensor import SensorMachine

# Sees (sender, recipient, bytes), and returns False to lose the message.
Tap = Callable[[int, int, bytes], bool | None]


def run_round(
    fusion: FusionMachine,
    sensors: Sequence[SensorMachine],
    vectors: Mapping[int, ArrayLike],
    tap: Tap | None = None,
    noise: Mapping[int, Noise] | None = None,
) -> Outcome:
    """Sensors without a vector sit out. A phase times out when nothing is left in flight."""
    queue = deque((FUSION, *outgoing) for outgoing in fusion.start())
    while fusion.outcome is None:
        if not queue:
            queue.extend((FUSION, *outgoing) for outgoing in fusion.timeout())
            continue
        sender, to, data = queue.popleft()
        if tap is not None and tap(sender, to, data) is False:
            continue
        if to == FUSION:
            replies = fusion.receive(data)
        else:
            sensor = sensors[to]
            replies = sensor.receive(data)
            if sensor.invitation is not None and to in vectors:
                replies = sensor.accept(vectors[to], noise=(noise or {}).get(to))
            elif sensor.invitation is not None:
                replies = sensor.decline()
        queue.extend((to, *outgoing) for outgoing in replies)
    return fusion.outcome


class LocalNetwork:
    """Sums vectors under masks, with keys made once.

    With `reveal="statistic"`, a vector is rows of `length` numbers, and the outcome has the
    `statistics` of each row in place of a total. `broken_cipher` and `random` are for the audit.
    """

    def __init__(
        self,
        names: Sized | int,
        *,
        bits: int,
        length: int,
        scheme: str | None = None,
        cipher: str = DEFAULT_CIPHER,
        neighbours: int | None = None,
        min_sensors: int = 2,
        colluding: float = 0.1,
        vanishing: float = 0.1,
        protocol: int = 2,
        reveal: str = "sum",
        weights: ArrayLike | None = None,
        broken_cipher: Cipher | None = None,
        random: Random = os.urandom,
    ) -> None:
        count = names if isinstance(names, int) else len(names)
        self.center = Identity.generate("fusion", ())
        self.identities = [Identity.generate(f"s{index}", [cipher]) for index in range(count)]
        self.group = GroupFile(
            protocol=protocol,
            reveal=reveal,
            name="local",
            scheme=scheme or ("secagg" if neighbours else default_scheme(count, cipher)),
            cipher=cipher,
            min_sensors=min_sensors,
            neighbours=neighbours,
            colluding=colluding,
            vanishing=vanishing,
            bins=length,
            bits=bits,
            span=1 << MAX_BITS,  # The fixed point is the caller's, as are the next three.
            window=1,
            low=0.0,
            high=1.0,
            fusion=self.center.key,
            sensors=tuple(identity.public.member(cipher) for identity in self.identities),
        )
        self.rounds = 0
        self._broken_cipher, self._random = broken_cipher, random
        self._weights = weights if self.group.hides_sum() else None
        self._first: dict[bytes, Endpoint] = {}  # Of each party, by its key.
        self._parties: dict[tuple[int, tuple[int, ...]], tuple[Endpoint, list[SensorMachine]]] = {}

    def sum(self, vectors: Mapping[int, ArrayLike], tap: Tap | None = None) -> Outcome:
        """One round among the sensors that have a vector. The total has the vectors' shape."""
        everyone = tuple(range(len(self.identities)))
        if not vectors.keys() <= set(everyone):
            raise ValueError(f"sensors are numbered from 0 to {len(everyone) - 1}")
        shape = np.shape(next(iter(vectors.values()))) if vectors else (self.group.bins,)
        members = everyone
        if self.group.masking.survives_dropouts and len(vectors) >= self.group.min_sensors:
            members = tuple(sorted(vectors))  # A group of their own, so absences cost nothing.
        center, sensors = self.parties(int(np.prod(shape)), members)
        addresses = dict(enumerate(members)) | {FUSION: FUSION}

        def renumbered(sender: int, to: int, data: bytes) -> bool | None:
            assert tap is not None
            return tap(addresses[sender], addresses[to], data)

        inputs = {place: vectors[index] for place, index in enumerate(members) if index in vectors}
        self.rounds += 1
        fusion = FusionMachine(center, self.rounds - 1, weights=self._weights)
        outcome = run_round(fusion, sensors, inputs, tap and renumbered)
        return dataclasses.replace(
            outcome,
            total=None if outcome.total is None else outcome.total.reshape(shape),
            counted=tuple(members[place] for place in outcome.counted),
            vanished=tuple(members[place] for place in outcome.vanished),
            silent=tuple(members[place] for place in outcome.silent),
            declined=tuple(index for index in everyone if index not in vectors),
        )

    def parties(
        self, length: int | None = None, members: tuple[int, ...] | None = None
    ) -> tuple[Endpoint, list[SensorMachine]]:
        """The center's endpoint and the sensors' machines. The last two sets are kept."""
        key = (length or self.group.bins, members or tuple(range(len(self.identities))))
        parties = self._parties.pop(key, None) or self._assemble(*key)
        self._parties = dict([*self._parties.items()][-1:]) | {key: parties}
        return parties

    def _assemble(
        self, length: int, members: tuple[int, ...]
    ) -> tuple[Endpoint, list[SensorMachine]]:
        group = self.group
        if (length, len(members)) != (group.bins, len(group.sensors)):
            shape = {"channels": length // group.bins} if group.hides_sum() else {"bins": length}
            group = group.replace(**shape, sensors=tuple(group.sensors[i] for i in members))
        endpoints = (self._endpoint(group, self.identities[index]) for index in members)
        sensors = [
            SensorMachine(one, weights=self._weights, random=self._random) for one in endpoints
        ]
        return self._endpoint(group, self.center), sensors

    def _endpoint(self, group: GroupFile, identity: Identity) -> Endpoint:
        """Each shape of round has a group of its own, but a party keeps one session key."""
        endpoint = Endpoint(group, identity, cipher=self._broken_cipher)
        endpoint.share_session(self._first.setdefault(identity.key, endpoint))
        return endpoint
