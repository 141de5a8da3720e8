"""Secure aggregation that survives dropouts (Bonawitz et al., CCS 2017; Bell et al., CCS 2020).

A report is the vector, plus a self mask, plus a pairwise mask for each neighbour that the
neighbour subtracts. Each sensor deals Shamir shares of two secrets: the seed of its self mask,
and the seed of the key behind its pairwise masks. The center rebuilds the first for a sensor
that reported and the second for one that did not. Both together would expose the vector.
"""

from collections.abc import Collection, Mapping

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from hushsense.protocol import shamir
from hushsense.protocol.graph import sha256
from hushsense.protocol.keys import KEY_SIZE, check_public_key
from hushsense.protocol.messages import TAG_SIZE, Kind, Subset, split
from hushsense.protocol.refusals import Malformed, OutOfTurn, TooFewSensors, WrongLength
from hushsense.protocol.ring import Random, Vector
from hushsense.protocol.rounds import Bodies, Collector, Exchange, Phase, Round, Steps, Void

SECRET_SIZE = 18  # Nine field elements: almost 144 bits.
_PUBLIC_SIZE = 2 * KEY_SIZE  # The mask key, then a commitment to the self mask's seed.


class SecAggMasker:
    """A sensor's side of one round."""

    def __init__(self, round: Round, vector: Vector, random: Random) -> None:
        self._round, self._vector, self._random = round, vector, random
        self._links, self._index = round.links, round.endpoint.index
        self._threshold = round.group.guarantee.threshold_for(len(round.roster))
        self._peers = round.peers(self._index)  # Narrowed as they vanish.

    def steps(self) -> Steps:
        return {
            Kind.ROSTER: self._share,
            Kind.RELAY: self._report,
            Kind.SURVIVORS: self._confirm,
            Kind.CONFIRMED: self._reveal,
        }

    def _share(self, _roster: bytes) -> bytes:
        self._need_quorum(self._peers)
        holders = [self._index, *self._peers]
        secrets, shares = shamir.deal(self._random, 2 * SECRET_SIZE, holders, self._threshold)
        self._held = {self._index: shares[0]}  # Of the self seed, then of the key seed.
        self._self_seed = secrets[:SECRET_SIZE]
        self._key = mask_key(self._round, self._index, secrets[SECRET_SIZE:])
        public = self._key.public_key().public_bytes_raw()
        boxes = (
            self._links.box(peer, share, public)
            for peer, share in zip(self._peers, shares[1:], strict=True)
        )
        return b"".join([public, _commit(self._round, self._index, self._self_seed), *boxes])

    def _report(self, relayed: bytes) -> bytes:
        size = KEY_SIZE + self._links.box_size(2 * SECRET_SIZE)
        items = _unbundle(relayed, self._peers, size)
        self._need_quorum(items)
        held, keys = {}, {}
        for peer, item in items.items():
            public, box = item[:KEY_SIZE], item[KEY_SIZE:]
            held[peer] = self._links.unbox(peer, box, public)
            keys[peer] = _load(public)
        self._held |= held
        self._peers = list(items)
        ring = self._round.ring
        masks = ring.expand([self_mask_seed(self._round, self._index, self._self_seed)])
        masks += pairwise_masks(self._round, self._index, self._key, keys)
        return self._round.report(self._vector + masks)

    def _confirm(self, body: bytes) -> bytes:
        """Vouch for one set of survivors, and so for one secret of each peer."""
        group = self._round.group
        survivors = Subset(body, len(group.sensors))
        peers = group.graph.neighbours(self._index, survivors)
        if len(survivors) < group.min_sensors:
            raise TooFewSensors(
                f"the fusion center asked to unmask {len(survivors)} sensors; "
                f"the group file's least is {group.min_sensors}"
            )
        self._need_quorum(peers)
        possible = survivors <= self._round.roster and self._held.keys() >= set(peers)
        if not possible or self._index not in survivors:
            raise OutOfTurn("the fusion center's list of survivors contradicts this round")
        self._survivors, self._peers = survivors, peers
        self._statement = b"survivors" + self._round.context + sha256(body)
        return b"".join(self._links.vouch(peer, self._statement) for peer in peers)

    def _reveal(self, relayed: bytes) -> bytes:
        tags = _unbundle(relayed, self._peers, TAG_SIZE)
        self._need_quorum(tags)
        for peer, tag in tags.items():
            self._links.verify(peer, self._statement, tag)
        halves = b"".join(
            shares[:SECRET_SIZE] if owner in self._survivors else shares[SECRET_SIZE:]
            for owner, shares in sorted(self._held.items())
        )
        return self._links.for_center(Kind.REVEAL, halves)

    def _need_quorum(self, peers: Collection[int]) -> None:
        if len(peers) + 1 < self._threshold:
            raise TooFewSensors(
                f"the fusion center asked to go on with {len(peers)} of our neighbours; "
                f"secagg needs {self._threshold - 1}"
            )


class SecAggCollector:
    """The center's side of one round. It stops as soon as a secret is past recovery."""

    def __init__(self, round: Round, roster: list[int]) -> None:
        self._round, self._roster = round, roster
        self._group, self._graph = round.group, round.group.graph
        self._threshold = round.group.guarantee.threshold_for(len(roster))
        self._public: dict[int, bytes] = {}  # Of each dealer: a sensor whose shares went out.

    def collect(self) -> Collector:
        roster = set(self._roster)
        if any(self._graph.support(sensor, roster) < self._threshold for sensor in roster):
            raise Void(
                f"only {len(self._roster)} of {len(self._group.sensors)} sensors could take part, "
                "too few for secagg's recovery threshold"
            )
        relayed = yield from self._gather_shares()
        reports = yield from self._gather_reports(relayed)
        relayed = yield from self._gather_confirmations(reports)
        secrets = yield from self._gather_secrets(relayed)
        return self._unmask(reports, secrets), sorted(reports)

    def _gather_shares(self) -> Exchange[Bodies]:
        peers = {sensor: self._round.peers(sensor) for sensor in self._roster}
        size = self._round.links.box_size(2 * SECRET_SIZE)

        def parse(sender: int, body: bytes) -> list[bytes]:
            if len(body) < _PUBLIC_SIZE:
                raise WrongLength("a sensor's shares lack its mask key and commitment")
            boxes = split(body[_PUBLIC_SIZE:], len(peers[sender]), size)
            check_public_key(key := body[:KEY_SIZE], "mask key")
            return [body[:_PUBLIC_SIZE], *(key + box for box in boxes)]

        dealt = yield Phase(Kind.ROSTER, self._round.rosters(self._roster), parse)
        self._public = {dealer: items.pop(0) for dealer, items in dealt.items()}
        self._need_least(dealt)
        self._need_quorums(dealt)
        return _bundle(dealt, peers)

    def _gather_reports(self, relayed: Bodies) -> Exchange[Bodies]:
        reports: Bodies = yield Phase(Kind.RELAY, relayed, self._round.read_report)
        self._need_least(reports)
        self._need_quorums(reports)
        return reports

    def _gather_confirmations(self, reports: Bodies) -> Exchange[Bodies]:
        peers = {sensor: self._graph.neighbours(sensor, reports) for sensor in reports}
        survivors = Subset.of(reports, len(self._group.sensors)).data
        tags = yield Phase(
            Kind.SURVIVORS,
            dict.fromkeys(reports, survivors),
            lambda sender, body: split(body, len(peers[sender]), TAG_SIZE),
        )
        self._need_quorums(tags)
        return _bundle(tags, peers)

    def _gather_secrets(self, relayed: Bodies) -> Exchange[Bodies]:
        held = {one: sorted([one, *self._graph.neighbours(one, self._public)]) for one in relayed}

        def parse(sender: int, body: bytes) -> list[bytes]:
            count = len(held[sender])
            halves = self._round.links.from_sensor(Kind.REVEAL, sender, body, count * SECRET_SIZE)
            return split(halves, count, SECRET_SIZE)

        revealed = yield Phase(Kind.CONFIRMED, relayed, parse)
        self._need_quorums(revealed)
        pools: dict[int, Bodies] = {dealer: {} for dealer in self._public}
        for holder, shares in revealed.items():
            for dealer, share in zip(held[holder], shares, strict=True):
                pools[dealer][holder] = share
        enough = slice(self._threshold)
        return {
            dealer: shamir.combine([*pool][enough], [*pool.values()][enough])
            for dealer, pool in pools.items()
        }

    def _unmask(self, reports: Bodies, secrets: Bodies) -> Vector:
        """Each rebuilt secret is checked, so that a bad share cannot become a wrong sum."""
        round, public = self._round, self._public
        total, self_seeds = round.ring.total(reports.values()), []
        for dealer, secret in secrets.items():
            if dealer in reports:
                genuine = _commit(round, dealer, secret) == public[dealer][KEY_SIZE:]
                self_seeds.append(self_mask_seed(round, dealer, secret))
            else:  # Add the masks that its report would have held.
                key = mask_key(round, dealer, secret)
                genuine = key.public_key().public_bytes_raw() == public[dealer][:KEY_SIZE]
                survivors = self._graph.neighbours(dealer, reports)
                keys = {peer: _load(public[peer][:KEY_SIZE]) for peer in survivors}
                total += pairwise_masks(round, dealer, key, keys)
            if not genuine:
                raise Void("a sensor sent a false share, so a mask could not be removed")
        return round.ring.reduce(total - round.ring.expand(self_seeds))

    def _need_least(self, active: Collection[int]) -> None:
        if len(active) < self._group.min_sensors:
            raise Void(
                f"only {len(active)} of {len(self._roster)} sensors stayed to report; "
                f"the least is {self._group.min_sensors}"
            )

    def _need_quorums(self, active: Collection[int]) -> None:
        gone = len(self._roster) - len(active)
        if gone and any(self._graph.support(one, active) < self._threshold for one in self._public):
            raise Void(
                f"{gone} of {len(self._roster)} sensors left mid-round, "
                "more than secagg can recover from"
            )


def mask_key(round: Round, owner: int, secret: bytes) -> X25519PrivateKey:
    return X25519PrivateKey.from_private_bytes(sha256(_derive(b"key", round, owner, secret)))


def self_mask_seed(round: Round, owner: int, secret: bytes) -> bytes:
    return _derive(b"self", round, owner, secret)


def pairwise_masks(
    round: Round, owner: int, key: X25519PrivateKey, peers: Mapping[int, X25519PublicKey]
) -> Vector:
    """Of each pair, the sensor with the lower index adds the mask and the other subtracts it."""
    added, subtracted = [], []
    prefix, index = b"hushsense 1 pair" + round.context, owner.to_bytes(4)
    for peer, public in peers.items():
        if owner < peer:
            added.append(prefix + index + peer.to_bytes(4) + key.exchange(public))
        else:
            subtracted.append(prefix + peer.to_bytes(4) + index + key.exchange(public))
    return round.ring.expand(added) - round.ring.expand(subtracted)


def _commit(round: Round, owner: int, secret: bytes) -> bytes:
    return sha256(_derive(b"commit", round, owner, secret))


def _derive(label: bytes, round: Round, owner: int, secret: bytes) -> bytes:
    return b"hushsense 1 " + label + round.context + owner.to_bytes(4) + secret


def _load(public: bytes) -> X25519PublicKey:
    check_public_key(public, "mask key")
    return X25519PublicKey.from_public_bytes(public)


def _bundle(sent: dict[int, list[bytes]], peers: dict[int, list[int]]) -> dict[int, bytes]:
    """Each sender made an item for each of its peers. Give each what its peers made for it."""
    items = {sender: dict(zip(peers[sender], sent[sender], strict=True)) for sender in sent}
    bundles = {}
    for sensor in sent:
        missing = sum(1 << place for place, peer in enumerate(peers[sensor]) if peer not in sent)
        bitmap = missing.to_bytes((len(peers[sensor]) + 7) // 8, "little")
        bundles[sensor] = bitmap + b"".join(
            [items[peer][sensor] for peer in peers[sensor] if peer in sent]
        )
    return bundles


def _unbundle(body: bytes, peers: list[int], size: int) -> dict[int, bytes]:
    width = (len(peers) + 7) // 8
    missing = int.from_bytes(body[:width], "little")
    if missing >> len(peers):
        raise Malformed("a relay names a peer that does not exist")
    senders = [peer for place, peer in enumerate(peers) if not missing >> place & 1]
    return dict(zip(senders, split(body[width:], len(senders), size), strict=True))
