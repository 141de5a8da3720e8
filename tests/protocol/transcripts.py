"""Record a round as JSON values, and play it back to fresh state machines."""

import os
from collections import deque

import numpy as np

from hushsense.protocol import (
    FUSION,
    Endpoint,
    FusionMachine,
    GroupFile,
    Identity,
    Kind,
    Purpose,
    Refused,
    SensorMachine,
)
from tests.protocol.parties import draw_vectors, identity, make_group, plain_sum

ROUND = 7


def record(scheme, cipher="x25519", protocol=1, calibration=None, **settings):
    """The last sensor sits out. With secagg, the one before it vanishes after dealing.

    `calibration` makes it a calibration round of so many windows.
    """
    settings["protocol"] = protocol
    if scheme == "zms":
        group = make_group(
            5 if cipher == "x25519" else 3,
            cipher=cipher,
            min_sensors=3 if cipher == "x25519" else 2,
            **settings,
        )
    else:
        group = make_group(9, "secagg", neighbours=6, **settings)
    count = len(group.sensors)
    identities = [identity(index, cipher) for index in range(count)]
    purpose, windows = Purpose(bool(calibration)), calibration or 1
    vectors = draw_vectors(group.replace(channels=group.channels * windows))
    del vectors[count - 1]
    terms = {"purpose": purpose, "windows": windows, "weights": None, "noise": [None] * count}
    if group.hides_sum(purpose):
        rng, rows = np.random.default_rng(0), group.channels * windows
        weights = None if calibration else rng.integers(-9, 9, group.bins).tolist()
        noise = rng.integers(-999, 999, (count, rows, 2 if weights else 1)).tolist()
        terms |= {"weights": weights, "noise": noise}
    terms["session_keys"] = {str(party): os.urandom(32).hex() for party in range(-1, count)}
    drawn = [bytearray() for _ in identities]

    def source(index):
        def random(size):
            drawn[index] += (data := os.urandom(size))
            return data

        return random

    endpoints = [Endpoint(group, one) for one in (*identities, identity(FUSION))]
    *sensors, fusion = machines(endpoints, terms, map(source, range(count)), b"note")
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
        party = fusion if to == FUSION else sensors[to]
        replies = deliver(party, data, vectors.get(to), terms["noise"][to])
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
        **(terms if protocol > 1 else {}),
        **expected(group, vectors, fusion.outcome.counted, terms),
    }


def expected(group, vectors, counted, terms):
    """What the center must end with, in Python's integers."""
    total = plain_sum(vectors, counted)
    if not group.hides_sum(terms["purpose"]):
        return {"total": total}
    rows = np.array(total, object).reshape(-1, group.bins)
    noise = np.sum([terms["noise"][sensor] for sensor in counted], axis=0).astype(object)
    weights = terms["weights"]
    return {
        "squared_norms": ((rows * rows).sum(axis=1) + noise[:, 0]).tolist(),
        "products": weights and (rows @ weights + noise[:, 1]).tolist(),
    }


def machines(endpoints, terms, sources, note):
    """The sensors' machines and then the center's, whose endpoint comes last."""
    for endpoint in endpoints if "session_keys" in terms else ():
        endpoint.renew_keys(bytes.fromhex(terms["session_keys"][str(endpoint.index)]))
    weights, purpose = terms.get("weights"), Purpose(terms.get("purpose", 0))
    sensors = [
        SensorMachine(endpoint, weights=weights, random=source)
        for endpoint, source in zip(endpoints[:-1], sources, strict=True)
    ]
    options = {"note": note, "weights": weights, "windows": terms.get("windows")}
    return [*sensors, FusionMachine(endpoints[-1], ROUND, purpose, **options)]


def deliver(party, data, vector, noise=None):
    replies = party.receive(data)
    if getattr(party, "invitation", None):
        return (
            party.decline()
            if vector is None
            else party.accept(vector, noise=noise and (lambda _: noise))
        )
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
        sources, note = map(replayed_bytes, recording["random"]), bytes.fromhex(recording["note"])
        parties = machines([*self.endpoints.values()], recording, sources, note)
        self.parties, fusion = dict(zip(keys, parties, strict=True)), parties[-1]
        self.noise = recording.get("noise", [None] * len(keys))
        # Version 1's boxes, and those of a public-key cipher, are encrypted afresh each time.
        self.repeatable = self.group.protocol > 1 and self.group.cipher == "x25519"
        self.nonce = fusion.nonce = bytes.fromhex(recording["nonce"])
        self.sent, self.position = {data for _, data in fusion.start()}, 0

    def play(self, until):
        """Every message must be one that the machines just made."""
        for event in self.events[self.position : until]:
            party = self.parties[event["to"]]
            if event["kind"] == "timeout":
                replies = party.timeout()
            else:
                data = bytes.fromhex(event["hex"])
                assert data in self.sent or (event["kind"] == "SHARES" and not self.repeatable)
                replies = deliver(
                    party, data, self.recording["vectors"][event["to"]], self.noise[event["to"]]
                )
            self.sent.update(data for _, data in replies)
        self.position = until

    def finish(self):
        self.play(len(self.events))
        outcome = self.parties[FUSION].outcome
        if "total" in self.recording:
            assert outcome.total.tolist() == self.recording["total"]
        else:
            assert outcome.total is None
            assert outcome.statistics == (
                self.recording["squared_norms"],
                self.recording["products"],
            )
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
