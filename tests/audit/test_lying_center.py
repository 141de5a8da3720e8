"""What the privacy page says of a center that lies about who left, on either graph."""

import numpy as np

from hushsense.protocol import FUSION, FusionMachine, Kind, LocalNetwork, Refused, secagg, shamir
from hushsense.protocol.ciphers import load_x25519
from hushsense.protocol.messages import HEADER, TAG_SIZE, Subset, split
from hushsense.protocol.rounds import Round

SIZE = secagg.SECRET_SIZE


class LyingCenter:
    """Gives the victim only `partners` to mask with, then tells all others that those have left."""

    def __init__(self, network, vectors):
        self.endpoint, self.sensors = network.parties()
        self.group, self.vectors = network.group, vectors
        self.everyone = set(range(len(vectors)))
        self.peers = {k: self.group.graph.neighbours(k) for k in self.everyone}
        self.nonce = FusionMachine(self.endpoint, 0).nonce

    def ask(self, kind, bodies):
        replies = {}
        for to, body in bodies.items():
            sensor = self.sensors[to]
            try:
                sent = sensor.receive(self.endpoint.seal(kind, to, body, nonce=self.nonce))
            except Refused:
                continue
            ((recipient, data),) = sent or sensor.accept(self.vectors[to])
            assert recipient == FUSION
            replies[to] = data[HEADER.size : -TAG_SIZE]
        return replies

    def bundle(self, to, peers, items):
        missing = sum(1 << at for at, peer in enumerate(peers) if (peer, to) not in items)
        present = (items[peer, to] for peer in peers if (peer, to) in items)
        return missing.to_bytes((len(peers) + 7) // 8, "little") + b"".join(present)

    def attack(self, victim, partners):
        """The victim's vector, or None."""
        self.ask(Kind.INVITE, dict.fromkeys(self.everyone, b"\0"))
        dealt = self.ask(Kind.ROSTER, dict.fromkeys(self.everyone, b""))
        boxes = {
            (k, to): body[:32] + box
            for k, body in dealt.items()
            for to, box in zip(self.peers[k], split(body[64:], len(self.peers[k]), 64), strict=True)
            if to != victim or k in partners
        }
        reports = self.ask(Kind.RELAY, {k: self.bundle(k, self.peers[k], boxes) for k in dealt})
        pools, ring = self.gather_shares(victim, partners), self.group.ring()
        wanted = [pools.get((k, k == victim), {}) for k in (victim, *partners)]
        if victim not in reports or min(map(len, wanted)) < self.group.guarantee.threshold:
            return None
        seed, *keys = (shamir.combine(list(pool), list(pool.values())) for pool in wanted)
        round = Round(self.endpoint, ring, 0, self.nonce, b"\0", Subset(b"", len(dealt)))
        vector = ring.unpack(reports[victim])
        vector = vector - ring.expand([secagg.self_mask_seed(round, victim, seed)])
        for partner, key in zip(partners, keys, strict=True):
            own = secagg.mask_key(round, partner, key)
            public = {victim: load_x25519(dealt[victim][:32])}
            vector += secagg.pairwise_masks(round, partner, own, public)
        return ring.reduce(vector)

    def gather_shares(self, victim, partners):
        """By (owner, whether it is of the self seed), then by holder."""
        inner = self.everyone - (set(self.peers[victim]) - set(partners))
        outer = self.everyone - set(partners)
        told = {k: inner if k == victim or k in partners else outer for k in self.everyone}
        alive = {k: [peer for peer in self.peers[k] if peer in told[k]] for k in told}
        lists = {k: Subset.of(told[k], len(told)).data for k in told}
        tags = {
            (k, to): tag
            for k, body in self.ask(Kind.SURVIVORS, lists).items()
            for to, tag in zip(alive[k], split(body, len(alive[k]), TAG_SIZE), strict=True)
            if told[k] == told[to]
        }
        pools = {}
        revealed = self.ask(Kind.CONFIRMED, {k: self.bundle(k, alive[k], tags) for k in told})
        for holder, body in revealed.items():
            owners = sorted([holder, *(partners if holder == victim else self.peers[holder])])
            for owner, share in zip(owners, split(body, len(owners), SIZE), strict=True):
                pools.setdefault((owner, owner in told[holder]), {})[holder] = share
        return pools


def center_of(sensors, **options):
    vectors = np.random.default_rng(0).integers(1 << 16, size=(sensors, 16))
    return LyingCenter(LocalNetwork(sensors, bits=16, length=16, **options), vectors)


def test_with_a_bare_majority_as_threshold_it_reads_one_sensor_without_any_colluder():
    center = center_of(100, neighbours=22)
    circle = center.group.graph._circle
    assert (center.group.guarantee.neighbours, center.group.guarantee.threshold) == (22, 12)
    victim, partners = circle[50], circle[39:44] + circle[56:62]
    assert np.array_equal(center.attack(victim, partners), center.vectors[victim])


def test_the_default_threshold_stops_that():
    center = center_of(100)
    circle, guarantee = center.group.graph._circle, center.group.guarantee
    reach, half = guarantee.neighbours // 2, guarantee.threshold // 2
    partners = circle[50 - reach :][:half] + circle[: 51 + reach][-half:]
    assert len(partners) >= guarantee.threshold - 1  # Enough for the victim to report.
    assert center.attack(circle[50], partners) is None


def test_on_the_complete_graph_it_fails_with_any_number_of_partners():
    for partners in range(1, 9):
        assert center_of(9, scheme="secagg").attack(0, list(range(1, partners + 1))) is None
