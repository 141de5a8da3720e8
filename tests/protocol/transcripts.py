"""Record a round as JSON values, and play it back to fresh state machines."""

import os
from collections import deque

from hushsense.protocol import (
    FUSION,
    Endpoint,
    FusionMachine,
    GroupFile,
    Identity,
    Kind,
    Refused,
    SensorMachine,
)
from tests.protocol.parties import draw_vectors, identity, make_group, plain_sum

ROUND = 7


def record(scheme, cipher="x25519"):
    """The last sensor sits out. With secagg, the one before it vanishes after dealing."""
    if scheme == "zms":
        group = make_group(
            5 if cipher == "x25519" else 3,
            cipher=cipher,
            min_sensors=3 if cipher == "x25519" else 2,
        )
    else:
        group = make_group(9, "secagg", neighbours=6)
    count = len(group.sensors)
    identities = [identity(index, cipher) for index in range(count)]
    vectors = draw_vectors(group)
    del vectors[count - 1]
    drawn = [bytearray() for _ in identities]

    def source(index):
        def random(size):
            drawn[index] += (data := os.urandom(size))
            return data

        return random

    sensors = [
        SensorMachine(Endpoint(group, one), random=source(i)) for i, one in enumerate(identities)
    ]
    fusion = FusionMachine(Endpoint(group, identity(FUSION)), ROUND, note=b"note")
    queue, events = deque((FUSION, *outgoing) for outgoing in fusion.start()), []
    while fusion.outcome is None:
        if not queue:
            events.append({"kind": "timeout", "to": FUSION})
            queue.extend((FUSION, *outgoing) for outgoing in fusion.timeout())
            continue
        sender, to, data = queue.popleft()
        if scheme == "secagg" and (to, data[1]) == (count - 2, Kind.RELAY):
            continue
        events.append({"kind": Kind(data[1]).name, "from": sender, "to": to, "hex": data.hex()})
        replies = deliver(fusion if to == FUSION else sensors[to], data, vectors.get(to))
        queue.extend((to, *outgoing) for outgoing in replies)
    return {
        "group": group.to_text(),
        "digest": group.digest.hex(),
        "fingerprint": group.fingerprint,
        "neighbours": [group.graph.neighbours(index) for index in range(count)],
        "threshold": group.guarantee.threshold if scheme == "secagg" else None,
        "fusion_key": identity(FUSION).to_text(),
        "sensor_keys": [one.to_text() for one in identities],
        "vectors": [vectors[i].tolist() if i in vectors else None for i in range(count)],
        "random": [data.hex() for data in drawn],
        "round": ROUND,
        "nonce": fusion.nonce.hex(),
        "note": b"note".hex(),
        "events": events,
        "counted": list(fusion.outcome.counted),
        "total": plain_sum(vectors, fusion.outcome.counted),
    }


def deliver(party, data, vector):
    replies = party.receive(data)
    if getattr(party, "invitation", None):
        return party.decline() if vector is None else party.accept(vector)
    return replies


def replayed_bytes(text):
    stream = bytearray.fromhex(text)

    def random(size):
        data, stream[:size] = bytes(stream[:size]), b""
        return data

    return random


class Replay:
    def __init__(self, recording):
        self.recording, self.events = recording, recording["events"]
        self.group = GroupFile.from_text(recording["group"])
        keys = dict(enumerate(recording["sensor_keys"])) | {FUSION: recording["fusion_key"]}
        self.endpoints = {i: Endpoint(self.group, Identity.from_text(k)) for i, k in keys.items()}
        self.parties = {
            index: SensorMachine(self.endpoints[index], random=replayed_bytes(random))
            for index, random in enumerate(recording["random"])
        }
        note = bytes.fromhex(recording["note"])
        fusion = self.parties[FUSION] = FusionMachine(self.endpoints[FUSION], ROUND, note=note)
        self.nonce = fusion.nonce = bytes.fromhex(recording["nonce"])
        self.sent, self.position = {data for _, data in fusion.start()}, 0

    def play(self, until):
        """Every message must be one that the machines just made, bar freshly encrypted SHARES."""
        for event in self.events[self.position : until]:
            party = self.parties[event["to"]]
            if event["kind"] == "timeout":
                replies = party.timeout()
            else:
                data = bytes.fromhex(event["hex"])
                assert data in self.sent or event["kind"] == "SHARES", event["kind"]
                replies = deliver(party, data, self.recording["vectors"][event["to"]])
            self.sent.update(data for _, data in replies)
        self.position = until

    def finish(self):
        self.play(len(self.events))
        outcome = self.parties[FUSION].outcome
        assert outcome.total.tolist() == self.recording["total"]
        assert list(outcome.counted) == self.recording["counted"]

    def refuses(self, case):
        """The name of the refusal that an invalid message meets. The round must still end well."""
        self.play(case["after"])
        try:
            self.parties[case["to"]].receive(bytes.fromhex(case["hex"]))
        except Refused as refusal:
            self.finish()
            return type(refusal).__name__
        return None
